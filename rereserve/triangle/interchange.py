"""Triangles to and from arrays."""

from typing import Any

from rereserve.triangle.periods import Periods
from rereserve.triangle.triangle import Triangle, as_amounts, trimmed


def array_grid(values: Any, periods: Periods, exposure: Any) -> Triangle:
    volume = None if exposure is None else as_amounts(exposure, "exposures", 1)
    return trimmed(as_amounts(values, "losses", 2), periods, volume)
