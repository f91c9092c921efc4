"""A finished selection on one triangle, and the fixed models that it has to beat."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rereserve.estimators.access import ibnr_of, inputs_of
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.methods import CapeCod, ChainLadder
from rereserve.estimators.wording import describe
from rereserve.kernel.losses import Floats, Ints
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Space
from rereserve.selection.backtest import backtest
from rereserve.selection.batches import each
from rereserve.selection.blend import Blend
from rereserve.selection.plan import Plan
from rereserve.selection.previous import Standing
from rereserve.selection.risk_scores import RiskScores
from rereserve.selection.rules import Choice
from rereserve.selection.scoring import Scores
from rereserve.selection.unseen import Unseen, unseen_settings
from rereserve.triangle.periods import Label

if TYPE_CHECKING:
    import optuna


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
    alike: Ints | None = None

    @cached_property
    def unseen(self) -> tuple[Unseen, ...]:
        """The choice's settings that the backtest cannot see, from the candidates that it has made ``alike``."""
        if self.alike is None or not self.alike.size:
            return ()
        totals = self.scores.ibnr.sum(axis=1)
        # A preset lists its plainest value first, which needs no remark unless it matters.
        share = self.inputs.constants.unseen_share if isinstance(self.plan.space, str) else 0.0
        least = share * abs(totals[self.choice.chosen])
        return tuple(unseen_settings(self.grid, self.choice.chosen, self.alike, totals, least))

    @property
    def score(self) -> Floats:
        return self.scores.score if self.risk is None else self.risk.rmsep

    @property
    def status(self) -> NDArray[np.object_]:
        return self.scores.status if self.risk is None else self.risk.status

    @property
    def held_out(self) -> list[Label]:
        return held_out(self.plan, self.inputs, self.cuts)

    @cached_property
    def single(self) -> Method:
        """The chosen candidate, which is never fitted. For a blend, it is the one nearest to that."""
        return self.grid.estimator(self.choice.chosen)

    @property
    def _blend(self) -> Blend:
        return Blend(self.grid.spaces, self.choice.weights)

    def model(self) -> Method | Blend:
        """Return the selected model, unfitted and as it was backtested."""
        return self._blend if self.plan.rule == "blend" else self.grid.estimator(self.choice.chosen)

    @property
    def ave(self) -> Floats:
        """The selected model's total actual less expected on each held-out diagonal."""
        weights, by_candidate = self.choice.weights, self.scores.ave
        if self.plan.rule == "blend":
            return np.asarray(weights[weights > 0] @ by_candidate[weights > 0])
        return np.asarray(by_candidate[self.choice.chosen])

    def fitted(self, today: Inputs | None = None) -> Method | Blend:
        """Return the selected model as it is booked, fitted to what was searched or to ``today``'s later data."""
        return (self._blend if self.plan.rule == "blend" else typed(self.single, self.inputs)).fit(
            today or self.inputs
        )

    @property
    def ibnr_range(self) -> tuple[float, float]:
        """The range of IBNR over the candidates that cannot be told apart from the lowest."""
        totals = self.scores.ibnr[self.choice.tied].sum(axis=1)
        return float(totals.min()), float(totals.max())

    def run_off(self, model: Reserver) -> float:
        """Return how the choice's IBNR has moved since the year end that it was searched at, if it has."""
        if not inputs_of(model).year_ends:
            return 0.0
        return float(ibnr_of(model).sum() - self.scores.ibnr[self.choice.chosen].sum())

    def range_around(self, model: Reserver) -> tuple[float, float]:
        """Return :attr:`ibnr_range` at the valuation of the fitted choice."""
        (low, high), moved = self.ibnr_range, self.run_off(model)
        return low + moved, high + moved

    def selected_score(self) -> float:
        if self.plan.rule == "blend":
            metric = self.plan.backtest
            return float(metric.overall(backtest(self.model(), self.inputs, self.cuts, metric).scores))
        return float(self.score[self.choice.chosen])

    def describe(self) -> str:
        words = describe(self.single, self.inputs)
        return f"{self._blend.describe()}, nearest to: {words}" if self.plan.rule == "blend" else words


def held_out(plan: Plan, inputs: Inputs, cuts: Ints) -> list[Label]:
    """Name the diagonals that a backtest at ``cuts`` scores."""
    return [inputs.triangle.periods.valuation_label(cut) for cut in cuts[plan.backtest.horizon :].tolist()]


def typed(model: Method, inputs: Inputs) -> Method:
    """Return ``model`` as it is booked: an a-priori that is a multiple becomes today's loss ratio."""
    return type(model)(**inputs.typed(model.get_params(deep=False)))


BASELINES = Grid([Space(ChainLadder()), Space(CapeCod(decay=0.75))])


def baseline_names(inputs: Inputs) -> tuple[str, ...]:
    """Name the first candidates of ``BASELINES``, as many as the data allows."""
    return ("Plain CL", "GCC 0.75")[: 1 if inputs.exposure_problem else 2]


def baselines(inputs: Inputs) -> dict[str, Method]:
    return {name: BASELINES.estimator(number) for number, name in enumerate(baseline_names(inputs))}


def fitted_baselines(inputs: Inputs) -> list[Method | None]:
    """Return each of ``BASELINES`` fitted, or None where it gives no reserve."""
    fits = each(lambda number: BASELINES.estimator(number).fit(inputs), range(len(BASELINES)))
    return [own if isinstance(own, Method) else None for own in fits]
