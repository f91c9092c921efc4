"""Sharing the segments among workers, and picking up after an interruption."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import joblib
from rich.console import Console
from rich.progress import Progress

from rereserve.errors import RecordError, ReserveError, SettingError
from rereserve.estimators.inputs import Inputs
from rereserve.memory import without_collection
from rereserve.portfolio.rows import SegmentRows
from rereserve.portfolio.segments import SegmentData
from rereserve.portfolio.steps import Task, reserve_each
from rereserve.selection.plan import Plan
from rereserve.triangle.keys import Key
from rereserve.uncertainty.options import check_jobs

#: The segments in a chunk, and their candidates and cells in all.
_FEWEST, _MOST, _CANDIDATES, _CELLS = 4, 400, 500_000, 100_000
_CONNECT_SECONDS = 5


class Workers(NamedTuple):
    """How the work is done, as :func:`select_portfolio` describes. No result depends on it."""

    n_jobs: int | None = None
    scheduler: str | None = None
    progress: bool = False


def run_segments(
    segments: Sequence[SegmentData], task: Task, workers: Workers, journal: Path | None = None
) -> list[SegmentRows]:
    """Return each segment's rows, in the order given.

    They are appended to ``journal`` as they arrive, and those already there are not redone. The caller names it
    after everything that they depend on.
    """
    check_jobs(workers.n_jobs)
    n_jobs = -1 if workers.scheduler else workers.n_jobs
    done = _read_journal(journal)
    pending = (segment for segment in segments if segment.key not in done)
    chunks = _chunks(pending, _chunk_size(task.plan, len(segments), joblib.effective_n_jobs(n_jobs)))
    bar = Progress(
        *Progress.get_default_columns()[:2],
        "{task.completed} done",
        console=Console(stderr=True),
        transient=True,
        disable=not workers.progress,
    )
    with _back_end(workers.scheduler), bar:
        counter = bar.add_task("Segments", total=len(segments), completed=len(done))
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)
        for results in parallel(joblib.delayed(_run_some)(chunk, task) for chunk in chunks):
            _append(journal, results)
            done.update(results)
            bar.advance(counter, len(results))
    return [done[segment.key] for segment in segments]


def _chunk_size(plan: Plan, n_segments: int, n_workers: int) -> int:
    """Give each worker a few chunks, as large as their results and the wait for progress allow."""
    if plan.search != "grid" or plan.by_risk:
        return _FEWEST
    n_candidates = 1 if isinstance(plan.space, str) else sum(space.size for space in plan.space)
    return int(
        max(1, min(_MOST, _CANDIDATES // n_candidates, max(_FEWEST, math.ceil(n_segments / (2 * n_workers)))))
    )


def _chunks(segments: Iterator[SegmentData], size: int) -> Iterator[list[SegmentData]]:
    """Group the segments ``size`` at a time, or fewer where the triangles are large."""
    for first in segments:
        n_cells = (
            1 if isinstance(first.data, ReserveError) else Inputs.of(first.data).triangle.cumulative.size
        )
        yield [first, *islice(segments, min(size, max(_CELLS // n_cells, _FEWEST)) - 1)]


@without_collection()
def _run_some(segments: list[SegmentData], task: Task) -> list[tuple[Key, SegmentRows]]:
    return [(segment.key, rows) for segment, rows in zip(segments, reserve_each(segments, task), strict=True)]


@contextmanager
def _back_end(scheduler: str | None) -> Iterator[None]:
    with ExitStack() as stack:
        if scheduler is not None:
            try:
                distributed = import_module("distributed")
            except ImportError as error:
                raise SettingError(
                    'A scheduler needs Dask. Install it with: pip install "dask[distributed]"'
                ) from error
            try:
                client = stack.enter_context(
                    distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise SettingError(f"The Dask scheduler at {scheduler} cannot be reached: {error}") from error
            if not client.nthreads():
                raise SettingError(f"The Dask scheduler at {scheduler} has no workers. Start some first.")
            stack.enter_context(joblib.parallel_config(backend="dask", client=client))
        yield


def _append(journal: Path | None, results: list[tuple[Key, SegmentRows]]) -> None:
    if journal is None:
        return
    try:
        journal.parent.mkdir(parents=True, exist_ok=True)
        with journal.open("a", encoding="utf-8") as stream:
            # The line break comes first, to end any line that an interruption cut short.
            stream.write("".join("\n" + json.dumps([key, *rows]) for key, rows in results))
    except OSError as error:
        raise RecordError(
            f"Progress cannot be written to {journal}: {error.strerror}. Use --runs."
        ) from error


def _read_journal(journal: Path | None) -> dict[Key, SegmentRows]:
    done = {}
    if journal is not None and journal.is_file():
        with journal.open(encoding="utf-8", errors="replace") as stream:
            for line in stream:
                try:
                    key, *rows = json.loads(line)
                    done[tuple(key)] = SegmentRows(*rows)
                except (ValueError, TypeError):
                    continue
    return done
