"""Exposure kept in a table of its own, matched to the losses by origin."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rereserve.errors import DataError
from rereserve.triangle.entries import Entries, Exposures, Faults, Key
from rereserve.triangle.options import ReadOptions
from rereserve.triangle.periods import GRAINS, Periods
from rereserve.triangle.tables.amounts import read_amounts
from rereserve.triangle.tables.dating import Dater, Labels, is_day_first, origin_periods
from rereserve.triangle.tables.header import with_header
from rereserve.triangle.tables.layouts import amount_columns, exposure_column, origin_column
from rereserve.triangle.tables.names import column_called, matching, only
from rereserve.triangle.tables.parse import grouped, note_unreadable
from rereserve.triangle.tables.rows import data_rows
from rereserve.triangle.tables.table import Column, Table, shown


def with_exposure(entries: Entries, table: Table, options: ReadOptions, by: Sequence[str]) -> Entries:
    """Return the entries with the exposure of another table; ``options.exposure`` names its column."""
    table = with_header(table, options)
    keys = [column_called(table, name, "--by") for name in by]
    origin, volume = _columns(table, options, keys)
    rows, _, warnings = data_rows(table, origin, None, [volume], None)
    origin, volume = origin.take(rows), volume.take(rows)
    dater = Dater(
        options, is_day_first([origin], options), Faults(len(rows)), lambda n, c: table.place(rows[n], c)
    )
    (amounts,), _, guess = read_amounts([volume], table, options.decimal)
    note_unreadable(dater, volume, amounts)
    labels = dater.labels(origin, np.ones(len(rows), dtype=bool), "origin period")
    labels, doubt = origin_periods(dater, origin, labels, None)
    labels = _matched(labels, entries.periods, options, f"{shown(origin.at(0))} in {table.name}")
    segments = grouped([column.take(rows) for column in keys], len(rows))

    def lookup(key: Key) -> Exposures:
        members = segments.get(key, rows[:0])
        dater.faults.check(members)
        first: dict[int, int] = {}
        for n in members[~np.isnan(amounts.values[members])].tolist():
            other = first.setdefault(int(labels.starts[n]), n)
            if amounts.values[other] != amounts.values[n]:
                raise DataError(
                    f"Origin {shown(origin.at(n))} has two exposures: {shown(volume.at(other))} in row "
                    f"{table.rows[rows[other]]} and {shown(volume.at(n))} in {dater.place(n, volume)}. "
                    "Keep one row per origin or, if they are segments, name their columns with --by."
                )
        return Exposures(labels.months, {start: float(amounts.values[n]) for start, n in first.items()})

    reading = [("exposure", f"column {volume.title} of {table.name}, matched on {origin.title}")]
    return replace(entries, lookup=lookup, notes=entries.notes.plus(reading, [*warnings, doubt], [guess]))


def _columns(table: Table, options: ReadOptions, keys: Sequence[Column]) -> tuple[Column, Column]:
    free = [column for column in table.columns if not any(column is key for key in keys)]
    shares_name = options.origin and matching(options.origin, [column.name for column in free])
    origin = origin_column(table, free, options.origin if shares_name else None, by_content=True)
    free = [column for column in free if column is not origin]
    volume = exposure_column(table, free, options.exposure)
    return origin, volume or only(table, amount_columns(free), "exposure", "--exposure")


def _matched(labels: Labels, periods: Periods, options: ReadOptions, example: str) -> Labels:
    """Return the labels on the triangle's calendar, refusing periods that do not add up to its origins."""
    if labels.naming == periods.naming == "count" and labels.months == 12:
        labels = replace(
            labels, months=periods.origin_months, starts=labels.starts // 12 * periods.origin_months
        )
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
