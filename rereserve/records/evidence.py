"""The evidence of the search on one measure. A booking keeps it as it is."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd
from sklearn.base import clone

from rereserve.estimators.access import inputs_of
from rereserve.estimators.base import Method
from rereserve.records.model_tables import Examined, candidate_rows, examine
from rereserve.records.record import MODEL_ORIGINS, Run
from rereserve.records.schema import (
    BACKTEST_CHOICE,
    BOOKED,
    FRESH,
    LOWEST,
    NEAREST,
    PREVIOUS,
    SELECTED_MODEL,
    PreviousChoice,
    Validated,
)
from rereserve.records.settings import settings_of
from rereserve.search_spaces.files import settings_to_plain, space_to_plain, tried_rows
from rereserve.selection.blend import Blend
from rereserve.selection.outcome import Outcome, baselines
from rereserve.selection.results import candidate_table, diagonal_table, importances_of, trial_table
from rereserve.selection.scoring import OK
from rereserve.selection.validation import Replayed, Validation
from rereserve.selection.verdict import KEPT, Verdict
from rereserve.selection.views import SELECTED, Selection, search_cautions, view_searches

NOT_ASKED = "It was not asked for."
#: The tables that have rows for each named model.
BY_MODEL = ("origins", "backtest", "model_scores")
_TABLES = ("candidates", "diagonal_scores", "validation", "trials", "tried")
#: The fields of the summary, each with its value where there was no search.
_FIELDS: Mapping[str, Any] = {
    **{"held_out": (), "n_candidates": 0, "n_failed": 0, "n_tied": 0, "validation": None},
    **{"importances": {}, "tried": (), "previous": None, "unseen": (), "cautions": ()},
}


class SearchEvidence(NamedTuple):
    """The ``fields`` of a summary, the named ``models`` and the ``tables``; and the record they are ``stored`` in."""

    fields: dict[str, Any]
    models: list[Examined]
    tables: dict[str, pd.DataFrame]
    stored: Run | None = None


def evidence_of(selection: Selection, measure: str, validate: bool) -> SearchEvidence:
    """Work out the evidence of a selection that has just been made and assessed."""
    plan, _ = view_searches(selection.plan, selection.inputs)[measure]
    view, tables = selection.views.get(measure), {name: pd.DataFrame() for name in _TABLES}
    outcome, why = view.outcome if view else None, view.reason if view else selection.refused[measure]
    spaces = plan.space if not isinstance(plan.space, str) else outcome.spaces if outcome else []
    omitted = {"validation": why if validate else NOT_ASKED}
    found = {**_FIELDS, "settings": settings_of(plan, spaces), "omitted": omitted}
    if view is None:
        omitted |= {"backtest": why, "model": why}
        return SearchEvidence(found, [], tables)
    found["cautions"] = tuple(search_cautions(view))
    if view.status != SELECTED:
        omitted["backtest"] = why
    if outcome is None:
        return SearchEvidence(
            found,
            [examine(SELECTED_MODEL, clone(view.single), None, (plan, inputs_of(view.model)), None)],
            tables,
        )

    searched = replace(outcome.plan, whole_origins=plan.whole_origins)
    if isinstance(view.past, Replayed):
        validation = view.past.validation()
        found["validation"], tables["validation"] = _validated(validation), validation.table
        tables["tried"] = pd.DataFrame(tried_rows(validation.tried), columns=["valuation", "space"])
        del omitted["validation"]
    elif view.past:
        omitted["validation"] = str(view.past)
    found |= {
        "settings": settings_of(searched if view.status == SELECTED else plan, spaces),
        "held_out": tuple(outcome.held_out),
        "n_candidates": len(outcome.grid),
        "n_failed": int((outcome.status != OK).sum()),
        "n_tied": int(outcome.choice.tied.sum()),
        "tried": tuple(map(space_to_plain, outcome.tried)) if outcome.plan.search == "optuna" else (),
        "previous": _previous(outcome, view.verdict),
        "unseen": outcome.unseen,
    }
    tables["candidates"] = candidate_rows(candidate_table(outcome))
    tables["diagonal_scores"] = (
        diagonal_table(outcome).rename(columns=str).rename_axis(columns=None).reset_index()
    )
    if outcome.study is not None:
        found["importances"], tables["trials"] = (
            importances_of(outcome).to_dict(),
            trial_table(outcome).reset_index(),
        )
    models = [
        examine(
            *named,
            (searched, inputs_of(view.model) if inputs_of(view.model).year_ends else outcome.inputs),
            outcome.cuts,
        )
        for named in _named_models(outcome)
    ]
    return SearchEvidence(found, models, tables)


def stored_evidence(run: Run) -> SearchEvidence:
    """Return the evidence in the record of one measure, without anything that was booked on it."""
    summary, tables = run.summary, {name: getattr(run, name) for name in BY_MODEL}
    tables["origins"] = tables["origins"].reindex(columns=MODEL_ORIGINS)
    models = [
        Examined(
            model, {name: own for name, table in tables.items() if len(own := _rows_of(table, model.label))}
        )
        for model in summary.models
        if model.label != BOOKED
    ]
    found = {name: getattr(summary, name) for name in (*_FIELDS, "settings")}
    found["omitted"] = {part: why for part, why in summary.omitted.items() if part != "risk"}
    return SearchEvidence(found, models, {name: getattr(run, name) for name in _TABLES}, run)


def _rows_of(table: pd.DataFrame, label: str) -> pd.DataFrame:
    return table[table["model"] == label] if len(table) else table


def _named_models(outcome: Outcome) -> list[tuple[str, Method | Blend, int | None]]:
    """List the models that a record shows, starting with the selected one."""
    choice, blended = outcome.choice, outcome.plan.rule == "blend"
    others = {NEAREST: choice.chosen} if blended else {}
    if (stands := outcome.standing) and stands.fresh != stands.incumbent:
        others |= {FRESH: stands.fresh} if stands.kept else {PREVIOUS: stands.incumbent}
    others[LOWEST] = choice.lowest
    if outcome.plan.by_risk:
        others[BACKTEST_CHOICE] = outcome.backtest_choice.chosen
    return [
        (SELECTED_MODEL, outcome.model(), None if blended else choice.chosen),
        *((label, outcome.grid.estimator(number), number) for label, number in others.items()),
        *((label, model, None) for label, model in baselines(outcome.inputs).items()),
    ]


def _previous(outcome: Outcome, verdict: Verdict) -> PreviousChoice | None:
    if (given := outcome.plan.previous) is None:
        return None
    return PreviousChoice(
        **standing_fields(verdict.choice, verdict.why, verdict.fresh_ibnr),
        method=given.model.code,
        params=settings_to_plain(given.model.get_params(deep=False)),
        valuation=given.valuation,
        run=given.run,
    )


def standing_fields(choice: str, why: str, fresh_ibnr: float | None) -> dict[str, Any]:
    return {"kept": choice == KEPT, "reason": why, "fresh_ibnr": fresh_ibnr}


def _validated(found: Validation) -> Validated:
    means = {name: {str(k): v for k, v in found.summary[name].items()} for name in ("score", "ave")}
    counts = {name: getattr(found, name) for name in ("verdict", "helped", "n_cuts", "n_changes")}
    return Validated(**counts, scores=means["score"], ave=means["ave"])
