"""The record of one measure: the evidence of its search, and the workings and risk of the model that is booked."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from sklearn.base import clone

from rereserve.errors import ReserveError
from rereserve.estimators.access import fit_of, ibnr_of, inputs_of
from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.plausibility import doubts, driving_ratio, input_doubts, numbered_periods
from rereserve.estimators.wording import typed_inputs
from rereserve.kernel.losses import Ints
from rereserve.portfolio.rows import factor_columns
from rereserve.portfolio.steps import Task
from rereserve.records.evidence import BY_MODEL, NOT_ASKED, SearchEvidence, standing_fields
from rereserve.records.model_tables import Examined, decay_curve, examine, ratio_table
from rereserve.records.record import Run
from rereserve.records.schema import BOOKED, Data, NoReserve, PoolUsed, Summary
from rereserve.review.booking import Booking
from rereserve.search_spaces.files import settings_to_plain
from rereserve.selection.outcome import typed
from rereserve.selection.results import model_cautions
from rereserve.selection.unseen import Unseen
from rereserve.selection.verdict import Verdict
from rereserve.selection.views import Search, view_searches
from rereserve.uncertainty.diagnostics import mack_tests
from rereserve.uncertainty.risk import Risk, measure_risk

NOT_AT_YEAR_END = (
    "The plain bootstrap needs evenly spaced valuations. "
    "The ranges start from that of the year ends, carried to today."
)


def measure_record(
    booking: Booking,
    measure: str,
    evidence: SearchEvidence,
    task: Task,
    stated: Mapping[str, Any],
    pool: Sequence[str],
) -> Run:
    """Return the record. ``stated`` holds the fields that say how it came about, and ``pool`` the pool's columns."""
    plan, inputs = view_searches(task.plan, booking.selection.inputs)[measure]
    view, triangle, found = booking.selection.views.get(measure), inputs.triangle, dict(evidence.fields)
    cuts = plan.cuts(inputs.regular) if found["n_candidates"] else None
    if measure in booking.models:
        inputs = plan.prepared(inputs_of(booking.models[measure]))
    examined = [*_booked(booking, measure, evidence, (plan, inputs), cuts), *evidence.models]
    tables: dict[str, Any] = dict(evidence.tables)
    for name in BY_MODEL:
        parts = [entry.tables[name] for entry in examined if name in entry.tables]
        tables[name] = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    found |= {
        "data": _data(inputs),
        "measure": triangle.measure,
        "latest": float(inputs.losses.latest.sum())
        + (triangle.prior_origins.latest if triangle.prior_origins else 0.0),
        "models": tuple(entry.model for entry in examined),
        "pool": inputs.pool
        and PoolUsed(name=inputs.pool.name, n_segments=inputs.pool.n_segments, columns=tuple(pool)),
        "mack_tests": mack_tests(inputs.regular.triangle),
        "risk_options": task.risk,
        "omitted": (omitted := dict(found["omitted"])),
    }
    tables["pool"] = inputs.pool.to_frame() if inputs.pool else pd.DataFrame()
    if not examined:
        omitted["risk"] = omitted["model"]
        found |= dict.fromkeys(("ibnr", "ultimate", "ibnr_range", "risk"))
        tables |= {name: pd.DataFrame() for name in ("factors", "ratios", "decay_curve")}
        return Run(NoReserve(**stated, **found, warnings=()), triangle, **tables)

    carrying, fit = examined[0].model, booking.fits[measure]
    model = booking.models[measure]
    working = (
        model
        if isinstance(model, Method)
        else typed(booking.selection.views[measure].single, inputs).fit(inputs)
    )
    found["risk"], tables["decay_curve"] = _risk(
        working, evidence.stored, (plan, inputs), cuts, task, omitted
    )
    verdict = view.verdict if view else Verdict()
    if previous := found["previous"]:
        found["previous"] = previous.model_copy(
            update=standing_fields(verdict.choice, verdict.why, verdict.fresh_ibnr)
        )
    ends = verdict.ibnr_low, verdict.ibnr_high
    found |= {"ibnr": carrying.ibnr, "ultimate": carrying.ultimate, "unearned": carrying.unearned}
    found["ibnr_range"] = tuple(carrying.ibnr if end is None else end - carrying.unearned for end in ends)
    summary = Summary(
        **stated,
        **found,
        warnings=_warnings(
            [*found["cautions"], *(model_cautions(view.model) if view else ())], working, omitted
        ),
        stakes=_stakes(working, found["unseen"]),
    )
    tables |= {"factors": pd.DataFrame(factor_columns(fit)), "ratios": ratio_table(fit.learnt)}
    tables["credibility"] = credibility_table({measure: fit.credibility()})
    return Run(summary, triangle, **tables)


def credibility_table(tables: Mapping[str, Mapping[str, list[float]]]) -> pd.DataFrame:
    frames = [pd.DataFrame({"rate": rate, **columns}) for rate, columns in tables.items() if columns]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _booked(
    booking: Booking, measure: str, evidence: SearchEvidence, search: Search, cuts: Ints | None
) -> list[Examined]:
    """Return the entry of the booked model, if it is not the selected one or has the amounts of judgement on it."""
    decision = booking.decision
    if changed := booking.changed.get(measure):
        model = decision.model if isinstance(decision.model, Method) else changed
        return [examine(BOOKED, clone(model), decision.candidate, search, cuts)]
    if decision.entries and not booking.selection.inputs.views:
        selected = evidence.models[0]
        tables = {name: table.assign(model=BOOKED) for name, table in selected.tables.items()}
        return [Examined(selected.model.model_copy(update={"label": BOOKED}), tables)]
    return []


def _risk(
    working: Method,
    stored: Run | None,
    search: Search,
    cuts: Ints | None,
    task: Task,
    omitted: dict[str, str],
) -> tuple[Risk | None, pd.DataFrame]:
    """Return the bootstrap and the curve over the decay, from the ``stored`` record if they are of this model."""
    (plan, inputs), params = search, settings_to_plain(working.get_params(deep=False))
    if stored and stored.summary.risk and stored.summary.risk_options == task.risk:
        was = stored.summary.working
        if (was.method, was.params) == (working.code, params):
            return stored.summary.risk, stored.decay_curve
    curve = (
        decay_curve(working, search, cuts)
        if cuts is not None and (task.risk or plan.by_risk)
        else pd.DataFrame()
    )
    if task.risk is None:
        omitted["risk"] = NOT_ASKED
        return None, curve
    if inputs.year_ends:
        omitted["risk"] = NOT_AT_YEAR_END
        return None, curve
    try:
        return measure_risk(working, inputs, task.risk, n_jobs=-1, progress=plan.progress), curve
    except ReserveError as error:
        omitted["risk"] = str(error)
        return None, curve


def _warnings(of_selection: list[str], working: Method, omitted: Mapping[str, str]) -> tuple[str, ...]:
    # A view that could not be backtested has said so already.
    parts = ["risk"] if "backtest" in omitted else ["risk", "validation"]
    missing = [
        f"The {part} is left out. {why}"
        for part in parts
        if (why := omitted.get(part, NOT_ASKED)) not in (NOT_ASKED, NOT_AT_YEAR_END)
    ]
    more = [
        typed_inputs(working),
        driving_ratio(working),
        numbered_periods(working, one_year="risk" not in omitted),
    ]
    found = [text for text in of_selection if text != numbered_periods(working)]
    return tuple(
        dict.fromkeys(
            [
                *found,
                *input_doubts(working),
                *doubts(working),
                *filter(None, more),
                *working.fallbacks_,
                *missing,
            ]
        )
    )


def _stakes(working: Method, unseen: Sequence[Unseen]) -> dict[str, float]:
    reserve = abs(float(ibnr_of(working).sum()))
    # Of the departures from the settings, only a factor that had to be assumed can move the reserve far.
    stakes = dict.fromkeys(
        working.fallbacks_, 0.0 if fit_of(working).learnt.pattern.average.bottom.all() else reserve
    )
    stakes |= {text: reserve for text in [driving_ratio(working)] if text}
    return stakes | {str(setting): setting.worth for setting in unseen}


def _data(inputs: Inputs) -> Data:
    triangle = inputs.triangle
    return Data(
        digest=triangle.digest(),
        periods=triangle.periods.to_dict(),
        valuation=triangle.valuation,
        hindsight_to=None if triangle.hindsight is None else triangle.hindsight.valuation,
        reading=triangle.reading,
        warnings=triangle.warnings,
        prior_origins=triangle.prior_origins,
        measure=triangle.measure,
        earning=triangle.notes.earning,
        currency=triangle.notes.currency,
        book_valuation=triangle.periods.label_before(inputs.valued_at)
        if inputs.valued_at and inputs.months_closed
        else None,
    )
