"""All that exists only for records in format 1: their recipe, and the faults of the release that made them.

A fault is kept so that such a record can be recomputed exactly. Only then is it certain that a difference
comes from the correction, and not from an edit.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rereserve.errors import DataError
from rereserve.estimators.base import Method, kernel_fit
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.methods import CapeCod
from rereserve.kernel.patterns import Development
from rereserve.search_spaces import presets
from rereserve.search_spaces.space import Space
from rereserve.selection.plan import Plan
from rereserve.selection.recipe import REVIEW_FLAGS, Recipe
from rereserve.selection.selecting import select
from rereserve.triangle.triangle import Triangle

RECIPE = Recipe(
    presets=1,
    apriori_at_horizon=False,
    first_of_unseen=False,
    validation_keeps=False,
    flags=(*REVIEW_FLAGS[: REVIEW_FLAGS.index("not backtested")], "judgement"),
    of_own_reserve=0.0,
    of_mean_reserve=0.0,
)
RECIPE_NOTE = (
    "The record was made with the recipe of format 1, and is recomputed with it. That recipe favours a-priori "
    "loss ratios that are too low, so a new selection may book more."
)

#: Each correction of the arithmetic by name. The reader lists its own.
CORRECTIONS: Mapping[str, str] = {
    "rounding": "An exponential tail, a dropped ratio or a threshold no longer depends on the unit of money.",
    "additive-mack": "The Mack bootstrap of the additive method no longer overstates its error.",
    "additive-diagonal": "The additive method now also excludes a diagonal's first-age cell.",
    "additive-formula": "The additive method now has a prediction error by formula.",
    "tail-risk": "Every bootstrap and formula now applies the tail to the outcome at the oldest age.",
    "no-ratio": "A triangle with no usable link ratio is refused, where it was given an IBNR of 0.",
}


def upgrade(summary: dict[str, Any]) -> dict[str, Any]:
    """Return the content of a ``run.json`` with its whole recipe. What it does not state is as in format 1."""
    stated = {} if summary["format"] == 1 else summary["settings"]["recipe"]
    return summary | {"settings": summary["settings"] | {"recipe": asdict(RECIPE) | stated}}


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


def restore_estimator(model: Any) -> None:
    """Give an estimator that release 0.1.0 fitted and pickled what it now needs, leaving its figures alone."""
    inputs = model._inputs
    model._ibnr = np.zeros(len(inputs.losses.present))
    model._ibnr[inputs.losses.present] = model.ibnr_
    if isinstance(model, Method):
        vars(model._result)["parts"] = model._parts
        vars(model._result.priors)["formula"] = model._parts.prior.formula
    elif old := getattr(model, "_outcome", None):
        tried = {str(inputs.triangle.valuation): old.grid.spaces}
        plan = replace(Plan(**vars(old.plan)), recipe=RECIPE, presets=PRESETS, progress=False)
        again = select(
            replace(plan, tried=tried),
            replace(uncorrected(frozenset(CORRECTIONS), inputs.triangle), partial=inputs.partial),
            old.spaces,
        )
        model._adopt(replace(again, plan=plan, study=old.study))


@dataclass(frozen=True)
class _Uncorrected(Inputs):
    faults: frozenset[str] = frozenset()

    def adjusted(self, development: Development) -> Development:
        how = development.averaging
        if "rounding" in self.faults:
            how = replace(how, rounding=0.0)
        if "additive-diagonal" in self.faults and how.excluded is not None:
            how = replace(how, excluded=how.excluded & (np.arange(how.excluded.shape[1]) > 0))
        return replace(
            development,
            averaging=how,
            resample_rates="additive-mack" not in self.faults,
            tail_multiplies="tail-risk" not in self.faults,
            rates_have_formula="additive-formula" not in self.faults,
        )


def uncorrected(faults: frozenset[str], triangle: Triangle) -> Inputs:
    """Prepare ``triangle`` for the kernel without the corrections named."""
    return _Uncorrected(triangle, needs_ratio="no-ratio" not in faults, faults=faults)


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
