"""The backtest of a whole grid on a stack of triangles, in one pass."""

from dataclasses import dataclass
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rereserve.errors import DataError, ReserveError, SettingError
from rereserve.estimators.fitting import NO_RATIO, has_ratio
from rereserve.estimators.inputs import Inputs, Stack
from rereserve.estimators.parts.patterns import LinkRatios
from rereserve.kernel.arithmetic import batch_arithmetic
from rereserve.kernel.losses import Floats, Ints, last_true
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
    ave : (candidate, split)
        The total of actual less expected, even where the candidate has failed.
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
    ave: Floats
    score: Floats
    ibnr: Floats
    fallbacks: Ints
    status: NDArray[np.object_]
    refusals: list[ReserveError]

    def __getitem__(self, n: int) -> "Scores":
        by_split = self.plain[n], self.by_diagonal[n], self.ave[n]
        return Scores(
            *by_split, self.score[n], self.ibnr[n], self.fallbacks[n], self.status[n], self.refusals
        )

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
    return GridBacktest(grid, stack, cuts, metric).scores(0, len(cuts), stack.first.needs_ratio)


class _Broken(NamedTuple):
    """A pattern by which some candidate has no score: where it is ``failing`` (cut,), and its values at each cut."""

    part: LinkRatios
    failing: list[bool]
    factors: Floats
    tails: Floats


class GridBacktest:
    """A grid's scores on a stack, and its reserves at the last ``n_valued`` of the ``cuts``.

    Each fit is made from the cells up to its own cut alone. Every table starts with (segment, candidate).
    """

    def __init__(self, grid: Grid, stack: Stack, cuts: Ints, metric: Metric, n_valued: int = 1) -> None:
        n_splits, n_origins = len(cuts) - metric.horizon, len(stack.first.triangle.present)
        if len(grid) * (n_origins + n_splits) > MAX_RESULTS:
            raise SettingError(
                f"{len(grid):,} candidates are too many for {n_origins} origins and {n_splits} splits. "
                f"Use at most {MAX_RESULTS // (n_origins + n_splits):,}."
            )
        self.grid, self.cuts, self.metric, self.periods = grid, cuts, metric, stack.first.triangle.periods
        replay, shape = replay_at(stack, cuts, metric.horizon), (len(stack.members), len(grid))
        self._present, self._valued = replay.losses.present, slice(-n_valued, None)
        # By each of the three errors alone, then by the metric, and last the total AvE.
        self._scores = np.zeros((*shape, 5, n_splits))
        self._ibnr, self._fallbacks = (
            np.zeros((*shape, n_valued, n_origins)),
            np.zeros((*shape, n_valued), int),
        )
        self._has_ratio, self._pattern = np.ones((*shape, n_valued), bool), np.zeros(shape, int)
        self._broken: list[_Broken] = []
        batches, weights = Batches(grid, stack, replay.losses), replay.origin_weights(metric.weighted)
        with batch_arithmetic():
            for batch in batches:
                errors = replay.errors(batch.fits, batch.matched_prior)
                plain, own = metric.by_diagonal(errors, weights)
                self._add(batch, [*plain, own, np.einsum("...i->...", errors.ave)])
        self._fallbacks -= replay.losses.known.shape[-1] - 1 - replay.losses.last_age[self._valued, 0]
        self.refused = batches.refused

    def _add(self, batch: Batch, scores: list[Floats]) -> None:
        """Enter a batch, whose ``scores`` are (prior, segment, setting, split)."""
        numbers, pattern, valued = batch.numbers, batch.pattern, self._valued
        together = np.stack(scores, axis=-2)
        self._scores[:, numbers] = together.swapaxes(0, 1)
        self._ibnr[:, numbers] = batch.fits.ibnr[..., valued, :].swapaxes(0, 1)
        no_ratio = pattern.average.bottom[..., None, :, valued, :] == 0
        self._fallbacks[:, numbers] = no_ratio.sum(axis=-1)
        self._has_ratio[:, numbers] = has_ratio(pattern)[..., None, :, valued]
        if (broken := ~np.isfinite(np.einsum("psnki->sn", together))).any():
            self._pattern[:, numbers] = (len(self._broken) - 1 + broken.cumsum().reshape(broken.shape))[
                :, None
            ]
            tails = np.broadcast_to(pattern.tail, (*pattern.share.shape[:-1], 1))[broken][..., 0]
            failing = np.isnan(batch.fits.developed[broken]).any(axis=-1).tolist()
            self._broken += map(_Broken, repeat(batch.parts.pattern), failing, pattern.factors[broken], tails)

    @np.errstate(all="ignore")
    def scores(self, start: int, stop: int, needs_ratio: bool, at: Any = np.s_[:, :]) -> Scores:
        """Return the scores of a search on ``cuts[start:stop]``, for the segments and candidates ``at``."""
        last, n_origins = stop - 1 - len(self.cuts), last_true(self._present[stop - 1], -1) + 1
        splits = self._scores[..., start : stop - self.metric.horizon][at]
        plain = np.einsum("...i->...", splits[..., :3, :]) / splits.shape[-1]
        broken = ~np.isfinite(plain[..., 0] + plain[..., 1] + plain[..., 2])
        failed = broken | (~self._has_ratio[..., last][at] & needs_ratio)
        texts, codes = [OK, NO_RATIO], failed.astype(int)
        if broken.any():
            patterns, places = np.unique(self._pattern[at][broken], return_inverse=True)
            codes[broken] = len(texts) + places
            texts += [self._reason(self._broken[n], start, stop) for n in patterns.tolist()]
        for numbers, error in self.refused:
            refused = np.zeros(self._pattern.shape, dtype=bool)
            refused[:, numbers] = True
            codes[refused[at]] = len(texts)
            texts.append(str(error))
        by_diagonal, ibnr = splits[..., 3, :].copy(), self._ibnr[..., last, :n_origins][at].copy()
        if (failed := codes > 0).any():
            plain[failed] = by_diagonal[failed] = ibnr[failed] = np.nan
        score, status = self.metric.overall(by_diagonal), np.array(texts, dtype=object)[codes]
        refusals = [error for _, error in self.refused]
        return Scores(
            plain,
            by_diagonal,
            splits[..., 4, :].copy(),
            score,
            ibnr,
            self._fallbacks[..., last][at],
            status,
            refusals,
        )

    def _reason(self, broken: _Broken, start: int, stop: int) -> str:
        """Say why a pattern gives no reserve, at the last cut where it does not."""
        at = next((n for n in range(stop - 1, start - 1, -1) if broken.failing[n]), stop - 1)
        why = broken.part.why_no_reserve(broken.factors[at], float(broken.tails[at]))
        return f"At {self.periods.valuation_label(int(self.cuts[at]))}: {why}"
