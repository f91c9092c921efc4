"""From a triangle to its development pattern."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rereserve.kernel.averages import ROUNDING, Average, Averaging, Ratios, average
from rereserve.kernel.credibility import credible
from rereserve.kernel.losses import Floats, Losses, Mask, divide, increments
from rereserve.kernel.tails import FittedCurve, TailCurve, fit_curve


@dataclass(frozen=True)
class Development:
    """The settings that fix a pattern.

    ``tail`` is a factor, a batch of factors (..., 1), or a curve to fit. With ``additive``, the ratios
    averaged are increments over exposure rather than link ratios.

    ``typed`` (link,) replaces the factors wherever it is not NaN. ``later`` holds typed factors past the oldest
    age, the last of them to ultimate. They replace a pool's, and a constant ``tail`` comes on top.
    """

    averaging: Averaging
    tail: float | Floats | TailCurve = 1.0
    additive: bool = False
    typed: Floats | None = None
    later: Floats | None = None


@dataclass(frozen=True)
class Pattern:
    """A fitted pattern.

    Attributes
    ----------
    factors : (..., link)
        1 beyond the oldest known age.
    tail : (..., 1)
    share : (..., age)
        The developed share. NaN where it rests on a factor that is not positive, or on a failed tail.
    average : Average
        By link; for the additive method, by age.
    loss_ratio : (..., 1) or None
        The additive method's ultimate loss ratio.
    credibility : (..., link) or None
        In a pool, the weight of the segment's own ``average`` in its ``factors``.
    curve : FittedCurve or None
    replaced : (..., link) or None
        The factors that are typed, or that an attached curve gives.
    """

    factors: Floats
    tail: Floats
    share: Floats
    average: Average
    loss_ratio: Floats | None = None
    credibility: Floats | None = None
    curve: FittedCurve | None = None
    replaced: Mask | None = None


def link_ratios(losses: Losses) -> Ratios:
    """Return the age-to-age ratios."""
    return Ratios(
        losses.cumulative[..., 1:], losses.cumulative[..., :-1], losses.known[..., 1:], losses.linked
    )


def incremental_rates(losses: Losses) -> Ratios:
    """Return each increment over its exposure. A first known cumulative is no increment unless at age 0."""
    steps, paired = increments(losses.cumulative), losses.known.copy()
    paired[..., 1:] = losses.linked
    _, exposure = np.broadcast_arrays(steps, losses.exposure[..., None])
    return Ratios(steps, exposure, losses.known, paired)


def developed_share(factors: Floats, tail: Floats) -> Floats:
    """Return ``1 / (tail × the remaining factors)``: (..., link) and (..., 1) give (..., age)."""
    remaining = np.empty_like(factors, shape=(*factors.shape[:-1], factors.shape[-1] + 1))
    remaining[..., :-1], remaining[..., -1] = factors, 1.0
    np.copyto(remaining, np.nan, where=remaining <= 0)
    _accumulate(np.multiply, remaining[..., ::-1])
    return divide(np.ones(()), remaining * tail, np.nan)


def _accumulate(step: np.ufunc, values: Floats) -> Floats:
    """Replace ``values`` by their running sum or product along the ages."""
    if abs(values.strides[-1]) == values.itemsize:
        return np.asarray(step.accumulate(values, axis=-1, out=values))
    # Where the draws lie next to each other in memory, a step per age is several times faster.
    for before, at in pairwise(values.T):
        step(before, at, out=at)
    return values


def fit_pattern(losses: Losses, development: Development) -> Pattern:
    """Fit the pattern of every triangle and setting in the batch."""
    ratios = incremental_rates(losses) if development.additive else link_ratios(losses)
    return pattern_from_ratios(ratios, losses, development)


def pattern_from_ratios(ratios: Ratios, losses: Losses, development: Development) -> Pattern:
    """Fit the pattern to ``ratios``, which may be resampled in place of those that ``losses`` show."""
    if development.additive:
        return _additive_pattern(ratios, losses, development)
    links = average(ratios, development.averaging, neutral=1.0)
    pool = losses.pool
    factors, weight = credible(links.value, ratios, links.weights, pool, 1.0) if pool else (links.value, None)
    factors, tail, curve, replaced = _with_tail(factors, losses, development)
    if curve is None and development.later is not None:
        tail = tail * development.later.prod()
    elif curve is None and pool:
        tail = tail * pool.beyond
    return Pattern(factors, tail, developed_share(factors, tail), links, None, weight, curve, replaced)


def _with_tail(
    factors: Floats, losses: Losses, development: Development
) -> tuple[Floats, Floats, FittedCurve | None, Mask | None]:
    """Return the factors with those that are given in their place, the tail, its curve, and which were given."""
    shape, replaced, links = development.tail, None, np.arange(factors.shape[-1])
    if development.typed is not None:
        replaced = ~np.isnan(development.typed)
        if isinstance(
            shape, TailCurve
        ):  # At a past cut, the curve takes over from the oldest age then known.
            replaced = replaced & (links < losses.last_age)
        factors = np.where(replaced, development.typed, factors)
    if not isinstance(shape, TailCurve):
        return factors, np.array(shape, dtype=np.float64, ndmin=1), None, replaced
    # The curve is fitted to ln(factor − 1), in which the rounding error of a factor of 1 would be vast.
    factors = np.where(np.abs(factors - 1) < ROUNDING, 1.0, factors)
    curve = fit_curve(shape, factors, losses.last_age, ROUNDING)
    if shape.attach_at:
        typed = np.zeros(links.size, dtype=bool) if replaced is None else replaced
        attached = (links >= shape.attach_at - 1) & (links < losses.last_age) & ~typed
        factors, replaced = np.where(attached, 1 + curve.growth(links), factors), attached | typed
    return factors, curve.tail, curve, replaced


def with_tail_held(development: Development, pattern: Pattern, tail: Floats) -> Development:
    """Return the settings under which a refit has just this ``tail``, and the factors given to one ``pattern``."""
    typed = None if pattern.replaced is None else np.where(pattern.replaced, pattern.factors, np.nan)
    return replace(development, tail=tail, typed=typed, later=np.ones(1))


def _additive_pattern(ratios: Ratios, losses: Losses, development: Development) -> Pattern:
    # Settings are given by link. The first age has no link into it, so it borrows those of the first.
    how = development.averaging
    link = np.maximum(np.arange(losses.known.shape[-1]) - 1, 0)
    by_age = replace(
        how,
        window=how.window[..., link],
        drop_high=how.drop_high[..., link],
        drop_low=how.drop_low[..., link],
    )
    rates = average(ratios, by_age, neutral=0.0)
    to_date = _accumulate(np.add, rates.value.copy(order="K"))
    factors, tail, curve, _ = _with_tail(
        divide(to_date[..., 1:], to_date[..., :-1], np.nan), losses, development
    )
    loss_ratio = to_date[..., -1:] * tail
    share = to_date / np.where(loss_ratio > 0, loss_ratio, np.nan)
    return Pattern(factors, tail, share, rates, loss_ratio, curve=curve)
