"""Plots of the triangle, its splits and its ratios."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.figure import Figure

from rereserve.records.record import Run
from rereserve.reporting.plots.canvas import (
    MOST_VECTORS,
    NothingToPlot,
    canvas,
    label_ticks,
    legend,
    number_ticks,
    positions,
)
from rereserve.reporting.plots.colours import BLUE, GREY, INK, LIGHT_BLUE, ORANGE, PALE, RED
from rereserve.reporting.wording import parts_of

_BY_AGE = LinearSegmentedColormap.from_list("origins", [PALE, LIGHT_BLUE, BLUE, ORANGE])


def development(run: Run) -> Figure:
    triangle = run.triangle
    figure, (axes,) = canvas(2.9)
    n_origins, n_ages = triangle.cumulative.shape
    colours = ScalarMappable(Normalize(-0.5, n_origins - 0.5), _BY_AGE)
    shades = colours.to_rgba(np.arange(n_origins))
    for amounts, shade in zip(triangle.cumulative, shades, strict=True):
        ages = np.flatnonzero(~np.isnan(amounts))
        if ages.size:
            axes.plot(
                ages + 1,
                amounts[ages],
                color=shade,
                linewidth=1.2,
                marker="o",
                markersize=3,
                markevery=[ages.size - 1],
                rasterized=n_origins * n_ages > 2 * MOST_VECTORS,
            )
    axes.set(xlabel="Development period", ylabel="Cumulative losses")
    number_ticks(axes.xaxis, 10, whole=True)
    label_ticks(figure.colorbar(colours, ax=axes, label="Origin", pad=0.02).ax.yaxis, triangle.origins, 5)
    return figure


def splits(run: Run) -> Figure:
    triangle, held_out = run.triangle, run.summary.held_out
    figure, (axes,) = canvas(3.4)
    names = [str(triangle.periods.valuation_label(d)) for d in range(triangle.last_diagonal + 1)]
    kind = np.zeros(triangle.diagonals.max() + 1)
    kind[positions(held_out, names)] = 1 + np.arange(len(held_out))[::-1] % 2
    cells = np.where(np.isnan(triangle.cumulative), np.nan, kind[triangle.diagonals])
    small = cells.size <= MOST_VECTORS
    axes.pcolormesh(
        np.arange(cells.shape[1] + 1) + 0.5,
        np.arange(cells.shape[0] + 1) - 0.5,
        cells,
        cmap=ListedColormap([PALE, BLUE, LIGHT_BLUE]),
        vmin=0,
        vmax=2,
        edgecolors="white" if small else "none",
        linewidth=0.5,
        rasterized=not small,
    )
    span = f"{held_out[0]} to {held_out[-1]}, in alternate shades" if len(held_out) > 1 else held_out[0]
    for colour, label in ((PALE, "Only ever fitted to"), (BLUE, f"Held out in turn: {span}")):
        axes.plot([], [], "s", color=colour, markersize=9, label=label)
    axes.invert_yaxis()
    axes.grid(False)
    axes.set(xlabel="Development period", ylabel="Origin")
    number_ticks(axes.xaxis, 10, whole=True)
    label_ticks(axes.yaxis, triangle.origins)
    legend(figure, axes)
    return figure


def ratios(run: Run) -> Figure:
    table = run.ratios.dropna(subset="ratio")
    if table.empty:
        raise NothingToPlot("The triangle has no ratio that is defined.")
    pattern = parts_of(run.summary).pattern
    # The first ratios dwarf the later ones, so those get a panel and a scale of their own.
    last = int(table["development"].max())
    early = table["development"] <= max(last // 4, 1)
    parts = [part for part in (table[early], table[~early]) if not part.empty]
    figure, panels = canvas(3.0, len(parts), width_ratios=[1, 2.4][: len(parts)])
    for axes, part in zip(panels, parts, strict=True):
        used = part["weight"] > 0
        for rows, label, marker, colour in (
            (part[used], "Used", "o", BLUE),
            (part[~used], "Left out", "x", RED),
        ):
            axes.plot(
                rows["development"] + (0.12 if marker == "x" else -0.12),
                rows["ratio"],
                marker,
                color=colour,
                markersize=3.5,
                alpha=0.7,
                label=label,
                rasterized=len(table) > MOST_VECTORS,
            )
        if pattern.averages_factors:
            factors = run.factors[run.factors["development"].isin(part["development"])]
            axes.hlines(
                factors["ldf"],
                factors["development"] - 0.4,
                factors["development"] + 0.4,
                INK,
                label="Factor",
            )
        axes.axhline(pattern.neutral, color=GREY, linewidth=0.6)
        axes.set_xlabel(pattern.age_title)
        number_ticks(axes.xaxis, 8, whole=True)
    panels[0].set_ylabel(pattern.ratio_title)
    legend(figure, panels[0])
    return figure
