"""The selections of some segments, reduced to the figures that a portfolio keeps."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

from rereserve.errors import DataError, ReserveError, SettingError
from rereserve.estimators.base import Method, Reserver, kernel_fit
from rereserve.estimators.fitting import Fit
from rereserve.estimators.inputs import PAID, REPORTED, Inputs
from rereserve.estimators.joint import CASE, VIEWS, CaseDevelopment
from rereserve.estimators.joint_doubts import joint_doubts
from rereserve.estimators.parameters import apriori_multiple
from rereserve.estimators.wording import describe
from rereserve.portfolio.pooling import Pools
from rereserve.portfolio.results import FAILED, FALLBACK, POOLED, SELECTED, Finding, SegmentResult
from rereserve.search_spaces.files import settings_to_plain, tried_rows
from rereserve.search_spaces.space import Space
from rereserve.selection.backtest import Backtest, backtest_each, total_reserves
from rereserve.selection.batches import after, each, only
from rereserve.selection.blend import Blend
from rereserve.selection.outcome import BASELINES, Outcome, baselines
from rereserve.selection.plan import Plan
from rereserve.selection.previous import Previous
from rereserve.selection.results import has_development, standing_words
from rereserve.selection.selecting import select_each
from rereserve.selection.splitter import cut_diagonals
from rereserve.selection.validation import Replayed, validate_each
from rereserve.selection.views import NEEDS_BOTH, joined, joint_ibnr, view_searches
from rereserve.triangle.pair import TrianglePair
from rereserve.triangle.triangle import Triangle
from rereserve.uncertainty.bootstrap import Draws, draws_each
from rereserve.uncertainty.risk import RiskOptions


@dataclass
class Reserved:
    """A segment's fitted model and all that was found out about it. A fallback has a ``reason`` and no ``outcome``.

    ``single`` is the model as it was backtested, or for a blend the one candidate nearest to it.
    """

    model: Method | Blend
    single: Method
    outcome: Outcome | None
    reason: str = ""
    status: str = SELECTED
    test: Backtest | ReserveError | None = None
    past: Replayed | ReserveError | None = None
    draws: Draws | ReserveError | None = None
    baselines: Sequence[float] = ()

    def single_fit(self) -> Fit:
        model = self.model
        return model._result if isinstance(model, Method) else kernel_fit(self.single, model._inputs)


@dataclass(frozen=True)
class SegmentSettings:
    """What is done for every segment."""

    plan: Plan
    validate: bool
    risk: RiskOptions | None
    review: Callable[[Reserved, SegmentResult], Iterable[Finding]]
    prepare: Callable[[Triangle], Inputs] = Inputs


@dataclass(frozen=True)
class History:
    """What one segment brings to its search, as :class:`Plan` describes, and its share in a pool."""

    previous: Previous | None = None
    tried: Mapping[str, list[Space]] | None = None
    pools: Pools = field(default_factory=dict)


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
        exposure=None if data.exposure is None else float(losses.exposure.sum()),
        digest=data.digest(),
        findings=[finding for finding in result.findings if finding.flag in settings.plan.recipe.flags],
        previous=history.previous.as_json() if history.previous else "",
        more=result.more | ({"pool_name": history.pools[REPORTED].name} if history.pools else {}),
    )


def _reserve(
    cases: list[tuple[Inputs, History]], settings: SegmentSettings
) -> list[SegmentResult | ReserveError]:
    searches = [(replace(settings.plan, previous=h.previous, tried=h.tried), inputs) for inputs, h in cases]
    if settings.plan.view_weights and not any(inputs.paid for inputs, _ in cases):
        raise SettingError(NEEDS_BOTH)
    by_view = [view_searches(*search) or {"": search} for search in searches]
    reserved = iter(_reserve_measures([search for views in by_view for search in views.values()], settings))

    def result(case: tuple[tuple[Plan, Inputs], Iterable[str]]) -> SegmentResult:
        (plan, inputs), names = case
        views = {name: next(reserved) for name in names}
        return (
            _joint(plan, inputs, views, settings) if inputs.paid else _reduced(only(views.values()), settings)
        )

    return each(result, zip(searches, by_view, strict=True))


def _reserve_measures(
    searches: list[tuple[Plan, Inputs]], settings: SegmentSettings
) -> list[Reserved | ReserveError]:
    selections = after(each(_moving, searches), select_each)
    reserved = each(_fitted, zip(selections, (inputs for _, inputs in searches), strict=True))
    kept = [segment for segment in reserved if isinstance(segment, Reserved)]
    selected, outcomes = [s for s in kept if s.outcome], [s.outcome for s in kept if s.outcome]
    tests = backtest_each([outcome.entrant for outcome in outcomes], settings.plan.backtest)
    for segment, test, past in zip_longest(
        selected, tests, validate_each(outcomes) if settings.validate else ()
    ):
        segment.test, segment.past = test, past
    totals = total_reserves(BASELINES, [segment.model._inputs for segment in kept])
    risks = draws_each([segment.single_fit() for segment in kept], settings.risk) if settings.risk else ()
    for segment, fixed, draws in zip_longest(kept, totals, risks):
        segment.baselines, segment.draws = [] if isinstance(fixed, ReserveError) else fixed.tolist(), draws
    return reserved


def _moving(search: tuple[Plan, Inputs]) -> tuple[Plan, Inputs]:
    plan, inputs = search
    if not has_development(inputs, cut_diagonals(inputs.triangle, plan.n_splits, plan.backtest.horizon)):
        raise DataError("No losses moved on the held-out diagonals.")
    return search


def _fitted(case: tuple[Outcome | ReserveError, Inputs]) -> Reserved:
    outcome, inputs = case
    if isinstance(outcome, Outcome):
        return Reserved(outcome.fitted(), outcome.grid.estimator(outcome.choice.chosen), outcome)
    if not isinstance(outcome, DataError):
        raise outcome
    name, fallback = list(baselines(inputs).items())[-1]
    status, pattern = (POOLED, " on its pool's pattern") if inputs.pool else (FALLBACK, "")
    reason = f"It cannot be backtested, so {name} stands in{pattern}. {outcome}"
    if not inputs.losses.cumulative.any():
        inputs, status = replace(inputs, needs_ratio=False), FALLBACK
        reason = "It has never had a loss, so it has no reserve."
    return Reserved(fallback._fit(inputs), fallback, None, reason, status)


def _amounts(model: Reserver) -> dict[str, Any]:
    origins = model._by_origin()
    totals = {name: math.fsum(values) for name, values in origins.items() if name not in ("origin", "latest")}
    return {
        "ibnr": totals.pop("ibnr"),
        "ultimate": totals.pop("ultimate"),
        "origins": origins,
        "more": totals,
    }


def _credibility_rows(kind: str, columns: Mapping[str, list[float]]) -> list[tuple[Any, ...]]:
    return [(kind, *row) for row in zip(*columns.values(), strict=True)]


def _reduced(segment: Reserved, settings: SegmentSettings) -> SegmentResult:
    model, outcome = segment.model, segment.outcome
    fixed = [total if math.isfinite(total) else None for total in [*segment.baselines, math.nan, math.nan]]
    figures: dict[str, Any] = {
        "method": "blend",
        "cl_ibnr": fixed[0],
        "gcc_ibnr": fixed[1],
        **_amounts(model),
    }
    figures["description"] = outcome.describe() if outcome else describe(segment.single)
    figures["rmsep"] = segment.draws.rmsep if isinstance(segment.draws, Draws) else None
    if isinstance(model, Method):
        figures |= {"method": model.code, "params": settings_to_plain(model.get_params(deep=False))}
        figures["apriori_multiple"] = apriori_multiple(segment.single.get_params(deep=False))
        figures["credibility"] = _credibility_rows(
            model.triangle_.measure or "losses", model._result.credibility()
        )
    if outcome:
        tried = {str(model.triangle_.valuation): outcome.tried} if outcome.plan.search == "optuna" else {}
        figures["tried"] = tried_rows(
            {**tried, **(segment.past.tried if isinstance(segment.past, Replayed) else {})}
        )
        figures["ibnr_low"], figures["ibnr_high"] = outcome.ibnr_range
        figures |= {"score": outcome.selected_score(), "n_candidates": len(outcome.grid)}
        if stands := outcome.standing:
            figures |= {"choice": "kept" if stands.kept else "changed", "why": standing_words(outcome)}
            figures["fresh_ibnr"] = float(outcome.scores.ibnr[stands.fresh].sum())
    result = SegmentResult(segment.status, segment.reason, **figures)
    result.findings.extend(settings.review(segment, result))
    return result


def _joint(
    plan: Plan, inputs: Inputs, views: Mapping[str, Reserved | ReserveError], settings: SegmentSettings
) -> SegmentResult:
    """Join a segment's two measures. Its status, score and baselines are those of the first that has a reserve."""
    model, missing = joined(
        plan, inputs, {n: v.model if isinstance(v, Reserved) else v for n, v in views.items()}
    )
    results = {name: _reduced(view, settings) for name, view in views.items() if isinstance(view, Reserved)}
    lead, weights, figures = (
        next(iter(results.values()), SegmentResult(FALLBACK)),
        model.weights_,
        _amounts(model),
    )

    def words(field: str) -> str:
        return " ".join(
            f"On {name}: {text}" for name, view in results.items() if (text := getattr(view, field))
        )

    def moved(field: str) -> float:
        return joint_ibnr(
            model, {n: ibnr for n, view in results.items() if (ibnr := getattr(view, field)) is not None}
        )

    figures["more"] |= {f"{name}_weight": weights.get(name, 0.0) for name in VIEWS}
    params: dict[str, Any] = {"weights": weights}
    for name, view in results.items():
        params[name] = {key: getattr(view, key) for key in ("status", "method", "params", "apriori_multiple")}
    credibility = [row for view in results.values() for row in view.credibility]
    if isinstance(case := model.views_.get(CASE), CaseDevelopment):
        params[CASE] = {"method": CASE, "params": settings_to_plain(case.get_params())}
        credibility += [row for table in case._credibility().items() for row in _credibility_rows(*table)]
    if choices := {view.choice for view in results.values()} - {""}:
        figures |= {"choice": min(choices), "why": words("why"), "fresh_ibnr": moved("fresh_ibnr")}
    # The views rest on the same claims, so their errors are taken to move together.
    errors = [
        (weights[name], view.rmsep)
        for name, view in results.items()
        if name in weights and view.rmsep is not None
    ]
    unpaid = abs(figures["more"]["unpaid"])
    findings = [Finding("view left out", unpaid, text) for text in missing] + [
        Finding(*doubt) for doubt in joint_doubts(model)
    ]
    for name, view in results.items():
        findings += [
            Finding(f.flag, weights.get(name, 0.0) * (f.at_stake or 0.0), f"On {name}: {f.detail}")
            for f in view.findings
        ]
    return replace(
        lead,
        **figures,
        reason=" ".join([*missing, words("reason")]).strip(),
        method=model.code,
        params=params,
        apriori_multiple=None,
        description=model.describe({name: view.description for name, view in results.items()}),
        ibnr_low=moved("ibnr_low"),
        ibnr_high=moved("ibnr_high"),
        rmsep=sum(w * error for w, error in errors) / sum(w for w, _ in errors) if errors else None,
        n_candidates=sum(view.n_candidates for view in results.values()),
        tried=[(f"{name} {date}", point) for name, view in results.items() for date, point in view.tried],
        credibility=credibility,
        findings=findings,
    )
