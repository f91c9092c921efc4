"""A fitted model and its bootstrap, reduced to the few numbers that its ranges need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from rereserve.constants import Constants
from rereserve.errors import DataError, ReserveError, SettingError
from rereserve.estimators.access import (
    amounts_of,
    before_tail_of,
    fit_of,
    ibnr_of,
    inputs_of,
    path_of,
    ultimate_of,
)
from rereserve.estimators.base import Method, Reserver, kernel_fit
from rereserve.estimators.fitting import Fit
from rereserve.estimators.inputs import PAID, REPORTED, Stack
from rereserve.estimators.joint import CaseDevelopment, Joint, weighted_views
from rereserve.kernel.arithmetic import batch_arithmetic
from rereserve.kernel.losses import Floats, Losses, divide, pick
from rereserve.search_spaces.grid import Grid
from rereserve.selection.batches import Batches
from rereserve.selection.blend import Blend
from rereserve.uncertainty.bootstrap import Draws, draws_each, kept_estimates
from rereserve.uncertainty.cells import timeline_of
from rereserve.uncertainty.figures import ordered_quantiles
from rereserve.uncertainty.options import BootstrapOptions
from rereserve.uncertainty.sampler import Estimates, Sampler
from rereserve.uncertainty.streams import Chunk
from rereserve.uncertainty.tail_risk import TailStep, tail_variance

BOTH = "both"
#: The bootstrap of a segment in a portfolio.
USUAL_BOOTSTRAP = BootstrapOptions(n_sims=1000)
_ROUNDING = 1e-9

Bootstrapped = Draws | ReserveError | None
ByOrigin = tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Profile:
    """All that the ranges need to know of a segment, in plain values. No calibrated constant is in it.

    Attributes
    ----------
    measure : "paid", "reported", "both" or None
    origins : tuple of str
        As in the model's ``ultimate_``. Every other tuple but ``outstanding`` has a value for each.
    to_date : tuple
        What the reserve is measured from: paid with both measures, and otherwise the latest amount.
    ultimate, beyond, expected_paid : tuple
        ``beyond`` is the part of the ultimate that the tail adds. ``expected_paid`` is empty without paid data.
    recoverable : tuple
        How far the amount to date may yet fall.
    next_year : tuple
        The share of the expected development that falls in the next twelve months.
    errors, one_year_errors : tuple
        The bootstrap's standard deviations of the ultimate, and of next year's claims development result.
    error, one_year_error, skew : float
        The same for the total, and its skew. ``error`` is 0 if the bootstrap failed or showed no variation.
    tail, tail_error : float
        The factor by which a tail multiplies the bootstrap's errors, and the standard deviation that it adds.
    outstanding : tuple
        The development still to come at the start of each later year, from the second.
    """

    name: str
    measure: str | None
    origins: tuple[str, ...]
    to_date: ByOrigin
    ultimate: ByOrigin
    beyond: ByOrigin
    expected_paid: ByOrigin
    recoverable: ByOrigin
    next_year: ByOrigin
    errors: ByOrigin
    one_year_errors: ByOrigin
    error: float
    one_year_error: float
    skew: float
    tail: float
    tail_error: float
    outstanding: tuple[float, ...]

    @classmethod
    def from_plain(cls, values: Mapping[str, Any]) -> Self:
        """Return the profile whose ``vars`` went through JSON."""
        plain: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in values.items()}
        return cls(**plain)

    def earned(self, unearned: Floats) -> Self:
        """Return the profile without the accidents that are still to happen.

        An origin's bootstrap errors shrink with the square root of its reserve, as those of a sum of claims do.
        """
        if not unearned.any():
            return self
        ultimate, reserve = np.array(self.ultimate), np.subtract(self.ultimate, self.to_date)
        of_ultimate = 1 - divide(unearned, ultimate, 0.0)
        of_reserve = np.clip(1 - divide(unearned, reserve, 0.0), 0.0, 1.0)
        changes: dict[str, Any] = {"ultimate": ultimate - unearned, "beyond": self.beyond * of_ultimate}
        if self.expected_paid:
            changes["expected_paid"] = self.expected_paid * of_ultimate
        errors = {
            name: np.sqrt(of_reserve) * getattr(self, f"{name}s") for name in ("error", "one_year_error")
        }
        changes = {name: tuple(values.tolist()) for name, values in changes.items()}
        for name, values in errors.items():
            changes[name] = getattr(self, name) * _in_step(values, getattr(self, f"{name}s"))
            changes[f"{name}s"] = tuple(values.tolist())
        return replace(self, **changes)

    def converted(self, rate: float) -> Self:
        """Return the profile in another currency."""
        by_origin = (
            "to_date",
            "ultimate",
            "beyond",
            "expected_paid",
            "recoverable",
            "errors",
            "one_year_errors",
            "outstanding",
        )
        changes: dict[str, Any] = {
            name: tuple(rate * own for own in getattr(self, name)) for name in by_origin
        }
        changes |= {name: rate * getattr(self, name) for name in ("error", "one_year_error", "tail_error")}
        return self if rate == 1 else replace(self, **changes)


def _in_step(new: ArrayLike, old: ArrayLike) -> float:
    """Return the factor on a total's error when those of its origins change."""
    before = float(np.linalg.norm(old))
    return float(np.linalg.norm(new)) / before if before else 1.0


class _Errors(NamedTuple):
    errors: Floats
    one_year_errors: Floats
    error: float
    one_year_error: float
    skew: float


def profile_of(name: str, model: Reserver, options: BootstrapOptions = USUAL_BOOTSTRAP) -> Profile:
    """Reduce a fitted model to its profile. A bootstrap that fails leaves the errors at 0.

    The constants were fitted to the default kind of bootstrap, so of ``options`` only the size, the seed and the
    errors of the a-priori and the tail count.
    """
    if not isinstance(model, Method | Blend | Joint | CaseDevelopment):
        raise SettingError(f"Ranges need a fitted reserving method, not a {type(model).__name__}.")
    return replace(profile_each([model], [{}], options)[0], name=name)


def profile_each(
    models: Sequence[Reserver], draws: Sequence[Mapping[str, Bootstrapped]], options: BootstrapOptions
) -> list[Profile]:
    """Return unnamed profiles. Each model's ``draws`` by view, made with ``options``, save its bootstrap."""
    fits = [
        {
            view: _single_fit(one)
            for view, (_, one) in weighted_views(model).items()
            if isinstance(one, Method | Blend)
        }
        for model in models
    ]
    with batch_arithmetic():
        errors = [
            {
                view: _carried(_bootstrap(fit.learnt, given.get(view), options), fit)
                for view, fit in own.items()
            }
            for own, given in zip(fits, draws, strict=True)
        ]
    return [_profile(*parts, options) for parts in zip(models, fits, errors, strict=True)]


def _profile(
    model: Reserver, fits: Mapping[str, Fit], found: Mapping[str, _Errors | None], options: BootstrapOptions
) -> Profile:
    inputs, columns = inputs_of(model), amounts_of(model)
    views = weighted_views(model)
    weights = {name: weight for name, (weight, _) in views.items()}
    measured = {view: errors for view, errors in found.items() if errors}
    none = np.zeros(len(inputs.losses.age))
    errors = _Errors(none, none, 0.0, 0.0, 0.0)
    if measured:
        # The views rest on the same claims, so their errors are taken to move together.
        shares = np.array([weights[view] for view in measured]) / sum(weights[view] for view in measured)
        errors = _Errors(*(shares @ np.array(values) for values in zip(*measured.values(), strict=True)))

    def column(values: Floats) -> ByOrigin:
        kept = values[inputs.losses.present].tolist()
        return (0.0,) * (len(columns["origin"]) - len(kept)) + tuple(kept)

    beyond = ultimate_of(model) - (oldest := before_tail_of(model))
    beyond *= np.abs(beyond) > _ROUNDING * inputs.scale
    measure, own = (BOTH, inputs.paid) if inputs.paid else (inputs.triangle.measure, inputs)
    paid = columns.get("expected_paid", [])
    if measure == PAID:
        paid = np.subtract(columns["ultimate"], column(beyond)).tolist()
    ahead = _ahead(views[PAID][1] if PAID in views else model)
    # The tail takes its share of the reserve, which on both measures is more than the development ahead.
    within = np.abs(oldest - own.losses.latest)
    soon = (1 - divide(ahead[1], ahead[0], 1.0)) * divide(within, within + np.abs(beyond), 1.0)
    tailed = fits.get(REPORTED) or next(iter(fits.values()), None)
    tailed = tailed and tailed.learnt
    step = TailStep(tailed) if tailed else None
    return Profile(
        name="",
        measure=measure,
        origins=tuple(map(str, columns["origin"])),
        to_date=tuple(columns.get("paid", columns["latest"])),
        ultimate=tuple(columns["ultimate"]),
        beyond=column(beyond),
        expected_paid=tuple(paid),
        recoverable=column(np.abs(own.losses.latest) if measure == REPORTED else _recoverable(own.losses)),
        next_year=column(soon),
        errors=column(errors.errors),
        one_year_errors=column(errors.one_year_errors),
        error=float(errors.error),
        one_year_error=float(errors.one_year_error),
        skew=float(errors.skew),
        tail=step.factor if step and step.multiplies else 1.0,
        tail_error=_tail_error(tailed, float(errors.error), options) if tailed else 0.0,
        outstanding=tuple(filter(None, (ahead[1:] + np.abs(beyond)).sum(axis=1).tolist())),
    )


def _single_fit(model: Method | Blend) -> Fit:
    """Return the model's fit, or for a blend that of the candidate nearest to it."""
    if isinstance(model, Method):
        return fit_of(model)
    inputs, grid = inputs_of(model), Grid(model.spaces)
    stack, distances = Stack([inputs]), np.full(len(grid), np.inf)
    with batch_arithmetic():
        today = stack.cuts(np.array([inputs.triangle.last_diagonal]))
        for batch in Batches(grid, stack, today, model.weights > 0):
            distances[batch.numbers] = ((batch.fits.ibnr[:, 0, :, 0] - ibnr_of(model)) ** 2).sum(axis=-1)
    return kernel_fit(grid.estimator(int(np.where(model.weights > 0, distances, np.inf).argmin())), inputs)


@lru_cache(maxsize=4)
def _usual_kind(options: BootstrapOptions, has_apriori: bool) -> BootstrapOptions:
    return BootstrapOptions(
        n_sims=max(options.n_sims, USUAL_BOOTSTRAP.n_sims),
        seed=options.seed,
        apriori_sd=options.apriori_sd if has_apriori else None,
        tail_se=options.tail_se,
        tail_sigma=options.tail_sigma,
    )


def _bootstrap(fit: Fit, draws: Bootstrapped, given: BootstrapOptions) -> _Errors | None:
    options, constants = _usual_kind(given, fit.parts.prior.has_apriori), fit.inputs.constants
    usable = isinstance(draws, ReserveError) or (draws and kept_estimates(draws)[1])
    if not (usable and vars(options).items() <= vars(given).items()):
        (draws,) = draws_each([fit], options, n_detailed(options, constants))
    if isinstance(draws, DataError):
        return None
    if isinstance(draws, ReserveError):
        raise draws
    assert draws is not None
    totals, details = np.sort(draws.reserves), _detailed(*kept_estimates(draws))
    if details.shape[1] < constants.fewest_detailed // 2:
        return None
    details.sort()
    error, (detailed, *by_origin) = float(_deviation(totals)), _deviation(details)
    if min(error, detailed) <= _ROUNDING * fit.inputs.scale:
        return None
    low, median, high = ordered_quantiles(totals, [1 - constants.skew_level, 0.5, constants.skew_level])
    scaled = np.array(by_origin) * error / detailed
    errors, one_year_errors = (scaled[1:] * (scaled[1:] > _ROUNDING * fit.inputs.scale)).reshape(2, -1)
    skew = (high + low - 2 * median) / (high - low) if high > low else 0.0
    return _Errors(errors, one_year_errors, error, float(scaled[0]), skew)


def _carried(found: _Errors | None, fit: Fit) -> _Errors | None:
    """Carry the errors of a fit to the year ends to today: an origin takes those of its age, in step with its size."""
    if found is None or (source := fit.source) is None:
        return found
    then, now = (own.inputs.ages[own.losses.age] for own in (source, fit))
    sizes = [np.abs(own.projection.ultimate[0]) for own in (source, fit)]
    rows = np.flatnonzero(sizes[0] > 0)
    if not rows.size:
        return None
    rows = rows[np.argsort(then[rows])]
    errors, one_year = (
        sizes[1] * np.interp(now, then[rows], own[rows] / sizes[0][rows])
        for own in (found.errors, found.one_year_errors)
    )
    totals = (
        found.error * _in_step(errors, found.errors),
        found.one_year_error * _in_step(one_year, found.one_year_errors),
    )
    return _Errors(errors, one_year, *totals, found.skew)


def n_detailed(options: BootstrapOptions, constants: Constants) -> int:
    """Return how many of the bootstrap's draws are also followed by origin and through the next year."""
    return min(max(options.n_sims // 4, constants.fewest_detailed), constants.most_detailed)


def _detailed(sampler: Sampler, kept: list[Estimates]) -> Floats:
    """Return (row, draw): the reserve and the ultimate as refitted in a year, in total and then by origin."""
    fit, timeline, parts = sampler.fit, sampler.timeline, []
    today, past = fit.losses, ~timeline.future.mask
    for number, estimates in enumerate(kept):
        chunk = _first_draws(sampler.options.seed, number, estimates.redrawn.size)
        reserves, square = sampler.run_off(chunk, estimates, square=True)
        assert square is not None
        square[:, past] = today.cumulative[past]
        later = timeline.in_a_year.with_amounts(square, today.exposure, today.pool)
        both = reserves.T, fit.refit(later).ultimate[0].T
        parts.append(np.concatenate([*(rows.sum(axis=0, keepdims=True) for rows in both), *both]))
    details = np.concatenate(parts, axis=1)
    return details.compress(np.isfinite(details[:2]).all(axis=0), axis=1)


@lru_cache(maxsize=2)
def _first_draws(seed: int, number: int, size: int) -> Chunk:
    """Return a chunk that all the segments of a portfolio can share."""
    return Chunk(seed, number, slice(0, size))


def _deviation(ordered: Floats) -> Floats:
    """Return the standard deviation of rising draws, with the outer 0.5% pulled in so that no freak sets it."""
    outer = ordered.shape[-1] // 200
    pulled = np.minimum(np.maximum(ordered, ordered[..., outer, None]), ordered[..., -1 - outer, None])
    pulled -= pulled.sum(axis=-1, keepdims=True) / pulled.shape[-1]
    return np.asarray(np.sqrt(np.vecdot(pulled, pulled) / pulled.shape[-1]))


def _tail_error(fit: Fit, error: float, options: BootstrapOptions) -> float:
    if fit.pattern.tail[0] == 1:
        return 0.0
    drawn = TailStep(fit, options.tail_se, options.tail_sigma)
    seen = tail_variance(fit, drawn.se, drawn.sigma)
    counted = seen.parameter + seen.process
    whole = tail_variance(fit, options.tail_se, options.tail_sigma, rmsep=max(error**2 - counted, 0.0) ** 0.5)
    return float(max(whole.parameter + whole.process - counted, 0.0) ** 0.5)


def _recoverable(losses: Losses) -> Floats:
    """Allow each origin the largest fall from a peak in the triangle, both as a share and as an amount."""
    peaks = np.maximum.accumulate(np.where(losses.known, losses.cumulative, 0.0), axis=1)
    falls = (peaks - losses.cumulative) * losses.known
    return np.asarray(np.minimum(divide(falls, peaks, 0.0).max() * np.abs(losses.latest), falls.max()))


def _ahead(model: Reserver) -> Floats:
    """Return the development to the oldest age, up or down, today and at each year end: (year, origin)."""
    timeline, path = timeline_of(inputs_of(model).layout), path_of(model)
    moves = np.zeros((len(path), path.shape[1] + 1))
    np.abs(path[:, 1:] - path[:, :-1], out=moves[:, 1:-1], where=timeline.future.mask[:, 1:])
    return pick(np.cumsum(moves[:, ::-1], axis=1)[:, ::-1], timeline.first_unknown).T
