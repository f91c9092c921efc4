"""Why the reserve moved between two valuations."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from sklearn.base import clone

from rereserve.errors import DataError, SettingError
from rereserve.estimators.base import Method, kernel_fit
from rereserve.estimators.fitting import Fit
from rereserve.estimators.inputs import Inputs
from rereserve.kernel.losses import Floats, Ints
from rereserve.kernel.patterns import fit_pattern
from rereserve.kernel.priors import develop
from rereserve.kernel.projection import project
from rereserve.kernel.tails import ExponentialTail
from rereserve.triangle.triangle import Triangle

OPENING, CLOSING = "opening", "closing"
STEPS = (
    OPENING,
    "expected run-off",
    "restated data",
    "actual against expected",
    "refitted parameters",
    "change of model",
    "new origins",
    CLOSING,
)
#: A step that is there only if the new triangle lacks origins of the old one.
ORIGINS_REMOVED = "origins removed"
#: Weights and models: one model, or the members of a blend.
Members = Sequence[tuple[float, Method]]


def movement(
    old: Triangle, members: Members, new: Triangle, closing: pd.DataFrame, new_tail: float | None = None
) -> pd.DataFrame:
    """Return the IBNR and ultimate of each step, by step and origin.

    ``closing`` holds the new valuation's ``ibnr`` and ``ultimate`` by origin, and ``new_tail`` is its tail
    factor if it has just one. Each step is the difference between two successive states of the reserve,
    so the steps add up to it. An origin that the new triangle lacks leaves at its opening amounts.
    """
    restated = _restated(old, new.cut(_old_valuation(old, new)))
    states = sum(weight * _states(model, old, restated, new, new_tail) for weight, model in members)
    assert isinstance(states, pd.DataFrame)
    known = closing.index.isin(states.index)
    last = pd.concat({STEPS[5]: closing[known], STEPS[6]: closing}, axis=1)
    both = pd.concat([states, last], axis=1).fillna(0.0)
    stays = both.index.isin(closing.index)
    steps = {OPENING: both[OPENING]} | {
        step: (both[step] - both[before]).mul(stays, axis=0) for before, step in pairwise(STEPS[:-1])
    }
    if not stays.all():
        steps[ORIGINS_REMOVED] = 0.0 - both[OPENING][~stays]
    table = pd.concat(steps | {CLOSING: both[STEPS[6]]}, names=["step", "origin"])
    return pd.DataFrame(table[["ibnr", "ultimate"]])


def _old_valuation(old: Triangle, new: Triangle) -> int:
    """Return the old valuation as a diagonal of the new triangle."""
    shift, rest = divmod(new.periods.start - old.periods.start, old.periods.origin_months)
    if rest or old.periods.shifted(shift) != new.periods:
        raise DataError(
            f"The two runs have different periods ({old.periods.describe()}; against {new.periods.describe()}). "
            "Compare runs with the same periods and year end."
        )
    then = old.last_diagonal - shift * old.periods.step
    if then > new.last_diagonal:
        raise DataError(
            f"The old run is valued at {old.valuation}, after the new one at {new.valuation}. Give the earlier first."
        )
    return then


def _restated(old: Triangle, new: Triangle) -> Triangle:
    """Return ``old`` with the amounts of ``new`` written over it. What ``new`` no longer holds is not restated."""
    periods = min(old.periods, new.periods, key=lambda periods: periods.start)
    firsts = [(part.periods.start - periods.start) // periods.origin_months for part in (old, new)]
    parts = list(zip(firsts, (old, new), strict=True))
    n_origins = max(first + len(part.cumulative) for first, part in parts)
    cells = np.full((n_origins, max(part.cumulative.shape[1] for _, part in parts)), np.nan)
    exposure = np.full(n_origins, np.nan)
    for first, part in parts:
        rows, ages = slice(first, first + len(part.cumulative)), slice(part.cumulative.shape[1])
        np.copyto(cells[rows, ages], part.cumulative, where=~np.isnan(part.cumulative))
        if part.exposure is not None:
            np.copyto(exposure[rows], part.exposure, where=~np.isnan(part.exposure))
    return Triangle(cells, periods, None if np.isnan(exposure).all() else exposure)


def _inputs(triangle: Triangle) -> Inputs:
    """A model that was booked is taken as it is, even on a triangle that never had a loss."""
    return Inputs(triangle, partial=True, needs_ratio=False)


def _states(
    model: Method, old: Triangle, restated: Triangle, new: Triangle, new_tail: float | None
) -> pd.DataFrame:
    """Return the old model's IBNR and ultimate after each of the first five steps, by origin."""
    opening = kernel_fit(model, _inputs(old))
    carried = _covering(_without_lapsed_exclusions(model, new), opening, new)
    try:
        again = kernel_fit(_covering(model, opening, restated), _inputs(restated))
        refit = kernel_fit(carried, _inputs(new))
    except DataError as error:
        raise DataError(
            f"The old run's model cannot be fitted to the new run's data. For that data: {error}"
        ) from error
    share = _share_into_tail(again, refit)
    if new_tail is not None and not isinstance(again.development.tail, ExponentialTail):
        # The old tail may be read as running from the old oldest age, or from whichever age is oldest. Only
        # what neither reading explains is a change of model.
        tail = _between(new_tail, 1 / share[-1], again.pattern.tail[0])
        refit = kernel_fit(clone(carried).set_params(tail=float(tail)), refit.inputs)

    def state(fit: Fit, latest: Floats, ultimate: Floats) -> pd.DataFrame:
        columns = {"ibnr": ultimate - latest, "ultimate": ultimate}
        return pd.DataFrame({name: fit.inputs.by_origin(values, name) for name, values in columns.items()})

    ages, actual = _later(again, refit, refit.losses.age), _later(again, refit, refit.losses.latest)
    expected, ultimate = _expected_latest(again, refit), again.projection.ultimate[0]
    # Benktander's ultimate, or one that switches method, moves with age alone. That is not experience.
    experience = np.subtract(*(_with_old_parameters(again, share, ages, at) for at in (actual, expected)))
    frames = [
        state(opening, opening.losses.latest, opening.projection.ultimate[0]),
        state(opening, _expected_latest(opening, refit), opening.projection.ultimate[0]),
        state(again, expected, ultimate),
        state(again, actual, ultimate + experience),
        state(again, actual, _later(again, refit, refit.projection.ultimate[0])),
    ]
    return pd.concat(dict(zip(STEPS, frames, strict=False)), axis=1).fillna(0.0)


def _without_lapsed_exclusions(model: Method, new: Triangle) -> Method:
    """Drop the exclusions of ratios that the new triangle no longer holds, as in a rolling window."""
    params, inputs = model.get_params(deep=False), _inputs(new)
    none = dict.fromkeys(("exclude", "exclude_diagonals"))

    def holds(name: str, item: object) -> bool:
        try:
            model._parts.pattern.single_development(inputs, params | none | {name: [item]})
        except SettingError:
            return False
        return True

    kept = {
        name: [item for item in params[name] if holds(name, item)]
        for name in none
        if params[name] is not None
    }
    trimmed: Method = clone(model).set_params(**kept)
    return trimmed


def _covering(model: Method, fit: Fit, new: Triangle) -> Method:
    """Extend an a-priori by origin to the origins it lacks, with that of the youngest."""
    if not fit.parts.prior.has_apriori:
        return model
    ratios = fit.inputs.by_origin(fit.priors.apriori[0], "apriori")
    # A trend counts from the first origin, so the level moves with it when the triangle starts elsewhere.
    years = (new.periods.start - fit.inputs.triangle.periods.start) / 12
    ratios = ratios.reindex(new.origins).fillna(ratios.iloc[-1]) * (1 + fit.priors.trend[0]) ** years
    covering: Method = clone(model).set_params(apriori=ratios.to_dict())
    return covering


def _later(fit: Fit, refit: Fit, values: Floats | Ints) -> Floats:
    """Move ``values`` from the origins of ``refit`` to those of ``fit``, with 0 for any that it lacks."""
    labelled = refit.inputs.by_origin(values.astype(np.float64), "later")
    return np.asarray(labelled.reindex(fit.inputs.triangle.origins, fill_value=0.0))


def _share_into_tail(fit: Fit, refit: Fit) -> Floats:
    """Return the developed share of ``fit``, carried on to the oldest age of ``refit``.

    A tail curve says what it expects at each age. A constant tail does not, so the development that the new
    ages show counts as expected, as far as the tail covers it.
    """
    share, tail = fit.pattern.share, fit.development.tail
    growth = np.cumprod(refit.pattern.factors[share.size - 1 :], dtype=np.float64)
    if isinstance(tail, ExponentialTail):
        for ahead in range(growth.size):
            shorter = replace(fit.development, tail=ExponentialTail(ahead + 1))
            growth[ahead] = fit_pattern(fit.losses, shorter).tail[0]
    return np.concatenate([share, share[-1] * _between(growth, 1.0, fit.pattern.tail[0])])


def _between(values: Floats | float, one: float, other: float) -> Floats:
    return np.asarray(np.clip(values, min(one, other), max(one, other)))


def _expected_latest(fit: Fit, refit: Fit) -> Floats:
    """Return what ``fit`` expects each origin to stand at, at the age it has in the new triangle."""
    share, today = _share_into_tail(fit, refit), fit.projection
    ages = _later(fit, refit, refit.losses.age).astype(int)
    return develop(today.latest, today.prior[0], today.developed, share[ages])


def _with_old_parameters(fit: Fit, share: Floats, ages: Floats, latest: Floats) -> Floats:
    """Project ``latest`` from ``ages``, with the pattern ``share`` and the loss ratios of ``fit``."""
    priors = fit.parts.prior.held(fit)
    known = (np.arange(share.size) == ages[:, None]) & fit.losses.present[:, None]
    losses = replace(fit.losses, cumulative=latest[:, None] * known, known=known)
    return np.asarray(project(losses, replace(fit.pattern, share=share), priors).ultimate[0])
