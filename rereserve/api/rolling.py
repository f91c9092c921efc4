"""What a record takes from the previous valuation's: its judgements, and the movement since."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rereserve.api.comparison import compare_runs, rate_doubts
from rereserve.api.standing import STANDING_NOTICES, with_standing
from rereserve.errors import ReserveError, counted
from rereserve.records.currencies import converted
from rereserve.records.differences import TOLERANCE
from rereserve.records.faces import ledger_of, scope_of
from rereserve.records.record import AnyRun, PortfolioRun, Run, measure_runs, with_summary
from rereserve.records.schema import SELECTED_MODEL, AppliedJudgement, Movement
from rereserve.review.comparison import RATES, Comparison
from rereserve.review.judgement_files import JudgementEntry
from rereserve.review.likeness import MOSTLY_RESTATED, OTHER_BOOK
from rereserve.review.movement import AMOUNTS, CLOSING

_OWN_NOTICES = _EARLIER, _NO_MOVEMENT, _DOUBTED = (
    "Last valuation had",
    "The movement since the previous run is left out.",
    "Check the previous run.",
)
#: How each notice that rests on the previous run begins.
ROLLING_NOTICES = (*_OWN_NOTICES, *STANDING_NOTICES)


def rolled_forward(new: AnyRun, old: Run | PortfolioRun | None) -> AnyRun:
    """Apply the standing judgements of ``old``, list its others to be renewed or dropped, and add the movement."""
    if old is None:
        return new
    new, earlier = with_standing(new, old)
    notes: list[str] = []
    if earlier:
        worth = sum(judged.effect for judged in earlier)
        notes.append(
            f"{_EARLIER} {counted(len(earlier), 'judgement')}, worth {worth:+,.0f}, which this selection does "
            "not include. Renew or drop each."
        )
    try:
        found = compare_runs(old, new)
    except ReserveError as error:
        notes.append(f"{_NO_MOVEMENT} {error}")
    else:
        notes += _of_another_book(found.warnings) + rate_doubts(old, new)
        valuation = scope_of(old).valuation
        movement = Movement(run=old.summary.id, valuation=valuation, steps=(), warnings=found.warnings)
        new = _with_movement(new, movement, found.detail.reset_index(), list(found.steps.index))
        new = replace(new, **_beside_movement(new, found))
    return with_summary(new, earlier_judgements=earlier, warnings=(*notes, *new.summary.warnings))


def _beside_movement(new: Run | PortfolioRun, found: Comparison) -> dict[str, Any]:
    """Return the record's tables of actual against expected and, for a portfolio, of the movement by origin."""
    table, segments = found.actual_vs_expected.copy(), ledger_of(new).segments
    if len(table) and isinstance(new, Run):
        table["name"] = segments["name"][0]
    if len(table):
        table.insert(
            0, "segment", table["name"].map(dict(zip(segments["name"], segments["segment"], strict=True)))
        )
    by_origin = found.by_origin.reset_index() if isinstance(new, PortfolioRun) else pd.DataFrame()
    return {"actual_vs_expected": table, "movement_by_origin": by_origin}


def _of_another_book(warnings: Sequence[str]) -> list[str]:
    """Bring forward the first of the movement's warnings that puts the previous run itself in doubt."""
    doubts = [text for words in (OTHER_BOOK, MOSTLY_RESTATED) for text in warnings if words in text]
    more = f" The same doubt is raised for {counted(len(doubts) - 1, 'other segment')}." * (len(doubts) > 1)
    return [f"{_DOUBTED} {text}{more}" for text in doubts[:1]]


def not_renewed(earlier: Sequence[AppliedJudgement], entries: Sequence[JudgementEntry]) -> list[str]:
    """Name each of last valuation's judgements that a booking drops."""
    return [
        f"Last valuation's judgement {old.entry.label}, worth {old.effect:+,.0f}, is not renewed: "
        f"{old.description}."
        for old in earlier
        if not any(entry.renews(old.entry) for entry in entries)
    ]


def carried_over(new: AnyRun, parent: AnyRun, step: str) -> AnyRun:
    """Give a record its parent's movement, with all that it changes in this ``step``."""
    if (movement := parent.summary.movement) is None:
        return new
    order: list[str] = [own["step"] for own in movement.steps if own["step"] not in (step, CLOSING)]
    order.insert(order.index(RATES) if RATES in order else len(order), step)
    by_origin = parent.movement_by_origin
    by_origin = _changed(by_origin, new, parent, step) if len(by_origin) else by_origin
    new = replace(new, movement_by_origin=by_origin, actual_vs_expected=parent.actual_vs_expected)
    return _with_movement(new, movement, _changed(parent.movement, new, parent, step), [*order, CLOSING])


def _changed(table: pd.DataFrame, new: AnyRun, parent: AnyRun, step: str) -> pd.DataFrame:
    """Add to a table of the movement what ``new`` books beyond its ``parent``."""
    by: list[str] = [name for name in ("segment", "origin") if name in table]
    amounts: list[str] = [name for name in AMOUNTS if name in table]
    labels = dict.fromkeys(by, str)

    def booked(run: Run | PortfolioRun) -> pd.DataFrame:
        ledger = converted(ledger_of(run))
        rows = ledger.origins.assign(segment=ledger.origins["segment"].map(ledger.segments["name"]))
        return rows.reindex(columns=[*by, *amounts]).astype(labels).groupby(by, sort=False).sum()

    change: pd.DataFrame = booked(new).sub(booked(parent), fill_value=0.0).reset_index()
    moved: pd.DataFrame = change[change[amounts].any(axis=1)]
    rows: pd.DataFrame = pd.concat(
        [table.astype(labels), *(moved.assign(step=name) for name in (step, CLOSING))]
    )
    return rows.groupby(["step", *by], sort=False, as_index=False)[amounts].sum()


def _with_movement(run: AnyRun, movement: Movement, detail: pd.DataFrame, order: list[str]) -> AnyRun:
    amounts = [name for name in AMOUNTS if name in detail]
    steps = detail.groupby("step")[amounts].sum().reindex(order, fill_value=0.0).reset_index()
    stated = movement.model_copy(update={"steps": tuple(steps.to_dict("records"))})
    detail = detail.sort_values(
        "step", key=lambda names: names.map(order.index), kind="stable", ignore_index=True
    )
    return replace(with_summary(run, movement=stated), movement=detail)


def correction_notices(again: AnyRun, run: AnyRun) -> list[str]:
    """Say so if a record's selection, made ``again``, has other ultimates."""
    # A model that was booked whole leaves no record of what the selected views came to together.
    joined = not run.summary.judgement or bool(run.summary.judgements)
    if np.allclose(
        _selected_ultimates(again, joined), _selected_ultimates(run, joined), rtol=TOLERANCE, atol=0
    ):
        return []
    return [f"A later correction changes the selection of {run.summary.id}. `rereserve verify` names it."]


def _selected_ultimates(run: Run | PortfolioRun, joined: bool) -> list[float]:
    summary = run.summary
    found = [summary.ultimate if summary.selected_ultimate is None else summary.selected_ultimate] * joined
    for view in measure_runs(run).values() if isinstance(run, Run) else ():
        found.append(next((m.ultimate or 0.0 for m in view.summary.models if m.label == SELECTED_MODEL), 0.0))
    return found
