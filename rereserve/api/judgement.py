"""Booking another model than the one selected, on the record."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sklearn.base import clone

from rereserve.api.inputs import CORRECTIONS
from rereserve.api.saving import about, write_run
from rereserve.errors import RecordError, SettingError
from rereserve.estimators.base import Method, kernel_fit
from rereserve.estimators.wording import is_default
from rereserve.records.assembly import NOT_ASKED, RunRequest, assemble
from rereserve.records.record import SELECTED, Judgement, PortfolioRun, Run
from rereserve.records.settings import search_again
from rereserve.records.store import InputCopies, PathLike, as_run, saved_at
from rereserve.search_spaces.files import to_plain
from rereserve.selection.search import ReserveSearch


def book(
    run: Run | PathLike,
    model: int | Method,
    *,
    reason: str,
    runs: PathLike | None = None,
    report: bool = True,
    workbook: bool = True,
    **stated: str | None,
) -> Run:
    """Write a new record that books ``model``, points to ``run``, and shows the change in score and IBNR.

    Parameters
    ----------
    run : folder, or a saved record
        It is left as it is.
    model : int or estimator
        The number of one of its candidates, or the actuary's own settings.
    reason : str
    runs : path, optional
        Where to write; by default beside ``run``.
    **stated
        Any of ``purpose``, ``basis``, ``currency`` and ``preparer``. The others carry over.
    """
    parent = as_run(run)
    return write_run(
        judged(parent, model, reason, stated), runs or saved_at(parent).resolve().parent, report, workbook
    )


def judged(
    run: Run | PortfolioRun | PathLike, model: int | Method, reason: str, stated: Mapping[str, Any]
) -> Run:
    """Return the record that :func:`book` writes."""
    if not isinstance(reason, str) or not reason.strip():
        raise SettingError(
            "Booking another model needs a reason, which goes on the record. Give one with --reason."
        )
    parent = as_run(run)
    if isinstance(parent, PortfolioRun):
        raise SettingError(
            "A judgement is booked on one segment. Make its record with `rereserve segment` first."
        )
    folder, old = saved_at(parent), parent.summary
    search = search_again(parent)
    selected = next(entry for entry in old.models if entry.label == SELECTED)

    def recomputes(again: ReserveSearch) -> bool:
        return bool(abs(again.ibnr_.sum() - (selected.ibnr or 0.0)) <= 1e-8 * abs(old.ultimate))

    corrected = not recomputes(search)
    if corrected and not (old.format == 1 and recomputes(search_again(parent, frozenset(CORRECTIONS)))):
        raise RecordError(
            f"The selection of {folder} does not recompute. See `rereserve verify`, and select anew."
        )
    candidate = None if isinstance(model, Method) else model
    estimator: Method = clone(model) if candidate is None else search._outcome.grid.estimator(candidate)
    kernel_fit(estimator, parent.triangle)

    request = RunRequest(
        InputCopies(old.source, parent.inputs),
        about(old.about, **stated),
        risk=old.risk_options or False,
        validate=old.omitted.get("validation") != NOT_ASKED,
        booked=(estimator, None if candidate is None else int(candidate)),
    )
    new = assemble(search, request)
    before, after = old.models[0].score, new.summary.models[0].score
    judgement = Judgement(
        reason=reason.strip(),
        parent=old.id,
        parent_digest=str(parent.digest),
        score_change=None if before is None or after is None else after - before,
        ibnr_change=new.summary.ibnr - old.ibnr,
    )
    command = (
        "rereserve",
        "book",
        f"../{old.id}",
        *_flags(estimator, candidate),
        "--reason",
        judgement.reason,
    )
    carried = {name: getattr(old, name) for name in ("data", "settings", "importances")}
    if corrected:
        notice = f"A later correction changes the selection of {old.id}. `rereserve verify` names it."
        carried["warnings"] = (notice, *new.summary.warnings)
    summary = new.summary.model_copy(update={"judgement": judgement, "command": command, **carried})
    return replace(new, summary=summary, trials=parent.trials)


def _flags(model: Method, candidate: object) -> list[str]:
    if candidate is not None:
        return ["--candidate", str(candidate)]
    flags = ["--method", model.code]
    for name, value in model.get_params(deep=False).items():
        if not is_default(type(model), name, value):
            flags += ["--set", f"{name}={json.dumps(to_plain(value))}"]
    return flags
