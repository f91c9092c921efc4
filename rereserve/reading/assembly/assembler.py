"""Building one segment's Triangle: its cut, its grain, its exposure and its hindsight."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.assembly.volumes import Volumes
from rereserve.reading.cells import gather_cells
from rereserve.reading.entries import Entries, Ints
from rereserve.reading.grain import coarser_periods, merged
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.names import measure_named
from rereserve.reading.valuation import Valuation
from rereserve.triangle.checks import falling_payments, listed
from rereserve.triangle.keys import Key
from rereserve.triangle.notes import Notes
from rereserve.triangle.periods import Periods
from rereserve.triangle.triangle import (
    MEASURES,
    Triangle,
    annotated,
    trimmed,
    with_measure,
    with_prior_origins,
)
from rereserve.triangle.valuations import valuation_month

_FEWEST_SPANNING = 3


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
        interim = self.valuation.interim
        if interim:
            known, whole = interim.regridded(known), interim.regridded(whole)
        first_month = known.periods.start
        # Year ends and a date after them are already as yearly as they can be.
        if options.grain and not (interim and interim.kept):
            target = coarser_periods(known.periods, options.grain, options.year_end, known.last_diagonal)
            notes = notes.plus([("grain", f"summed by {options.grain}")], self._part_origins(known, target))
            known, whole = merged(known, target), merged(_from(whole, known.periods), target)
        if entries.from_table:
            _refuse_calendar_columns(whole)
            if not interim or known.periods.step == 1:
                _refuse_skipped_ages(known)
        has_later = has_later and (whole := _from(whole, known.periods)).last_diagonal > known.last_diagonal
        owner = self.lender or self
        volumes = Volumes(owner.entries, options, key, self.valuation, first_month)
        known, hindsight, of_exposure = volumes.attached(
            known, whole if has_later else None, self._origins(members)
        )
        notes = replace(notes.joined(of_exposure), earning=of_exposure.earning)
        if entries.paid and measure == "paid" and options.incremental is None and not entries.incremental:
            notes = notes.plus(doubts=[falling_payments(known)])
        if entries.prior:
            prior, remark = entries.prior(members, cut, self.valuation.last)
            known, notes = with_prior_origins(known, prior), notes.plus(warnings=[remark])
        if (role := options.role) and self._named not in (role, None):
            notes = notes.plus(
                serious=[f"The amounts read as --{role} are named like those of --{self._named}. Check them."]
            )
        known = annotated(known, notes, hindsight)
        return with_measure(known, measure if measure in MEASURES else None)

    def _notes(self, members: Ints) -> Notes:
        """Return the source's notes, and one on the segment's own future of zeros."""
        if not (count := np.count_nonzero(self.valuation.filler[members])):
            return self.entries.notes
        last = self.entries.periods.valuation_label(self.valuation.last)
        text = f"{count:,} zeros after {last} were read as the future, not as amounts"
        doubt = f"{text}. Confirm the valuation with --as-of." if self.options.as_of is None else ""
        return self.entries.notes.plus([("future", text)], serious=[doubt])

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
        if valuation_month(known) < periods.valuation_month(self.valuation.cut):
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


def _from(triangle: Triangle, periods: Periods) -> Triangle:
    """Return the triangle without the origins before the first of ``periods``."""
    skipped = (periods.start - triangle.periods.start) // periods.origin_months
    return trimmed(triangle.cumulative[skipped:], periods, None) if skipped > 0 else triangle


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
