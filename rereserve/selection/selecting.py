"""A selection from start to end, for each of some triangles: list the candidates, score them, apply the rule."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rereserve.errors import DataError, ReserveError
from rereserve.estimators.inputs import Inputs, Stack
from rereserve.estimators.wording import is_default
from rereserve.kernel.losses import Floats, Ints
from rereserve.kernel.replay import recency_weights
from rereserve.memory import check_backtest
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Space
from rereserve.selection.batches import after, each, in_stacks, only
from rereserve.selection.metrics import Metric
from rereserve.selection.outcome import Outcome
from rereserve.selection.plan import Plan
from rereserve.selection.previous import Previous, standing
from rereserve.selection.risk_scores import score_risk
from rereserve.selection.rules import Choice, Evidence, choose
from rereserve.selection.scoring import OK, Scores, score_stack
from rereserve.selection.two_step import settle_development
from rereserve.selection.unseen import Probe, first_alike

if TYPE_CHECKING:
    import optuna

Spaces = tuple[Space, ...]
StackScorer = Callable[[Grid, Stack, Ints, Metric], Scores]


class _Field(NamedTuple):
    """The candidates for one triangle. ``grid`` holds those ``tried``, and last valuation's model."""

    plan: Plan
    inputs: Inputs
    cuts: Ints
    spaces: list[Space]
    tried: Spaces
    grid: Grid
    incumbent: int | None
    study: "optuna.Study | None"


#: A preset's spaces never change, so its grid serves every search.
_preset_grid = lru_cache(maxsize=32)(Grid)


class Grids:
    """The grids of some searches, each built once so that searches with the same candidates share it."""

    def __init__(self) -> None:
        self.of, self.with_incumbent = cache(Grid), cache(_with_incumbent)


def _with_incumbent(spaces: Spaces, grid: Grid, previous: Previous) -> tuple[Grid, int]:
    """Return ``grid`` with last valuation's model in it, and the number of that."""
    model = previous.under(spaces)
    if (numbers := grid.find(Space(model))) is not None:
        return grid, int(numbers[0])
    own = {n: [v] for n, v in model.get_params(deep=False).items() if not is_default(type(model), n, v)}
    return Grid([*grid.spaces, Space(model, **own)]), len(grid)


def select(plan: Plan, inputs: Inputs, spaces: list[Space] | None = None) -> Outcome:
    """Run the search that ``plan`` describes, on ``spaces`` if they are already built."""
    return only(select_each([(plan, inputs)], spaces))


def candidates_of(plan: Plan, inputs: Inputs) -> Grid:
    """Return the candidates of a search, under the numbers that it gives them."""
    return _field(plan, inputs, None, Grids()).grid


def select_each(
    searches: Sequence[tuple[Plan, Inputs]],
    spaces: list[Space] | None = None,
    grids: Grids | None = None,
    scorer: StackScorer = score_stack,
) -> list[Outcome | ReserveError]:
    """Select for each triangle, reading nothing after its valuation.

    Plans with the same candidates may differ only in ``previous``, ``tried`` and ``n_splits``.
    """
    known, rule = grids or Grids(), partial(_apply_rule, scorer)
    fields = each(lambda search: _field(*search, spaces, known), searches)
    return after(fields, lambda ready: in_stacks(ready, lambda f: (f.inputs, f.grid, f.cuts.tobytes()), rule))


def _field(plan: Plan, inputs: Inputs, spaces: list[Space] | None, grids: Grids) -> _Field:
    cuts = plan.cuts(inputs)
    check_backtest(inputs.triangle.cumulative.size, len(cuts) - 1)
    built = spaces or (plan.presets[plan.space](inputs) if isinstance(plan.space, str) else plan.space)

    def field(tried: Sequence[Space], study: "optuna.Study | None" = None) -> _Field:
        is_preset, incumbent = tried is built and isinstance(plan.space, str), None
        grid = (_preset_grid if is_preset else grids.of)(tuple(tried))
        if plan.previous is not None:
            grid, incumbent = grids.with_incumbent(tuple(built), grid, plan.previous)
        return _Field(plan, inputs, cuts, built, tuple(tried), grid, incumbent, study)

    if plan.search == "grid":
        return field(built)
    if plan.search == "optuna" and plan.tried is not None:
        if not (recorded := plan.tried.get(str(inputs.triangle.valuation))):
            raise DataError("No candidate that Optuna proposed could be scored.")
        return field(recorded)
    probes = [Probe(space, inputs, cuts, plan.backtest, plan.recipe.first_of_unseen) for space in built]
    study = None
    if plan.search == "two-step":
        tried = [settle_development(probe.narrowed(), inputs, cuts, plan.backtest) for probe in probes]
    else:
        from rereserve.selection.trials import finished_trials, run_trials

        tried, study = run_trials(probes, inputs, cuts, plan)
        plan = replace(plan, n_trials=len(finished_trials(study, plan.n_trials)))
    if any(probe.unseen for probe in probes):
        outcome: Outcome = only(_apply_rule(score_stack, [field(tried)]))
        chosen = outcome.grid.estimator(outcome.choice.chosen)
        # These can never be chosen. They show what the settings that the backtest cannot see are worth.
        tried += next((p.alternatives(chosen) for p in probes if p.space.method is type(chosen)), [])
    return field(tried, study)


def _apply_rule(scorer: StackScorer, fields: list[_Field]) -> Iterator[Outcome | ReserveError]:
    """Score the candidates of a stack of triangles, and choose for each."""
    plan, cuts, tried, grid = fields[0].plan, fields[0].cuts, fields[0].tried, fields[0].grid
    stack, numbers = Stack([field.inputs for field in fields]), np.arange(len(grid))
    scores = scorer(grid, stack, cuts, plan.backtest)
    scale, own = stack.scale, numbers < sum(space.size for space in tried)
    first, overruled = first_alike(grid, scores, scale)
    overruled &= own & plan.recipe.first_of_unseen
    eligible = own & ~overruled

    def choices(rule: str, score: Floats, parts: Floats, weights: Floats) -> list[Choice]:
        with np.errstate(invalid="ignore"):
            return choose(
                rule,
                Evidence(score, parts, weights, scores.ibnr, scale, eligible),
                lambda: grid.complexity,
                stack.first.constants.blend_power,
            )

    weights = recency_weights(scores.by_diagonal.shape[-1], plan.backtest.recency)
    by_backtest = choices(
        "consensus" if plan.by_risk else plan.rule, scores.score, scores.by_diagonal, weights
    )
    score, by_rule, risks = scores.score, by_backtest, None
    if plan.by_risk:
        risks = [score_risk(grid, inputs, plan, scores.status[n]) for n, inputs in enumerate(stack.members)]
        score, blocks = np.array([risk.rmsep for risk in risks]), np.array([risk.blocks for risk in risks])
        by_rule = choices(plan.rule, score, blocks, recency_weights(blocks.shape[-1], 1.0))
    scored, any_overruled = (
        np.sum(eligible & ~np.isnan(score), axis=1).tolist(),
        overruled.sum(axis=1).tolist(),
    )

    for n, field in enumerate(fields):
        risk, choice, stands = risks and risks[n], by_rule[n], None
        status = risk.status if risk else scores.status[n]
        if not scored[n]:
            refused = scores.refusals and np.isnan(scores.score[n, own]).all()
            failure = f"No candidate could be scored. {commonest_failure(status[eligible[n]])}"
            yield scores.refusals[0] if refused else DataError(failure)
            continue
        if (incumbent := field.incumbent) is not None:
            stands = standing(choice, incumbent, "" if status[incumbent] == OK else status[incumbent])
            choice = replace(choice, chosen=incumbent) if stands.kept else choice
        alike = (
            np.flatnonzero(overruled[n] & (first[n] == first[n, choice.chosen])) if any_overruled[n] else None
        )
        yield Outcome(
            plan=field.plan,
            inputs=field.inputs,
            cuts=field.cuts,
            spaces=field.spaces,
            grid=grid,
            scores=scores[n],
            choice=choice,
            backtest_choice=by_backtest[n] if plan.by_risk else choice,
            risk=risk or None,
            study=field.study,
            tried=field.tried,
            standing=stands,
            alike=alike,
        )


def commonest_failure(status: NDArray[np.object_]) -> str:
    return str(Counter(status[status != OK]).most_common(1)[0][0])
