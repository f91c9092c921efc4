"""Plots across all the candidates of a search."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rereserve.estimators.methods import METHODS
from rereserve.records.basis import last_year_end, of_candidates
from rereserve.records.record import Run
from rereserve.records.schema import Model
from rereserve.reporting.formatting import setting, shorten
from rereserve.reporting.plots.canvas import MOST_VECTORS, NothingToPlot, canvas, legend, look, number_ticks
from rereserve.reporting.plots.colours import BLUE, GREY, INK, LIGHT_BLUE, ORANGE, PALE, PURPLE, TEAL
from rereserve.reporting.wording import (
    METHOD_TITLES,
    ibnr_title,
    parameter_title,
    score_title,
    varied_parameters,
)

#: Each method's colour and marker. The two cycles differ in length, so that no pair repeats.
_METHODS = dict(zip(METHODS, zip(cycle((GREY, BLUE, TEAL, ORANGE, PURPLE)), cycle("soDv^P")), strict=False))
_MOST_NAMED, _MOST_JOINED = 6, 30
#: Scores above this multiple of the lowest would flatten the part of a plot where the choice is made.
_FAR = 3


def _scored(run: Run) -> pd.DataFrame:
    return run.candidates.dropna(subset=["score", "ibnr"])


def _dots(axes: Axes, x: Any, y: Any, **style: Any) -> None:
    axes.plot(x, y, linestyle="none", markeredgewidth=0, rasterized=len(x) > MOST_VECTORS // 3, **style)


def parameters(run: Run) -> Figure:
    table = _scored(run)
    varied = varied_parameters(table)
    if not varied:
        raise NothingToPlot("No parameter took more than one value among the candidates that were scored.")
    figure, panels = canvas(2.2 if len(varied) > 3 else 2.8, len(varied), 2 if len(varied) == 4 else 3)
    for axes, (name, has_it) in zip(panels, varied.items(), strict=True):
        axes.set_xlabel(parameter_title(name))
        _profile(axes, table[has_it], name, run.summary.working.candidate)
    for method in table["method"].unique():
        colour, marker = _METHODS[method]
        panels[0].plot([], [], color=colour, marker=marker, markersize=4, label=METHOD_TITLES[method])
    if run.summary.working.candidate in table["candidate"].to_numpy():
        panels[0].plot([], [], "*", color=INK, markersize=10, label=run.summary.working.label)
    figure.supylabel(f"Lowest score ({score_title(run.summary.settings)})", fontsize="medium")
    legend(figure, panels[0])
    return figure


def _profile(axes: Axes, rows: pd.DataFrame, name: str, chosen: int | None) -> None:
    """Draw each method's lowest score at each value of one parameter."""
    places = _places(axes, rows[name], name)
    for method, scores in rows["score"].groupby(rows["method"], sort=False):
        lowest = scores.groupby(places).min()
        colour, marker = _METHODS[str(method)]
        if len(lowest) <= _MOST_JOINED and pd.api.types.is_numeric_dtype(rows[name]):
            axes.plot(lowest.index, lowest, color=colour, marker=marker, markersize=3.5, linewidth=1)
        else:
            _dots(axes, lowest.index, lowest, color=colour, marker=marker, markersize=4, alpha=0.7)
    own = rows["candidate"] == chosen
    axes.plot(places[own], rows["score"][own], "*", color=INK, markersize=10)
    axes.margins(x=0.1, y=0.1)


def _places(axes: Axes, values: "pd.Series[Any]", name: str) -> "pd.Series[float]":
    """Place a parameter's values along the axis, and name them there."""
    if not pd.api.types.is_numeric_dtype(values):
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        if len(distinct) <= _MOST_NAMED:
            names = [shorten(setting(name, value), 30 // len(distinct)) for value in distinct]
            axes.set_xticks(range(len(names)), names, parse_math=False)
        else:
            axes.set_xticks([])
            axes.set_xlabel(f"{parameter_title(name)}:\n{len(distinct):,} settings, in the order tried")
        return pd.Series(codes, index=values.index, dtype=float)
    known = np.sort(values.dropna().unique())
    if len(known) > _MOST_NAMED and not values.hasnans:
        number_ticks(axes.xaxis, 5, whole=bool((known % 1 == 0).all()))
        return values.astype(float)
    ticks = known[:1].tolist()
    for value in known[1:].tolist():
        # Values may crowd together, as Optuna's do, and their names would then overlap.
        if value - ticks[-1] >= np.ptp(known) / 4:
            ticks.append(value)
    names = [f"{tick:.4g}".replace("-", "−") for tick in ticks]
    beyond = known[-1] + (np.ptp(known) / 3 or 1)
    if values.hasnans:
        ticks, names = [*ticks, beyond], [*names, setting(name, None)]
    axes.set_xticks(ticks, names)
    return values.astype(float).fillna(beyond)


def _as_a_candidate(run: Run, model: Model) -> float | None:
    """Return a named model's reserve on the candidates' basis: of whole origins, and at the last year end."""
    if last_year_end(run.triangle):
        return None if model.candidate is None else float(run.candidates["ibnr"].iloc[model.candidate])
    return None if model.ibnr is None else model.ibnr + model.unearned


def spread(run: Run) -> Figure:
    summary, table = run.summary, _scored(run)
    near = table[(table["score"] <= _FAR * table["score"].min()) | table["tied"]]
    figure, (counts, axes) = canvas(1.9, 2, per_row=1, sharex=True, height_ratios=[1, 2.6])
    low, high = near["ibnr"].min(), near["ibnr"].max()
    pad = 0 if high - low > 1e-9 * max(abs(low), abs(high)) else max(abs(high) / 100, 1e-9)
    edges = np.linspace(low - pad, high + pad, 41)
    tied = near[near["tied"]]
    for rows, label, colour in ((near, "Other candidates", PALE), (tied, "Tied for best", LIGHT_BLUE)):
        counts.stairs(np.histogram(rows["ibnr"], edges)[0], edges, fill=True, color=colour)
        # The order of a grid is periodic, so even steps through it could miss whole methods.
        shown = rows.sample(min(len(rows), 10 * MOST_VECTORS), random_state=0)
        _dots(axes, shown["ibnr"], shown["score"], color=colour, marker="o", markersize=4.5, label=label)
    for rank, model in enumerate(summary.models):
        if (ibnr := _as_a_candidate(run, model)) is not None and model.score is not None:
            style = look(model.label)
            style |= {"markeredgecolor": "white", "zorder": 3 if rank else 4}
            axes.plot(ibnr, model.score, linestyle="none", markersize=8, label=model.label, **style)
    if far := len(table) - len(near):
        note = f"Not shown: {far:,} with over {_FAR} times the lowest score"
        counts.set_title(note, loc="right", fontsize="small", color=GREY)
    counts.set_ylabel("Candidates")
    number_ticks(counts.yaxis, 3, whole=True)
    title = ibnr_title(summary) + of_candidates(run.triangle, summary.unearned)
    axes.set(xlabel=title, ylabel=f"Score ({score_title(summary.settings)})")
    number_ticks(axes.xaxis, 6)
    legend(figure, axes)
    return figure


def trials(run: Run) -> Figure:
    if run.trials.empty:
        raise NothingToPlot("Only an Optuna search has trials.")
    figure, (axes,) = canvas(2.7)
    order, score = run.trials["trial"], run.trials["score"]
    _dots(axes, order, score, color=LIGHT_BLUE, marker="o", markersize=4.5, label="Trial")
    axes.step(order, score.cummin().ffill(), where="post", color=BLUE, label="Lowest so far")
    axes.set(xlabel="Trial", ylabel=f"Score ({score_title(run.summary.settings)})")
    number_ticks(axes.xaxis, 8, whole=True)
    legend(figure, axes)
    return figure
