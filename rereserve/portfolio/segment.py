"""The selections of some segments, reduced to the figures that a portfolio keeps."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from rereserve.errors import DataError, ReserveError
from rereserve.estimators.base import Method, kernel_fit
from rereserve.estimators.fitting import Fit
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.parameters import apriori_multiple
from rereserve.estimators.wording import describe
from rereserve.search_spaces.files import settings_to_plain, tried_rows
from rereserve.search_spaces.space import Space
from rereserve.selection.backtest import Backtest, backtest_each, total_reserves
from rereserve.selection.batches import after, each
from rereserve.selection.blend import Blend
from rereserve.selection.outcome import BASELINES, Outcome, baselines
from rereserve.selection.plan import Plan
from rereserve.selection.previous import Previous
from rereserve.selection.results import has_development, standing_words
from rereserve.selection.selecting import select_each
from rereserve.selection.splitter import cut_diagonals
from rereserve.selection.validation import Replayed, validate_each
from rereserve.triangle.periods import Label
from rereserve.triangle.triangle import Triangle
from rereserve.uncertainty.bootstrap import Draws, draws_each
from rereserve.uncertainty.risk import RiskOptions

SELECTED, FALLBACK, FAILED = "selected", "fallback", "failed"


class Finding(NamedTuple):
    """A reason to look at a segment. ``at_stake`` is None only for one that could not be read."""

    flag: str
    at_stake: float | None
    detail: str


@dataclass
class Reserved:
    """A segment's fitted model and all that was found out about it. A fallback has a ``reason`` and no ``outcome``.

    ``single`` is the model as it was backtested, or for a blend the one candidate nearest to it.
    """

    model: Method | Blend
    single: Method
    outcome: Outcome | None
    reason: str = ""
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
    review: Callable[[Reserved, "SegmentResult"], Iterable[Finding]]
    prepare: Callable[[Triangle], Inputs] = Inputs


@dataclass(frozen=True)
class History:
    """What one segment brings to its search, as :class:`Plan` describes."""

    previous: Previous | None = None
    tried: Mapping[str, list[Space]] | None = None


@dataclass(frozen=True)
class SegmentResult:
    """A segment's result in plain values. What could not be had is None."""

    status: str
    reason: str = ""
    method: str = ""
    params: dict[str, Any] = field(default_factory=dict)
    description: str = ""
    latest: float | None = None
    ibnr: float | None = None
    ultimate: float | None = None
    exposure: float | None = None
    ibnr_low: float | None = None
    ibnr_high: float | None = None
    score: float | None = None
    cl_ibnr: float | None = None
    gcc_ibnr: float | None = None
    rmsep: float | None = None
    n_candidates: int = 0
    digest: str = ""
    apriori_multiple: float | None = None
    previous: str = ""
    choice: str = ""
    why: str = ""
    fresh_ibnr: float | None = None
    #: Valuation and candidate, for Optuna.
    tried: list[tuple[str, str]] = field(default_factory=list)
    #: Origin, latest, IBNR and ultimate.
    origins: list[tuple[Label, float, float, float]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


Case = tuple[Triangle | ReserveError, History]


def reserve_each(cases: Sequence[Case], settings: SegmentSettings) -> list[SegmentResult]:
    """Select for some segments together. Whatever goes wrong with one becomes its reason, and the others go on."""
    try:
        readable = [
            (settings.prepare(data), history) for data, history in cases if isinstance(data, Triangle)
        ]
        found = iter(_reserve(readable, settings))
        results = [next(found) if isinstance(data, Triangle) else data for data, _ in cases]
    except Exception as error:
        if len(cases) > 1:
            return reserve_each(cases[: len(cases) // 2], settings) + reserve_each(
                cases[len(cases) // 2 :], settings
            )
        results = [
            error if isinstance(error, ReserveError) else ReserveError(f"A fault in rereserve: {error!r}")
        ]
    return [_completed(result, *case, settings) for result, case in zip(results, cases, strict=True)]


def _completed(
    result: SegmentResult | ReserveError,
    data: Triangle | ReserveError,
    history: History,
    settings: SegmentSettings,
) -> SegmentResult:
    """Add what the data shows by itself."""
    if not isinstance(data, Triangle):
        return SegmentResult(FAILED, str(data), findings=[Finding(FAILED, None, str(data))])
    losses = Inputs(data).losses
    latest = float(losses.latest.sum()) + (data.prior_origins.latest if data.prior_origins else 0.0)
    if isinstance(result, ReserveError):
        result = SegmentResult(FAILED, str(result), findings=[Finding(FAILED, abs(latest), str(result))])
    return replace(
        result,
        latest=latest,
        exposure=None if data.exposure is None else float(losses.exposure.sum()),
        digest=data.digest(),
        findings=[finding for finding in result.findings if finding.flag in settings.plan.recipe.flags],
        previous=history.previous.as_json() if history.previous else "",
    )


def _reserve(
    cases: list[tuple[Inputs, History]], settings: SegmentSettings
) -> list[SegmentResult | ReserveError]:
    plan = settings.plan
    searches = [(replace(plan, previous=h.previous, tried=h.tried), inputs) for inputs, h in cases]
    selections = after(each(_moving, searches), select_each)
    reserved = each(_fitted, zip(selections, (inputs for inputs, _ in cases), strict=True))
    kept = [segment for segment in reserved if isinstance(segment, Reserved)]
    selected = [(segment, segment.outcome) for segment in kept if segment.outcome]
    outcomes = [outcome for _, outcome in selected]

    for (segment, _), test in zip(
        selected, backtest_each([o.entrant for o in outcomes], plan.backtest), strict=True
    ):
        segment.test = test
    for (segment, _), past in zip(
        selected, validate_each(outcomes) if settings.validate else (), strict=False
    ):
        segment.past = past
    for segment, totals in zip(kept, total_reserves(BASELINES, [s.model._inputs for s in kept]), strict=True):
        segment.baselines = [] if isinstance(totals, ReserveError) else totals.tolist()
    if settings.risk:
        for segment, draws in zip(
            kept, draws_each([s.single_fit() for s in kept], settings.risk), strict=True
        ):
            segment.draws = draws
    return [_reduced(segment, settings) if isinstance(segment, Reserved) else segment for segment in reserved]


def _moving(search: tuple[Plan, Inputs]) -> tuple[Plan, Inputs]:
    plan, inputs = search
    if not has_development(inputs, cut_diagonals(inputs.triangle, plan.n_splits)):
        raise DataError("No losses moved on the held-out diagonals.")
    return search


def _fitted(case: tuple[Outcome | ReserveError, Inputs]) -> Reserved:
    outcome, inputs = case
    if isinstance(outcome, Outcome):
        return Reserved(outcome.fitted(), outcome.grid.estimator(outcome.choice.chosen), outcome)
    if not isinstance(outcome, DataError):
        raise outcome
    name, fallback = list(baselines(inputs).items())[-1]
    reason = f"It cannot be backtested, so {name} stands in. {outcome}"
    if not inputs.losses.cumulative.any():
        inputs, reason = replace(inputs, needs_ratio=False), "It has never had a loss, so it has no reserve."
    return Reserved(fallback._fit(inputs), fallback, None, reason)


def _reduced(segment: Reserved, settings: SegmentSettings) -> SegmentResult:
    model, outcome, origins = segment.model, segment.outcome, segment.model._rows_by_origin()
    cl_ibnr, gcc_ibnr, *_ = [
        total if math.isfinite(total) else None for total in [*segment.baselines, math.nan, math.nan]
    ]
    figures: dict[str, Any] = {
        "method": "blend",
        "description": outcome.describe() if outcome else describe(segment.single),
    }
    if isinstance(model, Method):
        figures |= {"method": model.code, "params": settings_to_plain(model.get_params(deep=False))}
        figures["apriori_multiple"] = apriori_multiple(segment.single.get_params(deep=False))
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
    result = SegmentResult(
        SELECTED if outcome else FALLBACK,
        segment.reason,
        ibnr=math.fsum(row[2] for row in origins),
        ultimate=math.fsum(row[3] for row in origins),
        cl_ibnr=cl_ibnr,
        gcc_ibnr=gcc_ibnr,
        rmsep=segment.draws.rmsep if isinstance(segment.draws, Draws) else None,
        origins=origins,
        **figures,
    )
    result.findings.extend(settings.review(segment, result))
    return result
