"""Copying input files into a record, and reading them again from it."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rereserve.errors import DataError, ReserveError
from rereserve.estimators.base import Reserver
from rereserve.estimators.inputs import Inputs
from rereserve.portfolio.pooling import pools_of
from rereserve.portfolio.results import FAILED
from rereserve.portfolio.segment import prepared
from rereserve.reading.options import CORRECTIONS as READING_CORRECTIONS
from rereserve.reading.options import ReadOptions
from rereserve.reading.segments import read_segments
from rereserve.records import format_1
from rereserve.records.folder import sha256, write_folder
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.schema import InputFile, Source
from rereserve.records.segments import histories_of
from rereserve.records.settings import plan_of, refitted
from rereserve.records.store import InputCopies, PathLike, saved_at
from rereserve.triangle.keys import Key
from rereserve.triangle.pair import TrianglePair
from rereserve.triangle.triangle import Triangle

#: Each correction of format 1 by name. Those of the reader come last.
CORRECTIONS = {**format_1.CORRECTIONS, **READING_CORRECTIONS}
READING = frozenset(READING_CORRECTIONS)


def copy_inputs(losses: PathLike | tuple[str, bytes], options: ReadOptions) -> InputCopies:
    """Take a copy of the files that ``options`` read. ``losses`` is a path, or a name and content."""
    files, contents = [], {}
    roles: dict[Any, Any] = {"losses": losses, "exposure": options.exposure_file, **options.measure_files()}
    for role, given in roles.items():
        if given is not None:
            name, content = given if isinstance(given, tuple) else _copy(Path(given))
            # The reader may go by the suffixes. The rest of a name may not be safe on another system.
            suffixes = [s for s in Path(name).suffixes[-2:] if re.fullmatch(r"\.[A-Za-z0-9]{1,8}", s)]
            stored = f"input/{role}{''.join(suffixes)}"
            contents[stored] = content
            files.append(InputFile(role=role, name=name, stored=stored, sha256=sha256(content)))
    used = {
        name: value
        for name, value in options.given().items()
        if name not in ("exposure_file", *options.measure_files())
    }
    return InputCopies(Source(files=tuple(files), options=used), contents)


def _copy(file: Path) -> tuple[str, bytes]:
    try:
        return file.name.encode(errors="replace").decode(), file.expanduser().read_bytes()
    except OSError as error:
        raise DataError(f"{file} cannot be read: {error.strerror}.") from error


def stored_input(run: Run | PortfolioRun) -> tuple[Path, dict[str, Any]]:
    """Return the path of a saved record's loss file, and the options that read it."""
    source = run.summary.source
    paths: dict[str, Path] = {file.role: saved_at(run) / file.stored for file in source.files}
    return paths.pop("losses"), {**source.options, "exposure_file": paths.pop("exposure", None), **paths}


def stored_segments(
    run: Run | PortfolioRun, by: Sequence[str], faults: frozenset[str] = frozenset()
) -> list[tuple[Key, Triangle | TrianglePair | ReserveError]]:
    """Read a record's segments again from its copy of the input. It need not have been saved."""
    if run.path is None:
        with TemporaryDirectory() as folder:
            write_folder(path := Path(folder) / "run", run.inputs)
            return stored_segments(replace(run, path=path), by, faults)
    path, options = stored_input(run)
    return list(read_segments(path, by, _without=faults, **options))


def valuation_month(data: Triangle | TrianglePair) -> int:
    return data.periods.valuation_month(data.last_diagonal)


def stored_inputs(
    run: Run | PortfolioRun,
    by: Sequence[str],
    pool: Sequence[str] | None,
    faults: frozenset[str] = frozenset(),
) -> dict[Key, Inputs]:
    """Return each segment that can be read, ready for the kernel and with its share in any pool."""
    segments = stored_segments(run, by, faults)
    pools = pools_of(segments, by, pool)
    return {
        key: prepared(data, pools.get(key, {}))
        for key, data in segments
        if not isinstance(data, ReserveError)
    }


def stored_models(run: PortfolioRun) -> dict[Key, Reserver]:
    """Return the fitted model of each segment that has a reserve, in the order of the record."""
    inputs, plan = stored_inputs(run, run.summary.by, run.summary.pool), plan_of(run.summary.settings)
    rows = zip(map(tuple, run.keys.to_numpy().tolist()), run.segments.to_dict("records"), strict=True)
    histories = histories_of(run)
    return {
        key: refitted(
            row["method"], json.loads(row["params"]), replace(plan, tried=histories[key].tried), inputs[key]
        )
        for key, row in rows
        if row["status"] != FAILED
    }
