"""An origin whose period is not yet over: what is unearned, and when the earned part develops."""

import numpy as np

from rereserve.kernel.losses import Floats


def unearned_part(prior: Floats, earned: Floats, most: Floats) -> Floats:
    """Return ``prior × (1 − earned share)``, from 0 up to ``most``: (origin,)."""
    return np.asarray(np.clip(prior * (1 - earned), 0.0, np.maximum(most, 0.0)))


def earned_development(share: Floats, ages: Floats, today: float, length: float) -> Floats:
    """Return the developed share, by age, of the accidents in the first ``today`` months of an origin.

    ``share`` is the whole origin's at these ``ages``, and the origin lasts ``length`` months. If accidents fall evenly,
    the early ones' share ``E`` follows from the whole's ``F``: ``E(t) = F(t) − F(t − today) + E(t − length)``. That
    gathers noise, and needs ages within a year. So later on, the early accidents are taken to be like the whole
    origin, but older by half of the time that was left.
    """

    def whole(at: Floats) -> Floats:
        return np.asarray(np.interp(at, np.append(0.0, ages), np.append(0.0, share)))

    exact = sum(whole(at) - whole(at - today) for at in (ages, ages - length))
    later = today / length * whole(ages + (length - today) / 2)
    return np.asarray(np.where(ages <= length * min(int((ages <= length).sum()), 2), exact, later))
