"""Deciding, once for a whole source, where its data ends and where to cut it."""

from dataclasses import dataclass, replace

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.entries import Entries, Mask
from rereserve.reading.options import ReadOptions
from rereserve.triangle.interim import Interim, yearly_dates
from rereserve.triangle.labels import GRAINS, Span, any_span, closing_month, in_financial_year
from rereserve.triangle.periods import may_be_incomplete


@dataclass(frozen=True)
class Valuation:
    """The diagonal to cut at, the last one that holds real data, and the entries that only filled the future."""

    cut: int
    last: int
    filler: Mask
    interim: Interim | None = None


def settle(entries: Entries, options: ReadOptions, reaching: int | None = None) -> tuple[Entries, Valuation]:
    """Return the entries without a future of zeros, and their valuation.

    Zeros valued up to the start of the month ``reaching`` are known to be amounts.
    """
    cells, label = entries.are_cells, entries.periods.valuation_label
    if not cells.any():
        entries.faults.check(np.arange(len(cells)))
        raise DataError(f"There are no loss amounts: every cell is blank. Check {options.loss_flag}.")
    diagonals = entries.diagonals
    cut = None if options.as_of is None else _diagonal(entries, options)
    if cut is None and not entries.summed:
        _refuse_lone_last_cell(entries)
    first, last = int(diagonals[cells].min()), int(diagonals[cells].max())
    notes, future = entries.notes, np.zeros_like(cells)
    periods = entries.periods
    least = -1 if reaching is None else (reaching - periods.valuation_month(0)) // periods.development_months
    if entries.summed:
        # No transaction need fall in the last months before the valuation.
        slack = GRAINS[options.grain] // entries.periods.development_months if options.grain else 1
        last = cut if cut is not None and last < cut < last + slack else last
        if cut is None:
            text = f"The valuation was taken as {label(last)}, when the last transaction falls."
            notes = notes.plus(warnings=[f"{text} If it is another date, give --as-of."])
    elif (real := max(_last_real_diagonal(entries, cut), least)) < last:
        future = cells & (diagonals > real)
        entries, last = replace(entries, losses=np.where(future, np.nan, entries.losses)), real
    if cut is not None and not first <= cut <= last:
        raise DataError(
            f"--as-of {options.as_of} is outside the data, whose valuations run from {label(first)} to {label(last)}."
        )
    if entries.marked is not None:
        entries.faults.add(
            entries.marked & (entries.ages >= 0) & (diagonals <= (last if cut is None else cut)),
            lambda n: (
                f"The amount in {entries.place(n)} is marked as not available, yet is not in the future. "
                "Write a number, 0 for nil, or leave it blank if unknown."
            ),
        )
    valuation = Valuation(last if cut is None else cut, last, future)
    _refuse_two_premiums(entries, valuation.cut)
    if interim := _interim(entries, valuation.cut, is_cut=valuation.cut < last):
        valuation, notes = replace(valuation, interim=interim), notes.joined(interim.notes(periods))
    return replace(entries, notes=notes), valuation


def _interim(entries: Entries, cut: int, is_cut: bool) -> Interim | None:
    """Return the valuations up to a diagonal, if they are yearly but lie in shorter periods."""
    periods = entries.periods
    if entries.summed or periods.origin_months != 12 or periods.step == 1:
        return None
    cells, until = entries.are_cells, periods.valuation_month(cut) - periods.start
    ends = periods.first_age + entries.diagonals[cells] * periods.development_months
    dates = yearly_dates(12 * entries.rows[cells], ends, entries.losses[cells] != 0, until)
    if dates is None:
        return None
    last, interim = dates[dates % 12 == 0][-1], dates[dates % 12 != 0]
    kept, dropped = interim[interim > last].tolist(), interim[interim < last].tolist()
    return Interim(periods.start, until, tuple(kept), tuple(dropped), entries.own_form and not is_cut)


def _refuse_two_premiums(entries: Entries, cut: int) -> None:
    """Where every origin is complete, an earned and a written premium are two exposures to pick from."""
    if entries.earned and entries.earned.refusal:
        periods, last = entries.periods, entries.rows[(entries.ages >= 0) & (entries.diagonals <= cut)].max()
        age = periods.valuation_month(cut) - periods.shifted(int(last)).start
        if not may_be_incomplete(age, periods.origin_months, entries.notes.earning.underwriting):
            raise DataError(entries.earned.refusal)


def _refuse_lone_last_cell(entries: Entries) -> None:
    """Refuse one amount that would set the valuation, periods after that of all the other origins."""
    cells = np.flatnonzero(entries.are_cells)
    diagonals, label = entries.diagonals[cells], entries.periods.valuation_label
    lone = cells[diagonals.argmax()]
    others = diagonals[cells != lone]
    if not len(others) or entries.losses[lone] == 0:
        return
    usual = int(others.max())
    if diagonals.max() > usual + 1 and np.count_nonzero(others == usual) > 1:
        raise DataError(
            f"The amount in {entries.place(lone)} is valued at {label(int(diagonals.max()))}, but all the others end "
            f"at {label(usual)}. Correct its period, or give the valuation with --as-of."
        )


def _diagonal(entries: Entries, options: ReadOptions) -> int:
    span = any_span(options.as_of, split="/" in str(options.as_of))
    dated = span and in_financial_year(span, options.year_end)
    if span in entries.odd_dates:
        dated = span and Span(span.naming, closing_month(span), 1)
    try:
        return entries.periods.diagonal(options.as_of if dated == span else dated)
    except DataError as error:
        raise DataError(f"--as-of {error}") from None


def _last_real_diagonal(entries: Entries, cut: int | None) -> int:
    """Return the diagonal after which the cells, all being zero, only fill the future."""
    cells, diagonals = entries.are_cells, entries.diagonals
    moving = cells & (entries.losses != 0)
    last_origin = int(entries.rows[cells].max()) * entries.periods.step
    last = int(diagonals[moving].max()) if moving.any() else -1
    before, after = entries.rows[moving & (diagonals == last)], entries.rows[cells & (diagonals == last + 1)]
    # One origin may really fall back to nil, but the cumulative amounts of several do not all do so at once.
    if not entries.incremental and len(np.intersect1d(before, after)) > 1:
        return last
    return max(last, last_origin, -1 if cut is None else cut)
