"""The shape of a range: heavy tails, the bootstrap's skew, and a floor."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from rereserve.kernel.losses import Floats, Ints
from rereserve.ranges.profiles import SKEW_LEVEL

#: The largest standard deviation that a range can have, as a multiple of the distance to its floor: roughly.
MOST_SPREAD = 2.0
#: How sharply a range bends above its floor, as a share of the distance to it.
_KNEE = 0.6
_LEVEL = math.hypot(1, _KNEE)
_LEAST_WEIGHT = 1e-3
_MOST_RANK = 2**16 - 1
_MOST_STEPS, _CLOSE = 12, 1e-4
_WIDEST, _FLATTEST = 1e4, 0.01


def departures(n_draws: int, sd: float, skew: float, room: float, tail_weight: float) -> Floats:
    """Return ``n_draws`` equally likely departures from the mean, in rising order and all above ``−room``.

    Normal scores ``z`` become ``x = sinh(w z) + lean × cosh(w z)`` (Johnson's SU curve, which has all its
    moments), for the tail weight ``w`` and the lean that gives ``skew``. The distance above the floor is then
    proportional to ``u + sqrt(u² + 0.6²)`` for ``u = 1 + k x``, which is straight far from the floor and never
    reaches it. ``k`` is set to give ``sd``. No ``k`` gives much more than twice ``room``, and a larger ``sd``
    is not met.
    """
    if not (sd > 0 and room > 0):
        return np.zeros(n_draws)
    weight = max(tail_weight, _LEAST_WEIGHT)
    odd, even = _curves(n_draws, weight)
    lean = min(max(skew / np.tanh(weight * ndtri(SKEW_LEVEL) / 2), -1.0), 1.0)
    shocks = odd + lean * even
    shocks /= _size(shocks)
    # The scale is found on a few hundred blocks of draws, which are single draws in the tails.
    starts, weights = _blocks(n_draws)
    blocks, wanted = np.add.reduceat(shocks, starts) / (weights * n_draws), min(sd / room, _WIDEST)
    scale, power, before = wanted * _LEVEL, 1.0, None
    for _ in range(_MOST_STEPS):
        rise = _rise(scale * blocks)
        mean = float(rise @ weights)
        spread = math.sqrt((rise - mean) ** 2 @ weights) / (1 + _LEVEL + mean)
        if abs(spread / wanted - 1) < _CLOSE or scale >= _WIDEST:
            break
        if before:
            power = max(math.log(spread / before[1]) / math.log(scale / before[0]), _FLATTEST)
        before, scale = (
            (scale, spread),
            min(scale * math.exp(min(math.log(wanted / spread) / power, 5)), _WIDEST),
        )
    rise = _rise(scale * shocks)
    mean = float(rise.mean())
    return np.asarray(np.maximum((rise - mean) * (room / (1 + _LEVEL + mean)), -room))


def arranged(ordered: Floats, scores: Floats) -> Floats:
    """Return the rising values ``ordered``, placed so that they rank as ``scores`` do."""
    # Scores of 16 bits sort five times as fast, and those that then tie are too close for their order to matter.
    low = scores.min()
    steps = (scores - low) * (_MOST_RANK / (scores.max() - low or 1.0))
    placed = np.empty_like(ordered)
    placed[np.argsort(steps.astype(np.uint16), kind="stable")] = ordered
    return placed


def _rise(shocks: Floats) -> Floats:
    """Return the height above the floor less that at no shock, written so that a tiny shock loses no digits."""
    growth = shocks * (2 + shocks)
    return np.asarray(shocks + growth / (_LEVEL + np.sqrt(_LEVEL**2 + growth)))


@lru_cache(maxsize=4)
def _blocks(n_draws: int) -> tuple[Ints, Floats]:
    starts = np.unique((n_draws * ndtr(np.linspace(-5, 5, 500))).astype(int))
    return starts, np.diff(starts, append=n_draws) / n_draws


def _size(values: Floats) -> float:
    return float(np.sqrt(np.einsum("i,i->", values, values) / values.size))


@lru_cache(maxsize=4)
def _curves(n_draws: int, weight: float) -> tuple[Floats, Floats]:
    scores = weight * ndtri((np.arange(n_draws) + 0.5) / n_draws)
    return np.sinh(scores), np.cosh(scores) - np.cosh(scores).mean()
