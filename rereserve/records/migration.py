"""Supplying what the records of formats 1 and 2 do not state."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from importlib.resources import files
from typing import Any

import pandas as pd

from rereserve.estimators.inputs import LOSSES
from rereserve.estimators.joint import CASE, Joint, usual_case_view, usual_weights
from rereserve.portfolio.rows import AS_BOOKED, AS_SELECTED, BLEND, model_row
from rereserve.records import format_1
from rereserve.records.record import PortfolioRun, Run, measure_runs
from rereserve.records.schema import BOOKED, NEAREST
from rereserve.records.settings import recorded_inputs
from rereserve.selection.views import FAILED, SELECTED

#: The constants that both earlier releases had, and stored in no record.
RELEASED_CONSTANTS = json.loads(files("rereserve.records").joinpath("released_constants.json").read_bytes())
_BY_JUDGEMENT_ALONE = "It is reserved by judgement alone."


def upgraded(summary: dict[str, Any]) -> dict[str, Any]:
    """Return the content of a ``run.json`` with its whole recipe. What it does not state is as it first was."""
    first = asdict(format_1.RECIPE) | {
        "stand_in_for": "all" if summary.get("kind") == "portfolio" else "none"
    }
    stated = {} if summary["format"] == 1 else summary["settings"]["recipe"]
    recipe = first | stated | {"constants": RELEASED_CONSTANTS | stated.get("constants", {})}
    return summary | {"settings": summary["settings"] | {"recipe": recipe}}


def selection_of_portfolio(run: PortfolioRun) -> pd.DataFrame:
    """Return the table of the selection, with the models alone, from the columns of the segments."""
    rows: list[dict[str, Any]] = []
    for segment in run.segments.to_dict("records"):
        booked = {str(name): value for name, value in segment.items()} | {
            "params": json.loads(segment["params"])
        }
        selected = booked | json.loads(segment.get("selected") or "{}")
        if segment["status"] == FAILED or _BY_JUDGEMENT_ALONE in segment["reason"]:
            own = [model_row(AS_SELECTED, "", reason=segment["reason"])]
        else:
            own = list(_of_segment(AS_SELECTED, selected, run.summary.measure))
        if segment.get("selected"):
            own += _of_segment(AS_BOOKED, booked, run.summary.measure)
        rows += [{"segment": segment["segment"], **row} for row in _with_inherited(own, run)]
    return pd.DataFrame(rows)


def _of_segment(stage: str, chosen: Mapping[str, Any], measure: str | None) -> Iterator[dict[str, Any]]:
    views, weights = {measure or LOSSES: chosen}, {measure or LOSSES: 1.0}
    if chosen["method"] == Joint.code:
        views = dict(chosen["params"])
        weights = dict(views.pop("weights"))
    for name in dict.fromkeys([*weights, *views]):
        own = views[name]
        settings = {key: own.get(key) for key in ("method", "params", "apriori_multiple")}
        status, blend = own.get("status", SELECTED), own["method"] == BLEND
        yield model_row(stage, name, weight=weights.get(name, 0.0), status=status, blend=blend, **settings)


def selection_of_run(run: Run) -> pd.DataFrame:
    """Return the same from the named models of one triangle. Every view of such a record was searched."""
    summary, views = run.summary, measure_runs(run)
    weights, case = dict.fromkeys(views, 1.0), None
    if summary.joint:
        weights, case = summary.joint.weights, summary.joint.case_params
    stages = {AS_SELECTED: (weights, case)}
    if summary.judgement or summary.judgements:
        stages[AS_BOOKED] = weights, case
        if summary.joint:
            # The record has only the booked weights, so the selection's follow from its settings.
            inputs = recorded_inputs(run)
            usual = summary.settings.view_weights or usual_weights(inputs)
            stages[AS_SELECTED] = usual, usual_case_view(inputs).get_params()

    def rows(stage: str, weights: Mapping[str, float], case: Any) -> Iterator[dict[str, Any]]:
        for name in dict.fromkeys([*weights, *views]):
            settings: dict[str, Any] = {"method": CASE, "params": case}
            if name in views:
                models = [m for m in views[name].summary.models if stage == AS_BOOKED or m.label != BOOKED]
                blend = models[0].method == BLEND
                single = next(m for m in models if m.label == NEAREST) if blend else models[0]
                settings = single.model_dump(include={"method", "params", "apriori_multiple"}) | {
                    "blend": blend
                }
            yield model_row(stage, name, weight=weights.get(name, 0.0), status=SELECTED, **settings)

    found = [row for stage, own in stages.items() for row in rows(stage, *own)]
    return pd.DataFrame(_with_inherited(found, run))


def _with_inherited(rows: list[dict[str, Any]], run: Run | PortfolioRun) -> list[dict[str, Any]]:
    """Give a segment's booked row the multiple of its selected row, if judgements left it the same a-priori."""
    if not run.summary.judgements:
        return rows
    subjects = [(row["view"], repr((json.loads(row["params"]) or {}).get("apriori"))) for row in rows]
    return [
        row | {"apriori_multiple": rows[subjects.index(own)]["apriori_multiple"]}
        for row, own in zip(rows, subjects, strict=True)
    ]
