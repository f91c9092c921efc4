"""From a table of raw cells to entries on a grid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rereserve.errors import DataError, SettingError
from rereserve.triangle.entries import Entries, Faults, Ints, Key
from rereserve.triangle.labels import any_span
from rereserve.triangle.options import ReadOptions
from rereserve.triangle.tables.amounts import Amounts, complaint, read_amounts
from rereserve.triangle.tables.dating import Dater, is_day_first
from rereserve.triangle.tables.header import with_header
from rereserve.triangle.tables.layouts import Stacked, stack
from rereserve.triangle.tables.names import is_named, says_cumulative, says_incremental
from rereserve.triangle.tables.prior_rows import PriorRows, is_prior
from rereserve.triangle.tables.shorthand import has_short_years, with_full_years, with_numbered_quarters
from rereserve.triangle.tables.table import Column, Table, as_text
from rereserve.triangle.tables.timeline import timeline
from rereserve.triangle.triangle import Notes


def parse_table(table: Table, options: ReadOptions, by: Sequence[str], own_exposure: bool) -> Entries:
    """Return a table's entries, deciding its columns, number format and periods once for all segments."""
    stacked = _with_transactions(stack(with_header(table, options), options, by, own_exposure), options)
    stacked = _written_out(stacked)
    if not len(stacked.rows):
        raise DataError(f"{table.name} holds only totals and notes.")
    _refuse_names_given_once(stacked)
    summed = stacked.layout == "transactions"
    faults = Faults(len(stacked.rows))
    columns = [column for column in (stacked.loss, stacked.exposure) if column]
    amounts, decimal, guess = read_amounts(columns, table, options.decimal)
    losses = amounts[0]
    dated = [column for column in (stacked.origin, stacked.development, stacked.valuation) if column]
    dater = Dater(options, is_day_first(dated, options), faults, stacked.place)
    try:
        placed = timeline(stacked, dater, np.nan_to_num(losses.values) != 0)
    except DataError as error:  # a column or row that was left out is often the cause
        raise DataError(" ".join((*stacked.warnings, str(error)))) from None
    for column, read in zip(columns, amounts, strict=True):
        note_unreadable(dater, column, read)
    incremental, doubt = _is_incremental(stacked, options)
    reading = [("layout", stacked.layout), *stacked.reading, ("development", placed.unit)]
    if decimal == ",":
        reading.append(("numbers", "decimal comma"))
    notes = Notes(tuple(reading), stacked.warnings).plus(warnings=[placed.warning], serious=[guess, doubt])
    prior = stacked.origin.where(is_prior)
    by_date = placed.unit == "valuation dates"
    prior_rows = PriorRows(
        prior, stacked.origin, placed.prior_diagonals, losses.values, incremental, summed, by_date
    )
    return Entries(
        periods=placed.periods,
        rows=placed.rows,
        ages=placed.ages,
        losses=losses.values,
        prior=prior_rows if prior.any() else None,
        exposure=np.where(prior, np.nan, amounts[1].values) if stacked.exposure else None,
        place=stacked.place,
        faults=faults,
        notes=notes,
        incremental=incremental,
        summed=summed,
        from_table=True,
        marked=losses.marked,
        segments=grouped(stacked.keys, len(stacked.rows)),
    )


def note_unreadable(dater: Dater, column: Column, amounts: Amounts) -> None:
    """Note the cells of a column that should be amounts and are not."""
    dater.faults.add(amounts.unreadable, lambda n: complaint(column.at(n), dater.place(n, column)))


def grouped(keys: Sequence[Column], size: int) -> dict[Key, Ints]:
    """Return the entries of each segment, sorted by key, with numbers in numerical order."""
    groups = np.zeros(size, dtype=np.intp)
    for column in keys:
        codes, texts = pd.factorize(np.array([as_text(value) for value in column.values], dtype=object))
        groups = pd.factorize(groups * len(texts) + codes[column.codes])[0]
    members = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    segments = {tuple(as_text(column.at(rows[0])) for column in keys): rows for rows in members}
    order = sorted(
        segments, key=lambda key: [(part.zfill(30) if part.isdecimal() else part, part) for part in key]
    )
    return {key: segments[key] for key in order}


def _refuse_names_given_once(stacked: Stacked) -> None:
    """Refuse a segment column that, like a pivot table's, is filled only in the first row of each block."""
    for column in stacked.keys:
        named = column.filled()[:: len(stacked.sources)]
        if named[0] and 2 * named.sum() < len(named) and not (named[1:] & named[:-1]).any():
            raise DataError(
                f"Column {column.title} of {stacked.table.name} is blank below each name, as in a pivot table, "
                "and a blank is a segment of its own. Write the segment's name in every row."
            )


def _written_out(stacked: Stacked) -> Stacked:
    """Return the entries with their valuations in the same words as their origins."""
    origin, development, valuation = stacked.origin, stacked.development, stacked.valuation
    development, valuation = (
        with_numbered_quarters(development),
        valuation and with_numbered_quarters(valuation),
    )
    if has_short_years(origin):
        origin, development = with_full_years(origin), with_full_years(development)
        valuation = valuation and with_full_years(valuation)
    return replace(stacked, origin=origin, development=development, valuation=valuation)


def _is_scattered(column: Column) -> bool:
    return any(
        (span := any_span(value)) and span.day > 1 and not span.is_month_end for value in column.values
    )


def _with_transactions(stacked: Stacked, options: ReadOptions) -> Stacked:
    """Recognise a list of payments by its dates, and keep a column of exposure from being summed with them."""
    scattered = _is_scattered(stacked.origin)
    payments = is_named(stacked.development.header, "payment date")
    listing = (scattered and (payments or options.incremental)) or (
        payments and _is_scattered(stacked.development)
    )
    if options.layout is None and stacked.layout == "long" and listing:
        if says_cumulative(stacked.loss.name):
            raise DataError(
                f"The rows are dated like transactions, but column {stacked.loss.title} is named as cumulative. "
                "Pick the movements with --loss or, if these amounts may be summed, use --layout transactions."
            )
        stacked = replace(stacked, layout="transactions")
    if stacked.layout != "transactions":
        return stacked
    if options.incremental is False:
        raise SettingError(
            "Transactions are summed, so they cannot be cumulative. Leave out incremental=False."
        )
    if scattered and stacked.exposure:
        raise DataError(
            f"Column {stacked.exposure.title} cannot give the exposure of dated transactions. Give the "
            "exposure by origin period with --exposure-file, or use --exposure none."
        )
    return stacked


def _is_incremental(stacked: Stacked, options: ReadOptions) -> tuple[bool, str]:
    """Return whether the amounts are increments, and a warning or ``""``."""
    if stacked.layout == "transactions" or options.incremental is not None:
        return options.incremental is not False, ""
    if says_incremental(stacked.loss.name):
        return True, ""
    if says_incremental(stacked.table.caption) or says_incremental(stacked.table.name):
        return False, (
            f"The name or title of {stacked.table.name} says incremental, but the amounts were taken as "
            "cumulative. If they are increments, use --incremental (incremental=True)."
        )
    return False, ""
