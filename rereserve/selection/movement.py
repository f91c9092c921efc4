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
from rereserve.kernel.losses import Floats, Losses
from rereserve.kernel.priors import cape_cod_loss_ratios
from rereserve.kernel.projection import project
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
#: Weights and models: one model, or the members of a blend.
Members = Sequence[tuple[float, Method]]


def movement(old: Triangle, members: Members, new: Triangle, closing: pd.DataFrame) -> pd.DataFrame:
    """Return the IBNR and ultimate of each step, by step and origin.

    ``closing`` holds the new valuation's ``ibnr`` and ``ultimate`` by origin. Each step is the difference
    between two successive states of the reserve, so the steps add up to it.
    """
    then = _old_valuation(old, new)
    restated = new.cut(then)
    states = sum(weight * _states(model, old, restated, new) for weight, model in members)
    assert isinstance(states, pd.DataFrame)
    known = closing.index.isin(Inputs(restated).origins)
    last = pd.concat({STEPS[5]: closing[known], STEPS[6]: closing}, axis=1)
    both = pd.concat([states, last], axis=1).fillna(0.0)
    steps = {OPENING: both[OPENING]} | {
        step: both[step] - both[before] for before, step in pairwise(STEPS[:-1])
    }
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


def _states(model: Method, old: Triangle, restated: Triangle, new: Triangle) -> pd.DataFrame:
    """Return the old model's IBNR and ultimate after each of the first five steps, by origin."""
    opening = kernel_fit(model, Inputs(old, partial=True))
    model = _covering(_without_lapsed_exclusions(model, new), opening, new)
    try:
        again, refit = (kernel_fit(model, Inputs(triangle, partial=True)) for triangle in (restated, new))
    except DataError as error:
        raise DataError(
            f"The old run's model cannot be fitted to the new run's data. For that data: {error}"
        ) from error

    def state(fit: Fit, latest: Floats, ultimate: Floats) -> pd.DataFrame:
        columns = {"ibnr": ultimate - latest, "ultimate": ultimate}
        return pd.DataFrame({name: fit.inputs.by_origin(values, name) for name, values in columns.items()})

    def run_off(fit: Fit) -> pd.DataFrame:
        return state(fit, _expected_latest(fit, refit.inputs), fit.projection.ultimate[0])

    rows = len(again.losses.present)
    latest = refit.losses.latest[:rows]
    frames = [
        state(opening, opening.losses.latest, opening.projection.ultimate[0]),
        run_off(opening),
        run_off(again),
        state(again, latest, _with_old_parameters(again, refit.losses)),
        state(again, latest, refit.projection.ultimate[0, :rows]),
    ]
    return pd.concat(dict(zip(STEPS, frames, strict=False)), axis=1).fillna(0.0)


def _without_lapsed_exclusions(model: Method, new: Triangle) -> Method:
    """Drop the exclusions of ratios that the new triangle no longer holds, as in a rolling window."""
    params, inputs = model.get_params(deep=False), Inputs(new, partial=True)
    none = dict.fromkeys(("exclude", "exclude_diagonals"))

    def holds(name: str, item: object) -> bool:
        try:
            inputs.single_development(params | none | {name: [item]}, model._source)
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
    if "apriori" not in model.get_params(deep=False):
        return model
    ratios = fit.inputs.by_origin(fit.priors.apriori[0], "apriori")
    # A trend counts from the first origin, so the level moves with it when the triangle starts elsewhere.
    years = (new.periods.start - fit.inputs.triangle.periods.start) / 12
    ratios = ratios.reindex(new.origins).fillna(ratios.iloc[-1]) * (1 + fit.priors.trend[0]) ** years
    covering: Method = clone(model).set_params(apriori=ratios.to_dict())
    return covering


def _expected_latest(fit: Fit, new: Inputs) -> Floats:
    """Return what ``fit`` expects each origin to stand at, at the age it has in the new triangle."""
    ages = fit.inputs.by_origin(fit.losses.age.astype(float), "age")
    later = new.by_origin(new.losses.age.astype(float), "age").reindex(ages.index).fillna(ages)
    columns = fit.losses.age.astype(int)
    columns[fit.losses.present] = np.minimum(later, fit.pattern.share.size - 1)
    return np.asarray(fit.projection.path[0, np.arange(len(columns)), columns])


def _with_old_parameters(fit: Fit, new: Losses) -> Floats:
    """Project the new amounts with the pattern and the loss ratios of ``fit``."""
    rows, share, priors = len(fit.losses.present), fit.pattern.share, fit.priors
    if priors.source == "neighbours":
        ratios = cape_cod_loss_ratios(priors, fit.losses, fit.projection.developed)
        priors = replace(priors, source="apriori", apriori=ratios, trend=np.zeros(1))
    pattern = replace(fit.pattern, share=np.pad(share, (0, new.known.shape[1] - share.size), mode="edge"))
    losses = Losses(new.cumulative[:rows], new.known[:rows], new.exposure[:rows], new.years[:rows])
    return np.asarray(project(losses, pattern, priors).ultimate[0])
