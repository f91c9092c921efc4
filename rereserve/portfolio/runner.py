"""Sharing the segments among workers, and picking up after an interruption."""

import gc
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from importlib import import_module
from itertools import islice
from operator import length_hint
from pathlib import Path
from typing import NamedTuple

import joblib
from rich.console import Console
from rich.progress import Progress

from rereserve.errors import RecordError, ReserveError, SettingError
from rereserve.estimators.inputs import Inputs
from rereserve.portfolio.results import Finding, SegmentResult
from rereserve.portfolio.segment import History, SegmentSettings, reserve_each
from rereserve.triangle.keys import Key
from rereserve.triangle.pair import TrianglePair
from rereserve.triangle.triangle import Triangle
from rereserve.uncertainty.options import check_jobs

Item = tuple[Key, Triangle | TrianglePair | ReserveError]
#: The segments in a chunk, and their candidates and cells in all.
_FEWEST, _MOST, _CANDIDATES, _CELLS = 4, 400, 500_000, 100_000
_CONNECT_SECONDS = 5


class Workers(NamedTuple):
    """How the work is done, as :func:`select_portfolio` describes. No result depends on it."""

    n_jobs: int | None = None
    scheduler: str | None = None
    resume: str | os.PathLike[str] | None = None
    progress: bool = False


def run_segments(
    segments: Iterable[Item],
    settings: SegmentSettings,
    histories: Mapping[Key, History],
    workers: Workers,
    journal: Path | None,
) -> dict[Key, SegmentResult]:
    """Return each segment's result, in the order given.

    Results are appended to ``journal`` as they arrive, and those already there are not redone. The caller
    names it after everything that they depend on. Triangles are read and let go a chunk at a time.
    """
    check_jobs(workers.n_jobs)
    n_jobs = -1 if workers.scheduler else workers.n_jobs
    done = _read_journal(journal)
    order: list[Key] = []

    def pending() -> Iterator[tuple[Item, History]]:
        for item in segments:
            order.append(item[0])
            if item[0] not in done:
                yield item, histories.get(item[0], History())

    chunks = _chunks(pending(), _chunk_size(settings, length_hint(segments), joblib.effective_n_jobs(n_jobs)))
    bar = Progress(
        *Progress.get_default_columns()[:2],
        "{task.completed} done",
        console=Console(stderr=True),
        transient=True,
        disable=not workers.progress,
    )
    with _back_end(workers.scheduler), bar:
        counter = bar.add_task("Segments", total=length_hint(segments) or None, completed=len(done))
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)
        for results in parallel(joblib.delayed(_run_some)(items, settings) for items in chunks):
            _append(journal, results)
            done.update(results)
            bar.advance(counter, len(results))
    return {key: done[key] for key in order}


def _chunk_size(settings: SegmentSettings, n_segments: int, n_workers: int) -> int:
    """Give each worker a few chunks, as large as their results and the wait for progress allow."""
    plan = settings.plan
    if plan.search != "grid" or plan.by_risk:
        return _FEWEST
    n_candidates = 1 if isinstance(plan.space, str) else sum(space.size for space in plan.space)
    return int(
        max(1, min(_MOST, _CANDIDATES // n_candidates, max(_FEWEST, math.ceil(n_segments / (2 * n_workers)))))
    )


def _chunks(items: Iterator[tuple[Item, History]], size: int) -> Iterator[list[tuple[Item, History]]]:
    """Group the items ``size`` at a time, or fewer where the triangles are large."""
    for first in items:
        data = first[0][1]
        n_cells = 1 if isinstance(data, ReserveError) else Inputs.of(data).triangle.cumulative.size
        yield [first, *islice(items, min(size, max(_CELLS // n_cells, _FEWEST)) - 1)]


def _run_some(
    items: list[tuple[Item, History]], settings: SegmentSettings
) -> list[tuple[Key, SegmentResult]]:
    # A chunk makes many objects and few cycles, and every full collection would scan the imported libraries too.
    collecting = gc.isenabled()
    gc.disable()
    try:
        results = reserve_each([(data, history) for (_, data), history in items], settings)
    finally:
        if collecting:
            gc.enable()
    return [(key, result) for ((key, _), _), result in zip(items, results, strict=True)]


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


def _append(journal: Path | None, results: list[tuple[Key, SegmentResult]]) -> None:
    if journal is None:
        return
    try:
        journal.parent.mkdir(parents=True, exist_ok=True)
        with journal.open("a", encoding="utf-8") as stream:
            # The line break comes first, to end any line that an interruption cut short.
            stream.write("".join("\n" + json.dumps([key, asdict(result)]) for key, result in results))
    except OSError as error:
        raise RecordError(
            f"Progress cannot be written to {journal}: {error.strerror}. Use --runs."
        ) from error


def _read_journal(journal: Path | None) -> dict[Key, SegmentResult]:
    done = {}
    if journal is not None and journal.is_file():
        with journal.open(encoding="utf-8", errors="replace") as stream:
            for line in stream:
                try:
                    key, fields = json.loads(line)
                    fields["findings"] = [Finding(*row) for row in fields["findings"]]
                    done[tuple(key)] = SegmentResult(**fields)
                except (ValueError, TypeError, KeyError):
                    continue
    return done
