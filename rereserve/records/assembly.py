"""A ledger of one segment, with the evidence of its searches, as the record of one triangle."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from rereserve.estimators.inputs import PAID, REPORTED
from rereserve.estimators.joint import CASE, CaseDevelopment, Joint, case_credibility, joint_workings
from rereserve.estimators.joint_doubts import joint_doubts
from rereserve.portfolio.steps import Task, measured
from rereserve.ranges.options import RangeOptions
from rereserve.records.evidence import SearchEvidence, evidence_of, standing_fields
from rereserve.records.ledger import Ledger, booked_figures, ledger_from, undiscounted
from rereserve.records.measure_record import credibility_table, measure_record
from rereserve.records.range_tables import booked_draws, range_flags, range_options, stored_profiles
from rereserve.records.record import MODEL_ORIGINS, Run, with_summary
from rereserve.records.schema import JOINT, About, JointViews, Model, Summary
from rereserve.records.settings import VERIFY, previous_flag, select_command, stamp
from rereserve.records.store import NO_INPUT_FILES, InputCopies
from rereserve.review.booking import Booking, Decision
from rereserve.review.judgements import judge
from rereserve.review.missed import MISSED
from rereserve.search_spaces.files import settings_to_plain
from rereserve.selection.assessment import assessed, validates
from rereserve.selection.batches import only
from rereserve.selection.plan import Plan
from rereserve.selection.scoring import OK
from rereserve.selection.search import ReserveSearch, selection_of
from rereserve.selection.views import Selection, space_notice
from rereserve.triangle.pair import TrianglePair
from rereserve.uncertainty.risk import RiskOptions, risk_options


@dataclass(frozen=True)
class RunRequest:
    """What a record holds beyond the search, as :func:`save_run` describes."""

    given: InputCopies = NO_INPUT_FILES
    about: About = field(default_factory=About)
    risk: bool | RiskOptions = True
    validate: bool | None = None
    ranges: RangeOptions | None = None
    whole_origins: bool = False
    #: For a segment of a pool, the columns that made the pool.
    pool: tuple[str, ...] = ()


def assemble(search: ReserveSearch, request: RunRequest) -> Run:
    """Work out everything that the record of a fitted search holds. Nothing is written."""
    selection = selection_of(search)
    selection = replace(selection, plan=replace(selection.plan, whole_origins=request.whole_origins))
    return record_of(selection, request, task_for(selection.plan, request))


def task_for(plan: Plan, request: RunRequest) -> Task:
    # A report sets its quantiles beside the IBNR, so a bias in the bootstrap must not shift them.
    usual = RiskOptions(n_sims=plan.n_sims, kind=plan.kind, seed=plan.seed, recentre=True)
    risk = risk_options(request.risk, usual)
    return Task(plan, validates(plan, request.validate), risk, range_options(request.ranges, risk))


def record_of(selection: Selection, request: RunRequest, task: Task) -> Run:
    """Take a selection that has just been made through the remaining steps."""
    (selection,), source = assessed([selection], task.validate), request.given.source
    booking, inputs = judge(selection, Decision()), selection.inputs
    ledger = ledger_from([tuple(source.segment.values())], {0: only(measured([booking], task))})
    evidence = {name: evidence_of(selection, name, task.validate) for name in inputs.measures}

    triangle, previous = inputs.triangle, selection.plan.previous
    flags: dict[str, object] = (
        {} if source.files else {"as_of": triangle.valuation, triangle.measure or "loss": "loss"}
    )
    flags |= {"risk": None if task.risk else False, "validate": request.validate}
    flags["previous"] = previous and previous_flag(previous.run)
    settings = next(iter(evidence.values())).fields["settings"]
    command = select_command(source, settings, flags, range_flags(task.ranges, settings.seed))
    # Without a file the command reads triangle.csv, which holds one measure.
    stated = stamp(source) | {"command": VERIFY if inputs.views and not source.files else command}
    stated |= {"about": request.about, "source": source}
    return replace(
        run_record(booking, ledger, task, evidence, stated, request.pool), inputs=request.given.content
    )


def run_record(
    booking: Booking,
    ledger: Ledger,
    task: Task,
    evidence: Mapping[str, SearchEvidence],
    stated: Mapping[str, Any],
    pool: Sequence[str],
) -> Run:
    """Return the record of a ``booking``, whose figures are in the ``ledger``."""
    constants, (row,) = task.plan.recipe.constants, ledger.segments.to_dict("records")
    runs = {name: measure_record(booking, name, own, task, stated, pool) for name, own in evidence.items()}
    run = _joint(runs, booking) if booking.selection.inputs.views else next(iter(runs.values()))
    figures, (first, *others) = booked_figures(ledger, constants), run.summary.models
    figures["models"] = (
        first.model_copy(update={name: figures[name] for name in ("ibnr", "ultimate", "unearned")}),
        *others,
    )
    missed = ledger.findings["detail"][ledger.findings["flag"].isin(MISSED)]
    figures["warnings"] = (*booking.notes, *missed, *run.summary.warnings)
    figures["ibnr_range"] = tuple(
        row["ibnr"] if math.isnan(row[end]) else row[end] for end in ("ibnr_low", "ibnr_high")
    )
    if previous := run.summary.previous:
        figures["previous"] = previous.model_copy(
            update=standing_fields(row["choice"], row["why"], row["fresh_ibnr"])
        )
    origins, booked = run.origins.copy(), ledger.origins.drop(columns=["segment", "origin"])
    origins.loc[origins["model"] == first.label, list(booked)] = booked.to_numpy()
    origins["loss_ratio"] = origins["ultimate"] / origins["exposure"].where(origins["exposure"] > 0)
    tables = {"origins": origins, "cash_flows": undiscounted(ledger), "selection": ledger.selection}
    if task.ranges:
        draws = booked_draws(ledger, stored_profiles(ledger), task.ranges, constants)
        figures["ranges"], tables["ranges"] = (
            draws.summary(),
            draws.by_origin().assign(origin=ledger.origins["origin"]),
        )
    own: dict[str, Any] = {
        name: table.drop(columns="segment", errors="ignore") for name, table in tables.items()
    }
    return replace(run, summary=Summary(**dict(run.summary) | figures), **own)


def _joint(runs: Mapping[str, Run], booking: Booking) -> Run:
    """Put the joint model first in the reported view's record, and the paid view's record within it."""
    model, lead, paid = booking.model, runs[REPORTED], runs[PAID]
    assert isinstance(model, Joint)
    rows, case = model.summary().reset_index().assign(model=JOINT), model.views_.get(CASE)
    unknown: dict[str, Any] = dict.fromkeys(
        ("candidate", "score", "ave", "cdr", "matched_cdr", "hindsight_rmse", "ibnr", "ultimate")
    )
    carrying = Model(
        label=JOINT,
        description=model.describe(
            {name: run.summary.models[0].description for name, run in runs.items() if run.summary.models}
        ),
        method=model.code,
        params={"weights": model.weights_},
        status=OK,
        **unknown,
    )
    joint = JointViews(
        weights=model.weights_,
        ultimates={name: float(rows[f"{name}_view"].sum()) for name in model.weights_},
        paid_share=joint_workings(model).paid_share,
        case_params=settings_to_plain(case.get_params()) if case else None,
        reported_range=lead.summary.ibnr_range,
        reported_warnings=lead.summary.warnings,
    )
    pair, stakes = (
        TrianglePair(paid.triangle, lead.triangle),
        {text: amount for _, amount, text in joint_doubts(model)},
    )
    own = [
        f"On {name}: {text}"
        for name, run in runs.items()
        for text in run.summary.warnings
        if name in model.weights_ or name not in booking.selection.left_out
    ]
    notices = filter(None, [space_notice(booking.selection.plan, booking.selection.inputs)])
    warnings = (*notices, *booking.selection.left_out.values(), *stakes, *own)
    stakes |= {
        f"On {name}: {text}": model.weights_.get(name, 0.0) * amount
        for name, run in runs.items()
        for text, amount in run.summary.stakes.items()
    }
    rates = case_credibility(case) if isinstance(case, CaseDevelopment) else {}
    columns = list(dict.fromkeys([*MODEL_ORIGINS, *rows]))
    return replace(
        with_summary(
            lead,
            models=(carrying, *lead.summary.models),
            joint=joint,
            measure="both",
            warnings=warnings,
            stakes=stakes,
            data=lead.summary.data.model_copy(update={"reading": pair.reading, "warnings": pair.warnings}),
        ),
        origins=pd.concat([rows, lead.origins], ignore_index=True).reindex(columns=columns),
        credibility=pd.concat([lead.credibility, credibility_table(rates)], ignore_index=True),
        paid=paid,
    )
