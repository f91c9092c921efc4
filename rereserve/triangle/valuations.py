"""When a triangle is valued, and which of its valuations fall at the ends of its origins."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from rereserve.triangle.pair import TrianglePair
    from rereserve.triangle.triangle import Triangle


def valuation_month(data: "Triangle | TrianglePair") -> int:
    """Return the first month after the valuation."""
    return data.periods.valuation_month(data.last_diagonal)


def has_only_year_ends(triangle: "Triangle") -> bool:
    """Whether the cells are valued at each origin's end and at nothing in between, but for after the last of those."""
    if (step := triangle.periods.step) == 1:
        return False
    valued = np.flatnonzero(np.bincount(triangle.diagonals[~np.isnan(triangle.cumulative)]))
    ends = valued[at_year_end(triangle, valued)]
    # One year end with several valuations after it is a young book on shorter periods.
    return (ends.size > 1 or (ends.size, valued.size) == (1, 2)) and bool(
        (np.diff(valued[valued <= ends[-1]]) == step).all()
    )


def at_year_end(triangle: "Triangle", diagonals: np.ndarray) -> np.ndarray:
    periods = triangle.periods
    return np.asarray(
        (periods.first_age + diagonals * periods.development_months) % periods.origin_months == 0
    )
