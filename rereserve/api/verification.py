"""Checking that a record is unchanged, and that its figures follow from its input."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rereserve.api.corrections import CELLS, explained
from rereserve.api.inputs import read_again, with_histories
from rereserve.api.replay import reproduced
from rereserve.constants import CONSTANTS
from rereserve.errors import DataError, RecordError, ReserveError, counted
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.methods import METHODS
from rereserve.notebook import result_html
from rereserve.portfolio.segments import SegmentData
from rereserve.records import format_1
from rereserve.records.adding_up import imbalances
from rereserve.records.differences import TOLERANCE, Difference, differences, sentences
from rereserve.records.evidence import NOT_ASKED
from rereserve.records.faces import keys_of, ledger_of, task_of
from rereserve.records.folder import Folder
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.schema import FORMAT
from rereserve.records.settings import recorded_data, recorded_inputs, stamp
from rereserve.records.store import PathLike, check_format, load_run, saved_at, stored_cells
from rereserve.review.judgement_files import JUDGEMENTS_FILE, read_judgements
from rereserve.search_spaces.files import estimator_from_plain
from rereserve.search_spaces.space import Space
from rereserve.selection.batches import each

_MOST_FIGURES = 4
#: The figures that are quoted first where a correction moves them.
_LEADING = [
    f"run.json: {name}" for name in ("ibnr", "unpaid", "ultimate", "n_failed", "risk.rmsep", "ranges.sd")
]
_LEADING += ["run.json: cash_flows.discounted", "segments.csv: ibnr", "cash_flows.csv: period"]


@dataclass(frozen=True)
class Verification:
    """What :func:`verify_run` found. It is true when there is no difference.

    ``digest`` is the record's as it stands. ``corrections`` name each fault of an earlier release that moved a
    figure, with both figures. ``notes`` hold those too, and name any package version that has changed.

    The three checks are ``intact`` (the digests match), ``adds_up`` (the stored figures agree with each other) and
    ``reproduces`` (today's code gives them, but for the corrections). One that could not be made is None.
    """

    digest: str
    n_files: int
    differences: tuple[str, ...]
    notes: tuple[str, ...]
    corrections: tuple[str, ...] = ()
    intact: bool | None = None
    adds_up: bool | None = None
    reproduces: bool | None = None

    @property
    def ok(self) -> bool:
        return not self.differences

    def __bool__(self) -> bool:
        return self.ok

    def _repr_html_(self) -> str:
        title = "The record verifies" if self.ok else "The record does not verify"
        return result_html(
            title, {"Files": self.n_files}, notes=[*checks_in_words(self), *self.differences, *self.notes]
        )


def checks_in_words(found: Verification) -> list[str]:
    words = {True: "yes", False: "no", None: "not checked"}
    but = ", but for the corrections below" if found.reproduces and found.corrections else ""
    return [
        f"Intact (the files match their digests): {words[found.intact]}.",
        f"Adds up (the stored figures agree with each other): {words[found.adds_up]}.",
        f"Reproduces (this version gives the same figures): {words[found.reproduces]}{but}.",
    ]


def verify_run(
    run: Run | PortfolioRun | PathLike, digest: str | None = None, n_jobs: int | None = None
) -> Verification:
    """Check that a record is intact, that its figures add up, and that they recompute from its stored input.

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
    try:
        stored = load_run(folder.path)
    except RecordError as error:
        repeated = any(fault in str(error) for fault in found)
        found.append(
            "The figures were not recomputed." if repeated else f"The figures cannot be recomputed. {error}"
        )
        return Verification(folder.digest, len(folder.digests), tuple(found), (), intact=False)
    found += _misquoted(folder, stored)
    unbalanced, notes = list(imbalances(stored)), _notes(stored)
    unexplained, corrections = _reproduction(stored, n_jobs, notes)
    return Verification(
        folder.digest,
        len(folder.digests),
        (*found, *unbalanced, *unexplained),
        (*corrections, *notes),
        tuple(corrections),
        intact=not found,
        adds_up=not unbalanced,
        reproduces=not unexplained,
    )


def _notes(run: Run | PortfolioRun) -> list[str]:
    summary, today = run.summary, stamp(run.summary.source)["versions"]
    # The first two releases both called themselves 0.1.0.
    versions = summary.versions | {
        "rereserve": f"{summary.versions.get('rereserve')} (format {summary.format})"
    }
    today["rereserve"] += f" (format {FORMAT})"
    notes = [
        f"Made with {name} {then}, recomputed with {today[name]}."
        for name, then in versions.items()
        if today.get(name, then) != then
    ]
    if summary.movement:
        notes.append(
            "The movement since the previous run rests on that run too. `rereserve compare` recomputes it."
        )
    if summary.settings.recipe.presets == 1:
        notes.append(format_1.RECIPE_NOTE)
    return notes


def _misquoted(folder: Folder, run: Run | PortfolioRun) -> Iterator[str]:
    """Say so if the copy of an input, or of the judgements, is not what the record used."""
    for file in run.summary.source.files:
        if folder.digests[file.stored] != file.sha256:
            yield f"{file.stored} is not the file that run.json names."
    if JUDGEMENTS_FILE in folder.digests:
        copy = each(read_judgements, [folder.path / JUDGEMENTS_FILE])[0]
        if copy != tuple(judged.entry for judged in run.summary.judgements if judged.entry.since is None):
            yield f"{JUDGEMENTS_FILE} does not hold the judgements of run.json."


def _reproduction(run: Any, n_jobs: int | None, notes: list[str]) -> tuple[list[str], list[str]]:
    """Return the differences that no correction explains, and what each correction does to the record."""
    today, whole = _as_read_today(run), run
    read = [own.inputs(CONSTANTS) for own in today if not isinstance(own.data, ReserveError)]
    if run.summary.settings.whole_origins and any((own.earned < 1).any() for own in read):
        notes.append(
            "The record books whole origins, so its reserve includes accidents that had not happened by the valuation. "
            "A new run books the earned part."
        )
    if format_1.lost_trials(run.summary, stamp(run.summary.source)["versions"]["optuna"]):
        run = _without_trials(run, notes)
    if isinstance(run, Run):
        found = [*_misread(run, today[0]), *_recomputed(run, n_jobs)]
    else:
        found = _recomputed(run, n_jobs, today)
    covered, unexplained = explained(whole, found, today)
    changes: dict[tuple[str, str], list[Difference]] = {}
    for correction, own in covered.items():
        if any(difference.figure == CELLS for difference in own):
            own = _recomputed(run, n_jobs, today) or own
        changes.setdefault((correction.name, correction.words), []).extend(own)
    said = [
        f'Correction "{name}": {words} With it: {_first_of(own)}' for (name, words), own in changes.items()
    ]
    if any(difference.figure != CELLS for own in covered.values() for difference in own):
        notes.append(
            "The figures that a correction moves are checked only to add up, so rely on the digest for them."
        )
    return sentences(unexplained), said


def _as_read_today(run: Run | PortfolioRun) -> list[SegmentData]:
    """Return each segment as the stored input now reads, or why it does not."""
    keys = ledger_of(run).keys
    if isinstance(run, Run) and not run.summary.source.files:
        return [recorded_data(run)]
    try:
        segments = read_again(run)
    except ReserveError as error:
        return [SegmentData(key, error) for key in keys]
    if isinstance(run, PortfolioRun):
        return with_histories(run, segments)
    own = next((segment for segment in segments if segment.key == keys[0]), None)
    read = own or SegmentData(keys[0], DataError("The stored input has no such segment."))
    return [replace(recorded_data(run), data=read.data, pools=read.pools)]


def _recomputed(run: Any, n_jobs: int | None, segments: Sequence[SegmentData] = ()) -> list[Difference]:
    task = task_of(run)
    try:
        if "params" not in run.tried:
            return list(differences(run, reproduced(run, task, n_jobs, segments)))
        again = reproduced(
            run, replace(task, plan=replace(task.plan, rule="best")), n_jobs, _only_chosen(run, segments)
        )
        return list(differences(run, replace(again, findings=again.findings[:0])))
    except ReserveError as error:
        words = f"The figures cannot be recomputed. {str(error).removesuffix('.')}"
        keys = [segment.key for segment in segments] or [()]
        return [Difference("run.json: all", words, key, n_rows=0) for key in keys]


def _misread(run: Run, today: SegmentData) -> Iterator[Difference]:
    if isinstance(today.data, ReserveError):
        yield Difference(CELLS, f"The stored input cannot be read. {str(today.data).removesuffix('.')}")
        return
    read, stored = today.inputs(CONSTANTS).measures.values(), recorded_inputs(run).measures.values()
    if len(read) != len(stored) or not all(map(_same_data, read, stored)):
        yield Difference(CELLS, "triangle.csv or pool.csv is not what the stored input reads as")


def _same_data(read: Inputs, stored: Inputs) -> bool:
    pools: list[Any] = [
        inputs.pool.to_frame()[["rate", "constant"]] if inputs.pool else [] for inputs in (read, stored)
    ]
    return (
        read.triangle == stored.triangle
        and stored_cells(read.triangle).equals(stored_cells(stored.triangle))
        and len(pools[0]) == len(pools[1])
        and np.allclose(pools[0], pools[1], rtol=TOLERANCE, atol=1e-12)
    )


def _first_of(changes: list[Difference]) -> str:
    def rank(difference: Difference) -> int:
        return _LEADING.index(difference.figure) if difference.figure in _LEADING else len(_LEADING)

    said = sentences(sorted(changes, key=rank))
    more = (
        f" {counted(len(said) - _MOST_FIGURES, 'more figure')} changed." if len(said) > _MOST_FIGURES else ""
    )
    return " ".join(said[:_MOST_FIGURES]) + more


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


def _only_chosen(run: PortfolioRun, segments: Sequence[SegmentData]) -> list[SegmentData]:
    """Give each segment its chosen model as the one trial to score."""
    chosen = {
        key: {
            str(run.summary.valuation): [
                Space(estimator_from_plain(row["method"], json.loads(row["params"])))
            ]
        }
        for key, row in zip(keys_of(run), run.tried.to_dict("records"), strict=True)
        if row["method"] in METHODS
    }
    return [replace(segment, previous=None, tried=chosen.get(segment.key)) for segment in segments]
