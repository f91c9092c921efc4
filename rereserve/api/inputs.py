"""Copying input files into a record, and reading them again from it."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rereserve.errors import DataError, ReserveError
from rereserve.reading.options import CORRECTIONS as READING_CORRECTIONS
from rereserve.reading.options import ReadOptions
from rereserve.reading.segments import read_segments
from rereserve.records import format_1
from rereserve.records.folder import sha256
from rereserve.records.record import (
    InputFile,
    PortfolioRun,
    Run,
    Source,
)
from rereserve.records.store import InputCopies, PathLike, saved_at
from rereserve.triangle.keys import Key
from rereserve.triangle.triangle import Triangle

#: Each correction of format 1 by name. Those of the reader come last.
CORRECTIONS = {**format_1.CORRECTIONS, **READING_CORRECTIONS}
READING = frozenset(READING_CORRECTIONS)


def copy_inputs(losses: PathLike | tuple[str, bytes], options: ReadOptions) -> InputCopies:
    """Take a copy of the files that ``options`` read. ``losses`` is a path, or a name and content."""
    files, contents = [], {}
    roles: dict[Any, Any] = {"losses": losses, "exposure": options.exposure_file}
    for role, given in roles.items():
        if given is not None:
            name, content = given if isinstance(given, tuple) else _copy(Path(given))
            # The reader may go by the suffixes. The rest of a name may not be safe on another system.
            suffixes = [s for s in Path(name).suffixes[-2:] if re.fullmatch(r"\.[A-Za-z0-9]{1,8}", s)]
            stored = f"input/{role}{''.join(suffixes)}"
            contents[stored] = content
            files.append(InputFile(role=role, name=name, stored=stored, sha256=sha256(content)))
    used = {name: value for name, value in options.given().items() if name != "exposure_file"}
    return InputCopies(Source(files=tuple(files), options=used), contents)


def _copy(file: Path) -> tuple[str, bytes]:
    try:
        return file.name.encode(errors="replace").decode(), file.expanduser().read_bytes()
    except OSError as error:
        raise DataError(f"{file} cannot be read: {error.strerror}.") from error


def stored_input(run: Run | PortfolioRun) -> tuple[Path, dict[str, Any]]:
    """Return the path of a saved record's loss file, and the options that read it."""
    source = run.summary.source
    paths = {file.role: saved_at(run) / file.stored for file in source.files}
    return paths["losses"], {**source.options, "exposure_file": paths.get("exposure")}


def stored_segments(
    run: Run | PortfolioRun, by: Sequence[str], faults: frozenset[str] = frozenset()
) -> Iterator[tuple[Key, Triangle | ReserveError]]:
    """Read a saved record's segments again from its copy of the input."""
    path, options = stored_input(run)
    return iter(read_segments(path, by, _without=faults, **options))
