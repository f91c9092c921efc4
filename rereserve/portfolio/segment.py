"""One segment's selection, reduced to the figures that a portfolio keeps."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rereserve.errors import DataError, ReserveError
from rereserve.estimators.base import Method, kernel_fit
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.parameters import apriori_multiple
from rereserve.estimators.wording import describe
from rereserve.portfolio import review
from rereserve.portfolio.review import Finding
from rereserve.search_spaces.files import settings_to_plain, tried_rows
from rereserve.search_spaces.space import Space
from rereserve.selection.backtest import backtest
from rereserve.selection.blend import Blend
from rereserve.selection.outcome import baselines, select
from rereserve.selection.plan import Plan
from rereserve.selection.previous import Previous
from rereserve.selection.results import has_development, standing_words
from rereserve.selection.splitter import ThinTriangleError, cut_diagonals
from rereserve.selection.validation import validate
from rereserve.triangle.periods import Label
from rereserve.triangle.triangle import Triangle
from rereserve.uncertainty.risk import RiskOptions

SELECTED, FALLBACK, FAILED = "selected", "fallback", "failed"


@dataclass(frozen=True)
class Task:
    """What is done for every segment."""

    plan: Plan
    validate: bool
    risk: RiskOptions | None
    prepare: Callable[[Triangle], Inputs] = Inputs


@dataclass(frozen=True)
class History:
    """What one segment brings to its search, as :class:`Plan` describes."""

    previous: Previous | None = None
    tried: Mapping[str, list[Space]] | None = None


@dataclass(frozen=True)
class Segment:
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


def run_segment(data: Triangle | ReserveError, task: Task, history: History) -> Segment:
    """Select for one segment. Whatever goes wrong becomes its reason, so that the others go on."""
    if not isinstance(data, Triangle):
        return Segment(FAILED, str(data), findings=[Finding(FAILED, None, str(data))])
    inputs = task.prepare(data)
    latest = float(inputs.losses.latest.sum()) + (data.prior_origins.latest if data.prior_origins else 0.0)
    task = replace(task, plan=replace(task.plan, previous=history.previous, tried=history.tried))
    try:
        result = _reserve(inputs, task)
    except Exception as error:
        reason = str(error) if isinstance(error, ReserveError) else f"A fault in rereserve: {error!r}"
        result = Segment(FAILED, reason, findings=[Finding(FAILED, abs(latest), reason)])
    exposure = None if data.exposure is None else float(inputs.losses.exposure.sum())
    findings = [finding for finding in result.findings if finding.flag in task.plan.recipe.flags]
    previous = history.previous.as_json() if history.previous else ""
    return replace(
        result, latest=latest, exposure=exposure, digest=data.digest(), findings=findings, previous=previous
    )


def _reserve(inputs: Inputs, task: Task) -> Segment:
    fixed = baselines(inputs)
    try:
        if not has_development(inputs, cut_diagonals(inputs.triangle, task.plan.n_splits)):
            raise DataError("No losses moved on the held-out diagonals.")
        outcome = select(task.plan, inputs)
    except DataError as error:
        name, fallback = list(fixed.items())[-1]
        reason = f"It cannot be backtested, so {name} stands in. {error}"
        if not inputs.losses.cumulative.any():
            inputs, reason = (
                replace(inputs, needs_ratio=False),
                "It has never had a loss, so it has no reserve.",
            )
        result = _describe(fallback._fit(inputs), fallback, FALLBACK, task)
        finding = Finding(FALLBACK, abs(result.ibnr or 0.0), reason)
        return replace(result, reason=reason, findings=[finding, *result.findings])

    model, single = outcome.fitted(), outcome.grid.estimator(outcome.choice.chosen)
    result = _describe(model, single, SELECTED, task)
    test = backtest(outcome.model(), outcome.inputs, outcome.cuts)
    tried = {str(inputs.triangle.valuation): outcome.tried} if task.plan.search == "optuna" else {}
    ibnr, (low, high) = float(model.ibnr_.sum()), outcome.ibnr_range
    findings = [*review.unstable_choice(ibnr, low, high), *review.surprise(test)]
    findings += [Finding("not backtested", unseen.worth, str(unseen)) for unseen in outcome.unseen]
    if task.validate:
        with suppress(ThinTriangleError):
            validation = validate(outcome)
            reserves = dict(zip(fixed, (result.cl_ibnr, result.gcc_ibnr), strict=False))
            findings += review.lost_to_baseline(validation, ibnr, reserves)
            tried |= validation.tried
    if stands := outcome.standing:
        fresh = float(outcome.scores.ibnr[stands.fresh].sum())
        result = replace(
            result, choice="kept" if stands.kept else "changed", why=standing_words(outcome), fresh_ibnr=fresh
        )
    return replace(
        result,
        description=outcome.describe(),
        apriori_multiple=apriori_multiple(single.get_params(deep=False)) if result.params else None,
        tried=tried_rows(tried),
        ibnr_low=low,
        ibnr_high=high,
        score=outcome.selected_score(),
        n_candidates=len(outcome.grid),
        findings=findings + result.findings,
    )


def _describe(model: Method | Blend, single: Method, status: str, task: Task) -> Segment:
    """Reduce a fitted ``model``. Risk is measured on ``single``, which differs only for a blend."""
    inputs, ibnr = model._inputs, float(model.ibnr_.sum())
    findings = [*review.data_warnings(model, ibnr), *review.extreme_reserve(model)]
    rmsep = None
    if task.risk is not None:
        rmsep, risk_findings = review.measured_risk(single, inputs, task.risk, ibnr)
        findings += risk_findings
    fixed = [*_baseline_ibnr(inputs).values(), None]
    columns = (
        model.latest_.index.tolist(),
        model.latest_.tolist(),
        model.ibnr_.tolist(),
        model.ultimate_.tolist(),
    )
    return Segment(
        status,
        method=model.code if isinstance(model, Method) else "blend",
        params=settings_to_plain(model.get_params(deep=False)) if isinstance(model, Method) else {},
        description=describe(single),
        ibnr=ibnr,
        ultimate=float(model.ultimate_.sum()),
        cl_ibnr=fixed[0],
        gcc_ibnr=fixed[1],
        rmsep=rmsep,
        origins=list(zip(*columns, strict=True)),
        findings=findings,
    )


def _baseline_ibnr(inputs: Inputs) -> dict[str, float | None]:
    totals: dict[str, float | None] = {}
    for name, model in baselines(inputs).items():
        try:
            totals[name] = float(np.sum(kernel_fit(model, inputs).projection.ibnr))
        except DataError:
            totals[name] = None
    return totals
