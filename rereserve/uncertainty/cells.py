"""Which cells are simulated, and when each becomes known."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from rereserve.estimators.layout import Layout
from rereserve.kernel.losses import Floats, Ints, Losses, Mask


class Cells:
    """The cells of a mask (origin, age), packed age by age.

    Each age takes one unbroken run of origins, so that it is a slice of both the grid and the packed
    list. Cells that only fill a run are gathered as zeros.
    """

    def __init__(self, mask: Mask) -> None:
        self.mask = mask
        self.runs: list[tuple[int, slice, slice]] = []
        self.size = 0
        self._packed = np.zeros_like(mask)
        for age in np.flatnonzero(mask.any(axis=0)).tolist():
            first, last = np.flatnonzero(mask[:, age])[[0, -1]].tolist()
            start, self.size = self.size, self.size + last + 1 - first
            self.runs.append((age, slice(first, last + 1), slice(start, self.size)))
            self._packed[first : last + 1, age] = True

    def gather(self, values: Floats) -> Floats:
        """Pack ``values`` (origin, age) into (cell,)."""
        return np.asarray(np.where(self.mask, values, 0.0).T[self._packed.T])

    def blank(self, n_draws: int) -> Floats:
        """Return a grid (age, origin, draw) to fill. Other cells hold 1, so that dividing by them is safe."""
        grid = np.empty((*self.mask.T.shape, n_draws))
        grid[~self._packed.T] = 1.0
        return grid


def cells_of(mask: Mask) -> Cells:
    """Return the cells of ``mask``. Triangles of one layout get the same object."""
    return _cells(mask.tobytes(), len(mask))


@lru_cache(maxsize=16)
def _cells(mask: bytes, n_origins: int) -> Cells:
    return Cells(np.frombuffer(mask, dtype=bool).reshape(n_origins, -1))


@dataclass(frozen=True)
class Timeline:
    """A triangle's cells before and after its valuation."""

    layout: Layout

    @cached_property
    def horizon(self) -> Ints:
        """The diagonals to go until each cell is known: (origin, age). 0 for a cell that is not future.

        An origin that stops short of the latest diagonal catches up with the first one to come.
        """
        losses, layout = self.layout.blank, self.layout
        future = losses.present[:, None] & (np.arange(losses.known.shape[1]) > losses.age[:, None])
        return np.asarray(future * np.maximum(layout.diagonals - layout.observed[-1], 1))

    @cached_property
    def future(self) -> Cells:
        return cells_of(self.horizon > 0)

    @cached_property
    def past(self) -> Cells:
        """Every cell up to each origin's latest, observed or not."""
        return cells_of(self.layout.blank.present[:, None] & ~self.future.mask)

    @cached_property
    def n_horizons(self) -> int:
        return max(int(self.horizon.max()), 1)

    @property
    def per_year(self) -> int:
        """Diagonals in a year."""
        return 12 // self.layout.periods.development_months

    @property
    def year_ends(self) -> tuple[int, ...]:
        """The horizon at the end of each year of the run-off."""
        return tuple(range(self.per_year, self.n_horizons + self.per_year, self.per_year))

    def complete(self, horizon: int) -> Mask:
        """The origins that are at the oldest age after ``horizon`` more diagonals."""
        return np.asarray(self.horizon[:, -1] <= horizon)

    def revealed(self, horizon: int) -> Mask:
        """The future cells that are known after ``horizon`` more diagonals."""
        return self.future.mask & (self.horizon <= horizon)

    @cached_property
    def in_a_year(self) -> Losses:
        """The cells that are known in twelve months, without amounts."""
        return replace(self.layout.blank, known=self.layout.blank.known | self.revealed(self.per_year))

    @cached_property
    def first_unknown(self) -> Ints:
        """The first age that is still to come, today and at each year end: (origin, year)."""
        revealed = [self.revealed(horizon).sum(axis=-1) for horizon in (0, *self.year_ends)]
        return np.asarray(self.layout.blank.age + 1 + np.array(revealed)).T


timeline_of = lru_cache(maxsize=16)(Timeline)
