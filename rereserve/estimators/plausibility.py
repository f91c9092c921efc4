"""Signs that a reserve, though rightly computed, should not be booked unseen."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rereserve.errors import ReserveError
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.fitting import fit_one
from rereserve.estimators.parameters import PARAMETERS
from rereserve.estimators.wording import defaults, is_default
from rereserve.kernel.losses import Losses, divide
from rereserve.kernel.patterns import link_ratios
from rereserve.kernel.tails import InversePowerTail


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


def driving_ratio(model: Reserver) -> str:
    """Name a link ratio on which most of the reserve rests, and give the reserve without it; empty if none."""
    if not isinstance(model, Method) or model._result.learnt.development.additive:
        return ""
    fit = model._result.learnt
    ratios, found, how = link_ratios(fit.losses), fit.pattern.average, fit.development.averaging
    ibnr, ultimate = fit.projection.ibnr[0].sum(), fit.projection.ultimate[0]
    used = (found.weights > 0) & (True if fit.pattern.replaced is None else ~fit.pattern.replaced)
    top, bottom = (ratios.top, ratios.bottom) if how.average == "volume" else (ratios.values, np.ones(()))
    top, bottom, others = top * found.weights, bottom * found.weights, used.sum(axis=0) > 1
    without = np.where(others, divide(top.sum(axis=0) - top, bottom.sum(axis=0) - bottom, 1.0), 1.0)
    # An age's only ratio is no outlier while it is nearer to 1 than the factor before it.
    growth = np.abs(found.value - 1)
    used &= others | (growth > np.append(np.inf, growth[:-1]))
    used &= np.abs(ratios.values - 1) > np.abs(without - 1)
    # The chain ladder's response finds the one suspect, so that at most one more fit is needed.
    at_stake = np.abs(ultimate) @ (fit.losses.age[:, None] <= np.arange(len(growth)))
    effects = np.where(used, np.abs(1 - divide(without, found.value, 1.0)) * at_stake, 0.0)
    constants = fit.inputs.constants
    material = max(constants.driven_ibnr * abs(ibnr), constants.driven_ultimate * np.abs(ultimate).sum())
    if not effects.size or effects.max() <= material / 2:
        return ""
    row, link = np.unravel_index(effects.argmax(), effects.shape)
    excluded = np.zeros_like(fit.losses.known) if how.excluded is None else how.excluded.copy()
    excluded[row, link + 1] = True
    rest = replace(fit, development=replace(fit.development, averaging=replace(how, excluded=excluded)))
    with np.errstate(over="ignore", invalid="ignore"):
        other = rest.refit(fit.losses).ibnr[0].sum()
    if not abs(other - ibnr) > material:
        return ""
    digits = 0 if np.abs(ultimate).sum() >= 1000 else 2
    return (
        f"One link ratio drives the reserve: that of origin {model.triangle_.origins[row]} from development "
        f"{link + 1} to {link + 2}, where {ratios.bottom[row, link]:,.10g} becomes {ratios.top[row, link]:,.10g}. "
        f"Without it the IBNR would be {other:z,.{digits}f}, not {ibnr:z,.{digits}f}. Check both amounts, and "
        "exclude the ratio if it will not recur."
    )


def numbered_periods(model: Reserver, one_year: bool = False) -> str:
    """Warn that numbered origins were taken as years, if a trend or a ``one_year`` figure rests on that."""
    triangle, periods = model.triangle_, model.triangle_.periods
    if (periods.naming, periods.origin_months) != ("count", 12) or triangle.notes.length_stated:
        return ""
    trend = isinstance(model, Method) and bool(model._result.priors.trend.any())
    if not (uses := ["the yearly trend"] * trend + ["the one-year figures"] * one_year):
        return ""
    return (
        f"The origins are only numbered, and were taken as years for {' and '.join(uses)}. Say what they are with "
        "--origin-length year, half-year, quarter or month (origin_length= in Python)."
    )


def input_doubts(model: Reserver) -> list[str]:
    """Return a sentence for each of the actuary's inputs that looks mistyped, or that changes nothing."""
    found = model._slips()
    if not isinstance(model, Method):
        return found
    params, usual = model.get_params(deep=False), defaults(type(model))
    for name, value in params.items():
        if PARAMETERS[name].judgement and not is_default(type(model), name, value):
            try:
                without = fit_one(params | {name: usual[name]}, model._parts, model._inputs)
            except ReserveError:
                continue
            if np.allclose(
                without.projection.ultimate, model._result.projection.ultimate, rtol=1e-12, atol=0
            ):
                found += [f"What is given as {name} changes no ultimate."] * (name != "tail" or value != 1)
    return found


def doubts(model: Reserver) -> Iterator[str]:
    """Yield a sentence for each way in which a fitted model's reserve is extreme."""
    losses, origins, ibnr = model._inputs.losses, model.triangle_.origins, model._ibnr
    latest, ultimate, exposure = losses.latest, losses.latest + ibnr, losses.exposure
    if text := short_history(model._inputs.regular.losses):
        yield text
    if (negative := np.flatnonzero((ultimate < 0) & (ibnr != 0))).size:
        worst = negative[ultimate[negative].argmin()]
        yield f"The ultimate of origin {origins[worst]} is negative: {ultimate[worst]:,.0f}."
    # Exposure may be a count, so a loss ratio is high only beside that of the losses to date.
    if (positive := exposure > 0).any() and (
        to_date := np.abs(latest[positive]).sum() / exposure[positive].sum()
    ):
        high = model._inputs.constants.high_loss_ratio * max(to_date, 1.0)
        excess = np.where(positive, ibnr - high * exposure, 0.0)
        if excess.max() > 0:
            worst = excess.argmax()
            yield f"The IBNR of origin {origins[worst]} is {ibnr[worst] / exposure[worst]:,.1f} times its exposure."
    if isinstance(model, Method):
        fit = model._result
        yield from fit.parts.prior.doubts(fit)
        if (
            (curve := fit.learnt.pattern.curve)
            and isinstance(curve.shape, InversePowerTail)
            and curve.slope[0] >= -1
        ):
            yield f"The tail's power is {curve.slope[0]:.2f}, not below −1, so it grows without limit in its n_periods."
        if (developed := fit.projection.developed).max() > 2:
            yield f"The pattern expects the losses of origin {origins[developed.argmax()]} to fall by more than half."
