"""Development beyond the oldest age."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from rereserve.kernel.losses import Floats, Ints, divide


@dataclass(frozen=True, repr=False)
class TailCurve(ABC):
    """A straight line through ``ln(f − 1)``. See :class:`ExponentialTail` for the parameters."""

    n_periods: int = 100
    fit_from: int = 1
    fit_to: int | None = None
    attach_at: int | None = None
    title: ClassVar[str]

    @abstractmethod
    def position(self, links: Ints) -> Floats:
        """Return where each link, counted from 0, lies along the line."""

    def __repr__(self) -> str:
        more = [
            f"{f.name}={value!r}" for f in fields(self)[1:] if (value := getattr(self, f.name)) != f.default
        ]
        return f"{type(self).__name__}({', '.join([f'n_periods={self.n_periods!r}', *more])})"

    def __str__(self) -> str:
        ages = f" fitted from development {self.fit_from}" + (f" to {self.fit_to}" if self.fit_to else "")
        attached = f" attached at development {self.attach_at}" if self.attach_at else ""
        fitted = "" if (self.fit_from, self.fit_to) == (1, None) else ages
        return f"{self.title} over {self.n_periods} periods{fitted}{attached}"


class ExponentialTail(TailCurve):
    """A tail that continues the decay of the fitted factors.

    ``ln(f[j] - 1) = a j + b`` is fitted by least squares over the factors above 1, and the tail is the
    product of ``1 + exp(a j + b)`` over the next ``n_periods`` ages. A fit is refused unless at least
    two factors exceed 1 and they decay.

    Parameters
    ----------
    n_periods : int
    fit_from, fit_to : int
        The first and last factor to fit, each named by the development that it starts from. By default all.
    attach_at : int or None
        From this development on, the curve also replaces the triangle's own factors.

    Examples
    --------
    >>> import rereserve as rr
    >>> rr.ChainLadder(tail=rr.ExponentialTail(n_periods=2))
    ChainLadder(tail=ExponentialTail(n_periods=2))
    """

    title = "exponential"

    def position(self, links: Ints) -> Floats:
        return links.astype(np.float64)


class InversePowerTail(TailCurve):
    """A heavier tail, from ``ln(f[j] - 1) = a ln(j) + b`` with development ``j`` counted from 1.

    The parameters are those of :class:`ExponentialTail`. Unless ``a < −1``, it grows without limit in ``n_periods``.

    Examples
    --------
    >>> import rereserve as rr
    >>> X = rr.Triangle.from_array([[100, 200, 250]])
    >>> round(rr.ChainLadder(tail=rr.InversePowerTail(1)).fit(X).tail_, 4)
    1.1111
    """

    title = "inverse power"

    def position(self, links: Ints) -> Floats:
        return np.log1p(links, dtype=np.float64)


@dataclass(frozen=True)
class FittedCurve:
    """A curve through a batch of patterns. ``slope`` is NaN where they do not decay.

    Attributes
    ----------
    used : (..., link)
        1 for each factor that it was fitted to.
    last_age, centre, level, slope : (..., 1)
        The line passes through ``level`` at the position ``centre``.
    spread, noise : (..., 1)
        The mean square of the positions about the centre, and of the residuals.
    """

    shape: TailCurve
    used: Floats
    last_age: Ints
    centre: Floats
    level: Floats
    slope: Floats
    spread: Floats
    noise: Floats

    def growth(self, links: Ints) -> Floats:
        """Return the factors less 1: (..., link)."""
        return np.asarray(np.exp(self.level + self.slope * (self.shape.position(links) - self.centre)))

    @property
    def ahead(self) -> Ints:
        """The links that the tail covers: (..., period)."""
        return np.asarray(self.last_age + np.arange(self.shape.n_periods))

    @property
    def tail(self) -> Floats:
        """(..., 1)."""
        return np.asarray(np.prod(1 + self.growth(self.ahead), axis=-1, keepdims=True))

    @property
    def variance(self) -> Floats:
        """The tail's, by the delta method: (..., 1)."""
        growth = self.growth(self.ahead)
        by_level = self.tail * growth / (1 + growth)
        by_slope = by_level * (self.shape.position(self.ahead) - self.centre)
        level, slope, count = (
            values.sum(axis=-1, keepdims=True) for values in (by_level, by_slope, self.used)
        )
        # Centred positions make the level and slope uncorrelated, so g'Vg is a sum of two squares.
        return divide(self.noise * (level**2 + divide(slope**2, self.spread, np.nan)), count, np.nan)


def fit_curve(shape: TailCurve, factors: Floats, last_age: Ints, rounding: float = 0.0) -> FittedCurve:
    """Fit a curve to ``factors`` (..., link). Those that differ by no more than ``rounding`` do not decay."""
    links = np.arange(factors.shape[-1])
    used = (
        (factors > 1)
        & np.isfinite(factors)
        & (links >= shape.fit_from - 1)
        & (links < (shape.fit_to or np.inf))
    )
    count = used.sum(axis=-1, keepdims=True).astype(np.float64)

    def mean(values: Floats) -> Floats:
        return divide((used * values).sum(axis=-1, keepdims=True), count, np.nan)

    ages, logs = shape.position(links), np.log(np.where(used, factors - 1, 1.0))
    centre, level = mean(ages), mean(logs)
    spread = mean((ages - centre) ** 2)
    slope = divide(mean((ages - centre) * (logs - level)), spread, np.nan)
    slope = np.where(slope < -rounding * np.exp(-level), slope, np.nan)
    noise = mean((logs - level - slope * (ages - centre)) ** 2)
    return FittedCurve(shape, used.astype(np.float64), last_age, centre, level, slope, spread, noise)
