"""The backtest of one model, cell by cell, and its error in hindsight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rereserve.errors import DataError, ReserveError
from rereserve.estimators.access import ibnr_of, inputs_of
from rereserve.estimators.base import Method
from rereserve.estimators.fitting import has_ratio
from rereserve.estimators.inputs import Inputs, Stack
from rereserve.kernel.arithmetic import batch_arithmetic
from rereserve.kernel.losses import Floats, Ints, Mask
from rereserve.kernel.replay import Errors
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Space
from rereserve.selection.batches import Batches, in_stacks
from rereserve.selection.blend import Blend
from rereserve.selection.metrics import Metric
from rereserve.selection.scoring import replay_at, score_stack
from rereserve.triangle.triangle import Triangle


@dataclass(frozen=True)
class Backtest:
    """One model's results on the diagonals after the first of ``cuts``.

    Attributes
    ----------
    scored, actual, errors : (split, origin)
    plain : (3, split)
        The scores by AvE, CDR and matched CDR.
    scores : (split,)
        The scores by the metric.
    """

    inputs: Inputs
    cuts: Ints
    scored: Mask
    actual: Floats
    errors: Errors
    plain: Floats
    scores: Floats

    def table(self) -> pd.DataFrame:
        """Return a row for each cut and each origin scored on the diagonal after it."""
        triangle, scored = self.inputs.triangle, self.scored
        splits, rows = np.nonzero(scored)
        labels = np.array([triangle.periods.valuation_label(cut) for cut in self.cuts.tolist()])
        return pd.DataFrame(
            {
                "cut": labels[splits],
                "valuation": labels[splits + len(self.cuts) - len(scored)],
                "origin": np.array(triangle.origins)[rows],
                "actual": self.actual[scored],
                "expected": (self.actual - self.errors.ave)[scored],
                **{name: errors[scored] for name, errors in self.errors._asdict().items()},
            }
        )


def backtest(model: Method | Blend, inputs: Inputs, cuts: Ints, metric: Metric) -> Backtest:
    """Refit ``model``'s settings at each cut, refusing if any of those fits fails."""
    stack = Stack([inputs])
    replay = replay_at(stack, cuts, metric.horizon)
    blend = model if isinstance(model, Blend) else Blend([Space(model)], np.ones(1))
    with batch_arithmetic():
        try:
            cells = blend.mean(
                stack, replay.losses, lambda one: np.stack(replay.errors(one.fits, one.matched_prior), axis=3)
            )
        except ReserveError:
            if blend is model:
                raise
            raise DataError(score_stack(Grid(blend.spaces), stack, cuts, metric).status[0, 0]) from None
        plain, scores = metric.by_diagonal(Errors(*cells[:, None]), replay.origin_weights(metric.weighted)[0])
    return Backtest(
        inputs, cuts, replay.scored, replay.actual[0, 0], Errors(*cells), np.vstack(plain), scores[0]
    )


def total_reserves(grid: Grid, triangles: Sequence[Inputs]) -> list[Floats | ReserveError]:
    """Return for each triangle today's IBNR by each candidate, which is not finite where that gives none."""

    def totals(members: list[Inputs]) -> Floats:
        stack, found = Stack(members), np.full((len(members), len(grid)), np.nan)
        with batch_arithmetic():
            for batch in Batches(grid, stack, stack.cuts(np.array([stack.first.triangle.last_diagonal]))):
                usable = has_ratio(batch.pattern) | (not stack.first.needs_ratio)
                found[:, batch.numbers] = np.where(usable, batch.fits.ibnr.sum(axis=-1), np.nan)[
                    ..., 0
                ].swapaxes(0, 1)
        return found

    return in_stacks(triangles, lambda inputs: (inputs, grid, None), totals)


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
    misses, present = ibnr + (inputs.losses.latest - later), inputs.losses.present
    return np.asarray(np.sqrt(np.square(misses, out=misses) @ (present / present.sum())))


def hindsight_rmse_of(model: Method | Blend) -> float | None:
    """Return :func:`hindsight_rmse` for a fitted model."""
    rmse = hindsight_rmse(inputs_of(model), ibnr_of(model))
    return None if rmse is None else float(rmse)
