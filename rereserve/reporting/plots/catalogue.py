"""Every plot's name, title and drawing function."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from matplotlib.figure import Figure

from rereserve.reporting.plots import backtest, booked, candidates, data, reserves, risk


class Chart(NamedTuple):
    """``needs`` names the slow part of a record that the plot shows, if any.

    ``of`` is what it draws: the search on one ``"measure"``, the whole ``"run"`` of one triangle, or ``"any"`` record.
    """

    title: str
    draw: Callable[[Any], Figure]
    needs: Literal["risk", "validation"] | None = None
    of: Literal["measure", "run", "any"] = "measure"


CHARTS: Mapping[str, Chart] = {
    "ranges": Chart("The reserve and its ranges", reserves.ranges, "risk", "run"),
    "origins": Chart("Ultimate losses by origin", booked.origins, of="any"),
    "segments": Chart("The segments with the largest reserves", booked.segments, of="any"),
    "views": Chart("Unpaid amount by origin under each view", booked.views, of="any"),
    "movement": Chart("From the last valuation to this one", booked.movement, of="any"),
    "actual_vs_expected": Chart("Actual less expected by origin", booked.actual_vs_expected, of="any"),
    "cash_flows": Chart("Expected payments by period", booked.cash_flows, of="any"),
    "development": Chart("Cumulative losses of each origin", data.development),
    "splits": Chart("Diagonals held out by the backtest", data.splits),
    "ratios": Chart("Ratios used and left out", data.ratios),
    "scores": Chart("Score on each held-out diagonal", backtest.scores),
    "validation": Chart("Selection against the baselines, out of sample", backtest.validation, "validation"),
    "trials": Chart("Scores of the trials, in order", candidates.trials),
    "parameters": Chart("Score against each parameter", candidates.parameters),
    "ave": Chart("Actual less expected (AvE) by origin and diagonal", backtest.ave),
    "cdr": Chart("Claims development result (CDR) by origin and diagonal", backtest.cdr),
    "ibnr": Chart("Reserve by origin and model", reserves.ibnr),
    "loss_ratios": Chart("Ultimate loss ratio by origin and model", reserves.loss_ratios),
    "spread": Chart("Reserve across the candidates", candidates.spread),
    "rmsep": Chart("rMSEP and backtest score against the Cape Cod's decay", risk.rmsep, "risk"),
    "distribution": Chart("Simulated reserves", risk.distribution, "risk", "any"),
    "run_off": Chart("Risk of each year to come", risk.run_off, "risk", "any"),
    "hindsight": Chart("The amount known later less the ultimate", reserves.hindsight),
}
