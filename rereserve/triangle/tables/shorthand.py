"""Writing out labels that make sense only beside the others in their column."""

import re
from dataclasses import replace

import numpy as np

from rereserve.triangle.labels import any_span, folded, parse_age
from rereserve.triangle.tables.names import months_named
from rereserve.triangle.tables.prior_rows import is_prior
from rereserve.triangle.tables.table import Column, as_text

_NUMBERED_PART = re.compile(r"((?:18|19|20|21)\d\d)[-/. ]?0?(\d\d?)")
_SHORT_YEAR = re.compile(r"(\d\d)[- ]?([QH]\d)")


def with_numbered_quarters(column: Column) -> Column:
    """Return labels like 201003, 20103 or 2010.3 as 2010Q3, where they cannot be months.

    They are quarters or half-years if the column's name says so, or if a new year follows the fourth.
    """
    found = [_NUMBERED_PART.fullmatch(as_text(value)) for value in column.values]
    periods = {(int(match[1]), int(match[2])) for match in found if match}
    parts = {part for _, part in periods}
    # A single part is a month that closes each year, as in 2010-03 and 2011-03.
    if not parts <= {1, 2, 3, 4} or len(parts) < 2:
        return column
    named = months_named(column.name)
    if named == 6 and max(parts) == 2:
        letter = "H"
    elif (named == 3 and parts != {1, 4}) or (
        named != 1
        and parts & {2, 3}
        and any(part == 4 and (year + 1, 1) in periods for year, part in periods)
    ):
        letter = "Q"
    else:
        return column
    values = [f"{m[1]}{letter}{m[2]}" if m else value for m, value in zip(found, column.values, strict=True)]
    return replace(column, values=values)


def has_short_years(column: Column) -> bool:
    """Return whether a column has labels like 21Q3."""
    return any(_SHORT_YEAR.fullmatch(folded(as_text(value))) for value in column.values)


def with_full_years(column: Column) -> Column:
    """Return labels like 21Q3, which alone could be a quarter of origin number 21, as Q3 21."""
    found = [_SHORT_YEAR.fullmatch(folded(as_text(value))) for value in column.values]
    values = [f"{m[2]} {m[1]}" if m else value for m, value in zip(found, column.values, strict=True)]
    return replace(column, values=values)


def filled_down(origin: Column, development: Column) -> Column:
    """Return the origins of a long table that, like a pivot table, names each only in its first row.

    A blank is filled only if no origin is named twice and development rises down each block. Any other
    blank is an origin that was lost.
    """
    named, dated = origin.filled(), origin.where(lambda value: any_span(value) or is_prior(value))
    if named.all() or np.bincount(origin.codes[dated], minlength=1).max() != 1:
        return origin
    points = np.array([_point(value) for value in development.values])[development.codes]
    rows = np.flatnonzero(named | (points >= 0))
    heads = np.maximum.accumulate(np.where(named[rows], rows, rows[0]))
    blank = ~named[rows] & dated[heads]
    if not blank.any() or (np.diff(points[rows], prepend=-1)[blank] <= 0).any():
        return origin
    codes = origin.codes.copy()
    codes[rows[blank]] = codes[heads[blank]]
    return replace(origin, codes=codes)


def _point(value: object) -> int:
    """Return a number that rises with development, or -1 for a cell that is no age or valuation."""
    if age := parse_age(value):
        return age[0]
    return span.end if (span := any_span(value)) else -1
