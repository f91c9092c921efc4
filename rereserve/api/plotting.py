"""The report's plots, by name."""

import os

from matplotlib.figure import Figure

from rereserve.errors import SettingError, choices
from rereserve.estimators.inputs import REPORTED
from rereserve.records.assembly import RunRequest, assemble
from rereserve.records.basis import currency, foreign_rates, last_year_end
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.store import PathLike, load_run
from rereserve.reporting.formatting import printable
from rereserve.reporting.plots.catalogue import CHARTS
from rereserve.selection.search import ReserveSearch

_OF_A_SEARCH = ("splits", "scores", "validation", "trials", "parameters", "ave", "cdr", "spread")


def plot(
    run_or_search: Run | PortfolioRun | ReserveSearch | PathLike, name: str, view: str | None = None
) -> Figure:
    """Draw one of the report's plots.

    The figure displays in a notebook, and ``figure.savefig(path)`` saves it. pyplot does not know of it, so
    it need not be closed. A portfolio's amounts are in its reporting currency, and a plus is adverse in every
    plot of a surprise or a movement.

    Parameters
    ----------
    run_or_search : Run, PortfolioRun, run folder or fitted ReserveSearch
        For a search, the bootstrap and the validation run only if the plot shows them.
    name : str
        ======================  ==========================================================
        ``ranges``              the reserve by model or view, beside its ranges
        ``origins``             each origin's ultimate, in its parts, and its loss ratio (also of a portfolio)
        ``segments``            the largest reserves of a portfolio
        ``views``               each view's unpaid amount by origin (also of a portfolio)
        ``movement``            the steps since the previous run (also of a portfolio)
        ``actual_vs_expected``  what came since then less what was expected (also of a portfolio)
        ``cash_flows``          the expected payments by future period (also of a portfolio)
        ``development``         cumulative losses of each origin
        ``splits``              the diagonals that the backtest held out
        ``ratios``              the ratios by age, with those left out marked
        ``scores``              each model's score on each held-out diagonal
        ``validation``          selection against the baselines, out of sample
        ``trials``              the scores of Optuna's trials in order
        ``parameters``          score against each parameter
        ``ave``, ``cdr``        the backtest's errors by origin and diagonal
        ``ibnr``                the reserve by origin and model
        ``loss_ratios``         ultimate loss ratios by origin and model
        ``spread``              the reserve across the candidates
        ``rmsep``               the Cape Cod's rMSEP against its decay
        ``distribution``        the simulated reserves, calibrated (also of a portfolio)
        ``run_off``             the risk of each year to come (also of a portfolio)
        ``hindsight``           what the file shows later less each ultimate
        ======================  ==========================================================
    view : {"reported", "paid"}, optional
        On both measures, whose search to draw. A plot of one search shows the reported view unless told.

    Raises
    ------
    SettingError
        If the name is unknown, or the record has nothing to show under it.

    Examples
    --------
    >>> import rereserve as rr
    >>> search = rr.ReserveSearch().fit(rr.read_triangle("examples/liability.csv"))
    >>> rr.plot(search, "ibnr").get_suptitle()
    'Reserve by origin and model'
    """
    if not isinstance(name, str) or name not in CHARTS:
        raise SettingError(f"{name!r} is not a plot. {choices(name, CHARTS)}")
    chart = CHARTS[name]
    run: object = run_or_search
    if isinstance(run, ReserveSearch):
        run = assemble(run, RunRequest(risk=chart.needs == "risk", validate=chart.needs == "validation"))
    elif isinstance(run, str | os.PathLike):
        run = load_run(run)
    if not isinstance(run, Run | PortfolioRun) or (isinstance(run, PortfolioRun) and chart.of != "any"):
        raise SettingError(
            f"This plot needs one triangle's run, its folder or a fitted ReserveSearch, not a {type(run).__name__}. "
            "For a segment of a portfolio, make its own run with the command `rereserve segment`."
        )
    views, title = run.views if isinstance(run, Run) else {}, chart.title
    if view is not None and view not in views:
        remedy = (
            choices(view, views) if views else "Only the run of one triangle on paid and reported has views."
        )
        raise SettingError(f"{view!r} is not a view of this run. {remedy}")
    if view or (views and chart.of == "measure"):
        run, title = views[view or REPORTED], f"{title}: {view or REPORTED} view"
    if isinstance(run, Run) and (view or chart.of == "measure"):
        lacking = "backtest" if name in _OF_A_SEARCH else "model" if name != "development" else ""
        if lacking in run.summary.omitted and not run.summary.n_candidates:
            raise SettingError(
                f"This plot needs a {lacking}, and there is none. {run.summary.omitted[lacking]}"
            )
    if (
        isinstance(run, Run)
        and name in (*_OF_A_SEARCH, "ratios")
        and (year_end := last_year_end(run.triangle))
    ):
        title += f" (year ends to {year_end})"
    if isinstance(run, PortfolioRun) and foreign_rates(run.summary):
        title += f" ({printable(currency(run.summary) or 'reporting currency')})"
    figure = chart.draw(run)
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", parse_math=False)
    return figure
