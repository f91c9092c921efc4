"""Signs that a reserve, though rightly computed, should not be booked unseen."""

from collections.abc import Iterator

import numpy as np

from rereserve.estimators.base import Method, Reserver
from rereserve.kernel.losses import Losses

_HIGH_FACTOR = 50.0
_HIGH_LOSS_RATIO = 3.0
_FAR_FROM_EXPERIENCE = 3.0


def short_history(losses: Losses) -> str:
    """Warn of a young book, whose empty early origins make it look mature; empty if it is none."""
    n_ages = losses.known.shape[-1]
    oldest = int(losses.age[losses.cumulative.any(axis=-1)].max(initial=-1)) + 1
    if not 0 < oldest <= n_ages / 2:
        return ""
    return (
        f"No origin with losses is past development {oldest} of {n_ages}, so the data shows nothing of the "
        "later ages. Unless a tail covers them, the reserve may be far too low."
    )


def doubts(model: Reserver) -> Iterator[str]:
    """Yield a sentence for each way in which a fitted model's reserve is extreme."""
    losses, origins = model._inputs.losses, model._inputs.origins.tolist()
    latest, ibnr, ultimate = (series.to_numpy() for series in (model.latest_, model.ibnr_, model.ultimate_))
    exposure = losses.exposure[losses.present]
    if text := short_history(losses):
        yield text
    if (negative := np.flatnonzero((ultimate < 0) & (ibnr != 0))).size:
        worst = negative[ultimate[negative].argmin()]
        yield f"The ultimate of origin {origins[worst]} is negative: {ultimate[worst]:,.0f}."
    # Exposure may be a count, so a loss ratio is high only beside that of the losses to date.
    if (positive := exposure > 0).any() and (
        to_date := np.abs(latest[positive]).sum() / exposure[positive].sum()
    ):
        excess = np.where(positive, ibnr - _HIGH_LOSS_RATIO * max(to_date, 1.0) * exposure, 0.0)
        if excess.max() > 0:
            worst = excess.argmax()
            yield f"The IBNR of origin {origins[worst]} is {ibnr[worst] / exposure[worst]:,.1f} times its exposure."
    if not isinstance(model, Method):
        return
    developed, prior = model.developed_.to_numpy(), model.prior_.to_numpy()
    if model._source == "losses":
        if (empty := np.flatnonzero((latest == 0) & (developed < 0.9))).size:
            yield f"Origin {origins[empty[-1]]} stands at zero, so the chain ladder gives it no reserve."
        if (young := np.flatnonzero((latest != 0) & (developed < 1 / _HIGH_FACTOR))).size:
            factor = 1 / developed[young[-1]]
            yield f"The chain ladder multiplies the losses of origin {origins[young[-1]]} by {factor:,.0f}."
    if developed.max() > 2:
        yield f"The pattern expects the losses of origin {origins[developed.argmax()]} to fall by more than half."
    if model._source == "apriori" and latest.sum() > 0:
        ratio = float(prior @ developed / latest.sum())
        if not 1 / _FAR_FROM_EXPERIENCE < ratio < _FAR_FROM_EXPERIENCE:
            yield f"The a-priori expects {ratio:,.3g} times the losses seen so far. Check it and the exposure's units."
