"""Exposure kept in a table of its own, matched to the losses by origin."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.entries import EarnedPremium, Entries, Exposures, Faults, Ints, total_exposure
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.amounts import is_amount, read_amounts
from rereserve.reading.tables.columns import (
    PremiumColumns,
    amount_columns,
    named_as,
    origin_column,
    premium_columns,
    without,
)
from rereserve.reading.tables.dating import Dater, Labels, is_day_first, origin_periods
from rereserve.reading.tables.forms import with_plain_labels
from rereserve.reading.tables.header import with_header
from rereserve.reading.tables.names import column_called, is_named, key, matching, only, says_annual
from rereserve.reading.tables.parse import grouped
from rereserve.reading.tables.picking import added_columns, picked, wanted_values
from rereserve.reading.tables.prior_rows import is_prior
from rereserve.reading.tables.rows import data_rows
from rereserve.reading.tables.shorthand import (
    development_order,
    with_full_years,
    with_names_repeated,
    with_numbered_quarters,
)
from rereserve.reading.tables.split_periods import with_joined_periods
from rereserve.reading.tables.table import RawColumn, RawTable, shown
from rereserve.triangle.checks import listed
from rereserve.triangle.keys import Key, is_total
from rereserve.triangle.labels import GRAINS, any_span, in_financial_year, is_dated, parse_age
from rereserve.triangle.periods import Periods
from rereserve.triangle.rates import unit_reading


@dataclass(frozen=True)
class _Listing:
    """An origin and an exposure per item, still unparsed. Item ``n`` is in row ``rows[n]`` of the table."""

    origin: RawColumn
    volume: RawColumn
    rows: Ints
    place: Callable[[int, RawColumn], str]
    reading: str
    warnings: tuple[str, ...] = ()
    valuation: RawColumn | None = None
    premiums: PremiumColumns = field(default_factory=PremiumColumns)


def with_exposure(entries: Entries, table: RawTable, options: ReadOptions, by: Sequence[str]) -> Entries:
    """Return the entries with the exposure of another table; ``options.exposure`` names its column."""
    source, table = table, with_header(with_plain_labels(table), options)
    names = table.names
    wanted = [pair for pair in wanted_values(options) if matching(pair[0], names)]
    lacking = [name for name, _ in wanted_values(options) if not matching(name, names)]
    table = picked(table, wanted)
    # Beside yearly origins, a year's exposure may stand on each of its quarters.
    if entries.periods.origin_months < 12:
        table, _ = with_joined_periods(table, options, by)
    keys = [column_called(table, name, "--by") for name in by]
    added = [name for name in added_columns(table, options) if matching(name, names)]
    keys += [column_called(table, name, "--add-up") for name in added]
    listing = (not keys and _in_a_row(table, options)) or _in_a_column(table, options, keys)
    keys = [with_names_repeated(column, table) for column in keys]
    origin, volume, rows = with_full_years(listing.origin), listing.volume, listing.rows
    dater = Dater(options, is_day_first([origin], options), Faults(len(rows)), listing.place)
    (amounts,), _, guess = read_amounts([volume], table, options.decimal)
    dater.refuse_unreadable(volume, amounts.unreadable)
    labels = dater.labels(origin, np.ones(len(rows), dtype=bool), "origin period")
    labels, doubt = origin_periods(dater, origin, labels, None)
    labels = _matched(labels, entries.periods, options, f"{shown(origin.at(0))} in {table.name}")
    segments = grouped([column.take(rows) for column in keys], len(rows))
    valued = _valuation_months(listing.valuation, labels, entries.periods, options)

    def lookup(segment: Key) -> Exposures:
        if not added:
            return of(segments.get(segment, rows[:0]))
        own = (k for k in segments if k[: len(by)] == segment and not any(map(is_total, k[len(by) :])))
        return total_exposure([of(rows[:0]), *(of(segments[k]) for k in own)])

    def of(members: Ints) -> Exposures:
        dater.faults.check(members)
        first: dict[tuple[int, int], int] = {}
        for n in members[~np.isnan(amounts.values[members])].tolist():
            other = first.setdefault((int(labels.starts[n]), int(valued[n])), n)
            if amounts.values[other] != amounts.values[n]:
                raise DataError(
                    f"Origin {shown(origin.at(n))} has two exposures: {shown(volume.at(other))} in "
                    f"{dater.place(other, volume)} and {shown(volume.at(n))} in {dater.place(n, volume)}. "
                    "Keep one row per origin or, if they are segments, name their columns with --segment, "
                    "--add-up or --by."
                )
        given: dict[int, list[tuple[int, float]]] = {}
        for (start, month), n in sorted(first.items()):
            given.setdefault(start, []).append((month, float(amounts.values[n])))
        given = {start: [pair for pair in pairs if pair[1]] or pairs for start, pairs in given.items()}
        revisions = {start: pairs for start, pairs in given.items() if len({value for _, value in pairs}) > 1}
        return Exposures(labels.months, {start: pairs[-1][1] for start, pairs in given.items()}, revisions)

    reading = [("exposure", listing.reading), *unit_reading(volume.name or options.exposure or "")]
    notes = entries.notes.plus(reading, [*listing.warnings, doubt], [guess])
    if lacking:
        shared = (
            f"{table.name} has no column {listed(map(repr, lacking))}, so it was all taken as this segment's."
        )
        notes = notes.plus(doubts=[shared])
    earned = None
    if column := listing.premiums.earned:
        alone = with_exposure(
            entries, source, replace(options, exposure=column.name, earned_premium=None), by
        )
        earned = EarnedPremium(column.name, lookup=alone.lookup, refusal=listing.premiums.refusal)
    entries = replace(entries, lookup=lookup, notes=notes, earned=earned, exposure_name=volume.name)
    return replace(entries, annual_exposure=says_annual(volume.name))


def _valuation_months(
    column: RawColumn | None, origins: Labels, periods: Periods, options: ReadOptions
) -> Ints:
    """Return the first month after each item's valuation, or all zeros if the table does not give them."""
    unknown = np.zeros_like(origins.starts)
    if column is None or not column.filled().all():
        return unknown
    if all(map(parse_age, column.values)):
        ages = column.each(development_order)
        if ages.min() <= 1:
            ages = periods.first_age + (ages - ages.min()) * periods.development_months
        # Larger numbers are months only if they fall on the triangle's valuations.
        off_grid = ((ages - periods.first_age) % periods.development_months).any()
        return unknown if off_grid else origins.starts + ages
    spans = [any_span(value) for value in column.values]
    if not all(spans):
        return unknown
    dated = [in_financial_year(span, options.year_end) for span in spans if span]
    return np.array([span.start if span.day == 1 else span.end for span in dated])[column.codes]


def beside(table: RawTable, options: ReadOptions) -> tuple[RawTable, RawTable | None]:
    """Split off a list of exposure that stands beyond a blank column with origins of its own."""
    table = with_header(table, options)
    used = [column for column in table.columns if column.name or column.filled().any()]
    gaps = [n for n in range(1, len(used)) if used[n].position > max(used[n - 1].position, 0) + 1]
    for left, right in ((used[:n], used[n:]) for n in gaps):
        for main, side in ((left, right), (right, left)):
            is_list = len(side) > 1 and all(is_named(column.header, "exposure") for column in side[1:])
            if is_list and _holds_origins(side[0]) and _holds_origins(main[0]):
                return replace(table, columns=main), replace(table, columns=side)
    return table, None


def _holds_origins(column: RawColumn) -> bool:
    named = is_named(column.header, "origin", "vague origin")
    return named or (not column.name and bool(column.where(any_span).any()))


def _in_a_row(table: RawTable, options: ReadOptions) -> _Listing | None:
    """Return the exposure of a table with the origins across the top, or None for any other table."""
    across = [column for column in table.columns if is_dated(column.header)]
    if len(across) < 2:
        return None
    rows = np.flatnonzero(np.any([column.where(is_amount) for column in across], axis=0))
    if len(rows) > 1 and options.exposure:
        wanted = key(options.exposure)
        rows = rows[np.any([c.take(rows).where(lambda v: key(v) == wanted) for c in table.columns], axis=0)]
    if len(rows) != 1:
        raise DataError(
            f"{table.name} has periods across the top, but not just one row of exposure below them. Keep one "
            "row, or name it with --exposure."
        )
    row, codes = int(rows[0]), np.arange(len(across))
    return _Listing(
        with_numbered_quarters(RawColumn(None, 0, codes, [column.header for column in across])),
        RawColumn(None, 0, codes, [column.at(row) for column in across]),
        np.full(len(across), row),
        lambda n, _: table.place(row, across[n]),
        f"row {table.rows[row]} of {table.name}, matched on its header",
    )


def _in_a_column(table: RawTable, options: ReadOptions, keys: Sequence[RawColumn]) -> _Listing:
    free = without(table.columns, keys)
    shares_name = options.origin and matching(options.origin, [column.name for column in free])
    origin = origin_column(table, free, options.origin if shares_name else None, by_content=True)
    if table.kind != "frame" and any_span(origin.header):
        raise DataError(f"{table.name} has no header row. Add one, such as Year and Premium.")
    free, origin = without(free, [origin]), with_numbered_quarters(origin)
    premiums = premium_columns(table, free, options)
    volume = premiums.exposure or only(table, amount_columns(free), "exposure", "--exposure")
    rows, _, warnings = data_rows(table, origin, None, [volume], None)
    rows = rows[~origin.where(is_prior)[rows]]
    dated = named_as(free, "valuation") or named_as(free, "development")
    return _Listing(
        origin.take(rows),
        volume.take(rows),
        rows,
        lambda n, column: table.place(rows[n], column),
        f"column {volume.title} of {table.name}, matched on {origin.title}",
        warnings,
        dated[0].take(rows) if dated else None,
        premiums,
    )


def _matched(labels: Labels, periods: Periods, options: ReadOptions, example: str) -> Labels:
    """Return the labels on the triangle's calendar, refusing periods that do not add up to its origins."""
    if labels.naming == periods.naming == "count" and labels.months == 12:
        labels = labels.of_length(periods.origin_months)
    longest = max(periods.origin_months, GRAINS[options.grain] if options.grain else 0)
    # Merged origins start where the financial year does; the others start where they always did.
    start = periods.start if longest == periods.origin_months else (options.year_end or 12)
    misaligned = ((labels.starts[labels.valid] - start) % labels.months).any()
    if labels.naming != periods.naming or labels.months > longest or misaligned:
        raise DataError(
            f"The exposure's origins, such as {example}, do not match the triangle's, such as "
            f"{periods.origin_label(0)}. Label both alike, or bring them together with --grain or --year-end."
        )
    return labels
