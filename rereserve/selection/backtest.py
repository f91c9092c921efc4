"""The backtest of one model for each triangle, cell by cell, and its error in hindsight."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from rereserve.errors import DataError, ReserveError
from rereserve.estimators.base import Method
from rereserve.estimators.fitting import has_ratio
from rereserve.estimators.inputs import Inputs, Stack
from rereserve.kernel.arithmetic import batch_arithmetic
from rereserve.kernel.losses import Floats, Ints, Mask
from rereserve.kernel.projection import Projection
from rereserve.kernel.replay import Errors, Replay
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Space
from rereserve.selection.batches import Batches, in_stacks, only
from rereserve.selection.blend import Blend
from rereserve.selection.metrics import Metric
from rereserve.selection.scoring import replay_at, score_grid
from rereserve.triangle.triangle import Triangle


class Entrant(NamedTuple):
    """A model to backtest on a triangle: the number of one of a grid's candidates, or weights for them all."""

    grid: Grid
    candidate: int | Floats
    inputs: Inputs
    cuts: Ints

    def place(self) -> tuple[Inputs, Grid, object]:
        """Say what it must share with the others in a stack. A blend is alone in its own."""
        return self.inputs, self.grid, (self.cuts.tobytes(), isinstance(self.candidate, int) or id(self))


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
    if isinstance(model, Blend):
        return only(backtest_each([Entrant(Grid(model.spaces), model.weights, inputs, cuts)], metric))
    return only(backtest_each([Entrant(Grid([Space(model)]), 0, inputs, cuts)], metric))


def backtest_each(entrants: Sequence[Entrant], metric: Metric) -> list[Backtest | ReserveError]:
    return in_stacks(entrants, Entrant.place, partial(_backtest_stack, metric))


def _backtest_stack(metric: Metric, entrants: list[Entrant]) -> Iterator[Backtest | ReserveError]:
    (grid, weights, _, cuts), stack = entrants[0], Stack([entrant.inputs for entrant in entrants])
    replay = replay_at(stack, cuts, metric.horizon)
    with batch_arithmetic():
        if isinstance(weights, int):
            errors = replay.errors(*_own_fits(grid, np.array([t.candidate for t in entrants]), stack, replay))
        else:
            mean = Blend(grid.spaces, weights).mean(
                stack,
                replay.losses,
                lambda batch: np.stack(replay.errors(batch.fits, batch.matched_prior), axis=3),
            )
            errors = Errors(*mean[:, None, None, None])
        kinds, scores = metric.by_diagonal(errors, replay.origin_weights(metric.weighted))
    cells, plain = np.stack(errors, axis=2)[0, :, :, 0], np.stack(kinds, axis=2)[0, :, :, 0]
    for n, (entrant, finite) in enumerate(
        zip(entrants, np.isfinite(cells.sum(axis=(1, 2, 3))).tolist(), strict=True)
    ):
        if finite:
            actual = replay.actual[n, 0]
            yield Backtest(
                entrant.inputs, cuts, replay.scored, actual, Errors(*cells[n]), plain[n], scores[0, n, 0]
            )
        else:
            alone = Grid([Space(grid.estimator(int(entrant.candidate)))])
            yield DataError(score_grid(alone, entrant.inputs, cuts, metric).status[0])


def _own_fits(grid: Grid, numbers: Ints, stack: Stack, replay: Replay) -> tuple[Projection, Floats]:
    """Return each segment's fits by its own candidate, with their matched prior; NaN where it is refused."""
    losses, wanted = replay.losses, np.zeros(len(grid), dtype=bool)
    wanted[numbers] = True
    developed, prior, matched = np.full((3, *losses.latest.shape), np.nan)
    share = np.full((*developed.shape[:-1], losses.known.shape[-1]), np.nan)
    for batch in Batches(grid, stack, losses, wanted):
        row, setting, segment = np.nonzero(batch.numbers[..., None] == numbers)
        fits = batch.fits
        developed[segment, 0], share[segment, 0] = (
            fits.developed[segment, setting],
            fits.share[segment, setting],
        )
        for own, values in ((prior, fits.prior), (matched, batch.matched_prior)):
            own[segment, 0] = np.broadcast_to(values, (len(batch.numbers), *fits.developed.shape))[
                row, segment, setting
            ]
    return Projection(losses.latest, developed, share, prior[None]), matched[None]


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
    misses = (inputs.losses.latest + ibnr - later)[..., inputs.losses.present]
    return np.asarray(np.sqrt(np.mean(misses**2, axis=-1)))


def hindsight_rmse_of(model: Method | Blend) -> float | None:
    """Return :func:`hindsight_rmse` for a fitted model."""
    rmse = hindsight_rmse(model._inputs, model._ibnr)
    return None if rmse is None else float(rmse)
