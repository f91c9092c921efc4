"""Keeping a search from Python, in one call."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from rereserve.api.exchange import check_reporting
from rereserve.api.portfolios import portfolio_command, usual_risk
from rereserve.api.replay import rebooked, recorded_decisions, selected_again
from rereserve.api.rolling import ROLLING_NOTICES, carried_over, correction_notices, rolled_forward
from rereserve.errors import ReserveWarning, SettingError
from rereserve.estimators.cash_flows import Rates
from rereserve.estimators.parameters import check_names
from rereserve.memory import without_collection
from rereserve.ranges.options import RangeOptions
from rereserve.records.assembly import RunRequest, assemble
from rereserve.records.faces import task_of
from rereserve.records.payments import discounted, rates_of, typed_rates
from rereserve.records.range_tables import range_options
from rereserve.records.record import ROLLED_TABLES, AnyRun, PortfolioRun, Run, with_summary
from rereserve.records.schema import About
from rereserve.records.settings import stamp
from rereserve.records.store import PathLike, load_run, store_run
from rereserve.review.movement import CORRECTIONS
from rereserve.selection.assessment import validates
from rereserve.selection.search import ReserveSearch, previous_run_of
from rereserve.uncertainty.risk import RiskOptions, risk_options

REPORT, WORKBOOK = "report.html", "workbook.xlsx"


@without_collection()
def write_run(run: AnyRun, runs: PathLike, report: bool = True, workbook: bool = True) -> AnyRun:
    """Write ``run`` as a new folder under ``runs``. A report that fails becomes a warning, not a lost run."""
    documents = {}
    for name in [name for name, wanted in ((REPORT, report), (WORKBOOK, workbook)) if wanted]:
        try:
            documents[name] = _present(run, name)
        except Exception as error:
            text = f"{name} could not be made: {type(error).__name__}: {error}"
            run = with_summary(run, warnings=(*run.summary.warnings, text))
    return store_run(run, runs, documents)


def _present(run: Run | PortfolioRun, name: str) -> bytes:
    if name == REPORT:
        from rereserve.reporting.report import render_report

        return render_report(run).encode(errors="replace")
    from rereserve.reporting.workbook import render_workbook

    return render_workbook(run)


def about(base: About | None = None, **stated: str | None) -> About:
    """Return ``base`` with the fields that are stated."""
    check_names(list(stated), list(About.model_fields), "A record")
    fields = (base or About()).model_dump() | {name: text for name, text in stated.items() if text}
    try:
        return About.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise SettingError(f"{first['loc'][0]} cannot be {first['input']!r}. {first['msg']}.") from error


def save_run(
    search: ReserveSearch | PortfolioRun,
    runs: PathLike = "runs",
    *,
    risk: bool | RiskOptions = True,
    validate: bool | None = None,
    report: bool = True,
    workbook: bool = True,
    purpose: str | None = None,
    basis: Literal["gross", "net"] | None = None,
    currency: str | None = None,
    preparer: str | None = None,
    ranges: RangeOptions | None = None,
    discount: "Rates | None" = None,
    whole_origins: bool = False,
) -> Run | PortfolioRun:
    """Write the evidence pack of a fitted search, or of a portfolio, as a new folder under ``runs``.

    Parameters
    ----------
    risk : bool or RiskOptions
        Measure the risk of the choice. A portfolio keeps what :func:`select_portfolio` gave it. Given False or other
        options here, or another ``validate``, it is selected again.
    ranges : RangeOptions, optional
        The settings of the calibrated ranges, which come with ``risk``. By default they take its seed and levels.
    discount : float or mapping from term in years, optional
        A yearly rate, or a curve as :func:`read_curve` gives, for the present value of the cash flows.
    whole_origins : bool
        Book the accidents that are still to happen too. By default a run books the earned part.
    validate : bool, optional
        Run nested validation. By default it is run, except after Optuna or selection by rMSEP.
    report, workbook : bool
    purpose, basis, currency, preparer : str, optional
        Shown as "not stated" when absent.

    Returns
    -------
    Run or PortfolioRun
        The record, whose ``path`` is its folder.
    """
    stated = about(purpose=purpose, basis=basis, currency=currency, preparer=preparer)
    if isinstance(search, PortfolioRun):
        if ranges is not None:
            raise SettingError("A portfolio's ranges are already drawn. Give ranges to select_portfolio.")
        portfolio = _as_asked(search, risk, validate, whole_origins)
        check_reporting(currency, portfolio.summary.source.fx)
        portfolio = with_summary(portfolio, about=about(portfolio.summary.about, **stated.model_dump()))
        if portfolio.path or Path(runs, portfolio.summary.id).exists():
            portfolio = with_summary(portfolio, id=stamp(portfolio.summary.source)["id"])
        return write_run(discounted(portfolio, typed_rates(discount)), runs, report, workbook)
    run = assemble(
        search,
        RunRequest(about=stated, risk=risk, validate=validate, ranges=ranges, whole_origins=whole_origins),
    )
    return write_run(
        rolled_forward(discounted(run, typed_rates(discount)), previous_run_of(search)),
        runs,
        report,
        workbook,
    )


def _as_asked(run: PortfolioRun, risk: object, validate: object, whole_origins: bool) -> PortfolioRun:
    """Return the portfolio, selected again if it was made with another ``risk`` or ``validate`` than is now named."""
    made = task = task_of(run)
    if validate is not None:
        task = replace(task, validate=validates(task.plan, validate))
    if (options := risk_options(risk, usual_risk(task.plan))) != task.risk and risk is not True:
        # Ranges that only followed the old risk follow the new.
        own = None if options is None or task.ranges == range_options(None, task.risk) else task.ranges
        task = replace(task, risk=options, ranges=range_options(own, options))
    if anew := whole_origins and not task.plan.whole_origins:
        task = replace(task, plan=replace(task.plan, whole_origins=True))
    if not anew and (task.validate, task.risk) == (made.validate, made.risk):
        return run
    old = run.summary
    if old.judgement:
        raise SettingError(
            "A booking keeps the risk and the validation of its selection. Leave out risk and validate."
        )
    if anew:
        if old.movement:
            raise SettingError(
                "This portfolio's movement is of the earned part. Give whole_origins to select_portfolio."
            )
        run = with_summary(run, settings=old.settings.model_copy(update={"whole_origins": True}))
        old = run.summary
    again = with_summary(
        selected_again(run, task, None), **stamp(old.source), command=portfolio_command(dict(old), task)
    )
    if standing := recorded_decisions(run):
        again = with_summary(rebooked(again, standing, task), carried_judgements=old.carried_judgements)
    corrected = [] if anew else correction_notices(again, run)
    notices = [*corrected, *(text for text in old.warnings if text.startswith(ROLLING_NOTICES))]
    carried = {"movement": old.movement, "earlier_judgements": old.earlier_judgements}
    again = with_summary(again, **carried, warnings=(*notices, *again.summary.warnings))
    kept = {name: getattr(run, name) for name in ROLLED_TABLES}
    again = carried_over(again, run, CORRECTIONS) if corrected else replace(again, **kept)
    return discounted(again, rates_of(old))


def track(
    search: ReserveSearch | Run | PortfolioRun | PathLike,
    runs: PathLike | None = None,
    *,
    all_candidates: bool = False,
    **options: Any,
) -> Run | PortfolioRun:
    """Save a search as :func:`save_run` does with ``options``, then log it to MLflow.

    A saved record, or its folder, is only logged, which fills a new MLflow store again. The store is the
    server in ``MLFLOW_TRACKING_URI``, or else SQLite in ``runs``: by default ``"runs"``, or the folder that
    holds the saved record. If logging fails, there is a warning and the record is still returned.

    Parameters
    ----------
    all_candidates : bool
        Make every candidate a child run, rather than only the leaders and baselines.
    """
    from rereserve.tracking.log import TrackingError, log_run

    run = load_run(search) if isinstance(search, str | os.PathLike) else search
    if isinstance(run, Run) or (isinstance(run, PortfolioRun) and run.path):
        if options:
            raise SettingError(f"A saved record does not change, so {', '.join(options)} cannot be set.")
    else:
        run = save_run(run, runs or "runs", **options)
    try:
        log_run(run, runs, all_candidates)
    except TrackingError as error:
        warnings.warn(str(error), ReserveWarning, stacklevel=2)
    return run
