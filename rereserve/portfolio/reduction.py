"""From a segment's fitted models to the plain figures that a portfolio keeps."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from rereserve.errors import ReserveError
from rereserve.estimators.access import amounts_of, fit_of, inputs_of
from rereserve.estimators.base import Method, Reserver, kernel_fit
from rereserve.estimators.fitting import Fit
from rereserve.estimators.joint import CASE, VIEWS, CaseDevelopment, Joint, case_credibility
from rereserve.estimators.joint_doubts import joint_doubts
from rereserve.estimators.parameters import apriori_multiple
from rereserve.estimators.wording import describe
from rereserve.portfolio.booking import Booking
from rereserve.portfolio.results import FALLBACK, JUDGEMENT, SELECTED, Finding, SegmentResult
from rereserve.search_spaces.files import settings_to_plain, tried_rows
from rereserve.selection.blend import Blend
from rereserve.selection.outcome import Outcome
from rereserve.selection.results import standing_words
from rereserve.selection.validation import Replayed
from rereserve.selection.views import joint_ibnr
from rereserve.uncertainty.bootstrap import Draws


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
    past: Replayed | ReserveError | None = None
    draws: Draws | ReserveError | None = None
    baselines: Sequence[float] = ()
    #: The fitted model that a judgement puts in place of ``model``.
    judged: Method | None = None

    def single_fit(self) -> Fit:
        model = self.judged or self.model
        return fit_of(model) if isinstance(model, Method) else kernel_fit(self.single, inputs_of(model))


class BookedSegment(NamedTuple):
    """A segment's ``selected`` model and its ``booking``, with what was found on each measure that has a reserve.

    A single measure has the name "". ``missing`` says why any view is left out. A segment that ``failed`` has a
    stand-in as its selection, which no total of the selection includes.
    """

    selected: Reserver
    booking: Booking
    views: Mapping[str, Reserved]
    missing: list[str]
    failed: bool = False


Review = Callable[[Reserved, SegmentResult], Iterable[Finding]]
_UNSTABLE = "unstable choice"
#: The range of IBNR over tied candidates matters beyond this share of the reserve.
_WIDE = 0.25
_BROUGHT_IN = (
    "The segment had failed, so the effect of its first judgement includes its losses to date. An age with no ratio "
    "develops no further unless a judgement says so."
)


def unstable_choice(reserve: float, low: float, high: float) -> Iterator[Finding]:
    if high - low > _WIDE * abs(reserve):
        detail = f"Candidates that the backtest cannot tell apart give IBNR from {low:,.0f} to {high:,.0f}."
        yield Finding(_UNSTABLE, high - low, detail)


def booked_result(segment: BookedSegment, review: Review) -> SegmentResult:
    """Reduce the selection, and then put in its place what the judgements have made of it."""
    selected, booking, views, missing, failed = segment
    results = {name: _reduced(view, review) for name, view in views.items()}
    result = _joint(selected, results, missing) if isinstance(selected, Joint) else results[""]
    if booking.adjustment is None:
        return result
    for name, view in views.items():
        if view.judged:
            results[name] = replace(
                results[name], **_settings(view.judged, view.judged), description=describe(view.judged)
            )
    booked = _joint(booking.model, results, missing) if isinstance(booking.model, Joint) else results[""]
    figures, effect = _amounts(booking), math.fsum(booking.effects.values())
    chosen = {name: getattr(result, name) for name in ("method", "params", "apriori_multiple")}
    figures["more"] = (
        booked.more | figures["more"] | {"selected": json.dumps(chosen), "selected_ultimate": result.ultimate}
    )
    for name in ("ibnr_low", "ibnr_high", "fresh_ibnr"):
        figures[name] = None if getattr(result, name) is None else getattr(result, name) + effect
    notes = [Finding(JUDGEMENT, abs(effect), note) for note in booking.notes]
    effects = dict(booking.effects)
    if failed:
        effects[min(effects)] += figures["more"]["selected_ultimate"]
        figures["more"]["selected_ultimate"] = 0.0
        notes.append(Finding(JUDGEMENT, abs(figures["ultimate"]), _BROUGHT_IN))
    return replace(booked, **figures, findings=[*notes, *booked.findings], effects=list(effects.items()))


def _settings(model: Method, backtested: Method) -> dict[str, Any]:
    return {
        "method": model.code,
        "params": settings_to_plain(model.get_params(deep=False)),
        "apriori_multiple": apriori_multiple(backtested.get_params(deep=False)),
    }


def _amounts(booking: Booking) -> dict[str, Any]:
    modelled = amounts_of(booking.model)
    totals = {
        name: math.fsum(values) for name, values in modelled.items() if name not in ("origin", "latest")
    }
    totals |= booking.totals(totals)
    return {
        "ibnr": totals.pop("ibnr"),
        "ultimate": totals.pop("ultimate"),
        "origins": modelled if booking.adjustment is None else booking.by_origin(),
        "more": totals,
    }


def _credibility_rows(kind: str, columns: Mapping[str, list[float]]) -> list[tuple[Any, ...]]:
    return [(kind, *row) for row in zip(*columns.values(), strict=True)]


def _reduced(segment: Reserved, review: Review) -> SegmentResult:
    model, outcome = segment.model, segment.outcome
    fixed = [total if math.isfinite(total) else None for total in [*segment.baselines, math.nan, math.nan]]
    figures: dict[str, Any] = {
        "method": "blend",
        "cl_ibnr": fixed[0],
        "gcc_ibnr": fixed[1],
        **_amounts(Booking(model)),
    }
    figures["description"] = outcome.describe() if outcome else describe(segment.single)
    figures["rmsep"] = segment.draws.rmsep if isinstance(segment.draws, Draws) else None
    if inputs_of(model).pool:
        kind = model.triangle_.measure or "losses"
        figures["credibility"] = _credibility_rows(kind, segment.single_fit().credibility())
    if isinstance(model, Method):
        figures |= _settings(model, segment.single)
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
    result.findings.extend(review(segment, result))
    return result


def _merged(results: Mapping[str, SegmentResult], weights: Mapping[str, float]) -> Iterator[Finding]:
    """Yield one finding for each flag that a view with weight raises, with each view's amount at its weight."""
    found = [
        (name, finding) for name, view in results.items() if name in weights for finding in view.findings
    ]
    for flag in dict.fromkeys(finding.flag for _, finding in found):
        own = [(name, finding) for name, finding in found if finding.flag == flag]
        at_stake = math.fsum(weights[name] * (finding.at_stake or 0.0) for name, finding in own)
        shared = len(own) > 1 and len({finding.detail for _, finding in own}) == 1
        yield Finding(
            flag,
            at_stake,
            own[0][1].detail if shared else " ".join(f"On {name}: {f.detail}" for name, f in own),
        )


def _joint(model: Joint, results: Mapping[str, SegmentResult], missing: list[str]) -> SegmentResult:
    """Join a segment's two measures. Its status and score are those of the first that has a reserve."""
    lead, weights, figures = (
        next(iter(results.values()), SegmentResult(FALLBACK)),
        model.weights_,
        _amounts(Booking(model)),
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
        credibility += [row for table in case_credibility(case).items() for row in _credibility_rows(*table)]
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
    findings += [finding for finding in _merged(results, weights) if finding.flag != _UNSTABLE]
    findings += unstable_choice(unpaid, moved("ibnr_low"), moved("ibnr_high"))
    figures |= {name: moved(name) for name in ("cl_ibnr", "gcc_ibnr") if getattr(lead, name) is not None}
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
