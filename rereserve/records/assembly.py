"""From a fitted search to its record: each measure's own, then what is booked on top of them."""

import math
from dataclasses import replace
from typing import Any

import pandas as pd
from sklearn.base import clone

from rereserve.errors import SettingError
from rereserve.estimators.access import inputs_of
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.inputs import PAID, REPORTED
from rereserve.estimators.joint import CASE, CaseDevelopment, Joint, case_credibility, join, joint_workings
from rereserve.estimators.joint_doubts import joint_doubts
from rereserve.portfolio.booking import Booking
from rereserve.portfolio.results import BOTH_AMOUNTS
from rereserve.ranges.profiles import profile_of
from rereserve.records.measure_record import RunRequest, credibility_table, measure_record
from rereserve.records.payments import with_cash_flows
from rereserve.records.range_tables import name_of, range_options, with_ranges
from rereserve.records.record import Run
from rereserve.records.schema import JOINT, JointViews, Model, applied
from rereserve.records.settings import VERIFY
from rereserve.review.judgements import apply_judgements
from rereserve.search_spaces.files import settings_to_plain
from rereserve.selection.scoring import OK
from rereserve.selection.search import ReserveSearch
from rereserve.selection.views import joint_ibnr
from rereserve.triangle.pair import TrianglePair


def assemble(search: ReserveSearch, request: RunRequest) -> Run:
    """Work out everything that a record holds. Nothing is written."""
    if not isinstance(search, ReserveSearch) or not hasattr(search, "results_"):
        raise SettingError(f"A record needs a fitted ReserveSearch, not {search!r}. Call its fit first.")
    booking, runs = _booking(search, request), {}
    for name, view in (search.views_ or {"": search}).items():
        model, booked = booking.views.get(name, booking.model), None
        if request.booked and name != PAID and not isinstance(request.booked[0], Joint):
            booked = request.booked
        elif model is not view.best_estimator_:
            booked = clone(model), None
        elif request.judgements and not name:
            booked = view._outcome.model(), None if view.rule_ == "blend" else view.best_index_
        runs[name] = measure_record(view, replace(request, booked=booked))
    run = runs[""] if "" in runs else _joint(runs, search, booking)
    if request.judgements:
        run = _judged(run, search, booking, request)
    run, risk = with_cash_flows(run, pd.DataFrame(booking.cash_flows())), run.summary.risk_options
    if request.ranges is not False and (options := range_options(request.ranges, risk)) and risk:
        return with_ranges(run, [profile_of(name_of(run), booking.model, options=risk)], options)
    return run


def _booking(search: ReserveSearch, request: RunRequest) -> Booking:
    selected, inputs = search.best_estimator_, inputs_of(search)
    views = {name: view.best_estimator_ for name, view in search.views_.items()}
    if request.judgements:
        return apply_judgements(request.judgements, selected, views)
    if request.booked is None:
        return Booking(selected, views)
    model = clone(request.booked[0])
    if isinstance(model, Method) and isinstance(selected, Joint):
        if REPORTED not in selected.views_:
            raise SettingError(
                "One method replaces the reported view's, which has no weight in this run. Book it with "
                "--judgements FILE, and name its view or new weights."
            )
        views[REPORTED] = search._outcome.typed(model).fit(inputs.views[REPORTED])
        counted = {name: views.get(name, view) for name, view in selected.views_.items()}
        return Booking(join(inputs, counted, selected.weights_), views)
    model.fit(inputs)
    return Booking(model, views | model.views_ if isinstance(model, Joint) else views)


def _joint(runs: dict[str, Run], search: ReserveSearch, booking: Booking) -> Run:
    """Put the joint model first in the reported view's record, and the paid view's record within it."""
    model, lead, paid = booking.model, runs[REPORTED], runs[PAID]
    assert isinstance(model, Joint)
    rows, case = _rows(model), model.views_.get(CASE)
    totals = {name: float(rows[name].sum()) for name in ("ibnr", "ultimate", *BOTH_AMOUNTS)}
    unscored = dict.fromkeys(("candidate", "score", "ave", "cdr", "matched_cdr", "hindsight_rmse"))
    carrying = Model(
        label=JOINT,
        description=model.describe({name: run.summary.models[0].description for name, run in runs.items()}),
        method=model.code,
        params={"weights": model.weights_},
        ibnr=totals["ibnr"],
        ultimate=totals["ultimate"],
        status=OK,
        **unscored,
    )
    joint = JointViews(
        weights=model.weights_,
        ultimates={name: float(rows[f"{name}_view"].sum()) for name in model.weights_},
        paid_share=joint_workings(model).paid_share,
        case_params=settings_to_plain(case.get_params()) if case else None,
        reported_range=lead.summary.ibnr_range,
        reported_warnings=lead.summary.warnings,
    )
    own = [f"On {name}: {text}" for name, run in runs.items() for text in run.summary.warnings]
    pair = TrianglePair(paid.triangle, lead.triangle)
    update: dict[str, Any] = totals | {
        "models": (carrying, *lead.summary.models),
        "joint": joint,
        "measure": "both",
    }
    update |= {
        "ibnr_range": search.ibnr_range_,
        "warnings": (*search._left_out, *(doubt[2] for doubt in joint_doubts(model)), *own),
    }
    update["stakes"] = {text: amount for _, amount, text in joint_doubts(model)} | {
        f"On {name}: {text}": model.weights_.get(name, 0.0) * amount
        for name, run in runs.items()
        for text, amount in run.summary.stakes.items()
    }
    update["data"] = lead.summary.data.model_copy(update={"reading": pair.reading, "warnings": pair.warnings})
    if previous := lead.summary.previous:
        fresh = {name: run.summary.previous.fresh_ibnr for name, run in runs.items() if run.summary.previous}
        stood = {
            "kept": search.kept_,
            "reason": search.standing_,
            "fresh_ibnr": joint_ibnr(search.best_estimator_, fresh),
        }
        update["previous"] = previous.model_copy(update=stood)
    if not lead.summary.source.files:
        update["command"] = VERIFY
    rates = case_credibility(case) if isinstance(case, CaseDevelopment) else {}
    return replace(
        lead,
        summary=lead.summary.model_copy(update=update),
        origins=pd.concat([rows.assign(model=JOINT), lead.origins], ignore_index=True)[
            [*dict.fromkeys([*lead.origins, *rows])]
        ],
        credibility=pd.concat([lead.credibility, credibility_table(rates)], ignore_index=True),
        paid=paid,
    )


def _rows(model: Reserver) -> pd.DataFrame:
    return model.summary().reset_index()


def _judged(run: Run, search: ReserveSearch, booking: Booking, request: RunRequest) -> Run:
    """Put the booked amounts in place of those of the model that carries the reserve."""
    summary, origins, booked = (
        run.summary,
        run.origins.copy(),
        pd.DataFrame(booking.by_origin()).drop(columns="origin"),
    )
    carrying = origins["model"] == summary.models[0].label
    origins.loc[carrying, list(booked)] = booked.to_numpy()
    origins.loc[carrying, "loss_ratio"] = origins["ultimate"] / origins["exposure"].where(
        origins["exposure"] > 0
    )
    totals = booking.totals({name: getattr(summary, name) for name in ("ibnr", "ultimate", *BOTH_AMOUNTS)})
    del totals["judgement"]
    first = summary.models[0].model_copy(update={name: totals[name] for name in ("ibnr", "ultimate")})
    update: dict[str, Any] = totals | {
        "models": (first, *summary.models[1:]),
        "warnings": (*booking.notes, *summary.warnings),
    }
    effect = math.fsum(booking.effects.values())
    update["ibnr_range"] = tuple(end + effect for end in summary.ibnr_range)
    if previous := summary.previous:
        update["previous"] = previous.model_copy(update={"fresh_ibnr": previous.fresh_ibnr + effect})
    update["judgements"] = applied(request.judgements, booking.effects)
    update["selected_ultimate"] = float(search.ultimate_.sum())
    return replace(run, summary=summary.model_copy(update=update), origins=origins)
