"""Plots of the bootstrap."""

import numpy as np
from matplotlib.figure import Figure

from rereserve.ranges.figures import Ranges
from rereserve.records.basis import of_candidates, of_whole_origins
from rereserve.records.record import PortfolioRun, Run
from rereserve.reporting.formatting import level
from rereserve.reporting.plots.canvas import NothingToPlot, canvas, legend, number_ticks
from rereserve.reporting.plots.colours import BLUE, GREY, INK, LIGHT_BLUE, ORANGE, RED, TEAL
from rereserve.reporting.wording import reserve_title
from rereserve.selection.metrics import METRIC_TITLES
from rereserve.uncertainty.figures import CAPITAL_LEVEL
from rereserve.uncertainty.risk import Risk


def _risk(run: Run) -> Risk:
    if run.summary.risk is None:
        raise NothingToPlot(f"The risk is left out. {run.summary.omitted['risk']}")
    return run.summary.risk


def _leading(run: Run | PortfolioRun) -> Ranges | Risk:
    """Return the calibrated ranges, or the plain bootstrap of a record that has none."""
    if run.summary.ranges:
        return run.summary.ranges
    if isinstance(run, PortfolioRun) or (run.summary.joint and run.summary.risk):
        raise NothingToPlot("This record has no calibrated ranges, so its total has no distribution.")
    return _risk(run)


def rmsep(run: Run) -> Figure:
    curve = run.decay_curve
    if curve.empty or curve["rmsep"].isna().all():
        _risk(run)
        raise NothingToPlot(
            "There is no rMSEP curve, as it needs a Cape Cod that can be backtested and bootstrapped, and so a "
            "positive exposure for every origin."
        )
    figure, (risk, scores) = canvas(2.9, 2)
    decay, error, band = curve["decay"], curve["rmsep"], 2 * curve["rmsep_se"]
    risk.fill_between(decay, error - band, error + band, color=LIGHT_BLUE, alpha=0.5, lw=0)
    risk.plot(decay, error, color=BLUE, marker="o", markersize=3)
    risk.set_ylabel(f"Bootstrap rMSEP\n{of_candidates(run.triangle, run.summary.unearned)}".strip())
    for name, colour, dashes in (("matched_cdr", TEAL, "-"), ("cdr", ORANGE, "--"), ("ave", GREY, ":")):
        scores.plot(decay, curve[name], dashes, color=colour, label=METRIC_TITLES[name])
    scores.set_ylabel("Backtest score")
    scores.legend(frameon=False)
    for axes in (risk, scores):
        axes.set_xlabel("Decay (0 is the chain ladder)")
    return figure


def distribution(run: Run | PortfolioRun) -> Figure:
    risk = _leading(run)
    figure, (axes,) = canvas(2.4)
    axes.stairs(risk.histogram.counts, risk.histogram.edges, fill=True, color=LIGHT_BLUE)
    if isinstance(risk, Ranges):
        centre, title = risk.reserve, f"{reserve_title(run.summary)}, calibrated"
    else:
        centre = risk.best_estimate
        title = f"Reserve{of_whole_origins(run.summary)} by the plain bootstrap"
        title += ", recentred" * risk.options.recentre
        if not risk.options.recentre:
            axes.axvline(risk.mean, color=BLUE, linestyle=":", label="Simulated mean")
    axes.axvline(centre, color=INK, label="Best estimate")
    highest = max(risk.quantiles, key=lambda quantile: quantile.level)
    axes.axvline(highest.value, color=RED, linestyle="--", label=f"{level(highest.level)} level")
    axes.set(xlabel=title, ylabel="Draws")
    number_ticks(axes.xaxis, 6)
    legend(figure, axes)
    return figure


def run_off(run: Run | PortfolioRun) -> Figure:
    years = _leading(run).run_off
    figure, (axes,) = canvas(2.6)
    places = np.array([year.year for year in years])
    spread = "Standard deviation of that year's change in the ultimate"
    axes.bar(places - 0.2, [year.rmsep for year in years], 0.4, color=BLUE, label=spread)
    capital = f"Its {level(CAPITAL_LEVEL)} level, less its mean"
    axes.bar(places + 0.2, [year.capital for year in years], 0.4, color=LIGHT_BLUE, label=capital)
    axes.set(xlabel="Year from the valuation", ylabel="Amount", xlim=(0.4, len(years) + 0.6))
    number_ticks(axes.xaxis, 12, whole=True)
    legend(figure, axes)
    return figure
