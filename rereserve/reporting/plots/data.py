"""Plots of the triangle, its splits and its ratios."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.figure import Figure

from rereserve.estimators.inputs import Inputs
from rereserve.records.record import Run
from rereserve.reporting.plots.canvas import (
    MOST_VECTORS,
    NothingToPlot,
    canvas,
    label_ticks,
    legend,
    number_ticks,
    origin_cells,
    positions,
)
from rereserve.reporting.plots.colours import BLUE, GREY, INK, LIGHT_BLUE, ORANGE, PALE, RED
from rereserve.reporting.wording import working_parts
from rereserve.reporting.year_ends import as_searched

_BY_AGE = LinearSegmentedColormap.from_list("origins", [PALE, LIGHT_BLUE, BLUE, ORANGE])
_HELD_OUT = ListedColormap([PALE, BLUE, LIGHT_BLUE])


def development(run: Run) -> Figure:
    triangle = run.triangle
    figure, (axes,) = canvas(2.9)
    n_origins, n_ages = triangle.cumulative.shape
    colours = ScalarMappable(Normalize(-0.5, n_origins - 0.5), _BY_AGE)
    shades = colours.to_rgba(np.arange(n_origins))
    line: dict[str, Any] = {"linewidth": 1.2, "marker": "o", "markersize": 3}
    line["rasterized"] = n_origins * n_ages > 2 * MOST_VECTORS
    # Year ends are counted in years, as in the tables, so the interim valuation falls between two of them.
    today = Inputs(triangle)
    places = today.ages / triangle.periods.origin_months if today.year_ends else np.arange(n_ages) + 1
    for amounts, shade in zip(triangle.cumulative, shades, strict=True):
        if (ages := np.flatnonzero(~np.isnan(amounts))).size:
            axes.plot(places[ages], amounts[ages], color=shade, markevery=[ages.size - 1], **line)
    axes.set(xlabel="Development period", ylabel="Cumulative losses")
    number_ticks(axes.xaxis, 10, whole=True)
    label_ticks(figure.colorbar(colours, ax=axes, label="Origin", pad=0.02).ax.yaxis, triangle.origins, 5)
    return figure


def splits(run: Run) -> Figure:
    triangle, held_out = as_searched(run).triangle, run.summary.held_out
    figure, (axes,) = canvas(3.4)
    names = [str(triangle.periods.valuation_label(d)) for d in range(triangle.last_diagonal + 1)]
    kind = np.zeros(triangle.diagonals.max() + 1)
    kind[positions(held_out, names)] = 1 + np.arange(len(held_out))[::-1] % 2
    cells = np.where(np.isnan(triangle.cumulative), np.nan, kind[triangle.diagonals])
    edges = "white" if cells.size <= MOST_VECTORS else "none"
    origin_cells(axes, cells, 1, cmap=_HELD_OUT, vmin=0, vmax=2, edgecolors=edges, linewidth=0.5)
    span = f"{held_out[0]} to {held_out[-1]}, in alternate shades" if len(held_out) > 1 else held_out[0]
    for colour, label in ((PALE, "Only ever fitted to"), (BLUE, f"Held out in turn: {span}")):
        axes.plot([], [], "s", color=colour, markersize=9, label=label)
    axes.set_xlabel("Development period")
    number_ticks(axes.xaxis, 10, whole=True)
    label_ticks(axes.yaxis, triangle.origins)
    legend(figure, axes)
    return figure


def ratios(run: Run) -> Figure:
    run = as_searched(run)
    table = run.ratios.dropna(subset="ratio")
    if table.empty:
        raise NothingToPlot("The triangle has no ratio that is defined.")
    pattern = working_parts(run.summary).pattern
    # The first ratios dwarf the later ones, so those get a panel and a scale of their own.
    last = int(table["development"].max())
    early = table["development"] <= max(last // 4, 1)
    parts = [part for part in (table[early], table[~early]) if not part.empty]
    figure, panels = canvas(3.0, len(parts), width_ratios=[1, 2.4][: len(parts)])
    dots: dict[str, Any] = {"markersize": 3.5, "alpha": 0.7, "rasterized": len(table) > MOST_VECTORS}
    for axes, part in zip(panels, parts, strict=True):
        used, out = part[part["weight"] > 0], part[~(part["weight"] > 0)]
        axes.plot(used["development"] - 0.12, used["ratio"], "o", color=BLUE, label="Used", **dots)
        axes.plot(out["development"] + 0.12, out["ratio"], "x", color=RED, label="Left out", **dots)
        if pattern.averages_factors:
            factors = run.factors[run.factors["development"].isin(part["development"])]
            ages = factors["development"]
            axes.hlines(factors["ldf"], ages - 0.4, ages + 0.4, INK, label="Factor")
        axes.axhline(pattern.neutral, color=GREY, linewidth=0.6)
        axes.set_xlabel(pattern.age_title)
        number_ticks(axes.xaxis, 8, whole=True)
    panels[0].set_ylabel(pattern.ratio_title)
    legend(figure, panels[0])
    return figure
