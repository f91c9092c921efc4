"""One model on one triangle: its kernel inputs, its projection, and what went amiss."""

import sys
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rereserve.errors import DataError
from rereserve.estimators.inputs import Inputs, Params
from rereserve.estimators.interim import carried_to
from rereserve.estimators.parameters import check_values
from rereserve.estimators.parts.patterns import LinkRatios
from rereserve.estimators.parts.priors import Prior
from rereserve.kernel.losses import Floats, Ints, Losses, Mask
from rereserve.kernel.patterns import Development, Pattern, fit_pattern
from rereserve.kernel.priors import Priors
from rereserve.kernel.projection import Projection, project, typed_part
from rereserve.triangle.valuations import valuation_month

NO_RATIO = (
    "There is no link ratio to use at any age, so the data shows no development to project. A ratio needs "
    "two successive valuations of one origin, the first not zero. Give more diagonals, or exclude fewer ratios."
)


class Parts(NamedTuple):
    pattern: LinkRatios
    prior: Prior


@dataclass(frozen=True)
class Fit:
    """A single fit. Nothing has a batch axis, but for the first axis, of length 1, that priors add."""

    parts: Parts
    inputs: Inputs
    development: Development
    priors: Priors
    pattern: Pattern
    projection: Projection
    #: After year ends and an interim valuation, the fit to the year ends, whose pattern this one carries on.
    source: "Fit | None" = None

    @property
    def learnt(self) -> "Fit":
        """The fit whose pattern rests on link ratios."""
        return self.source or self

    @property
    def losses(self) -> Losses:
        return self.inputs.losses

    def refit(self, losses: Losses) -> Projection:
        """Fit the same settings to other losses on the same grid, such as a batch of cuts or draws."""
        return project(losses, fit_pattern(losses, self.development), self.priors)

    def require_regular(self, what: str) -> None:
        if self.source:
            raise DataError(
                f"{what} needs evenly spaced valuations, and this triangle has year ends and an interim one. Cut it "
                f"with --as-of {self.source.inputs.triangle.valuation}, or take the ranges of a run."
            )

    def typed_part(self) -> Floats:
        return np.asarray(typed_part(self.losses, self.pattern, self.priors)[0])

    def credibility(self) -> dict[str, list[float]]:
        """Return by development the segment's own factor, the pool's, the weight of its own, and the result."""
        pattern, pool = self.learnt.pattern, self.learnt.losses.pool
        if pool is None or pattern.credibility is None:
            return {}
        return credibility_columns(pattern.average.value, 1 + pool.rate, pattern.credibility, pattern.factors)

    def later_factors(self) -> tuple[Floats, float]:
        """Split the tail into a factor for each later period, and the rest, which has no timing."""
        curve, later, inputs = self.pattern.curve, self.development.later, self.inputs
        timed: Floats = np.ones(0)
        if curve:
            return 1 + curve.growth(curve.ahead), 1.0
        if later is not None:
            timed = later[:-1]
        elif inputs.pool and self.pattern.credibility is not None:
            month = valuation_month(inputs.triangle)
            timed = 1 + inputs.pool.at(month, sys.maxsize).rate[self.pattern.factors.size :]
        return timed, round(float(self.pattern.tail[0] / timed.prod()), 14)

    def fallbacks(self) -> tuple[str, ...]:
        """Describe each place where the data did not allow the settings to be followed."""
        if self.source:
            return self.source.fallbacks()
        average, part, notes = self.pattern.average, self.parts.pattern, []
        if count := part.undefined(self.losses):
            notes.append(f"Link ratios left out because they start from zero: {count}.")
        own = True if self.pattern.replaced is None else ~self.pattern.replaced
        if self.pattern.credibility is None and (empty := np.flatnonzero((average.bottom == 0) & own)).size:
            notes.append(
                f"There is no ratio to average at development {_ages(empty)}, so {part.assumed} is assumed."
            )
        if (whole := np.flatnonzero(average.undropped)).size:
            notes.append(f"No ratio is dropped at development {_ages(whole)}, as too few would remain.")
        return tuple(notes)


def fit_one(params: Params, parts: Parts, inputs: Inputs) -> Fit:
    """Check ``params`` and fit them, refusing a result that is not finite."""
    check_values(params)
    if ends := inputs.year_ends:
        # The year ends take settings for the newest origin too, but a pattern's must suit them as they are.
        parts.pattern.single_development(replace(ends, partial=inputs.partial), params)
        source = fit_one(params, parts, ends)
        development, priors, pattern = carried_to(inputs, source, params)
        return Fit(
            parts, inputs, development, priors, pattern, project(inputs.losses, pattern, priors), source
        )
    development = parts.pattern.single_development(inputs, params)
    given = development.typed is not None or not parts.prior.n_iters
    if inputs.losses.known.shape[1] < 2 and not (inputs.partial or inputs.pool or given):
        raise DataError(
            "The triangle has only one development period, so it shows no development to project. "
            "Give at least two, or a pattern from elsewhere."
        )
    priors = parts.prior.priors(inputs, [params])
    with np.errstate(over="ignore", invalid="ignore"):
        pattern = fit_pattern(inputs.losses, development)
        projection = project(inputs.losses, pattern, priors)
        finite = np.isfinite(projection.ultimate.sum())
    if not finite:
        raise DataError(parts.pattern.why_no_reserve(pattern.factors, float(pattern.tail[0])))
    if inputs.needs_ratio and not (given or has_ratio(pattern)):
        raise DataError(NO_RATIO)
    return Fit(parts, inputs, development, priors, pattern, projection)


def credibility_columns(*rows: Floats) -> dict[str, list[float]]:
    columns = dict(zip(("own", "pool", "weight", "pooled"), (row.tolist() for row in rows), strict=True))
    return {"development": list(range(1, rows[0].size + 1)), **columns}


def has_ratio(pattern: Pattern) -> Mask:
    """Whether any step from one age to the next rests on data: (...)."""
    bottom = pattern.average.bottom
    own = (bottom[..., bottom.shape[-1] - pattern.factors.shape[-1] :] != 0).any(axis=-1)
    borrowed = pattern.credibility is not None and (pattern.factors != 1).any(axis=-1) | (
        pattern.tail[..., 0] != 1
    )
    return np.asarray(own | borrowed | (pattern.replaced is not None and pattern.curve is None))


def _ages(links: Ints) -> str:
    return ", ".join(str(link + 1) for link in links)
