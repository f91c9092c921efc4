"""The bootstrap of link ratios under Mack's model, which builds each future cell on the one before."""

from dataclasses import replace

import numpy as np

from rereserve.estimators.fitting import Fit
from rereserve.kernel.losses import Floats
from rereserve.kernel.patterns import pattern_from_ratios
from rereserve.kernel.priors import develop
from rereserve.uncertainty.cells import cells_of
from rereserve.uncertainty.noise import Noise
from rereserve.uncertainty.options import BootstrapOptions
from rereserve.uncertainty.sampler import Estimates, Resample, Resampler, Sampler
from rereserve.uncertainty.streams import Chunk, Redraw
from rereserve.uncertainty.variances import mack_variances


class MackSampler(Sampler):
    """Resamples the later cell of each ratio, with the observed earlier cells as weights.

    The additive method's ratios are increments over exposure. None of them depends on the cell before it,
    so its noise is not carried forward by later growth.
    """

    def __init__(self, fit: Fit, options: BootstrapOptions) -> None:
        super().__init__(fit, options)
        variances, future = mack_variances(fit), self.timeline.future
        self.fitted, self.warnings = variances.fitted, variances.warnings
        variance, path = variances.sigma2 * np.abs(self.fitted.bottom), fit.projection.path[0]
        if fit.development.additive:
            ahead = future.gather(variance)
            self.noise = Noise(options.noise, future.gather(self.fitted.top), ahead, np.sqrt(ahead))
        else:
            sigma2 = future.gather(np.pad(variances.sigma2, (1, 0)))
            ahead = sigma2 * np.abs(future.gather(np.roll(path, 1, axis=1)))
            self.noise = Noise(options.noise, future.gather(path), ahead, np.sqrt(sigma2))
            self.warnings += self._odd_amounts()
        self.resampler = Resampler(
            cells_of(self.fitted.paired), self.fitted.top, np.sqrt(variance), variances.residuals
        )

    def resample(self, chunk: Chunk, redraw: Redraw | None) -> Resample:
        if redraw is None:
            # Nothing here depends on the prior, so the models that share a pattern share the result.
            return chunk.shared("ratios", id(self.fit.pattern), lambda: self._resample(chunk, None))
        return self._resample(chunk, redraw)

    def _resample(self, chunk: Chunk, redraw: Redraw | None) -> Resample:
        top = self.resampler.draw(chunk, redraw, accumulate=False)
        pseudo, tail = replace(self.fitted, top=top), self.draw_tail(chunk, redraw)
        pattern = pattern_from_ratios(pseudo, self.fit.losses, self.with_tail(tail))
        return Resample(self.fit.losses, pattern, self.collapsed(pseudo, self.fitted, pattern))

    def departures(self, chunk: Chunk, estimates: Estimates, cumulative: Floats | None) -> Floats:
        if self.fit.development.additive:
            return super().departures(chunk, estimates, cumulative)
        projection = estimates.projection
        future, shocks = self.timeline.future, self.noise.draw(chunk)
        latest, prior = projection.latest[:, None], projection.prior[0].T
        developed, share = projection.developed.T, projection.share.T
        # Each origin is followed as its expected path and its departure from it, which grows with the path.
        expected, departure = np.repeat(latest, chunk.size, axis=1), np.zeros(prior.shape)
        for age, origins, cells in future.runs:
            before = expected[origins]
            after = develop(latest[origins], prior[origins], developed[origins], share[age])
            if not (ahead := future.mask[origins, age]).all():
                after[~ahead] = before[~ahead]
            noise = shocks[cells]
            noise *= np.sqrt(np.abs(before + departure[origins]))
            departure[origins] *= _growth(before, after)
            departure[origins] += noise
            expected[origins] = after
            if cumulative is not None:
                np.add(after, departure[origins], out=cumulative.T[age, origins])
        return departure.T

    def _odd_amounts(self) -> tuple[str, ...]:
        fit, found = self.fit, []
        if (fit.losses.cumulative < 0).any():
            found.append("Some cumulative amounts are negative. Mack's variance is applied to their size.")
        if (idle := (fit.losses.latest == 0) & (fit.projection.ibnr[0] != 0)).any():
            found.append(
                f"Origin {fit.inputs.triangle.origins[int(idle.argmax())]} has no losses yet, so Mack's model "
                "gives its next period no process variance. kind='odp' does."
            )
        return tuple(found)


def _growth(before: Floats, after: Floats) -> Floats:
    """Return ``after / before``, or 1 where the path starts from zero or changes sign."""
    growth = after / before
    if not (growth.min() > 0 and growth.max() < np.inf):
        growth[~((growth > 0) & (growth < np.inf))] = 1.0
    return growth
