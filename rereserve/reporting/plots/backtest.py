"""Plots of the errors on the held-out diagonals."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from rereserve.records.record import Run
from rereserve.reporting.plots.canvas import (
    NothingToPlot,
    canvas,
    label_ticks,
    lines_by_model,
    number_ticks,
    origin_cells,
    positions,
)
from rereserve.reporting.plots.colours import ADVERSE, FAVOURABLE, GREY, of_news
from rereserve.reporting.wording import backtest_title

_ADVERSE = LinearSegmentedColormap.from_list("adverse", [FAVOURABLE, "#f1f1ee", ADVERSE])


def scores(run: Run) -> Figure:
    title = f"Score ({backtest_title(run.summary.settings)})"
    return lines_by_model(run.model_scores, "valuation", "score", run.summary.held_out, title)


def validation(run: Run) -> Figure:
    summary = run.summary
    if summary.validation is None:
        raise NothingToPlot(f"The validation is left out. {summary.omitted['validation']}")
    if not summary.validation.n_cuts:
        raise NothingToPlot(summary.validation.verdict)
    table = run.validation[["valuation", "score"]].assign(model=run.validation["strategy"])
    title = f"Score ({backtest_title(summary.settings)})"
    return lines_by_model(table, "valuation", "score", table["valuation"].unique().tolist(), title)


def ave(run: Run) -> Figure:
    return _errors(run, "ave", "AvE")


def cdr(run: Run) -> Figure:
    return _errors(run, "cdr", "CDR")


def _errors(run: Run, column: str, title: str) -> Figure:
    """Draw the errors of the model that carries the reserve, with each diagonal's total below."""
    model, held_out = run.summary.models[0], run.summary.held_out
    rows = run.backtest[run.backtest["model"] == model.label]
    if rows.empty:
        raise NothingToPlot(f"The {model.label.lower()} model could not be backtested. {model.status}")
    origins = positions(rows["origin"], run.triangle.origins)
    errors = np.full((max(origins) + 1, len(held_out)), np.nan)
    errors[origins, positions(rows["valuation"], held_out)] = rows[column]
    reach = float(np.nanmax(np.abs(errors))) or 1.0

    figure, (cells, totals) = canvas(1.9, 2, per_row=1, sharex=True, height_ratios=[2.6, 1])
    mesh = origin_cells(cells, errors, cmap=_ADVERSE, vmin=-reach, vmax=reach)
    label_ticks(cells.yaxis, run.triangle.origins[: len(errors)], 7)
    number_ticks(figure.colorbar(mesh, ax=cells, label=f"{title} (plus is adverse)", pad=0.02).ax.yaxis)

    sums = np.nansum(errors, axis=0)
    totals.bar(range(len(sums)), sums, color=list(map(of_news, sums)), width=0.7)
    totals.axhline(0, color=GREY, linewidth=0.8)
    totals.set(ylabel="Total", xlabel="Held-out diagonal")
    number_ticks(totals.yaxis, 3)
    label_ticks(totals.xaxis, held_out, 7)
    return figure
