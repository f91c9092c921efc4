"""Finding the header row among titles and notes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.amounts import is_amount
from rereserve.reading.tables.names import is_named, key
from rereserve.reading.tables.shorthand import with_plain_headers
from rereserve.reading.tables.table import RawTable, as_text
from rereserve.triangle.labels import any_span, parse_age

SEARCHED_ROWS = 200
_WIDE = 2
_FULL = 3
_DEVELOPMENT = ("development", "valuation")


def development_headers(cells: Sequence[object]) -> list[int]:
    """Return the positions of the cells that are ages or valuations, as across the top of a wide table."""
    return [n for n, cell in enumerate(cells) if cell is not None and (parse_age(cell) or any_span(cell))]


def is_wide_header(cells: Sequence[object]) -> bool:
    """Return whether a row has evenly spaced ages or valuations, and no other numbers."""
    cells = with_plain_headers(cells)
    labels = development_headers(cells)
    if any(is_amount(cell) for n, cell in enumerate(cells) if n not in labels):
        return False
    return _evenly_spaced(list(dict.fromkeys(cells[n] for n in labels)))


def score(cells: Sequence[object], options: ReadOptions) -> int:
    """Return how many of origin, development and amounts a row names."""
    cells = with_plain_headers(cells)
    # Months is a name for either role, but cannot fill both.
    others = [cell for cell in cells if not is_named(cell, "development")]
    origin = _has(cells, options.origin, "origin") or _has(others, None, "vague origin")
    labels = [cells[n] for n in development_headers(cells)]
    # Ages and years side by side are amounts, in a row of data that has the origins' title beside it.
    alike = len({parse_age(label) is None for label in labels}) == 1
    if _evenly_spaced(labels) or (origin and len(labels) > 2 and alike):
        return _WIDE + origin
    named = _has(cells, options.loss, "loss") or _has(cells, options.exposure, "exposure")
    return origin + _has(cells, options.development, *_DEVELOPMENT) + (named or (origin and bool(labels)))


def best_row(rows: Sequence[Sequence[object]], options: ReadOptions) -> tuple[int, int]:
    """Return the first row that looks most like a header, and its score."""
    best, highest = 0, (-1, False)
    for n, cells in enumerate(rows):
        # A title or a line of export details may name one role, but does not fill a row as a header does.
        found = (score(cells, options), sum(cell is not None for cell in cells) > 1)
        if found > highest and not (found[0] == _WIDE and _is_data(rows, n)):
            best, highest = n, found
        if highest[0] == _FULL:
            break
    return best, highest[0]


def _is_data(rows: Sequence[Sequence[object]], row: int) -> bool:
    """Return whether a row's few periods stand beside an amount, or have the like above or below them."""
    cells = [cell for cell in rows[row] if cell is not None]
    if all(map(is_amount, cells)) and len(development_headers(cells)) == 2 < len(cells):
        return True

    def kind(cell: object) -> object:
        return (span := any_span(cell)) and span.naming != "count" and (span.months, span.day > 0)

    kinds = {n: found for n, cell in enumerate(rows[row]) if (found := kind(cell))}
    near = [*rows[max(row - 2, 0) : row], *rows[row + 1 : row + 3]]
    alike = [sum(n < len(other) and kind(other[n]) == kinds[n] for n in kinds) > 1 for other in near]
    return len(kinds) <= 3 and sum(alike) > 1


def holds_triangle(table: RawTable, options: ReadOptions) -> bool:
    """Return whether a sheet has a header with development periods, unlike notes or a list of premiums."""
    rows = top_rows(table)
    row, found = best_row(rows, options)
    return found >= _WIDE and (
        len(development_headers(with_plain_headers(rows[row]))) > 1
        or _has(rows[row], options.development, *_DEVELOPMENT)
    )


def has_column(table: RawTable, name: str, options: ReadOptions) -> bool:
    """Return whether a sheet has a column of this name."""
    rows = top_rows(table)
    return bool(rows) and _has(_names(rows, best_row(rows, options)[0]), name)


def _has(cells: Sequence[object], given: str | None, *roles: str) -> bool:
    named = (given and key(cell) == key(given) for cell in cells if cell is not None)
    return any(named) or any(is_named(cell, *roles) for cell in cells)


def top_rows(table: RawTable) -> list[list[object]]:
    """Return the rows among which the header is sought."""
    return [table.cells(row) for row in range(min(len(table.rows), SEARCHED_ROWS))]


def with_header(table: RawTable, options: ReadOptions) -> RawTable:
    """Return the rows below the header, with the columns named."""
    if not table.has_header:
        rows = top_rows(table)
        if not any(cell is not None for cells in rows for cell in cells):
            raise DataError(f"{table.name} is empty.")
        row, _ = best_row(rows, options)
        caption = " ".join(as_text(cell) for cells in rows[:row] for cell in cells if cell is not None)
        table = replace(table.take(slice(row + 1, None)), caption=caption).headed(_names(rows, row))
    else:
        table = table.headed(with_plain_headers([column.header for column in table.columns]))
    if not any(value is not None for column in table.columns for value in column.values):
        raise DataError(f"{table.name} has no rows of data below a header.")
    return table


def _names(rows: list[list[object]], row: int) -> list[object]:
    """Return the header's cells, completed from the rows beside it where the header is two rows deep."""
    names = with_plain_headers(rows[row])
    for other in (row + 1, row - 1):
        if 0 <= other < len(rows) and not any(re.match(r"\d", as_text(cell)) for cell in rows[other]):
            names = [
                cell if name is None and is_named(cell, "origin", "exposure", "summary") else name
                for name, cell in zip(names, rows[other], strict=True)
            ]
            pairs = zip(*(rows[n] for n in sorted((row, other))), strict=True)
            joined: list[object] = [" ".join(map(as_text, pair)).strip() or None for pair in pairs]
            if not development_headers(names) and _known(joined) > _known(names):
                return joined
    return _shifted(names, rows[row + 1 :])


def _known(names: Sequence[object]) -> int:
    """Return how many of origin and development a long table's header names beyond doubt."""
    return _has(names, None, "origin") + _has(names, None, *_DEVELOPMENT)


def _shifted(names: list[object], body: list[list[object]]) -> list[object]:
    """Return a header of ages moved to the right, where it has no cell above the origins, as R writes it."""
    ages = [name for name in names if name is not None]
    if not body or len(ages) == len(names) or not all(map(parse_age, names[: len(ages)])):
        return names
    span = any_span(body[0][0])
    return [None, *names[:-1]] if span and body[0][len(ages)] is not None else names


def _evenly_spaced(labels: Sequence[object]) -> bool:
    ages = [age[0] for label in labels if (age := parse_age(label))]
    if len(labels) < 2 or 0 < len(ages) < len(labels):
        return False
    points = ages or [span.end for label in labels if (span := any_span(label))]
    gaps = np.abs(np.diff(points)).tolist()
    gap, count = Counter(gaps).most_common(1)[0]
    return gap in (1, 3, 6, 12) and 2 * count > len(gaps) and min(ages, default=0) <= 3 * gap
