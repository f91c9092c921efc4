"""Small tables of assumptions, such as a curve, a pattern or a matrix. They open as a triangle's file does."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
import pandas as pd

from rereserve.errors import DataError, InputWarning
from rereserve.reading.files.opening import open_file
from rereserve.reading.files.workbooks import Workbook
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.amounts import is_amount, read_amounts
from rereserve.reading.tables.header import SEARCHED_ROWS
from rereserve.reading.tables.names import key
from rereserve.reading.tables.table import RawColumn, RawTable, as_text, shown
from rereserve.triangle.arrays import Floats

#: For each column that is sought, a regular expression over its heading as :func:`key` gives it.
Headings = Mapping[str, str]
_IN_PER_CENT = re.compile(r"(?i)(?:\bin |[(\[])%|per ?cent")
_USUAL_RATE = 0.1
_PARTS = {"%|per ?cent|pct": 100.0, r"\bbps?\b|basis point": 10_000.0}


@dataclass(frozen=True)
class Listing:
    """The rows below a table's headings, and the ``columns`` that were sought and found."""

    table: RawTable
    columns: Mapping[str, RawColumn]

    def shares(self, name: str) -> Floats:
        """Return a column of rates, for which a title too may say that they are in per cent."""
        column = self.columns[name]
        if _IN_PER_CENT.search(self.table.caption):
            column = replace(column, header=f"{column.name} (%)")
        values, plain = (
            replace(self, columns={name: own}).numbers(name) for own in (column, replace(column, header=name))
        )
        if (values != plain).all() and np.abs(plain).max() < _USUAL_RATE:
            text = (
                f"{self.table.name} has its rates in per cent, so {plain[0]:g} was read as {values[0]:.4%}."
            )
            warnings.warn(text, InputWarning, stacklevel=3)
        return values

    def numbers(self, name: str) -> Floats:
        """Return a column in which every cell is a number. A heading or a cell may say that it is in per cent."""
        column = self.columns[name]
        values = self.readable(name)
        if (bad := np.flatnonzero(np.isnan(values))).size:
            place = self.table.place(bad[0], column)
            raise DataError(f"There is {shown(column.at(bad[0]))} in {place}. Give a number.")
        return values

    def readable(self, name: str) -> Floats:
        """Return a column's numbers, with NaN for a cell that is none."""
        return _numbers(self.table, self.columns[name])

    def rounding(self, name: str) -> float:
        """Return half of the last place to which a column is written."""
        places = (Decimal(f"{value:.12g}").as_tuple().exponent for value in self.numbers(name).tolist())
        return 0.5 * 10.0 ** min(-2, *map(int, places))


def find_listing(path: str | os.PathLike[str], label: Headings, figures: Headings) -> Listing | None:
    """Return the one table that has a column of ``label`` and one of ``figures``; None if there is none.

    Titles above it and notes below it are passed over, and it may lie on its side.
    """
    tables, doubts = _tables(path)
    found = [own for table in tables if (own := _headed(table, label, figures))]
    found = found or [own for table in tables if (own := _on_its_side(table, label, figures))]
    if len(found) > 1:
        raise DataError(f"Both {found[0].table.name} and {found[1].table.name} hold such a table. Keep one.")
    for text in doubts if found else ():
        warnings.warn(text, InputWarning, stacklevel=3)
    return found[0] if found else None


def read_square(path: str | os.PathLike[str]) -> dict[str, dict[str, float]]:
    """Read a symmetric table with the same names across its top and down its side. One half of it is enough."""
    tables, doubts = _tables(path)
    found = [own for table in tables if (own := _square(table))]
    if len(found) != 1:
        raise DataError(
            f"{os.fspath(path)} needs one table with the same names in its first row and its first column, "
            f"but it has {len(found) or 'none'}."
        )
    for text in doubts:
        warnings.warn(text, InputWarning, stacklevel=3)
    side, *columns = (table := found[0]).columns
    rows, names = side.each(as_text).tolist(), [column.name for column in columns]
    if len(set(rows)) < len(rows) or len(set(names)) < len(names):
        raise DataError(f"{table.name} names a segment twice. Give each one row and one column.")
    square = pd.DataFrame({column.name: _numbers(table, column) for column in columns}, rows)
    for column in columns:
        mirrored = square.T.reindex(index=rows, columns=names)[column.name]
        square[column.name] = square[column.name].where(column.filled(), mirrored)
        if (bad := np.flatnonzero(square[column.name].isna())).size:
            raise DataError(
                f"There is {shown(column.at(bad[0]))} in {table.place(bad[0], column)}. Give a number."
            )
    return {
        name: dict(zip(names, row, strict=True))
        for name, row in zip(rows, square.to_numpy().tolist(), strict=True)
    }


def _tables(path: str | os.PathLike[str]) -> tuple[list[RawTable], Sequence[str]]:
    """Return the file's tables, each with all of its rows still unheaded, and any doubts about opening it."""
    opened, notes = open_file(path, ReadOptions())
    tables = list(map(opened.load, opened.visible)) if isinstance(opened, Workbook) else [opened]
    return [_unheaded(table) if table.has_header else table for table in tables], notes.warnings


def _unheaded(table: RawTable) -> RawTable:
    cells = [
        [column.header, *map(column.at, range(len(table.rows)))] for column in table.columns if column.name
    ]
    return RawTable.of_cells(table.name, "text", pd.DataFrame(cells, dtype=object).T)


def _role(heading: object, headings: Headings) -> str | None:
    text = key(re.sub(r"[(\[].*|\.\d+$", "", heading).replace("%", "pct")) if isinstance(heading, str) else ""
    return next((role for role, pattern in headings.items() if re.fullmatch(pattern, text)), None)


def _headed(table: RawTable, label: Headings, figures: Headings) -> Listing | None:
    for row in range(min(len(table.rows), SEARCHED_ROWS)):
        cells = table.cells(row)
        if all(any(_role(cell, own) for cell in cells) for own in (label, figures)):
            above = " ".join(as_text(cell) for n in range(row) for cell in table.cells(n))
            body = replace(table.headed(cells).take(slice(row + 1, None)), caption=above)
            sought = {**label, **figures}
            body = _without_notes(body, [c for c in body.columns if _role(c.header, sought)])
            roles = {role: [c for c in body.columns if _role(c.header, sought) == role] for role in sought}
            return Listing(body, {role: _one(body, role, own) for role, own in roles.items() if own})
    return None


def _on_its_side(table: RawTable, label: Headings, figures: Headings) -> Listing | None:
    """Read a table whose headings run down its first column. One with other rows of figures may be a triangle."""
    if len(table.rows) > SEARCHED_ROWS:
        return None
    rows = [
        table.cells(row)
        for row in range(len(table.rows))
        if sum(as_text(c)[:1].isdigit() for c in table.cells(row)) > 1
    ]
    if not all(any(_role(cell, {**label, **figures}) for cell in row) for row in rows):
        return None
    turned = RawTable.of_cells(
        f"{table.name}, turned on its side", "text", pd.DataFrame(rows, dtype=object).T
    )
    return _headed(turned, label, figures)


def _without_notes(table: RawTable, columns: Sequence[RawColumn]) -> RawTable:
    """Leave out the rows that are blank in these columns, and those at the head and foot with no number in them."""
    filled = np.any([column.filled() for column in columns], axis=0)
    numbered = np.flatnonzero(np.any([~np.isnan(_numbers(table, column)) for column in columns], axis=0))
    if not numbered.size:
        raise DataError(f"{table.name} has no numbers below its headings.")
    rows = np.arange(numbered[0], numbered[-1] + 1)
    return table.take(rows[filled[rows]])


def _one(table: RawTable, role: str, columns: Sequence[RawColumn]) -> RawColumn:
    """Return the column that has the role's own name, or else the only one with a name like it."""
    plain = [column for column in columns if column.name.lower() == role] or columns
    titles = " and ".join(column.title for column in columns)
    if len(plain) > 1:
        raise DataError(f"{table.name} has more than one column for the {role}: {titles}. Keep one of them.")
    if len(columns) > 1:
        text = f"{table.name} has the columns {titles}, and only {plain[0].title} is used for the {role}."
        warnings.warn(text, InputWarning, stacklevel=2)
    return plain[0]


def _numbers(table: RawTable, column: RawColumn) -> Floats:
    # These tables hold no thousands, so a comma is a decimal mark.
    texts = [value.removesuffix("%").rstrip() if isinstance(value, str) else value for value in column.values]
    # Nor is a dash nil here: it is a rule under the headings, or a figure that is missing.
    texts = [text if re.search(r"\d", as_text(text)) else None for text in texts]
    mark = "," if any(isinstance(text, str) and "," in text and is_amount(text) for text in texts) else "."
    (parsed,), _, _ = read_amounts([replace(column, values=texts)], table, mark)
    parts = next((n for words, n in _PARTS.items() if re.search(words, column.name.lower())), 1.0)
    # A spreadsheet holds a cell that shows 3% as 0.03, whatever its heading says.
    if table.kind == "sheet" and parts == 100 and not (np.abs(parsed.values) > 1).any():
        parts = 1.0
    return parsed.values / np.where(column.where(lambda value: as_text(value).endswith("%")), 100.0, parts)


def _square(table: RawTable) -> RawTable | None:
    columns = [column for column in table.columns if column.filled().any()]
    if len(columns) < 2:
        return None
    table, side = replace(table, columns=columns), columns[0].each(as_text).tolist()
    shared = [
        len({as_text(cell) for cell in table.cells(row)[1:] if cell is not None} & set(side[row + 1 :]))
        for row in range(min(len(side), SEARCHED_ROWS))
    ]
    if not any(shared):
        return None
    body = table.headed(table.cells(row := int(np.argmax(shared)))).take(slice(row + 1, None))
    named = [column for column in body.columns[1:] if column.name or column.filled().any()]
    return _without_notes(replace(body, columns=[body.columns[0], *named]), named)
