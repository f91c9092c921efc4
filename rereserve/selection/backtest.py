"""The backtest of one model, cell by cell, and its error in hindsight."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rereserve.errors import DataError
from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs
from rereserve.kernel.losses import Floats, Ints
from rereserve.kernel.replay import Errors, Replay
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Space
from rereserve.selection.batches import Batches
from rereserve.selection.blend import Blend
from rereserve.selection.metrics import Metric
from rereserve.selection.scoring import replay_at, score_grid
from rereserve.triangle.triangle import Triangle


@dataclass(frozen=True)
class Backtest:
    """One model's errors (split, origin) on the diagonals after the first of ``cuts``."""

    inputs: Inputs
    cuts: Ints
    replay: Replay
    errors: Errors

    def scores(self, metric: Metric) -> Floats:
        """Score each held-out diagonal."""
        return metric.by_diagonal(self.replay, self.errors)

    def score(self, metric: Metric) -> float:
        return float(metric.overall(self.scores(metric)))

    def table(self) -> pd.DataFrame:
        """Return a row for each cut and each origin scored on the diagonal after it."""
        triangle, scored = self.inputs.triangle, self.replay.scored
        splits, rows = np.nonzero(scored)
        labels = np.array([triangle.periods.valuation_label(cut) for cut in self.cuts.tolist()])
        return pd.DataFrame(
            {
                "cut": labels[splits],
                "valuation": labels[splits + 1],
                "origin": np.array(triangle.origins)[rows],
                "actual": self.replay.actual[scored],
                "expected": (self.replay.actual - self.errors.ave)[scored],
                **{name: errors[scored] for name, errors in self.errors._asdict().items()},
            }
        )


def backtest(model: Method | Blend, inputs: Inputs, cuts: Ints) -> Backtest:
    """Refit ``model``'s settings at each cut, refusing if any of those fits fails."""
    replay = replay_at(inputs, cuts)
    if isinstance(model, Blend):
        mean = model.mean(
            inputs, replay.losses, lambda b: np.stack(replay.errors(b.fits, b.matched_prior), axis=2)
        )
        return Backtest(inputs, cuts, replay, Errors(*mean))
    grid = Grid([Space(model)])
    with np.errstate(over="ignore", invalid="ignore"):
        for batch in Batches(grid, inputs, replay.losses):
            errors = np.stack(replay.errors(batch.fits, batch.matched_prior))[:, 0, 0]
            if np.isfinite(errors).all():
                return Backtest(inputs, cuts, replay, Errors(*errors))
    raise DataError(score_grid(grid, inputs, cuts, Metric()).status[0])


def later_amounts(triangle: Triangle) -> Floats | None:
    """Return each origin's last cumulative in the file, if the file goes on past the valuation."""
    if triangle.hindsight is None:
        return None
    return Inputs(triangle.hindsight).losses.latest[: len(triangle.cumulative)]


def hindsight_rmse(inputs: Inputs, ibnr: Floats) -> Floats | None:
    """Return the root mean square over origins of the ultimate less the file's last cumulative.

    ``ibnr`` is (..., origin). This looks past the valuation, so nothing that selects may call it.
    """
    later = later_amounts(inputs.triangle)
    if later is None:
        return None
    misses = (inputs.losses.latest + ibnr - later)[..., inputs.losses.present]
    return np.asarray(np.sqrt(np.mean(misses**2, axis=-1)))


def hindsight_rmse_of(model: Method | Blend) -> float | None:
    """Return :func:`hindsight_rmse` for a fitted model."""
    ibnr = np.zeros(len(model.triangle_.origins))
    ibnr[model.triangle_.present] = model.ibnr_.iloc[-len(model._inputs.origins) :]
    rmse = hindsight_rmse(model._inputs, ibnr)
    return None if rmse is None else float(rmse)
