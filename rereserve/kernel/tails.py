"""Development beyond the oldest age."""

from dataclasses import dataclass

import numpy as np

from rereserve.kernel.losses import Floats, Ints, divide


@dataclass(frozen=True)
class ExponentialTail:
    """A tail that continues the decay of the fitted factors.

    ``ln(f[j] - 1) = a j + b`` is fitted by least squares over the factors above 1, and the tail is the
    product of ``1 + exp(a j + b)`` over the next ``n_periods`` ages. A fit is refused unless at least
    two factors exceed 1 and they decay.

    Examples
    --------
    >>> import rereserve as rr
    >>> rr.ChainLadder(tail=rr.ExponentialTail(n_periods=2))
    ChainLadder(tail=ExponentialTail(n_periods=2))
    """

    n_periods: int = 100

    def __str__(self) -> str:
        return f"exponential over {self.n_periods} periods"


def exponential_tail(
    factors: Floats, last_age: Ints, n_periods: int, rounding: float = 0.0
) -> tuple[Floats, Floats]:
    """Return the tail factor and its variance by the delta method; NaN where there is no decaying curve.

    Factors that differ by no more than ``rounding`` do not decay.
    Shapes: ``factors`` (..., link), ``last_age`` (..., 1), and both results (..., 1).
    """
    used = (factors > 1) & np.isfinite(factors)
    count = used.sum(axis=-1, keepdims=True).astype(np.float64)

    def mean(values: Floats) -> Floats:
        return divide((used * values).sum(axis=-1, keepdims=True), count, np.nan)

    ages = np.arange(factors.shape[-1], dtype=np.float64)
    logs = np.log(np.where(used, factors - 1, 1.0))
    # Centred ages make the level and slope uncorrelated, so g'Vg is a sum of two squares.
    centre, level = mean(ages), mean(logs)
    spread = mean((ages - centre) ** 2)
    slope = divide(mean((ages - centre) * (logs - level)), spread, np.nan)
    slope = np.where(slope < -rounding * np.exp(-level), slope, np.nan)
    noise = mean((logs - level - slope * (ages - centre)) ** 2)

    ahead = last_age + np.arange(n_periods) - centre
    growth = np.exp(level + slope * ahead)
    tail = np.prod(1 + growth, axis=-1, keepdims=True)
    by_level = tail * growth / (1 + growth)
    gradient_level = by_level.sum(axis=-1, keepdims=True)
    gradient_slope = (by_level * ahead).sum(axis=-1, keepdims=True)
    return tail, divide(noise, count, np.nan) * (
        gradient_level**2 + divide(gradient_slope**2, spread, np.nan)
    )
