"""What a backtest cannot see: development past the oldest age, an unsuited pool, and an origin that it never had."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from sklearn.base import clone

from rereserve.errors import ReserveError
from rereserve.estimators.access import before_tail_of, ibnr_of, inputs_of, ultimate_of
from rereserve.estimators.base import Reserver
from rereserve.estimators.fitting import Fit
from rereserve.estimators.inputs import PAID, REPORTED, Inputs
from rereserve.estimators.joint import Joint, join, joint_workings, weighted_views
from rereserve.kernel.losses import divide
from rereserve.kernel.patterns import link_ratios
from rereserve.kernel.tails import ExponentialTail, fit_curve
from rereserve.review.booking import Booking, unearned_under
from rereserve.selection.verdict import Finding

MISSED = STILL_DEVELOPING, UNLIKE_POOL, HEAVY_START = "still developing", "unlike its pool", "heavy start"
_FEWEST_FACTORS = 3


def leading_measure(booking: Booking) -> str:
    """Return the measure whose tail counts: the reported while it has weight."""
    weighted = [name for name in (REPORTED, PAID) if name in weighted_views(booking.model)]
    return next(iter([*weighted, *booking.fits]), "")


def missed(booking: Booking, reserve: float) -> Iterator[Finding]:
    """Yield the findings of a booking whose model gives this ``reserve``."""
    if (measure := leading_measure(booking)) in booking.fits:
        yield from _still_developing(booking, measure, reserve)
        yield from _unlike_its_pool(booking, booking.fits[measure].learnt, reserve)
    if heavy := [found for name in booking.fits for found in _heavy_start(booking, name, reserve)]:
        yield max(heavy, key=lambda found: found.at_stake or 0.0)


def _heavy_start(booking: Booking, measure: str, reserve: float) -> Iterator[Finding]:
    """Flag an origin that takes its expected losses, though its own are already more than those can hold.

    Its accidents are younger than a whole origin's at the first known age, so at least as much is still to come.
    """
    fit = booking.fits[measure]
    if fit.priors.given is None:
        return
    row, inputs = int(np.nanargmax(fit.priors.given)), fit.inputs
    model = ultimate_of(booking.model)[row] - booking.unearned[row]
    booked = model + (0.0 if booking.adjustment is None else booking.adjustment[row])
    latest = inputs.losses.latest[row]
    least = latest + model * max(1 - fit.learnt.pattern.share[0], 0.0)
    if (short := float(least - booked)) > inputs.constants.missed_share * abs(reserve):
        losses = f"{measure} losses" if measure in (PAID, REPORTED) else "losses"
        detail = (
            f"Origin {inputs.triangle.origins[row]} is booked at {_rough(booked)} from its expected loss ratio, but "
            f"its {losses} are already {_rough(latest)}. With what is usually still to come, its reserve is at least "
            f"{_rough(short)} too low. Add an amount to it, or fix its ultimate."
        )
        yield Finding(HEAVY_START, short, detail)


def _still_developing(booking: Booking, measure: str, reserve: float) -> Iterator[Finding]:
    fit, model = booking.fits[measure].learnt, booking.model
    if _has_an_ending(fit) or not (found := implied_tail(fit)):
        return
    (last_year, tail), periods = found, fit.inputs.triangle.periods
    at_stake = (tail - 1) * (before_tail_of(booking.models[measure]) - booking.unearned)
    if isinstance(model, Joint) and measure == PAID:
        at_stake = np.maximum(at_stake - np.maximum(joint_workings(model).paid_first, 0.0), 0.0)
    if (total := math.fsum(at_stake)) > fit.inputs.constants.missed_share * abs(reserve):
        oldest = periods.first_age + fit.pattern.factors.size * periods.development_months
        losses = f"{measure.capitalize()} losses" if measure in (PAID, REPORTED) else "Losses"
        months = min(oldest - periods.first_age, 12)
        basis = "One more such step would be" if tail == last_year else "The last factors suggest"
        detail = (
            f"{losses} still grow by {last_year - 1:.1%} in the {months} months to the oldest age, {oldest} months, "
            f"and nothing is reserved for development after it. {basis} a tail of about {tail:.2f}, "
            f"which would add about {_rough(total)}. Set a tail, or a pattern that goes further."
        )
        yield Finding(STILL_DEVELOPING, total, detail)


def _has_an_ending(fit: Fit) -> bool:
    """Whether a tail, a pool or typed factors go past the oldest age, or the ultimate is typed whole."""
    return bool(fit.pattern.tail[0] != 1 or fit.development.later is not None or not fit.parts.prior.n_iters)


def implied_tail(fit: Fit) -> tuple[float, float] | None:
    """Return the factor over the last year of ages, and the tail that it suggests; None if development has ended.

    The tail continues the exponential decay of the last factors, but no further than a few years like the last.
    Where they do not decay, it is one more such year.
    """
    factors, constants = fit.pattern.factors, fit.inputs.constants
    per_year = max(12 // fit.inputs.triangle.periods.development_months, 1)
    n_recent = max(min(constants.decay_years * per_year, math.ceil(factors.size / 2)), _FEWEST_FACTORS)
    recent = factors[-n_recent:]
    years = [float(recent[max(end - per_year, 0) : end].prod()) for end in range(recent.size, 0, -per_year)]
    # One late claim is no sign of more, so each of the recent years must show growth.
    if not (years and np.min(years) > 1 + constants.still_growing):
        return None
    curve = fit_curve(ExponentialTail(100 * per_year), recent, np.array([recent.size]))
    tail = float(curve.tail[0])
    return years[0], min(tail, years[0] ** constants.decay_years) if math.isfinite(tail) else years[0]


def _unlike_its_pool(booking: Booking, fit: Fit, reserve: float) -> Iterator[Finding]:
    model, pool, constants = booking.model, fit.inputs.pool, fit.inputs.constants
    if pool is None or abs(distance := distance_from_pool(fit)) < constants.unlike_distance:
        return
    try:
        moved = _earned_ibnr(booking, model) - _earned_ibnr(booking, _alone(model))
    except ReserveError:
        return
    if moved * distance < 0 and abs(moved) > constants.unlike_share * max(abs(reserve), abs(reserve - moved)):
        detail = (
            f"It develops plainly {'more' if distance > 0 else 'less'} than its pool, {pool.name!r}. Pooling takes "
            f"its reserve from {_rough(reserve - moved)} to {_rough(reserve)}, under the same settings. Pool it "
            "with segments that are like it, or leave it out of the pool."
        )
        yield Finding(UNLIKE_POOL, abs(moved), detail)


def distance_from_pool(fit: Fit) -> float:
    """Return by how many standard errors the segment's own development exceeds its pool's.

    It is ``Σ e / √(Σ e²)`` over its link ratios, where ``e`` is a cell's growth beyond the pool's rate as a share of
    its age's volume, times the ultimate that rests on the pool at that age. No single cell can make it exceed 1.
    """
    losses, pattern = fit.losses, fit.pattern
    if losses.pool is None or pattern.credibility is None:
        return 0.0
    ratios = link_ratios(losses)
    used = losses.linked & (ratios.bottom > 0) & (True if pattern.replaced is None else ~pattern.replaced)
    excess = np.where(used, ratios.top - ratios.bottom * (1 + losses.pool.rate), 0.0)
    ahead = np.abs(fit.projection.ultimate[0]) @ (losses.age[:, None] <= np.arange(pattern.factors.size))
    volume = np.where(used, ratios.bottom, 0.0).sum(axis=0) * pattern.factors
    terms = excess * divide((1 - pattern.credibility) * ahead, volume, 0.0)
    return float(divide(terms.sum(), np.sqrt((terms**2).sum()), 0.0))


def _earned_ibnr(booking: Booking, model: Reserver) -> float:
    return math.fsum(ibnr_of(model) - unearned_under(booking.selection.plan, model))


def _alone(model: Reserver) -> Reserver:
    """Return the same settings, fitted without the pool."""
    inputs = _unpooled(inputs_of(model))
    if isinstance(model, Joint):
        return join(inputs, {name: _alone(view) for name, view in model.views_.items()}, model.weights_)
    alone: Reserver = clone(model).fit(inputs)
    return alone


def _unpooled(inputs: Inputs) -> Inputs:
    return replace(inputs, pool=None, paid=inputs.paid and _unpooled(inputs.paid))


def _rough(amount: float) -> str:
    return f"{float(f'{amount:.3g}'):,.10g}" if abs(amount) < 1000 else f"{float(f'{amount:.3g}'):,.0f}"
