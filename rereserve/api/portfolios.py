"""From a file of segments to the portfolio's record."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from rereserve.api.exchange import ExchangeRates, exchange_rates, reporting_currency
from rereserve.api.inputs import copy_inputs, recorded_segments
from rereserve.api.replay import rebooked, recorded_decisions, reserved_portfolio
from rereserve.api.rolling import rolled_forward
from rereserve.errors import DataError, ReserveError, SettingError
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.methods import ChainLadder
from rereserve.memory import without_collection
from rereserve.portfolio.pooling import EVERYTHING, currency_of, pool_columns
from rereserve.portfolio.rows import AS_SELECTED, BLEND
from rereserve.portfolio.runner import Workers
from rereserve.portfolio.segments import latest_of, prepared
from rereserve.portfolio.steps import Task
from rereserve.ranges.options import RangeOptions
from rereserve.reading.options import ReadOptions
from rereserve.reading.segments import read_segments
from rereserve.records.assembly import RunRequest, record_of, task_for
from rereserve.records.differences import TOLERANCE
from rereserve.records.faces import keys_of, ledger_of, task_of
from rereserve.records.folder import sha256
from rereserve.records.payments import discounted, rates_of
from rereserve.records.range_tables import range_flags, range_options
from rereserve.records.record import PortfolioRun, Run, with_summary
from rereserve.records.restoring import has_reserve, model_rows, previous_choices
from rereserve.records.schema import About, PreviousPortfolio
from rereserve.records.settings import plan_of, previous_flag, select_command, settings_of, stamp
from rereserve.records.store import InputCopies, PathLike, load_run
from rereserve.review.judgement_files import named_segment
from rereserve.search_spaces.grid import Grid
from rereserve.selection.assessment import validates
from rereserve.selection.batches import only
from rereserve.selection.plan import Plan, make_plan
from rereserve.selection.previous import Previous, check_previous
from rereserve.selection.search import ReserveSearch
from rereserve.selection.views import check_views, select_segments
from rereserve.triangle.keys import Key
from rereserve.uncertainty.risk import RiskOptions, risk_options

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
    whole_origins: bool = False,
    fx: "ExchangeRates | None" = None,
    currency: str | None = None,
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
    whole_origins : bool
        As in :func:`save_run`.
    fx : path or mapping, optional
        By ``currency``, its ``rate``: the units of the reporting currency for one unit. Segments in different
        currencies need it. Each is reserved in its own, and the totals are converted.
    currency : str, optional
        The reporting currency. By default, the one whose rate is 1.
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
        whole_origins=whole_origins,
    )
    if plan.sampler or plan.timeout or plan.storage:
        raise SettingError(
            "With a sampler, timeout or storage, a portfolio's results would depend on its workers. Leave them out."
        )
    if plan.search == "grid" and not isinstance(plan.space, str):
        Grid(plan.space)
    risk_asked = risk_options(risk, usual_risk(plan))
    task = Task(plan, validates(plan, validate), risk_asked, range_options(ranges, risk_asked))
    columns = [by] if isinstance(by, str) else list(by)
    earlier: Any = load_run(previous) if isinstance(previous, str | os.PathLike) else previous
    choices = {} if previous is None else _choices(earlier, columns)
    pooled_by = pool_columns(pool, columns)

    read = list(read_segments(source, columns, **options))
    used = [currency_of(data) for _, data in read if not isinstance(data, ReserveError)]
    rates = exchange_rates(fx, used, currency)
    segments = prepared(read, columns, pooled_by, plan.recipe.constants, rates)
    segments = [replace(segment, previous=choices.get(segment.key)) for segment in segments]
    if latest := latest_of(segments):
        check_views(plan, Inputs.of(latest))
        check_previous(list(choices.values()), Inputs.of(latest))
    given = _given(source, ReadOptions.of(**options))
    stated = stamp(given.source) | {
        "about": About(
            currency=currency or (reporting_currency(rates) if rates else next(iter(used), None)) or None
        ),
        "source": given.source.model_copy(update={"fx": rates}),
        "by": tuple(columns),
        "pool": pooled_by,
    }
    stated["settings"] = settings_of(plan, [] if isinstance(plan.space, str) else plan.space)
    stated["previous"] = _previous_portfolio(choices, earlier)
    stated["command"] = portfolio_command(stated, task)
    journal = journal_path(resume, stated | {"validated": task.validate, "risk_options": task.risk})
    run = reserved_portfolio(
        segments, task, Workers(n_jobs, scheduler, progress), journal, stated, given.content
    )
    return rolled_forward(run, earlier)


def usual_risk(plan: Plan) -> RiskOptions:
    return RiskOptions(n_sims=PORTFOLIO_DRAWS, kind=plan.kind, seed=plan.seed)


def portfolio_command(stated: Mapping[str, Any], task: Task) -> tuple[str, ...]:
    pool, previous = stated["pool"], stated["previous"]
    flags: dict[str, object] = {
        "by": ",".join(stated["by"]),
        "validate": task.validate,
        "risk": task.risk is not None,
    }
    flags["pool"] = None if pool is None else ",".join(pool) or EVERYTHING
    flags |= {"previous": previous and previous_flag(previous.run), "n_sims": task.risk and task.risk.n_sims}
    return select_command(
        stated["source"], stated["settings"], flags, range_flags(task.ranges, task.plan.seed)
    )


def _choices(run: object, by: list[str]) -> dict[Key, Previous]:
    """Return the model that each segment of last valuation's run selected, under today's order of the columns."""
    if not isinstance(run, PortfolioRun):
        raise SettingError(f"previous must be the run of a portfolio, or its folder, not {run!r}.")
    if sorted(by) != sorted(run.summary.by):
        raise SettingError(
            f"The previous run is split by {list(run.summary.by)}, not by {by}. They must be the same."
        )
    if run.summary.settings.rule == BLEND:
        raise SettingError("The previous run's segments are blends, which have no one model to keep.")
    order = [run.summary.by.index(column) for column in by]
    return {tuple(key[at] for at in order): choice for key, choice in previous_choices(run).items()}


def _previous_portfolio(
    choices: Mapping[Key, Previous], earlier: PortfolioRun | None
) -> PreviousPortfolio | None:
    if not (choices and earlier):
        return None
    plain = sorted((key, choice.as_json()) for key, choice in choices.items())
    return PreviousPortfolio(
        run=earlier.summary.id if earlier.path else None, digest=sha256(json.dumps(plain).encode())
    )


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


@without_collection()
def segment_run(run: PortfolioRun, name: str) -> Run:
    """Return the full record of one segment of a saved portfolio, named as in its tables, with its judgements.

    A portfolio does not keep its candidates, so this one segment is searched again.
    """
    summary, key = run.summary, named_segment(name, keys_of(run))
    ((number, segment),) = recorded_segments(run, [key]).items()
    if isinstance(segment.data, ReserveError):
        raise DataError(run.segments["reason"][number])
    ledger = ledger_of(run)
    if (
        not has_reserve(model_rows(ledger, AS_SELECTED, [number])[number])
        and number in ledger.reserved["segment"].values
    ):
        raise DataError(
            f"{name} is reserved by judgement alone, so it has no selection to make a pack of. Its judgements "
            "and figures are in the portfolio's own report and workbook."
        )
    source = summary.source.model_copy(update={"segment": dict(zip(summary.by, key, strict=True))})
    copies = {file.stored: run.inputs[file.stored] for file in source.files}
    ranges, about = task_of(run).ranges, summary.about
    if source.fx:
        about = about.model_copy(update={"currency": currency_of(segment.data)})
    if ranges and isinstance(ranges.correlation, dict):
        ranges = replace(ranges, correlation=0.0)
    request = RunRequest(InputCopies(source, copies), about, ranges=ranges, pool=summary.pool or ())
    plan = plan_of(summary.settings)
    if len(segment.data.origins) > plan.recipe.constants.large_origins and not plan.by_risk:
        plan = replace(plan, n_sims=(summary.risk_options or usual_risk(plan)).n_sims)
    task = task_for(plan, request)
    pack = record_of(only(select_segments([segment.search(task.plan)])), request, task)
    if decision := recorded_decisions(run).get(key):
        pack = rebooked(pack, {key: decision}, task)
    pack = with_summary(
        discounted(pack, rates_of(summary)),
        command=("rereserve", "segment", f"../{summary.id}", name, "--runs", ".."),
    )
    if not math.isclose(pack.summary.ultimate, booked := run.segments["ultimate"][number], rel_tol=TOLERANCE):
        theirs = "no reserve" if math.isnan(booked) else f"an ultimate of {booked:,.2f}"
        notice = (
            f"The portfolio {summary.id} has {theirs} for this segment. `rereserve verify` on it says why."
        )
        pack = with_summary(pack, warnings=(notice, *pack.summary.warnings))
    return pack
