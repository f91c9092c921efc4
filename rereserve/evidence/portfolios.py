"""From a file of segments to the portfolio's record."""

import difflib
import json
import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from operator import length_hint
from pathlib import Path
from typing import Any

import pandas as pd

from rereserve.errors import DataError, ReserveError, SettingError, counted
from rereserve.estimators.inputs import Inputs
from rereserve.evidence.assembly import Brief, assemble, validates
from rereserve.evidence.folder import sha256
from rereserve.evidence.record import About, PortfolioRun, PortfolioSummary, Run
from rereserve.evidence.report_wording import left_out
from rereserve.evidence.settings import plan_of, select_command, settings_of, stamp
from rereserve.evidence.store import Given, PathLike, stored_input
from rereserve.portfolio.runner import run_segments
from rereserve.portfolio.segment import FAILED, FALLBACK, SELECTED, Segment, Task
from rereserve.search_spaces.grid import Grid
from rereserve.selection.outcome import select
from rereserve.selection.plan import make_plan
from rereserve.selection.search import ReserveSearch
from rereserve.triangle.checks import listed
from rereserve.triangle.entries import Key, segment_name
from rereserve.triangle.options import ReadOptions
from rereserve.triangle.segments import named_like_a_total, read_segments
from rereserve.triangle.triangle import Triangle
from rereserve.uncertainty.risk import RiskOptions

#: Enough for an rMSEP to about 3%. A segment's own pack has the full risk figures.
PORTFOLIO_DRAWS = 1000
_AMOUNTS = [f.name for f in fields(Segment) if f.type == float | None]


def select_portfolio(
    source: PathLike | pd.DataFrame,
    by: str | Sequence[str],
    search: ReserveSearch | None = None,
    *,
    risk: bool | RiskOptions = True,
    validate: bool | None = None,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    resume: PathLike | None = None,
    progress: bool = False,
    **options: Any,
) -> PortfolioRun:
    """Select for every segment of a file or DataFrame. :func:`save_run` or :func:`track` keeps the result.

    A segment that fails is listed with its reason and left out of the totals. One that cannot be
    backtested falls back to the Cape Cod with decay 0.75, or without exposure to the chain ladder.

    Parameters
    ----------
    by : column name, or list of them
    search : ReserveSearch, optional
        Unfitted; its settings apply to every segment.
    risk, validate
        As in :func:`save_run`, but with 1,000 draws by default.
    n_jobs : int, optional
        Worker processes; -1 for one on each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers are used instead.
    resume : path, optional
        A folder for progress, from which the same call picks up after an interruption.
    **options
        Those of :func:`read_triangle`.

    Examples
    --------
    >>> import rereserve as rr
    >>> run = rr.select_portfolio("examples/schedule_p_sample.csv", ["line", "company"], loss="paid", as_of=1997)
    >>> run.summary.n_segments
    12
    """
    if not (search is None or isinstance(search, ReserveSearch)):
        raise SettingError(f"search must be a ReserveSearch, not {search!r}.")
    plan = replace(make_plan((search or ReserveSearch()).get_params(deep=False)), progress=False)
    if plan.sampler or plan.timeout or plan.storage:
        raise SettingError(
            "With a sampler, timeout or storage, a portfolio's results would depend on its workers. Leave them out."
        )
    if plan.search == "grid" and not isinstance(plan.space, str):
        Grid(plan.space)
    if risk is True:
        risk = RiskOptions(n_sims=PORTFOLIO_DRAWS, kind=plan.kind, seed=plan.seed)
    task = Task(plan, validates(plan, validate), risk or None)
    columns = [by] if isinstance(by, str) else list(by)
    return assemble_portfolio(source, columns, options, task, n_jobs, scheduler, resume, progress)


def assemble_portfolio(
    source: PathLike | pd.DataFrame,
    by: list[str],
    options: Mapping[str, Any],
    task: Task,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    resume: PathLike | None = None,
    progress: bool = False,
) -> PortfolioRun:
    segments = read_segments(source, by, **options)
    given = _given(source, ReadOptions.of(**options))
    settings = settings_of(task.plan, [] if isinstance(task.plan.space, str) else task.plan.space)
    flags = {"by": ",".join(by), "validate": task.validate, "risk": task.risk is not None}
    header: dict[str, Any] = {"source": given.source, "settings": settings, "by": tuple(by)}
    header |= {"validated": task.validate, "risk_options": task.risk, **stamp(given.source)}
    watched = _Watched(segments)
    results = run_segments(watched, task, n_jobs, scheduler, journal_path(resume, header), progress)
    if not watched.readings:
        raise DataError(f"No segment could be read. {next(iter(results.values())).reason}")

    summary = PortfolioSummary(
        **header,
        **_totals(list(results.values())),
        command=select_command(given.source, settings, flags | {"n_sims": task.risk and task.risk.n_sims}),
        about=About(),
        warnings=(),
        valuation=watched.latest.valuation,
        reading=tuple(pair for pair, count in watched.readings.items() if 2 * count > watched.n_read),
    )
    summary = summary.model_copy(update={"warnings": tuple(_warnings(summary, list(results)))})
    return PortfolioRun(
        summary, pd.DataFrame(list(results), columns=by), *_tables(results), inputs=given.content
    )


class _Watched:
    """Passes the segments on, noting how they were read."""

    def __init__(self, segments: Any) -> None:
        self.segments, self.n_read = segments, 0
        self.readings: Counter[tuple[str, str]] = Counter()

    def __length_hint__(self) -> int:
        return length_hint(self.segments)

    def __iter__(self) -> Iterator[tuple[Key, Triangle | ReserveError]]:
        for key, data in self.segments:
            if isinstance(data, Triangle):
                if not self.n_read or valuation_month(data) > valuation_month(self.latest):
                    self.latest: Triangle = data
                self.readings.update(data.reading)
                self.n_read += 1
            yield key, data


def valuation_month(triangle: Triangle) -> int:
    return triangle.periods.valuation_month(triangle.last_diagonal)


def journal_path(resume: PathLike | None, header: Mapping[str, Any]) -> Path | None:
    """Name the progress file after everything that the results depend on."""
    if resume is None:
        return None
    identity = [
        header[name] for name in ("source", "settings", "by", "validated", "risk_options", "versions")
    ]
    return Path(resume) / f"portfolio-{sha256(repr(identity).encode())[:24]}.jsonl"


def _given(source: PathLike | pd.DataFrame, options: ReadOptions) -> Given:
    if isinstance(source, pd.DataFrame):
        content = source.to_csv(index=any(source.index.names), lineterminator="\n").encode()
        # The copy is ours, so its form need not be guessed when it is read again.
        return Given.of(
            ("DataFrame.csv", content), replace(options, decimal=options.decimal or ".", encoding="utf-8")
        )
    if not isinstance(source, str | os.PathLike):
        raise SettingError(f"A portfolio is read from a file or a DataFrame, not a {type(source).__name__}.")
    return Given.of(source, options)


def _totals(results: list[Segment]) -> dict[str, Any]:
    counts = Counter(result.status for result in results)
    kept = [result for result in results if result.status != FAILED]
    omitted = [result.latest for result in results if result.status == FAILED]
    errors = [result.rmsep for result in kept if result.rmsep is not None]
    return {
        "n_segments": len(results),
        **{f"n_{status}": counts[status] for status in (SELECTED, FALLBACK, FAILED)},
        **{
            name: math.fsum(getattr(result, name) for result in kept)
            for name in ("latest", "ibnr", "ultimate")
        },
        "omitted_latest": None if None in omitted else math.fsum(filter(None, omitted)),
        "n_measured": len(errors),
        "rmsep_independent": math.hypot(*errors) if errors else None,
        "rmsep_correlated": math.fsum(errors) if errors else None,
    }


def _warnings(summary: PortfolioSummary, keys: list[Key]) -> Iterator[str]:
    if 0 < len(totals := [segment_name(key) for key in keys if named_like_a_total(key)]) < len(keys):
        yield (
            f"These segments are named like totals, and are added in like any other: {listed(totals)}. If they "
            "hold other segments' losses, those count twice, so remove them from the file."
        )
    if summary.n_failed:
        yield left_out(summary)
    if summary.n_fallback:
        yield f"A fixed fallback stands in for {counted(summary.n_fallback, 'segment')} that could not be backtested."


def _tables(results: Mapping[Key, Segment]) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    segments, origins, findings = [], [], []
    for number, (key, result) in enumerate(results.items()):
        head = {"segment": number, "name": segment_name(key)}
        row = {name: value for name, value in vars(result).items() if name not in ("origins", "findings")}
        segments.append(head | row | {"params": json.dumps(result.params)})
        origins += [(number, *cells) for cells in result.origins]
        findings += [(*head.values(), *finding) for finding in result.findings]
    review = pd.DataFrame(findings, columns=["segment", "name", "flag", "at_stake", "detail"])
    # A segment that could not be read has an unknown amount at stake, and comes first.
    review = review.astype({"at_stake": float}).sort_values(
        "at_stake", ascending=False, na_position="first", kind="stable"
    )
    return (
        pd.DataFrame(segments).astype(dict.fromkeys(_AMOUNTS, float)),
        pd.DataFrame(origins, columns=["segment", "origin", "latest", "ibnr", "ultimate"]),
        review.reset_index(drop=True),
    )


def stored_segments(
    run: Run | PortfolioRun, by: Sequence[str]
) -> Iterator[tuple[Key, Triangle | ReserveError]]:
    """Read a saved record's segments again from its copy of the input."""
    path, options = stored_input(run)
    return iter(read_segments(path, by, **options))


def segment_run(run: PortfolioRun, name: str) -> Run:
    """Return the full record of one segment of a saved portfolio, named as in its tables."""
    wanted = [
        tuple(key) for key in run.keys.to_numpy().tolist() if name in (segment_name(key), ",".join(key))
    ]
    if len(wanted) != 1:
        close = difflib.get_close_matches(name, run.segments["name"].tolist(), n=3, cutoff=0)
        raise SettingError(f"{name!r} does not name one segment. The nearest are: {'; '.join(close)}.")
    data = next(data for key, data in stored_segments(run, run.summary.by) if key == wanted[0])
    if not isinstance(data, Triangle):
        raise data
    summary = run.summary
    source = summary.source.model_copy(update={"segment": dict(zip(summary.by, wanted[0], strict=True))})
    search = ReserveSearch()._adopt(select(plan_of(summary.settings), Inputs(data)))
    pack = assemble(search, Brief(Given(source, run.inputs), summary.about))
    command = ("rereserve", "segment", f"../{summary.id}", name, "--runs", "..")
    return replace(pack, summary=pack.summary.model_copy(update={"command": command}))
