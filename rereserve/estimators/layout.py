"""Which cells a triangle has. What follows from that alone is worked out once for all triangles like it."""

from functools import cached_property, lru_cache

import numpy as np

from rereserve.kernel.losses import Complement, Floats, Ints, Losses, Mask
from rereserve.triangle.periods import Periods
from rereserve.triangle.triangle import Triangle


class Layout:
    """The ``known`` cells (origin, age) on a calendar. ``blank`` holds them for the kernel, without amounts."""

    def __init__(self, periods: Periods, known: Mask) -> None:
        self.periods, self.diagonals = periods, periods.diagonals(known.shape)
        years = np.arange(len(known), dtype=np.float64) * (periods.origin_months / 12)
        self.blank = Losses(np.zeros(known.shape), known, np.zeros(len(known)), years)

    @cached_property
    def observed(self) -> Ints:
        """The diagonals that hold a cell."""
        return np.flatnonzero(np.bincount(self.diagonals[self.blank.known]))

    def losses(self, cumulative: Floats, exposure: Floats, pool: Complement | None = None) -> Losses:
        """Return amounts (..., origin, age) and exposures (..., origin) for the kernel, which takes no NaN."""
        amounts = np.where(self.blank.known, cumulative, 0.0)
        return self.blank.with_amounts(amounts, np.where(exposure == exposure, exposure, 0.0), pool)


def layout_of(triangle: Triangle) -> Layout:
    """Return the layout of a triangle. Triangles that are alike get the same object."""
    return _layout(triangle.periods, np.isnan(triangle.cumulative).tobytes(), len(triangle.cumulative))


@lru_cache(maxsize=256)
def _layout(periods: Periods, missing: bytes, n_origins: int) -> Layout:
    return Layout(periods, ~np.frombuffer(missing, dtype=bool).reshape(n_origins, -1))
