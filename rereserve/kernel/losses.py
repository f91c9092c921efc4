"""The kernel's view of the data.

Every array may have leading batch axes, which broadcast. A backtest is a batch of ``known`` masks over
each segment's amounts; a bootstrap is a batch of amounts under one mask.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Complement:
    """What a segment borrows from its pool.

    Attributes
    ----------
    rate : (..., link)
        The pool's rate, such as its factor less 1.
    constant : (..., link)
        The volume at which the segment's own rate gets half of the weight.
    beyond : (..., 1)
        The pool's development past the segment's oldest age, as a factor.
    """

    rate: Floats
    constant: Floats
    beyond: Floats


@dataclass(frozen=True)
class Losses:
    """Cumulative amounts, and which of them a fit may see.

    Attributes
    ----------
    cumulative : (..., origin, age)
        Finite everywhere. Values outside ``known`` have no effect.
    known : (..., origin, age)
    exposure : (..., origin)
        Finite; zero where there is none.
    years : (origin,)
        Time from the first origin, for trends.
    pool : Complement or None
    """

    cumulative: Floats
    known: Mask
    exposure: Floats
    years: Floats
    pool: Complement | None = None

    @cached_property
    def present(self) -> Mask:
        """Whether an origin has any cell: (..., origin)."""
        return np.asarray(self.known.any(axis=-1))

    @cached_property
    def age(self) -> Ints:
        """The age of each origin's latest cell, 0 for an origin with none: (..., origin)."""
        return last_true(self.known, axis=-1)

    @cached_property
    def last_age(self) -> Ints:
        """The oldest age known: (..., 1)."""
        return np.asarray(self.age.max(axis=-1, keepdims=True))

    @cached_property
    def linked(self) -> Mask:
        """Whether a cell and the next are both known: (..., origin, link)."""
        return self.known[..., 1:] & self.known[..., :-1]

    @cached_property
    def latest(self) -> Floats:
        """Each origin's latest amount, 0 for an origin with none: (..., origin)."""
        if self.age.ndim == 1:
            amounts = self.cumulative[..., np.arange(self.age.size), self.age]
        else:
            amounts = pick(self.cumulative, self.age[..., None])[..., 0]
        return np.asarray(amounts * self.present)

    def with_amounts(self, cumulative: Floats, exposure: Floats, pool: Complement | None) -> "Losses":
        """Return other amounts in the same cells, which share what was worked out from ``known``."""
        other = Losses(cumulative, self.known, exposure, self.years, pool)
        vars(other).update(present=self.present, age=self.age, last_age=self.last_age, linked=self.linked)
        return other


def last_true(mask: Mask, axis: int) -> Ints:
    """Return the last position along a negative ``axis`` where ``mask`` holds, or 0 if there is none."""
    positions = np.arange(mask.shape[axis], dtype=np.int16).reshape((-1,) + (1,) * (-axis - 1))
    return np.asarray((mask * positions).max(axis=axis, initial=0))


def pick(values: Floats, index: Ints, axis: int = -1) -> Floats:
    """Look ``index`` up along a negative ``axis`` of ``values``, broadcasting the batch axes of both."""
    if index.ndim == 1 and axis == -1:
        return values[..., index]
    if index.ndim == 2 and axis == -1 and values.shape[-2:-1] == index.shape[:1]:
        # A row of positions for each cut, as in a backtest: one flat look-up is several times faster.
        starts = values.shape[-1] * np.arange(len(index))[:, None]
        return np.asarray(values.reshape(*values.shape[:-2], -1).take(starts + index, axis=-1))
    extra = values.ndim - index.ndim
    return np.take_along_axis(values[(None,) * -extra], index[(None,) * extra], axis=axis)


def increments(cumulative: Floats) -> Floats:
    """Return the change at each position of the last axis, from 0 before the first."""
    steps = np.empty_like(cumulative)
    steps[..., :1] = cumulative[..., :1]
    np.subtract(cumulative[..., 1:], cumulative[..., :-1], out=steps[..., 1:])
    return steps


def divide(top: Floats, bottom: Floats, otherwise: float) -> Floats:
    """Divide, giving ``otherwise`` where ``bottom`` is zero."""
    if not np.count_nonzero(zero := bottom == 0):
        return np.asarray(top / bottom)
    with np.errstate(divide="ignore", invalid="ignore"):
        quotient = np.asarray(top / bottom)
    np.copyto(quotient, otherwise, where=zero)
    return quotient
