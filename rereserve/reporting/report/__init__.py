"""A record as HTML: the full report, and a fragment for notebooks."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from rereserve.errors import counted
from rereserve.records import basis
from rereserve.records.currencies import converted
from rereserve.records.measure_record import NOT_AT_YEAR_END
from rereserve.records.record import PortfolioRun, Run, measure_runs
from rereserve.reporting import wording
from rereserve.reporting.formatting import MISSING, count, level, percent, printable, shorten
from rereserve.reporting.glossary import terms_in
from rereserve.reporting.loss_ratios import RatioStyle
from rereserve.reporting.report import (
    amount_tables,
    change_tables,
    currency_tables,
    portfolio_tables,
    risk_tables,
    run_tables,
    triangle_tables,
)
from rereserve.reporting.report.contents import contents


def render_report(run: Run | PortfolioRun) -> str:
    """Return the report: one HTML file that needs no script and no network.

    Examples
    --------
    >>> import rereserve as rr
    >>> from rereserve.records.assembly import RunRequest, assemble
    >>> search = rr.ReserveSearch([rr.ChainLadder()]).fit(rr.read_triangle("examples/wuthrich_merz.csv"))
    >>> "6,047,064" in render_report(assemble(search, RunRequest(risk=False, validate=False)))
    True
    """
    from rereserve.reporting.plots.svg import drawn

    template = "portfolio.html" if isinstance(run, PortfolioRun) else "run.html"
    return _render(template, run, figures=drawn, sections=contents(run))


def notebook_html(run: Run | PortfolioRun) -> str:
    """Return a short summary that takes its style from the notebook around it."""
    return _render("notebook.html", run)


def _shown(value: object) -> object:
    if value is None:
        return MISSING
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("rereserve.reporting.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
        # A command renders each template once, so folding its constants costs more time than it saves.
        optimized=False,
    )
    environment.globals.update(
        words=wording, terms=terms_in, grids=triangle_tables, measure_runs=measure_runs
    )
    environment.globals.update(
        sums=amount_tables, changes=change_tables, risks=risk_tables, ratio_style=RatioStyle.of
    )
    environment.globals.update(basis=basis, currencies=currency_tables, NOT_AT_YEAR_END=NOT_AT_YEAR_END)
    environment.filters.update(whole=count, counted=counted, level=level, percent=percent, shorten=shorten)
    environment.globals["parts"] = environment.get_template("parts.html").module
    return environment


def _render(template: str, run: Run | PortfolioRun, **context: object) -> str:
    summary = run.summary
    page = _environment().get_template(template)
    tables = portfolio_tables if isinstance(run, PortfolioRun) else run_tables
    # The templates add over segments, so only the tables of currencies are given the record as it is.
    context |= {"run": converted(run), "in_own_currencies": run}
    return page.render(summary=summary, tables=tables, amount=wording.amounts(summary), **context)
