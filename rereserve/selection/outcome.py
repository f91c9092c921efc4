"""One selection from start to end: list the candidates, score them, apply the rule."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rereserve.errors import DataError
from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.methods import CapeCod, ChainLadder
from rereserve.estimators.wording import describe
from rereserve.kernel.losses import Floats, Ints
from rereserve.kernel.replay import recency_weights
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.presets import build_space
from rereserve.search_spaces.space import Space
from rereserve.selection.backtest import backtest
from rereserve.selection.blend import Blend
from rereserve.selection.plan import Plan
from rereserve.selection.risk_scores import RiskScores, score_risk
from rereserve.selection.rules import Choice, Evidence, choose
from rereserve.selection.scoring import OK, Scores, score_grid
from rereserve.selection.splitter import cut_diagonals
from rereserve.selection.two_step import settle_development
from rereserve.triangle.periods import Label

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

    @property
    def held_out(self) -> list[Label]:
        return [self.inputs.triangle.periods.valuation_label(cut) for cut in self.cuts[1:].tolist()]

    def model(self) -> Method | Blend:
        """Return the selected model, unfitted."""
        if self.plan.rule == "blend":
            return Blend(self.grid.spaces, self.choice.weights)
        return self.grid.estimator(self.choice.chosen)

    @property
    def ibnr_range(self) -> tuple[float, float]:
        """The range of IBNR over the candidates that cannot be told apart from the lowest."""
        totals = self.scores.ibnr[self.choice.tied].sum(axis=1)
        return float(totals.min()), float(totals.max())

    def selected_score(self) -> float:
        if self.plan.rule == "blend":
            return backtest(self.model(), self.inputs, self.cuts).score(self.plan.backtest)
        return float(self.score[self.choice.chosen])

    def describe(self) -> str:
        model, words = self.model(), describe(self.grid.estimator(self.choice.chosen))
        return f"{model.describe()}, nearest to: {words}" if isinstance(model, Blend) else words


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
        from rereserve.selection.trials import finished_trials, run_trials

        tried, study = run_trials(spaces, inputs, cuts, plan)
        plan = replace(plan, n_trials=len(finished_trials(study, plan.n_trials)))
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
