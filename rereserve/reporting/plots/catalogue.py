"""Every plot's name, title and drawing function."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from matplotlib.figure import Figure

from rereserve.records.record import Run
from rereserve.reporting.plots import backtest, candidates, data, reserves, risk


class Chart(NamedTuple):
    """``needs`` names the slow part of a record that the plot shows, if any."""

    title: str
    draw: Callable[[Run], Figure]
    needs: Literal["risk", "validation"] | None = None


CHARTS: Mapping[str, Chart] = {
    "ranges": Chart("IBNR and its ranges", reserves.ranges, "risk"),
    "development": Chart("Cumulative losses of each origin", data.development),
    "splits": Chart("Diagonals held out by the backtest", data.splits),
    "ratios": Chart("Ratios used and left out", data.ratios),
    "scores": Chart("Score on each held-out diagonal", backtest.scores),
    "validation": Chart("Selection against the baselines, out of sample", backtest.validation, "validation"),
    "trials": Chart("Scores of the trials, in order", candidates.trials),
    "parameters": Chart("Score against each parameter", candidates.parameters),
    "ave": Chart("Actual less expected (AvE) by origin and diagonal", backtest.ave),
    "cdr": Chart("Claims development result (CDR) by origin and diagonal", backtest.cdr),
    "ibnr": Chart("IBNR by origin and model", reserves.ibnr),
    "loss_ratios": Chart("Ultimate loss ratio by origin and model", reserves.loss_ratios),
    "spread": Chart("IBNR across the candidates", candidates.spread),
    "rmsep": Chart("rMSEP and backtest score against the Cape Cod's decay", risk.rmsep, "risk"),
    "distribution": Chart("Simulated reserves", risk.distribution, "risk"),
    "run_off": Chart("Risk of each year to come", risk.run_off, "risk"),
    "hindsight": Chart("Ultimate less the amount known later", reserves.hindsight),
}
