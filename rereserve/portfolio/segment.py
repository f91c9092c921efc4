"""The selections of some segments, from their triangles to their results."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from rereserve.constants import CONSTANTS
from rereserve.errors import DataError, ReserveError, SettingError
from rereserve.estimators.access import inputs_of
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.inputs import PAID, REPORTED, Inputs
from rereserve.estimators.methods import ChainLadder
from rereserve.portfolio.booking import Booking, Judge
from rereserve.portfolio.pooling import Pools
from rereserve.portfolio.reduction import BookedSegment, Reserved, Review, booked_result
from rereserve.portfolio.results import FAILED, FALLBACK, POOLED, Finding, SegmentResult
from rereserve.ranges.options import RangeOptions
from rereserve.ranges.profiles import Profile, n_detailed, profile_each
from rereserve.search_spaces.space import Space
from rereserve.selection.backtest import total_reserves
from rereserve.selection.batches import after, each, only
from rereserve.selection.outcome import BASELINES, Outcome, baselines
from rereserve.selection.plan import Plan
from rereserve.selection.previous import Previous
from rereserve.selection.results import has_development
from rereserve.selection.reuse import PastScores
from rereserve.selection.scoring import score_stack
from rereserve.selection.selecting import select_each
from rereserve.selection.splitter import cut_diagonals
from rereserve.selection.validation import validate_each
from rereserve.selection.views import NEEDS_BOTH, joined, view_searches
from rereserve.triangle.pair import TrianglePair
from rereserve.triangle.triangle import Triangle
from rereserve.uncertainty.bootstrap import draws_each
from rereserve.uncertainty.risk import RiskOptions


@dataclass(frozen=True)
class SegmentSettings:
    """What is done for every segment."""

    plan: Plan
    validate: bool
    risk: RiskOptions | None
    review: Review
    prepare: Callable[[Triangle], Inputs] = Inputs
    ranges: RangeOptions | None = None


@dataclass(frozen=True)
class History:
    """What one segment brings to its search, as :class:`Plan` describes, and its share in a pool."""

    previous: Previous | None = None
    tried: Mapping[str, list[Space]] | None = None
    pools: Pools = field(default_factory=dict)
    judge: Judge | None = None


Case = tuple[Triangle | TrianglePair | ReserveError, History]


def prepared(
    data: Triangle | TrianglePair, pools: Pools, prepare: Callable[[Triangle], Inputs] = Inputs
) -> Inputs:
    """Return a segment ready for the kernel, with its share in any pool."""
    if isinstance(data, Triangle):
        return replace(prepare(data), pool=pools[REPORTED]) if pools else prepare(data)
    return Inputs(data.reported, pool=pools.get(REPORTED), paid=Inputs(data.paid, pool=pools.get(PAID)))


def reserve_each(cases: Sequence[Case], settings: SegmentSettings) -> list[SegmentResult]:
    """Select for some segments together. Whatever goes wrong with one becomes its reason, and the others go on."""
    ready = [
        data if isinstance(data, ReserveError) else (prepared(data, history.pools, settings.prepare), history)
        for data, history in cases
    ]
    try:
        results = after(ready, lambda readable: _reserve(readable, settings))
    except Exception as error:
        if half := len(cases) // 2:
            return reserve_each(cases[:half], settings) + reserve_each(cases[half:], settings)
        results = [
            error if isinstance(error, ReserveError) else ReserveError(f"A fault in rereserve: {error!r}")
        ]
    return [_completed(result, *case, settings) for result, case in zip(results, cases, strict=True)]


def _completed(
    result: SegmentResult | ReserveError,
    data: Triangle | TrianglePair | ReserveError,
    history: History,
    settings: SegmentSettings,
) -> SegmentResult:
    """Add what the data shows by itself."""
    if isinstance(data, ReserveError):
        return SegmentResult(FAILED, str(data), findings=[Finding(FAILED, None, str(data))])
    inputs = Inputs.of(data)
    prior, losses = inputs.triangle.prior_origins, inputs.losses
    latest = float(losses.latest.sum()) + (prior.latest if prior else 0.0)
    if isinstance(result, ReserveError):
        result = SegmentResult(FAILED, str(result), findings=[Finding(FAILED, abs(latest), str(result))])
    return replace(
        result,
        latest=latest,
        origins=result.origins and result.origins | _exposures(inputs, len(result.origins["origin"])),
        exposure=None if data.exposure is None else float(losses.exposure.sum()),
        digest=data.digest(),
        findings=[finding for finding in result.findings if finding.flag in settings.plan.recipe.flags],
        previous=history.previous.as_json() if history.previous else "",
        more=result.more | ({"pool_name": history.pools[REPORTED].name} if history.pools else {}),
    )


def _exposures(inputs: Inputs, n_rows: int) -> dict[str, list[float]]:
    """Return each origin's exposure as a column, in which a row of prior origins has none."""
    if inputs.triangle.exposure is None:
        return {}
    own = inputs.losses.exposure[inputs.losses.present].tolist()
    return {"exposure": [math.nan] * (n_rows - len(own)) + own}


def _reserve(
    cases: list[tuple[Inputs, History]], settings: SegmentSettings
) -> list[SegmentResult | ReserveError]:
    searches = [(replace(settings.plan, previous=h.previous, tried=h.tried), inputs) for inputs, h in cases]
    if settings.plan.view_weights and not any(inputs.paid for inputs, _ in cases):
        raise SettingError(NEEDS_BOTH)
    by_view = [view_searches(*search) or {"": search} for search in searches]
    reserved = iter(_reserve_measures([search for views in by_view for search in views.values()], settings))

    cases_with_views = [
        (*search, {name: next(reserved) for name in views}, history.judge)
        for search, views, (_, history) in zip(searches, by_view, cases, strict=True)
    ]
    booked = each(lambda case: _booked(*case), cases_with_views)
    measured = [
        view for segment in booked if not isinstance(segment, ReserveError) for view in segment.views.values()
    ]
    if settings.risk:
        fits, keep = (
            [view.single_fit() for view in measured],
            n_detailed(settings.risk, CONSTANTS) if settings.ranges else 0,
        )
        for view, draws in zip(measured, draws_each(fits, settings.risk, keep), strict=True):
            view.draws = draws
    return after(booked, lambda segments: _results(segments, settings))


def _results(segments: list[BookedSegment], settings: SegmentSettings) -> list[SegmentResult]:
    # Each step runs through all the segments, which keeps its code in the processor's cache.
    results = [booked_result(segment, settings.review) for segment in segments]
    flows = [segment.booking.cash_flows() for segment in segments]
    profiles: list[Profile | None] = [None] * len(segments)
    if settings.risk and settings.ranges:
        draws = [{name: view.draws for name, view in segment.views.items()} for segment in segments]
        profiles[:] = profile_each([segment.booking.model for segment in segments], draws, settings.risk)
    return [
        replace(result, cash_flows=own, profile=vars(profile) if profile else None)
        for result, own, profile in zip(results, flows, profiles, strict=True)
    ]


def _booked(
    plan: Plan, inputs: Inputs, found: Mapping[str, Reserved | ReserveError], judge: Judge | None
) -> BookedSegment:
    """Join a segment's measures if it has two, and apply its judgements."""
    views = {name: view for name, view in found.items() if isinstance(view, Reserved)}
    selected: Reserver
    try:
        if inputs.paid:
            selected, missing = joined(
                plan, inputs, {n: v.model if isinstance(v, Reserved) else v for n, v in found.items()}
            )
        else:
            selected, missing = only(found.values()).model, []
    except DataError as error:
        if judge is None or views:
            raise
        stand_ins = {name: _stand_in(view, error) for name, view in (inputs.views or {"": inputs}).items()}
        return _booked(plan, inputs, stand_ins, judge)._replace(failed=True)
    models = {name: view.model for name, view in views.items() if name}
    booking = judge(selected, models) if judge else Booking(selected, models)
    for name, view in views.items():
        model = booking.views.get(name, booking.model)
        if model is not view.model and isinstance(model, Method):
            view.judged = model
    return BookedSegment(selected, booking, views, missing)


def _stand_in(inputs: Inputs, failure: DataError) -> Reserved:
    """Return a model for judgements to start from, where the data alone gives no reserve."""
    model = ChainLadder().fit(replace(inputs, needs_ratio=False, partial=True))
    return Reserved(model, ChainLadder(), None, f"It is reserved by judgement alone. {failure}", FALLBACK)


def _reserve_measures(
    searches: list[tuple[Plan, Inputs]], settings: SegmentSettings
) -> list[Reserved | ReserveError]:
    scores = PastScores()
    select = partial(select_each, scorer=scores.today if settings.validate else score_stack)
    selections = after(each(_moving, searches), select)
    reserved = each(_fitted, zip(selections, (inputs for _, inputs in searches), strict=True))
    kept = [segment for segment in reserved if isinstance(segment, Reserved)]
    if settings.validate:
        selected = [(segment, segment.outcome) for segment in kept if segment.outcome]
        replays = validate_each([outcome for _, outcome in selected], kept=scores)
        for (segment, _), replayed in zip(selected, replays, strict=True):
            segment.past = replayed
    totals = total_reserves(BASELINES, [inputs_of(segment.model) for segment in kept])
    for segment, fixed in zip(kept, totals, strict=True):
        segment.baselines = [] if isinstance(fixed, ReserveError) else fixed.tolist()
    return reserved


def _moving(search: tuple[Plan, Inputs]) -> tuple[Plan, Inputs]:
    plan, inputs = search
    if not has_development(inputs, cut_diagonals(inputs.triangle, plan.n_splits, plan.backtest.horizon)):
        raise DataError("No losses moved on the held-out diagonals.")
    return search


def _fitted(case: tuple[Outcome | ReserveError, Inputs]) -> Reserved:
    outcome, inputs = case
    if isinstance(outcome, Outcome):
        return Reserved(outcome.fitted(), outcome.single, outcome)
    if not isinstance(outcome, DataError):
        raise outcome
    name, fallback = list(baselines(inputs).items())[-1]
    status, pattern = (POOLED, " on its pool's pattern") if inputs.pool else (FALLBACK, "")
    reason = f"It cannot be backtested, so {name} stands in{pattern}. {outcome}"
    if not inputs.losses.cumulative.any():
        inputs, status = replace(inputs, needs_ratio=False), FALLBACK
        reason = "It has never had a loss, so it has no reserve."
    return Reserved(fallback.fit(inputs), fallback, None, reason, status)
