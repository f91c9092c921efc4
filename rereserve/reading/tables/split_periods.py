"""Periods whose year is in one column, and whose quarter, half or month is in another."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.columns import mostly, without
from rereserve.reading.tables.names import is_named, key, matching, months_named
from rereserve.reading.tables.picking import added_columns
from rereserve.reading.tables.shorthand import with_names_repeated
from rereserve.reading.tables.table import RawColumn, RawTable, as_text, combined_codes
from rereserve.triangle.labels import any_span, folded

_LETTERS = {6: "H", 3: "Q", 1: "M"}
_PART = r"half(?:year)?|quarter|qtr|month|mth"
_ROLES = ("origin", "valuation", "development")


def with_joined_periods(
    table: RawTable, options: ReadOptions, by: Sequence[str]
) -> tuple[RawTable, list[tuple[str, str]]]:
    """Return the table with each such pair as one column of labels like 2021Q3, and the reading of that."""
    segments = [
        table.columns[n]
        for name in (*by, *added_columns(table, options))
        for n in matching(name, table.names)
    ]
    free, reading = without(table.columns, segments), []
    for part in [column for column in free if _length(column)]:
        year = _year_of(part, free)
        if year is None or not _is_meant(table, year, part, options):
            continue
        given = [
            name for name in (options.origin, options.development) if name and matching(name, [part.name])
        ]
        joined = replace(_joined(table, year, part, options), header=part.header if given else year.header)
        table = replace(table, columns=[joined if c is year else c for c in without(table.columns, [part])])
        free = without(free, [year, part])
        reading.append(f"{year.title} and {part.title}")
    return table, [("joined", f"{'; '.join(reading)}, as one period")] if reading else []


def _length(column: RawColumn) -> int:
    """Return the months of the part of a year that a column is named for and holds, or 0."""
    name = key(column.name)
    months = 3 if name in ("q", "uwq", "cq") else months_named(name)
    if months not in _LETTERS or not (_role(column) or _is_bare(column)):
        return 0
    values = [value for value in column.values if value is not None and value != column.header]
    numbered = [value for value in values if re.search(r"\d", as_text(value))]
    fits = all(_number(value, months) for value in numbered)
    return months if fits and mostly(column, lambda value: _number(value, months)) else 0


def _number(value: object, months: int) -> int:
    """Return which part of its year a cell such as 3, Q3 or Mar is, or 0."""
    text = folded(as_text(value))
    if found := re.fullmatch(r"(?:[HQM]|QTR\.? ?|QUARTER )?(\d\d?)[HQ]?", text):
        return int(found[1]) if int(found[1]) <= 12 // months else 0
    span = any_span(f"{text} 2000") if months == 1 and text.isalpha() else None
    return span.start % 12 + 1 if span and span.months == 1 else 0


def _role(column: RawColumn) -> str | None:
    return next((role for role in _ROLES if is_named(column.header, role)), None)


def _is_bare(column: RawColumn) -> bool:
    return bool(re.fullmatch(rf"(?:report|reporting|fiscal|financial)?(?:{_PART}|q)", key(column.name)))


def _holds_years(column: RawColumn) -> bool:
    named = _role(column) or is_named(column.header, "vague origin")
    return bool(named) and mostly(column, _is_year)


def _is_year(value: object) -> bool:
    return bool((span := any_span(value)) and span.months == 12 and span.naming != "count")


def _year_of(part: RawColumn, columns: Sequence[RawColumn]) -> RawColumn | None:
    """Return the years that are named like the part or, if its name is just Quarter, that stand next to it."""
    years = [column for column in columns if _holds_years(column)]
    if _is_bare(part):
        beside = [year for step in (1, -1) for year in years if year.position + step == part.position]
        return beside[0] if beside else None
    alike = [year for year in years if _role(year) == _role(part)]
    return alike[0] if len(alike) == 1 else None


def _is_meant(table: RawTable, year: RawColumn, part: RawColumn, options: ReadOptions) -> bool:
    """Return whether the part belongs to the year, and is neither the development nor a mere remark on it."""
    fiscal = options.year_end not in (None, 12) or not mostly(year, lambda v: as_text(v).isdecimal())
    if fiscal and _length(part) == 1:
        return False  # its months may be counted from January or from the start of that year
    is_origin = _role(year) in ("origin", None)
    chosen = options.origin if is_origin else options.development
    others = [
        c for c in without(table.columns, [year, part]) if _role(c) or is_named(c.header, "vague origin")
    ]
    others += [
        table.columns[n] for n in matching(options.development or "", table.names) if options.development
    ]
    if is_origin and options.development and matching(options.development, [part.name]):
        return False
    if not (_is_bare(part) or chosen):
        return _role(year) != "development" or len(part.values) > 1
    if options.layout == "transactions":
        return False
    others = without(others, [year, part])
    size, filled = len(table.rows), part.filled()
    cells = [combined_codes([year, *others, *own], size)[filled] for own in ([], [part])]
    return len(np.unique(cells[1])) > len(np.unique(cells[0]))


def _joined(table: RawTable, year: RawColumn, part: RawColumn, options: ReadOptions) -> RawColumn:
    months, years = _length(part), with_names_repeated(year, table)
    prefix = "FY" if options.year_end not in (None, 12) else ""

    def label(row: int) -> object:
        own, number = years.at(row), _number(part.at(row), months)
        if number and _is_year(own):
            return f"{prefix if as_text(own).isdecimal() else ''}{as_text(own)} {_LETTERS[months]}{number}"
        cells = [cell for cell in (year.at(row), part.at(row)) if cell is not None]
        return " ".join(map(as_text, cells)) or None

    _, rows, codes = np.unique(
        combined_codes([year, years, part], len(table.rows)), return_index=True, return_inverse=True
    )
    labels = RawColumn.of(None, year.position, np.array([label(row) for row in rows.tolist()], dtype=object))
    return replace(labels, codes=labels.codes[codes])
