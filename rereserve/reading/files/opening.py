"""Opening a local file, whatever its format, and choosing among its sheets."""

import gzip
import io
import os
import re
from dataclasses import replace
from pathlib import Path

from rereserve.errors import DataError, SettingError, choices
from rereserve.reading.files.text import read_text
from rereserve.reading.files.workbooks import Workbook, open_xls, open_zipped, refusing_damage
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.header import has_column, holds_triangle
from rereserve.reading.tables.names import both_measures, is_named, measure_named
from rereserve.reading.tables.table import RawTable
from rereserve.triangle.limits import check_bytes, check_cells
from rereserve.triangle.notes import Notes


def open_file(path: str | os.PathLike[str], options: ReadOptions) -> tuple[RawTable | Workbook, Notes]:
    """Return a file's table or workbook. The format is told by the content, never by the extension."""
    data, name = _contents(os.fspath(path))
    if data.startswith(b"\x1f\x8b"):
        with refusing_damage(name, "a gzip file"), gzip.open(io.BytesIO(data)) as stream:
            data = _read_bounded(stream, f"{name}, once unpacked,")
    if data.startswith(b"PAR1"):
        return _read_parquet(data, name), Notes((("format", "Parquet"),))
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        book = open_zipped(data, name) if data.startswith(b"PK") else open_xls(data, name)
        return book, Notes((("format", f"{book.format} workbook"),))
    return read_text(data, name, options)


def loss_sheet(book: Workbook, options: ReadOptions) -> tuple[str, ReadOptions]:
    """Return the sheet of losses, and the options without a ``loss`` that only named that sheet."""
    named = book.called(options.loss)
    if options.sheet is not None:
        if len(found := book.called(options.sheet)) != 1:
            remedy = choices(options.sheet, book.sheets)
            raise DataError(f"{book.name} has no sheet {options.sheet!r} (--sheet). {remedy}")
        sheet = found[0]
    else:
        sheet = named[0] if len(named) == 1 else _triangle_sheet(book, options)
    spent = options.loss and sheet in named and not has_column(book.load(sheet), options.loss, options)
    return sheet, replace(options, loss=None) if spent else options


def exposure_source(book: Workbook, options: ReadOptions, losses: str = "") -> tuple[list[str], str | None]:
    """Return the sheets, other than that of the losses, that may hold the exposure, and its column if named."""
    name = options.exposure
    if sheets := [sheet for sheet in _exposure_sheets(book, name) if sheet != losses]:
        return sheets, None
    if name is None or (losses and has_column(book.load(losses), name, options)):
        return [], name
    usual = [sheet for sheet in _exposure_sheets(book, None) if sheet != losses]
    others = usual or [sheet for sheet in book.visible if sheet != losses]
    return [sheet for sheet in others if has_column(book.load(sheet), name, options)] or usual, name


def _triangle_sheet(book: Workbook, options: ReadOptions) -> str:
    """Return the only visible sheet that holds a triangle."""
    others = _exposure_sheets(book, options.exposure) or _exposure_sheets(book, None)
    sheets = [sheet for sheet in book.visible if sheet not in others] or book.visible or book.sheets
    if len(sheets) == 1:
        return sheets[0]
    found = [sheet for sheet in sheets if holds_triangle(book.load(sheet), options)]
    if not options.role:
        return only_sheet(book, found or sheets, "the triangle", f"--sheet{both_measures(found)}")
    if options.loss:
        wanted = [sheet for sheet in found if has_column(book.load(sheet), options.loss, options)]
    else:
        wanted = [sheet for sheet in found if measure_named([sheet]) == options.role]
    flags = f"{options.loss_flag} or, if one sheet holds both measures, with --sheet"
    return only_sheet(book, wanted or found or sheets, f"the amounts for {options.loss_flag}", flags)


def _exposure_sheets(book: Workbook, name: str | None) -> list[str]:
    """Return the sheets that have the given name or, without one, a usual name for exposure."""
    if name is not None:
        return book.called(name)
    return [sheet for sheet in book.visible if is_named(sheet, "exposure")]


def only_sheet(book: Workbook, found: list[str], what: str, flag: str) -> str:
    """Return the one sheet found, refusing none or several."""
    if len(found) != 1:
        names = ", ".join(map(repr, found or book.sheets))
        raise DataError(
            f"It is not clear which sheet of {book.name} holds {what}: {names}. Pick one with {flag}."
        )
    return found[0]


def _contents(location: str) -> tuple[bytes, str]:
    if re.match(r"[A-Za-z][\w+.-]+://", location):
        raise SettingError(
            "Only local files are read, and this is a URL. Download the file and give its path."
        )
    path = Path(location)
    try:
        path = path.expanduser()
        check_bytes(path.stat().st_size, path.name)
        with path.open("rb") as stream:
            return _read_bounded(stream, path.name), path.name
    except DataError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = "it is a folder" if os.path.isdir(path) else getattr(error, "strerror", None) or error  # noqa: PTH112
        raise DataError(f"Cannot read {location}: {cause}. Check the path.") from error


def _read_bounded(stream: io.BufferedIOBase, what: str) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(2**20):
        size += len(chunk)
        check_bytes(size, what)
        chunks.append(chunk)
    return b"".join(chunks)


def _read_parquet(data: bytes, name: str) -> RawTable:
    import pyarrow.parquet as parquet

    with refusing_damage(name, "a Parquet file"):
        facts = parquet.read_metadata(io.BytesIO(data))
        groups = [facts.row_group(n) for n in range(facts.num_row_groups)]
        lengths = [sum(group.column(n).num_values for group in groups) for n in range(facts.num_columns)]
        check_cells(max([facts.num_rows, *lengths]), facts.num_columns, name)
        check_bytes(sum(group.total_byte_size for group in groups), f"{name}, once unpacked,")
        # Kept as a dictionary, a long text that every row repeats is held only once.
        texts = [column.path for column in facts.schema if column.physical_type == "BYTE_ARRAY"]
        frame = parquet.ParquetFile(io.BytesIO(data), read_dictionary=texts).read().to_pandas()
    return RawTable.of_frame(name, frame)
