"""The two faces of a record, and the one ledger behind them. Code that works on the ledger need not tell them apart."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import pandas as pd

from rereserve.estimators.inputs import Inputs
from rereserve.portfolio.rows import BLEND, BOTH_AMOUNTS
from rereserve.portfolio.steps import Task
from rereserve.records.assembly import run_record
from rereserve.records.evidence import NOT_ASKED, stored_evidence
from rereserve.records.ledger import Ledger, departures, name_of
from rereserve.records.migration import selection_of_portfolio, selection_of_run
from rereserve.records.portfolio_record import portfolio_record
from rereserve.records.record import AnyRun, PortfolioRun, Run, measure_runs, with_summary
from rereserve.records.settings import plan_of
from rereserve.review.booking import Booking
from rereserve.selection.views import SELECTED
from rereserve.triangle.keys import Key
from rereserve.triangle.periods import Label


class Scope(NamedTuple):
    """What a record covers.

    Attributes
    ----------
    by : tuple of str
        The columns that name a segment. A triangle of its own has none, and a segment's pack has them.
    pool : tuple of str or None
        The columns that made the pools.
    detail : {"origin", "segment"}
        What its ranges and its movement are tabled by.
    """

    valuation: Label | None
    by: tuple[str, ...]
    pool: tuple[str, ...] | None
    detail: str
    validated: bool


def scope_of(run: Run | PortfolioRun) -> Scope:
    if isinstance(run, PortfolioRun):
        whole = run.summary
        return Scope(whole.valuation, whole.by, whole.pool, "segment", whole.validated)
    one = run.summary
    pool, validated = one.pool.columns if one.pool else None, one.omitted.get("validation") != NOT_ASKED
    return Scope(one.data.valuation, tuple(one.source.segment), pool, "origin", validated)


def task_of(run: Run | PortfolioRun) -> Task:
    """Return what was asked for when a record was made."""
    summary = run.summary
    ranges = summary.ranges.options if summary.ranges else None
    if ranges and summary.cash_flows and summary.cash_flows.discounts_margin:
        ranges = replace(ranges, discount_rate=0.0)
    return Task(plan_of(summary.settings), scope_of(run).validated, summary.risk_options, ranges)


def keys_of(run: PortfolioRun) -> list[Key]:
    return list(map(tuple, run.keys.to_numpy().tolist()))


def ledger_of(run: Run | PortfolioRun) -> Ledger:
    """Return a record's tidy tables, in any format."""
    if isinstance(run, PortfolioRun):
        tables = {own.name: getattr(run, own.name) for own in fields(Ledger)}
        tables["keys"] = keys_of(run)
        if run.selection.empty:
            tables["selection"] = selection_of_portfolio(run)
        return Ledger(**tables)
    summary, key = run.summary, tuple(run.summary.source.segment.values())
    amounts = {
        name: value
        for name in ("latest", "ibnr", "ultimate", "unearned", *BOTH_AMOUNTS)
        if (value := getattr(summary, name)) is not None
    }
    views = {name: view for name, view in measure_runs(run).items() if view.summary.models}
    methods = {name: view for name, view in views.items() if view.summary.models[0].method != BLEND}
    own = {
        "segments": pd.DataFrame([{"name": name_of(key), "status": SELECTED, **amounts}]),
        "origins": run.booked_origins,
        "selection": run.selection if len(run.selection) else selection_of_run(run),
        "factors": _by_view({name: view.factors for name, view in methods.items()}),
        "priors": _by_view({name: _priors(view) for name, view in methods.items()}),
        "cash_flows": run.cash_flows,
    }
    return Ledger(
        [key], **{name: table.assign(segment=0).reset_index(drop=True) for name, table in own.items()}
    )


def _by_view(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    parts = [table.assign(view=name) for name, table in tables.items()]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _priors(view: Run) -> pd.DataFrame:
    """Return a measure's own rows before judgement, with the age and the amount that its stored cells give."""
    losses = Inputs(view.triangle).losses
    rows = view.booked_origins.tail(int(losses.present.sum()))
    return rows[["origin", "developed", "prior"]].assign(
        development=losses.age[losses.present] + 1,
        latest=losses.latest[losses.present],
        ibnr=rows["ibnr"] - departures(rows),
    )


def rebuilt(run: AnyRun, ledger: Ledger, bookings: Sequence[Booking], task: Task) -> AnyRun:
    """Return a record like ``run`` from a new ``ledger``, in which these ``bookings`` have been entered."""
    names = ["id", "created", "command", "versions", "about", "source"]
    if isinstance(run, PortfolioRun):
        names += ["settings", "measure", "by", "valuation", "reading", "previous", "pool"]
        return portfolio_record(
            ledger, task, {name: getattr(run.summary, name) for name in names}, run.inputs
        )
    evidence = {name: stored_evidence(view) for name, view in measure_runs(run).items()}
    stated = {name: getattr(run.summary, name) for name in names}
    new = run_record(bookings[0], ledger, task, evidence, stated, scope_of(run).pool or ())
    # The reader's notes are in the summary alone, and not on the stored cells.
    paid = new.paid and run.paid and with_summary(new.paid, data=run.paid.summary.data)
    return replace(with_summary(new, data=run.summary.data), inputs=run.inputs, paid=paid)
