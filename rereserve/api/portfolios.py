"""From a file of segments to the portfolio's record."""

import json
import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import length_hint
from pathlib import Path
from typing import Any

import pandas as pd

from rereserve.api.inputs import copy_inputs, stored_inputs, valuation_month
from rereserve.api.rolling import rolled_forward
from rereserve.constants import CONSTANTS
from rereserve.errors import DataError, ReserveError, SettingError, counted
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.methods import ChainLadder
from rereserve.estimators.wording import typed_inputs
from rereserve.portfolio.pooling import EVERYTHING, pool_columns, pools_of
from rereserve.portfolio.results import FAILED, JUDGEMENT, SegmentResult
from rereserve.portfolio.runner import Workers, run_segments
from rereserve.portfolio.segment import History, SegmentSettings
from rereserve.ranges.options import RangeOptions
from rereserve.ranges.profiles import Profile
from rereserve.reading.options import ReadOptions
from rereserve.reading.segments import named_like_a_total, read_segments
from rereserve.records.assembly import assemble
from rereserve.records.folder import sha256
from rereserve.records.measure_record import RunRequest, validates
from rereserve.records.payments import discounted, rates_of, with_cash_flows
from rereserve.records.range_tables import range_options, with_ranges
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.schema import About, PortfolioSummary, PreviousPortfolio, applied
from rereserve.records.segments import (
    choices_of,
    histories_of,
    payment_table,
    portfolio_totals,
    segment_tables,
    standings,
)
from rereserve.records.settings import plan_of, previous_flag, select_command, settings_of, stamp
from rereserve.records.store import InputCopies, PathLike, load_run
from rereserve.reporting.wording import left_out
from rereserve.review.flags import findings, material
from rereserve.review.judgement_files import JudgementEntry, by_segment, named_segment
from rereserve.review.judgements import apply_judgements
from rereserve.search_spaces.files import space_from_plain
from rereserve.search_spaces.grid import Grid
from rereserve.selection.plan import make_plan
from rereserve.selection.results import typed_rivals
from rereserve.selection.search import ReserveSearch
from rereserve.triangle.checks import listed
from rereserve.triangle.keys import Key, segment_name
from rereserve.triangle.pair import TrianglePair
from rereserve.triangle.triangle import Triangle
from rereserve.uncertainty.risk import RiskOptions

#: Enough for an rMSEP to about 3%. A segment's own pack has the full risk figures.
PORTFOLIO_DRAWS = 1000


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
    previous: PortfolioRun | PathLike | None = None,
    pool: str | Sequence[str] | bool | None = None,
    ranges: RangeOptions | None = None,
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
    risk, ranges, validate
        As in :func:`save_run`, but with 1,000 draws by default.
    n_jobs : int, optional
        Worker processes; -1 for one on each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers are used instead.
    resume : path, optional
        A folder for progress, from which the same call picks up after an interruption.
    previous : portfolio run or its folder, optional
        Each segment's model in it stands until the evidence moves it.
    pool : column name, list of them, or "all"
        Segments with the same values in these of the ``by`` columns are alike, and learn from each other.
    **options
        Those of :func:`read_triangle`, such as ``paid`` and ``reported`` for both measures.

    Examples
    --------
    >>> import rereserve as rr
    >>> run = rr.select_portfolio("examples/schedule_p_sample.csv", ["line", "company"], loss="paid", as_of=1997)
    >>> run.summary.n_segments
    12
    """
    if not (search is None or isinstance(search, ReserveSearch)):
        raise SettingError(f"search must be a ReserveSearch, not {search!r}.")
    params = (search or ReserveSearch()).get_params(deep=False)
    previous = params["previous"] if previous is None else previous
    plan = replace(
        make_plan(params | {"previous": None if previous is None else ChainLadder()}),
        progress=False,
        previous=None,
    )
    if plan.sampler or plan.timeout or plan.storage:
        raise SettingError(
            "With a sampler, timeout or storage, a portfolio's results would depend on its workers. Leave them out."
        )
    if plan.search == "grid" and not isinstance(plan.space, str):
        Grid(plan.space)
    if risk is True:
        risk = RiskOptions(n_sims=PORTFOLIO_DRAWS, kind=plan.kind, seed=plan.seed)
    task = SegmentSettings(
        plan, validates(plan, validate), risk or None, findings, ranges=range_options(ranges, risk or None)
    )
    columns = [by] if isinstance(by, str) else list(by)
    earlier = load_run(previous) if isinstance(previous, str | os.PathLike) else previous
    histories = {} if previous is None else choices_of(earlier, columns)
    workers = Workers(n_jobs, scheduler, resume, progress)
    run = assemble_portfolio(source, columns, options, task, histories, workers, pool_columns(pool, columns))
    return rolled_forward(run, earlier)


def assemble_portfolio(
    source: PathLike | pd.DataFrame,
    by: list[str],
    options: Mapping[str, Any],
    task: SegmentSettings,
    histories: Mapping[Key, History],
    workers: Workers,
    pool: tuple[str, ...] | None,
    faults: frozenset[str] = frozenset(),
    judgements: Sequence[JudgementEntry] = (),
) -> PortfolioRun:
    segments: Any = read_segments(source, by, _without=faults, **options)
    unpooled: list[Key] = []
    if pool is not None:
        pools = pools_of(segments := list(segments), by, pool)
        histories = {key: replace(histories.get(key, History()), pools=own) for key, own in pools.items()}
        unpooled = [key for key, own in pools.items() if not own]
    judged: dict[Key, tuple[JudgementEntry, ...]] = {}
    if judgements:
        segments = list(segments)
        judged = by_segment(judgements, [key for key, _ in segments])
        judges = {
            key: replace(histories.get(key, History()), judge=partial(apply_judgements, own))
            for key, own in judged.items()
        }
        histories = {**histories, **judges}
    given = _given(source, ReadOptions.of(**options))
    settings = settings_of(task.plan, [] if isinstance(task.plan.space, str) else task.plan.space)
    flags: dict[str, object] = {"by": ",".join(by), "validate": task.validate, "risk": task.risk is not None}
    header: dict[str, Any] = {"source": given.source, "settings": settings, "by": tuple(by), "pool": pool}
    flags["pool"] = None if pool is None else ",".join(pool) or EVERYTHING
    header |= {"validated": task.validate, "risk_options": task.risk, **stamp(given.source)}
    earlier = {key: history.previous for key, history in histories.items() if history.previous}
    header["previous"] = None
    if first := next(iter(earlier.values()), None):
        choices = sorted((key, previous.as_json()) for key, previous in earlier.items())
        header["previous"] = PreviousPortfolio(run=first.run, digest=sha256(json.dumps(choices).encode()))
        flags["previous"] = previous_flag(first.run)
    watched = _Watched(segments)
    results = run_segments(watched, task, histories, workers, journal_path(workers.resume, header))
    if not watched.readings:
        raise DataError(f"No segment could be read. {next(iter(results.values())).reason}")
    if judged:
        header |= _judged(judgements, judged, results)
    if first:
        first.check_earlier(Inputs.of(watched.latest).triangle)
        if isinstance(watched.latest, Triangle):
            first.on(watched.latest.measure, alone=True)
        header["previous"] = header["previous"].model_copy(update=standings(list(results.values())))

    summary = PortfolioSummary(
        **header,
        **portfolio_totals(list(results.values())),
        command=select_command(given.source, settings, flags | {"n_sims": task.risk and task.risk.n_sims}),
        about=About(),
        warnings=(),
        valuation=watched.latest.valuation,
        measure=watched.latest.measure if isinstance(watched.latest, Triangle) else "both",
        reading=tuple(pair for pair, count in watched.readings.items() if 2 * count > watched.n_read),
    )
    tables = segment_tables(results, by)
    review = tables.pop("review")
    cautions = map(": ".join, review[review["flag"] == JUDGEMENT][["name", "detail"]].to_numpy().tolist())
    tables["review"] = material(review, tables["segments"], task.plan.recipe)
    run = PortfolioRun(summary, inputs=given.content, **tables)
    run = _warned(run, [*cautions, *_warnings(summary, list(results), unpooled)])
    run = with_cash_flows(run, payment_table(results.values()))
    return _with_ranges(run, results, task.ranges) if task.ranges else run


def _judged(
    judgements: Sequence[JudgementEntry],
    judged: Mapping[Key, Sequence[JudgementEntry]],
    results: Mapping[Key, SegmentResult],
) -> dict[str, Any]:
    """Return what a record states of its judgements, refusing any whose segment has no reserve."""
    for key, entries in judged.items():
        if results[key].status == FAILED:
            reason = results[key].reason
            if any(reason.startswith(str(entry.error(""))) for entry in entries):
                raise SettingError(reason)
            raise entries[0].error(f"The segment has no reserve. {reason}")
    effects = {number: effect for key in judged for number, effect in results[key].effects}
    before = (r.more.get("selected_ultimate", r.ultimate) for r in results.values() if r.status != FAILED)
    return {"judgements": applied(judgements, effects), "selected_ultimate": math.fsum(filter(None, before))}


def _with_ranges(
    run: PortfolioRun, results: Mapping[Key, SegmentResult], options: RangeOptions
) -> PortfolioRun:
    named = [r.profile | {"name": segment_name(key)} for key, r in results.items() if r.profile]
    try:
        return with_ranges(run, list(map(Profile.from_plain, named)), options)
    except DataError as error:
        return _warned(run, [f"The ranges are left out. {error}"])


def _warned(run: PortfolioRun, more: Iterable[str]) -> PortfolioRun:
    return replace(run, summary=run.summary.model_copy(update={"warnings": (*run.summary.warnings, *more)}))


class _Watched:
    """Passes the segments on, noting how they were read."""

    def __init__(self, segments: Any) -> None:
        self.segments, self.n_read = segments, 0
        self.readings: Counter[tuple[str, str]] = Counter()

    def __length_hint__(self) -> int:
        return length_hint(self.segments)

    def __iter__(self) -> Iterator[tuple[Key, Triangle | TrianglePair | ReserveError]]:
        for key, data in self.segments:
            if not isinstance(data, ReserveError):
                if not self.n_read or valuation_month(data) > valuation_month(self.latest):
                    self.latest: Triangle | TrianglePair = data
                self.readings.update(data.reading)
                self.n_read += 1
            yield key, data


def journal_path(resume: PathLike | None, header: Mapping[str, Any]) -> Path | None:
    """Name the progress file after everything that the results depend on."""
    if resume is None:
        return None
    identity = [
        header[name] for name in ("source", "settings", "by", "pool", "validated", "risk_options", "versions")
    ]
    identity.append(header["previous"] and header["previous"].digest)
    return Path(resume) / f"portfolio-{sha256(repr(identity).encode())[:24]}.jsonl"


def _given(source: PathLike | pd.DataFrame, options: ReadOptions) -> InputCopies:
    if isinstance(source, pd.DataFrame):
        content = source.to_csv(index=any(source.index.names), lineterminator="\n").encode()
        # The copy is ours, so its form need not be guessed when it is read again.
        return copy_inputs(
            ("DataFrame.csv", content), replace(options, decimal=options.decimal or ".", encoding="utf-8")
        )
    if not isinstance(source, str | os.PathLike):
        raise SettingError(f"A portfolio is read from a file or a DataFrame, not a {type(source).__name__}.")
    return copy_inputs(source, options)


def _warnings(summary: PortfolioSummary, keys: list[Key], unpooled: list[Key]) -> Iterator[str]:
    if 0 < len(totals := [segment_name(key) for key in keys if named_like_a_total(key)]) < len(keys):
        yield (
            f"These segments are named like totals, and are added in like any other: {listed(totals)}. If they "
            "hold other segments' losses, those count twice, so remove them from the file."
        )
    spaces = [] if summary.settings.preset else list(map(space_from_plain, summary.settings.spaces))
    yield from dict.fromkeys(
        filter(None, [typed_rivals(spaces), *(typed_inputs(s.estimator()) for s in spaces)])
    )
    if summary.n_failed:
        yield left_out(summary)
    if unpooled:
        names = listed([segment_name(key) for key in unpooled])
        fewest = CONSTANTS.fewest_pooled
        yield f"These segments are not pooled, as a pool needs {fewest} with losses and the same periods: {names}."
    if summary.n_fallback:
        yield f"A fixed fallback stands in for {counted(summary.n_fallback, 'segment')} that could not be backtested."


def segment_run(run: PortfolioRun, name: str) -> Run:
    """Return the full record of one segment of a saved portfolio, named as in its tables, with its judgements."""
    summary, keys = run.summary, list(map(tuple, run.keys.to_numpy().tolist()))
    key = named_segment(name, keys)
    if (inputs := stored_inputs(run, summary.by, summary.pool).get(key)) is None:
        raise DataError(run.segments["reason"][keys.index(key)])
    source = summary.source.model_copy(update={"segment": dict(zip(summary.by, key, strict=True))})
    history = histories_of(run)[key]
    plan = replace(plan_of(summary.settings), previous=history.previous, tried=history.tried)
    judgements = by_segment([judged.entry for judged in summary.judgements], keys).get(key, ())
    copies = {file.stored: run.inputs[file.stored] for file in source.files}
    request = RunRequest(
        InputCopies(source, copies), summary.about, judgements=judgements, pool=summary.pool or ()
    )
    if summary.ranges:
        ranges = summary.ranges.options
        alone = replace(ranges, correlation=0.0) if isinstance(ranges.correlation, dict) else ranges
        request = replace(request, ranges=alone)
    pack = discounted(assemble(ReserveSearch()._search(plan, inputs), request), rates_of(summary))
    command = ("rereserve", "segment", f"../{summary.id}", name, "--runs", "..")
    return replace(pack, summary=pack.summary.model_copy(update={"command": command}))
