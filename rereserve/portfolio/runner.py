"""Sharing the segments among workers, and picking up after an interruption."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from importlib import import_module
from itertools import islice
from operator import length_hint
from pathlib import Path

import joblib
from rich.console import Console
from rich.progress import Progress

from rereserve.errors import RecordError, ReserveError, SettingError
from rereserve.portfolio.review import Finding
from rereserve.portfolio.segment import History, Segment, Task, run_segment
from rereserve.reading.entries import Key
from rereserve.triangle.triangle import Triangle
from rereserve.uncertainty.options import check_jobs

Item = tuple[Key, Triangle | ReserveError]
_PER_JOB = 4
_CONNECT_SECONDS = 5


def run_segments(
    segments: Iterable[Item],
    task: Task,
    histories: Mapping[Key, History],
    n_jobs: int | None = None,
    scheduler: str | None = None,
    journal: Path | None = None,
    progress: bool = False,
) -> dict[Key, Segment]:
    """Return each segment's result, in the order given.

    Results are appended to ``journal`` as they arrive, and those already there are not redone. The caller
    names it after everything that they depend on. Triangles are read and let go a few at a time.
    """
    check_jobs(n_jobs)
    done = _read_journal(journal)
    order: list[Key] = []

    def pending() -> Iterator[tuple[Item, History]]:
        for item in segments:
            order.append(item[0])
            if item[0] not in done:
                yield item, histories.get(item[0], History())

    waiting = pending()
    jobs = (
        joblib.delayed(_run_some)(items, task) for items in iter(lambda: list(islice(waiting, _PER_JOB)), [])
    )
    bar = Progress(
        *Progress.get_default_columns()[:2],
        "{task.completed} done",
        console=Console(stderr=True),
        transient=True,
        disable=not progress,
    )
    with _back_end(scheduler), bar:
        counter = bar.add_task("Segments", total=length_hint(segments) or None, completed=len(done))
        workers = joblib.Parallel(n_jobs=-1 if scheduler else n_jobs, return_as="generator", batch_size=1)
        for results in workers(jobs):
            _append(journal, results)
            done.update(results)
            bar.advance(counter, len(results))
    return {key: done[key] for key in order}


def _run_some(items: list[tuple[Item, History]], task: Task) -> list[tuple[Key, Segment]]:
    return [(key, run_segment(data, task, history)) for (key, data), history in items]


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


def _append(journal: Path | None, results: list[tuple[Key, Segment]]) -> None:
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


def _read_journal(journal: Path | None) -> dict[Key, Segment]:
    done = {}
    if journal is not None and journal.is_file():
        with journal.open(encoding="utf-8", errors="replace") as stream:
            for line in stream:
                try:
                    key, fields = json.loads(line)
                    fields["origins"] = [tuple(row) for row in fields["origins"]]
                    fields["findings"] = [Finding(*row) for row in fields["findings"]]
                    done[tuple(key)] = Segment(**fields)
                except (ValueError, TypeError, KeyError):
                    continue
    return done
