"""Plots of the reserve under each named model."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rereserve.records.basis import of_whole_origins
from rereserve.records.record import Run
from rereserve.records.schema import BOOKED, JOINT
from rereserve.reporting.formatting import level
from rereserve.reporting.loss_ratios import RatioStyle
from rereserve.reporting.plots.canvas import (
    NothingToPlot,
    canvas,
    lines_by_model,
    look,
    name_rows,
    number_ticks,
)
from rereserve.reporting.plots.colours import BLUE, INK, LIGHT_BLUE, PALE
from rereserve.reporting.totals import by_origin, unpaid_by_view
from rereserve.reporting.wording import PLAIN_LABELS, amounts, ibnr_title, reserve, reserve_title, view_title


def ranges(run: Run) -> Figure:
    summary, amount = run.summary, amounts(run.summary)
    points = {model.label: model.ibnr for model in summary.models if model.ibnr is not None}
    centre, (low, high) = reserve(summary), summary.ibnr_range
    case = summary.case or 0.0
    bars = [("Similarly good models", (case + low, case + high), LIGHT_BLUE)]
    if summary.joint:
        points = {BOOKED if summary.judgements else JOINT: centre} | {
            view_title(view): unpaid.sum() for view, unpaid in unpaid_by_view(by_origin(run)).items()
        }
    if risk := summary.ranges or (None if summary.joint else summary.risk):
        ordered = sorted(risk.quantiles, key=lambda quantile: quantile.level)
        levels = " to ".join(dict.fromkeys(level(q.level) for q in (ordered[0], ordered[-1])))
        whole = "" if summary.ranges else of_whole_origins(summary)
        bars.append((f"Simulated{whole}, {levels} level", (ordered[0].value, ordered[-1].value), PALE))
    labels = [*(PLAIN_LABELS.get(name, name) for name in points), *(label for label, _, _ in bars)]
    figure, (axes,) = canvas(0.5 + 0.23 * len(labels))

    def say(value: float, row: int, side: int) -> None:
        where = "left" if side > 0 else "right"
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
        place: dict[str, Any] = {"textcoords": "offset points", "ha": where, "va": "center"}
        axes.annotate(amount(value), (value, row), (7 * side, 0), bbox=backing, **place)

    for row, (label, value) in enumerate(points.items()):
        axes.plot(value, row, markersize=7, **look(label))
        say(value, row, 1 if value >= centre else -1)
    for row, (_, (low, high), colour) in enumerate(bars, len(points)):
        axes.barh(row, high - low, 0.55, low, color=colour, edgecolor=BLUE, linewidth=0.6)
        say(low, row, -1)
        say(high, row, 1)
    axes.axvline(centre, color=INK, linewidth=0.8, linestyle=":", zorder=1.5)
    axes.use_sticky_edges = False
    # Each end needs room for the longest amount, as a share of the axis.
    room = min(0.025 + 0.0125 * max(len(text.get_text()) for text in axes.texts), 0.35)
    axes.margins(x=room / (1 - 2 * room))
    net = ", earned part" if summary.unearned else ""
    name_rows(axes, labels, reserve_title(summary) + net)
    axes.spines["left"].set_visible(False)
    number_ticks(axes.xaxis, 6 if len(amount(summary.ibnr)) < 11 else 3)
    return figure


def ibnr(run: Run) -> Figure:
    return _by_origin(run, run.origins, "ibnr", ibnr_title(run.summary))


def loss_ratios(run: Run) -> Figure:
    if run.origins["loss_ratio"].isna().all():
        raise NothingToPlot("There are no loss ratios, as the triangle has no positive exposure.")
    figure = _by_origin(run, run.origins, "loss_ratio", "Ultimate over exposure")
    if RatioStyle.of(run).digits is None:
        figure.axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def hindsight(run: Run) -> Figure:
    if run.summary.data.hindsight_to is None:
        raise NothingToPlot("There is no hindsight, as the data has no cells after the valuation.")
    # What is known later includes the accidents that were unearned.
    whole = run.origins.reindex(columns=["ultimate", "unearned"]).sum(axis=1)
    table = run.origins.assign(miss=run.origins["later"] - whole)
    return _by_origin(run, table, "miss", "Later amount less ultimate")


def _by_origin(run: Run, table: pd.DataFrame, column: str, title: str) -> Figure:
    if prior := run.triangle.prior_origins:
        table = table[table["origin"] != prior.label]
    return lines_by_model(table, "origin", column, run.triangle.origins, title)
