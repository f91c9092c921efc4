"""Copying input files into a record, and reading them again from it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rereserve.errors import DataError
from rereserve.estimators.base import Reserver
from rereserve.portfolio.segments import SegmentData, prepared, valued_at
from rereserve.reading.options import ReadOptions
from rereserve.reading.reader import read_quietly
from rereserve.reading.segments import read_segments
from rereserve.records.faces import keys_of, ledger_of, scope_of
from rereserve.records.folder import sha256
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.restoring import booked_model_rows, restored_selection
from rereserve.records.schema import InputFile, Source
from rereserve.records.settings import plan_of, recorded_data, tried_from
from rereserve.records.store import InputCopies, PathLike
from rereserve.selection.previous import Previous
from rereserve.triangle.keys import Key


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


def read_again(run: Run | PortfolioRun, wanted: Collection[Key] | None = None) -> list[SegmentData]:
    """Read and prepare the segments of a record's copy of its input, or at least those ``wanted``."""
    source, scope = run.summary.source, scope_of(run)
    with TemporaryDirectory() as folder:
        # The record may be unsaved, or have moved since it was loaded.
        paths: dict[str, Path] = {file.role: Path(folder, Path(file.stored).name) for file in source.files}
        for file in source.files:
            paths[file.role].write_bytes(run.inputs[file.stored])
        losses = paths.pop("losses")
        options: dict[str, Any] = {**source.options, "exposure_file": paths.pop("exposure", None), **paths}
        if not scope.by:
            return [SegmentData((), read_quietly(losses, ReadOptions.of(**options)))]
        read = list(read_segments(losses, scope.by, only=wanted if scope.pool is None else None, **options))
    return prepared(read, scope.by, scope.pool, run.summary.settings.recipe.constants, source.fx)


def recorded_segments(
    run: Run | PortfolioRun, wanted: Collection[Key] | None = None
) -> dict[int, SegmentData]:
    """Return by number what the segments of a record were selected from, or those ``wanted``."""
    if isinstance(run, Run):
        return {0: recorded_data(run)}
    read = {segment.key: segment for segment in with_histories(run, read_again(run, wanted))}
    if wanted is not None and run.summary.valuation is not None:
        # The segments that were read may all stop before the book's valuation.
        read = {key: valued_at(segment, run.summary.valuation) for key, segment in read.items()}
    return {
        number: read.get(key) or SegmentData(key, DataError("Its data can no longer be read."))
        for number, key in enumerate(keys_of(run))
        if wanted is None or key in wanted
    }


def with_histories(run: PortfolioRun, segments: Sequence[SegmentData]) -> list[SegmentData]:
    """Give each segment last valuation's choice and Optuna's trials, as the record has them."""
    numbers, given = {key: number for number, key in enumerate(keys_of(run))}, run.summary.previous
    tried = dict(iter(run.tried.groupby("segment"))) if len(run.tried) else {}
    choices = run.segments["previous"].tolist() if given else []

    def with_history(segment: SegmentData) -> SegmentData:
        if (number := numbers.get(segment.key)) is None:
            return segment
        previous = Previous.from_json(choices[number], None, given.run) if given and choices[number] else None
        own = tried_from(tried[number]) if number in tried else {} if tried else None
        return replace(segment, previous=previous, tried=own)

    return list(map(with_history, segments))


def stored_models(run: Run | PortfolioRun) -> dict[int, Reserver]:
    """Return by number the booked model of each segment that has a reserve, fitted again."""
    plan, segments = plan_of(run.summary.settings), recorded_segments(run)
    booked = sorted(booked_model_rows(ledger_of(run)).items())
    return {number: restored_selection(rows, segments[number].search(plan)).model for number, rows in booked}
