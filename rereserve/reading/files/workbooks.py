"""The sheets of xlsx, ods and xls workbooks."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any
from zipfile import ZipFile

import pandas as pd

from rereserve.errors import DataError, ReserveError
from rereserve.reading.files.inspection import Flaws, Inspection, inspect_ods, inspect_xlsx
from rereserve.reading.tables.names import matching
from rereserve.reading.tables.table import Appearance, RawTable
from rereserve.triangle.limits import check_bytes, check_cells

Rows = list[list[Any]]


@dataclass(frozen=True)
class Workbook:
    """A workbook whose sheets are loaded when asked for."""

    name: str
    format: str
    sheets: list[str]
    visible: list[str]
    load: Callable[[str], RawTable]

    def called(self, name: str | None) -> list[str]:
        """Return the sheets that have a name which the user gave, if any."""
        return [] if name is None else [self.sheets[n] for n in matching(name, self.sheets)]


@contextmanager
def refusing_damage(name: str, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one clear error."""
    try:
        yield
    except (ReserveError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        raise DataError(
            f"{name} cannot be opened as {kind}: it is damaged, protected by a password or of another "
            f"format ({error}). Save it again."
        ) from error


def open_zipped(data: bytes, name: str) -> Workbook:
    """Open an xlsx or an ods file."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with refusing_damage(name, "a workbook"):
        archive = ZipFile(io.BytesIO(data))
        check_bytes(sum(part.file_size for part in archive.infolist()), f"{name}, once unpacked,")
        is_ods = "content.xml" in archive.namelist()
        if not is_ods and "xl/workbook.xml" not in archive.namelist():
            raise DataError(
                f"{name} is a zip file but no xlsx or ods workbook. Unpack it, or save it as xlsx."
            )
        if damaged := archive.testzip():  # this also proves the sizes that the archive declares
            raise ValueError(f"{damaged} fails its checksum")
        inspected = inspect_ods(archive, name) if is_ods else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def rows(sheet: str, what: str) -> tuple[Rows, Appearance]:
        found = inspected.get(sheet, Inspection()) if is_ods else inspect_xlsx(archive, sheet, what)
        cells = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        return _with_flaws(cells, found.flaws), found.appearance

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    return Workbook(name, "ods" if is_ods else "xlsx", [s.name for s in sheets], visible, _loader(name, rows))


def open_xls(data: bytes, name: str) -> Workbook:
    """Open an Excel 97-2003 file, with the one library that shows its error cells."""
    import xlrd  # type: ignore[import-untyped, unused-ignore]

    settings = {"file_contents": data, "logfile": io.StringIO(), "ragged_rows": True, "on_demand": True}
    with refusing_damage(name, "a workbook"):
        book = xlrd.open_workbook(**settings)
        # With its formats a sheet also counts blank cells, so the values are taken from the plain one.
        formatted = xlrd.open_workbook(**settings, formatting_info=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: str, what: str) -> tuple[Rows, Appearance]:
        cells = book.sheet_by_name(sheet)
        check_cells(cells.nrows, cells.ncols, what, sheet=True)
        return [[value(cell) for cell in row] for row in cells.get_rows()], _xls_appearance(formatted, sheet)

    with refusing_damage(name, "a workbook"):
        visible = [sheet for sheet in book.sheet_names() if not book.sheet_by_name(sheet).visibility]
    return Workbook(name, "xls", book.sheet_names(), visible, _loader(name, rows))


def _xls_appearance(book: Any, name: str) -> Appearance:
    sheet = book.sheet_by_name(name)
    formats = {number for number, own in book.format_map.items() if "%" in (own.format_str or "")}
    styles = {number for number, style in enumerate(book.xf_list) if style.format_key in formats}
    cells = ((row, column) for row in range(sheet.nrows) for column in range(sheet.row_len(row)))
    return Appearance(
        hidden_rows={row + 1 for row, info in sheet.rowinfo_map.items() if info.hidden},
        percentages={
            (row + 1, column) for row, column in cells if sheet.cell_xf_index(row, column) in styles
        },
    )


def _loader(name: str, rows: Callable[[str, str], tuple[Rows, Appearance]]) -> Callable[[str], RawTable]:
    @cache
    def load(sheet: str) -> RawTable:
        what = f"sheet {sheet!r} of {name}"
        with refusing_damage(name, "a workbook"):
            values, appearance = rows(sheet, what)
        # TRUE equals 1 in Python, but is no amount.
        cells = [[str(c).upper() if isinstance(c, bool) else c for c in row] for row in values]
        width = max(map(len, cells), default=0)
        padded = [row + [None] * (width - len(row)) for row in cells]
        return replace(
            RawTable.of_cells(what, "sheet", pd.DataFrame(padded, dtype=object)), appearance=appearance
        )

    return load


def _with_flaws(rows: Rows, flaws: Flaws) -> Rows:
    for (row, column), text in flaws.items():
        rows.extend([] for _ in range(row + 1 - len(rows)))
        rows[row].extend([None] * (column + 1 - len(rows[row])))
        rows[row][column] = text
    return rows
