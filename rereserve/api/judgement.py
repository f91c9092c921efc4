"""Booking judgements, or another model than the one selected, on the record."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from rereserve import __version__
from rereserve.api.replay import decisions_from, rebooked, recorded_decisions, selected_again
from rereserve.api.rolling import carried_over, correction_notices, not_renewed
from rereserve.api.saving import about, write_run
from rereserve.api.standing import carried_into, over_standing
from rereserve.api.verification import verify_run
from rereserve.errors import RecordError, SettingError, counted
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.cash_flows import Rates
from rereserve.estimators.joint import Joint
from rereserve.estimators.wording import is_default
from rereserve.portfolio.rows import AS_SELECTED, BLEND
from rereserve.portfolio.steps import Task
from rereserve.records.adding_up import imbalances
from rereserve.records.faces import ledger_of, task_of
from rereserve.records.payments import discounted, rates_of, typed_rates
from rereserve.records.range_tables import range_options
from rereserve.records.record import AnyRun, PortfolioRun, Run, measure_runs, with_summary
from rereserve.records.restoring import model_rows
from rereserve.records.schema import NEAREST, SELECTED_MODEL, Judgement
from rereserve.records.settings import VERIFY, plan_of, recorded_data, stamp
from rereserve.records.store import PathLike, as_run, saved_at
from rereserve.review.booking import Decision
from rereserve.review.flags import SHARED
from rereserve.review.judgement_files import (
    JUDGEMENTS_FILE,
    read_judgements,
    starter_file,
)
from rereserve.review.movement import CORRECTIONS, JUDGEMENTS
from rereserve.search_spaces.files import to_plain
from rereserve.selection.selecting import candidates_of
from rereserve.selection.views import FAILED, SELECTED, view_searches
from rereserve.triangle.keys import Key

_MOST_STARTERS = 20


def book(
    run: Run | PortfolioRun | PathLike,
    model: int | Method | Joint | None = None,
    *,
    reason: str | None = None,
    runs: PathLike | None = None,
    report: bool = True,
    workbook: bool = True,
    judgements: PathLike | Sequence[Mapping[str, Any]] | None = None,
    discount: "Rates | None" = None,
    **stated: str | None,
) -> Any:
    """Write a new record that books ``model`` or some ``judgements``, points to ``run``, and shows their effect.

    Either applies to the selection, in place of anything that ``run`` itself had booked. Standing judgements that
    it took over from the previous valuation stay, unless ``judgements`` replace or drop them.

    Parameters
    ----------
    run : folder, or a saved record
        It is left as it is.
    model : int or estimator
        For one triangle, the number of one of its candidates, or the actuary's own settings. On both measures
        one method takes the place of the reported view's, and a :class:`Joint` of them all.
    reason : str
        Needed with ``model``.
    judgements : path of a TOML file, or its entries as a list of mappings
        For one triangle or a portfolio. Each entry has its own reason.
    runs : path, optional
        Where to write; by default beside ``run``.
    discount : optional
        As in :func:`save_run`. By default that of ``run``.
    **stated
        Any of ``purpose``, ``basis``, ``currency`` and ``preparer``. The others carry over.

    Returns
    -------
    Run or PortfolioRun
    """
    parent = as_run(run)
    booked: Any = judged(parent, model, reason, stated, judgements, discount=discount)
    return write_run(booked, runs or saved_at(parent).resolve().parent, report, workbook)


def judged(
    run: Run | PortfolioRun | PathLike,
    model: int | Method | Joint | None,
    reason: str | None,
    stated: Mapping[str, Any],
    judgements: PathLike | Sequence[Mapping[str, Any]] | None = None,
    n_jobs: int | None = None,
    discount: "Rates | None" = None,
) -> Run | PortfolioRun:
    """Return the record that :func:`book` writes."""
    if (model is None) == (judgements is None):
        raise SettingError(
            "Say what to book: --candidate N, --method with its settings, or --judgements FILE."
        )
    if judgements is None and not (isinstance(reason, str) and reason.strip()):
        raise SettingError(
            "Booking another model needs a reason, which goes on the record. Give one with --reason."
        )
    parent: Any = as_run(run)
    entries = () if judgements is None else read_judgements(judgements)
    applied, replaced = over_standing(entries, parent) if entries else ((), [])
    old, decisions = parent.summary, decisions_from(applied, parent) if entries else _of_model(parent, model)
    decisions = {key: replace(decision, fresh=True) for key, decision in decisions.items()}
    task = task_of(parent)
    task = replace(task, ranges=range_options(task.ranges, task.risk))
    start, notices = _selection_of(parent, task, n_jobs)
    new, base = rebooked(start, decisions, task), parent
    if notices:
        # The judgements are measured from what the parent would have booked without the fault.
        earlier = recorded_decisions(parent)
        base = carried_over(rebooked(start, earlier, task) if earlier else start, parent, CORRECTIONS)
    if any(judged.entry.since is None for judged in old.judgements):
        notices.append(f"What {old.id} had booked by judgement is replaced, not added to.")
    notices += [*replaced, *not_renewed(old.earlier_judgements, entries)]
    before, after = (getattr(summary, "models", [None])[0] for summary in (base.summary, new.summary))
    judgement = Judgement(
        reason=(reason or "").strip() or f"{counted(len(entries), 'judgement')}, each with its own reason.",
        parent=old.id,
        parent_digest=str(parent.digest),
        score_change=after.score - before.score
        if before and None not in (before.score, after.score)
        else None,
        ibnr_change=new.summary.ibnr - base.summary.ibnr,
        all_views=isinstance(model, Joint),
    )
    flags = ["--judgements", JUDGEMENTS_FILE] if entries else _flags(model)
    if reason:
        flags += ["--reason", judgement.reason]
    new = with_summary(
        new,
        **stamp(old.source),
        command=VERIFY if isinstance(model, Joint) else ("rereserve", "book", f"../{old.id}", *flags),
        about=about(old.about, **stated),
        judgement=judgement,
        earlier_judgements=old.earlier_judgements,
        carried_judgements=carried_into(parent),
        warnings=(*notices, *new.summary.warnings),
    )
    files = {name: content for name, content in parent.inputs.items() if name != JUDGEMENTS_FILE}
    if entries:
        files[JUDGEMENTS_FILE] = "\n\n".join(entry.as_toml() for entry in entries).encode() + b"\n"
    booked = discounted(
        replace(new, inputs=files), rates_of(old) if discount is None else typed_rates(discount)
    )
    return cast(Run | PortfolioRun, carried_over(booked, base, JUDGEMENTS))


def _selection_of(run: AnyRun, task: Task, n_jobs: int | None) -> tuple[AnyRun, list[str]]:
    """Return a record that holds the selection to book on, and a notice if that is not the one first made."""
    refusal = RecordError(
        f"The selection of {saved_at(run)} does not recompute. See `rereserve verify`, and select anew."
    )
    if any(imbalances(run)):
        raise refusal
    if len(run.selection) and run.summary.versions["rereserve"] == __version__:
        return run, []
    # Another release may have stored less, or had a fault that has been corrected since.
    again = selected_again(run, task, n_jobs)
    if (notices := correction_notices(again, run)) and not verify_run(run, n_jobs=n_jobs):
        raise refusal
    return again, notices


def _of_model(run: Run | PortfolioRun, model: Any) -> dict[Key, Decision]:
    if isinstance(run, PortfolioRun):
        raise SettingError(
            "A portfolio takes --judgements FILE. For one segment's record, use `rereserve segment` first."
        )
    if carried_into(run):
        raise SettingError(
            "This run has standing judgements, which another model would end unseen. Book it with "
            "--judgements FILE, whose entries can give a method and drop what stands."
        )
    segment = recorded_data(run)
    if isinstance(model, Method | Joint):
        return {segment.key: Decision(model=model)}
    if isinstance(model, Reserver):
        raise SettingError(f"Book one method, or a Joint of them, not a {type(model).__name__}.")
    measure, view = next(iter(measure_runs(run).items()))
    if any(
        row["view"] == measure and row["status"] != SELECTED
        for row in model_rows(ledger_of(run), AS_SELECTED)[0]
    ):
        raise SettingError("No candidate was chosen, as the losses could not be backtested. Book a --method.")
    grid = candidates_of(*view_searches(*segment.search(plan_of(view.summary.settings)))[measure])
    return {segment.key: Decision(model=grid.estimator(model), candidate=int(model))}


def selected_model(run: Run | PortfolioRun) -> Method:
    """Return the settings that a booking may inherit: on both measures, those of the reported view."""
    if not isinstance(run, Run):
        raise SettingError("A portfolio takes --judgements FILE, in which settings are always inherited.")
    for model in run.summary.models:
        if model.label in (SELECTED_MODEL, NEAREST) and model.method != BLEND:
            return model.estimator()
    raise SettingError("The reported view has no model to inherit from. Leave out --inherit.")


def starter_text(run: Run | PortfolioRun) -> str:
    """Return a judgements file with last valuation's entries and the largest findings, all commented out."""
    findings: dict[str | None, list[str]] = {}
    if isinstance(run, Run):
        findings[None] = list(run.summary.warnings)
    else:
        reserved = run.review[(run.review["flag"] != FAILED) & (run.review["segment"] != SHARED)]
        for name, detail in zip(reserved["name"], reserved["detail"], strict=True):
            if name in findings or len(findings) < _MOST_STARTERS:
                findings.setdefault(name, []).append(detail)
    youngest = run.origins["origin"].iloc[-1] if len(run.origins) else "ORIGIN"
    earlier = [judged.entry for judged in run.summary.earlier_judgements]
    return starter_file(earlier, findings, youngest, carried_into(run))


def _flags(model: Any) -> list[str]:
    if not isinstance(model, Method):
        return ["--candidate", str(model)]
    flags = ["--method", model.code]
    for name, value in model.get_params(deep=False).items():
        if not is_default(type(model), name, value):
            flags += ["--set", f"{name}={json.dumps(to_plain(value, name))}"]
    return flags
