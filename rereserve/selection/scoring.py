"""The backtest of a whole grid, in one pass."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rereserve.errors import DataError, ReserveError, SettingError
from rereserve.estimators.fitting import NO_RATIO, has_ratio, why_no_reserve
from rereserve.estimators.inputs import Inputs
from rereserve.kernel.arithmetic import batch_arithmetic
from rereserve.kernel.losses import Floats, Ints
from rereserve.kernel.replay import Errors, Replay, diagonal_scores
from rereserve.search_spaces.grid import Grid
from rereserve.selection.batches import Batch, Batches
from rereserve.selection.metrics import Metric

OK = "ok"
#: Candidates times (origins and splits): what the results of one search may hold, about 1.6 GB.
MAX_RESULTS = 200_000_000


@dataclass(frozen=True)
class Scores:
    """What the backtest found for each candidate. A failed candidate has NaN, and its reason as status.

    Attributes
    ----------
    plain : (3, candidate)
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


def replay_at(inputs: Inputs, cuts: Ints) -> Replay:
    """Return the valuations at ``cuts``, refusing a held-out diagonal that has nothing to score."""
    replay = Replay(inputs.cuts(cuts))
    if (empty := np.flatnonzero(~replay.scored.any(axis=1))).size:
        label = inputs.triangle.periods.valuation_label(int(cuts[empty[-1] + 1]))
        raise DataError(
            f"The diagonal of {label} holds no further development of an earlier origin, so it cannot be "
            "scored. Fill in its cells, or use fewer splits."
        )
    return replay


def score_grid(grid: Grid, inputs: Inputs, cuts: Ints, metric: Metric) -> Scores:
    """Backtest every candidate of ``grid`` on the diagonals after the first of ``cuts``."""
    n, n_splits, n_origins = len(grid), len(cuts) - 1, len(inputs.losses.present)
    if n * (n_origins + n_splits) > MAX_RESULTS:
        raise SettingError(
            f"{n:,} candidates are too many for {n_origins} origins and {n_splits} splits. "
            f"Use at most {MAX_RESULTS // (n_origins + n_splits):,}."
        )
    replay = replay_at(inputs, cuts)
    weights = replay.origin_weights(metric.weighted)
    plain, by_diagonal = np.full((3, n), np.nan), np.full((n, n_splits), np.nan)
    ibnr, fallbacks = np.full((n, n_origins), np.nan), np.zeros(n, dtype=np.int64)
    status = np.full(n, OK, dtype=object)

    batches = Batches(grid, inputs, replay.losses)
    with batch_arithmetic():
        for batch in batches:
            errors = replay.errors(batch.fits, batch.matched_prior)
            scores = np.stack([diagonal_scores(kind, weights) for kind in errors])
            own = (
                scores[Errors._fields.index(metric.name)]
                if metric.is_plain
                else metric.by_diagonal(replay, errors)
            )
            plain[:, batch.numbers] = means = scores.mean(axis=-1)
            by_diagonal[batch.numbers] = own
            ibnr[batch.numbers] = batch.fits.ibnr[:, :, -1]
            fallbacks[batch.numbers] = (batch.pattern.average.bottom[:, -1] == 0).sum(axis=-1)
            failed = ~np.isfinite(means).all(axis=0)
            for setting in np.flatnonzero(failed.any(axis=0)).tolist():
                status[batch.numbers[failed[:, setting], setting]] = _reason(batch, setting, inputs, cuts)
            if inputs.needs_ratio:
                status[batch.numbers[~failed & ~has_ratio(batch.pattern)[:, -1]]] = NO_RATIO
    for numbers, error in batches.refused:
        status[numbers] = str(error)
    if (failed := status != OK).any():
        plain[:, failed] = by_diagonal[failed] = ibnr[failed] = np.nan
    score = metric.overall(by_diagonal)
    return Scores(plain, by_diagonal, score, ibnr, fallbacks, status, [error for _, error in batches.refused])


def _reason(batch: Batch, setting: int, inputs: Inputs, cuts: Ints) -> str:
    pattern = batch.pattern
    broken = np.isnan(batch.fits.developed[setting]).any(axis=-1)
    cut = int(np.flatnonzero(broken)[-1]) if broken.any() else -1
    tail = np.broadcast_to(pattern.tail, (*pattern.share.shape[:-1], 1))[setting, cut, 0]
    why = why_no_reserve(pattern.factors[setting, cut], float(tail), pattern.loss_ratio is not None)
    return f"At {inputs.triangle.periods.valuation_label(int(cuts[cut]))}: {why}"
