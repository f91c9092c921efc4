"""From a record's table of the selection back to fitted models, with no search."""

import json
import math
import os
from collections.abc import Collection, Mapping
from dataclasses import fields, replace
from typing import Any

from rereserve.errors import DataError, SettingError
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.inputs import LOSSES, PAID, REPORTED, Inputs
from rereserve.estimators.joint import CaseDevelopment, join
from rereserve.portfolio.rows import AS_BOOKED, AS_SELECTED
from rereserve.records.faces import ledger_of, scope_of
from rereserve.records.ledger import Ledger
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.schema import backtested_model, booked_model
from rereserve.records.settings import plan_of, recorded_data
from rereserve.records.store import load_run
from rereserve.selection.previous import Previous, of_models
from rereserve.selection.selecting import select
from rereserve.selection.verdict import Finding, Verdict
from rereserve.selection.views import FAILED, SELECTED, Search, Selection, View, view_searches
from rereserve.triangle.keys import Key

ModelRows = list[dict[str, Any]]


def model_rows(ledger: Ledger, stage: str, numbers: Collection[int] | None = None) -> dict[int, ModelRows]:
    """Return the rows of one stage for each segment that has them, or for those ``numbers``."""
    table, found = ledger.selection, dict[int, ModelRows]()
    wanted = (table["stage"] == stage) & (numbers is None or table["segment"].isin(numbers))
    for row in table[wanted].to_dict("records"):
        own = {
            str(name): None if isinstance(value, float) and math.isnan(value) else value
            for name, value in row.items()
        }
        found.setdefault(row["segment"], []).append(own)
    return found


def has_reserve(rows: ModelRows) -> bool:
    return any(row["weight"] for row in rows)


def restored_selection(rows: ModelRows, search: Search) -> Selection:
    """Fit the models of a segment's ``rows``. One that had no reserve raises its reason."""
    plan, inputs = search
    if not has_reserve(rows):
        raise DataError(rows[0]["reason"])
    by_view, searches = {row["view"]: row for row in rows}, view_searches(plan, inputs)
    if not inputs.views:
        # Format 1 did not say which measure its losses were, and today's reader may know.
        by_view = dict.fromkeys(searches, rows[0])
    views = {
        name: _view(row, own)
        for name, own in searches.items()
        if (row := by_view.get(name)) and row["status"] != FAILED
    }
    if not inputs.views:
        return Selection(plan, inputs, next(iter(views.values())).model, views)
    weights = {name: row["weight"] for name, row in by_view.items() if row["weight"]}
    models = {
        name: views[name].model
        if name in views
        else _fitted(CaseDevelopment(**json.loads(by_view[name]["params"])), inputs)
        for name in weights
    }
    refused = {name: row["reason"] for name, row in by_view.items() if name in searches and name not in views}
    left_out = {name: row["left_out"] for name, row in by_view.items() if row["left_out"]}
    return Selection(plan, inputs, join(inputs, models, weights), views, refused, left_out)


def _view(row: Mapping[str, Any], search: Search) -> View:
    found = {own.name: row[own.name] for own in fields(Verdict)}
    found["findings"] = tuple(Finding(*own) for own in json.loads(row["findings"]))
    verdict = Verdict(**found)
    if row["blend"]:
        # A blend has no settings of its own, so its weights are worked out again.
        outcome = select(*search)
        return View(outcome.fitted(), outcome.single, verdict=verdict)
    model = _fitted(
        booked_model(row["method"], json.loads(row["params"]), row["apriori_multiple"]), search[1]
    )
    return View(model, _as_backtested(row), row["status"], row["reason"], verdict=verdict)


def _as_backtested(row: Mapping[str, Any]) -> Method:
    return backtested_model(row["method"], json.loads(row["params"]), row["apriori_multiple"])


def _fitted(model: Any, inputs: Inputs) -> Any:
    """Fit a model as it was booked, which may have been on a triangle with no ratio or of one age."""
    try:
        return model.fit(inputs)
    except DataError:
        return model.fit(replace(inputs, needs_ratio=False, partial=True))


def booked_model_rows(ledger: Ledger) -> dict[int, ModelRows]:
    """Return the rows of the models that carry each segment's reserve."""
    rows = model_rows(ledger, AS_SELECTED) | model_rows(ledger, AS_BOOKED)
    return {number: own for number, own in rows.items() if has_reserve(own)}


def stored_model(run: Run) -> Reserver:
    """Return the model that carries a record's reserve, fitted. Amounts added by judgement are not in it."""
    (rows,) = booked_model_rows(ledger_of(run)).values()
    return restored_selection(rows, recorded_data(run).search(plan_of(run.summary.settings))).model


def previous_choices(run: Run | PortfolioRun) -> dict[Key, Previous]:
    """Return the choice that each segment takes to the next valuation. A stand-in is no choice.

    The entries of a judgements file are renewed or dropped one by one, so they do not carry over.
    """
    ledger, summary, choices = ledger_of(run), run.summary, {}
    booked = {} if summary.judgements else model_rows(ledger, AS_BOOKED)
    made = summary.measure == "both", scope_of(run).valuation, summary.id if run.path else None
    for number, selected in model_rows(ledger, AS_SELECTED).items():
        rows = {row["view"]: row for row in [*selected, *booked.get(number, [])]}
        chosen = [
            name for name in (REPORTED, PAID, LOSSES) if name in rows and rows[name]["status"] == SELECTED
        ]
        if choice := of_models({name: _as_backtested(rows[name]) for name in chosen}, *made):
            choices[ledger.keys[number]] = choice
    return choices


def previous_run(given: object) -> Run:
    """Return the record that a search on one triangle was given as ``previous``."""
    run = load_run(given) if isinstance(given, str | os.PathLike) else given
    if isinstance(run, PortfolioRun):
        raise SettingError(
            f"The previous run, {run.summary.id}, is of a portfolio. Add --by, or give the run of this one segment, "
            "which `rereserve segment` makes."
        )
    if not isinstance(run, Run):
        raise SettingError(
            f"previous must be a fitted search, an estimator, or the run of one triangle or its folder, not {run!r}."
        )
    return run


def previous_choice(given: object) -> Previous | None:
    return next(iter(previous_choices(previous_run(given)).values()), None)
