"""The shape of a range: heavy tails, the bootstrap's skew, and a floor."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from rereserve.constants import CONSTANTS, Constants
from rereserve.kernel.losses import Floats, Ints

#: The largest standard deviation that a range can have, as a multiple of the distance to its floor: roughly.
MOST_SPREAD = 2.0
_LEAST_WEIGHT = 1e-3
_MOST_RANK = 2**16 - 1
_MOST_STEPS, _CLOSE = 12, 1e-4
_WIDEST, _FLATTEST = 1e4, 0.01


class Shape:
    """``n_draws`` equally likely departures from a mean, all above ``−room``.

    Normal scores ``z`` become ``x = sinh(w z) + lean × cosh(w z)`` (Johnson's SU curve, which has all its
    moments), for the tail weight ``w`` and the lean that gives ``skew``. The distance above the floor is then
    proportional to ``u + sqrt(u² + knee²)`` for ``u = 1 + k x``, which is straight far from the floor and never
    reaches it. ``k`` is set to give ``sd``. No ``k`` gives much more than twice ``room``, and a larger ``sd``
    is not met.
    """

    def __init__(
        self,
        n_draws: int,
        sd: float,
        skew: float,
        room: float,
        tail_weight: float,
        constants: Constants = CONSTANTS,
    ) -> None:
        weight, self.level = max(tail_weight, _LEAST_WEIGHT), math.hypot(1, constants.knee)
        self.curves, self.room, self.varies = _curves(n_draws, weight), room, sd > 0 and room > 0
        if self.varies:
            lean = min(max(skew / math.tanh(weight * ndtri(constants.skew_level) / 2), -1.0), 1.0)
            mix = np.array([1.0, lean]) / math.hypot(self.curves.sizes[0], lean * self.curves.sizes[1])
            self.mix = mix * _scale(
                mix @ self.curves.blocks, self.curves.shares, min(sd / room, _WIDEST), self.level
            )

    def departures(self) -> Floats:
        """Return them in rising order. They are made anew each time, so that a portfolio need not hold them."""
        if not self.varies:
            return np.zeros(self.curves.values.shape[1])
        rise = _rise(self.mix @ self.curves.values, self.level)
        rise -= (mean := float(rise.sum()) / rise.size)
        rise *= self.room / (1 + self.level + mean)
        return np.maximum(rise, -self.room) if rise.min() < -self.room else rise


def _scale(shocks: Floats, shares: Floats, wanted: float, level: float) -> float:
    """Return the ``k`` at which the standard deviation is ``wanted`` times the room."""
    scale, power, before = wanted * level, 1.0, None
    for _ in range(_MOST_STEPS):
        rise = _rise(scale * shocks, level)
        mean = float(rise @ shares)
        spread = math.sqrt((rise - mean) ** 2 @ shares) / (1 + level + mean)
        if abs(spread / wanted - 1) < _CLOSE or scale >= _WIDEST:
            break
        if before:
            power = max(math.log(spread / before[1]) / math.log(scale / before[0]), _FLATTEST)
        before = scale, spread
        scale = min(scale * math.exp(min(math.log(wanted / spread) / power, 5)), _WIDEST)
    return scale


def ranking(scores: Floats) -> Ints:
    """Return the draws in the rising order of their ``scores``."""
    # Scores of 16 bits sort five times as fast, and those that then tie are too close for their order to matter.
    low = scores.min()
    steps = (scores - low) * (_MOST_RANK / (scores.max() - low or 1.0))
    return np.argsort(steps.astype(np.uint16), kind="stable")


def arranged(ordered: Floats, order: Ints) -> Floats:
    """Return the rising values ``ordered``, placed in the draws that :func:`ranking` gives."""
    placed = np.empty_like(ordered)
    placed[order] = ordered
    return placed


def _rise(shocks: Floats, level: float) -> Floats:
    """Return the height above the floor less that at no shock, where the root is ``level``."""
    # It is written so that a tiny shock loses no digits.
    growth = shocks + 2
    growth *= shocks
    root = growth + level**2
    np.sqrt(root, out=root)
    root += level
    growth /= root
    growth += shocks
    return growth


class _Curves(NamedTuple):
    """The ``values`` (2, draw) of sinh and of cosh less its mean, which are uncorrelated, and their ``sizes``.

    ``k`` is found on a few hundred ``blocks`` of them, which are single draws in the tails and hold these ``shares``.
    """

    values: Floats
    sizes: Floats
    blocks: Floats
    shares: Floats


@lru_cache(maxsize=4)
def _curves(n_draws: int, weight: float) -> _Curves:
    scores = weight * ndtri((np.arange(n_draws) + 0.5) / n_draws)
    values = np.array([np.sinh(scores), np.cosh(scores) - np.cosh(scores).mean()])
    starts = np.unique((n_draws * ndtr(np.linspace(-5, 5, 500))).astype(int))
    counts = np.diff(starts, append=n_draws)
    return _Curves(
        values, values.std(axis=1), np.add.reduceat(values, starts, axis=1) / counts, counts / n_draws
    )
