"""The commands that make a record: select, book and segment. Each prints, then saves, then logs."""

import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rereserve.cli import json_output, ranging, terminal, views
from rereserve.cli.cautions import printed_warnings, range_notices
from rereserve.cli.flags import Flags, paired, value_of
from rereserve.errors import RecordError, SettingError
from rereserve.estimators.cash_flows import Rates, typed_curve
from rereserve.estimators.inputs import Inputs
from rereserve.memory import check_workbook
from rereserve.reading.options import ReadOptions
from rereserve.reading.reader import read_triangle
from rereserve.search_spaces.files import space_from_plain
from rereserve.selection.plan import make_plan
from rereserve.selection.search import ReserveSearch, previous_run_of
from rereserve.selection.splitter import DiagonalSplit

if TYPE_CHECKING:
    from rereserve.records.record import PortfolioRun, Run

_RESUME = ".resume"


@dataclass(frozen=True)
class Output:
    runs: Path
    as_json: bool
    report: bool = True
    workbook: bool = True
    mlflow: bool = True
    all_candidates: bool = False
    starter: Path | None = None


@dataclass(frozen=True)
class Job:
    file: Path
    reading: Flags
    search: Flags
    ranges: Flags
    about: Flags
    risk: bool
    validate: bool | None
    discount: "Rates | None"
    output: Output
    whole_origins: bool = False


def _search(flags: Flags) -> ReserveSearch:
    renamed = {"splits": "cv", "seed": "random_state"}
    params = {renamed.get(name, name): value for name, value in flags.items()}
    if "horizon" in params:
        params["cv"] = DiagonalSplit(params.get("cv"), params.pop("horizon"))
    if "view_weights" in params:
        params["view_weights"] = _weights(params["view_weights"])
    if Path(params.get("space", "")).name == "run.json":
        from rereserve.records.store import load_run

        settings = load_run(params["space"]).summary.settings
        params["space"] = [space_from_plain(space) for space in settings.spaces] or settings.preset
    search = ReserveSearch(**params, progress=terminal.interactive())
    make_plan(search.get_params(deep=False) | {"previous": None})
    return search


def _weights(texts: list[str]) -> dict[str, float]:
    try:
        return {name: float(share) for name, share in paired(texts, "view_weights").items()}
    except (ValueError, TypeError) as error:
        raise SettingError(
            f"--view-weights takes shares such as paid=0.25,reported=0.75, each once, not {','.join(texts)!r}."
        ) from error


def rates(text: str | None) -> "Rates | None":
    """Read --discount: a rate, a curve in JSON as a record's command has it, or a curve's file."""
    if text is None:
        return None
    value = value_of(text.removesuffix("%"))
    if isinstance(value, dict):
        return typed_curve({value_of(term): rate for term, rate in value.items()})
    if isinstance(value, str):
        from rereserve.api.assumptions import read_curve

        return read_curve(text)
    rate = value / 100 if text.endswith("%") and isinstance(value, int | float) else value
    return float(typed_curve(rate).iloc[0])


def one(job: Job) -> int:
    output, search = job.output, _search(job.search)
    if job.about:
        _about(job.about)
    ranges = ranging.options_of(job.ranges, job.search.get("seed", 0))
    stat = _fingerprint(job.file)
    triangle = read_triangle(job.file, **job.reading)
    if output.workbook:
        check_workbook(Inputs.of(triangle).triangle.cumulative.size)
    journal = None
    if search.get_params()["search"].lower() == "optuna":
        name = hashlib.sha256(
            json.dumps([triangle.digest(), job.search], sort_keys=True).encode()
        ).hexdigest()
        search.set_params(storage=(journal := output.runs / _RESUME / f"optuna-{name[:24]}.log"))
    if not output.as_json:
        views.reading(job.file, triangle.reading)
    terminal.warn(triangle.warnings)
    search.fit(triangle)
    if not output.as_json:
        views.choice(search, job.whole_origins)

    from rereserve.api.inputs import copy_inputs
    from rereserve.api.rolling import rolled_forward
    from rereserve.records.assembly import RunRequest, assemble
    from rereserve.records.payments import discounted

    given = copy_inputs(job.file, ReadOptions.of(**job.reading))
    if _fingerprint(job.file) != stat:
        raise RecordError(f"{job.file} changed while it was being used, so no record is made. Run it again.")
    run = assemble(
        search, RunRequest(given, _about(job.about), job.risk, job.validate, ranges, job.whole_origins)
    )
    run = rolled_forward(discounted(run, job.discount), previous_run_of(search))
    if not output.as_json:
        if run.summary.judgements:
            views.as_booked(run)
        views.assurance(run)
    terminal.warn(printed_warnings(run.summary))
    _keep(run, output, json_output.run_json, journal)
    return 0


def _about(flags: Flags) -> Any:
    from rereserve.api.saving import about

    return about(**flags)


def _fingerprint(file: Path) -> tuple[int, int] | None:
    return (file.stat().st_mtime_ns, file.stat().st_size) if file.is_file() else None


def portfolio(job: Job, by: str, pool: str | None, fx: str | None, jobs: int, scheduler: str | None) -> int:
    from rereserve.api.portfolios import PORTFOLIO_DRAWS, journal_path, select_portfolio
    from rereserve.records.payments import discounted
    from rereserve.uncertainty.risk import RiskOptions

    output, search, about = job.output, _search(job.search), _about(job.about)
    draws: Flags = {"n_sims": PORTFOLIO_DRAWS} | {
        n: job.search[n] for n in ("n_sims", "kind", "seed") if n in job.search
    }
    run = select_portfolio(
        job.file,
        [column.strip() for column in by.split(",")],
        search,
        risk=job.risk and RiskOptions(**draws),
        ranges=ranging.options_of(job.ranges, job.search.get("seed", 0)),
        validate=job.validate,
        n_jobs=jobs,
        scheduler=scheduler,
        pool=[column.strip() for column in pool.split(",")] if pool and "," in pool else pool,
        whole_origins=job.whole_origins,
        fx=value_of(fx) if fx and fx.startswith("{") else fx,
        currency=about.currency,
        resume=output.runs / _RESUME,
        progress=terminal.interactive(),
        **job.reading,
    )
    about = about.model_copy(update={"currency": run.summary.about.currency})
    run = discounted(replace(run, summary=run.summary.model_copy(update={"about": about})), job.discount)
    if not output.as_json:
        views.reading(job.file, run.summary.reading)
        views.portfolio(run)
    terminal.warn([*run.summary.warnings, *range_notices(run.summary)])
    _keep(run, output, json_output.portfolio_json, journal_path(output.runs / _RESUME, vars(run.summary)))
    return 1 if run.summary.n_failed else 0


@dataclass(frozen=True)
class BookRequest:
    candidate: int | None
    model: Flags
    inherit: bool
    judgements: Path | None
    reason: str | None
    discount: "Rates | None"


def book(folder: Path, request: BookRequest, about: Flags, jobs: int, output: Output) -> None:
    from rereserve.api.judgement import judged, selected_model
    from rereserve.cli.modelling import assumed, estimator
    from rereserve.records.record import Run
    from rereserve.records.store import load_run

    flags, parent = request.model, load_run(folder)
    if (request.candidate is not None) + bool(flags) + bool(request.judgements) != 1 or (
        request.inherit and not flags
    ):
        raise SettingError(
            "Say what to book: either --candidate N, --method with its settings, or --judgements FILE."
        )
    model = estimator(flags, selected_model(parent) if request.inherit else None) if flags else None
    run: Any = judged(
        parent, model or request.candidate, request.reason, about, request.judgements, jobs, request.discount
    )
    if model and not request.inherit:
        warnings = (*assumed(model, flags), *run.summary.warnings)
        run = replace(run, summary=run.summary.model_copy(update={"warnings": warnings}))
    if isinstance(run, Run):
        return _show_and_keep(run, output)
    if not output.as_json:
        views.portfolio(run)
    terminal.warn([*run.summary.warnings, *range_notices(run.summary)])
    return _keep(run, output, json_output.portfolio_json, None)


def segment(folder: Path, name: str, output: Output) -> None:
    from rereserve.api.portfolios import segment_run
    from rereserve.records.record import PortfolioRun
    from rereserve.records.store import load_run

    whole = load_run(folder)
    if not isinstance(whole, PortfolioRun):
        raise SettingError(f"{folder} is the run of one triangle. Give a run made with --by.")
    _show_and_keep(segment_run(whole, name), output)


def _show_and_keep(run: "Run", output: Output) -> None:
    if not output.as_json:
        views.recorded(run)
        views.assurance(run)
    terminal.warn(run.summary.data.warnings)
    terminal.warn(printed_warnings(run.summary))
    _keep(run, output, json_output.run_json, None)


def _keep(
    run: "Run | PortfolioRun", output: Output, as_json: Callable[[Any], Flags], journal: Path | None
) -> None:
    from rereserve.api.saving import REPORT, write_run

    saved: Any = run
    try:
        saved = write_run(saved, output.runs, output.report, output.workbook)
    finally:
        # The figures are printed even if the disk would not take them.
        if output.as_json:
            terminal.emit(as_json(saved))
    if journal is not None:
        journal.unlink(missing_ok=True)
    terminal.warn(saved.summary.warnings[len(run.summary.warnings) :])
    if not output.as_json:
        terminal.heading("Saved")
        report = [("report", saved.path / REPORT)] if (saved.path / REPORT).exists() else []
        terminal.pairs([("run", saved.path), *report, ("digest", saved.digest)])
    if output.starter:
        _write_starter(saved, output.starter, output.as_json)
    if output.mlflow:
        _log(saved, output)


def _write_starter(run: "Run | PortfolioRun", file: Path, quietly: bool) -> None:
    from rereserve.api.judgement import starter_text

    try:
        with file.open("x", encoding="utf-8") as stream:
            stream.write(starter_text(run))
    except OSError as error:
        raise RecordError(f"The run is saved, but {file} cannot be written: {error.strerror}.") from error
    if not quietly:
        terminal.pairs([("starter", file)])


def _log(run: "Run | PortfolioRun", output: Output) -> None:
    from rereserve.tracking.log import TrackingError, log_run

    try:
        log_run(run, output.runs, output.all_candidates)
    except TrackingError as error:
        terminal.warn([str(error)])
    else:
        if not output.as_json:
            where = "" if output.runs == Path("runs") else f' --runs "{output.runs}"'
            embedded = f"logged; see it with: rereserve ui{where}"
            terminal.pairs(
                [("MLflow", "logged to your server" if os.environ.get("MLFLOW_TRACKING_URI") else embedded)]
            )
