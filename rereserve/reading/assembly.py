"""Building one segment's Triangle: its cut, its grain, its exposure and its hindsight."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.cells import gather_cells, gather_exposure
from rereserve.reading.entries import Entries, Exposures, Ints, split_by, total_exposure
from rereserve.reading.grain import coarser_periods, exposure_by_cell, exposure_by_origin, merged
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.names import measure_named
from rereserve.reading.valuation import Valuation
from rereserve.triangle.checks import falling_payments, listed
from rereserve.triangle.keys import Key
from rereserve.triangle.limits import check_grid
from rereserve.triangle.notes import Notes
from rereserve.triangle.periods import GRAIN_NAMES, Periods
from rereserve.triangle.triangle import (
    MEASURES,
    Triangle,
    annotated,
    trimmed,
    with_measure,
    with_prior_origins,
    with_volume,
)

_FEWEST_SPANNING = 3
_UNLIKELY_LOSS_RATIO = 2.0


@dataclass(frozen=True)
class Assembler:
    """Builds the segments of one measure. ``lender`` is the other measure, where only that has exposure."""

    entries: Entries
    valuation: Valuation
    options: ReadOptions
    lender: "Assembler | None" = None

    @cached_property
    def _named(self) -> str | None:
        return measure_named(self.entries.names)

    def build(self, key: Key) -> Triangle:
        """Return one segment; the key is ``()`` for a source that has none."""
        entries, members, cut = self.entries, self.entries.segments[key], self.valuation.cut
        options, measure = self.options, self.options.role or self._named
        entries.faults.check(members)
        currency = entries.currency(members) if entries.currency else entries.notes.currency
        signs = [screen(members) for screen in entries.screens]
        whole, found = gather_cells(entries, members, self.valuation)
        offset = (whole.periods.start - entries.periods.start) // entries.periods.development_months
        known = whole.cut(cut - offset)
        has_later = whole.last_diagonal > cut - offset
        amounts = "incremental, added up" if entries.incremental else "cumulative"
        notes = replace(self._notes(members), currency=currency).plus(
            [("amounts", amounts)],
            [*found.warnings, *self._gaps(known, key)],
            [*signs, *found.serious],
            found.doubts,
        )
        first_month = known.periods.start
        if options.grain:
            target = coarser_periods(known.periods, options.grain, options.year_end, known.last_diagonal)
            notes = notes.plus([("grain", f"summed by {options.grain}")], self._part_origins(known, target))
            known, whole = merged(known, target), merged(_from(whole, known.periods), target)
        if entries.from_table:
            _refuse_calendar_columns(whole)
            _refuse_skipped_ages(known)
        exposures, doubt = self._exposures(key, cut)
        known, remarks = _with_exposure(known, exposures, first_month, self._origins(members))
        if known.exposure is None and entries.has_exposure:
            remarks.append("The exposure is blank or missing for every origin, so the triangle has none.")
        notes = notes.plus(doubts=[_annual_exposure(exposures, known, entries.annual_exposure)])
        if entries.paid and measure == "paid" and options.incremental is None and not entries.incremental:
            notes = notes.plus(doubts=[falling_payments(known)])
        hindsight = None
        if has_later and (whole := _from(whole, known.periods)).last_diagonal > known.last_diagonal:
            later = self._later_exposures(key, exposures)
            hindsight = _with_exposure(whole, later, first_month, [])[0]
        if entries.prior:
            prior, remark = entries.prior(members, cut, self.valuation.last)
            known, notes = with_prior_origins(known, prior), notes.plus(warnings=[remark])
        if (role := options.role) and self._named not in (role, None):
            notes = notes.plus(
                serious=[f"The amounts read as --{role} are named like those of --{self._named}. Check them."]
            )
        known = annotated(known, notes.plus(warnings=[doubt, *remarks]), hindsight)
        return with_measure(known, measure if measure in MEASURES else None)

    def _notes(self, members: Ints) -> Notes:
        """Return the source's notes, and one on the segment's own future of zeros."""
        if not (count := np.count_nonzero(self.valuation.filler[members])):
            return self.entries.notes
        last = self.entries.periods.valuation_label(self.valuation.last)
        text = f"{count:,} zeros after {last} were read as the future, not as amounts"
        doubt = f"{text}. Confirm the valuation with --as-of." if self.options.as_of is None else ""
        return self.entries.notes.plus([("future", text)], serious=[doubt])

    def _exposures(self, key: Key, cut: int) -> tuple[Exposures, str]:
        if self.lender:
            return self.lender._exposures(key, cut)
        entries, members = self.entries, self.entries.segments[key]
        if entries.lookup:
            return entries.lookup(key).known_at(entries.periods.valuation_month(cut)), ""
        if entries.parts and not entries.parts.claims and entries.exposure is not None:
            return _added_exposure(entries, entries.parts.codes, members, cut)
        return gather_exposure(entries, members, cut)

    def _later_exposures(self, key: Key, known: Exposures) -> Exposures:
        try:
            return self._exposures(key, self.valuation.last)[0]
        except DataError:  # a conflict after the valuation must not stop the valuation
            return known

    def _origins(self, members: Ints) -> list[int]:
        """Return the first month of each origin that the segment lists."""
        periods, rows = self.entries.periods, self.entries.rows[members]
        return [periods.start + row * periods.origin_months for row in set(rows.tolist()) - {-1}]

    def _gaps(self, known: Triangle, key: Key) -> list[str]:
        periods, warnings = self.entries.periods, []
        if "" in key:
            warnings.append(
                "These rows have a blank in a segment column, so they form a segment of their own."
            )
        if known.periods.valuation_month(known.last_diagonal) < periods.valuation_month(self.valuation.cut):
            wanted = periods.valuation_label(self.valuation.cut)
            text = f"The data stops at {known.valuation}, before the valuation {wanted}"
            if not key:
                raise DataError(f"{text}, which has no cells. Choose another --as-of.")
            warnings.append(f"{text} of the file. Its reserve is as at the earlier date.")
        return warnings

    def _part_origins(self, known: Triangle, target: Periods) -> list[str]:
        if self.entries.summed or target.origin_months == known.periods.origin_months:
            return []
        late_start = (
            f"The first origin, {target.origin_label(0)}, holds only the periods from {known.origins[0]}."
        )
        absent = listed(compress(known.origins, ~known.present))
        return [
            late_start if known.periods.start > target.start else "",
            f"These origins have no cells, and count as nil in the sums: {absent}." if absent else "",
        ]


def _added_exposure(entries: Entries, parts: Ints, members: Ints, cut: int) -> tuple[Exposures, str]:
    """Return the sum of the segments' exposure, which is unknown for an origin if one with losses has none."""
    periods, found, doubt = entries.periods, [], ""
    for own in split_by(members, parts[members]):
        exposures, warning = gather_exposure(entries, own, cut)
        rows = entries.rows[own[(entries.ages[own] >= 0) & (np.abs(entries.losses[own]) > 0)]]
        unknown = dict.fromkeys((periods.start + rows * periods.origin_months).tolist(), np.nan)
        found.append(replace(exposures, by_start={**unknown, **exposures.by_start}))
        doubt = doubt or warning
    if len(found) > 1 and found[0].by_start and all(part.by_start == found[0].by_start for part in found):
        doubt = (
            "Every segment has the same exposure, and it was added up like the losses. If it is already that of "
            "the whole book, give it once with --exposure-file."
        )
    return total_exposure(found), doubt


def _annual_exposure(exposures: Exposures, triangle: Triangle, named_annual: bool) -> str:
    """Return a warning if a year's exposure seems to be repeated on each of its shorter origins."""
    per_year = 12 // exposures.months
    if per_year == 1 or triangle.exposure is None:
        return ""
    starts, values = np.array(sorted(exposures.by_start.items())).T
    changes = starts[1:][values[1:] != values[:-1]]
    yearly = len(changes) > 0 and len(set(changes % 12)) == 1 and len(values) >= max(4, len(changes) + 3)
    if not named_annual:
        # A year's premium that was shared out is level too, but would give an absurd loss ratio if shared again.
        older = np.flatnonzero(triangle.exposure > 0)[: (len(triangle.exposure) + 1) // 2]
        losses = np.nansum(np.fmax.reduce(triangle.cumulative[older], axis=1))
        if not yearly or per_year * losses > _UNLIKELY_LOSS_RATIO * triangle.exposure[older].sum():
            return ""
    sign = "is the same throughout each year" if yearly else "is named as annual"
    return (
        f"The exposure {sign}, but is given for each {GRAIN_NAMES[exposures.months]}. If it is that of the "
        f"whole year, it counts {per_year} times: divide it by {per_year}."
    )


def _from(triangle: Triangle, periods: Periods) -> Triangle:
    """Return the triangle without the origins before the first of ``periods``."""
    skipped = (periods.start - triangle.periods.start) // periods.origin_months
    return trimmed(triangle.cumulative[skipped:], periods, None) if skipped > 0 else triangle


def _with_exposure(
    triangle: Triangle, exposures: Exposures, first_month: int, listed_months: list[int]
) -> tuple[Triangle, list[str]]:
    """Attach the exposure, adding the youngest origins that have some but no losses yet."""
    periods, cells, warnings = triangle.periods, triangle.cumulative, []
    n_rows, started = len(cells), triangle.last_diagonal // periods.step + 1
    exposure = exposure_by_origin(exposures, periods, started, first_month) if exposures.by_start else None
    young = [] if exposure is None else [row for row in range(n_rows, started) if exposure[row] > 0]
    if young:
        check_grid(young[-1] + 1, cells.shape[1])
        cells = np.pad(cells, ((0, young[-1] + 1 - n_rows), (0, 0)), constant_values=np.nan)
        cells[young] = np.where(periods.diagonals(cells.shape)[young] <= triangle.last_diagonal, 0.0, np.nan)
        triangle = Triangle(cells, periods)
        names = listed(periods.origin_label(row) for row in young)
        warnings.append(f"These origins have exposure but no losses yet, and were read as zero: {names}.")
    months = [*listed_months, *(month for month, value in exposures.by_start.items() if value > 0)]
    rows = sorted({(month - periods.start) // periods.origin_months for month in months})
    begun = -((periods.start - periods.valuation_month(triangle.last_diagonal)) // periods.origin_months)
    if outside := [periods.origin_label(row) for row in rows if row < 0 or len(cells) <= row < begun]:
        warnings.append(
            f"These origins are listed but have no cells, so they get no reserve: {listed(outside)}."
        )
    if exposures.revisions:
        exposure = exposure_by_cell(exposures, triangle, first_month)
    return with_volume(triangle, None if exposure is None else exposure[: len(cells)]), warnings


def _refuse_calendar_columns(triangle: Triangle) -> None:
    """Refuse rows that each start one age later and end together: their columns are valuations."""
    observed = ~np.isnan(triangle.cumulative)
    if len(observed) >= _FEWEST_SPANNING and not observed[1, 0]:
        staircase = np.arange(observed.shape[1]) >= np.arange(len(observed))[:, None] * triangle.periods.step
        if np.array_equal(observed, staircase):
            raise DataError(
                "Each origin starts later than the one before and all end together, so the development values "
                "look like calendar periods, not ages. Label them like the origins, and for numbered origins "
                "use --development-unit valuation."
            )


def _refuse_skipped_ages(triangle: Triangle) -> None:
    """Refuse a grid on which development that clearly happened would get no factor."""
    observed = ~np.isnan(triangle.cumulative)
    if observed[0].all():
        return
    before = np.logical_or.accumulate(observed, axis=1)[:, :-1]
    after = np.logical_or.accumulate(observed[:, ::-1], axis=1)[:, ::-1][:, 1:]
    linked = (observed[:, :-1] & observed[:, 1:]).any(axis=0)
    if (skipped := ((before & after).sum(axis=0) >= _FEWEST_SPANNING) & ~linked).any():
        age = int(skipped.argmax()) + 1
        raise DataError(
            f"No origin has amounts at both development {age} and {age + 1}, so no factor can link them. The "
            f"data was read as {triangle.periods.describe()}. Fill in the missing valuations, or keep only "
            "evenly spaced ones with a longer --grain."
        )
