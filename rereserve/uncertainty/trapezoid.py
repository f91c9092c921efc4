"""The one-year bootstrap of Boisseau (2010), which resamples the triangle and the coming year together."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rereserve.estimators.fitting import Fit
from rereserve.kernel.losses import Floats, Mask
from rereserve.uncertainty.cells import cells_of
from rereserve.uncertainty.odp import OdpSampler
from rereserve.uncertainty.options import BootstrapOptions
from rereserve.uncertainty.sampler import Attempt, Estimates
from rereserve.uncertainty.streams import Chunk, Redraw
from rereserve.uncertainty.tail_risk import at_oldest_age
from rereserve.uncertainty.variances import refuse_borrowed


class TrapezoidSampler(OdpSampler):
    """Takes the first year from one refit of a pseudo-trapezoid. It has no later years, so those are the odp's."""

    def __init__(self, fit: Fit, options: BootstrapOptions) -> None:
        refuse_borrowed(fit, "kind='trapezoid'")
        super().__init__(fit, options)
        self.trapezoid = self.resampler_of(
            cells_of(self.timeline.past.mask | self.timeline.revealed(self.timeline.per_year))
        )

    def rereserve(
        self, chunk: Chunk, estimates: Estimates, square: Floats, horizons: Sequence[int]
    ) -> tuple[Floats, Floats, Mask]:
        year, own = self.timeline.per_year, chunk.independent()
        first = np.minimum(horizons, year).tolist()
        found = {h: self.sound_draws(own, partial(self._refit, own, h))[0] for h in set(first)}
        payments, closing = np.stack([np.hstack(found[h]).T for h in first], axis=-1)
        held = np.zeros(chunk.size, dtype=bool)
        if later := [column for column, horizon in enumerate(horizons) if horizon > year]:
            *odp, held = super().rereserve(chunk, estimates, square, [year, *(horizons[c] for c in later)])
            for amounts, moves in zip((payments, closing), odp, strict=True):
                amounts[:, later] += moves[:, 1:] - moves[:, :1]
        return payments, closing, held

    def _refit(self, chunk: Chunk, horizon: int, redraw: Redraw | None) -> Attempt:
        """Return the payments over ``horizon`` diagonals and the reserve that is then set, each (draw, 1)."""
        today = self.fit.losses
        later = replace(today, known=today.known | self.timeline.revealed(horizon))
        sample = self.refitted(self.trapezoid, later, chunk, redraw)
        projection, bad = self.projected(sample, chunk, redraw)
        payments = projection.latest - replace(today, cumulative=sample.losses.cumulative).latest
        reserves = payments + projection.ibnr[0]
        if self.tail.multiplies:
            oldest = today.latest + payments + at_oldest_age(projection) - projection.latest
            reserves = self.tail.reserves(oldest, sample.pattern.tail)
        paid = payments.sum(axis=-1, keepdims=True)
        return (paid, reserves.sum(axis=-1, keepdims=True) - paid), bad
