"""What both kinds of bootstrap share: refitting resampled data, and redrawing what is degenerate."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rereserve.errors import DataError, SettingError
from rereserve.estimators.fitting import Fit
from rereserve.kernel.averages import Ratios, weighted_total
from rereserve.kernel.losses import Floats, Losses, Mask
from rereserve.kernel.patterns import Pattern
from rereserve.kernel.projection import Projection, developed_to_date, project
from rereserve.uncertainty.cells import Cells, Timeline
from rereserve.uncertainty.noise import Noise
from rereserve.uncertainty.options import BootstrapOptions
from rereserve.uncertainty.streams import Chunk, Redraw, lognormal

MAX_ATTEMPTS = 50
_COLLAPSE = 0.25
_SMALL_BATCH = 80_000


@dataclass(frozen=True)
class Resample:
    """A batch of resampled data, its pattern, and which of its draws are degenerate."""

    losses: Losses
    pattern: Pattern
    degenerate: Mask


@dataclass(frozen=True)
class Estimates:
    """The parameters of each draw, projected from the observed latest amounts.

    Attributes
    ----------
    tail : (draw, 1)
    redrawn : (draw,)
        Whether the first attempt was degenerate.
    """

    projection: Projection
    tail: Floats
    redrawn: Mask


class Sampler(ABC):
    """A fit, ready to be simulated. Arrays have the draw as their first axis and fastest in memory."""

    noise: Noise
    warnings: tuple[str, ...]

    def __init__(self, fit: Fit, options: BootstrapOptions, timeline: Timeline) -> None:
        self.fit, self.options, self.timeline = fit, options, timeline
        if options.apriori_sd is not None and not fit.parts.prior.has_apriori:
            raise SettingError(
                "apriori_sd needs a method with an a-priori loss ratio: Bornhuetter-Ferguson or Benktander."
            )
        if options.max_roughness is not None and options.roughness_from + 2 > fit.pattern.factors.size:
            raise SettingError(
                f"A second difference needs three factors from development {options.roughness_from} on, but "
                f"the triangle has {fit.pattern.factors.size} in all. Lower roughness_from."
            )

    @abstractmethod
    def resample(self, chunk: Chunk, redraw: Redraw | None) -> Resample:
        """Resample the residuals for a ``redraw``, or for the chunk's first attempt, and fit the pattern."""

    def run_off(self, chunk: Chunk, estimates: Estimates, square: bool) -> tuple[Floats, Floats | None]:
        """Return the reserves (draw, origin) and, on request, the cumulatives (draw, origin, age).

        Only the future cells of the cumulatives have a meaning. Each increment has its own, independent noise.
        """
        projection = estimates.projection
        cumulative = projection.path[0] if square else None
        if self.options.error == "parameter":
            return projection.ibnr[0], cumulative
        noise = self.noise.draw(chunk)
        to_date = np.zeros((len(self.fit.losses.age), chunk.size))
        for age, origins, cells in self.timeline.future.runs:
            to_date[origins] += noise[cells]
            if cumulative is not None:
                cumulative.T[age, origins] += to_date[origins]
        return projection.ibnr[0] + to_date.T, cumulative

    def total(self, chunk: Chunk, estimates: Estimates) -> Floats:
        """Return the reserves of :meth:`run_off` summed over the origins, which takes less work: (draw,)."""
        expected: Floats = estimates.projection.ibnr[0].sum(axis=-1)
        return expected if self.options.error == "parameter" else expected + self.noise.total(chunk)

    def later_tail(self, estimates: Estimates) -> Floats | None:
        """Return the tail that re-reserving takes in each draw, or None for the model's own setting."""
        return self.fit.pattern.tail if self.options.tail_noise == "none" else None

    def estimates(self, chunk: Chunk) -> Estimates:
        """Draw the parameters, replacing each degenerate draw."""
        losses = self.fit.losses
        if self.options.error == "process":
            fitted = (self.fit.projection.prior[0], self.fit.pattern.share, self.fit.pattern.tail)
            prior, share, tail = (_per_draw(values, chunk.size) for values in fitted)
            redrawn = np.zeros(chunk.size, dtype=bool)
        else:
            parts, redrawn = self._attempt(chunk, None)
            prior, share, tail = (_per_draw(values, chunk.size) for values in parts)
            self._replace(chunk, (prior, share, tail), redrawn)
        projection = Projection(losses.latest, developed_to_date(losses, share), share, prior[None])
        return Estimates(projection, tail, redrawn)

    def _replace(self, chunk: Chunk, parts: tuple[Floats, ...], degenerate: Mask) -> None:
        """Give each degenerate draw the ``parts`` of its first attempt that is sound."""
        draws, attempt = np.flatnonzero(degenerate), 1
        rate = draws.size / (chunk.size + 1)
        while draws.size:
            if attempt == MAX_ATTEMPTS:
                raise DataError(self._why_degenerate(float(degenerate.mean())))
            # A small batch costs no more than its calls, so it takes all the attempts that it is likely to need.
            likely = math.ceil(math.log(0.2 / draws.size) / math.log(rate))
            room = max(_SMALL_BATCH // (draws.size * self.fit.losses.known.size), 1)
            attempts = range(attempt, min(attempt + min(likely, room), MAX_ATTEMPTS))
            again, bad = self._attempt(chunk, Redraw(attempts, draws))
            bad = bad.reshape(len(attempts), -1)
            first = bad.argmin(axis=0) * draws.size + np.arange(draws.size)
            for kept, values in zip(parts, again, strict=True):
                kept[draws] = values[first] if values.size > values.shape[-1] else values
            draws, attempt = draws[bad.all(axis=0)], attempts.stop

    def _attempt(self, chunk: Chunk, redraw: Redraw | None) -> tuple[tuple[Floats, ...], Mask]:
        sample, priors = self.resample(chunk, redraw), self.fit.priors
        if self.options.apriori_sd is not None:
            normals = chunk.parameter_normals(redraw)[1]
            priors = replace(
                priors, apriori=lognormal(priors.apriori, self.options.apriori_sd, normals)[None]
            )
        projection = project(sample.losses, sample.pattern, priors)
        bad = sample.degenerate | ~np.isfinite(projection.ibnr[0].sum(axis=-1))
        bad |= ~np.isfinite(
            sample.pattern.share[:, self.fit.losses.age[self.fit.losses.present].min() :]
        ).all(-1)
        if self.options.max_roughness is not None:
            bends = np.diff(sample.pattern.factors[:, self.options.roughness_from - 1 :], n=2, axis=-1)
            bad |= (np.abs(bends) > self.options.max_roughness).any(axis=-1)
        return (projection.prior[0], sample.pattern.share, sample.pattern.tail), bad

    def collapsed(self, pseudo: Ratios, fitted: Ratios, pattern: Pattern) -> Mask:
        """Mark the draws in which a sum behind a factor is under a quarter of its fitted value."""
        bad = np.zeros(len(pseudo.top), dtype=bool)
        if not self.options.redraw or self.fit.development.additive:
            return bad
        average = pattern.average
        sums = (average.top, average.bottom)
        if self.fit.development.averaging.average != "volume":
            sums = (
                weighted_total(average.weights, pseudo.top),
                weighted_total(average.weights, pseudo.bottom),
            )
        for drawn, cells in zip(sums, (fitted.top, fitted.bottom), strict=True):
            expected = weighted_total(average.weights, cells)
            bad |= (drawn * np.sign(expected) < _COLLAPSE * np.abs(expected)).any(axis=-1)
        return bad

    def _why_degenerate(self, share: float) -> str:
        remedy = "Try the other kind of bootstrap, or longer periods."
        if self.options.max_roughness is not None:
            remedy = "Raise max_roughness or roughness_from."
        return (
            f"{share:.0%} of the resampled triangles are degenerate, and {MAX_ATTEMPTS} attempts did not "
            f"replace them all: the data is too thin or too volatile for this bootstrap. {remedy}"
        )


class Resampler:
    """Fills ``cells`` with ``mean + deviation × residual``, where both are (origin, age)."""

    def __init__(self, cells: Cells, mean: Floats, deviation: Floats, residuals: Floats) -> None:
        self.cells, self.pool = cells, _pool(residuals)
        self.mean, self.deviation = cells.gather(mean)[:, None], cells.gather(deviation)[:, None]

    def draw(self, chunk: Chunk, redraw: Redraw | None, *, accumulate: bool) -> Floats:
        """Return the values, or their running sums: (draw, origin, age). The next call may overwrite them."""
        picks = chunk.picks(self.cells.size, self.pool.size, redraw)
        blank = partial(self.cells.blank, picks.shape[1])
        grid = chunk.shared("grid", self.cells, blank) if redraw is None else blank()
        values = self.pool.take(picks, mode="wrap")
        values *= self.deviation
        values += self.mean
        for age, origins, cells in self.cells.runs:
            np.add(
                values[cells], grid[age - 1, origins] if accumulate and age else 0.0, out=grid[age, origins]
            )
        return grid.T


def _pool(residuals: Floats) -> Floats:
    """Centre the residuals, scale them to variance 1 and sort them."""
    if residuals.size < 2 or np.ptp(residuals) <= 1e-9 * np.abs(residuals).max():
        # Residuals that are all alike say nothing of the shape, yet the variances must still come through.
        return np.array([-1.0, 1.0])
    return np.sort((residuals - residuals.mean()) / residuals.std())


def _per_draw(values: Floats, n_draws: int) -> Floats:
    repeated = np.empty((n_draws, values.shape[-1]), order="F")
    repeated[:] = values
    return repeated
