"""The prior ultimate, which is all that sets one method apart from another."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rereserve.kernel.losses import Floats, Ints, Losses, divide

Source = Literal["losses", "apriori", "neighbours", "rates"]


@dataclass(frozen=True)
class Priors:
    """A batch of priors of one kind. Every result gains this batch as its first axis.

    Attributes
    ----------
    source
        ``"losses"`` for the chain ladder, ``"apriori"`` for Bornhuetter-Ferguson and Benktander,
        ``"neighbours"`` for the Cape Cod and ``"rates"`` for the additive method.
    apriori : (prior, origin), or (prior, ..., origin) to vary with the data's batch
    decay, trend, n_iters : (prior,)
    switch_at : (prior,)
        Origins at least this far developed take the chain ladder's prior. Infinite for none.
    """

    source: Source
    apriori: Floats
    decay: Floats
    trend: Floats
    n_iters: Ints
    switch_at: Floats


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
    if not priors.trend.any():
        return weights, weights
    level = (1 + priors.trend[:, None]) ** years
    return weights * level[:, None, :] / level[:, :, None], weights


def cape_cod_loss_ratios(priors: Priors, losses: Losses, developed: Floats) -> Floats:
    """Return weighted losses over weighted used-up exposure: (prior, ..., origin)."""

    def weighted_sum(values: Floats, weights: Floats) -> Floats:
        return np.asarray(values.reshape(-1, values.shape[-1]) @ weights).reshape(-1, *values.shape)

    on_losses, on_exposure = neighbour_weights(priors, losses.years)
    used_up = losses.exposure * losses.present * developed
    latest = losses.latest[(None,) * (used_up.ndim - losses.latest.ndim)]
    return divide(weighted_sum(latest, on_losses), weighted_sum(used_up, on_exposure), 0.0)


def prior_ultimates(priors: Priors, losses: Losses, developed: Floats, loss_ratio: Floats | None) -> Floats:
    """Return the prior of each origin: (prior, ..., origin), given ``developed`` (..., origin).

    ``loss_ratio`` is the additive pattern's. An origin with no cells gets 0.
    """
    n_axes = max(developed.ndim, losses.latest.ndim)
    developed = developed[(None,) * (n_axes - developed.ndim)]

    def spread(values: Floats | Ints) -> Floats:
        return np.asarray(values, dtype=np.float64).reshape((-1,) + (1,) * n_axes)

    def chain_ladder() -> Floats:
        return divide(losses.latest, developed, np.nan)[None]

    if priors.source == "losses":
        return chain_ladder()
    if priors.source == "neighbours":
        loss_ratios = cape_cod_loss_ratios(priors, losses, developed)
    elif priors.source == "apriori":
        given = np.expand_dims(priors.apriori, tuple(range(1, 2 + n_axes - priors.apriori.ndim)))
        loss_ratios = given * (1 + spread(priors.trend)) ** losses.years
    else:
        assert loss_ratio is not None
        loss_ratios = loss_ratio[None]
    prior = loss_ratios * (losses.exposure * losses.present)
    for iteration in range(1, int(priors.n_iters.max())):
        prior = np.where(spread(priors.n_iters) > iteration, develop(losses.latest, prior, developed), prior)
    if np.isfinite(priors.switch_at).any():
        prior = np.where(developed >= spread(priors.switch_at), chain_ladder(), prior)
    return prior
