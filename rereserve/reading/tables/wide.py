"""Laying a wide table out as one row per cell, whichever way it is turned."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.entries import Ints
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.amounts import readings
from rereserve.reading.tables.columns import (
    amount_columns,
    columns_used,
    mostly,
    named_as,
    origin_column,
    refuse_overflow,
    without,
)
from rereserve.reading.tables.names import (
    both_measures,
    column_called,
    has_words,
    is_named,
    key,
    measure_named,
)
from rereserve.reading.tables.prior_rows import is_prior
from rereserve.reading.tables.rows import data_rows
from rereserve.reading.tables.shorthand import with_bands_as_ages, with_numbered_quarters
from rereserve.reading.tables.stacked import HEADER, Stacked
from rereserve.reading.tables.table import INDEX, RawColumn, RawTable
from rereserve.triangle.checks import listed
from rereserve.triangle.labels import any_span, is_dated, parse_age


def stack_wide(
    table: RawTable,
    options: ReadOptions,
    free: list[RawColumn],
    across: list[RawColumn],
    exposure: RawColumn | None,
    keys: list[RawColumn],
    own_exposure: bool,
) -> Stacked:
    if not across:
        raise DataError(f"{table.name} has no ages or valuations in its header, so it is not --layout wide.")
    across = _losses_across(table, across, options, _corner(free))
    if options.development and exposure:
        raise DataError(f"{table.name} is a wide table with a row per origin. Leave out --development.")
    if options.development:
        side = column_called(table, options.development, "--development")
    else:
        side = _worded_ages(free, across, options) or origin_column(
            table, free, options.origin, by_content=True
        )
    free, side = without(free, [side]), with_numbered_quarters(side)
    side = replace(side, values=with_bands_as_ages(side.values))
    turned = exposure is None and (
        _is_turned(table, side, across, options) or _valued_down(side, across, options)
    )
    if turned:
        across = [column for column in free if is_prior(column.header)] + across
        free = without(free, across)
    volumes = side.where(lambda value: turned and _is_exposure(value, options))
    others = np.flatnonzero(~volumes)
    # Ages down the side, such as 12 months, mark the rows of data as numbered origins do.
    labels = replace(side, values=[(parse_age(v) or (v,))[0] for v in side.values]) if turned else side
    kept, skipped, warnings = data_rows(
        table.take(others), labels.take(others), None, [c.take(others) for c in across], exposure
    )
    kept = np.union1d(others[kept], np.flatnonzero(volumes))
    _refuse_lost_ages(table, free, across, kept)
    unknown = [
        c.title
        for c in amount_columns(free)
        if (c.name or c.position) and not is_named(c.header, "summary", "stamp")
    ]
    if unknown:
        warnings += (
            f"These columns hold numbers but have no age as header, so they were left out: {listed(unknown)}.",
        )
    rows = np.repeat(kept, len(across))
    development = with_numbered_quarters(_headers(across, len(kept)))
    name, text = columns_used({"development" if turned else "origin": side, "exposure": exposure}, free)
    reading = ((name, f"{text}; losses under {across[0].title} to {across[-1].title}"), *skipped)
    origin, exposure, keys = side.take(rows), exposure and exposure.take(rows), [c.take(rows) for c in keys]
    layout, loss = "wide", _interleaved(across, kept)
    if turned:
        layout, origin, development = "wide, with the origins across the top", development, origin
    if volumes[rows].any():
        if own_exposure and not options.no_exposure:
            exposure = replace(
                loss.blanked(~volumes[rows]), header=side.at(int(volumes.argmax())), position=HEADER
            )
            reading += (("exposure", f"row {listed(table.rows[volumes])}"),)
        loss, development = loss.blanked(volumes[rows]), development.blanked(volumes[rows])
    return Stacked(
        table, layout, rows, across, origin, development, loss, None, exposure, keys, reading, warnings, free
    )


def _worded_ages(
    free: Sequence[RawColumn], across: Sequence[RawColumn], options: ReadOptions
) -> RawColumn | None:
    """Return a first column of ages such as "12 months", where the origins are across the top and none is named."""
    first = next((c for c in free if c.position != INDEX and c.filled().any()), None)
    named = options.origin or named_as(free, "origin") or named_as(free, "vague origin")
    if named or first is None or any(parse_age(column.header) for column in across):
        return None
    return first if _holds_ages(first) and not first.where(any_span).any() else None


def _headers(across: Sequence[RawColumn], n_rows: int = 1) -> RawColumn:
    """Return the headers as one column, repeated for each row."""
    return RawColumn(None, HEADER, np.tile(np.arange(len(across)), n_rows), [c.header for c in across])


def _corner(free: Sequence[RawColumn]) -> str:
    """Return the name above the first column, if that holds periods and so cannot be named for its own cells."""
    side = next(
        (column for column in free if column.filled().any() and (column.name or column.position >= 0)), None
    )
    return side.name if side and mostly(side, any_span) else ""


def _losses_across(
    table: RawTable, across: list[RawColumn], options: ReadOptions, corner: str
) -> list[RawColumn]:
    """Return the columns like Paid 12 and Paid 24 that --loss picks, or without it all the ages."""
    loss = options.loss
    in_caption = options.role and loss and has_words(table.caption, loss)
    if (in_caption or (loss and has_words(corner, loss))) and not any(
        has_words(column.name, loss or "") for column in across
    ):
        loss = None
    picked = [column for column in across if loss is None or key(column.name).startswith(key(loss))]
    if options.role and loss is None:
        picked = [column for column in across if measure_named([column.name]) == options.role] or across
    if options.role and not picked:
        raise DataError(
            f"{table.name} has no sheet, table, rows or columns called {loss!r} ({options.loss_flag}). It is a wide "
            f"table, with its losses under {listed(c.title for c in across)}."
        )
    if not picked or (loss is not None and not re.match(r"[^\W\d]", loss)):
        raise DataError(
            f"{table.name} is a wide table, with its losses under {listed(c.title for c in across)}. Leave out "
            "--loss. To choose among the sheets of a workbook use --sheet, and among groups of rows use --segment."
        )
    measures = {found[0] for c in picked if (found := re.search(r"paid|incurred|reported", key(c.name)))}
    if len(measures) > 1:
        raise DataError(
            f"{table.name} has columns of {listed(sorted(measures))} losses. Pick with --loss{both_measures(measures)}."
        )
    return picked


def _is_turned(table: RawTable, side: RawColumn, across: list[RawColumn], options: ReadOptions) -> bool:
    """Return whether the origins run across the top of a wide table."""
    if options.development:
        return True
    top = _headers(across)
    if mostly(top, parse_age) and mostly(side, parse_age) and is_named(side.header, "development"):
        if options.origin:
            return False
        raise DataError(
            f"The rows and columns of {table.name} are both numbered, and {side.title} could name either. "
            f"Use --origin {side.title} if each row is an origin, or --development {side.title} if each column is."
        )
    return (_holds_ages(side) or mostly(side, parse_age)) and not mostly(top, parse_age)


def _holds_ages(column: RawColumn) -> bool:
    """Return whether a column has ages and no dates. Its headings and rows of sums may outnumber the ages."""
    return sum(bool(parse_age(value)) for value in column.values) > 1 and not column.where(is_dated).any()


def _valued_down(side: RawColumn, across: Sequence[RawColumn], options: ReadOptions) -> bool:
    """Return whether both edges are dated, and the amounts lie only where the row is as late as the column."""
    tops = [any_span(column.header) for column in across]
    if options.origin or is_named(side.header, "origin") or any(parse_age(c.header) for c in across):
        return False
    ends = side.each(lambda value: span.end if (span := any_span(value)) else -1)
    later = False
    for column, top in zip(across, tops, strict=True):
        held = ends[(ends >= 0) & column.where(lambda value: any(abs(n) > 0 for n in readings(value)))]
        if top is None or (held <= top.start).any():
            return False
        later |= bool((held > top.end + 11).any() or (held > top.end + top.months).any())
    return later


def _is_exposure(value: object, options: ReadOptions) -> bool:
    given = None if options.no_exposure else options.exposure
    return key(value) == key(given) if given else is_named(value, "exposure")


def _refuse_lost_ages(
    table: RawTable, free: Sequence[RawColumn], across: Sequence[RawColumn], rows: Ints
) -> None:
    """Refuse a column among the ages, or one that continues the triangle, whose header is no age."""
    first, last = across[0].position, across[-1].position
    refuse_overflow(table, [c for c in free if not c.name and first < c.position <= last + 1], rows)
    cells = np.array([column.filled()[rows] for column in across])
    ages = [age[0] for column in across[:2] if (age := parse_age(column.header))]
    complete = ages[:1] == [0] or ages in ([3, 6], [6, 12], [12, 24])
    for column in amount_columns([c for c in free if not is_named(c.header, "summary")]):
        filled = column.filled()[rows]
        opens = not complete and column.position == first - 1 and (filled & ~cells.any(axis=0)).any()
        closes = column.position == last + 1 and filled.sum() < cells[-1].sum() and cells[-1][filled].all()
        if opens or closes or first < column.position < last:
            raise DataError(
                f"Column {column.title} of {table.name} stands among the ages, but its header is no age or "
                "valuation. Write it like the others, name it with --exposure if it is that, or remove the column."
            )


def _interleaved(columns: Sequence[RawColumn], rows: Ints) -> RawColumn:
    """Return the columns' cells as one column, row by row."""
    offsets = np.cumsum([0, *(len(column.values) for column in columns)])
    codes = np.column_stack([column.codes[rows] + offsets[n] for n, column in enumerate(columns)])
    values = [value for column in columns for value in column.values]
    return replace(columns[0], header=None, codes=codes.ravel(), values=values).take(slice(None))
