"""From a table of raw cells to entries on a grid."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rereserve.errors import DataError, SettingError
from rereserve.reading.entries import (
    ROUNDED,
    CellParts,
    EarnedPremium,
    Entries,
    Faults,
    Ints,
    Mask,
    segment_order,
    split_by,
)
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.amounts import read_amounts
from rereserve.reading.tables.bulk import bulk_beside, bulk_screens, named_as_ultimates
from rereserve.reading.tables.currencies import currency_finder
from rereserve.reading.tables.dating import Dater, is_day_first
from rereserve.reading.tables.header import with_header
from rereserve.reading.tables.latest import with_latest_dated, with_like_labels
from rereserve.reading.tables.layouts import stack
from rereserve.reading.tables.measure_rows import MeasureRows, measure_rows
from rereserve.reading.tables.mixtures import mixing_screens
from rereserve.reading.tables.names import (
    is_measure,
    is_named,
    key,
    says_annual,
    says_cumulative,
    says_incremental,
    says_paid,
)
from rereserve.reading.tables.picking import wanted_values
from rereserve.reading.tables.placement import Placement, from_first_age, place_entries
from rereserve.reading.tables.prior_rows import PriorRows, is_prior
from rereserve.reading.tables.ratios import as_money, without_percent_signs
from rereserve.reading.tables.repeats import Repeats
from rereserve.reading.tables.shorthand import (
    has_short_years,
    with_full_years,
    with_numbered_quarters,
    with_origins_of_matrix,
)
from rereserve.reading.tables.split_periods import with_joined_periods
from rereserve.reading.tables.stacked import HEADER, SNAPSHOTS, Stacked
from rereserve.reading.tables.stamps import valued_by_stamp
from rereserve.reading.tables.table import RawColumn, RawTable, as_text, combined_codes
from rereserve.reading.tables.unseen_cells import sheet_screens
from rereserve.reading.tables.updates import without_later_update
from rereserve.triangle.arrays import Floats
from rereserve.triangle.checks import listed
from rereserve.triangle.frames import is_own_form
from rereserve.triangle.keys import Key, is_total
from rereserve.triangle.labels import any_span
from rereserve.triangle.notes import Notes
from rereserve.triangle.rates import unit_reading


def parse_table(table: RawTable, options: ReadOptions, by: Sequence[str], own_exposure: bool) -> Entries:
    """Return a table's entries, deciding its columns, number format and periods once for all segments."""
    headed = with_origins_of_matrix(with_header(table, options))
    chosen = measure_rows(headed, options, own_exposure)
    table, options, label = chosen.table, chosen.options, chosen.label
    stacked, as_percentages = without_percent_signs(_laid_out(chosen, by, own_exposure))
    earned = stacked.earned and stacked.earned.take(stacked.rows)
    columns = [column for column in (stacked.loss, stacked.exposure, earned) if column]
    amounts, decimal, guess = read_amounts(columns, table, options.decimal)
    losses, repeats = amounts[0], Repeats(stacked, amounts[0].values, options)
    added, summed = list(stacked.keys[len(by) :]), stacked.layout == "transactions"
    doubts = [_refuse_running_totals(repeats) if summed else ""]
    if stacked.layout == "long" and _is_scattered(stacked.origin) and (added or _are_snapshots(repeats)):
        added = [*(added or repeats.telling), stacked.origin]
        stacked = replace(stacked, layout=SNAPSHOTS)
    dated = [column for column in (stacked.origin, stacked.development, stacked.valuation) if column]
    faults = Faults(len(stacked.rows))
    dater = Dater(options, is_day_first(dated, options), faults, stacked.place, repeats.may_be_summed)
    moving = np.nan_to_num(losses.values) != 0
    try:
        placed = place_entries(stacked, dater, moving)
    except DataError as error:  # a column or row that was left out is often the cause
        raise DataError(" ".join((*stacked.warnings, str(error)))) from None
    prior = stacked.origin.where(is_prior)
    for column, read in zip(columns, amounts, strict=True):
        dater.refuse_unreadable(column, read.unreadable)
    incremental, doubt = _is_incremental(stacked, options)
    stamp = Notes()
    if not summed:
        placed = from_first_age(placed, ~np.isnan(losses.values), incremental)
        placed, stamp = valued_by_stamp(stacked, placed, moving, options)
    premium = amounts[1].values if stacked.exposure else None
    money, ratios = as_money(stacked, losses.values, premium, as_percentages)
    totals, total_doubt = _totals(added, money)
    values = np.where(totals, np.nan, money)
    parts = _parts(added, placed.rows)
    reading = _reading(stacked, placed, options, decimal, totals)
    reading += tuple(unit_reading(stacked.exposure.name if stacked.exposure else ""))
    reading += (("rows", " = ".join(label)),) if label else ()
    renumbered = placed.unit != "count from 1"
    notes = Notes(reading, stacked.warnings, length_stated=placed.length_stated, renumbered=renumbered)
    notes = notes.plus(warnings=[placed.warning], serious=[guess, doubt], doubts=[*doubts, total_doubt])
    by_date = placed.unit == "valuation dates"
    prior_rows = PriorRows(
        prior, stacked.origin, placed.prior_diagonals, values, incremental, summed, by_date, parts
    )
    entries = Entries(
        periods=placed.periods,
        rows=placed.rows,
        ages=placed.ages,
        losses=values,
        exposure=None if premium is None else np.where(prior | totals, np.nan, premium),
        place=stacked.place,
        faults=faults,
        notes=notes.joined(stamp).joined(ratios),
        incremental=incremental,
        summed=summed,
        from_table=True,
        marked=losses.marked,
        segments=grouped(stacked.keys[: len(by)], len(stacked.rows)),
        parts=parts,
        odd_dates=placed.odd_dates,
        annual_exposure=bool(stacked.exposure and says_annual(stacked.exposure.name)),
        paid=says_paid(stacked.loss.name or table.caption),
        names=(
            *label[1:],
            stacked.sources[0].name,
            *filter(is_measure, [*(value for _, value in wanted_values(options)), stacked.origin.name]),
            table.caption,
        ),
        repeat_advice=repeats.advice,
        may_be_summed=repeats.may_be_summed,
        prior=prior_rows if prior.any() else None,
        currency=currency_finder(headed, stacked, options),
        exposure_name=stacked.exposure.name if stacked.exposure else "",
        origin_names=_origin_names(stacked),
        own_form=is_own_form(headed.names),
    )
    if earned and entries.exposure is not None:
        to_date = np.where(np.isnan(entries.exposure), np.nan, amounts[-1].values)
        entries = replace(entries, earned=EarnedPremium(earned.name, to_date, refusal=stacked.two_premiums))
    return _with_screens(entries, stacked, chosen, added, decimal)


def _origin_names(stacked: Stacked) -> tuple[str, ...]:
    """Return what may say which kind the origins are: their column or the table's corner, and a label."""
    corner = stacked.development.name if stacked.origin.position == HEADER else ""
    return stacked.origin.name or corner, as_text(stacked.origin.at(-1))


def _laid_out(chosen: MeasureRows, by: Sequence[str], own_exposure: bool) -> Stacked:
    options = chosen.options
    table, joined = with_joined_periods(chosen.table, options, by)
    stacked = stack(with_latest_dated(table, options), options, by, own_exposure and not chosen.exposure)
    stacked = chosen.with_exposure(replace(stacked, reading=(*stacked.reading, *joined)))
    if not len(stacked.rows):
        raise DataError(f"{table.name} holds only totals and notes.")
    stacked = with_like_labels(_written_out(_with_transactions(stacked, options)), options)
    return without_later_update(stacked, options)


def _with_screens(
    entries: Entries, stacked: Stacked, chosen: MeasureRows, added: Sequence[RawColumn], decimal: str
) -> Entries:
    """Return the entries with the signs that they are not the losses which they are taken for."""
    table = stacked.table
    # A heading such as "Estimate of ultimate claims" may stand below the header.
    headings = [value for value in table.columns[0].values[:3] if isinstance(value, str)]
    # A lone column called IBNR beside a wide triangle is the result of a projection.
    beside_ages = [
        c.name for c in stacked.spare if len(stacked.sources) > 1 and not is_named(c.name, "summary")
    ]
    signs = [
        named_as_ultimates([stacked.loss.name, *entries.names, *headings]),
        bulk_beside(entries.names, chosen.others, "the rows"),
        bulk_beside(entries.names, beside_ages, "column"),
    ]
    screens = (*sheet_screens(stacked), *bulk_screens(stacked, entries, decimal))
    if added or entries.summed:
        screens += mixing_screens(stacked, added)
    return replace(entries, notes=entries.notes.plus(serious=signs), screens=screens)


def _reading(
    stacked: Stacked, placed: Placement, options: ReadOptions, decimal: str, totals: Mask
) -> tuple[tuple[str, str], ...]:
    left_out = f", less the totals in row {listed(np.unique(stacked.table.rows[stacked.rows[totals]]))}"
    extras = {
        "segment": ", ".join(f"{name} = {value}" for name, value in wanted_values(options)),
        "added up": options.add_up and f"over {options.add_up}{left_out if totals.any() else ''}",
        "dates": placed.odd_dates and "each valuation stands for the end of the month that it closes",
        "numbers": decimal == "," and "decimal comma",
    }
    given = ((name, str(text)) for name, text in extras.items() if text)
    return (("layout", stacked.layout), *stacked.reading, ("development", placed.unit), *given)


def _parts(added: Sequence[RawColumn], rows: Ints) -> CellParts | None:
    if not added:
        return None
    codes, placed = combined_codes(added, len(rows)), rows >= 0
    lines = len(np.unique(codes[placed] * (rows.max() + 1) + rows[placed]))
    each_in_one_origin = lines == len(np.unique(codes[placed]))
    return CellParts(codes, claims=each_in_one_origin and len(np.unique(rows[placed])) > 1)


def _totals(added: Sequence[RawColumn], losses: Floats) -> tuple[Mask, str]:
    """Return the entries of a segment that is already the sum of those to add up, and a warning or ``""``."""
    named = np.any([np.zeros(len(losses), dtype=bool), *(column.where(is_total) for column in added)], axis=0)
    if not named.any():
        return named, ""
    # With several columns, each level of subtotals repeats the whole once more.
    levels = combined_codes([replace(c, values=[is_total(v) for v in c.values]) for c in added], len(losses))
    sums = np.bincount(levels, np.nan_to_num(losses))
    totals = named & np.isclose(sums, np.nansum(losses[~named]), rtol=ROUNDED)[levels]
    doubt = (
        "A segment is named like a total but is not the sum of the others, so it was added to them. Check it."
    )
    return totals, doubt if (named & ~totals).any() else ""


def _are_snapshots(repeats: Repeats) -> bool:
    """Return whether rows with the dates of claims give what each claim has come to at each valuation."""
    if repeats.options.role == "case":
        return True
    named = says_cumulative(repeats.stacked.loss.name)
    return not repeats.called_movements and (repeats.running or (named and not repeats.dated_as_payments))


def _refuse_running_totals(repeats: Repeats) -> str:
    """Refuse to sum amounts that are clearly cumulative, and return a warning of those that may be."""
    loss, named = repeats.stacked.loss, says_cumulative(repeats.stacked.loss.name)
    if says_incremental(loss.name):
        return ""
    if not repeats.running and not named:
        return (
            f"The amounts in column {loss.title} stay near their peak as an origin ages, as cumulative amounts do. "
            "They were summed as movements; if they are running totals, leave out --layout transactions."
        ) * repeats.lingering
    if not repeats.running:
        return f"Column {loss.title} is named as cumulative, but its amounts were summed as movements."
    sign = f"The amounts in column {loss.title} look cumulative: they hold or rise from one date to the next"
    doubtful = repeats.called_movements or (repeats.dated_as_payments and not named)
    if doubtful:
        return f"{sign}. They were summed as movements, which is wrong if they are running totals."
    told_apart = repeats.telling and not _is_scattered(repeats.stacked.origin)
    segments = f" {repeats.segment_advice(0)}" if told_apart else ""
    raise DataError(
        f"{sign}. Summing running totals would count them many times, so leave out --layout transactions, or pick "
        f"a column of movements with --loss.{segments}"
        + ("" if named else " If they truly are movements, confirm it with --incremental.")
    )


def grouped(keys: Sequence[RawColumn], size: int) -> dict[Key, Ints]:
    """Return the entries of each segment, sorted by key, with numbers in numerical order."""
    members = split_by(np.arange(size), combined_codes(keys, size))
    segments = {tuple(as_text(column.at(rows[0])) for column in keys): rows for rows in members}
    return {key: segments[key] for key in sorted(segments, key=segment_order)}


def _written_out(stacked: Stacked) -> Stacked:
    """Return the entries with their valuations in the same words as their origins."""
    origin, development = stacked.origin, with_numbered_quarters(stacked.development)
    valuation = stacked.valuation and with_numbered_quarters(stacked.valuation)
    if has_short_years(origin):
        origin, development = with_full_years(origin), with_full_years(development)
        valuation = valuation and with_full_years(valuation)
    return replace(stacked, origin=origin, development=development, valuation=valuation)


def _is_scattered(column: RawColumn) -> bool:
    spans = filter(None, map(any_span, column.values))
    return any(span.day > 1 and not span.is_month_end for span in spans)


def _with_transactions(stacked: Stacked, options: ReadOptions) -> Stacked:
    """Recognise a list of payments by its dates, and keep a column of exposure from being summed with them."""
    scattered = _is_scattered(stacked.origin)
    payments = is_named(stacked.development.header, "payment date")
    listing = (
        (payments or options.incremental) if scattered else payments and _is_scattered(stacked.development)
    )
    if options.layout is None and stacked.layout == "long" and listing:
        if says_cumulative(stacked.loss.name):
            raise DataError(
                f"The rows are dated like transactions, but column {stacked.loss.title} is named as cumulative. "
                "Pick the movements with --loss or, if the name is wrong, correct it."
            )
        stacked = replace(stacked, layout="transactions")
    if stacked.layout != "transactions":
        return stacked
    if options.incremental is False and options.role != "case":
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
    name = stacked.loss.name
    if options.role == "case" and (says_incremental(name) or re.search("change|movement", key(name))):
        raise DataError(
            f"Column {stacked.loss.title} is named like movements, but --case takes the case reserves held at each "
            "valuation. Give those, or give the movements in reported losses with --reported."
        )
    if stacked.layout == "transactions" or options.incremental is not None:
        return options.incremental is not False, ""
    if says_incremental(name):
        return True, ""
    if says_incremental(stacked.table.caption) or says_incremental(stacked.table.name):
        return False, (
            f"The name or title of {stacked.table.name} says incremental, but the amounts were taken as "
            "cumulative. If they are increments, use --incremental (incremental=True)."
        )
    return False, ""
