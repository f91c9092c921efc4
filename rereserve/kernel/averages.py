"""Choosing which ratios count, and averaging them by age."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rereserve.kernel.losses import Floats, Ints, Mask, divide, last_true, pick

ALL_PERIODS = np.iinfo(np.int16).max
#: Ratios this close, relatively, are equal. Otherwise the unit of money would decide, by how it rounds.
ROUNDING = 2.0**-36


@dataclass(frozen=True)
class Averaging:
    """How the ratios of each age are averaged. The four arrays may be a batch of settings.

    Attributes
    ----------
    window, drop_high, drop_low : (..., 1, link)
    fade : (..., 1, 1)
        Each ratio counts ``fade`` times as much as the next younger one.
    preserve : int
        An age at which the drops would leave fewer ratios than this keeps its whole window.
    excluded : (origin, age) or None
        The later cell of each ratio that the actuary has struck out, beside those under ``min_ratio`` or
        over ``max_ratio``.
    """

    window: Ints
    drop_high: Ints
    drop_low: Ints
    fade: Floats
    drop_rule: str = "window"
    preserve: int = 1
    average: str = "volume"
    excluded: Mask | None = None
    min_ratio: float | None = None
    max_ratio: float | None = None


@dataclass(frozen=True)
class Ratios:
    """Ratios ``top / bottom``. Each array is (..., origin, link).

    ``reached`` marks the origins whose later cell is known, which places the window; ``paired`` marks
    those with both ends.
    """

    top: Floats
    bottom: Floats
    reached: Mask
    paired: Mask

    @cached_property
    def defined(self) -> Mask:
        """Where a ratio has both ends and does not start from zero."""
        # An exposure is the same along the axes that it is broadcast over, so one look at each is enough.
        strides = self.bottom.strides
        if 0 in strides and self.bottom[tuple(slice(None if stride else 1) for stride in strides)].all():
            return self.paired
        zero = self.bottom == 0
        # Keeping an unbatched mask lets a bootstrap share one set of weights across its draws.
        if self.paired.ndim == 2 and zero.ndim == 3:
            in_any = zero.any(axis=0) & self.paired
            if not in_any.any() or zero[:, in_any].all():
                zero = in_any
        return _both(self.paired, ~zero) if _both(self.paired, zero).any() else self.paired

    @cached_property
    def values(self) -> Floats:
        return divide(self.top, self.bottom, 0.0)


@dataclass(frozen=True)
class Average:
    """The averages, and how they came about.

    Attributes
    ----------
    value : (..., link)
    weights : (..., origin, link)
        0 for a ratio left out; otherwise 1, or its faded weight.
    top, bottom : (..., link)
        The two sums whose quotient is ``value``. An age with nothing to average has ``bottom`` 0.
    undropped : (..., link)
        Ages that kept their whole window because the drops would have left too few ratios.
    """

    value: Floats
    weights: Floats
    top: Floats
    bottom: Floats
    undropped: Mask


def average(ratios: Ratios, how: Averaging, neutral: float) -> Average:
    """Average each age's ratios, giving ``neutral`` to an age that has none."""
    weights, undropped = _weights(ratios, how)
    return weighted_average(ratios, weights, how.average, neutral, undropped)


def weighted_average(ratios: Ratios, weights: Floats, kind: str, neutral: float, undropped: Mask) -> Average:
    """Average each age's ratios under weights that are already settled."""
    if kind == "volume":
        top, bottom = weighted_total(weights, ratios.top), weighted_total(weights, ratios.bottom)
    elif kind == "simple":
        top, bottom = weighted_total(weights, ratios.values), weights.sum(axis=-2)
    else:
        top, bottom = _middle_pair(ratios.values, weights > 0)
    return Average(divide(top, bottom, neutral), weights, top, bottom, undropped)


def weighted_total(weights: Floats, values: Floats) -> Floats:
    """Sum over the origins: (..., origin, link) twice gives (..., link)."""
    return np.asarray(np.einsum("...ij,...ij->...j", weights, values))


def _middle_pair(values: Floats, used: Mask) -> tuple[Floats, Floats]:
    """Return the sum of the two middle values and 2, or zeros where no value is used."""
    count = used.sum(axis=-2, keepdims=True)
    ordered = np.sort(np.where(used, values, np.inf), axis=-2)
    pair = pick(ordered, np.maximum(count - 1, 0) // 2, axis=-2) + pick(ordered, count // 2, axis=-2)
    return np.where(count > 0, pair, 0.0)[..., 0, :], np.where(count[..., 0, :] > 0, 2.0, 0.0)


def _weights(ratios: Ratios, how: Averaging) -> tuple[Floats, Mask]:
    usable = ratios.defined
    if how.excluded is not None:
        usable = usable & ~how.excluded[:, how.excluded.shape[1] - usable.shape[-1] :]
    if how.min_ratio is not None:
        usable = _both(usable, ratios.values >= how.min_ratio - ROUNDING * abs(how.min_ratio))
    if how.max_ratio is not None:
        usable = _both(usable, ratios.values <= how.max_ratio + ROUNDING * abs(how.max_ratio))

    periods_back = _periods_back(ratios.reached.tobytes(), ratios.reached.shape)
    used = _both(usable, periods_back < _by_origin(how.window, usable))
    undropped: Mask = np.zeros(used.shape[-1], dtype=bool)
    if np.count_nonzero(how.drop_high) or np.count_nonzero(how.drop_low):
        values = _rounded(ratios.values)
        if how.drop_rule == "column":
            kept = _both(used, ~_extreme(values, usable, how.drop_high))
            kept = _both(kept, ~_extreme(-values, usable, how.drop_low))
        else:
            kept = _trim(values, ratios.bottom, used, how)
        left = _count(kept)
        undropped = np.asarray((left < how.preserve) & (left < _count(used)))
        kept |= _both(used, _by_origin(undropped[..., None, :], used))
        used = kept
    if not np.count_nonzero(how.fade != 1):
        return used.astype(np.float64), undropped
    return used * how.fade ** np.maximum(periods_back, 0), undropped


# A portfolio's fits and draws have few shapes between them.
@lru_cache(maxsize=8)
def _periods_back(reached: bytes, shape: tuple[int, ...]) -> Ints:
    """Count the origins from the latest that has reached each link."""
    latest = last_true(np.frombuffer(reached, dtype=bool).reshape(shape), axis=-2)
    return latest[..., None, :] - np.arange(shape[-2], dtype=np.int16)[:, None]


def _by_origin(values: NDArray[Any], like: Mask) -> NDArray[Any]:
    """Repeat a batch (..., 1, link) for each origin. NumPy is slow to broadcast over so short an axis."""
    return values.repeat(like.shape[-2], axis=-2) if values.ndim > 3 else values


def _both(one: Mask, other: Mask) -> Mask:
    """Return ``one & other``. Where a mask is broadcast over the draws, NumPy is ten times as quick with bytes."""
    return one & other if one.shape == other.shape else (one.view(np.uint8) & other.view(np.uint8)).view(bool)


def _rounded(values: Floats) -> Floats:
    """Round each value to the share ``ROUNDING`` of its size, by clearing its last bits."""
    step = int(ROUNDING * 2**52)
    bits = values.view(np.int64) + step // 2
    bits &= -step
    return bits.view(np.float64)


def _count(mask: Mask) -> Ints:
    """Count over the origins. On short axes this is several times faster than ``sum``."""
    ones = mask.view(np.uint8) if mask.shape[-2] < 2**8 else mask.astype(np.int16)
    return np.asarray(np.einsum("...ij->...j", ones))


def _extreme(values: Floats, usable: Mask, count: Ints) -> Mask:
    """Mark the ``count`` highest of each column and their equals, if at least two others remain."""
    among = _among(values, usable)
    descending = among.max(axis=-2, keepdims=True) if count.max() <= 1 else -np.sort(-among, axis=-2)
    marked = np.zeros((), dtype=bool)
    for n in set(count[count > 0].tolist()):
        high = _both(usable, values >= descending[..., min(n, values.shape[-2]) - 1, None, :])
        enough = _count(_both(usable, ~high))[..., None, :] >= 2
        own = _both(high & enough, _by_origin(count == n, high))
        marked = marked | own if marked.ndim else own
    return marked


def _trim(values: Floats, bottom: Floats, used: Mask, how: Averaging) -> Mask:
    """Remove the lowest and highest of the window, ordered by ratio and then by the earlier amount."""
    if how.window.ndim == 2:
        # One setting on many triangles: sorting each would cost far more than finding its few extremes.
        highest = _outermost(values, bottom, used, how.drop_high, 1)
        return _both(_both(used, ~highest), ~_outermost(values, bottom, used, how.drop_low, -1))
    order = np.lexsort(np.broadcast_arrays(bottom, values), axis=-2)
    rank = np.argsort(order, axis=-2).astype(np.int16) + np.int16(1)
    n_origins = rank.shape[-2]
    for count, key in ((how.drop_high, rank), (how.drop_low, np.int16(n_origins + 1) - rank)):
        for done in range(min(int(count.max()), n_origins)):
            last = np.moveaxis(used * key, -2, 0).copy().max(axis=0)[..., None, :]
            used = used & (key != _by_origin(last * (count > done), used))
    return used


def _outermost(values: Floats, bottom: Floats, used: Mask, count: Ints, sign: int) -> Mask:
    """Mark the ``count`` last of each column in the order of :func:`_trim`, or the first if ``sign`` is -1."""
    marked = np.zeros((), dtype=bool)
    for done in range(min(int(count.max()), used.shape[-2])):
        found = _best(values, _both(_both(used, count > done), ~marked), sign)
        # Ties are mostly at the few late ages where nothing develops.
        if (tied := np.flatnonzero(_count(found).reshape(-1, found.shape[-1]).max(axis=0) > 1)).size:
            ages = np.s_[..., tied[0] : tied[-1] + 1]
            origins = np.arange(used.shape[-2], dtype=np.float64)[:, None]
            found[ages] = _best(origins, _best(bottom[ages], found[ages], sign), sign)
        marked = marked | found if marked.ndim else found
    return marked


def _best(values: Floats, mask: Mask, sign: int) -> Mask:
    """Mark the highest values of each column within ``mask``, or the lowest if ``sign`` is -1."""
    among = _among(values, mask, sign)
    return _both(
        mask, among == (np.maximum if sign > 0 else np.minimum).reduce(among, axis=-2, keepdims=True)
    )


def _among(values: Floats, mask: Mask, sign: int = 1) -> Floats:
    """Put the values outside ``mask`` below all others, or above them if ``sign`` is -1."""
    # A bound of plus or minus infinity is several times as quick as np.where, which branches on each cell.
    bound = (mask - 0.5) * (sign * np.inf)
    return np.asarray(np.fmin(values, bound) if sign > 0 else np.fmax(values, bound))
