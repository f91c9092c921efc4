"""What only the first release's records and pickles need: its recipe and its presets."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rereserve.errors import DataError
from rereserve.estimators.access import parts_of
from rereserve.estimators.base import Method, kernel_fit
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.methods import CapeCod
from rereserve.search_spaces import presets
from rereserve.search_spaces.space import Space
from rereserve.selection.plan import Plan
from rereserve.selection.recipe import REVIEW_FLAGS, Recipe
from rereserve.selection.selecting import select

RECIPE = Recipe(
    presets=1,
    apriori_at_horizon=False,
    first_of_unseen=False,
    validation_keeps=False,
    flags=(*REVIEW_FLAGS[: REVIEW_FLAGS.index("not backtested")], "judgement"),
    of_own_reserve=0.0,
    of_mean_reserve=0.0,
    stand_in_for="none",
)
RECIPE_NOTE = (
    "The record was made with the recipe of format 1, and is recomputed with it. That recipe favours a-priori "
    "loss ratios that are too low, so a new selection may book more."
)


def _sized(spaces: Callable[..., list[Space]], inputs: Inputs) -> list[Space]:
    """Build a preset with windows of 70%, 50% and 30% of the origins, and a-prioris from the whole triangle."""
    n_origins = int(inputs.losses.present.sum())
    sizes = sorted({max(3, round(share * n_origins)) for share in (0.3, 0.5, 0.7)}, reverse=True)
    try:
        prior = kernel_fit(CapeCod(decay=1.0), inputs).projection.prior.sum()
    except DataError:
        prior = 0.0
    aprioris = []
    if prior > 0:
        loss_ratio = prior / inputs.losses.exposure[inputs.losses.present].sum()
        aprioris = [float(f"{multiple * loss_ratio:.3g}") for multiple in np.linspace(0.5, 1.5, 21)]
    windows = (None, *(n for n in sizes if n < n_origins - 1))
    untrimmed = replace(inputs.constants, shortest_trimmed=0)
    return spaces(presets.Sizing(not inputs.exposure_problem, windows, tuple(aprioris), untrimmed))


PRESETS: Mapping[str, presets.Preset] = {
    **presets.PRESETS,
    "default": partial(_sized, presets.default_spaces),
    "wide": partial(_sized, presets.wide_spaces),
}


def restored_state(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of an estimator that the first release fitted and pickled, with what it now needs."""
    inputs = state["_inputs"]
    ibnr = np.zeros(len(inputs.losses.present))
    ibnr[inputs.losses.present] = state["ibnr_"]
    if issubclass(kind, Method):
        vars(state["_result"])["parts"] = parts_of(kind)
        vars(state["_result"].priors)["formula"] = parts_of(kind).prior.formula
    elif old := state.get("_outcome"):
        plan = replace(Plan(**vars(old.plan)), recipe=RECIPE, presets=PRESETS, progress=False)
        tried = {str(inputs.triangle.valuation): old.grid.spaces}
        again = select(
            replace(plan, tried=tried), plan.prepared(Inputs(inputs.triangle, inputs.partial)), old.spaces
        )
        state = state | {"_outcome": replace(again, plan=plan, study=old.study)}
    return state | {"_ibnr": ibnr}


#: A search that went through the pickles of both earlier releases names this class.
_Uncorrected = Inputs

#: What a portfolio still shows when the trials that Optuna proposed cannot be had again.
RESCORED_COLUMNS = (
    "segment",
    "name",
    "status",
    "method",
    "latest",
    "ibnr",
    "ultimate",
    "score",
    "rmsep",
    "digest",
)


def lost_trials(summary: Any, optuna_version: str) -> bool:
    """Whether the record rests on Optuna trials that it did not keep, and that cannot be proposed again."""
    settings = summary.settings
    resampled = settings.sampler is None and summary.versions.get("optuna") == optuna_version
    return bool(settings.search == "optuna" and summary.format == 1 and not resampled)
