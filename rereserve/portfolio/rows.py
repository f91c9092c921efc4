"""From a segment's booking to its rows in the record's tables, in plain values."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import to_json

from rereserve.errors import ReserveError
from rereserve.estimators.access import inputs_of, unearned_of
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.fitting import Fit
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.joint import (
    CASE,
    VIEWS,
    CaseDevelopment,
    Joint,
    case_credibility,
    ibnr_with,
    weighted_views,
)
from rereserve.estimators.parameters import EstimatedRatio, apriori_multiple
from rereserve.estimators.wording import describe
from rereserve.kernel.losses import Floats, divide
from rereserve.portfolio.segments import SegmentData
from rereserve.ranges.profiles import Profile
from rereserve.review.booking import Booking, earned_exposure, unearned_under
from rereserve.review.flags import DOUBTFUL_INPUT, findings_of
from rereserve.search_spaces.files import settings_to_plain, tried_rows
from rereserve.search_spaces.space import Space
from rereserve.selection.outcome import fitted_baselines, typed
from rereserve.selection.previous import Previous
from rereserve.selection.recipe import Recipe
from rereserve.selection.validation import Replayed
from rereserve.selection.verdict import Finding, Verdict
from rereserve.selection.views import FAILED, FALLBACK, SELECTED, Selection, View, on_measure, verdicts
from rereserve.triangle.pair import digest_of_both
from rereserve.uncertainty.bootstrap import Draws

Columns = dict[str, list[Any]]
#: The amounts that a segment has on paid and reported together, beside its latest, IBNR and ultimate.
BOTH_AMOUNTS = ("paid", "reported", "case", "unpaid", "expected_paid")
#: The two stages in the table of the selection. The second is there only after a judgement.
AS_SELECTED, AS_BOOKED = "selected", "booked"
BLEND = "blend"
#: The columns that every segment has, each with its value where there is none.
SEGMENT_COLUMNS: Mapping[str, Any] = {
    **{"status": FAILED, "reason": "", "method": "", "params": "{}", "description": ""},
    **dict.fromkeys(("latest", "ibnr", "ultimate", "exposure", "ibnr_low", "ibnr_high", "score")),
    **{
        "cl_ibnr": None,
        "gcc_ibnr": None,
        "rmsep": None,
        "n_candidates": 0,
        "digest": "",
        "apriori_multiple": None,
    },
    **{"previous": "", "choice": "", "why": "", "fresh_ibnr": None},
}
_OF_THE_SEARCH = ("ibnr_low", "ibnr_high", "fresh_ibnr")


class SegmentRows(NamedTuple):
    """A segment's row in the table of ``segments``, and by name its columns of the other tables."""

    segment: dict[str, Any]
    tables: dict[str, Columns]


def failed_rows(segment: SegmentData, error: ReserveError, recipe: Recipe) -> SegmentRows:
    row = {**SEGMENT_COLUMNS, "reason": str(error)}
    if not isinstance(segment.data, ReserveError):
        row |= _of_the_data(segment.inputs(recipe.constants), segment.previous)
    at_stake = None if row["latest"] is None else abs(row["latest"])
    tables = {"findings": _columns([Finding(FAILED, at_stake, str(error))._asdict()])}
    return SegmentRows(row, tables | {"selection": _columns([_failure(str(error))])})


def booked_rows(
    booking: Booking, draws: Mapping[str, Draws | ReserveError], profile: Profile | None
) -> SegmentRows:
    selection, inputs = booking.selection, booking.selection.inputs
    totals, origins = booking.totals, dict(booking.amounts)
    exposure = earned_exposure(selection.plan, inputs)
    row = {**SEGMENT_COLUMNS, **_of_the_search(booking), **_of_the_model(booking), **totals}
    # The plain bootstrap of year ends is of the reserve at the last of them.
    row["rmsep"] = None if inputs.year_ends else _rmsep(booking.model, draws)
    if isinstance(booking.model, Joint):
        row |= {f"{name}_weight": booking.model.weights_.get(name, 0.0) for name in VIEWS}
    if booking.decision.entries:
        row |= _before_judgement(booking)
    if inputs.triangle.exposure is not None:
        own = exposure[inputs.losses.present].tolist()
        origins["exposure"] = [math.nan] * (len(origins["origin"]) - len(own)) + own
    flags = (*selection.plan.recipe.flags, DOUBTFUL_INPUT)
    findings = [one for one in findings_of(booking, totals, draws) if one.flag in flags]
    tables = {
        "origins": origins,
        "selection": _columns(_model_rows(booking)),
        **_workings(booking),
        "credibility": _credibility(booking),
        "cash_flows": booking.cash_flows(),
        "findings": _columns([finding._asdict() for finding in findings]),
        "tried": _tried(selection),
        "profiles": {"profile": [to_json(vars(profile)).decode()]} if profile else {},
    }
    return SegmentRows(row | _of_the_data(inputs, selection.plan.previous, exposure), tables)


def _columns(rows: Sequence[Mapping[str, Any]]) -> Columns:
    return {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}


def _stacked(parts: Iterable[Mapping[str, Sequence[Any]]]) -> Columns:
    columns: Columns = {}
    for part in parts:
        for name, values in part.items():
            columns.setdefault(name, []).extend(values)
    return columns


def _of_the_data(inputs: Inputs, previous: Previous | None, exposure: Floats | None = None) -> dict[str, Any]:
    triangle, losses = inputs.triangle, inputs.losses
    row = {
        "latest": float(losses.latest.sum())
        + (triangle.prior_origins.latest if triangle.prior_origins else 0.0),
        "exposure": None
        if triangle.exposure is None
        else float((losses.exposure if exposure is None else exposure).sum()),
        "digest": digest_of_both(inputs.paid.triangle, triangle) if inputs.paid else triangle.digest(),
        "previous": previous.as_json() if previous else "",
    }
    if triangle.notes.currency is not None:
        row["currency"] = triangle.notes.currency
    return row | ({"pool_name": inputs.pool.name} if inputs.pool else {})


def _of_the_search(booking: Booking) -> dict[str, Any]:
    """Join the views' verdicts. The status and the score are those of the first measure that has a model."""
    selection, inputs = booking.selection, booking.selection.inputs

    def said(texts: Mapping[str, str]) -> list[str]:
        return [on_measure(inputs, name, text) for name, text in texts.items() if text]

    reasons = said({name: view.reason for name, view in selection.views.items()})
    first = next(iter(selection.views.values()), None)
    row: dict[str, Any] = {
        "status": first.status if first else FALLBACK,
        "reason": " ".join([*selection.left_out.values(), *reasons]),
        "score": first and first.verdict.score,
        "n_candidates": sum(verdicts(selection, "n_candidates").values()),
        "choice": min(verdicts(selection, "choice").values(), default=""),
        "why": " ".join(said(verdicts(selection, "why"))),
    }
    effect = math.fsum([*booking.effects.values(), *-unearned_under(selection.plan, selection.model)])
    for name in _OF_THE_SEARCH:
        # A joint model without a search still has a range, which is its own IBNR.
        if (own := verdicts(selection, name)) or (inputs.views and name != "fresh_ibnr"):
            row[name] = ibnr_with(selection.model, own) + effect
    for number, name in enumerate(("cl_ibnr", "gcc_ibnr")):
        if first and getattr(first.verdict, name) is not None:
            row[name] = ibnr_with(booking.model, verdicts(selection, name)) - _baseline_unearned(
                booking, number
            )
    return row


def _baseline_unearned(booking: Booking, number: int) -> float:
    """Return what would be taken off if every measure had one of the baselines for its model."""
    if not booking.unearned.any():
        return 0.0
    terms = list(booking.unearned)
    for name, (weight, view) in weighted_views(booking.model).items():
        if name != CASE and (other := fitted_baselines(inputs_of(view))[number]):
            terms += list(weight * (unearned_of(other) - unearned_of(view)))
    return math.fsum(terms)


def _settings(model: Reserver, backtested: Reserver) -> dict[str, Any]:
    if not isinstance(model, Method | CaseDevelopment):
        return {"method": BLEND, "params": {}, "apriori_multiple": None}
    return {
        "method": model.code,
        "params": settings_to_plain(model.get_params(deep=False)),
        "apriori_multiple": apriori_multiple(backtested.get_params(deep=False)),
    }


def _chosen(selection: Selection, model: Reserver, changed: Mapping[str, Method]) -> dict[str, Any]:
    """Return the method and the settings of a model whose views are the selection's but for those ``changed``."""
    views = {name: _settings(view.model, view.single) for name, view in selection.views.items()}
    views |= {name: _settings(one, one) for name, one in changed.items()}
    if not isinstance(model, Joint):
        return next(iter(views.values()))
    params: dict[str, Any] = {"weights": model.weights_}
    for name, own in views.items():
        params[name] = {
            "status": selection.views[name].status if name in selection.views else FALLBACK,
            **own,
        }
    if case := model.views_.get(CASE):
        params[CASE] = {"method": CASE, "params": settings_to_plain(case.get_params())}
    return {"method": model.code, "params": params, "apriori_multiple": None}


def _of_the_model(booking: Booking) -> dict[str, Any]:
    model, row = booking.model, _chosen(booking.selection, booking.model, booking.changed)
    words = verdicts(booking.selection, "description") | {
        n: describe(one) for n, one in booking.changed.items()
    }
    description = model.describe(words) if isinstance(model, Joint) else next(iter(words.values()))
    return row | {"params": json.dumps(row["params"]), "description": description}


def _before_judgement(booking: Booking) -> dict[str, Any]:
    selection = booking.selection
    ultimate = 0.0 if selection.failure else booking.selected_ultimate
    return {"selected": json.dumps(_chosen(selection, selection.model, {})), "selected_ultimate": ultimate}


def _rmsep(model: Reserver, draws: Mapping[str, Draws | ReserveError]) -> float | None:
    # The views rest on the same claims, so their errors are taken to move together.
    errors = [
        (weight, own.rmsep)
        for name, (weight, _) in weighted_views(model).items()
        if isinstance(own := draws.get(name), Draws)
    ]
    return sum(w * error for w, error in errors) / sum(w for w, _ in errors) if errors else None


def model_row(stage: str, view: str, **given: Any) -> dict[str, Any]:
    """Return a row of the table of the selection. A blend has the method and settings of its nearest candidate."""
    row = {"stage": stage, "view": view, "weight": 0.0, "status": FAILED, "reason": "", "left_out": ""}
    row |= {"blend": False, "method": "", "params": {}, "apriori_multiple": None, **vars(Verdict())} | given
    return row | {name: json.dumps(row[name]) for name in ("params", "findings")}


def _failure(reason: str) -> dict[str, Any]:
    return model_row(AS_SELECTED, "", reason=reason)


def _model_rows(booking: Booking) -> list[dict[str, Any]]:
    selection = booking.selection
    rows = [_failure(selection.failure)] if selection.failure else list(_selected_rows(selection))
    if booking.decision:
        for name, (weight, model) in weighted_views(booking.model).items():
            own, decided = selection.views.get(name), booking.decision.model
            if own and own.model is model:
                settings = {"status": own.status, **_of_view(own)}
            else:
                backtested = decided if isinstance(decided, Method) and name != CASE else model
                settings = {"status": SELECTED, **_settings(model, backtested)}
                # An entry that changes other settings inherits the selection's estimate, and does not type it.
                if booking.decision.entries and isinstance(
                    ratio := settings["params"].get("apriori"), EstimatedRatio
                ):
                    settings["apriori_multiple"] = ratio.multiple
            rows.append(model_row(AS_BOOKED, name, weight=weight, **settings))
    return rows


def _of_view(view: View) -> dict[str, Any]:
    if isinstance(view.model, Method):
        return _settings(view.model, view.single)
    return _settings(typed(view.single, inputs_of(view.model)), view.single) | {"blend": True}


def _selected_rows(selection: Selection) -> Iterator[dict[str, Any]]:
    weighted = weighted_views(selection.model)
    # The order of the views is that of their weights, which decides the order of a sum.
    for name in dict.fromkeys([*weighted, *selection.left_out, *selection.inputs.measures]):
        weight, model = weighted.get(name, (0.0, None))
        row: dict[str, Any] = {"weight": weight, "left_out": selection.left_out.get(name, "")}
        if view := selection.views.get(name):
            row |= {"status": view.status, "reason": view.reason, **_of_view(view), **vars(view.verdict)}
        elif model:
            row |= {"status": SELECTED, **_settings(model, model)}
        else:
            row["reason"] = selection.refused.get(name, "")
        yield model_row(AS_SELECTED, name, **row)


def _workings(booking: Booking) -> dict[str, Columns]:
    """Return the pattern and the priors of each measure that has one booked method."""
    factors: list[Columns] = []
    priors: list[Columns] = []
    for name, fit in booking.fits.items():
        if isinstance(booking.models[name], Method):
            for parts, columns in ((factors, factor_columns(fit)), (priors, prior_columns(fit))):
                parts.append({"view": [name] * len(columns["development"]), **columns})
    return {"factors": _stacked(factors), "priors": _stacked(priors)}


def factor_columns(fit: Fit) -> Columns:
    """Return the pattern by development, with its age in months. The factor at the oldest age is the tail."""
    pattern, periods = fit.pattern, fit.inputs.triangle.periods
    return {
        "development": list(range(1, pattern.share.size + 1)),
        "ldf": [*pattern.factors.tolist(), float(pattern.tail[0])],
        "cdf": divide(np.ones(()), pattern.share, np.nan).tolist(),
        "developed": pattern.share.tolist(),
        "age": [periods.first_age + n * periods.development_months for n in range(pattern.share.size)],
    }


def prior_columns(fit: Fit) -> Columns:
    losses, projection = fit.losses, fit.projection
    columns = {"development": losses.age + 1, "latest": losses.latest, "developed": projection.developed}
    columns |= {"prior": projection.prior[0], "ibnr": projection.ibnr[0]}
    origins = list(compress(fit.inputs.triangle.origins, losses.present))
    return {"origin": origins} | {name: values[losses.present].tolist() for name, values in columns.items()}


def _credibility(booking: Booking) -> Columns:
    tables = {name: fit.credibility() for name, fit in booking.fits.items()}
    if isinstance(case := weighted_views(booking.model).get(CASE, (0, None))[1], CaseDevelopment):
        tables |= case_credibility(case)
    return _stacked({"rate": [rate] * len(own["development"]), **own} for rate, own in tables.items() if own)


def trials_of(view: View) -> dict[str, Sequence[Space]]:
    """Return the candidates that Optuna proposed, by valuation."""
    if not (view.outcome and view.outcome.plan.search == "optuna"):
        return {}
    past = view.past.tried if isinstance(view.past, Replayed) else {}
    return {str(view.outcome.inputs.triangle.valuation): view.outcome.tried, **past}


def _tried(selection: Selection) -> Columns:
    return _columns(
        [
            {"valuation": f"{name} {date}" if selection.inputs.views else date, "space": space}
            for name, view in selection.views.items()
            for date, space in tried_rows(trials_of(view))
        ]
    )
