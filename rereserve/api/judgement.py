"""Booking judgements, or another model than the one selected, on the record."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sklearn.base import clone

from rereserve.api.rolling import carried_over, not_renewed
from rereserve.api.saving import about, write_run
from rereserve.api.verification import portfolio_again, request_of, verify_run
from rereserve.errors import RecordError, SettingError, counted
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.cash_flows import Rates
from rereserve.estimators.joint import Joint
from rereserve.estimators.wording import is_default
from rereserve.portfolio.results import FAILED
from rereserve.records.assembly import assemble
from rereserve.records.payments import discounted, rates_of
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.schema import NEAREST, SELECTED, Judgement
from rereserve.records.settings import VERIFY, search_again, stamp
from rereserve.records.store import PathLike, as_run, saved_at
from rereserve.review.judgement_files import (
    JUDGEMENTS_FILE,
    JudgementEntry,
    by_segment,
    read_judgements,
    spellings,
    starter_file,
)
from rereserve.search_spaces.files import to_plain
from rereserve.triangle.keys import segment_name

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

    Either applies to the selection, in place of anything that ``run`` itself had booked.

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
    parent, entries = as_run(run), () if judgements is None else read_judgements(judgements)
    folder, old = saved_at(parent), parent.summary
    new: Any
    if isinstance(parent, Run):
        new, corrected = _one(parent, model, entries)
    elif model is None:
        new, corrected = _portfolio(parent, entries, n_jobs)
    else:
        raise SettingError(
            "A portfolio takes --judgements FILE. For one segment's record, use `rereserve segment` first."
        )
    if corrected and not verify_run(parent, n_jobs=n_jobs):
        raise RecordError(
            f"The selection of {folder} does not recompute. See `rereserve verify`, and select anew."
        )
    notices = [
        f"A later correction changes the selection of {old.id}. `rereserve verify` names it."
    ] * corrected
    notices += [f"What {old.id} had booked by judgement is replaced, not added to."] * bool(old.judgements)
    notices += not_renewed(old.earlier_judgements, entries)
    before, after = (getattr(summary, "models", [None])[0] for summary in (old, new.summary))
    judgement = Judgement(
        reason=(reason or "").strip() or f"{counted(len(entries), 'judgement')}, each with its own reason.",
        parent=old.id,
        parent_digest=str(parent.digest),
        score_change=after.score - before.score
        if before and None not in (before.score, after.score)
        else None,
        ibnr_change=new.summary.ibnr - old.ibnr,
        all_views=isinstance(model, Joint),
    )
    flags = ["--judgements", JUDGEMENTS_FILE] if entries else _flags(model)
    flags += ["--reason", judgement.reason] * bool(reason)
    carried = {
        name: getattr(old, name)
        for name in ("source", "data", "settings", "importances", "earlier_judgements")
        if hasattr(old, name)
    }
    carried |= {
        "judgement": judgement,
        "about": about(old.about, **stated),
        "warnings": (*notices, *new.summary.warnings),
    }
    carried |= stamp(old.source) | {
        "command": VERIFY if isinstance(model, Joint) else ("rereserve", "book", f"../{old.id}", *flags)
    }
    files = {name: content for name, content in parent.inputs.items() if name != JUDGEMENTS_FILE}
    if entries:
        files[JUDGEMENTS_FILE] = "\n\n".join(entry.as_toml() for entry in entries).encode() + b"\n"
    booked: Run | PortfolioRun = replace(new, summary=new.summary.model_copy(update=carried), inputs=files)
    return carried_over(discounted(booked, rates_of(old) if discount is None else discount), parent)  # type: ignore[type-var]


def selected_model(run: Run | PortfolioRun) -> Method:
    """Return the settings that a booking may inherit: on both measures, those of the reported view."""
    if not isinstance(run, Run):
        raise SettingError("A portfolio takes --judgements FILE, in which settings are always inherited.")
    return next(
        m for m in run.summary.models if m.label in (SELECTED, NEAREST) and m.method != "blend"
    ).estimator()


def starter_text(run: Run | PortfolioRun) -> str:
    """Return a judgements file with last valuation's entries and the largest findings, all commented out."""
    findings: dict[str | None, list[str]] = {}
    if isinstance(run, Run):
        findings[None] = list(run.summary.warnings)
    else:
        reserved = run.review[run.review["flag"] != FAILED]
        for name, detail in zip(reserved["name"], reserved["detail"], strict=True):
            if name in findings or len(findings) < _MOST_STARTERS:
                findings.setdefault(name, []).append(detail)
    youngest = run.origins["origin"].iloc[-1] if len(run.origins) else "ORIGIN"
    return starter_file([judged.entry for judged in run.summary.earlier_judgements], findings, youngest)


def _changed(selected: float, recorded: float) -> bool:
    return abs(selected - recorded) > 1e-8 * abs(recorded)


def _one(parent: Run, model: Any, entries: tuple[JudgementEntry, ...]) -> tuple[Run, bool]:
    """Return the new record, and whether the selection has changed since."""
    search, candidate = search_again(parent), None if isinstance(model, Reserver) or entries else model
    key = tuple(parent.summary.source.segment.values())
    for entry in entries:
        if entry.segment and entry.segment not in spellings(key):
            raise entry.error(f"This run is of {segment_name(key) or 'one triangle'}. Leave out segment.")
    if isinstance(model, Reserver) and not isinstance(model, Method | Joint):
        raise SettingError(f"Book one method, or a Joint of them, not a {type(model).__name__}.")
    booked = (
        None
        if entries
        else (
            clone(model) if candidate is None else search._outcome.grid.estimator(candidate),
            None if candidate is None else int(candidate),
        )
    )
    request = replace(
        request_of(parent),
        booked=booked,
        judgements=entries,
        ranges=parent.summary.ranges.options if parent.summary.ranges else None,
    )
    new = replace(assemble(search, request), trials=parent.trials)
    selections = zip(
        (search.views_ or {"": search}).values(), (parent.views or {"": parent}).values(), strict=True
    )
    return new, any(
        _changed(
            view.ultimate_.sum(), next(m.ultimate or 0.0 for m in run.summary.models if m.label == SELECTED)
        )
        for view, run in selections
    )


def _portfolio(
    parent: PortfolioRun, entries: tuple[JudgementEntry, ...], n_jobs: int | None
) -> tuple[PortfolioRun, bool]:
    old = parent.summary
    by_segment(entries, list(map(tuple, parent.keys.to_numpy().tolist())))
    new = portfolio_again(parent, entries, n_jobs)
    return new, _changed(
        new.summary.selected_ultimate or 0.0,
        old.ultimate if old.selected_ultimate is None else old.selected_ultimate,
    )


def _flags(model: Any) -> list[str]:
    if not isinstance(model, Method):
        return ["--candidate", str(model)]
    flags = ["--method", model.code]
    for name, value in model.get_params(deep=False).items():
        if not is_default(type(model), name, value):
            flags += ["--set", f"{name}={json.dumps(to_plain(value, name))}"]
    return flags
