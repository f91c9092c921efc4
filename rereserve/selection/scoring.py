"""The backtest of a whole grid on a stack of triangles, in one pass."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from rereserve.errors import DataError, ReserveError, SettingError
from rereserve.estimators.fitting import NO_RATIO, has_ratio
from rereserve.estimators.inputs import Inputs, Stack
from rereserve.kernel.arithmetic import batch_arithmetic
from rereserve.kernel.losses import Floats, Ints, Mask
from rereserve.kernel.replay import Errors, Replay
from rereserve.search_spaces.grid import Grid
from rereserve.selection.batches import Batch, Batches
from rereserve.selection.metrics import Metric

OK = "ok"
#: Candidates times (origins and splits): what the results of one search may hold, about 1.6 GB.
MAX_RESULTS = 200_000_000


@dataclass(frozen=True)
class Scores:
    """What the backtest found for each candidate. A failed candidate has NaN, and its reason as status.

    For a stack, each array has the segment as a further first axis, and indexing gives one segment's scores.

    Attributes
    ----------
    plain : (candidate, 3)
        The mean AvE, CDR and matched CDR scores, with no penalty or extra weight.
    by_diagonal : (candidate, split)
        The metric's scores.
    score : (candidate,)
    ibnr : (candidate, origin)
        At the last cut.
    fallbacks : (candidate,)
        Ages at the last cut that had no ratio to average.
    refusals
        The errors of settings that do not suit the triangle.
    """

    plain: Floats
    by_diagonal: Floats
    score: Floats
    ibnr: Floats
    fallbacks: Ints
    status: NDArray[np.object_]
    refusals: list[ReserveError]

    def __getitem__(self, n: int) -> "Scores":
        arrays = (
            self.plain[n],
            self.by_diagonal[n],
            self.score[n],
            self.ibnr[n],
            self.fallbacks[n],
            self.status[n],
        )
        return Scores(*arrays, self.refusals)

    def plain_columns(self) -> dict[str, Floats]:
        return dict(zip(Errors._fields, self.plain.T, strict=True))


def replay_at(stack: Stack, cuts: Ints, horizon: int) -> Replay:
    """Return the valuations at ``cuts``, refusing a held-out diagonal that has nothing to score."""
    replay = Replay(stack.cuts(cuts), horizon)
    if (empty := np.flatnonzero(~replay.scored.any(axis=1))).size:
        label = stack.first.triangle.periods.valuation_label(int(cuts[empty[-1] + horizon]))
        raise DataError(
            f"The diagonal of {label} holds no further development of an earlier origin, so it cannot be "
            "scored. Fill in its cells, or use fewer splits."
        )
    return replay


def score_grid(grid: Grid, inputs: Inputs, cuts: Ints, metric: Metric) -> Scores:
    """Backtest every candidate of ``grid`` on the diagonals after the first of ``cuts``."""
    return score_stack(grid, Stack([inputs]), cuts, metric)[0]


def score_stack(grid: Grid, stack: Stack, cuts: Ints, metric: Metric) -> Scores:
    shape, n_splits, n_origins = (
        (len(stack.members), len(grid)),
        len(cuts) - metric.horizon,
        len(stack.first.losses.present),
    )
    if len(grid) * (n_origins + n_splits) > MAX_RESULTS:
        raise SettingError(
            f"{len(grid):,} candidates are too many for {n_origins} origins and {n_splits} splits. "
            f"Use at most {MAX_RESULTS // (n_origins + n_splits):,}."
        )
    replay = replay_at(stack, cuts, metric.horizon)
    plain, by_diagonal, ibnr = (np.full((*shape, n), np.nan) for n in (3, n_splits, n_origins))
    fallbacks, status, failed = (
        np.zeros(shape, dtype=np.int64),
        np.empty(shape, dtype=object),
        np.zeros(shape, bool),
    )
    status[:] = OK

    batches = Batches(grid, stack, replay.losses)
    with batch_arithmetic():
        weights = replay.origin_weights(metric.weighted)
        for batch in batches:
            scores, own = metric.by_diagonal(replay.errors(batch.fits, batch.matched_prior), weights)
            means, pattern = np.stack([kind.mean(axis=-1) for kind in scores], axis=-1), batch.pattern
            for table, values in ((plain, means), (by_diagonal, own), (ibnr, batch.fits.ibnr[..., -1, :])):
                table[:, batch.numbers] = values.swapaxes(0, 1)
            fallbacks[:, batch.numbers] = (pattern.average.bottom[..., None, :, -1, :] == 0).sum(axis=-1)
            broken = ~np.isfinite(means).all(axis=-1)
            empty = ~has_ratio(pattern)[..., -1] & stack.first.needs_ratio
            failed[:, batch.numbers] = (broken | empty).swapaxes(0, 1)
            if (empty | broken).any():
                reasons = np.where(broken, _reasons(batch, broken.any(axis=0), stack.first, cuts), NO_RATIO)
                status[:, batch.numbers] = np.where(broken | empty, reasons, OK).swapaxes(0, 1)
    for numbers, error in batches.refused:
        status[:, numbers], failed[:, numbers] = str(error), True
    plain[failed] = by_diagonal[failed] = ibnr[failed] = np.nan
    refusals = [error for _, error in batches.refused]
    return Scores(plain, by_diagonal, metric.overall(by_diagonal), ibnr, fallbacks, status, refusals)


def _reasons(batch: Batch, broken: Mask, inputs: Inputs, cuts: Ints) -> NDArray[np.object_]:
    """Say why each ``broken`` pattern (segment, setting) gives no reserve, at the last cut where it does not."""
    pattern, reasons = batch.pattern, np.empty(broken.shape, dtype=object)
    failing = np.asarray(np.isnan(batch.fits.developed[broken]).any(axis=-1))
    at = np.arange(len(failing)), len(cuts) - 1 - failing[:, ::-1].argmax(axis=-1)
    tails = np.broadcast_to(pattern.tail, (*pattern.share.shape[:-1], 1))[broken][at]
    label, why = cache(inputs.triangle.periods.valuation_label), batch.parts.pattern.why_no_reserve
    reasons[broken] = [
        f"At {label(cut)}: {why(factors, tail)}"
        for cut, factors, tail in zip(
            cuts[at[1]].tolist(), pattern.factors[broken][at], tails[:, 0].tolist(), strict=True
        )
    ]
    return reasons
