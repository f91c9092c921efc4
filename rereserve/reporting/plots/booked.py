"""Plots of the booked amounts, of one triangle or of a portfolio."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rereserve.records.record import PortfolioRun, Run
from rereserve.records.schema import BOOKED, JOINT
from rereserve.reporting import changes, totals, wording
from rereserve.reporting.formatting import Digits, printable, shorten
from rereserve.reporting.loss_ratios import RatioStyle
from rereserve.reporting.plots.canvas import (
    NothingToPlot,
    canvas,
    label_ticks,
    legend,
    lines_by_model,
    name_rows,
    number_ticks,
)
from rereserve.reporting.plots.colours import BLUE, GREY, INK, LIGHT_BLUE, ORANGE, PALE, of_news
from rereserve.reporting.wording import amounts, ibnr_title, reserve_title, view_title

_MOST_SEGMENTS, _MOST_BARS = 8, 30


def origins(run: Run | PortfolioRun) -> Figure:
    summary, rows = run.summary, totals.by_origin(run)
    if rows.empty:
        raise NothingToPlot("No segment has a reserve.")
    parts = {"latest": (wording.latest_title(summary), PALE), "ibnr": (ibnr_title(summary), BLUE)}
    if summary.measure == "both":
        parts = {"paid": ("Paid", PALE), "case": ("Case", LIGHT_BLUE), "ibnr": parts["ibnr"]}
    rated = bool(rows["premium"].notna().any())
    figure, panels = canvas(2.7, 1 + rated, width_ratios=[1.6, 1][: 1 + rated])
    places, top = np.arange(len(rows)), np.zeros(len(rows))
    for name, (label, colour) in parts.items():
        values = rows[name].to_numpy(float)
        # A negative part hangs below the axis, where the others cannot hide it.
        base = np.where(values < 0, 0.0, top)
        if len(rows) > _MOST_BARS:
            edges = np.arange(len(rows) + 1) - 0.5
            panels[0].stairs(base + values, edges, baseline=base, fill=True, color=colour, label=label)
        else:
            panels[0].bar(places, values, 0.75, base, color=colour, label=label)
        top = top + np.maximum(values, 0)
    panels[0].use_sticky_edges = False
    panels[0].set_ylabel("Ultimate losses")
    if rated:
        ratios = rows["rated"] / rows["premium"]
        panels[1].plot(places, ratios, color=ORANGE, marker="o", markersize=3.5)
        panels[1].axhline(0, color=GREY, linewidth=0.8)
        style = RatioStyle.of(run)
        if style.digits is None:
            panels[1].yaxis.set_major_formatter(PercentFormatter(1))
        panels[1].set_ylabel(style.worded("Loss ratio"))
    for axes, most in zip(panels, (5, 3), strict=False):
        label_ticks(axes.xaxis, list(rows.index), most)
    legend(figure, panels[0])
    return figure


def views(run: Run | PortfolioRun) -> Figure:
    rows = totals.by_origin(run)
    if not totals.views_in(rows):
        raise NothingToPlot("Only a run on paid and reported together has views.")
    lines = {BOOKED if run.summary.judgements else JOINT: rows["unpaid"]} | {
        view_title(view): unpaid for view, unpaid in totals.unpaid_by_view(rows).items()
    }
    table = pd.concat(lines, names=["model", "origin"]).rename("unpaid").reset_index()
    title = "Unpaid, earned part" if run.summary.unearned else "Unpaid"
    return lines_by_model(table, "origin", "unpaid", list(rows.index), title)


def segments(run: Run | PortfolioRun) -> Figure:
    if isinstance(run, Run) or (table := totals.by_segment(run)).empty:
        raise NothingToPlot("Only a portfolio with a reserve has segments to draw.")
    values, shown = table[wording.reserve_field(run.summary)], table.head(_MOST_SEGMENTS)
    sizes = values.head(_MOST_SEGMENTS).tolist()
    names = [shorten(printable(name), 36) for name in shown["name"]]
    if rest := len(table) - len(shown):
        sizes, names = [*sizes, values.tail(rest).sum()], [*names, f"The other {rest:,}"]
    figure, (axes,) = canvas(0.55 + 0.21 * len(names))
    bars = axes.barh(range(len(names)), sizes, 0.7, color=[BLUE] * len(shown) + [PALE])
    axes.bar_label(bars, list(map(amounts(run.summary), sizes)), padding=4)
    _rows(axes, names, reserve_title(run.summary), 0.25)
    return figure


def _rows(axes: Axes, names: list[str], title: str, margin: float) -> None:
    name_rows(axes, names, title)
    axes.grid(False)
    axes.margins(x=margin)
    number_ticks(axes.xaxis, 3)


def movement(run: Run | PortfolioRun) -> Figure:
    summary, amount = run.summary, amounts(run.summary)
    if summary.movement is None:
        raise NothingToPlot("There is no movement, as the run was not made with a previous one.")
    table = totals.steps(run)
    names = [wording.step_title(step) for step in table.index]
    figure, panels = canvas(0.7 + 0.27 * len(table), 2, sharey=True)
    unpaid = summary.measure == "both" and "unpaid" in table
    reserve = ("unpaid", reserve_title(summary)) if unpaid else ("ibnr", ibnr_title(summary))
    for axes, (name, title) in zip(panels, (reserve, ("ultimate", "Ultimate")), strict=True):
        # The ultimate dwarfs its steps, so its two ends are marks and its axis does not start from zero.
        _waterfall(axes, table[name], amount, of_ultimate=name == "ultimate")
        _rows(axes, names, title, 0.08)
        low, high = axes.get_xlim()
        axes.set_xlim(low, high + (high - low) * (0.06 + 0.045 * len(amount(table[name].abs().max()))))
    return figure


def _waterfall(axes: Axes, steps: "pd.Series[float]", amount: Digits, of_ultimate: bool) -> None:
    """Only the ultimate tells good news from bad: paying more than expected lowers the reserve."""
    levels, last = steps.iloc[:-1].cumsum().tolist(), len(steps) - 1
    for row, (step, value) in enumerate(steps.items()):
        end = row in (0, last)
        start = (value if of_ultimate else 0.0) if end else levels[row - 1]
        stop = value if end else levels[row]
        colour = BLUE if end else of_news(value) if of_ultimate and changes.is_news(str(step)) else GREY
        width = 3 if start == stop and end else 0.6
        axes.barh(row, stop - start, 0.65, start, color=colour, edgecolor=colour, linewidth=width)
        text, right = amount(value) if end else amount.signed(value), max(start, stop)
        axes.annotate(text, (right, row), (5, 0), textcoords="offset points", va="center", color=INK)
    axes.vlines(levels, np.arange(last) + 0.33, np.arange(last) + 0.67, GREY, linewidth=0.7)
    axes.use_sticky_edges = False


def actual_vs_expected(run: Run | PortfolioRun) -> Figure:
    found = changes.experience_by(run, "origin")
    if not found:
        raise NothingToPlot("There is no actual against expected by origin, as that needs a previous run.")
    figure, panels = canvas(2.3, len(found), sharey=True)
    for axes, (measure, rows) in zip(panels, found.items(), strict=True):
        axes.bar(range(len(rows)), rows["surprise"], 0.75, color=list(map(of_news, rows["surprise"])))
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set_title(changes.measure_title(run.summary, measure), loc="left", fontsize="medium")
        label_ticks(axes.xaxis, list(rows.index), 4)
    panels[0].set_ylabel("Plus is adverse")
    return figure


def cash_flows(run: Run | PortfolioRun) -> Figure:
    flows = run.summary.cash_flows
    if flows is None:
        raise NothingToPlot(wording.no_cash_flows(run.summary))
    if run.cash_flows.empty:
        raise NothingToPlot("Nothing is left to pay.")
    table = totals.cash_by_period(run)
    figure, (axes,) = canvas(2.3)
    axes.bar(range(len(table)), table["amount"], 0.75, color=LIGHT_BLUE, label="Expected payments")
    if flows.discounted is not None:
        axes.plot(table["discounted"].to_numpy(), "o", color=BLUE, markersize=4, label="Discounted")
        legend(figure, axes)
    axes.set_ylabel("Expected payments")
    label_ticks(axes.xaxis, list(table.index), 8)
    return figure
