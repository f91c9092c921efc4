"""Giving one segment's triangle and its hindsight their exposure, which is that of whole origins."""

from dataclasses import dataclass, replace

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.assembly.premium import GROSSED_UP, WholePremium
from rereserve.reading.assembly.shares import (
    from_earned_premium,
    grossed_by_history,
    hindsight_by_history,
    untold,
)
from rereserve.reading.cells import CHANGING_EXPOSURE, gather_exposure
from rereserve.reading.entries import Entries, Exposures, Ints, split_by, total_exposure
from rereserve.reading.grain import exposure_by_cell, exposure_by_origin
from rereserve.reading.options import ReadOptions
from rereserve.reading.valuation import Valuation
from rereserve.triangle.checks import listed
from rereserve.triangle.interim import unvalued
from rereserve.triangle.keys import Key
from rereserve.triangle.limits import check_grid
from rereserve.triangle.notes import Earning, Notes
from rereserve.triangle.periods import GRAIN_NAMES
from rereserve.triangle.triangle import Triangle, with_volume
from rereserve.triangle.valuations import valuation_month

_UNLIKELY_LOSS_RATIO = 2.0


@dataclass(frozen=True)
class Volumes:
    """The exposure that some ``entries`` give to a segment, whose data starts in ``first_month``."""

    entries: Entries
    options: ReadOptions
    key: Key
    valuation: Valuation
    first_month: int

    def attached(
        self, known: Triangle, hindsight: Triangle | None, listed_months: list[int]
    ) -> tuple[Triangle, Triangle | None, Notes]:
        """Return both triangles with their exposure, and the notes on it and on how the origins are earned."""
        entries, options, sparse = self.entries, self.options, self.valuation.interim is not None
        given, doubt = self._exposures(entries, self.valuation.cut)
        premium = WholePremium(entries, options, given, known, self.first_month)
        known, remarks = _with_exposure(known, premium.exposures, self.first_month, listed_months, sparse)
        if known.exposure is None and entries.has_exposure:
            remarks.append("The exposure is blank or missing for every origin, so the triangle has none.")
        of_later = []
        if hindsight:
            later = premium.later(as_given := self._later(entries, given), hindsight)
            hindsight = _with_exposure(hindsight, later, self.first_month, [], sparse)[0]
            if later != as_given and premium.exposures is given:
                of_later.append(("later premium", f"{GROSSED_UP} in the hindsight"))
        notes = (
            premium.notes(known, hindsight)
            .plus(of_later)
            .plus(doubts=[_annual_exposure(given, known, entries.annual_exposure)])
        )
        explained = premium.explains_changes
        underwriting = entries.notes.earning.underwriting and not entries.earned
        if underwriting and (grossed := grossed_by_history(known, entries, options)):
            (known, shares), explained = grossed, True
            hindsight = hindsight and hindsight_by_history(hindsight)
        else:
            shares = self._shares(known, has_later=hindsight is not None)
        doubt = "" if explained and doubt.startswith(CHANGING_EXPOSURE) else doubt
        notes = notes.joined(shares).plus(warnings=[doubt, *remarks, untold(known, shares.earning)])
        return known, hindsight, replace(notes, earning=shares.earning)

    def _shares(self, known: Triangle, has_later: bool) -> Notes:
        entries, earning = self.entries, self.entries.notes.earning
        if entries.earned is None:
            # A triangle that is read again keeps its shares, unless it is cut or its origins are summed.
            same = not has_later and known.periods.origin_months == entries.periods.origin_months
            return Notes(earning=earning if same else Earning(earning.underwriting))
        own = replace(entries, exposure=entries.earned.values, lookup=entries.earned.lookup)
        earned = self._exposures(own, self.valuation.cut)[0]
        # One figure for each origin, in a table that runs on, is earned to the end of that table.
        if has_later and own.lookup is None and not self._later(own, earned).revisions:
            return Notes(earning=earning)
        return from_earned_premium(known, earned, self.first_month, entries, self.options)

    def _exposures(self, entries: Entries, cut: int) -> tuple[Exposures, str]:
        if entries.lookup:
            return entries.lookup(self.key).known_at(entries.periods.valuation_month(cut)), ""
        members = entries.segments[self.key]
        if entries.parts and not entries.parts.claims and entries.exposure is not None:
            return _added_exposure(entries, entries.parts.codes, members, cut)
        return gather_exposure(entries, members, cut)

    def _later(self, entries: Entries, known: Exposures) -> Exposures:
        try:
            return self._exposures(entries, self.valuation.last)[0]
        except DataError:  # a conflict after the valuation must not stop the valuation
            return known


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


def _with_exposure(
    triangle: Triangle, exposures: Exposures, first_month: int, listed_months: list[int], sparse: bool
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
        if sparse:
            cells[np.isin(periods.diagonals(cells.shape), triangle.diagonals[unvalued(triangle)])] = np.nan
        triangle = Triangle(cells, periods)
        names = listed(periods.origin_label(row) for row in young)
        warnings.append(f"These origins have exposure but no losses yet, and were read as zero: {names}.")
    months = [*listed_months, *(month for month, value in exposures.by_start.items() if value > 0)]
    rows = sorted({(month - periods.start) // periods.origin_months for month in months})
    begun = -((periods.start - valuation_month(triangle)) // periods.origin_months)
    if outside := [periods.origin_label(row) for row in rows if row < 0 or len(cells) <= row < begun]:
        warnings.append(
            f"These origins are listed but have no cells, so they get no reserve: {listed(outside)}."
        )
    if exposures.revisions:
        exposure = exposure_by_cell(exposures, triangle, first_month)
    return with_volume(triangle, None if exposure is None else exposure[: len(cells)]), warnings
