"""The labels of published forms, written out as plain ones: Solvency II, annual reports and Schedule P."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rereserve.reading.tables.amounts import is_amount, is_crossed_out
from rereserve.reading.tables.header import SEARCHED_ROWS, top_rows
from rereserve.reading.tables.names import is_named
from rereserve.reading.tables.table import RawColumn, RawTable, as_text
from rereserve.triangle.labels import folded, is_dated

_YEARS_AGO = re.compile(r"(?:YEAR |AY )?[NT](?: ?- ?(\d\d?))?")
_OPEN_AGE = re.compile(r"(\d\d?) ?(?:& ?\+|(?:&|AND) (?:OVER|MORE|LATER))")
_ROW_CODE, _COLUMN_CODE = re.compile(r"R\d{4}"), re.compile(r"C\d{4}")
_NUMBERS = "ONE TWO THREE FOUR FIVE SIX SEVEN EIGHT NINE TEN ELEVEN TWELVE THIRTEEN FOURTEEN FIFTEEN SIXTEEN"
_NUMBER_WORDS = {
    word: n for n, word in enumerate(f"{_NUMBERS} SEVENTEEN EIGHTEEN NINETEEN TWENTY".split(), 1)
}
_LATER = re.compile(r"\W*(?:AFTER (\w+) (YEAR|MONTH)S?|(\w+) (YEAR|MONTH)S? (?:LATER|AFTER))\W*")
_ORIGIN = r"(?:THE )?(?:FIRST |ACCIDENT |UNDERWRITING |POLICY |REPORTING |FINANCIAL |LOSS |CLAIM )?YEAR"
_FIRST_YEAR = re.compile(
    rf"(?:.*: ?|\W*)(?:(?:AS )?(?:AT )?(?:THE )?END OF {_ORIGIN}(?: OF [A-Z]+)?|(?:AT )?{_ORIGIN}[ -]END|"
    rf"IN {_ORIGIN} OF [A-Z]+|(?:IN THE )?SAME YEAR|(?:INITIAL|ORIGINAL) ESTIMATE)\W*"
)
_LINE_NUMBER = re.compile(r"\d\d?\. +((?:19|20)\d\d|PRIOR)[. ]*")
_FEWEST_LABELS = 2


def with_plain_labels(table: RawTable) -> RawTable:
    """Return the table with labels such as N-9, One year later and R0160 written as the reader knows them."""
    for written_out in (_solvency_form, _annual_report, _annual_statement):
        table = written_out(table)
    return table


def _solvency_form(table: RawTable) -> RawTable:
    """Number the years N-9 to N from 1, and clear the codes of the rows and columns."""
    labels = _labels(table)
    ago = {int(found[1] or 0) for text in labels if (found := _YEARS_AGO.fullmatch(text))}
    relative = len(ago) > _FEWEST_LABELS and {0, 1, 2} <= ago
    coded = sum(bool(_COLUMN_CODE.fullmatch(text)) for text in labels) > _FEWEST_LABELS and any(
        sum(bool(_COLUMN_CODE.fullmatch(as_text(cell))) for cell in cells) > _FEWEST_LABELS
        for cells in top_rows(table)
    )
    open_ended = any(map(_OPEN_AGE.fullmatch, labels)) and any(map(_ends_open, top_rows(table)))
    if not (relative or coded or open_ended):
        return table

    def plain(text: str) -> str | None:
        if relative and (found := _YEARS_AGO.fullmatch(text)):
            return f"Year {max(ago) + 1 - int(found[1] or 0)}"
        if found := _OPEN_AGE.fullmatch(text):
            return f"{found[1]}+"
        is_code = _ROW_CODE.fullmatch(text) or _COLUMN_CODE.fullmatch(text)
        return "" if is_code and (relative or coded) else None

    return _relabelled(table, plain)


def _ends_open(cells: Sequence[object]) -> bool:
    """Return whether a row counts up to a label such as "10 & +", unlike a segment called "65 and over"."""
    texts = [folded(as_text(cell)) for cell in cells]
    return any(
        (found := _OPEN_AGE.fullmatch(text)) and texts[n - 2 : n] == [str(int(found[1]) - k) for k in (2, 1)]
        for n, text in enumerate(texts)
    )


def _annual_report(table: RawTable) -> RawTable:
    """Write "At end of accident year" and "One year later" as ages of 12 and 24 months."""
    labels = _labels(table)
    if not any(map(_months_later, labels)):
        return table
    if not any(map(_FIRST_YEAR.fullmatch, labels)):
        # Without a first year, the table is the run-off of balance sheets, and its columns are no origins.
        table = replace(table, columns=[_with_first_year(column, table) for column in table.columns])
        if "END OF YEAR" not in _labels(table):
            return table

    def plain(text: str) -> str | None:
        later = _months_later(text)
        return f"{12 + later} months" if later or _FIRST_YEAR.fullmatch(text) else None

    return _relabelled(table, plain)


def _with_first_year(column: RawColumn, table: RawTable) -> RawColumn:
    """Write "Accident year" as the end of that year, where it labels the amounts just above "One year later"."""
    second = column.where(lambda value: _months_later(folded(as_text(value))) == 12)
    first = column.where(lambda value: is_named(value, "origin")) & np.append(second[1:], False)
    for row in np.flatnonzero(first).tolist():
        first[row] = not all(is_dated(cell) for cell in table.cells(row) if is_amount(cell))
    codes = np.where(first, len(column.values), column.codes)
    return replace(column, codes=codes, values=[*column.values, "End of year"]).take(slice(None))


def _months_later(text: str) -> int:
    if not (found := _LATER.fullmatch(text)):
        return 0
    number, unit = found[1] or found[3], found[2] or found[4]
    count = int(number) if number.isdecimal() else _NUMBER_WORDS.get(number, 0)
    return count * (12 if unit == "YEAR" else 1)


def _annual_statement(table: RawTable) -> RawTable:
    """Clear the numbers of Schedule P's lines and columns."""
    if not any(map(is_crossed_out, _labels(table))):
        return table
    table = _relabelled(table, lambda text: (found := _LINE_NUMBER.fullmatch(text)) and found[1].capitalize())
    rows = top_rows(table)
    numbering = np.zeros(len(table.rows), dtype=bool)
    for row, cells in enumerate(rows[:-1]):
        numbers = [as_text(cell) for cell in cells if as_text(cell).isdecimal()]
        counts = numbers == [str(n + 1) for n in range(len(numbers))]
        numbering[row] = counts and _FEWEST_LABELS < sum(map(is_dated, rows[row + 1])) <= len(numbers)
    return table.take(~numbering) if numbering.any() else table


def _labels(table: RawTable) -> set[str]:
    """Return the short texts that come first in each column."""
    cells = (cell for column in table.columns for cell in (column.header, *column.values[:SEARCHED_ROWS]))
    return {
        folded(cell) for cell in cells if isinstance(cell, str) and len(cell) < 100 and not cell.isdigit()
    }


def _relabelled(table: RawTable, plain: Callable[[str], str | None]) -> RawTable:
    """Return the table with each text that ``plain`` rewrites. None leaves it, and an empty text clears it."""

    def rewritten(cell: object) -> object:
        text = plain(folded(cell)) if isinstance(cell, str) else None
        return cell if text is None else text or None

    columns = [
        replace(column, header=rewritten(column.header), values=list(map(rewritten, column.values)))
        for column in table.columns
    ]
    return replace(table, columns=columns)
