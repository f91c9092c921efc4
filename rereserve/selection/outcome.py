"""One selection from start to end: list the candidates, score them, apply the rule."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rereserve.errors import DataError
from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.methods import CapeCod, ChainLadder
from rereserve.kernel.losses import Floats, Ints
from rereserve.kernel.replay import recency_weights
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.presets import build_space
from rereserve.search_spaces.space import Space
from rereserve.selection.blend import Blend
from rereserve.selection.plan import Plan
from rereserve.selection.risk_scores import RiskScores, score_risk
from rereserve.selection.rules import Choice, Evidence, choose
from rereserve.selection.scoring import OK, Scores, score_grid
from rereserve.selection.splitter import cut_diagonals
from rereserve.selection.two_step import settle_development

if TYPE_CHECKING:
    import optuna


@dataclass(frozen=True)
class Outcome:
    """A finished selection. Under a risk metric, ``backtest_choice`` is what the backtest would take."""

    plan: Plan
    inputs: Inputs
    cuts: Ints
    spaces: list[Space]
    grid: Grid
    scores: Scores
    choice: Choice
    backtest_choice: Choice
    risk: RiskScores | None
    study: "optuna.Study | None"

    @property
    def score(self) -> Floats:
        return self.scores.score if self.risk is None else self.risk.rmsep

    @property
    def status(self) -> NDArray[np.object_]:
        return self.scores.status if self.risk is None else self.risk.status

    def model(self) -> Method | Blend:
        """Return the selected model, unfitted."""
        if self.plan.rule == "blend":
            return Blend(self.grid.spaces, self.choice.weights)
        return self.grid.estimator(self.choice.chosen)


def baselines(inputs: Inputs) -> dict[str, Method]:
    """Return the fixed models that a selection has to beat, by name."""
    models: dict[str, Method] = {"Plain CL": ChainLadder()}
    if not inputs.exposure_problem:
        models["GCC 0.75"] = CapeCod(decay=0.75)
    return models


def select(plan: Plan, inputs: Inputs) -> Outcome:
    """Run the search that ``plan`` describes. It reads nothing after the triangle's valuation."""
    cuts = cut_diagonals(inputs.triangle, plan.n_splits)
    tried = spaces = build_space(plan.space, inputs)
    study = None
    if plan.search == "two-step":
        tried = [settle_development(space, inputs, cuts, plan.backtest) for space in spaces]
    elif plan.search == "optuna":
        from rereserve.selection.trials import run_trials

        tried, study = run_trials(spaces, inputs, cuts, plan)
    return judge(plan, inputs, cuts, spaces, Grid(tried), study)


def judge(
    plan: Plan,
    inputs: Inputs,
    cuts: Ints,
    spaces: list[Space],
    grid: Grid,
    study: "optuna.Study | None" = None,
) -> Outcome:
    """Score the candidates of ``grid``, which came from ``spaces``, and apply the rule."""
    scores = score_grid(grid, inputs, cuts, plan.backtest)
    if scores.refusals and np.isnan(scores.score).all():
        raise scores.refusals[0]
    _require_one(scores.status)
    scale = float(np.abs(inputs.losses.latest).max())
    weights = recency_weights(len(cuts) - 1, plan.backtest.recency)
    evidence = Evidence(scores.score, scores.by_diagonal, weights, scores.ibnr, scale)
    choice = backtest_choice = choose("consensus" if plan.by_risk else plan.rule, evidence, grid.complexity)
    risk = None
    if plan.by_risk:
        risk = score_risk(grid, inputs, plan, scores.status)
        _require_one(risk.status)
        even = recency_weights(risk.blocks.shape[1], 1.0)
        choice = choose(
            plan.rule, Evidence(risk.rmsep, risk.blocks, even, scores.ibnr, scale), grid.complexity
        )
    return Outcome(plan, inputs, cuts, spaces, grid, scores, choice, backtest_choice, risk, study)


def commonest_failure(status: NDArray[np.object_]) -> str:
    return str(Counter(status[status != OK]).most_common(1)[0][0])


def _require_one(status: NDArray[np.object_]) -> None:
    if not (status == OK).any():
        raise DataError(f"No candidate could be scored. {commonest_failure(status)}")
