"""The shape of a range: heavy tails, the bootstrap's skew, and a floor."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from rereserve.kernel.losses import Floats
from rereserve.ranges.profiles import SKEW_LEVEL

_LEAST_WEIGHT = 1e-3
_MOST_STEPS, _CLOSE = 12, 1e-4
_WIDEST = 1e6


def departures(n_draws: int, sd: float, skew: float, room: float, tail_weight: float) -> Floats:
    """Return ``n_draws`` equally likely departures from the mean, in rising order and all above ``−room``.

    Normal scores ``z`` become ``x = sinh(w z) + lean × cosh(w z)`` (Johnson's SU curve, which has all its
    moments), for the tail weight ``w`` and the lean that gives ``skew``. The distance above the floor is then
    proportional to ``k x + sqrt(1 + k² x²)``, which is straight far from the floor and never reaches it. ``k``
    is set to give ``sd``. No ``k`` gives much more than twice ``room``, and a larger ``sd`` is not met.
    """
    if not (sd > 0 and room > 0):
        return np.zeros(n_draws)
    weight = max(tail_weight, _LEAST_WEIGHT)
    odd, even = _curves(n_draws, weight)
    lean = min(max(skew / np.tanh(weight * ndtri(SKEW_LEVEL) / 2), -1.0), 1.0)
    shocks = odd + lean * even
    shocks /= _size(shocks)
    wanted = scale = min(sd / room, _WIDEST)
    for _ in range(_MOST_STEPS):
        scaled = scale * shocks
        # The height less 1, written so that a tiny spread loses no digits.
        squares = scaled * scaled
        rise = scaled + squares / (1 + np.sqrt(1 + squares))
        mean = rise.mean()
        shares = (rise - mean) / (1 + mean)
        ratio = wanted / _size(shares)
        if abs(ratio - 1) < _CLOSE:
            break
        scale = min(scale * ratio ** (1 + min(scale, 1.0)), _WIDEST)
    return np.asarray(room * np.maximum(shares, -1.0))


def arranged(ordered: Floats, scores: Floats) -> Floats:
    """Return the rising values ``ordered``, placed so that they rank as ``scores`` do."""
    placed = np.empty_like(ordered)
    placed[np.argsort(scores)] = ordered
    return placed


def _size(values: Floats) -> float:
    return float(np.sqrt(np.einsum("i,i->", values, values) / values.size))


@lru_cache(maxsize=4)
def _curves(n_draws: int, weight: float) -> tuple[Floats, Floats]:
    scores = weight * ndtri((np.arange(n_draws) + 0.5) / n_draws)
    return np.sinh(scores), np.cosh(scores) - np.cosh(scores).mean()
