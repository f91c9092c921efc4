"""Telling the rows of data from the notes and totals around them."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.entries import Ints, Mask
from rereserve.reading.tables.amounts import is_amount, readings
from rereserve.reading.tables.names import key
from rereserve.reading.tables.prior_rows import is_prior
from rereserve.reading.tables.table import RawColumn, RawTable, as_text, day_number_hint
from rereserve.triangle.checks import listed
from rereserve.triangle.keys import is_total
from rereserve.triangle.labels import any_span, parse_age


def data_rows(
    table: RawTable,
    origin: RawColumn,
    development: RawColumn | None,
    amounts: Sequence[RawColumn],
    exposure: RawColumn | None,
) -> tuple[Ints, tuple[tuple[str, str], ...], tuple[str, ...]]:
    """Return the rows of data, the reading of those left out, and warnings.

    A row with amounts but no readable origin is kept, to be refused later, unless it is clearly not data.
    """
    dated = origin.where(any_span)
    if not dated.any():
        found = listed((repr(as_text(value)[:40]) for value in origin.values if value is not None), 3)
        if origin.where(lambda value: re.search(r"years?later$", key(value))).any():
            raise DataError(
                f"Column {origin.title} of {table.name} holds no origin periods, and its ages have no first: it has "
                f"{found}. If each column is an origin, call the first row 'At end of accident year'."
            )
        raise DataError(
            f"Column {origin.title} of {table.name} holds no origin periods: it has {found or 'only blanks'}."
            f"{day_number_hint(origin)} Write them like 2010, 2010Q1 or 2010-03-31, or name another "
            "column with --origin."
        )
    totals = development.where(is_total) if development else np.zeros(len(dated), dtype=bool)
    if (dated & ~totals).all():
        return np.arange(len(dated)), (), ()
    filled = np.any([column.filled() for column in table.columns if column.position >= 0], axis=0)
    figures = [*amounts, *([exposure] if exposure else [])]
    dated &= ~_footnotes(origin, figures, filled)
    numeric = _any_amount(figures, ~dated) & ~_column_numbers(amounts, dated)
    # A spreadsheet's last row of totals may add up the origins too.
    unnamed = ~origin.filled() | (~dated & (np.arange(len(dated)) == np.flatnonzero(numeric | dated)[-1]))
    labelled_total = np.any([_test_rows(column, unnamed, is_total) for column in table.columns], axis=0)
    totals |= origin.where(is_total) | labelled_total
    totals |= _unlabelled_total(origin, amounts, dated | origin.where(is_prior), numeric)
    aged = development.where(lambda v: parse_age(v) or any_span(v)) if development else np.zeros_like(dated)
    repeated_header = origin.where(lambda value: value == origin.header)
    notes = ~dated & (repeated_header | ~(numeric | (aged & amounts[0].filled())))
    # Factors and the like often stand below the triangle, set off by a blank row, the totals or a name.
    below = np.arange(len(dated)) > np.flatnonzero(dated)[-1]
    apart = np.cumsum(below & (~filled | totals | origin.where(_is_working))) > 0
    workings = apart & ~notes & ~totals & ~aged & ~origin.where(lambda v: re.search(r"\d{4}", as_text(v)))
    left_out = {"totals": totals, "notes": notes & filled & ~totals}
    text = "; ".join(
        f"{what} in row {listed(table.rows[rows])}" for what, rows in left_out.items() if rows.any()
    )
    warning = (
        f"Rows below the table with numbers but no origin were left out: {listed(table.rows[workings])}."
    )
    kept = np.flatnonzero(~(totals | notes | workings))
    return kept, (("left out", text),) if text else (), (warning,) if workings.any() else ()


def _footnotes(origin: RawColumn, figures: Sequence[RawColumn], filled: Mask) -> Mask:
    """Return the rows below a blank row and all the amounts that start with a date or a number of their own."""
    kinds = [span and (span.naming, span.months, span.day > 0) for span in map(any_span, origin.values)]
    dated = origin.where(any_span)
    usual = kinds[origin.codes[dated.argmax()]]
    alike = np.array([kind == usual for kind in kinds])[origin.codes]
    below = np.arange(len(filled)) > np.flatnonzero(alike)[-1]
    apart = np.cumsum(below & ~filled) > 0
    return np.asarray(apart & ~_any_amount(figures, apart))


def _column_numbers(amounts: Sequence[RawColumn], dated: Mask) -> Mask:
    """Return the row above the data that numbers the columns of an exhibit: (1), (2), (3)."""
    above = (np.cumsum(dated) == 0) & (len(amounts) > 1)
    numbered = [_test_rows(c, above, lambda v: re.fullmatch(r"\(\d\d?\)", as_text(v))) for c in amounts]
    return np.asarray(np.all(numbered, axis=0))


def _is_working(value: object) -> bool:
    of_accounts = "estimate|cumulative.*(?:paid|payments)|(?:paid|payments)todate|liabilit|provision"
    return bool(re.search(rf"factor|ratio|^[lc]dfs?$|^ata$|agetoage|^selected|{of_accounts}", key(value)))


def _test_rows(column: RawColumn, rows: Mask, test: Callable[[Any], object]) -> Mask:
    passed = np.zeros_like(rows)
    passed[rows] = column.take(rows).where(test)
    return passed


def _is_figure(value: object) -> bool:
    """A dash is nil among amounts, but in a row without an origin it is only a placeholder."""
    return is_amount(value) and any(character.isdigit() for character in as_text(value))


def _any_amount(columns: Sequence[RawColumn], rows: Mask) -> Mask:
    return np.asarray(np.any([_test_rows(column, rows, _is_figure) for column in columns], axis=0))


def _unlabelled_total(origin: RawColumn, amounts: Sequence[RawColumn], dated: Mask, numeric: Mask) -> Mask:
    """Return the row labelled with nothing or 2010-2019, if there is just one, that sums the columns."""
    spanning = origin.where(lambda value: re.fullmatch(r"\d{4}\D+\d{4}", as_text(value)))
    candidate = numeric & (~origin.filled() | spanning)
    if candidate.sum() != 1 or dated.sum() < 2:
        return np.zeros_like(dated)
    pairs = np.array([column.each(readings) for column in amounts])
    sums, stated = np.nansum(pairs[:, dated], axis=1), np.nan_to_num(pairs[:, candidate][:, 0])
    # Under the wrong decimal mark every amount is unreadable, and nothing adding up to nothing is no evidence.
    adds_up = (np.isclose(sums, stated, rtol=1e-6).all(axis=0) & stated.any(axis=0)).any()
    return candidate if adds_up else np.zeros_like(dated)
