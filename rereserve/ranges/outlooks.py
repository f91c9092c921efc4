"""From a profile, its booked adjustments and the constants to the distributions of one segment."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rereserve.constants import CONSTANTS, Constants
from rereserve.errors import SettingError
from rereserve.estimators.inputs import REPORTED
from rereserve.kernel.losses import Floats, Mask, divide
from rereserve.ranges.options import RangeOptions
from rereserve.ranges.profiles import BOTH, Profile
from rereserve.ranges.shapes import MOST_SPREAD, Shape, arranged, ranking

_MOST_ROUNDS, _CLOSE = 500, 1e-10


@dataclass(frozen=True)
class Outlook:
    """The distribution of an amount around its mean.

    Attributes
    ----------
    room : (origin,)
        How far each origin can fall.
    noise, total_noise : (origin,), float
        The standard deviations that come from the bootstrap and the tail.
    common : (origin,)
        Those of the shock that moves all origins together.
    skew : float
        Of the noise.
    """

    room: Floats
    noise: Floats
    total_noise: float
    common: Floats
    skew: float
    options: RangeOptions
    constants: Constants = CONSTANTS

    @cached_property
    def sd(self) -> float:
        return float(np.hypot(self.total_noise, self.common.sum()))

    @cached_property
    def open(self) -> Mask:
        """The origins that can move."""
        return np.asarray((self.room > 0) & (self.noise + self.common > 0))

    @property
    def cramped(self) -> bool:
        """Whether the mean is too near the floor for the range to have its standard deviation."""
        return self.sd > MOST_SPREAD * float(self.room[self.open].sum())

    @cached_property
    def _shape(self) -> Shape:
        return self._shape_of(self.total_noise, self.sd, float(self.room[self.open].sum()))

    def total(self) -> Floats:
        """Return the total's equally likely departures from its mean, in rising order."""
        return self._shape.departures()

    def split(self, total: Floats, generator: np.random.Generator) -> Floats:
        """Share each departure of the ``total`` (draw,) among the origins, keeping their means and floors."""
        result = np.zeros((total.size, self.room.size))
        if not total.any():
            return result
        room, noise, common = self.room[self.open], self.noise[self.open], self.common[self.open]
        # One correlation between the origins' noise gives the bootstrap's total.
        apart, together = noise @ noise, noise.sum() ** 2
        alike = float(np.clip(divide(self.total_noise**2 - apart, np.asarray(together - apart), 0.0), 0, 1))
        shared, shock, *own = generator.standard_normal((2 + room.size, total.size))
        origins = np.empty((total.size, room.size))
        for origin, normals in enumerate(own):
            scores = (
                noise[origin] * (alike**0.5 * shared + (1 - alike) ** 0.5 * normals) + common[origin] * shock
            )
            sd = float(np.hypot(noise[origin], common[origin]))
            origins[:, origin] = arranged(
                self._shape_of(noise[origin], sd, room[origin]).departures(), ranking(scores)
            )
        # Each total takes the set of origins whose sum has its rank, so that little is left to share out.
        origins[np.argsort(total)] = origins[np.argsort(origins.sum(axis=1))]
        sums, spreads = origins.sum(axis=1), origins.std(axis=0)
        heights = np.maximum(room + origins + np.outer(total - sums, spreads / spreads.sum()), 1e-9 * room)
        wanted = np.maximum(room.sum() + total, 0.0)
        for _ in range(_MOST_ROUNDS):
            heights *= divide(wanted, heights.sum(axis=1), 0.0)[:, None]
            misses = room / heights.mean(axis=0)
            if np.abs(misses - 1).max() < _CLOSE:
                break
            heights *= misses
        result[:, self.open] = heights - room
        return result

    def _shape_of(self, noise: float, sd: float, room: float) -> Shape:
        # The common shock has no skew of its own, so it dilutes that of the noise.
        skew = self.skew * (noise / sd) ** 3 if sd else 0.0
        return Shape(self.options.n_sims, sd, skew, room, self.options.tail_weight, self.constants)


class Segment:
    """One segment as it is booked.

    Attributes
    ----------
    booked, to_date : (origin,)
        The booked ultimate, and the amount from which the reserve is measured.
    ultimate, one_year : Outlook
        Of the ultimate, and of its estimate in twelve months.
    """

    def __init__(
        self,
        profile: Profile,
        options: RangeOptions,
        adjustments: ArrayLike | None = None,
        constants: Constants = CONSTANTS,
    ) -> None:
        self.constants = constants
        self.profile, self.options, self.name = profile, options, profile.name
        self.to_date, self._fitted = np.array(profile.to_date), np.array(profile.ultimate)
        self._moved = _checked(adjustments, profile)
        self.booked = self._fitted + self._moved
        self._multiple = options.joint_multiple if profile.measure == BOTH else options.multiple

        beyond = np.abs(profile.beyond)
        tail_error = self._multiple * profile.tail_error
        tail = tail_error * divide(beyond, np.asarray(beyond.sum()), 0.0)
        plain = self._outlook(self.booked, self._fitted, 1.0)
        self.ultimate = replace(
            plain,
            noise=np.hypot(plain.noise, tail),
            total_noise=float(np.hypot(plain.total_noise, tail_error)),
        )

        soon = np.array(profile.next_year)
        settled = soon + options.emergence * (1 - soon)
        noise = np.hypot(self._multiple * np.array(profile.one_year_errors), options.emergence * tail)
        total = float(np.hypot(self._multiple * profile.one_year_error, options.emergence * tail_error))
        self.one_year = replace(
            self.ultimate,
            noise=np.minimum(noise, self.ultimate.noise),
            total_noise=min(total, self.ultimate.total_noise),
            common=plain.common * settled,
        )

    @property
    def measured(self) -> bool:
        """Whether the bootstrap gave the segment an error, or it has no reserve that needs one."""
        return self.profile.error > 0 or not self.ultimate.sd

    def expected_paid(self) -> tuple[float, Floats]:
        """Return the mean paid amount at the oldest age, and its departures in rising order."""
        profile = self.profile
        if not profile.expected_paid:
            raise SettingError(
                f"expected_paid needs paid losses, but the measure of {self.name!r} is "
                f"{profile.measure or 'unknown'}. Name the paid losses with paid=, or use ultimate."
            )

        oldest = self._fitted - profile.beyond
        outlook = self._outlook(oldest + self._moved, oldest, max(profile.tail, 1.0))
        room = outlook.room[outlook.open].sum()
        paid_room = np.maximum(outlook.room - (oldest - profile.expected_paid), 0.0)[outlook.open].sum()
        paid = self._moved + profile.expected_paid
        return float(paid.sum()), outlook.total() * (paid_room / room if room else 0.0)

    def later_years(self) -> Floats:
        """Return the standard deviation of each later year's result, in proportion to what is outstanding."""
        outstanding = np.array(self.profile.outstanding or [1.0])
        left = max(self.ultimate.sd**2 - self.one_year.sd**2, 0.0)
        return np.asarray(left**0.5 * outstanding / np.linalg.norm(outstanding))

    def _outlook(self, booked: Floats, fitted: Floats, tail: float) -> Outlook:
        profile, options = self.profile, self.options
        scale, reserve = self._multiple / tail, np.abs(fitted - self.to_date)
        noise = scale * np.array(profile.errors)
        doubt = options.reported_doubt if profile.measure == REPORTED else options.doubt
        common = reserve * (doubt if profile.error else np.hypot(doubt, options.unmeasured))
        # An adjustment leaves an origin's width as it is, unless the model gave it none.
        common = np.where(noise + common > 0, common, options.unmeasured * np.abs(booked - fitted))
        # An estimate below the amount to date expects a fall, which may prove twice as large.
        floor = np.minimum(self.to_date - profile.recoverable, 2 * booked - self.to_date)
        floor = np.where(booked >= 0, np.maximum(floor, 0.0), floor)
        room = np.maximum(booked - floor, 0.0)
        return Outlook(room, noise, scale * profile.error, common, profile.skew, options, self.constants)


def _checked(adjustments: ArrayLike | None, profile: Profile) -> Floats:
    n_origins = len(profile.origins)
    try:
        amounts = np.zeros(n_origins) if adjustments is None else np.asarray(adjustments, dtype=float)
    except (TypeError, ValueError):
        amounts = np.zeros(0)
    if amounts.shape != (n_origins,) or not np.isfinite(amounts).all():
        raise SettingError(
            f"The adjustments of {profile.name!r} must be {n_origins} amounts, one for each origin, "
            f"not {adjustments!r}."
        )
    return amounts
