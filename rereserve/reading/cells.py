"""Gathering one segment's entries into a grid of cumulative amounts, and into an exposure per origin."""

import numpy as np
import pandas as pd

from rereserve.errors import DataError, counted
from rereserve.reading.entries import CellParts, Entries, Exposures, Ints, Mask
from rereserve.reading.valuation import Valuation
from rereserve.triangle.arrays import Floats
from rereserve.triangle.checks import linked_cells, listed, stopping_early
from rereserve.triangle.interim import unvalued
from rereserve.triangle.limits import check_cells, check_grid
from rereserve.triangle.notes import Notes
from rereserve.triangle.triangle import Triangle, trimmed

_FEWEST_RISES = 10
CHANGING_EXPOSURE = "The exposure changes with development, and the latest was used, for these origins"


def gather_cells(entries: Entries, members: Ints, valuation: Valuation) -> tuple[Triangle, Notes]:
    """Return all the segment's cells as a triangle without exposure, and what was doubtful."""
    members = members[(entries.ages[members] >= 0) & ~np.isnan(entries.losses[members])]
    if not len(members):
        raise DataError("There are no loss amounts: every cell is blank.")
    first = int(entries.rows[members].min())
    periods, cut = entries.periods.shifted(first), valuation.cut - first * entries.periods.step
    rows, ages, losses = entries.rows[members] - first, entries.ages[members], entries.losses[members]
    last = valuation.last - first * periods.step
    shape = (int(rows.max()) + 1, last + 1 if entries.summed else int(ages.max()) + 1)
    check_grid(*shape)
    notes = Notes()
    if entries.summed:
        cells = np.where(periods.diagonals(shape) <= last, 0.0, np.nan)
        np.add.at(cells, (rows, ages), losses)
    elif entries.parts:
        cells, notes = _added_up(entries, entries.parts, members, first, shape, valuation.cut)
    else:
        cells = np.full(shape, np.nan)
        cells[rows, ages] = losses
        if np.count_nonzero(~np.isnan(cells)) < len(members):
            notes = notes.plus(warnings=[_repeats(entries, members, rows, valuation.cut)])
    if entries.incremental:
        given = trimmed(cells, periods, None)
        # Between year ends, an increment covers all the time since the valuation before it.
        between = unvalued(given) if valuation.interim else np.zeros(given.cumulative.shape, dtype=bool)
        known, bridged = given.cut(cut), np.where(between, 0.0, given.cumulative)
        _refuse_gaps(known, between, entries)
        rising = _looks_cumulative(linked_cells(known))
        notes = notes.plus(serious=[rising, _missing_last(known, entries)])
        cells = np.where(between, np.nan, bridged.cumsum(axis=1))
    return trimmed(cells, periods, None), notes


def _added_up(
    entries: Entries, parts: CellParts, members: Ints, first: int, shape: tuple[int, int], cut: int
) -> tuple[Floats, Notes]:
    """Return the sum of the parts' cells. A part adds nothing to an origin that it does not have."""
    rows, ages = entries.rows[members] - first, entries.ages[members]
    pairs, line = np.unique(parts.codes[members] * shape[0] + rows, return_inverse=True)
    check_cells(len(pairs), shape[1], "The data to add up")
    own, origins = np.full((len(pairs), shape[1]), np.nan), pairs % shape[0]
    own[line, ages] = entries.losses[members]
    given, notes = ~np.isnan(own), Notes()
    if np.count_nonzero(given) < len(members):
        notes = notes.plus(warnings=[_repeats(entries, members, line, cut)])
    diagonals = entries.periods.diagonals(shape) + first * entries.periods.step
    observed = np.zeros(shape, dtype=bool)
    observed[rows, ages] = True
    if parts.claims:
        # Each valuation lists the whole book, so an origin that it does not mention has not moved.
        observed = np.isin(diagonals, diagonals[observed]) & observed.any(axis=1, keepdims=True)
        own = np.nan_to_num(own if entries.incremental else pd.DataFrame(own).ffill(axis=1).to_numpy())
    lacking = int((~given & (own != 0) & (observed & (diagonals <= cut))[origins]).sum())
    if lacking:
        kept = f"A claim that a valuation omits kept its last amount: {counted(lacking, 'time')}."
        blank = f"Some segments lack {counted(lacking, 'cell')} that others have, so those sums are blank."
        notes = notes.plus(doubts=[kept if parts.claims else blank])
    cells = np.where(observed, 0.0, np.nan)
    np.add.at(cells, origins, own)
    return cells, notes


def gather_exposure(entries: Entries, members: Ints, cut: int) -> tuple[Exposures, str]:
    """Return each origin's latest exposure up to a diagonal, and a warning or ``""``."""
    periods = entries.periods
    if entries.exposure is None:
        return Exposures(periods.origin_months, {}), ""
    rows, values = entries.rows[members], entries.exposure[members]
    ages = np.maximum(entries.ages[members], 0)
    (kept,) = (~np.isnan(values) & (rows * periods.step + ages <= cut)).nonzero()
    # A zero beside an amount is a filler, so zeros sort first and count only where there is nothing else.
    kept = kept[np.lexsort((ages[kept], values[kept] != 0, rows[kept]))]
    rows, ages, values = rows[kept], ages[kept], values[kept]
    latest = dict(zip((periods.start + rows * periods.origin_months).tolist(), values.tolist(), strict=True))
    (changes,) = ((rows[1:] == rows[:-1]) & (values[1:] != values[:-1]) & (values[:-1] != 0)).nonzero()
    if not len(changes):
        return Exposures(periods.origin_months, latest), ""
    for n in changes.tolist():
        if (entries.incremental and entries.from_table) or ages[n] == ages[n + 1]:
            raise DataError(
                f"Origin {periods.origin_label(rows[n])} has two exposures: {values[n]:,.10g} beside "
                f"{entries.place(members[kept[n]])} and {values[n + 1]:,.10g} beside "
                f"{entries.place(members[kept[n + 1]])}. Give one per origin, here or with --exposure-file."
            )
    origins = listed(periods.origin_label(row) for row in np.unique(rows[changes]))
    warning = f"{CHANGING_EXPOSURE}: {origins}."
    revisions = {}
    for row in np.unique(rows[changes]).tolist():
        own = (rows == row) & (values != 0)
        months = map(periods.valuation_month, row * periods.step + ages[own])
        revisions[periods.shifted(row).start] = list(zip(months, values[own].tolist(), strict=True))
    return Exposures(periods.origin_months, latest, revisions), warning if entries.from_table else ""


def _repeats(entries: Entries, members: Ints, lines: Ints, cut: int) -> str:
    """Refuse a cell that is given twice, unless it is the same cumulative amount; then return a warning.

    ``lines`` says which members form one row of a triangle.
    """
    order = np.lexsort((entries.ages[members], lines))
    members = members[order]
    rows, ages, losses = entries.rows[members], entries.ages[members], entries.losses[members]
    twice = (np.diff(lines[order]) == 0) & (np.diff(ages) == 0)
    clashes = np.flatnonzero(twice & ((np.diff(losses) != 0) | entries.incremental))
    if len(clashes):
        n = clashes[0]
        raise DataError(
            f"Origin {entries.periods.origin_label(rows[n])} has duplicate cells at development {ages[n] + 1}: "
            f"{losses[n]:,.10g} in {entries.place(members[n])} and {losses[n + 1]:,.10g} in "
            f"{entries.place(members[n + 1])}. {entries.repeat_advice(members[n], members[n + 1])}"
        )
    known = members[1:][twice & (rows * entries.periods.step + ages <= cut)[1:]]
    if not len(known):
        return ""
    first = entries.place(known[0])
    return f"Cells repeated with the same amount were counted once: {len(known):,}, the first in {first}."


def _refuse_gaps(increments: Triangle, between: Mask, entries: Entries) -> None:
    observed = ~np.isnan(increments.cumulative)
    gaps = ~observed & np.logical_or.accumulate(observed[:, ::-1], axis=1)[:, ::-1]
    gaps &= ~between[: len(gaps), : gaps.shape[1]]
    if gaps.any():
        row, age = np.argwhere(gaps)[0]
        # Valuations that are lost leave the first ages of the oldest origins blank, and those are not nil.
        lost = row == age == 0
        raise DataError(
            f"Origin {increments.origins[row]} has no increment at development {age + 1}, so its later "
            f"cumulative amounts are unknown. {_if_nil(entries.may_be_summed() and not lost)} If the early "
            "history is lost, give cumulative amounts."
        )


def _missing_last(increments: Triangle, entries: Entries) -> str:
    if not (origins := stopping_early(increments)):
        return ""
    return (
        f"These origins have no increment at the valuation, which was taken as unknown and not as nil: {origins}. "
        f"{_if_nil(entries.may_be_summed())}"
    )


def _if_nil(may_be_summed: bool) -> str:
    summing = ", or use --layout transactions, where a missing row is nil"
    return f"Write 0 if nothing moved{summing if may_be_summed else ''}."


def _looks_cumulative(increments: Floats) -> str:
    steps = np.diff(increments, axis=1)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if rises < _FEWEST_RISES or falls > rises / 10:
        return ""
    return (
        f"The amounts look cumulative: {rises} of {rises + falls} changes are rises. They were added up as "
        "increments; if they are cumulative, leave out --incremental."
    )
