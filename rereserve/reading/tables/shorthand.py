"""Writing out labels that make sense only beside the others in their column."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.entries import Ints
from rereserve.reading.tables.amounts import is_amount
from rereserve.reading.tables.names import is_named, months_named
from rereserve.reading.tables.prior_rows import is_prior
from rereserve.reading.tables.table import INDEX, RawColumn, RawTable, as_text
from rereserve.triangle.keys import is_total
from rereserve.triangle.labels import any_span, folded, parse_age

_RENAMED = re.compile(r"(?:X|value\.|loss\.)\d|[a-z .]{0,7}\d+[^\d.,]{1,5}\d", re.IGNORECASE)
_NUMBERED_PART = re.compile(r"((?:18|19|20|21)\d\d)[-/. ]?0?(\d\d?)")
_SHORT_YEAR = re.compile(r"(\d\d)[- ]?([QH]\d)")
_BAND = re.compile(
    r"(?:X|DEV|AGE|LAG|MONTHS?|YEARS?)?[ .]?(\d{1,3})M? ?(?:-|TO|\.|_|-<) ?(\d{1,3})[ .]?([A-Z]*)"
)


def with_bands_as_ages(labels: Sequence[object]) -> list[object]:
    """Return bands of ages as the ages at which they end, if they run on from the start of an origin.

    Bands that start later, such as 12-24 and 24-36, head a table of link ratios, and are left as they are.

    >>> with_bands_as_ages(["AY", "0-12", "13-24", "25+"]), with_bands_as_ages(["12-24", "24-36"])
    (['AY', '12', '24', '36'], ['12-24', '24-36'])
    """
    found = [_BAND.fullmatch(folded(label)) if isinstance(label, str) else None for label in labels]
    bands = sorted({(int(match[1]), int(match[2])) for match in found if match})
    if len(bands) < 2 or bands[0][0] > 1 or any(low >= high for low, high in bands):
        return list(labels)
    gaps = {after[0] - before[1] for before, after in pairwise(bands)}
    if gaps not in ({1}, {bands[0][0]}) and {low for low, _ in bands} != {0}:
        return list(labels)
    extra = int(gaps == {1} and bands[0] in ((0, 2), (0, 5), (0, 11)))  # 0-11, 12-23 end at 12, 24
    last, width = bands[-1][1] + extra, bands[-1][1] - bands[-2][1]
    open_ended = {f"{last}+": str(last + width), f"{last + 1}+": str(last + width)}
    return [
        f"{int(match[2]) + extra} {match[3]}".strip() if match else open_ended.get(as_text(label), label)
        for match, label in zip(found, labels, strict=True)
    ]


def with_plain_headers(cells: Sequence[object]) -> list[object]:
    """Return a wide table's header with bands of ages, and R's value.1 and X2018, written as plain labels."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    if sum(bool(_RENAMED.match(text)) for text in texts) < 2:
        return list(cells)
    plain = [_from_r(cell) for cell in with_bands_as_ages(cells)]
    labels = [bool(parse_age(cell) or any_span(cell)) for cell in cells]
    # Beside other ages, or in a long table, such names are something else.
    in_long = any(is_named(cell, "development") for cell in cells) and any(is_named(c, "loss") for c in cells)
    untouched = sum(label and new == old for label, new, old in zip(labels, plain, cells, strict=True))
    return list(cells) if in_long or untouched > 1 else plain


def _from_r(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    if found := re.fullmatch(r"(?:value|loss)\.(\d{1,3})", cell):
        return found[1]
    return cell[1:] if cell.startswith("X") and not parse_age(cell) and any_span(cell[1:]) else cell


def with_origins_of_matrix(table: RawTable) -> RawTable:
    """Return R's export of a matrix, V1 to Vn, with the origins that its first column holds or that it lacks."""
    named = [column for column in table.columns if column.name]
    if len(named) < 2 or [column.name for column in named] != [f"V{n + 1}" for n in range(len(named))]:
        return table
    rows = np.flatnonzero(named[0].filled())
    others = [c for c in table.columns if not c.name and c.position != INDEX and c.filled().any()]
    spans = [any_span(named[0].at(row)) for row in rows.tolist()]
    starts = sorted({span.start for span in spans if span and span.naming != "count"})
    dated = all(spans) and len(starts) > 2 and len(set(np.diff(starts))) == 1
    oldest = named[-1].where(is_amount)[rows]
    if dated and len(starts) == len(rows) and not oldest.all():
        names = ["origin", *(column.name for column in named[:-1])]
        return replace(table, columns=named).headed(names)
    if dated or (not others and table.kind != "frame" and oldest.all()):
        raise DataError(
            f"The columns of {table.name} are only numbered, V1 to V{len(named)}, and do not form a triangle. "
            "Give them names that say what they hold, such as origin, development and paid."
        )
    if others or table.kind == "frame":
        return table
    numbers = RawColumn.of("origin", INDEX, np.cumsum(named[0].filled())).blanked(~named[0].filled())
    return replace(table, columns=[numbers, *table.columns])


def with_numbered_quarters(column: RawColumn) -> RawColumn:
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
    wraps = any(part == 4 and (year + 1, 1) in periods for year, part in periods)
    if named == 6 and max(parts) == 2:
        letter = "H"
    elif (named == 3 and parts != {1, 4}) or (named != 1 and parts & {2, 3} and wraps):
        letter = "Q"
    else:
        return column
    values = [f"{m[1]}{letter}{m[2]}" if m else value for m, value in zip(found, column.values, strict=True)]
    return replace(column, values=values)


def has_short_years(column: RawColumn) -> bool:
    """Return whether a column has labels like 21Q3."""
    return any(_SHORT_YEAR.fullmatch(folded(as_text(value))) for value in column.values)


def with_full_years(column: RawColumn) -> RawColumn:
    """Return labels like 21Q3, which alone could be a quarter of origin number 21, as Q3 21."""
    found = [_SHORT_YEAR.fullmatch(folded(as_text(value))) for value in column.values]
    values = [f"{m[2]} {m[1]}" if m else value for m, value in zip(found, column.values, strict=True)]
    return replace(column, values=values)


def with_names_repeated(column: RawColumn, table: RawTable) -> RawColumn:
    """Return a column of segments that, like a pivot table's, is filled only at the top of each block, in full."""
    named = column.filled()
    if named.all() or not named.any():
        return column
    others = [c for c in table.columns if c.position != column.position and c.position >= 0]
    used = np.any([other.filled() for other in others], axis=0)
    ordinary = named[used & ~column.where(lambda value: is_total(value) or value == column.header)]
    sparse = 2 * ordinary.sum() < len(ordinary) and not (ordinary[1:] & ordinary[:-1]).any()
    if not (sparse and named[(used | named).argmax()]):
        return column
    heads = np.maximum.accumulate(np.where(named, np.arange(len(named)), 0))
    return replace(column, codes=np.where(used, column.codes[heads], column.codes))


def filled_down(origin: RawColumn, development: RawColumn, segments: Ints) -> RawColumn:
    """Return the origins of a long table that, like a pivot table, names each only in its first row.

    A blank is filled only if no origin is named twice in a segment and development rises down each block. Any other
    blank is an origin that was lost.
    """
    named, dated = origin.filled(), origin.where(lambda value: any_span(value) or is_prior(value))
    if named.all() or len(np.unique((segments * len(origin.values) + origin.codes)[dated])) != dated.sum():
        return origin
    points = development.each(development_order)
    rows = np.flatnonzero(named | (points >= 0))
    heads = np.maximum.accumulate(np.where(named[rows], rows, rows[0]))
    blank = ~named[rows] & dated[heads]
    if not blank.any() or (np.diff(points[rows], prepend=-1)[blank] <= 0).any():
        return origin
    codes = origin.codes.copy()
    codes[rows[blank]] = codes[heads[blank]]
    return replace(origin, codes=codes)


def development_order(value: object) -> int:
    """Return a number that rises with development, or -1 for a cell that is no age or valuation."""
    if age := parse_age(value):
        return age[0]
    return 32 * span.end + (span.day or 31) if (span := any_span(value)) else -1
