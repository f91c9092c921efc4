"""An origin whose period is not yet over: what is unearned, and when the earned part develops."""

import numpy as np

from rereserve.kernel.losses import Floats


def unearned_part(prior: Floats, earned: Floats, most: Floats) -> Floats:
    """Return ``prior × (1 − earned share)``, from 0 up to ``most``: (origin,)."""
    return np.asarray(np.clip(prior * (1 - earned), 0.0, np.maximum(most, 0.0)))


def earned_development(share: Floats, ages: Floats, today: float, length: float) -> Floats:
    """Return the developed share, by age, of the accidents in the first ``today`` months of an origin.

    ``share`` is the whole origin's at these ``ages``, and the origin lasts ``length`` months. Until it ends, the later
    accidents develop like a new origin that starts today, and are taken off. After that the early accidents are
    like the whole origin, but older by half of the time that was left.
    """

    def whole(at: Floats) -> Floats:
        return np.asarray(np.interp(at, np.append(0.0, ages), np.append(0.0, share)))

    early = today / length * whole(ages + (length - today) / 2)
    return np.asarray(np.where(ages <= length, share - whole(ages - today), early))
