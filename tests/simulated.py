"""Triangles simulated from a known model, with no use of the product's formulas.

Every simulator takes the same arguments:

seed
    An int, a list of ints or a Generator.
size
    The number of origins and of ages. Development ends at the oldest age, so there is no tail.
pattern
    A name in ``PATTERNS``, or the developed share at each age.
noise
    The coefficient of variation of the first origin's ultimate. Exposure grows, so later origins vary less.
loss_ratio
    One for all origins, or one for each.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import rereserve as rr

#: The scale, as a share of the ages, and the shape of a Weibull curve that is cut off at the oldest age.
PATTERNS = {"short": (0.15, 1.0), "medium": (0.3, 1.2), "long": (0.5, 1.5)}
NOISES = {"low": 0.03, "medium": 0.08, "high": 0.15}
LOSS_RATIO, FIRST_EXPOSURE, GROWTH, FIRST_ORIGIN = 0.7, 1000.0, 1.03, 2001


@dataclass(frozen=True)
class Simulated:
    """A triangle and the truth behind it. ``square`` and ``expected`` are cumulatives (origin, age).

    ``square`` includes the future as it turned out, and ``expected`` as the model expects it from the triangle.
    """

    square: np.ndarray
    expected: np.ndarray
    exposure: np.ndarray

    def after(self, years):
        """Return the triangle as it stands ``years`` later, without new origins."""
        cells = np.where(_known(len(self.square), years), self.square, np.nan)
        return rr.Triangle.from_array(cells, first_origin=FIRST_ORIGIN, exposure=self.exposure)

    @property
    def triangle(self):
        return self.after(0)

    @property
    def latest(self):
        return self.square[:, ::-1].diagonal()

    @property
    def reserve(self):
        """The true expected reserve."""
        return float((self.expected[:, -1] - self.latest).sum())

    @property
    def outcome(self):
        """The losses that really came after the valuation."""
        return float((self.square[:, -1] - self.latest).sum())


@dataclass(frozen=True)
class SimulatedPair:
    """Both measures of one book. They meet at the oldest age, so ``paid.reserve`` is the true unpaid amount."""

    paid: Simulated
    reported: Simulated

    def after(self, years):
        return rr.TrianglePair(self.paid.after(years), self.reported.after(years))

    @property
    def triangle(self):
        return self.after(0)


def developed_shares(pattern, size):
    if not isinstance(pattern, str):
        return np.asarray(pattern, dtype=float)
    scale, shape = PATTERNS[pattern]
    curve = 1 - np.exp(-((np.arange(1, size + 1) / (scale * size)) ** shape))
    return curve / curve[-1]


def odp(seed, size=10, pattern="medium", noise=0.08, loss_ratio=LOSS_RATIO):
    """Independent gamma increments whose variance is one constant times their mean."""
    exposure, mean = _means(size, pattern, loss_ratio)
    dispersion = noise**2 * mean[0].sum()
    return _independent(np.random.default_rng(seed).gamma(mean / dispersion, dispersion), mean, exposure)


def additive(seed, size=10, pattern="medium", noise=0.08, loss_ratio=LOSS_RATIO):
    """Independent gamma increments of variance ``exposure × s²[age]``, where s falls more slowly than the mean."""
    exposure, mean = _means(size, pattern, loss_ratio)
    by_age = mean[0] ** 1.5
    variance = exposure[:, None] / exposure[0] * by_age / by_age.sum() * (noise * mean[0].sum()) ** 2
    increments = np.random.default_rng(seed).gamma(mean**2 / variance, variance / mean)
    return _independent(increments, mean, exposure)


def mack(seed, size=10, pattern="medium", noise=0.08, loss_ratio=LOSS_RATIO):
    """Mack's model: given a cumulative C, the next has mean ``f C`` and variance ``σ² C``."""
    rng, (exposure, mean) = np.random.default_rng(seed), _means(size, pattern, loss_ratio)
    path = mean[0].cumsum()
    factors = path[1:] / path[:-1]
    # Each increment is gamma with variance dispersion × mean, and is magnified by the factors after it.
    dispersion = noise**2 / (mean[0] / path**2).sum()
    square, known = np.empty((size, size)), _known(size)
    square[:, 0] = rng.gamma(mean[:, 0] / dispersion, dispersion)
    expected = square.copy()
    for age, factor in enumerate(factors, start=1):
        before = square[:, age - 1]
        square[:, age] = before + rng.gamma((factor - 1) * before / dispersion, dispersion)
        expected[:, age] = np.where(known[:, age], square[:, age], factor * expected[:, age - 1])
    return Simulated(square, expected, exposure)


def paid_and_reported(seed, size=10, pattern="medium", noise=0.08, loss_ratio=LOSS_RATIO, settled=0.4):
    """Claims are reported as in ``odp``, and each period a beta share of the open amount is paid.

    That share has the mean ``settled``, which may vary by cell, and is 1 at the oldest age.
    """
    rng, known = np.random.default_rng(seed), _known(size)
    reported = odp(rng, size, pattern, noise, loss_ratio)
    mean = np.broadcast_to(settled, (size, size))
    shares = rng.beta(mean / noise**2, (1 - mean) / noise**2)

    def payments(amounts, shares):
        paid = amounts.copy()
        for age in range(size - 1):
            before = paid[:, age - 1] if age else 0.0
            paid[:, age] = before + shares[:, age] * (amounts[:, age] - before)
        return paid

    square, expected = (
        payments(reported.square, shares),
        payments(reported.expected, np.where(known, shares, mean)),
    )
    return SimulatedPair(Simulated(square, expected, reported.exposure), reported)


def portfolio_cells(triangles):
    """Return the long table of some triangles or pairs, numbered from 0 in the column ``segment``."""
    return pd.concat([X.to_frame().assign(segment=n) for n, X in enumerate(triangles)], ignore_index=True)


def _known(size, years=0):
    return np.add.outer(np.arange(size), np.arange(size)) < size + years


def _means(size, pattern, loss_ratio):
    exposure = FIRST_EXPOSURE * GROWTH ** np.arange(size)
    return exposure, np.outer(
        exposure * np.asarray(loss_ratio), np.diff(developed_shares(pattern, size), prepend=0)
    )


def _independent(increments, mean, exposure):
    expected = np.where(_known(len(mean)), increments, mean).cumsum(axis=1)
    return Simulated(increments.cumsum(axis=1), expected, exposure)
