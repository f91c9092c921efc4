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
from rereserve.estimators.wording import describe, is_default
from rereserve.kernel.losses import Floats, Ints
from rereserve.kernel.replay import recency_weights
from rereserve.memory import check_backtest
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Space
from rereserve.selection.backtest import backtest
from rereserve.selection.blend import Blend
from rereserve.selection.plan import Plan
from rereserve.selection.previous import Standing, standing
from rereserve.selection.risk_scores import RiskScores, score_risk
from rereserve.selection.rules import Choice, Evidence, choose
from rereserve.selection.scoring import OK, Scores, score_grid
from rereserve.selection.splitter import cut_diagonals
from rereserve.selection.two_step import settle_development
from rereserve.selection.unseen import Probe, Unseen, first_alike, overruled, unseen_settings
from rereserve.triangle.periods import Label

if TYPE_CHECKING:
    import optuna

_MATERIAL = 0.05


@dataclass(frozen=True)
class Outcome:
    """A finished selection. Under a risk metric, ``backtest_choice`` is what the backtest would take.

    ``grid`` holds the spaces ``tried``, and after them last valuation's model if that is not among them.
    """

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
    tried: tuple[Space, ...] = ()
    standing: Standing | None = None
    unseen: tuple[Unseen, ...] = ()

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
        """Return the selected model, unfitted and as it was backtested."""
        if self.plan.rule == "blend":
            return Blend(self.grid.spaces, self.choice.weights)
        return self.grid.estimator(self.choice.chosen)

    def typed(self, model: Method) -> Method:
        """Return ``model`` as it is booked: an a-priori that is a multiple becomes today's loss ratio."""
        return type(model)(**self.inputs.typed(model.get_params(deep=False)))

    def fitted(self) -> Method | Blend:
        """Return the selected model as it is booked, fitted."""
        model = self.model()
        return (self.typed(model) if isinstance(model, Method) else model)._fit(self.inputs)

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
        model, words = self.model(), describe(self.grid.estimator(self.choice.chosen), self.inputs)
        return f"{model.describe()}, nearest to: {words}" if isinstance(model, Blend) else words


def baselines(inputs: Inputs) -> dict[str, Method]:
    """Return the fixed models that a selection has to beat, by name."""
    models: dict[str, Method] = {"Plain CL": ChainLadder()}
    if not inputs.exposure_problem:
        models["GCC 0.75"] = CapeCod(decay=0.75)
    return models


def select(plan: Plan, inputs: Inputs, spaces: list[Space] | None = None) -> Outcome:
    """Run the search that ``plan`` describes, on ``spaces`` if they are already built.

    It reads nothing after the triangle's valuation.
    """
    if not plan.recipe.apriori_at_horizon:
        inputs = replace(inputs, apriori_shares=np.ones(1))
    cuts = cut_diagonals(inputs.triangle, plan.n_splits)
    check_backtest(inputs.losses.known.size, len(cuts) - 1)
    spaces = spaces or (plan.presets[plan.space](inputs) if isinstance(plan.space, str) else plan.space)
    tried = spaces if plan.search == "grid" else (plan.tried or {}).get(str(inputs.triangle.valuation))
    if plan.search == "optuna" and tried is None and plan.tried is not None:
        raise DataError("No candidate that Optuna proposed could be scored.")
    if tried is not None:
        return apply_rule(plan, inputs, cuts, spaces, tried)

    probes = [Probe(space, inputs, cuts, plan.backtest, plan.recipe.first_of_unseen) for space in spaces]
    study = None
    if plan.search == "two-step":
        tried = [settle_development(probe.narrowed(), inputs, cuts, plan.backtest) for probe in probes]
    else:
        from rereserve.selection.trials import finished_trials, run_trials

        tried, study = run_trials(probes, inputs, cuts, plan)
        plan = replace(plan, n_trials=len(finished_trials(study, plan.n_trials)))
    outcome = apply_rule(plan, inputs, cuts, spaces, tried)
    chosen = outcome.grid.estimator(outcome.choice.chosen)
    # These can never be chosen. They show what the settings that the backtest cannot see are worth.
    if others := next((p.alternatives(chosen) for p in probes if p.space.method is type(chosen)), []):
        outcome = apply_rule(plan, inputs, cuts, spaces, [*tried, *others])
    return replace(outcome, study=study)


def apply_rule(plan: Plan, inputs: Inputs, cuts: Ints, spaces: list[Space], tried: list[Space]) -> Outcome:
    """Score the candidates ``tried``, which came from ``spaces``, and choose."""
    grid, incumbent = Grid(tried), None
    n_tried = len(grid)
    if plan.previous is not None:
        plan.previous.check_earlier(inputs.triangle)
        model = plan.previous.under(spaces)
        if (incumbent := grid.find(model)) is None:
            own = {
                n: [v] for n, v in model.get_params(deep=False).items() if not is_default(type(model), n, v)
            }
            grid, incumbent = Grid([*tried, Space(model, **own)]), n_tried
    scores = score_grid(grid, inputs, cuts, plan.backtest)
    if scores.refusals and np.isnan(scores.score[:n_tried]).all():
        raise scores.refusals[0]
    first = first_alike(grid, scores, inputs.scale) if plan.recipe.first_of_unseen else np.arange(len(grid))
    passed_over = overruled(first, scores.ibnr, inputs.scale) & (np.arange(len(grid)) < n_tried)
    eligible = ~passed_over & (np.arange(len(grid)) < n_tried)

    _require_one(scores.status[eligible])
    weights = recency_weights(len(cuts) - 1, plan.backtest.recency)
    evidence = Evidence(scores.score, scores.by_diagonal, weights, scores.ibnr, inputs.scale, eligible)
    choice = backtest_choice = choose("consensus" if plan.by_risk else plan.rule, evidence, grid.complexity)
    risk, status = None, scores.status
    if plan.by_risk:
        risk = score_risk(grid, inputs, plan, scores.status)
        _require_one((status := risk.status)[eligible])
        even = recency_weights(risk.blocks.shape[1], 1.0)
        evidence = replace(evidence, score=risk.rmsep, parts=risk.blocks, part_weights=even)
        choice = choose(plan.rule, evidence, grid.complexity)
    stands = None
    if incumbent is not None:
        stands = standing(choice, incumbent, "" if status[incumbent] == OK else status[incumbent])
        choice = replace(choice, chosen=incumbent) if stands.kept else choice
        backtest_choice = backtest_choice if plan.by_risk else choice
    alike = np.flatnonzero(passed_over & (first == first[choice.chosen]))
    unseen = tuple(unseen_settings(grid, choice.chosen, alike, scores.ibnr)) if alike.size else ()
    if isinstance(plan.space, str):
        # A preset lists its plainest value first, which needs no remark unless it matters.
        unseen = tuple(setting for setting in unseen if setting.worth > _MATERIAL * abs(setting.ibnr))
    return Outcome(
        plan,
        inputs,
        cuts,
        spaces,
        grid,
        scores,
        choice,
        backtest_choice,
        risk,
        None,
        tuple(tried),
        stands,
        unseen,
    )


def commonest_failure(status: NDArray[np.object_]) -> str:
    return str(Counter(status[status != OK]).most_common(1)[0][0])


def _require_one(status: NDArray[np.object_]) -> None:
    if not (status == OK).any():
        raise DataError(f"No candidate could be scored. {commonest_failure(status)}")
