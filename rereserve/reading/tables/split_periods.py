"""Periods whose year is in one column, and whose quarter, half or month is in another."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.columns import mostly, named_as, without
from rereserve.reading.tables.names import is_named, key, matching, months_named
from rereserve.reading.tables.picking import added_columns
from rereserve.reading.tables.shorthand import with_names_repeated
from rereserve.reading.tables.table import RawColumn, RawTable, as_text, combined_codes
from rereserve.triangle.labels import any_span, folded, parse_age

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
    counts = {age[0] for value in column.values if (age := parse_age(value))}
    # Ages start at 0 or run on past the end of a year. A number far beyond it is a slip or a total.
    is_age = any(count == 0 or 12 < count * months <= 24 for count in counts)
    return months if not is_age and mostly(column, lambda value: _number(value, months)) else 0


def _number(value: object, months: int) -> int:
    """Return which part of its year a cell such as 3, Q3 or Mar is, or 0."""
    text = folded(as_text(value))
    if age := parse_age(text):
        return age[0] if age[0] <= 12 // months else 0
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


def _is_calendar(value: object) -> bool:
    return bool((span := any_span(value)) and span.naming == "calendar")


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
    fiscal = options.year_end not in (None, 12) or not mostly(year, _is_calendar)
    if fiscal and _length(part) == 1:
        return False  # its months may be counted from January or from the start of that year
    given = [
        table.columns[n] for n in matching(options.development or "", table.names) if options.development
    ]
    periods = [c for c in table.columns if _role(c) or is_named(c.header, "vague origin")]
    # Among transactions, rows may differ in anything, so that is no sign.
    summed = options.layout == "transactions" or bool(named_as(table.columns, "payment date"))
    others = without([*periods, *given], [year, part])

    def tells_apart(column: RawColumn, beside: RawColumn) -> bool:
        cells = (combined_codes([beside, *others, *own], len(table.rows)) for own in ([], [column]))
        fewer, more = (len(np.unique(own[part.filled()])) for own in cells)
        return more > fewer

    if _role(year) in ("origin", None):
        if part in given:
            return False
        unasked = _is_bare(part) or options.origin
        return not unasked or (not summed and tells_apart(part, year))
    if len(set(year.values) - {None}) == len(set(part.values) - {None}) == 1:
        return True  # one valuation for the whole table
    if any(_role(column) == "development" for column in others):
        return False
    if _is_bare(part) or given:
        return not summed and tells_apart(part, year)
    return _role(year) == "valuation" or tells_apart(year, part)


def _joined(table: RawTable, year: RawColumn, part: RawColumn, options: ReadOptions) -> RawColumn:
    months, years = _length(part), with_names_repeated(year, table)
    prefix = "FY" if options.year_end not in (None, 12) else ""

    def label(row: int) -> object:
        own, number = years.at(row), _number(part.at(row), months)
        if number and _is_year(own) and (span := any_span(own)):
            name = f"{prefix}{span.start // 12}" if span.naming == "calendar" else as_text(own)
            return f"{name} {_LETTERS[months]}{number}"
        cells = [cell for cell in (year.at(row), part.at(row)) if cell is not None]
        return " ".join(map(as_text, cells)) or None

    _, rows, codes = np.unique(
        combined_codes([year, years, part], len(table.rows)), return_index=True, return_inverse=True
    )
    labels = RawColumn.of(None, year.position, np.array([label(row) for row in rows.tolist()], dtype=object))
    return replace(labels, codes=labels.codes[codes])
