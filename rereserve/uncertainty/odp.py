"""The bootstrap of increments (England and Verrall 2002; Harilal and others 2022 for the Cape Cod)."""

from dataclasses import dataclass, replace

import numpy as np

from rereserve.errors import DataError
from rereserve.estimators.fitting import Fit
from rereserve.kernel.losses import Floats, Mask, divide
from rereserve.kernel.patterns import fit_pattern, incremental_rates, link_ratios
from rereserve.uncertainty.cells import Timeline
from rereserve.uncertainty.noise import Noise
from rereserve.uncertainty.options import BootstrapOptions
from rereserve.uncertainty.sampler import Resample, Resampler, Sampler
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
    mean = prior * np.diff(fit.pattern.share, prepend=0.0)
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

    def __init__(self, fit: Fit, options: BootstrapOptions, timeline: Timeline) -> None:
        super().__init__(fit, options, timeline)
        increments = fit_increments(fit, options.scale)
        self.warnings, future = increments.warnings, timeline.future
        self.resampler = Resampler(
            timeline.past, increments.mean, np.sqrt(increments.variance), increments.residuals
        )
        self.fitted = link_ratios(replace(fit.losses, cumulative=np.cumsum(increments.mean, axis=1)))
        variance = future.gather(increments.variance)
        self.noise = Noise(options.noise, future.gather(increments.mean), variance, np.sqrt(variance))
        self.development = fit.development
        if options.tail_noise == "none":
            self.development = replace(fit.development, tail=fit.pattern.tail)

    def resample(self, chunk: Chunk, redraw: Redraw | None) -> Resample:
        cumulative = self.resampler.draw(chunk, redraw, accumulate=True)
        losses = replace(self.fit.losses, cumulative=cumulative)
        pattern = fit_pattern(losses, self.development)
        return Resample(losses, pattern, self.collapsed(link_ratios(losses), self.fitted, pattern))
