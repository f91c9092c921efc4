"""A record as HTML: the full report, and a fragment for notebooks."""

from rereserve.records.record import PortfolioRun, Run
from rereserve.reporting.report import portfolio_tables, run_tables
from rereserve.reporting.report.pages import render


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
    if isinstance(run, PortfolioRun):
        return render("portfolio.html", run, tables=portfolio_tables)
    from rereserve.reporting.report import risk_tables, triangle_tables
    from rereserve.reporting.report.figures import Figures

    return render(
        "run.html", run, tables=run_tables, risks=risk_tables, grids=triangle_tables, figures=Figures(run)
    )


def notebook_html(run: Run | PortfolioRun) -> str:
    """Return a short summary that takes its style from the notebook around it."""
    tables = portfolio_tables if isinstance(run, PortfolioRun) else run_tables
    return render("notebook.html", run, tables=tables)
