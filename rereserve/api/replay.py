"""Taking a record through the steps again: from its data, or from its stored selection."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from rereserve.api.inputs import read_again, recorded_segments, with_histories
from rereserve.errors import DataError, ReserveError
from rereserve.estimators.base import Method
from rereserve.estimators.joint import Joint
from rereserve.estimators.methods import ChainLadder
from rereserve.estimators.parts.typed import TO_YEAR_END
from rereserve.memory import without_collection
from rereserve.portfolio.rows import AS_BOOKED, AS_SELECTED, failed_rows
from rereserve.portfolio.runner import Workers, run_segments
from rereserve.portfolio.segments import SegmentData, latest_of
from rereserve.portfolio.steps import Task, measured
from rereserve.records.assembly import RunRequest, record_of
from rereserve.records.currencies import fx_of
from rereserve.records.faces import ledger_of, rebuilt, scope_of
from rereserve.records.ledger import ledger_from
from rereserve.records.payments import discounted, rates_of
from rereserve.records.portfolio_record import portfolio_record
from rereserve.records.record import AnyRun, PortfolioRun, Run, measure_runs, with_summary
from rereserve.records.restoring import ModelRows, has_reserve, model_rows, restored_selection, stored_model
from rereserve.records.schema import BOOKED, applied
from rereserve.records.settings import recorded_data
from rereserve.records.store import InputCopies
from rereserve.review.booking import Decision
from rereserve.review.judgement_files import JudgementEntry, by_segment
from rereserve.review.judgements import judge
from rereserve.selection.batches import only
from rereserve.selection.plan import Plan
from rereserve.selection.views import Selection, View, select_segments, stand_in
from rereserve.triangle.keys import Key
from rereserve.triangle.triangle import Triangle

_ORIGIN = ("id", "created", "command", "versions", "about", "source", "settings")


def selected_again(
    run: AnyRun, task: Task, n_jobs: int | None, segments: Sequence[SegmentData] = ()
) -> AnyRun:
    """Repeat a record's selection on its own data, or on these ``segments``. No judgement is applied."""
    summary = run.summary
    stated = {name: getattr(summary, name) for name in _ORIGIN}
    if isinstance(run, PortfolioRun):
        stated |= {name: getattr(summary, name) for name in ("by", "pool", "previous")}
        segments = segments or with_histories(run, read_again(run))
        return reserved_portfolio(segments, task, Workers(n_jobs), None, stated, run.inputs)
    (segment,) = segments or [recorded_data(run)]
    selection = only(select_segments([segment.search(task.plan)]))
    # Format 1 kept no trials of nested validation, which then samples its own.
    views = {
        n: view if len(measure_runs(run)[n].tried) else _sampling_anew(view)
        for n, view in selection.views.items()
    }
    request = RunRequest(InputCopies(summary.source, run.inputs), pool=scope_of(run).pool or ())
    new = record_of(replace(selection, views=views), request, task)
    paid = new.paid and run.paid and _with_history(new.paid, run.paid, stated)
    return replace(_with_history(new, run, stated), paid=paid)


def _sampling_anew(view: View) -> View:
    outcome = view.outcome
    return replace(view, outcome=outcome and replace(outcome, plan=replace(outcome.plan, tried=None)))


def _with_history(new: Run, old: Run, stated: Mapping[str, Any]) -> Run:
    """Copy what cannot be worked out again from the stored cells."""
    update = {**stated, "settings": old.summary.settings, "importances": old.summary.importances}
    notes = {name: getattr(old.summary.data, name) for name in ("reading", "warnings")}
    update["data"] = new.summary.data.model_copy(update=notes)
    return replace(with_summary(new, **update), trials=old.trials)


def reserved_portfolio(
    segments: Sequence[SegmentData],
    task: Task,
    workers: Workers,
    journal: Path | None,
    stated: Mapping[str, Any],
    inputs: Mapping[str, bytes],
) -> PortfolioRun:
    """Take prepared segments through the remaining steps."""
    if (latest := latest_of(segments)) is None:
        raise DataError(f"No segment could be read. {segments[0].data}")
    read = [segment.data for segment in segments if not isinstance(segment.data, ReserveError)]
    readings = Counter(pair for data in read for pair in data.reading)
    of_the_data = {
        "valuation": latest.valuation,
        "measure": latest.measure if isinstance(latest, Triangle) else "both",
        "reading": tuple(pair for pair, count in readings.items() if 2 * count > len(read)),
    }
    rows = run_segments(segments, task, workers, journal)
    ledger = ledger_from([segment.key for segment in segments], dict(enumerate(rows)))
    return portfolio_record(ledger, task, {**stated, **of_the_data}, inputs)


@without_collection()
def rebooked(run: AnyRun, decisions: Mapping[Key, Decision], task: Task) -> AnyRun:
    """Return the record with these ``decisions`` on its stored selection, in place of any that it had.

    Only the segments that are or were judged are fitted again.
    """
    ledger = ledger_of(run)
    earlier = {ledger.keys[number] for number in model_rows(ledger, AS_BOOKED)}
    segments = recorded_segments(run, earlier | set(decisions))
    selected = model_rows(ledger, AS_SELECTED, segments.keys())
    bookings, rows = {}, {}
    for number, segment in segments.items():
        decision = decisions.get(segment.key, Decision())
        if decision or has_reserve(selected[number]):
            bookings[number] = judge(
                stored_selection(segment, selected[number], decision, task.plan), decision
            )
        else:
            rows[number] = failed_rows(segment, DataError(selected[number][0]["reason"]), task.plan.recipe)
    for number, own in zip(bookings, measured(list(bookings.values()), task), strict=True):
        rows[number] = only([own])
    new = rebuilt(run, ledger.replacing(rows), list(bookings.values()), task)
    entries = sorted(
        (entry for own in decisions.values() for entry in own.entries),
        key=lambda entry: (entry.since is None, entry.number),
    )
    rates = fx_of(ledger.segments)
    effects = {
        entry: rates[number] * effect
        for number, booking in bookings.items()
        for entry, effect in booking.recorded_effects.items()
    }
    return with_summary(new, judgements=applied(entries, effects))


def stored_selection(segment: SegmentData, rows: ModelRows, decision: Decision, plan: Plan) -> Selection:
    if has_reserve(rows):
        return restored_selection(rows, segment.search(plan))
    try:
        plan, inputs = segment.search(plan)
        # An interim valuation without premium cannot be fitted at all without such a factor.
        starts: dict[str, Method] = {
            entry.view or next(iter(inputs.measures)): ChainLadder(ldf={TO_YEAR_END: entry.first_factor})
            for entry in decision.entries
            if entry.first_factor
        }
        return stand_in(plan, inputs, rows[0]["reason"], starts)
    except DataError as error:
        raise decision.entries[0].error(f"The segment has no reserve. {error}") from error


def decisions_from(entries: Sequence[JudgementEntry], run: Run | PortfolioRun) -> dict[Key, Decision]:
    return {key: Decision(own) for key, own in by_segment(entries, ledger_of(run).keys).items()}


def recorded_decisions(run: Run | PortfolioRun) -> dict[Key, Decision]:
    """Return what was decided when a record was booked."""
    summary = run.summary
    if summary.judgements:
        return decisions_from([judged.entry for judged in summary.judgements], run)
    if summary.judgement is None or isinstance(run, PortfolioRun):
        return {}
    (key,) = ledger_of(run).keys
    if summary.judgement.all_views:
        return {key: Decision(model=cast(Joint, stored_model(run)))}
    booked = next(model for model in run.summary.models if model.label == BOOKED)
    return {key: Decision(model=booked.as_backtested(), candidate=booked.candidate)}


def reproduced(
    run: AnyRun, task: Task, n_jobs: int | None = None, segments: Sequence[SegmentData] = ()
) -> AnyRun:
    """Repeat a record's selection and its judgements."""
    again, decisions = selected_again(run, task, n_jobs, segments), recorded_decisions(run)
    return discounted(rebooked(again, decisions, task) if decisions else again, rates_of(run.summary))
