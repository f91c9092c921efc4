"""Case development (Dahms 2008): payments and changes in reported, each a rate on the case reserve before."""

import numpy as np

from rereserve.kernel.averages import Averaging, Ratios, average
from rereserve.kernel.credibility import credible
from rereserve.kernel.losses import Complement, Floats, Ints, Losses


def case_rate(
    moving: Losses, case: Losses, how: Averaging, pool: Complement | None
) -> tuple[Floats, Floats, Floats]:
    """Return the next increment of ``moving`` for each unit of a positive ``case`` reserve: (link,).

    With it come the segment's own rate, and its weight beside the pool's.
    """
    before = case.cumulative[..., :-1]
    ratios = Ratios(np.diff(moving.cumulative), before, case.known[..., 1:], case.linked & (before > 0))
    own = average(ratios, how, neutral=0.0)
    if pool is None:
        return own.value, own.value, (own.bottom > 0).astype(np.float64)
    rate, weight = credible(own.value, ratios, own.weights, pool, neutral=0.0)
    return rate, own.value, weight


def case_paths(payments: Floats, changes: Floats, age: Ints) -> tuple[Floats, Floats]:
    """Return what a unit of case reserve at each origin's ``age`` has added by each age: (origin, age).

    The first is to paid and the second to reported. The reserve is multiplied by ``1 + change − payment`` each period.
    """
    ahead = np.arange(payments.size) >= age[:, None]
    growth = np.where(ahead, 1 + changes - payments, 1.0)
    held = ahead * np.cumprod(np.hstack([np.ones((age.size, 1)), growth[:, :-1]]), axis=1)
    paid, reported = (
        np.pad(np.cumsum(held * rate, axis=1), ((0, 0), (1, 0))) for rate in (payments, changes)
    )
    return paid, reported
