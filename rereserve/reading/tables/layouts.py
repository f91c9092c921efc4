"""Deciding which column is what, and laying a long or a wide table out as one row per cell."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.entries import Ints
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.amounts import is_amount, readings
from rereserve.reading.tables.header import development_headers
from rereserve.reading.tables.names import (
    both_measures,
    column_called,
    has_words,
    is_named,
    key,
    matching,
    measure_named,
    only,
)
from rereserve.reading.tables.picking import added_columns
from rereserve.reading.tables.prior_rows import is_prior
from rereserve.reading.tables.rows import data_rows
from rereserve.reading.tables.shorthand import (
    development_order,
    filled_down,
    with_bands_as_ages,
    with_names_repeated,
    with_numbered_quarters,
)
from rereserve.reading.tables.table import INDEX, RawColumn, RawTable, combined_codes, shown
from rereserve.triangle.checks import listed
from rereserve.triangle.labels import any_span, parse_age


@dataclass(frozen=True)
class Stacked:
    """A table with one entry per cell of the triangle, still unparsed.

    Entry ``n`` comes from row ``rows[n]`` of the table, and its loss from ``sources[n % len(sources)]``.
    ``valuation`` is a second development column, where the table has both ages and valuations. ``spare`` are
    the table's columns that are not used, still with an item per row of the table.
    """

    table: RawTable
    layout: str
    rows: Ints
    sources: Sequence[RawColumn]
    origin: RawColumn
    development: RawColumn
    loss: RawColumn
    valuation: RawColumn | None
    exposure: RawColumn | None
    keys: Sequence[RawColumn]
    reading: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]
    spare: Sequence[RawColumn]

    def place(self, entry: int, column: RawColumn | None = None) -> str:
        """Return where an entry's cell is in the table; by default its loss."""
        if column is None or column is self.loss or column.position == HEADER:
            column = self.sources[entry % len(self.sources)]
        return self.table.place(self.rows[entry], column)


HEADER = -2  # the position of the column made from a wide table's header
SNAPSHOTS = "cumulative amounts by claim"


def stack(table: RawTable, options: ReadOptions, by: Sequence[str], own_exposure: bool) -> Stacked:
    """Return the table's entries. ``own_exposure`` is False when the exposure is kept elsewhere."""
    keys = [column_called(table, name, "--by") for name in by]
    keys += [column_called(table, name, "--add-up") for name in added_columns(table, options)]
    if len({id(column) for column in keys}) < len(keys):
        raise DataError("--by and --add-up must name different columns.")
    free = _without(table.columns, keys)
    if options.corrects("names-per-block"):
        keys = [with_names_repeated(column, table) for column in keys]
    across = [free[n] for n in development_headers([column.header for column in free])]
    in_a_row = len(across) > 1 and options.exposure and _names_a_row(free, options.exposure)
    exposure = exposure_column(table, free, options) if own_exposure and not in_a_row else None
    free = _without(free, [exposure])
    has_development = any(is_named(c.header, role) for c in free for role in ("development", "valuation"))
    if has_development and _named(free, "loss"):
        across = [column for column in across if not re.fullmatch(r"V\d+", column.name)]
    # In a table of ages down the side and nothing else, --development can only name that side.
    turned = len(across) > 1 and sum(bool(column.name) for column in _without(free, across)) == 1
    looks_wide = len(across) > has_development and (turned or not options.development)
    if options.layout == "wide" or (options.layout is None and looks_wide):
        return _wide(table, options, _without(free, across), across, exposure, keys, own_exposure)
    return _long(table, options, free, exposure, keys)


def exposure_column(table: RawTable, free: Sequence[RawColumn], options: ReadOptions) -> RawColumn | None:
    """Return the column of exposure that was named, or else the one with a usual name."""
    if options.exposure is not None:
        return None if options.no_exposure else column_called(table, options.exposure, "--exposure")
    found = _named(free, "exposure")
    return only(table, found, "exposure", "--exposure, or --exposure none") if found else None


def origin_column(
    table: RawTable, free: Sequence[RawColumn], name: str | None, by_content: bool
) -> RawColumn:
    """Return the column of origins that was named, or has a usual name, or else holds periods."""
    if name is not None:
        return column_called(table, name, "--origin")
    found = _named(free, "origin") or _named(free, "vague origin")
    if by_content and not found:
        dated = [c for c in free if _mostly(c, lambda v: (span := any_span(v)) and span.naming != "count")]
        first = [c for c in free if c.position != INDEX and _mostly(c, lambda v: re.search(r"\d", str(v)))][
            :1
        ]
        index = [c for c in free if c.position == INDEX]
        # Amounts can look like years or counts, so only the first column and the index are trusted.
        found = [c for c in (*index, *first) if any(c is other for other in dated)][:1]
        found = found or [c for c in (*first, *index) if _mostly(c, any_span)][:1]
    return only(table, found, "origin", "--origin")


def amount_columns(columns: Sequence[RawColumn]) -> list[RawColumn]:
    """Return the columns that mostly hold amounts."""
    return [column for column in columns if column.position != INDEX and _mostly(column, is_amount)]


def _long(
    table: RawTable,
    options: ReadOptions,
    free: list[RawColumn],
    exposure: RawColumn | None,
    keys: list[RawColumn],
) -> Stacked:
    loss = column_called(table, options.loss, options.loss_flag) if options.loss else None
    given = column_called(table, options.development, "--development") if options.development else None
    origin, later = _by_their_periods(_without(free, [loss]), options, given)
    given = given or later
    origin = origin or origin_column(table, _without(free, [loss, given]), options.origin, by_content=False)
    free = _without(free, [origin, loss])
    development, valuation = (given, None) if given else _development_columns(table, free)
    free = _without(free, [development, valuation])
    if loss is None:
        named = _named(free, "loss")
        found = amount_columns(named) or named or [c for c in amount_columns(free) if c.name]
        amounts = [c for c in amount_columns(free) if c.name] if options.role or len(found) > 1 else []
        wanted = [c for c in amounts if options.role and measure_named([c.name]) == options.role]
        both = "" if options.role else both_measures(column.name for column in amounts)
        loss = only(table, wanted or found, "losses", options.loss_flag + both)
    used = {"origin": origin, "development": development, "loss": loss, "exposure": exposure}
    if len({id(c) for c in used.values() if c}) < sum(c is not None for c in used.values()):
        raise DataError(
            f"--origin, --development, {options.loss_flag} and --exposure must each name a different column."
        )
    development = replace(development, values=with_bands_as_ages(development.values))
    if not keys or options.corrects("names-per-block"):
        origin = filled_down(origin, development, combined_codes(keys, len(table.rows)))
    origin, spare = with_numbered_quarters(origin), _without(free, [loss])
    rows, skipped, warnings = data_rows(table, origin, development, [loss], exposure)
    if table.kind == "text":
        last = max(column.position for column in table.columns if column.name)
        _refuse_overflow(table, [column for column in table.columns if column.position > last], rows)
    reading = (_describe({**used, "valuation": valuation}, spare), *skipped)
    origin, development, loss = (column.take(rows) for column in (origin, development, loss))
    valuation, exposure = (column and column.take(rows) for column in (valuation, exposure))
    keys = [column.take(rows) for column in keys]
    layout = options.layout or "long"
    return Stacked(
        table,
        layout,
        rows,
        [loss],
        origin,
        development,
        loss,
        valuation,
        exposure,
        keys,
        reading,
        warnings,
        spare,
    )


def _by_their_periods(
    free: Sequence[RawColumn], options: ReadOptions, given: RawColumn | None
) -> tuple[RawColumn | None, RawColumn | None]:
    """Return the origins and any valuations, where a name does not tell them but labels like 202209 do."""
    origins = _named(free, "origin") or _named(free, "vague origin")
    if options.origin:
        origins = [free[n] for n in matching(options.origin, [column.name for column in free])]
    developments = [given] if given else _named(free, "development") + _named(free, "valuation")
    if origins and (developments or _named(_without(free, origins), "vague development")):
        return None, None
    dated = [c for c in free if c.name and all(_is_short_period(v) for v in c.values if v is not None)]
    dated = [column for column in dated if column.filled().any()]
    pair = dated + _without([*origins, *developments], dated)
    if len(pair) != 2 or not dated or (options.origin and not origins):
        return None, None
    points = [np.array([development_order(value) for value in c.values])[c.codes] for c in pair]
    both = (points[0] >= 0) & (points[1] >= 0)
    for (first, early), (second, late) in permutations(zip(pair, (p[both] for p in points), strict=True)):
        if _without(origins, [first]) or _without(developments, [second]) or not both.any():
            continue
        # The latest origin has fewer cells than the first, where the latest valuation has more.
        fewer = np.count_nonzero(early == early.max()) < np.count_nonzero(early == early.min())
        if fewer if _mostly(second, parse_age) else (early <= late).all() and (early < late).any():
            return first, second
    return None, None


def _is_short_period(value: object) -> bool:
    span = any_span(value)
    return bool(span and span.naming == "calendar" and span.months < 12 and not span.day)


def _development_columns(table: RawTable, free: Sequence[RawColumn]) -> tuple[RawColumn, RawColumn | None]:
    """Return the development column, and the valuations beside it if the table has both."""
    found = _named(free, "development") + _named(free, "valuation") or _named(free, "vague development")
    ages = [c for c in _named(free, "development") if _mostly(c, parse_age)]
    if len(found) == 2 and len(ages) == 1:
        return ages[0], _without(found, ages)[0]
    return only(table, ages or found, "development period", "--development"), None


def _wide(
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
    across = _losses_across(table, across, options)
    if options.development and exposure:
        raise DataError(f"{table.name} is a wide table with a row per origin. Leave out --development.")
    if options.development:
        side = column_called(table, options.development, "--development")
    else:
        side = origin_column(table, free, options.origin, by_content=True)
    free, side = _without(free, [side]), with_numbered_quarters(side)
    side = replace(side, values=with_bands_as_ages(side.values))
    top = RawColumn(None, HEADER, np.arange(len(across)), [column.header for column in across])
    turned = exposure is None and (
        _is_turned(table, side, top, options) or _valued_down(side, across, options)
    )
    if turned and options.corrects("prior-origins"):
        across = [column for column in free if is_prior(column.header)] + across
        free = _without(free, across)
        top = RawColumn(None, HEADER, np.arange(len(across)), [column.header for column in across])
    volumes = side.where(lambda value: turned and _is_exposure(value, options))
    others = np.flatnonzero(~volumes)
    kept, skipped, warnings = data_rows(
        table.take(others), side.take(others), None, [c.take(others) for c in across], exposure
    )
    kept = np.union1d(others[kept], np.flatnonzero(volumes))
    _refuse_lost_ages(table, free, across, kept)
    unknown = [
        c.title for c in amount_columns(free) if (c.name or c.position) and not is_named(c.header, "summary")
    ]
    if unknown:
        warnings += (
            f"These columns hold numbers but have no age as header, so they were left out: {listed(unknown)}.",
        )
    rows = np.repeat(kept, len(across))
    development = with_numbered_quarters(replace(top, codes=np.tile(top.codes, len(kept))))
    name, text = _describe({"development" if turned else "origin": side, "exposure": exposure}, free)
    reading = ((name, f"{text}; losses under {across[0].title} to {across[-1].title}"), *skipped)
    origin, exposure, keys = side.take(rows), exposure and exposure.take(rows), [c.take(rows) for c in keys]
    layout, loss = "wide", _interleaved(across, kept)
    if turned:
        layout, origin, development = "wide, with the origins across the top", development, origin
    if volumes[rows].any():
        if own_exposure and not options.no_exposure:
            exposure = replace(loss.blanked(~volumes[rows]), position=HEADER)
            reading += (("exposure", f"row {listed(table.rows[volumes])}"),)
        loss, development = loss.blanked(volumes[rows]), development.blanked(volumes[rows])
    return Stacked(
        table, layout, rows, across, origin, development, loss, None, exposure, keys, reading, warnings, free
    )


def _losses_across(table: RawTable, across: list[RawColumn], options: ReadOptions) -> list[RawColumn]:
    """Return the columns like Paid 12 and Paid 24 that --loss picks, or without it all the ages."""
    loss = options.loss
    if (
        options.role
        and loss
        and has_words(table.caption, loss)
        and not any(has_words(c.name, loss) for c in across)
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


def _is_turned(table: RawTable, side: RawColumn, top: RawColumn, options: ReadOptions) -> bool:
    """Return whether the origins run across the top of a wide table."""
    if options.development:
        return True
    if _mostly(top, parse_age) and _mostly(side, parse_age) and is_named(side.header, "development"):
        if options.origin:
            return False
        raise DataError(
            f"The rows and columns of {table.name} are both numbered, and {side.title} could name either. "
            f"Use --origin {side.title} if each row is an origin, or --development {side.title} if each column is."
        )
    return _mostly(side, parse_age) and not _mostly(top, parse_age)


def _valued_down(side: RawColumn, across: Sequence[RawColumn], options: ReadOptions) -> bool:
    """Return whether both edges are dated, and the amounts lie only where the row is as late as the column."""
    tops = [any_span(column.header) for column in across]
    if options.origin or is_named(side.header, "origin") or any(parse_age(c.header) for c in across):
        return False
    ends = np.array([span.end if (span := any_span(value)) else -1 for value in side.values])[side.codes]
    later = False
    for column, top in zip(across, tops, strict=True):
        held = ends[(ends >= 0) & column.where(lambda value: any(abs(n) > 0 for n in readings(value)))]
        if top is None or (held <= top.start).any():
            return False
        later |= bool((held > top.end + 11).any() or (held > top.end + top.months).any())
    return later


def _names_a_row(free: Sequence[RawColumn], name: str) -> bool:
    side = next((column for column in free if column.position != INDEX and column.filled().any()), None)
    return side is not None and bool(side.where(lambda value: key(value) == key(name)).any())


def _is_exposure(value: object, options: ReadOptions) -> bool:
    given = None if options.no_exposure else options.exposure
    return key(value) == key(given) if given else is_named(value, "exposure")


def _refuse_lost_ages(
    table: RawTable, free: Sequence[RawColumn], across: Sequence[RawColumn], rows: Ints
) -> None:
    """Refuse a column among the ages, or one that continues the triangle, whose header is no age."""
    first, last = across[0].position, across[-1].position
    _refuse_overflow(table, [c for c in free if not c.name and first < c.position <= last + 1], rows)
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


def _refuse_overflow(table: RawTable, unnamed: Sequence[RawColumn], rows: Ints) -> None:
    for column in unnamed:
        if len(stray := rows[column.where(is_amount)[rows]]):
            raise DataError(
                f"{shown(column.at(stray[0]))} in {table.place(stray[0], column)} has no header. Give the "
                "column one. In a text file, also check that amounts containing the separator are in quotes."
            )


def _describe(used: dict[str, RawColumn | None], unused: Sequence[RawColumn]) -> tuple[str, str]:
    text = ", ".join(f"{role} = {column.title}" for role, column in used.items() if column)
    ignored = listed(column.title for column in unused if column.name)
    return "columns", f"{text} (not used: {ignored})" if ignored else text


def _named(columns: Sequence[RawColumn], role: str) -> list[RawColumn]:
    return [column for column in columns if is_named(column.header, role)]


def _without(columns: Sequence[RawColumn], taken: Sequence[RawColumn | None]) -> list[RawColumn]:
    gone = {id(column) for column in taken}
    return [column for column in columns if id(column) not in gone]


def _mostly(column: RawColumn, test: Callable[[Any], object]) -> bool:
    values = [value for value in column.values[:1000] if value is not None]
    return 2 * sum(bool(test(value)) for value in values) >= len(values) > 0
