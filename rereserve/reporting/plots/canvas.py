"""The figure, axes and marks that every plot shares."""

import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from rereserve.errors import SettingError
from rereserve.kernel.losses import Floats
from rereserve.records import schema
from rereserve.reporting.plots.colours import BLUE, GREY, INK, LIGHT_BLUE, ORANGE, PURPLE, RED, TEAL
from rereserve.selection.validation import SELECTION

#: Above this many marks a layer becomes an image, which bounds the size of an SVG.
MOST_VECTORS = 1500
_WIDTH = 9.0
# Each model has its own marker too, for print without colour.
_LOOKS = {
    (BLUE, "o"): (schema.SELECTED_MODEL, schema.JOINT, SELECTION),
    (PURPLE, "P"): (schema.BOOKED,),
    (ORANGE, "v"): (schema.LOWEST, "Paid view"),
    (GREY, "s"): ("Plain CL", "Reported view"),
    (LIGHT_BLUE, "X"): (schema.NEAREST,),
    (RED, "^"): (schema.BACKTEST_CHOICE,),
    (INK, "*"): (schema.FRESH, schema.PREVIOUS),
}


class NothingToPlot(SettingError):
    """The record has nothing to show in this plot. The message says why."""


class NotebookFigure(Figure):
    """A figure that a notebook displays though pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def canvas(height: float, n_panels: int = 1, per_row: int = 3, **shared: Any) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, each row of which is ``height`` inches high."""
    n_rows = math.ceil(n_panels / per_row)
    figure = NotebookFigure(figsize=(_WIDTH, height * n_rows), layout="constrained")
    panels = list(figure.subplots(n_rows, min(n_panels, per_row), squeeze=False, **shared).flat)
    for spare in panels[n_panels:]:
        spare.remove()
    for axes in panels[:n_panels]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(color=GREY, labelcolor=INK, length=3)
        axes.grid(axis="y", color="#e9ecf0")
        axes.set_axisbelow(True)
        number_ticks(axes.yaxis)
    return figure, panels[:n_panels]


def number_ticks(axis: Axis, most: int = 5, whole: bool = False) -> None:
    """Write an axis's numbers in full, with no offset or power of ten at its end to overlook."""

    def text(value: float, _: object) -> str:
        low, high = axis.get_view_interval()
        return f"{0 if abs(value) < 1e-9 * abs(high - low) else value:z,.12g}".replace("-", "−")

    fewest = 1 if whole else 2
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=fewest))
    axis.set_major_formatter(FuncFormatter(text))


def label_ticks(axis: Axis, labels: Sequence[object], most: int = 10) -> None:
    """Name the positions 0, 1, 2 and so on, at even steps that end on the last."""
    step = math.ceil(len(labels) / most)
    positions = range((len(labels) - 1) % step, len(labels), step)
    axis.set_ticks(positions, [str(labels[at]) for at in positions], parse_math=False)


def legend(figure: Figure, axes: Axes) -> None:
    marks, labels = axes.get_legend_handles_labels()
    n_columns = len(labels) if sum(len(label) + 8 for label in labels) < 115 else math.ceil(len(labels) / 2)
    figure.legend(
        marks, labels, loc="outside lower center", ncols=n_columns, frameon=False, columnspacing=1.4
    )


def origin_cells(axes: Axes, cells: Floats, first: int = 0, **style: Any) -> QuadMesh:
    """Colour a row of cells for each origin, the oldest on top. The columns count from ``first``."""
    rows, columns = (np.arange(size + 1) - 0.5 for size in cells.shape)
    mesh = axes.pcolormesh(columns + first, rows, cells, rasterized=cells.size > MOST_VECTORS, **style)
    axes.invert_yaxis()
    axes.grid(False)
    axes.set_ylabel("Origin")
    return mesh


def name_rows(axes: Axes, names: Sequence[str], title: str) -> None:
    """Name the rows of a plot from the top down, and its horizontal axis."""
    axes.set_yticks(range(len(names)), names, parse_math=False)
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel=title)
    axes.tick_params(axis="y", length=0)


def look(label: str) -> dict[str, Any]:
    """Return the colour and marker of a named model."""
    colour, marker = next((pair for pair, labels in _LOOKS.items() if label in labels), (TEAL, "D"))
    return {"color": colour, "marker": marker}


def positions(values: Iterable[object], labels: Sequence[object]) -> list[int]:
    """Return the place of each value among the labels. A table read from CSV may hold either as text."""
    place = {str(label): at for at, label in enumerate(labels)}
    return [place[str(value)] for value in values]


def lines_by_model(table: pd.DataFrame, x: str, y: str, labels: Sequence[object], title: str) -> Figure:
    """Draw a line for each ``model`` of a table, the first on top and heaviest."""
    figure, (axes,) = canvas(2.9)
    for rank, (model, rows) in enumerate(table.groupby("model", sort=False)):
        values = np.full(len(labels), np.nan)
        values[positions(rows[x], labels)] = rows[y]
        width, layer, size = 1.1 if rank else 2.2, 2 if rank else 3, 4.5 if len(labels) <= 40 else 2
        name = str(model)
        axes.plot(values, label=name, linewidth=width, markersize=size, zorder=layer, **look(name))
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_ylabel(title)
    label_ticks(axes.xaxis, labels)
    legend(figure, axes)
    return figure
