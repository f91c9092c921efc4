"""The steps "select" and "join": a model for each measure of each segment, and then one model of them together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from rereserve.errors import DataError, ReserveError, SettingError
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.inputs import PAID, REPORTED, Inputs
from rereserve.estimators.joint import CASE, for_paid, join, usual_case_view, usual_weights
from rereserve.estimators.methods import ChainLadder
from rereserve.estimators.parameters import of_one_measure
from rereserve.estimators.wording import describe, given_names, reported_alone
from rereserve.search_spaces.space import Space, given_models
from rereserve.selection.batches import each, only
from rereserve.selection.blend import Blend
from rereserve.selection.outcome import BASELINES, Outcome, baseline_names, baselines
from rereserve.selection.plan import Plan
from rereserve.selection.results import cautions, has_development
from rereserve.selection.scoring import score_stack
from rereserve.selection.selecting import StackScorer, select_each
from rereserve.selection.validation import Replayed
from rereserve.selection.verdict import Verdict

#: A ``FALLBACK`` could not be backtested, and has a fixed model. A ``POOLED`` one has that on its pool's pattern.
SELECTED, POOLED, FALLBACK, FAILED = "selected", "pooled", "fallback", "failed"
_STILL = "No losses moved on the held-out diagonals."

Search = tuple[Plan, Inputs]


@dataclass(frozen=True)
class View:
    """One measure of a segment, and the fitted ``model`` that it got.

    Attributes
    ----------
    single : Method
        The model as it was backtested, or for a blend the one candidate nearest to it. It is not fitted.
    reason, obstacle
        For a stand-in: why it is there, and the error that stopped the search.
    outcome, past
        The search and its nested validation, where they were run just now.
    verdict : Verdict
        Empty until the selection is assessed.
    """

    model: Method | Blend
    single: Method
    status: str = SELECTED
    reason: str = ""
    obstacle: ReserveError | None = None
    outcome: Outcome | None = None
    past: Replayed | ReserveError | None = None
    verdict: Verdict = field(default_factory=Verdict)


@dataclass(frozen=True)
class Selection:
    """Each measure's view of one segment, and the one ``model`` that joins them.

    Attributes
    ----------
    views : mapping
        The measures that have a model, the reported first.
    refused : mapping
        Why each other measure has none.
    left_out : mapping
        A sentence for each view that should have had weight, and has none.
    failure : str
        Why the data gives no reserve, if the models are only there for judgements to start from.
    """

    plan: Plan
    inputs: Inputs
    model: Reserver
    views: Mapping[str, View]
    refused: Mapping[str, str] = field(default_factory=dict)
    left_out: Mapping[str, str] = field(default_factory=dict)
    failure: str = ""


def on_measure(inputs: Inputs, measure: str, text: str) -> str:
    """Say which measure ``text`` is of, if there are several."""
    return f"On {measure}: {text}" if inputs.views and text else text


def check_views(plan: Plan, inputs: Inputs) -> None:
    if plan.view_weights and not inputs.views:
        raise SettingError(
            "view_weights needs paid and reported together. Name them with --paid and --reported."
        )


def view_searches(plan: Plan, inputs: Inputs) -> dict[str, Search]:
    """Return the search on each measure. On both, recorded trials have keys such as "paid 1997"."""
    space = "faded" if inputs.views and plan.space == "default" else plan.space

    def plan_for(name: str, own: Inputs) -> Plan:
        tried = plan.tried and {key.removeprefix(f"{name} "): points for key, points in plan.tried.items()}
        previous = plan.previous and plan.previous.on(own.triangle.measure)
        if not (inputs.views and name == PAID):
            return replace(plan, space=space, previous=previous, tried=tried)
        own_space = space if isinstance(space, str) else _for_paid(tuple(space))
        return replace(plan, space=own_space, previous=plan.previous and plan.previous.on_paid(), tried=tried)

    return {name: (plan_for(name, own), plan.prepared(own)) for name, own in inputs.measures.items()}


@lru_cache(maxsize=8)
def _for_paid(spaces: tuple[Space, ...]) -> list[Space]:
    """Leave out what belongs to one measure. Every segment gets the very same spaces, and so shares their grid."""

    def own(space: Space) -> Space:
        searched = {name: values for name, values in space.searched.items() if not of_one_measure([name])}
        return Space(for_paid(space.estimator()), **searched)

    return [own(space) if reported_alone(given_names(*given_models([space]))) else space for space in spaces]


def space_notice(plan: Plan, inputs: Inputs) -> str:
    """Say what of a space that is given for both measures goes to one of them; empty if nothing does."""
    spaces = plan.space if inputs.views and not isinstance(plan.space, str) else []
    return reported_alone(given_names(*given_models(spaces)))


def select_segments(
    searches: Sequence[Search], scorer: StackScorer = score_stack
) -> list[Selection | ReserveError]:
    """Select on every measure of every segment, and join each segment's views."""
    found = zip(searches, select_views(searches, scorer), strict=True)
    return each(lambda pair: joined(*pair[0], pair[1]), found)


def select_views(
    searches: Sequence[Search], scorer: StackScorer = score_stack
) -> list[dict[str, View | ReserveError]]:
    """Return each segment's views by measure. The error of one without a model is caused by that of its search."""
    by_measure = [view_searches(*search) for search in searches]
    today = [search for own in by_measure for search in own.values()]
    asked = [(plan, inputs.regular) for plan, inputs in today]
    still = [_gives_way(*search) for search in asked]
    run = [
        _of_stand_in(*search) if gives_way else search for search, gives_way in zip(asked, still, strict=True)
    ]
    outcomes = select_each(run, scorer=scorer)
    cases = zip((inputs for _, inputs in today), outcomes, still, strict=True)
    views = iter(each(lambda case: _view(*case), cases))
    return [{name: next(views) for name in own} for own in by_measure]


def _gives_way(plan: Plan, inputs: Inputs) -> bool:
    """Whether the backtest has nothing to choose by, and the space holds no settings of the user's to respect."""
    spaces = plan.recipe.stand_in_for
    if spaces == "none" or (spaces == "presets" and not isinstance(plan.space, str)):
        return False
    try:
        return not has_development(inputs, plan.cuts(inputs))
    except ReserveError:
        return False


def _of_stand_in(plan: Plan, inputs: Inputs) -> Search:
    """Return a search of the stand-in alone, whose backtest is then on record like any other."""
    space = BASELINES.spaces[len(baseline_names(inputs)) - 1]
    return replace(plan, space=[space], search="grid", rule="best", previous=None), inputs


def _view(inputs: Inputs, outcome: Outcome | ReserveError, still: bool) -> View:
    if isinstance(outcome, Outcome) and not still:
        return View(outcome.fitted(inputs), outcome.single, outcome=outcome)
    if not isinstance(outcome, Outcome | DataError):
        raise outcome
    searched, obstacle = (outcome, None) if isinstance(outcome, Outcome) else (None, outcome)
    name, model = list(baselines(inputs).items())[-1]
    status, pattern = (POOLED, " on its pool's pattern") if inputs.pool else (FALLBACK, "")
    reason = f"It cannot be backtested, so {name} stands in{pattern}. {_STILL if still else obstacle}"
    if not _has_losses(inputs):
        inputs, status = replace(inputs, needs_ratio=False), FALLBACK
        reason = "It has never had a loss, so it has no reserve."
    try:
        return View(model.fit(inputs), model, status, reason, obstacle, searched)
    except DataError as error:
        raise error from obstacle


def _has_losses(inputs: Inputs) -> bool:
    return bool(inputs.losses.cumulative.any())


def blank_measures(inputs: Inputs) -> list[str]:
    """Name the measures that have never had a loss, if another has losses to date."""
    if not any(own.losses.latest.any() for own in inputs.views.values()):
        return []
    return [name for name, own in inputs.views.items() if not _has_losses(own)]


def joined(plan: Plan, inputs: Inputs, found: Mapping[str, View | ReserveError]) -> Selection:
    """Join a segment's views. One that gives no reserve is left out, and the others share its weight."""
    views = {name: view for name, view in found.items() if isinstance(view, View)}
    if not inputs.views:
        return Selection(plan, inputs, only(found.values()).model, views)
    refused = {name: str(error) for name, error in found.items() if name not in views}
    if REPORTED in refused and space_notice(plan, inputs) and not isinstance(found[REPORTED], DataError):
        # Leaving that view out would leave out the factors that were typed, too.
        raise SettingError(on_measure(inputs, REPORTED, refused[REPORTED]))
    weights = {
        name: weight for name, weight in (plan.view_weights or usual_weights(inputs)).items() if weight
    }
    models: dict[str, Reserver] = {name: view.model for name, view in views.items()}
    why = dict(refused)
    # An ultimate of 0 would say nothing of the losses that another measure shows.
    why |= {
        name: f"Nothing has been {name}, so there is nothing to develop." for name in blank_measures(inputs)
    }
    if CASE in weights:
        try:
            models[CASE] = usual_case_view(inputs).fit(inputs)
        except ReserveError as error:
            why[CASE] = str(error)
    left_out = {name: f"The {name} view is left out. {why[name]}" for name in weights if name in why}
    if not (counted := {name: models[name] for name in weights if name not in why}):
        raise DataError(f"No view gives a reserve. {' '.join(left_out.values())}")
    return Selection(plan, inputs, join(inputs, counted, weights), views, refused, left_out)


def stand_in(plan: Plan, inputs: Inputs, failure: str, starts: Mapping[str, Method]) -> Selection:
    """Return models for judgements to start from, where the data alone gives no reserve.

    They are plain chain ladders, but for the measures that have their own ``starts``.
    """

    def view(name: str, own: Inputs) -> View:
        model = starts.get(name, ChainLadder()).fit(replace(own, needs_ratio=False, partial=True))
        reason = f"It is reserved by judgement alone. {failure}"
        return View(model, ChainLadder(), FALLBACK, reason, verdict=Verdict(describe(model)))

    views = {name: view(name, own) for name, own in inputs.measures.items()}
    return replace(joined(plan, inputs, views), failure=failure)


def search_cautions(view: View) -> list[str]:
    """Return what the actuary should know of how a view got its model."""
    return list(cautions(view.outcome)) if view.outcome and view.status == SELECTED else [view.reason]


def verdicts(selection: Selection, name: str) -> dict[str, Any]:
    """Return one field of the verdict of each view that has it."""
    values = {measure: getattr(view.verdict, name) for measure, view in selection.views.items()}
    return {measure: value for measure, value in values.items() if value not in (None, "")}


def require_a_search(inputs: Inputs, views: Mapping[str, View | ReserveError]) -> None:
    """Refuse data on which nothing could be backtested, as there is then no candidate to show."""
    if any(isinstance(view, View) and view.outcome for view in views.values()):
        return
    name, view = next(iter(views.items()))
    error: Any = view.obstacle if isinstance(view, View) else view
    if isinstance(view, DataError) and isinstance(view.__cause__, DataError):
        error = view.__cause__
    raise type(error)(on_measure(inputs, name, str(error)))
