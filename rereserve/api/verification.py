"""Checking that a record is unchanged, and that its figures follow from its input."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from rereserve.api.inputs import CORRECTIONS, READING, stored_input, stored_inputs
from rereserve.api.portfolios import assemble_portfolio
from rereserve.api.rolling import unbalanced
from rereserve.errors import RecordError, ReserveError
from rereserve.estimators.base import Reserver
from rereserve.estimators.inputs import Inputs
from rereserve.notebook import result_html
from rereserve.portfolio.runner import Workers
from rereserve.portfolio.segment import History, SegmentSettings
from rereserve.reading.options import ReadOptions
from rereserve.reading.reader import read_quietly
from rereserve.records import format_1
from rereserve.records.assembly import assemble
from rereserve.records.differences import TOLERANCE, differences
from rereserve.records.folder import Folder
from rereserve.records.measure_record import NOT_ASKED, RunRequest
from rereserve.records.range_tables import range_options
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.segments import histories_of
from rereserve.records.settings import (
    plan_of,
    preparer_of,
    recorded_inputs,
    search_again,
    stamp,
    stored_model,
)
from rereserve.records.store import InputCopies, PathLike, check_format, load_run, saved_at, stored_cells
from rereserve.review.flags import findings
from rereserve.review.judgement_files import JUDGEMENTS_FILE, JudgementEntry, read_judgements
from rereserve.search_spaces.files import estimator_from_plain
from rereserve.search_spaces.space import Space
from rereserve.selection.recipe import Recipe
from rereserve.triangle.keys import Key

Faults = frozenset[str]
_MOST_FIGURES = 4


@dataclass(frozen=True)
class Verification:
    """What :func:`verify_run` found. It is true when there is no difference.

    ``digest`` is the record's as it stands. ``corrections`` name each fault of an earlier release that moved a
    figure, with both figures. ``notes`` hold those too, and name any package version that has changed.
    """

    digest: str
    n_files: int
    differences: tuple[str, ...]
    notes: tuple[str, ...]
    corrections: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return not self.differences

    def __bool__(self) -> bool:
        return self.ok

    def _repr_html_(self) -> str:
        title = "The record verifies" if self.ok else "The record does not verify"
        return result_html(title, {"Files": self.n_files}, notes=[*self.differences, *self.notes])


def verify_run(
    run: Run | PortfolioRun | PathLike, digest: str | None = None, n_jobs: int | None = None
) -> Verification:
    """Check every file of a record against its digest, then recompute the record from its stored input.

    Parameters
    ----------
    run : folder, or a saved record
    digest : str, optional
        The record's digest as noted elsewhere when it was made. Without one, a record that was replaced
        whole by another consistent one cannot be detected.
    n_jobs : int, optional
        Worker processes for a portfolio.
    """
    folder = Folder(saved_at(run) if isinstance(run, Run | PortfolioRun) else run)
    found = list(folder.faults())
    if not any(fault.startswith("run.json") for fault in found):
        check_format(folder)
    if digest is not None and digest.strip().lower() != folder.digest:
        found.append(f"The record's digest is {folder.digest}, not {digest}.")
    notes: list[str] = []
    corrections: list[str] = []
    try:
        stored = load_run(folder.path)
        versions = stamp(stored.summary.source)["versions"]
        for name, then in stored.summary.versions.items():
            if versions.get(name, then) != then:
                notes.append(f"Made with {name} {then}, recomputed with {versions[name]}.")
        found += _misquoted(folder, stored)
        if stored.summary.movement:
            notes.append(
                "The movement since the previous run rests on that run too. `rereserve compare` recomputes it."
            )
            found += unbalanced(stored)
        if format_1.lost_trials(stored.summary, versions["optuna"]):
            stored = _without_trials(stored, notes)
        recompute = (
            partial(_portfolio, stored, n_jobs)
            if isinstance(stored, PortfolioRun)
            else partial(_selection, stored)
        )
        if stored.summary.settings.recipe == format_1.RECIPE:
            notes.append(format_1.RECIPE_NOTE)
        # Today's recipe came after every correction, so none of them excuses a difference under it.
        if stored.summary.settings.recipe == Recipe():
            found += recompute(frozenset())
        else:
            unexplained, corrections = _explained(recompute)
            found += unexplained
    except ReserveError as error:
        repeated = isinstance(error, RecordError) and any(fault in str(error) for fault in found)
        found.append(
            "The figures were not recomputed." if repeated else f"The figures cannot be recomputed. {error}"
        )
    return Verification(
        folder.digest, len(folder.digests), tuple(found), (*corrections, *notes), tuple(corrections)
    )


def _misquoted(folder: Folder, run: Run | PortfolioRun) -> list[str]:
    """Say so if the copy of the judgements is not what the record applied."""
    if JUDGEMENTS_FILE not in folder.digests:
        return []
    same = read_judgements(folder.path / JUDGEMENTS_FILE) == tuple(j.entry for j in run.summary.judgements)
    return [] if same else [f"{JUDGEMENTS_FILE} does not hold the judgements of run.json."]


def _explained(recompute: Callable[[Faults], list[str]]) -> tuple[list[str], list[str]]:
    """Return the differences that no correction explains, and what each correction does to the record."""

    @cache
    def attempt(faults: Faults) -> list[str]:
        try:
            return recompute(faults)
        except ReserveError as error:
            return [f"The figures cannot be recomputed. {error}"]

    released = frozenset(CORRECTIONS)
    if not attempt(frozenset()):
        return [], []
    # A record derived from an old one has the corrected arithmetic, on the triangle as it was then read.
    faults = next((some for some in (released, READING) if not attempt(some)), None)
    if faults is None:
        return attempt(released), []
    effects = {name: attempt(faults - {name}) for name in CORRECTIONS if name in faults}
    if not any(effects.values()):
        effects = dict.fromkeys(effects, attempt(frozenset()))
    return [], [
        f'Correction "{name}": {CORRECTIONS[name]} With it: {_first_of(changes)}'
        for name, changes in effects.items()
        if changes
    ]


def _first_of(changes: list[str]) -> str:
    def rank(text: str) -> bool:
        return not text.startswith(("run.json: ibnr ", "run.json: risk.rmsep "))

    more = len(changes) - _MOST_FIGURES
    return " ".join(sorted(changes, key=rank)[:_MOST_FIGURES]) + f" {more:,} more figures change." * (
        more > 0
    )


def _without_trials(run: Run | PortfolioRun, notes: list[str]) -> Run | PortfolioRun:
    """Return the record less all that rests on Optuna trials that cannot be had again, and say so."""
    lost = (
        "Format 1 did not keep Optuna's trials for {}, and another sampler or version would propose others."
    )
    if isinstance(run, PortfolioRun):
        notes.append(
            f"{lost.format('segments')} Each chosen model is rescored; the choices and flags are not checked."
        )
        return replace(
            run,
            summary=run.summary.model_copy(update={"validated": False}),
            segments=run.segments[[*format_1.RESCORED_COLUMNS]],
            review=pd.DataFrame(),
            tried=run.segments[["segment", "method", "params"]],
        )
    if run.summary.validation is None:
        return run
    notes.append(f"{lost.format('past valuations')} The nested validation is not checked.")
    update = {"validation": None, "omitted": run.summary.omitted | {"validation": NOT_ASKED}}
    return replace(run, summary=run.summary.model_copy(update=update), validation=pd.DataFrame())


def request_of(run: Run) -> RunRequest:
    """Return what was asked for when a record was made."""
    summary = run.summary
    booked: tuple[Reserver, int | None] | None = None
    if summary.judgement and not summary.judgements:
        lead = summary.models[summary.joint is not None]
        whole = summary.judgement.all_views
        booked = (stored_model(run), None) if whole else (lead.as_backtested(), lead.candidate)
    return RunRequest(
        InputCopies(summary.source, run.inputs),
        risk=summary.risk_options or False,
        validate=summary.omitted.get("validation") != NOT_ASKED,
        booked=booked,
        judgements=tuple(judged.entry for judged in summary.judgements),
        pool=summary.pool.columns if summary.pool else (),
        ranges=summary.ranges.options if summary.ranges else False,
    )


def _selection(run: Run, faults: Faults) -> list[str]:
    summary, found, again = run.summary, [], run
    if summary.source.files:
        read, stored = _read_again(run, faults), recorded_inputs(run)
        if not (_same_data(read, stored) and _same_data(read.paid, stored.paid)):
            found, again = (
                ["triangle.csv or pool.csv is not what the stored input reads as."],
                replace(run, triangle=read.triangle),
            )
    return [*found, *differences(run, assemble(search_again(again, faults), request_of(run)))]


def _same_data(read: Inputs | None, stored: Inputs | None) -> bool:
    if read is None or stored is None:
        return read is stored
    pools: list[Any] = [
        inputs.pool.to_frame()[["rate", "constant"]] if inputs.pool else [] for inputs in (read, stored)
    ]
    return (
        read.triangle == stored.triangle
        and stored_cells(read.triangle).equals(stored_cells(stored.triangle))
        and len(pools[0]) == len(pools[1])
        and np.allclose(pools[0], pools[1], rtol=TOLERANCE, atol=1e-12)
    )


def _read_again(run: Run, faults: Faults) -> Inputs:
    segment, pool = run.summary.source.segment, run.summary.pool
    if not segment:
        path, options = stored_input(run)
        return Inputs.of(read_quietly(path, ReadOptions.of(**options), _without=faults & READING))
    found = stored_inputs(run, list(segment), pool.columns if pool else None, faults & READING)
    if (key := tuple(segment.values())) not in found:
        raise RecordError("The stored input has no such segment.")
    return found[key]


def portfolio_again(
    run: PortfolioRun,
    judgements: Sequence[JudgementEntry],
    n_jobs: int | None,
    faults: Faults = frozenset(),
    chosen: Mapping[Key, History] | None = None,
) -> PortfolioRun:
    """Recompute a portfolio from its stored input, with these judgements; or only rescore the models ``chosen``."""
    summary, (path, options) = run.summary, stored_input(run)
    plan = replace(plan_of(summary.settings), rule="best") if chosen else plan_of(summary.settings)
    ranges = summary.ranges.options if summary.ranges else None
    if judgements:
        ranges = range_options(ranges, summary.risk_options)
    settings = SegmentSettings(
        plan, summary.validated, summary.risk_options, findings, preparer_of(faults), ranges
    )
    by, histories = list(summary.by), chosen or histories_of(run)
    return assemble_portfolio(
        path, by, options, settings, histories, Workers(n_jobs), summary.pool, faults & READING, judgements
    )


def _portfolio(run: PortfolioRun, n_jobs: int | None, faults: Faults) -> list[str]:
    judgements = [judged.entry for judged in run.summary.judgements]
    if "params" not in run.tried:
        return list(differences(run, portfolio_again(run, judgements, n_jobs, faults)))
    chosen = {
        tuple(key): History(
            None, {str(run.summary.valuation): [Space(estimator_from_plain(method, json.loads(params)))]}
        )
        for key, (_, method, params) in zip(
            run.keys.to_numpy().tolist(), run.tried.to_numpy().tolist(), strict=True
        )
        if method not in ("", "blend")
    }
    return list(
        differences(run, replace(portfolio_again(run, judgements, n_jobs, faults, chosen), review=run.review))
    )
