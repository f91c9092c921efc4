"""Plots of the reserve under each named model."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rereserve.records.record import Run
from rereserve.reporting.formatting import level
from rereserve.reporting.plots.canvas import NothingToPlot, canvas, lines_by_model, look, number_ticks
from rereserve.reporting.plots.colours import BLUE, INK, LIGHT_BLUE, PALE
from rereserve.reporting.wording import amounts


def ranges(run: Run) -> Figure:
    summary, amount = run.summary, amounts(run.summary)
    models = [model for model in summary.models if model.ibnr is not None]
    bars = [("Candidates tied for best", summary.ibnr_range, LIGHT_BLUE)]
    if summary.risk:
        ordered = sorted(summary.risk.quantiles, key=lambda quantile: quantile.level)
        levels = " to ".join(dict.fromkeys(level(q.level) for q in (ordered[0], ordered[-1])))
        bars.append((f"Simulated, {levels} level", (ordered[0].value, ordered[-1].value), PALE))
    labels = [model.label for model in models] + [label for label, _, _ in bars]
    figure, (axes,) = canvas(0.5 + 0.23 * len(labels))

    def say(value: float, row: int, side: int) -> None:
        where = "left" if side > 0 else "right"
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
        axes.annotate(
            amount(value),
            (value, row),
            (7 * side, 0),
            textcoords="offset points",
            ha=where,
            va="center",
            bbox=backing,
        )

    for row, model in enumerate(models):
        assert model.ibnr is not None
        axes.plot(model.ibnr, row, markersize=7, **look(model.label))
        say(model.ibnr, row, 1 if model.ibnr >= summary.ibnr else -1)
    for row, (_, (low, high), colour) in enumerate(bars, len(models)):
        axes.barh(row, high - low, 0.55, low, color=colour, edgecolor=BLUE, linewidth=0.6)
        say(low, row, -1)
        say(high, row, 1)
    axes.axvline(summary.ibnr, color=INK, linewidth=0.8, linestyle=":", zorder=1.5)
    axes.use_sticky_edges = False
    # Each end needs room for the longest amount, as a share of the axis.
    room = min(0.025 + 0.0125 * max(len(text.get_text()) for text in axes.texts), 0.35)
    axes.margins(x=room / (1 - 2 * room))
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.set_xlabel("IBNR")
    number_ticks(axes.xaxis, 6 if len(amount(summary.ibnr)) < 11 else 3)
    return figure


def ibnr(run: Run) -> Figure:
    return _by_origin(run, run.origins, "ibnr", "IBNR")


def loss_ratios(run: Run) -> Figure:
    if run.origins["loss_ratio"].isna().all():
        raise NothingToPlot("There are no loss ratios, as the triangle has no positive exposure.")
    figure = _by_origin(run, run.origins, "loss_ratio", "Ultimate over exposure")
    figure.axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def hindsight(run: Run) -> Figure:
    if run.summary.data.hindsight_to is None:
        raise NothingToPlot("There is no hindsight, as the data has no cells after the valuation.")
    table = run.origins.assign(miss=run.origins["ultimate"] - run.origins["later"])
    return _by_origin(run, table, "miss", "Ultimate less later amount")


def _by_origin(run: Run, table: pd.DataFrame, column: str, title: str) -> Figure:
    if prior := run.triangle.prior_origins:
        table = table[table["origin"] != prior.label]
    return lines_by_model(table, "origin", column, run.triangle.origins, title)
