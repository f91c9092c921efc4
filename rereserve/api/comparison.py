"""The movement between two records."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rereserve.api.inputs import recorded_segments
from rereserve.api.standing import BySegment, standing_in_both
from rereserve.errors import ReserveError, SettingError
from rereserve.estimators.base import Reserver
from rereserve.portfolio.rows import AS_SELECTED
from rereserve.records.currencies import fx_of
from rereserve.records.faces import ledger_of, scope_of
from rereserve.records.ledger import rows_by_segment
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.restoring import (
    ModelRows,
    booked_model_rows,
    has_reserve,
    model_rows,
    restored_selection,
)
from rereserve.records.settings import plan_of
from rereserve.records.store import PathLike, as_run
from rereserve.review.booking import Decision, booked_amounts, unearned_under
from rereserve.review.comparison import Comparison, compare_positions
from rereserve.review.expected import Booked
from rereserve.review.judgements import judge
from rereserve.review.movement import Position
from rereserve.selection.batches import each
from rereserve.triangle.keys import Key, segment_name
from rereserve.triangle.valuations import valuation_month

_FURTHEST_MOVE = 1.3


def compare_runs(old: Run | PortfolioRun | PathLike, new: Run | PortfolioRun | PathLike) -> Comparison:
    """Explain the movement from one record's reserve and ultimate to another's, for triangles or portfolios."""
    before, after = as_run(old), as_run(new)
    warnings = []
    for name in ("currency", "basis"):
        was, now = getattr(before.summary.about, name), getattr(after.summary.about, name)
        if was and now and was.casefold() != now.casefold():
            if name == "currency" and (before.summary.source.fx or after.summary.source.fx):
                raise SettingError(
                    f"The totals are in {was} in one run and {now} in the other. Give both the same."
                )
            warnings.append(f"The runs differ in {name}: {was} and {now}. That shows as restated data.")
    warnings += rate_doubts(before, after)
    then, today = scope_of(before), scope_of(after)
    if then.detail != today.detail:
        raise SettingError(
            "One run is a portfolio and the other a single triangle. Compare two of the same kind."
        )
    # Two triangles are compared whatever their names, which may have changed.
    by = today.by if then.detail == "segment" else ()
    if by and sorted(by) != sorted(then.by):
        raise SettingError(
            f"The portfolios are split by {list(then.by)} and by {list(by)}. They must be the same."
        )
    standing = standing_in_both(before, after)
    sides = positions_in(before, by, standing[0]), positions_in(after, by, standing[1])
    months = [_last_month(side) for side in sides]
    if all(months) and months[0] > months[1]:
        raise SettingError(
            f"The old run is valued at {then.valuation}, after the new one at {today.valuation}. "
            "Give the earlier first."
        )
    found = compare_positions(*sides, then.detail)
    return replace(found, warnings=(*warnings, *found.warnings))


def rate_doubts(old: Run | PortfolioRun, new: Run | PortfolioRun) -> list[str]:
    """Name each exchange rate that has moved so far that one of the two may be a slip."""
    then, now = (run.summary.source.fx or {} for run in (old, new))
    return [
        f"The exchange rate of {name} has gone from {then[name]:g} to {rate:g}. Check that neither is upside down."
        for name, rate in now.items()
        if name in then and not 1 / _FURTHEST_MOVE < rate / then[name] < _FURTHEST_MOVE
    ]


def positions_in(
    run: Run | PortfolioRun, by: Sequence[str], standing: BySegment | None = None
) -> dict[Key, Position]:
    """Return what a record booked, with its models fitted again, under keys in the order of ``by``.

    The ``standing`` entries are in both records, so they count as part of the model and not as judgement.
    """
    ledger, plan, segments = ledger_of(run), plan_of(run.summary.settings), recorded_segments(run)
    origins, selected = rows_by_segment(ledger.origins), model_rows(ledger, AS_SELECTED)

    def fitted(case: tuple[int, ModelRows]) -> Reserver:
        selection = restored_selection(case[1], segments[case[0]].search(plan))
        entries = (standing or {}).get(ledger.keys[case[0]], ()) if case[1] is selected[case[0]] else ()
        return judge(selection, Decision(entries)).model

    def position(number: int, booked: ModelRows) -> Position:
        rows = origins[number]
        found = Position(
            None, rows, run.summary.measure, "" if by else _own_name(run), fx=float(rates[number])
        )
        if not has_reserve(selected[number]):
            return found
        (model,) = each(fitted, [(number, booked)])
        found = replace(found, model=model)
        if isinstance(model, ReserveError) or not run.summary.judgements:
            return found
        added = dict(zip(rows["origin"], np.nan_to_num(rows["judgement"]).tolist(), strict=True))
        found = replace(found, booked=Booked(model, added, found.is_earned))
        # What a file of judgements did to the model counts among its amounts, as only a standing one carries over.
        (chosen,) = [model] if booked == selected[number] else each(fitted, [(number, selected[number])])
        if chosen is model or isinstance(chosen, ReserveError):
            return found
        after, before = (booked_amounts(own, unearned_under(plan, own)) for own in (model, chosen))
        judged = rows["judgement"] + np.subtract(after["ultimate"], before["ultimate"])
        return replace(found, model=chosen, rows=rows | {"judgement": judged, "unearned": before["unearned"]})

    rates = fx_of(ledger.segments)
    order = [scope_of(run).by.index(column) for column in by]
    return {
        tuple(ledger.keys[number][at] for at in order): position(number, rows)
        for number, rows in sorted(booked_model_rows(ledger).items())
    }


def _last_month(positions: Mapping[Key, Position]) -> int:
    models = [own.model for own in positions.values() if isinstance(own.model, Reserver)]
    return max((valuation_month(model.triangle_) for model in models), default=0)


def _own_name(run: Run | PortfolioRun) -> str:
    """Name the segment of its file that one triangle is, whether a portfolio or ``--segment`` picked it."""
    source = run.summary.source
    picked = [part.rpartition("=")[2].strip() for part in str(source.options.get("segment", "")).split(",")]
    return segment_name(tuple(source.segment.values() or filter(None, picked)))
