"""The checked settings of a search."""

import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rereserve.errors import SettingError
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.joint import WEIGHTS
from rereserve.estimators.parameters import Rule, count_from, is_count, is_number
from rereserve.kernel.losses import Ints
from rereserve.search_spaces.presets import PRESETS, Preset, load_space
from rereserve.search_spaces.space import Space
from rereserve.selection.metrics import BACKTEST_METRICS, DEFAULT_METRIC, RISK_METRICS, Metric, one_name
from rereserve.selection.previous import Previous, as_previous
from rereserve.selection.recipe import Recipe
from rereserve.selection.rules import AVERAGING_RULES, RULES
from rereserve.selection.splitter import N_SPLITS, DiagonalSplit, cut_diagonals
from rereserve.uncertainty.options import DRAWS, KINDS

SEARCHES = ("grid", "optuna", "two-step")
MAX_TRIALS = 100_000
_EVEN_SAMPLERS = ("RandomSampler", "QMCSampler")
_RULES = {
    "n_trials": count_from(1, MAX_TRIALS),
    "timeout": Rule(lambda value: value is None or (is_number(value) and value > 0), "seconds above 0"),
    "random_state": Rule(
        lambda value: value is None or is_count(value, 0, 2**32 - 1), "a seed from 0 to 2^32 - 1"
    ),
    "storage": Rule(
        lambda value: value is None or isinstance(value, str | os.PathLike), "the path of a file"
    ),
    "n_sims": DRAWS,
    "kind": KINDS,
}


@dataclass(frozen=True)
class Plan:
    """The parameters of :class:`ReserveSearch`, with the defaults worked out.

    Under a risk ``metric``, ``backtest`` is the default metric, whose choice is shown beside it. ``tried``
    holds the candidates that Optuna proposed when a record was made, by valuation, to be scored in place of new ones.
    With ``whole_origins`` a run books what is unearned too.
    """

    space: str | list[Space]
    metric: str
    backtest: Metric
    rule: str
    n_splits: int | None
    search: str
    seed: int
    n_trials: int
    sampler: Any
    timeout: float | None
    storage: str | os.PathLike[str] | None
    pareto: bool
    n_sims: int
    kind: str
    progress: bool
    previous: Previous | None = None
    view_weights: Mapping[str, float] | None = None
    recipe: Recipe = Recipe()  # noqa: RUF009
    presets: Mapping[str, Preset] = field(default_factory=lambda: PRESETS)
    tried: Mapping[str, list[Space]] | None = None
    whole_origins: bool = False

    @property
    def by_risk(self) -> bool:
        return self.metric in RISK_METRICS

    def prepared(self, inputs: Inputs) -> Inputs:
        """Return one measure's inputs as this plan's recipe backtests them."""
        return inputs if self.recipe.apriori_at_horizon else replace(inputs, apriori_shares=np.ones(1))

    def cuts(self, inputs: Inputs) -> Ints:
        """Return the backtest's first cut and every diagonal after it."""
        return cut_diagonals(inputs.triangle, self.n_splits, self.backtest.horizon, inputs.constants)


def make_plan(params: Mapping[str, Any]) -> Plan:
    """Check the parameters of a search, before any work is done."""
    for name, rule in _RULES.items():
        rule.check(name, params[name])
    metric = one_name("metric", params["metric"], (*BACKTEST_METRICS, *RISK_METRICS))
    search = one_name("search", params["search"], SEARCHES)
    by_risk = metric in RISK_METRICS
    if by_risk and search != "grid":
        raise SettingError(f"Selection by {metric} runs on a grid. Leave out --search {search}.")
    if search != "optuna":
        for name in ("sampler", "timeout", "storage", "pareto"):
            if params[name]:
                raise SettingError(
                    f"{name} belongs to an Optuna search. Add --search optuna, or leave it out."
                )
    options = {name: params[name] for name in ("weighted", "alpha", "bias_penalty", "recency")}
    options["horizon"] = getattr(params["cv"], "horizon", 1)
    if params["view_weights"] is not None:
        WEIGHTS.check("view_weights", params["view_weights"])
    default_space = "decay" if by_risk else "default"
    rule_name, previous = _rule(params["rule"], by_risk, search, params["sampler"]), params["previous"]
    if previous is not None and rule_name == "blend":
        raise SettingError(
            "A blend is made anew at each valuation, so it cannot keep a previous choice. Use another rule, or "
            "leave out --previous."
        )
    return Plan(
        previous=as_previous(previous),
        view_weights=params["view_weights"],
        space=load_space(default_space if params["space"] is None else params["space"]),
        metric=metric,
        backtest=Metric(DEFAULT_METRIC if by_risk else metric, **options),
        rule=rule_name,
        n_splits=_n_splits(params["cv"]),
        search=search,
        seed=secrets.randbits(32) if params["random_state"] is None else int(params["random_state"]),
        **{
            n: params[n]
            for n in ("n_trials", "sampler", "timeout", "storage", "pareto", "n_sims", "kind", "progress")
        },
    )


def _rule(given: object, by_risk: bool, search: str, sampler: object) -> str:
    crowded = search == "optuna" and type(sampler).__name__ not in _EVEN_SAMPLERS
    if given is None:
        return "best" if by_risk or crowded else "consensus"
    rule = one_name("rule", given, RULES)
    if rule in AVERAGING_RULES and by_risk:
        raise SettingError(f"The {rule} rule weighs backtest scores, not rMSEP. Use --rule best or one-se.")
    if rule in AVERAGING_RULES and crowded:
        raise SettingError(
            f"The {rule} rule averages over the candidates, and Optuna's trials crowd around the lowest score, "
            "which would skew that average. Use --rule best or one-se, a grid, or in Python a RandomSampler "
            "or QMCSampler."
        )
    return rule


def _n_splits(cv: Any) -> int | None:
    if not (cv is None or isinstance(cv, DiagonalSplit) or is_count(cv, -(2**63))):
        raise SettingError(f"cv must be a DiagonalSplit or a number of diagonals, not {cv!r}.")
    n_splits = cv.n_splits if isinstance(cv, DiagonalSplit) else cv
    N_SPLITS.check("n_splits (--splits)", n_splits)
    return None if n_splits is None else int(n_splits)
