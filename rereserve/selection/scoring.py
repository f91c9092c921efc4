"""The backtest of a whole grid on a stack of triangles, in one pass."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rereserve.errors import DataError, ReserveError, SettingError
from rereserve.estimators.fitting import NO_RATIO, has_ratio
from rereserve.estimators.inputs import Inputs, Stack
from rereserve.kernel.arithmetic import batch_arithmetic
from rereserve.kernel.losses import Floats, Ints, Mask, last_true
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

    def __getitem__(self, index: int | tuple[Ints, ...]) -> "Scores":
        arrays = {name: values[index] for name, values in vars(self).items() if name != "refusals"}
        return Scores(**arrays, refusals=self.refusals)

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


def score_stack(grid: Grid, stack: Stack, cuts: Ints, metric: Metric, needs_ratio: bool = True) -> Scores:
    backtest = GridBacktest(grid, stack, cuts, metric)
    return backtest.scores(backtest.scored(), slice(0, len(cuts)), needs_ratio and stack.first.needs_ratio)


class Scored(NamedTuple):
    """A batch's scores on each diagonal (prior, segment, setting, split): by each error alone, and by the metric."""

    batch: Batch
    plain: list[Floats]
    by_diagonal: Floats


class GridBacktest:
    """The fits of a grid to a stack at some ``cuts``. Each is made from the cells up to its own cut alone."""

    def __init__(self, grid: Grid, stack: Stack, cuts: Ints, metric: Metric) -> None:
        n_splits, n_origins = len(cuts) - metric.horizon, len(stack.first.triangle.present)
        if len(grid) * (n_origins + n_splits) > MAX_RESULTS:
            raise SettingError(
                f"{len(grid):,} candidates are too many for {n_origins} origins and {n_splits} splits. "
                f"Use at most {MAX_RESULTS // (n_origins + n_splits):,}."
            )
        self.grid, self.stack, self.cuts, self.metric = grid, stack, cuts, metric
        self.replay = replay_at(stack, cuts, metric.horizon)
        self.batches = Batches(grid, stack, self.replay.losses)

    def scored(self) -> Iterator[Scored]:
        """Fit and score one batch after another, under the caller's :func:`batch_arithmetic`."""
        weights = self.replay.origin_weights(self.metric.weighted)
        for batch in self.batches:
            errors = self.replay.errors(batch.fits, batch.matched_prior)
            yield Scored(batch, *self.metric.by_diagonal(errors, weights))

    def scores(self, scored: Iterable[Scored], window: slice, needs_ratio: bool) -> Scores:
        """Return the scores of a search on the cuts in ``window``, valued at the last of them."""
        losses, last = self.replay.losses, window.stop - 1
        splits = slice(window.start, window.stop - self.metric.horizon)
        shape, n_origins = (len(self.stack.members), len(self.grid)), last_true(losses.present[last], -1) + 1
        later_ages = losses.known.shape[-1] - 1 - losses.last_age[last]
        sizes = (3, splits.stop - splits.start, n_origins)
        plain, by_diagonal, ibnr = (np.empty((*shape, n)) for n in sizes)
        fallbacks, failed = np.zeros(shape, dtype=np.int64), np.zeros(shape, bool)
        status = np.empty(shape, dtype=object)
        status[:] = OK
        with batch_arithmetic():
            for batch, kinds, own in scored:
                means, pattern = (
                    np.stack([kind[..., splits].mean(axis=-1) for kind in kinds], -1),
                    batch.pattern,
                )
                reserves = batch.fits.ibnr[..., last, :n_origins]
                for table, values in ((plain, means), (by_diagonal, own[..., splits]), (ibnr, reserves)):
                    table[:, batch.numbers] = values.swapaxes(0, 1)
                no_ratio = pattern.average.bottom[..., None, :, last, :] == 0
                fallbacks[:, batch.numbers] = no_ratio.sum(axis=-1) - later_ages
                broken, empty = ~np.isfinite(means).all(axis=-1), ~has_ratio(pattern)[..., last] & needs_ratio
                if (either := broken | empty).any():
                    reasons = np.where(broken, self._reasons(batch, broken.any(axis=0), window), NO_RATIO)
                    failed[:, batch.numbers] = either.swapaxes(0, 1)
                    status[:, batch.numbers] = np.where(either, reasons, OK).swapaxes(0, 1)
        for numbers, error in self.batches.refused:
            status[:, numbers], failed[:, numbers] = str(error), True
        plain[failed] = by_diagonal[failed] = ibnr[failed] = np.nan
        refusals = [error for _, error in self.batches.refused]
        return Scores(plain, by_diagonal, self.metric.overall(by_diagonal), ibnr, fallbacks, status, refusals)

    def _reasons(self, batch: Batch, broken: Mask, window: slice) -> NDArray[np.object_]:
        """Say why each ``broken`` pattern (segment, setting) gives no reserve, at the last cut where it does not."""
        pattern, reasons = batch.pattern, np.empty(broken.shape, dtype=object)
        failing = np.asarray(np.isnan(batch.fits.developed[broken][:, window]).any(axis=-1))
        cuts = window.stop - 1 - failing[:, ::-1].argmax(axis=-1)
        at = *np.nonzero(broken), cuts
        tails = np.broadcast_to(pattern.tail, (*pattern.share.shape[:-1], 1))[at]
        label, why = (
            cache(self.stack.first.triangle.periods.valuation_label),
            batch.parts.pattern.why_no_reserve,
        )
        reasons[broken] = [
            f"At {label(cut)}: {why(factors, tail)}"
            for cut, factors, tail in zip(
                self.cuts[cuts].tolist(), pattern.factors[at], tails[:, 0].tolist(), strict=True
            )
        ]
        return reasons
