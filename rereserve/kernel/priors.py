"""The prior ultimate, which is all that sets one method apart from another."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rereserve.kernel.averages import ROUNDING
from rereserve.kernel.losses import Floats, Ints, Losses, Mask, divide

#: Gives (prior, ..., origin) from the priors, the losses, the developed shares and the pattern's own loss ratio.
Formula = Callable[["Priors", Losses, Floats, Floats | None], Floats]


@dataclass(frozen=True)
class Priors:
    """A batch of priors with one formula. Every result gains this batch as its first axis.

    Attributes
    ----------
    formula : Formula
    apriori : (prior, origin), or (prior, ..., origin) to vary with the data's batch
    decay, trend, n_iters : (prior,)
    switch_at : (prior,)
        Origins at least this far developed take the chain ladder's prior. Infinite for none.
    own : (prior,) with named fields
        Any other numbers that the formula takes, by their parameters' names.
    on_level, loss_level : (prior, origin) or None
        They bring each origin's exposure and losses to the one level at which a loss ratio holds.
    iterations : (prior, origin) or None
        In place of ``n_iters``. With 0 the prior is the ultimate, and infinity gives the chain ladder.
    typed : (prior,) or None
        Marks the a-prioris that were typed, and so mean the ultimate whatever the losses are a measure of.
    given : (origin,) or None
        Priors that stand in place of the formula's, wherever they are not NaN.
    """

    formula: Formula
    apriori: Floats
    decay: Floats
    trend: Floats
    n_iters: Ints
    switch_at: Floats
    own: NDArray[np.void] = field(default_factory=lambda: np.zeros(0, dtype=[]))
    on_level: Floats | None = None
    loss_level: Floats | None = None
    iterations: Floats | None = None
    typed: Mask | None = None
    given: Floats | None = None


def develop(latest: Floats, prior: Floats, developed: Floats, target: Floats | float = 1.0) -> Floats:
    """Carry ``latest`` from its ``developed`` share to a ``target`` share; 1 gives the ultimate."""
    return latest + expected_development(prior, developed, target)


def expected_development(prior: Floats, developed: Floats, target: Floats | float = 1.0) -> Floats:
    """Return the losses expected between two developed shares."""
    return prior * (target - developed)


def neighbour_weights(priors: Priors, years: Floats) -> tuple[Floats, Floats]:
    """Return the Cape Cod weights on losses and on used-up exposure, each (prior, from origin, to origin)."""
    positions = np.arange(years.size)
    distance = np.abs(positions[:, None] - positions)
    weights = (priors.decay[:, None] ** positions)[:, distance]
    on_losses = on_exposure = weights
    if np.count_nonzero(priors.trend):
        level = (1 + priors.trend[:, None]) ** years
        on_losses = weights * level[:, None, :] / level[:, :, None]
    if priors.on_level is not None and priors.loss_level is not None:
        on_losses = on_losses * priors.loss_level[:, :, None] / priors.loss_level[:, None, :]
        on_exposure = weights * priors.on_level[:, :, None] / priors.on_level[:, None, :]
    return on_losses, on_exposure


def own_level(priors: Priors) -> Floats:
    """Return what takes a loss ratio from the common level to each origin's own: (prior, origin), or (1, 1)."""
    if priors.on_level is None or priors.loss_level is None:
        return np.ones((1, 1))
    return priors.on_level / priors.loss_level


def cape_cod_loss_ratios(priors: Priors, losses: Losses, developed: Floats) -> Floats:
    """Return weighted losses over weighted used-up exposure: (prior, ..., origin)."""

    def weighted_sum(values: Floats, weights: Floats) -> Floats:
        # Each segment has its own product, so that its last digits do not depend on the others.
        rows = values.reshape(len(values) if values.ndim == 4 else 1, -1, values.shape[-1])
        return np.asarray(rows @ weights[:, None]).reshape(-1, *values.shape)

    on_losses, on_exposure = neighbour_weights(priors, losses.years)
    used_up = losses.exposure * losses.present * developed
    latest = losses.latest[(None,) * (used_up.ndim - losses.latest.ndim)]
    return divide(weighted_sum(latest, on_losses), weighted_sum(used_up, on_exposure), 0.0)


def per_prior(values: Floats | Ints | Mask, like: Floats) -> Floats:
    """Give one value for each prior the axes of ``like`` after its own."""
    return np.asarray(values, dtype=np.float64).reshape((-1,) + (1,) * like.ndim)


def _per_origin(values: Floats, like: Floats) -> Floats:
    """Give (prior, origin) the batch axes of ``like``, which is (..., origin)."""
    return np.expand_dims(values, tuple(range(1, like.ndim)))


def from_losses(priors: Priors, losses: Losses, developed: Floats, loss_ratio: Floats | None) -> Floats:
    return divide(losses.latest, developed, np.nan)[None]


def from_apriori(priors: Priors, losses: Losses, developed: Floats, loss_ratio: Floats | None) -> Floats:
    given = priors.apriori[(slice(None), *[None] * (1 + developed.ndim - priors.apriori.ndim))]
    if priors.on_level is not None:
        given = given * _per_origin(own_level(priors), developed)
    return (
        given * (1 + per_prior(priors.trend, developed)) ** losses.years * (losses.exposure * losses.present)
    )


def from_neighbours(priors: Priors, losses: Losses, developed: Floats, loss_ratio: Floats | None) -> Floats:
    ratios = cape_cod_loss_ratios(priors, losses, developed)
    ratios *= losses.exposure * losses.present
    return ratios


def from_rates(priors: Priors, losses: Losses, developed: Floats, loss_ratio: Floats | None) -> Floats:
    assert loss_ratio is not None
    return loss_ratio[None] * (losses.exposure * losses.present)


def has_switched(priors: Priors, developed: Floats) -> Mask:
    """Mark the origins that take the chain ladder's prior: (prior, ..., origin)."""
    switched = developed >= per_prior(priors.switch_at, developed) * (1 - ROUNDING)
    if priors.iterations is None:
        return switched
    counts = _per_origin(priors.iterations, developed)
    return np.asarray(np.isinf(counts) | (switched & (counts > 0)))


def experience_ignored(priors: Priors, prior: Floats, latest: Floats, developed: Floats) -> Floats | float:
    """Return the expected losses to date less the actual, for the origins whose prior is their ultimate."""
    if priors.iterations is None or priors.iterations.all():
        return 0.0
    return np.where(_per_origin(priors.iterations, prior[0]) == 0, prior * developed - latest, 0.0)


def _iterations(priors: Priors, developed: Floats) -> Floats:
    by_origin = priors.iterations
    return per_prior(priors.n_iters, developed) if by_origin is None else _per_origin(by_origin, developed)


def typed_weights(priors: Priors, developed: Floats, last_share: Floats) -> Floats:
    """Return how far the amount at the oldest age rests on a typed a-priori: (prior, ..., origin).

    That is 1 for the expected loss ratio method, 0 for the chain ladder, and for Bornhuetter-Ferguson the share of
    that amount which is still to come.
    """
    counts = np.where(has_switched(priors, developed), np.inf, _iterations(priors, developed))
    feedback = (1 - developed) ** np.where(np.isinf(counts), 0, np.maximum(counts - 1, 0))
    weights = np.select([counts == 0, np.isinf(counts)], [1.0, 0.0], (1 - developed / last_share) * feedback)
    return np.asarray(weights * (0.0 if priors.typed is None else per_prior(priors.typed, developed)))


def prior_ultimates(priors: Priors, losses: Losses, developed: Floats, loss_ratio: Floats | None) -> Floats:
    """Return the prior of each origin: (prior, ..., origin), given ``developed`` (..., origin).

    ``loss_ratio`` is the additive pattern's. An origin with no cells gets 0.
    """
    developed = developed[(None,) * max(losses.latest.ndim - developed.ndim, 0)]
    prior = priors.formula(priors, losses, developed, loss_ratio)
    counts = _iterations(priors, developed)
    for iteration in range(1, int(max(filter(math.isfinite, counts.ravel().tolist()), default=0))):
        prior = np.where(counts > iteration, develop(losses.latest, prior, developed), prior)
    if priors.iterations is not None or np.count_nonzero(np.isfinite(priors.switch_at)):
        prior = np.where(has_switched(priors, developed), from_losses(priors, losses, developed, None), prior)
    return prior if priors.given is None else np.where(np.isnan(priors.given), prior, priors.given)
