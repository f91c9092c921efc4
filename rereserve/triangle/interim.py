"""Valuations at the ends of the years of origin, and at a few dates within the year after the last of them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rereserve.triangle.checks import INTERIM, listed
from rereserve.triangle.notes import Notes
from rereserve.triangle.periods import Periods
from rereserve.triangle.triangle import Triangle, trimmed

Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
_FEWEST_YEAR_ENDS = _FEWEST_ORIGINS = 2


def yearly_dates(origins: Ints, ends: Ints, moving: Mask, until: int | None) -> Ints | None:
    """Return the valuations up to ``until`` if they are year ends but for a few, and otherwise None.

    Each cell has its origin's start and its valuation, in months from the start of some yearly origin. A date
    that few origins have is a slip of the pen, and years with two interim dates or a half-year are not yearly.
    Nil cells may only fill a grid, so their dates count only if the ``moving`` ones are too few to tell.
    """
    dates = _yearly_among(origins, ends, moving, until)
    return (
        _yearly_among(origins, ends, np.ones_like(moving), until)
        if dates is None and not moving.all()
        else dates
    )


def _yearly_among(origins: Ints, ends: Ints, moving: Mask, until: int | None) -> Ints | None:
    if not len(ends) or (origins % 12).any():
        return None
    dates = np.unique(ends[moving if until is None else (moving | (ends == until)) & (ends <= until)])
    year_ends, interim = dates[dates % 12 == 0], dates[dates % 12 != 0]
    if (
        len(year_ends) < _FEWEST_YEAR_ENDS
        or (np.diff(year_ends) != 12).any()
        or dates[-1] > year_ends[-1] + 12
    ):
        return None
    earlier = interim[interim < year_ends[-1]]
    years, counts = np.unique(earlier // 12, return_counts=True)
    if 2 * len({*years[counts > 1], *(earlier[earlier % 12 == 6] // 12)}) >= len(year_ends):
        return None
    for date in interim:
        valued, before = (len(np.unique(origins[ends == end])) for end in (date, date - date % 12))
        if valued < max(min(_FEWEST_ORIGINS, before + 1), before / 2):
            return None
    return dates


def months_between(dates: Ints) -> int:
    """Return the length of the development periods that hold these valuations."""
    return 1 if (dates % 3).any() else 3


@dataclass(frozen=True)
class Interim:
    """Which valuations of a yearly source are kept. Dates are months from ``start``, that of its first origin.

    A source that is ``as_it_is`` is a triangle that was read before, and keeps all its cells and periods.
    """

    start: int
    cut: int
    kept: tuple[int, ...]
    dropped: tuple[int, ...]
    as_it_is: bool

    def regridded(self, triangle: Triangle) -> Triangle:
        """Return the cells at the year ends and after the last of those, in the longest periods that hold them."""
        if self.as_it_is:
            return triangle
        periods, months = triangle.periods, months_between(np.array(self.kept)) if self.kept else 12
        ends = periods.valuation_month(0) - self.start + triangle.diagonals * periods.development_months
        wanted = (ends % 12 == 0) | np.isin(ends, self.kept) | ((ends > self.cut) & (ends % months == 0))
        rows, columns = np.nonzero(wanted & ~np.isnan(triangle.cumulative))
        ages = periods.first_age + columns * periods.development_months
        first_age = int(ages.min()) if months == 12 and len(ages) else months
        cells = np.full((len(triangle.cumulative), ages.max(initial=first_age) // months), np.nan)
        cells[rows, (ages - first_age) // months] = triangle.cumulative[rows, columns]
        return trimmed(cells, replace(periods, development_months=months, first_age=first_age), None)

    def notes(self, periods: Periods) -> Notes:
        """Return the lines that say what was kept, and what was left out."""
        kept, dropped = (
            listed(periods.label_before(self.start + date) for date in dates)
            for dates in (self.kept, () if self.as_it_is else self.dropped)
        )
        lines = {
            INTERIM: kept and f"year ends, and then {kept}; the ages between them are blank",
            f"earlier {INTERIM}": dropped and f"left out, as a later year end follows: {dropped}",
        }
        if not (kept or dropped or self.as_it_is):
            lines[INTERIM] = "none, so the year ends form a yearly triangle"
        return Notes(tuple((name, text) for name, text in lines.items() if text))


def unvalued(triangle: Triangle) -> Mask:
    """Return the cells on the diagonals within a year that hold no amount for any origin."""
    periods, diagonals = triangle.periods, triangle.diagonals
    within = (periods.first_age + diagonals * periods.development_months) % periods.origin_months != 0
    return np.asarray(within & ~np.isin(diagonals, diagonals[~np.isnan(triangle.cumulative)]))
