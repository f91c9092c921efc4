"""The movement between two records."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rereserve.api.inputs import stored_inputs, valuation_month
from rereserve.errors import DataError, ReserveError, SettingError
from rereserve.estimators.access import amounts_of
from rereserve.estimators.base import Reserver
from rereserve.portfolio.results import FAILED
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.segments import histories_of
from rereserve.records.settings import plan_of, refitted, search_again, stored_model
from rereserve.records.store import PathLike, as_run
from rereserve.review.comparison import Comparison, compare_booked
from rereserve.review.movement import Booked
from rereserve.selection.batches import each
from rereserve.triangle.keys import Key


def compare_runs(old: Run | PortfolioRun | PathLike, new: Run | PortfolioRun | PathLike) -> Comparison:
    """Explain the movement from one record's reserve and ultimate to another's, for triangles or portfolios."""
    before, after = as_run(old), as_run(new)
    warnings = []
    for name in ("currency", "basis"):
        was, now = getattr(before.summary.about, name), getattr(after.summary.about, name)
        if was and now and was.casefold() != now.casefold():
            warnings.append(f"The runs differ in {name}: {was} and {now}. That shows as restated data.")
    by = before.summary.by if isinstance(before, PortfolioRun) else None
    if by and isinstance(after, PortfolioRun) and sorted(by) != sorted(after.summary.by):
        raise SettingError(
            f"The portfolios are split by {list(by)} and by {list(after.summary.by)}. They must be the same."
        )
    sides = booked_in(before, by), booked_in(after, by)
    if isinstance(before, PortfolioRun) and isinstance(after, PortfolioRun):
        months = [_last_month(side) for side in sides if not isinstance(side, Booked)]
        if all(months) and months[0] > months[1]:
            raise SettingError(
                f"The old run is valued at {before.summary.valuation}, after the new one at "
                f"{after.summary.valuation}. Give the earlier first."
            )
    found = compare_booked(*sides)
    return replace(found, warnings=(*warnings, *found.warnings))


def booked_in(run: Run | PortfolioRun, by: Sequence[str] | None = None) -> Booked | dict[Key, Booked]:
    """Return what a record booked, with its models fitted again. A portfolio's keys are in the order of ``by``."""
    if isinstance(run, Run):
        booked = Booked(stored_model(run), run.booked_origins, run.summary.measure)
        if any(judged.entry.changes_model for judged in run.summary.judgements):
            return _on_selection(booked, search_again(run).best_estimator_)
        return booked
    inputs = stored_inputs(run, run.summary.by, run.summary.pool)
    plan, histories = plan_of(run.summary.settings), histories_of(run)
    keys, named = (
        list(map(tuple, run.keys[list(columns)].to_numpy().tolist()))
        for columns in (run.summary.by, by or run.summary.by)
    )
    segments = run.segments.to_dict("records")
    columns = {str(name): values.to_numpy() for name, values in run.origins.items()}
    positions = run.origins.groupby("segment").indices

    def fitted(case: tuple[Key, str, Mapping[str, Any]]) -> Reserver:
        key, method, params = case
        if key not in inputs:
            raise DataError("Its data can no longer be read.")
        return refitted(method, params, replace(plan, tried=histories[key].tried), inputs[key])

    def segment(number: int, row: Mapping[Any, Any]) -> Booked:
        cases = [(keys[number], row["method"], json.loads(row["params"]))]
        # A segment that only a judgement has brought in has no selected ultimate.
        if row.get("selected") and row["selected_ultimate"]:
            chosen = json.loads(row["selected"])
            cases.append((keys[number], chosen["method"], chosen["params"]))
        model, *selected = each(fitted, cases)
        rows = {name: values[positions[number]] for name, values in columns.items()}
        booked = Booked(model, rows, run.summary.measure)
        return _on_selection(booked, *selected) if selected else booked

    return {
        named[number]: segment(number, row) for number, row in enumerate(segments) if row["status"] != FAILED
    }


def _on_selection(booked: Booked, selected: Reserver | ReserveError) -> Booked:
    """Count the changes that a file of judgements made to the model among its amounts, as neither carries over."""
    if isinstance(booked.model, ReserveError) or isinstance(selected, ReserveError):
        return booked
    change = np.subtract(amounts_of(booked.model)["ultimate"], amounts_of(selected)["ultimate"])
    rows = {str(name): np.asarray(values) for name, values in booked.rows.items()}
    return Booked(selected, rows | {"judgement": rows["judgement"] + change}, booked.measure)


def _last_month(segments: dict[Key, Booked]) -> int:
    models = [booked.model for booked in segments.values() if isinstance(booked.model, Reserver)]
    return max((valuation_month(model.triangle_) for model in models), default=0)
