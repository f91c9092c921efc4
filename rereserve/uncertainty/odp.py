"""The bootstrap of increments (England and Verrall 2002; Harilal and others 2022 for the Cape Cod)."""

from dataclasses import dataclass, replace

import numpy as np

from rereserve.errors import DataError
from rereserve.estimators.fitting import Fit
from rereserve.kernel.losses import Floats, Losses, Mask, divide, increments
from rereserve.kernel.patterns import fit_pattern, incremental_rates, link_ratios
from rereserve.uncertainty.cells import Cells
from rereserve.uncertainty.noise import Noise
from rereserve.uncertainty.options import BootstrapOptions
from rereserve.uncertainty.sampler import Estimates, Resample, Resampler, Sampler
from rereserve.uncertainty.streams import Chunk, Redraw
from rereserve.uncertainty.variances import ROUNDING, borrowed_variances, fill_variances


@dataclass(frozen=True)
class Increments:
    """The fitted ``mean`` and ``variance`` of every increment (origin, age), and the residuals to resample."""

    mean: Floats
    variance: Floats
    residuals: Floats
    warnings: tuple[str, ...]


def fit_increments(fit: Fit, scale: str) -> Increments:
    """Estimate the variance of the increments around the fit."""
    prior, observed = fit.projection.prior[0][:, None], incremental_rates(fit.losses)
    if not np.isfinite(fit.pattern.share).all():
        raise DataError(
            "The odp bootstrap needs a fitted value for every cell, and a factor that is not positive gives "
            "none. Exclude those ratios, or use kind='mack'."
        )
    mean = prior * increments(fit.pattern.share)
    rounding = ROUNDING * np.abs(prior)
    size = np.abs(mean) * (np.abs(mean) > rounding) if scale == "constant" else np.abs(prior) + 0 * mean
    errors = (observed.top - mean) * (np.abs(observed.top - mean) > rounding)
    counted = observed.paired & (size > 0)
    residuals = divide(errors, np.sqrt(size), 0.0) * counted

    by_age, by_origin = counted.sum(axis=0), counted.sum(axis=1, keepdims=True)
    squares = (residuals**2).sum(axis=0) * _freedom_adjustment(counted)
    pooled = counted & ~(((by_age == 1) | (by_origin == 1)) & (residuals == 0))
    warnings = _unexplained(observed.paired & ~counted & (errors != 0))
    if scale == "constant":
        scales = np.full(by_age.size, squares.sum() / by_age.sum())
    else:
        estimated = by_age > 1
        scales = fill_variances(squares / np.maximum(by_age, 1), estimated, min)
        pooled &= estimated & (scales > 0)
        warnings += borrowed_variances(estimated)
    return Increments(mean, scales * size, divide(residuals, np.sqrt(scales), 0.0)[pooled], warnings)


def _freedom_adjustment(counted: Mask) -> float:
    n_cells = int(counted.sum())
    n_parameters = max(int(counted.any(axis=0).sum() + counted.any(axis=1).sum()) - 1, 0)
    if n_cells <= n_parameters:
        raise DataError(
            f"The odp bootstrap needs more increments with expected losses than parameters, but there are "
            f"{n_cells} for {n_parameters}. The triangle is too small or too empty to show its variance."
        )
    return n_cells / (n_cells - n_parameters)


def _unexplained(cells: Mask) -> tuple[str, ...]:
    if not cells.any():
        return ()
    return (
        f"Increments that are not zero where the model expects none are left out of the variance: {cells.sum()}.",
    )


class OdpSampler(Sampler):
    """Resamples increments into pseudo-triangles, and adds independent noise to each future increment."""

    def __init__(self, fit: Fit, options: BootstrapOptions) -> None:
        super().__init__(fit, options)
        found = self.increments = fit_increments(fit, options.scale)
        self.warnings, future = found.warnings, self.timeline.future
        self.resampler = self.resampler_of(self.timeline.past)
        self.fitted = link_ratios(
            fit.losses.with_amounts(found.mean.cumsum(axis=1), fit.losses.exposure, None)
        )
        variance = future.gather(found.variance)
        self.noise = Noise(options.noise, future.gather(found.mean), variance, np.sqrt(variance))
        self.refits_tail = options.tail_noise != "none" and options.tail_se is None
        # The pseudo-triangles already follow the pooled factors. The pool's own rates would pull them a second time.
        self.pool = fit.losses.pool and replace(fit.losses.pool, rate=fit.pattern.factors - 1)

    def resampler_of(self, cells: Cells) -> Resampler:
        found = self.increments
        return Resampler(cells, found.mean, np.sqrt(found.variance), found.residuals)

    def resample(self, chunk: Chunk, redraw: Redraw | None) -> Resample:
        return self.refitted(self.resampler, self.fit.losses, chunk, redraw)

    def refitted(self, resampler: Resampler, cells: Losses, chunk: Chunk, redraw: Redraw | None) -> Resample:
        """Resample the increments, and fit the pattern to those that are known in ``cells``."""
        cumulative, development = resampler.draw(chunk, redraw, accumulate=True), self.fit.development
        losses = cells.with_amounts(cumulative, cells.exposure, self.pool)
        if not self.refits_tail:
            development = self.with_tail(self.draw_tail(chunk, redraw))
        pattern = fit_pattern(losses, development)
        return Resample(losses, pattern, self.collapsed(link_ratios(losses), self.fitted, pattern))

    def total(self, chunk: Chunk, estimates: Estimates) -> Floats:
        if self.tail.multiplies or self.tail.sigma or self.options.error == "parameter":
            return super().total(chunk, estimates)
        return np.asarray(estimates.projection.ibnr[0].sum(axis=-1) + self.noise.total(chunk))
