"""Checking that a record is unchanged, and that its figures follow from its input."""

from collections.abc import Iterator
from dataclasses import dataclass

from rereserve.errors import RecordError, ReserveError
from rereserve.evidence.assembly import NOT_ASKED, Brief, assemble
from rereserve.evidence.differences import differences
from rereserve.evidence.folder import Folder
from rereserve.evidence.portfolios import assemble_portfolio, stored_segments
from rereserve.evidence.record import PortfolioRun, Run
from rereserve.evidence.settings import plan_of, search_again, stamp
from rereserve.evidence.store import PathLike, check_format, load_run, saved_at, stored_input
from rereserve.portfolio.segment import Task
from rereserve.triangle.options import ReadOptions
from rereserve.triangle.reader import read_quietly
from rereserve.triangle.triangle import Triangle


@dataclass(frozen=True)
class Verification:
    """What :func:`verify_run` found. It is true when there is no difference.

    ``digest`` is the record's as it stands, and ``notes`` name any package version that has changed.
    """

    digest: str
    n_files: int
    differences: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.differences

    def __bool__(self) -> bool:
        return self.ok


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
    try:
        stored = load_run(folder.path)
        versions = stamp(stored.summary.source)["versions"]
        for name, then in stored.summary.versions.items():
            if versions.get(name, then) != then:
                notes.append(f"Made with {name} {then}, recomputed with {versions[name]}.")
        found += _portfolio(stored, n_jobs) if isinstance(stored, PortfolioRun) else _selection(stored)
    except ReserveError as error:
        repeated = isinstance(error, RecordError) and any(fault in str(error) for fault in found)
        found.append(
            "The figures were not recomputed." if repeated else f"The figures cannot be recomputed. {error}"
        )
    return Verification(folder.digest, len(folder.digests), tuple(found), tuple(notes))


def _selection(run: Run) -> Iterator[str]:
    summary = run.summary
    if summary.source.files:
        read = _read_again(run)
        if read != run.triangle or read.hindsight != run.triangle.hindsight:
            yield "triangle.csv is not what the stored input reads as."
    booked = (summary.models[0].estimator(), summary.models[0].candidate) if summary.judgement else None
    validated = summary.omitted.get("validation") != NOT_ASKED
    brief = Brief(risk=summary.risk_options or False, validate=validated, booked=booked)
    yield from differences(run, assemble(search_again(run), brief))


def _read_again(run: Run) -> Triangle:
    segment = run.summary.source.segment
    if not segment:
        path, options = stored_input(run)
        return read_quietly(path, ReadOptions.of(**options))
    for key, data in stored_segments(run, list(segment)):
        if key == tuple(segment.values()) and isinstance(data, Triangle):
            return data
    raise RecordError("The stored input has no such segment.")


def _portfolio(run: PortfolioRun, n_jobs: int | None) -> Iterator[str]:
    summary = run.summary
    path, options = stored_input(run)
    task = Task(plan_of(summary.settings), summary.validated, summary.risk_options)
    yield from differences(run, assemble_portfolio(path, list(summary.by), options, task, n_jobs))
