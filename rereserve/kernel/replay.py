"""Errors of one valuation against the next, and their scores. Positive errors are adverse."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rereserve.kernel.losses import Floats, Losses, Mask, divide, pick
from rereserve.kernel.priors import expected_development
from rereserve.kernel.projection import Projection


class Errors(NamedTuple):
    """The errors on each held-out diagonal: (..., split, origin).

    ``ave`` is actual less expected. ``cdr`` is the refitted ultimate less the ultimate at the cut.
    ``matched_cdr`` projects both fits only to the oldest age known at the cut.
    """

    ave: Floats
    cdr: Floats
    matched_cdr: Floats

    def alpha_cdr(self, alpha: float) -> Floats:
        """AvE at ``alpha`` 0, CDR at 1."""
        return self.ave + alpha * (self.cdr - self.ave)


@dataclass(frozen=True)
class Replay:
    """Successive valuations of some triangles: ``losses.known`` is (cut, origin, age).

    Each split sets a cut against the one ``step`` later, so there are that many fewer splits than cuts.
    """

    losses: Losses
    step: int = 1

    @cached_property
    def scored(self) -> Mask:
        """Origins known at the cut that have a cell on the next diagonal: (split, origin)."""
        age, step = self.losses.age, self.step
        return self.losses.present[:-step] & (age[step:] > age[:-step])

    @cached_property
    def actual(self) -> Floats:
        """The increment on the held-out diagonal: (..., split, origin)."""
        return self._change(self.losses.latest) * self.scored

    @cached_property
    def _young(self) -> tuple[Mask, Mask]:
        """The scored origins short of their cut's oldest age, and those that have since passed it: (split, origin)."""
        losses, step = self.losses, self.step
        young = self.scored & (losses.age[:-step] < (horizon := losses.last_age[:-step]))
        # Several diagonals on, an origin may have passed the horizon, and then its amount there is known.
        known_there = np.take_along_axis(losses.known[step:], horizon[..., None], axis=-1)[..., 0]
        return young, young & (losses.age[step:] > horizon) & known_there

    def _change(self, values: Floats) -> Floats:
        return values[..., self.step :, :] - values[..., : -self.step, :]

    def origin_weights(self, weighted: bool) -> Floats:
        """Weights that add to 1 on each diagonal: by size of increment, or else equal. As ``actual``."""
        size = np.abs(self.actual)
        weights = np.where(weighted & size.any(axis=-1, keepdims=True), size, self.scored)
        return divide(weights, weights.sum(axis=-1, keepdims=True), np.nan)

    def errors(self, fits: Projection, matched_prior: Floats) -> Errors:
        """Return the errors of ``fits``, whose last batch axis is the cut. The matched CDR has its own prior."""
        before, after = slice(None, -self.step), slice(self.step, None)

        def expected(prior: Floats, cuts: slice, ages: Floats, counted: Mask) -> Floats:
            developed = fits.developed[..., cuts, :]
            return expected_development(prior[..., cuts, :], developed, np.where(counted, ages, developed))

        share, age, horizon = fits.share, self.losses.age, self.losses.last_age[before]
        ave = expected(fits.prior, before, pick(share[..., before, :], age[after]), self.scored)
        np.subtract(self.actual, ave, out=ave)
        young, passed = self._young
        matched = expected(matched_prior, after, pick(share[..., after, :], horizon), young & ~passed)
        if passed.any():
            matched += (
                pick(self.losses.cumulative, horizon[..., None])[..., 0] - self.losses.latest[..., after, :]
            ) * passed
        matched -= expected(matched_prior, before, pick(share[..., before, :], horizon), young)
        matched += self.actual * young
        cdr = self._change(fits.ibnr)
        cdr += self.actual
        return Errors(ave, cdr, matched)


def diagonal_scores(errors: Floats, weights: Floats, bias_penalty: float = 0.0) -> Floats:
    """Return each diagonal's root mean square error, plus a multiple of the size of its mean error.

    Shapes: ``errors`` (..., setting, split, origin) and ``weights`` (..., 1, split, origin) give (..., setting, split).
    """

    def mean(values: Floats) -> Floats:
        return np.asarray((values.swapaxes(-2, -3) @ weights[..., 0, :, :, None])[..., 0].swapaxes(-1, -2))

    scores = np.sqrt(mean(errors * errors))
    if bias_penalty:
        scores += bias_penalty * np.abs(mean(errors))
    return np.asarray(scores)


def recency_weights(n_splits: int, recency: float) -> Floats:
    """Return weights that add to 1, each diagonal counting ``recency`` times as much as the next."""
    weights = recency ** np.arange(n_splits - 1, -1, -1, dtype=np.float64)
    return np.asarray(weights / weights.sum())
