"""The bootstrap of link ratios under Mack's model, which builds each future cell on the one before."""

from dataclasses import replace

import numpy as np

from rereserve.estimators.fitting import Fit
from rereserve.kernel.losses import Floats
from rereserve.kernel.patterns import incremental_rates, pattern_from_ratios
from rereserve.kernel.priors import develop
from rereserve.uncertainty.cells import Timeline, cells_of
from rereserve.uncertainty.noise import Noise
from rereserve.uncertainty.options import BootstrapOptions
from rereserve.uncertainty.sampler import Estimates, Resample, Resampler, Sampler
from rereserve.uncertainty.streams import Chunk, Redraw, lognormal
from rereserve.uncertainty.variances import has_rate_variances, mack_variances, tail_variance


class MackSampler(Sampler):
    """Resamples the later cell of each ratio, with the observed earlier cells as weights.

    The additive method's ratios are increments over exposure. None of them depends on the cell before it,
    so its noise is not carried forward by later growth.
    """

    def __init__(self, fit: Fit, options: BootstrapOptions, timeline: Timeline) -> None:
        super().__init__(fit, options, timeline)
        variances, future = mack_variances(fit), timeline.future
        self.tail_deviation = 0.0 if options.tail_noise == "none" else np.sqrt(tail_variance(fit))
        self.fitted, self.warnings = variances.fitted, variances.warnings
        variance, path = variances.sigma2 * np.abs(self.fitted.bottom), fit.projection.path[0]
        if has_rate_variances(fit):
            ahead = future.gather(variance)
            self.noise = Noise(options.noise, future.gather(self.fitted.top), ahead, np.sqrt(ahead))
        else:
            sigma2 = future.gather(np.pad(variances.sigma2, (1, 0)))
            ahead = sigma2 * np.abs(future.gather(np.roll(path, 1, axis=1)))
            self.noise = Noise(options.noise, future.gather(path), ahead, np.sqrt(sigma2))
            self.warnings += self._odd_amounts()
            if fit.development.additive:
                # The first increment has no link ratio, so it stays as observed.
                rates, later = incremental_rates(fit.losses), self.fitted.top - self.fitted.bottom
                self.fitted = replace(rates, top=np.hstack([rates.top[:, :1], later]))
                variance = np.pad(variance, ((0, 0), (1, 0)))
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
        pseudo, tail = replace(self.fitted, top=top), self.fit.pattern.tail
        if self.tail_deviation:
            normals, deviation = chunk.parameter_normals(redraw)[0], tail * self.tail_deviation
            normal = self.options.tail_noise == "normal"
            tail = tail + deviation * normals if normal else lognormal(tail, deviation, normals)
        pattern = pattern_from_ratios(pseudo, self.fit.losses, replace(self.fit.development, tail=tail))
        degenerate = self.collapsed(pseudo, self.fitted, pattern) | (tail[..., 0] <= 0)
        return Resample(self.fit.losses, pattern, degenerate)

    def run_off(self, chunk: Chunk, estimates: Estimates, square: bool) -> tuple[Floats, Floats | None]:
        if has_rate_variances(self.fit):
            return super().run_off(chunk, estimates, square)
        projection = estimates.projection
        if self.options.error == "parameter":
            return projection.ibnr[0], projection.path[0] if square else None
        future, shocks = self.timeline.future, self.noise.draw(chunk)
        latest, prior = projection.latest[:, None], projection.prior[0].T
        developed, share = projection.developed.T, projection.share.T
        grid = np.zeros((*future.mask.T.shape, chunk.size)) if square else None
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
            if grid is not None:
                np.add(after, departure[origins], out=grid[age, origins])
        departure *= _growth(expected, projection.ultimate[0].T)
        return projection.ibnr[0] + departure.T, None if grid is None else grid.T

    def total(self, chunk: Chunk, estimates: Estimates) -> Floats:
        return np.asarray(self.run_off(chunk, estimates, square=False)[0].sum(axis=-1))

    def later_tail(self, estimates: Estimates) -> Floats:
        return estimates.tail if self.tail_deviation else self.fit.pattern.tail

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
