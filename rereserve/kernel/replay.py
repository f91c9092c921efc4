"""Errors of one valuation against the next, and their scores. Positive errors are adverse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rereserve.kernel.losses import Floats, Losses, Mask, divide, pick
from rereserve.kernel.priors import expected_development
from rereserve.kernel.projection import Projection


@dataclass(frozen=True)
class Replay:
    """Successive valuations of one triangle, whose last batch axis is the cut.

    Errors are (prior, ..., split, origin), with one split fewer than there are cuts.
    """

    losses: Losses
    projection: Projection

    @cached_property
    def scored(self) -> Mask:
        """Origins known at the cut that have a cell on the next diagonal: (split, origin)."""
        return self.losses.present[:-1] & (self.losses.age[1:] > self.losses.age[:-1])

    @cached_property
    def actual(self) -> Floats:
        """The increment on the held-out diagonal: (split, origin)."""
        return np.diff(self.losses.latest, axis=0) * self.scored

    @cached_property
    def expected(self) -> Floats:
        fit = self.projection
        target = pick(fit.share[..., :-1, :], self.losses.age[1:])
        target = np.where(self.scored, target, fit.developed[..., :-1, :])
        return expected_development(fit.prior[..., :-1, :], fit.developed[..., :-1, :], target)

    @cached_property
    def ave(self) -> Floats:
        """Actual less expected."""
        return self.actual - self.expected

    @cached_property
    def cdr(self) -> Floats:
        """The refitted ultimate less the ultimate at the cut."""
        return np.diff(self.projection.ultimate, axis=-2)

    @cached_property
    def matched_cdr(self) -> Floats:
        """The CDR with both fits projected to the oldest age known at the cut; 0 for origins already there."""
        fit, horizon = self.projection, self.losses.last_age[:-1]
        young = self.losses.present[:-1] & (self.losses.age[:-1] < horizon)

        def to_horizon(cuts: slice) -> Floats:
            developed = fit.developed[..., cuts, :]
            target = np.where(young, pick(fit.share[..., cuts, :], horizon), developed)
            return expected_development(fit.prior[..., cuts, :], developed, target)

        return self.actual * young + to_horizon(slice(1, None)) - to_horizon(slice(None, -1))

    def alpha_cdr(self, alpha: float) -> Floats:
        """AvE at ``alpha`` 0, CDR at 1."""
        return self.ave + alpha * (self.cdr - self.ave)

    def origin_weights(self, weighted: bool) -> Floats:
        """Weights that add to 1 on each diagonal: by size of increment, or else equal. (split, origin)."""
        size = np.abs(self.actual)
        weights = np.where(weighted & size.any(axis=-1, keepdims=True), size, self.scored)
        return divide(weights, weights.sum(axis=-1, keepdims=True), np.nan)


def diagonal_scores(errors: Floats, weights: Floats, bias_penalty: float = 0.0) -> Floats:
    """Return each diagonal's root mean square error, plus a multiple of the size of its mean error.

    Shapes: ``errors`` (..., split, origin) and ``weights`` (split, origin) give (..., split).
    """
    scores = np.sqrt(np.einsum("...ki,...ki,ki->...k", errors, errors, weights))
    if bias_penalty:
        scores += bias_penalty * np.abs(np.einsum("...ki,ki->...k", errors, weights))
    return np.asarray(scores)


def recency_weights(n_splits: int, recency: float) -> Floats:
    """Return weights that add to 1, each diagonal counting ``recency`` times as much as the next."""
    weights = recency ** np.arange(n_splits - 1, -1, -1, dtype=np.float64)
    return np.asarray(weights / weights.sum())
