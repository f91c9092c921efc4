"""What all kinds of bootstrap share: refitting, redrawing what is degenerate, the tail and re-reserving."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rereserve.errors import DataError, SettingError
from rereserve.estimators.fitting import Fit
from rereserve.kernel.averages import Ratios, weighted_total
from rereserve.kernel.losses import Floats, Losses, Mask
from rereserve.kernel.patterns import Development, Pattern, fit_pattern, with_tail_held
from rereserve.kernel.projection import Projection, developed_to_date, project
from rereserve.uncertainty.cells import Cells, timeline_of
from rereserve.uncertainty.noise import Noise
from rereserve.uncertainty.options import BootstrapOptions
from rereserve.uncertainty.streams import Chunk, Redraw, lognormal
from rereserve.uncertainty.tail_risk import TailStep, at_oldest_age

MAX_ATTEMPTS = 50
_SMALL_BATCH = 80_000

#: Arrays with a row for each draw, and which draws are degenerate.
Attempt = tuple[tuple[Floats, ...], Mask]


@dataclass(frozen=True)
class Resample:
    """A batch of resampled data, its pattern, and which of its draws are degenerate.

    ``others`` are any further parameters (draw, 1) that the process noise needs.
    """

    losses: Losses
    pattern: Pattern
    degenerate: Mask
    others: tuple[Floats, ...] = ()


@dataclass(frozen=True)
class Estimates:
    """The parameters of each draw, projected from the observed latest amounts.

    Attributes
    ----------
    tail : (draw, 1)
    redrawn : (draw,)
        Whether the first attempt was degenerate.
    others : list of (draw, 1)
        As in :class:`Resample`.
    """

    projection: Projection
    tail: Floats
    redrawn: Mask
    others: Sequence[Floats]

    def first(self, count: int) -> "Estimates":
        """Return a copy of the first draws."""
        found = self.projection
        developed, share, prior = found.developed[:count], found.share[:count], found.prior[:, :count]
        projection = Projection(found.latest, developed.copy("K"), share.copy("K"), prior.copy("K"))
        return Estimates(
            projection, self.tail[:count], self.redrawn[:count], [part[:count] for part in self.others]
        )


class Sampler(ABC):
    """A fit, ready to be simulated. Arrays have the draw as their first axis and fastest in memory."""

    noise: Noise
    warnings: tuple[str, ...]
    r_hat: float | None = None
    #: Whether a tail curve is fitted again to each resample, rather than drawn.
    refits_tail = False

    def __init__(self, fit: Fit, options: BootstrapOptions) -> None:
        self.fit, self.options, self.timeline = fit, options, timeline_of(fit.inputs.layout)
        self.tail = TailStep(fit, options.tail_se, options.tail_sigma)
        self.draws_tail = self.tail.se > 0 and options.tail_noise != "none"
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

    def as_fitted(self, chunk: Chunk) -> Resample:
        """Return the fit itself for every draw, which leaves out the parameter error."""
        return Resample(self.fit.losses, self.fit.pattern, np.zeros(chunk.size, dtype=bool))

    def run_off(self, chunk: Chunk, estimates: Estimates, square: bool) -> tuple[Floats, Floats | None]:
        """Return the reserves (draw, origin) and, on request, the cumulatives (draw, origin, age).

        Only the future cells of the cumulatives have a meaning.
        """
        projection, departures = estimates.projection, np.zeros(())
        cumulative = projection.path[0] if square else None
        if self.options.error != "parameter":
            departures = self.departures(chunk, estimates, cumulative)
        if not (self.tail.multiplies or self.tail.sigma):
            return projection.ibnr[0] + departures, cumulative
        oldest = at_oldest_age(projection) + departures
        if self.tail.multiplies:
            reserves = self.tail.reserves(oldest, estimates.tail)
        else:
            reserves = projection.ibnr[0] + departures
        return reserves + self.tail_shocks(chunk, oldest), cumulative

    def departures(self, chunk: Chunk, estimates: Estimates, cumulative: Floats | None) -> Floats:
        """Return how far noise takes each origin from its path by the oldest age, and add it to ``cumulative``.

        Here each increment has its own, independent noise.
        """
        noise = self.noise.draw(chunk)
        to_date = np.zeros((len(self.fit.losses.age), chunk.size))
        for age, origins, cells in self.timeline.future.runs:
            to_date[origins] += noise[cells]
            if cumulative is not None:
                cumulative.T[age, origins] += to_date[origins]
        return to_date.T

    def total(self, chunk: Chunk, estimates: Estimates) -> Floats:
        """Return the reserves of :meth:`run_off` summed over the origins: (draw,)."""
        return np.asarray(self.run_off(chunk, estimates, square=False)[0].sum(axis=-1))

    def draw_tail(self, chunk: Chunk, redraw: Redraw | None) -> Floats:
        """Return the tail factor: (draw, 1), or (1,) if it is certain."""
        tail = self.fit.pattern.tail
        if not self.draws_tail:
            return tail
        normals = chunk.parameter_normals(redraw)[0]
        if self.options.tail_noise == "normal":
            return np.asarray(tail + self.tail.se * normals)
        return lognormal(tail, self.tail.se, normals)

    def with_tail(self, tail: Floats) -> Development:
        return with_tail_held(self.fit.development, self.fit.pattern, tail)

    def tail_shocks(self, chunk: Chunk, oldest: Floats) -> Floats:
        """Return the process noise in the tail of these amounts at the oldest age: (draw, origin)."""
        if not self.tail.sigma or self.options.error == "parameter":
            return np.zeros_like(oldest)
        return np.asarray(self.tail.sigma * np.sqrt(np.abs(oldest)) * chunk.tail_normals(oldest.shape[-1]))

    def rereserve(
        self, chunk: Chunk, estimates: Estimates, square: Floats, horizons: Sequence[int]
    ) -> tuple[Floats, Floats, Mask]:
        """Append each horizon's simulated diagonals to the observed triangle, and refit.

        ``square`` (draw, origin, age) holds the simulated cumulatives, and gains the observed ones.

        Returns
        -------
        payments, closing : (draw, horizon)
            The losses between today and the horizon, and the reserve that is then set.
        held : (draw,)
            The draws in which some refit gave no reserve, so that today's pattern was used instead.
        """
        fit, today, development = self.fit, self.fit.losses, self.fit.development
        past = ~self.timeline.future.mask
        square[:, past] = today.cumulative[past]
        if not self.refits_tail:
            development = self.with_tail(estimates.tail if self.draws_tail else fit.pattern.tail)

        payments, closing = np.empty((2, len(square), len(horizons)))
        held = np.zeros(len(square), dtype=bool)
        for column, horizon in enumerate(horizons):
            losses = replace(today, cumulative=square, known=today.known | self.timeline.revealed(horizon))
            reserve = project(losses, fit_pattern(losses, development), fit.priors).ibnr[0].sum(axis=-1)
            if (failed := ~np.isfinite(reserve)).any():
                unfitted = replace(losses, cumulative=square[failed])
                reserve[failed] = project(unfitted, fit.pattern, fit.priors).ibnr[0].sum(axis=-1)
                held |= failed
            payments[:, column], closing[:, column] = (losses.latest - today.latest).sum(axis=-1), reserve
        return payments, closing, held

    def estimates(self, chunk: Chunk) -> Estimates:
        """Draw the parameters, replacing each degenerate draw."""

        def attempt(redraw: Redraw | None) -> Attempt:
            sample = self.as_fitted(chunk) if fixed else self.resample(chunk, redraw)
            projection, bad = (
                (fit.projection, sample.degenerate) if fixed else self.projected(sample, chunk, redraw)
            )
            return (projection.prior[0], projection.share, sample.pattern.tail, *sample.others), bad

        fit, fixed = self.fit, self.options.error == "process"
        (prior, share, tail, *others), redrawn = self.sound_draws(chunk, attempt)
        projection = Projection(
            fit.losses.latest,
            developed_to_date(fit.losses, share),
            share,
            prior[None],
            fit.projection.ignored,
        )
        return Estimates(projection, tail, redrawn, others)

    def sound_draws(self, chunk: Chunk, make: Callable[[Redraw | None], Attempt]) -> Attempt:
        """Return each draw's first attempt that is sound, and which draws needed more than one."""
        parts, degenerate = make(None)
        parts = tuple(_per_draw(values, chunk.size) for values in parts)
        draws = np.flatnonzero(degenerate)
        rate = draws.size / (chunk.size + 1)
        # Where a few draws are sure to use up their attempts, they go first, which spares those of the rest.
        few = math.ceil(2 / max(rate ** (MAX_ATTEMPTS - 1), 1e-9))
        for left in (draws[:few], draws[few:]):
            attempt = 1
            while left.size:
                if attempt == MAX_ATTEMPTS:
                    raise DataError(self._why_degenerate(float(degenerate.mean())))
                # A small batch costs no more than its calls, so it takes all the attempts it is likely to need.
                likely = math.ceil(math.log(0.5 / left.size) / math.log(rate))
                room = max(_SMALL_BATCH // (left.size * self.fit.losses.known.size), 1)
                attempts = range(attempt, min(attempt + min(likely, room), MAX_ATTEMPTS))
                again, bad = make(Redraw(attempts, left))
                bad = bad.reshape(len(attempts), -1)
                first = bad.argmin(axis=0) * left.size + np.arange(left.size)
                for kept, values in zip(parts, again, strict=True):
                    kept[left] = values[first] if values.size > values.shape[-1] else values
                left, attempt = left[bad.all(axis=0)], attempts.stop
        return parts, degenerate

    def projected(self, sample: Resample, chunk: Chunk, redraw: Redraw | None) -> tuple[Projection, Mask]:
        """Project a resample, and mark the draws that must be replaced."""
        priors = self.fit.priors
        if self.options.apriori_sd is not None:
            normals = chunk.parameter_normals(redraw)[1]
            priors = replace(
                priors, apriori=lognormal(priors.apriori, self.options.apriori_sd, normals)[None]
            )
        projection = project(sample.losses, sample.pattern, priors)
        bad = sample.degenerate | _not_finite(projection.prior[0])
        bad |= sample.pattern.tail[..., 0] <= 0
        bad |= _not_finite(sample.pattern.share[:, self.fit.losses.age[self.fit.losses.present].min() :])
        if self.options.max_roughness is not None:
            bends = np.diff(sample.pattern.factors[:, self.options.roughness_from - 1 :], n=2, axis=-1)
            bad |= (np.abs(bends) > self.options.max_roughness).any(axis=-1)
        return projection, bad

    def collapsed(self, pseudo: Ratios, fitted: Ratios, pattern: Pattern) -> Mask:
        """Mark the draws in which a sum behind a factor is under a quarter of its fitted value."""
        if not self.options.redraw or self.fit.development.additive:
            return np.zeros(len(pseudo.top), dtype=bool)
        average = pattern.average
        sums = (average.top, average.bottom)
        if self.fit.development.averaging.average != "volume":
            sums = (
                weighted_total(average.weights, pseudo.top),
                weighted_total(average.weights, pseudo.bottom),
            )
        low = np.zeros_like(average.value, dtype=bool)
        for drawn, cells in zip(sums, (fitted.top, fitted.bottom), strict=True):
            expected = weighted_total(average.weights, cells)
            low |= drawn * np.sign(expected) < self.fit.inputs.constants.collapse_share * np.abs(expected)
        return np.asarray(low.any(axis=-1))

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


def _not_finite(values: Floats) -> Mask:
    """Mark the rows that have a value that is not finite. On short rows a sum is much quicker than ``all``."""
    return np.asarray(~np.isfinite(np.einsum("...i->...", values)))
