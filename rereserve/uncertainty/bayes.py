"""The Bayesian chain ladder of Scollnik (2004), by Gibbs sampling.

Each link ratio is normal about its age's factor, with one precision for all ages. The factors are normal
about a common mean. That mean has a wide normal prior, and both precisions have wide gamma priors.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rereserve.constants import Constants
from rereserve.errors import DataError, SettingError
from rereserve.estimators.fitting import Fit
from rereserve.kernel.losses import Floats, Mask
from rereserve.kernel.patterns import developed_share, link_ratios
from rereserve.uncertainty.options import BootstrapOptions
from rereserve.uncertainty.sampler import Estimates, Resample, Sampler
from rereserve.uncertainty.streams import Chunk, Redraw
from rereserve.uncertainty.tail_risk import at_oldest_age
from rereserve.uncertainty.variances import refuse_borrowed, trimming_warnings

DOUBTFUL_R_HAT, DIVERGED_R_HAT = 1.05, 1.2
_UNLIKE = 5
PRIOR_SHAPE, FACTOR_RATE, MEAN_PRECISION = 1e-3, 1e-3, 1e-6
# The customary rate of 0.001 would outweigh the squared errors of a stable triangle's ratios.
RATIO_RATE = 1e-9


class Hyperparameters(NamedTuple):
    """The precision of the ratios, and the mean and precision of the factors. Each is (sample, 1)."""

    ratio_precision: Floats
    mean: Floats
    factor_precision: Floats


@dataclass(frozen=True)
class RatioSummary:
    """The ``count`` and ``mean`` of the ratios of each link (link,), and all their ``squares`` about those means."""

    count: Floats
    mean: Floats
    squares: float

    def factors(self, given: Hyperparameters, normals: Floats) -> Floats:
        """Turn standard normals (sample, link) into factors from their conditional posterior."""
        own = given.ratio_precision * self.count
        precision = own + given.factor_precision
        centre = (own * self.mean + given.factor_precision * given.mean) / precision
        return np.asarray(centre + normals / np.sqrt(precision))


def gibbs(
    ratios: RatioSummary, generator: np.random.Generator, constants: Constants
) -> tuple[Hyperparameters, float]:
    """Return samples from the posterior, and the largest split R-hat of any parameter."""
    n_links, column = ratios.count.size, (constants.gibbs_chains, 1)

    def precision(count: float, squares: Floats, rate: float) -> Floats:
        gammas = generator.standard_gamma(PRIOR_SHAPE + count / 2, column)
        return np.asarray(gammas / (rate + squares[:, None] / 2))

    # The chains start far apart, or R-hat could not show that they fail to meet.
    spread = np.sqrt(ratios.squares / ratios.count.sum() + ratios.mean.var())
    factors = ratios.mean + 2 * spread * generator.standard_normal((constants.gibbs_chains, n_links))
    mean, kept = (
        factors.mean(axis=1, keepdims=True),
        np.empty((constants.gibbs_kept, constants.gibbs_chains, 3 + n_links)),
    )
    for step in range(-constants.gibbs_warm_up, constants.gibbs_kept):
        errors = ratios.squares + (factors - ratios.mean) ** 2 @ ratios.count
        of_ratios = precision(ratios.count.sum(), errors, RATIO_RATE)
        of_factors = precision(n_links, ((factors - mean) ** 2).sum(axis=1), FACTOR_RATE)
        of_mean = MEAN_PRECISION + n_links * of_factors
        mean = of_factors * factors.sum(axis=1, keepdims=True) / of_mean
        mean += generator.standard_normal(column) / np.sqrt(of_mean)
        given = Hyperparameters(of_ratios, mean, of_factors)
        factors = ratios.factors(given, generator.standard_normal(factors.shape))
        if step >= 0:
            kept[step] = np.hstack([*given, factors])
    samples = Hyperparameters(*(kept[..., n].reshape(-1, 1).copy() for n in range(3)))
    kept[..., [0, 2]] = np.log(kept[..., [0, 2]])
    return samples, split_r_hat(kept)


def split_r_hat(chains: Floats) -> float:
    """Return the largest R-hat over the halves of chains (step, chain, parameter). Chains that agree give 1."""
    halves = np.concatenate(np.split(chains, 2), axis=1)
    within, between = halves.var(axis=0, ddof=1).mean(axis=0), halves.mean(axis=0).var(axis=0, ddof=1)
    return float(np.sqrt(1 - 1 / len(halves) + between / within).max())


class BayesSampler(Sampler):
    """Draws the factors from their posterior, and each future ratio about its factor."""

    def __init__(self, fit: Fit, options: BootstrapOptions) -> None:
        refuse_borrowed(fit, "kind='bayes'")
        super().__init__(fit, options)
        if not fit.parts.prior.has_one_year_formula or (fit.development.averaging.fade != 1).any():
            raise SettingError(
                "kind='bayes' applies only to the chain ladder without fade. Use kind='odp' or 'mack', which "
                "refit any model."
            )
        used = fit.pattern.average.weights > 0
        self.links = used.any(axis=0)
        ratios, used = link_ratios(fit.losses).values[:, self.links], used[:, self.links]
        self.ratios = _summary(ratios, used)
        self.posterior, self.r_hat = gibbs(
            self.ratios, np.random.default_rng(options.seed), fit.inputs.constants
        )
        self.warnings = (
            trimming_warnings(fit) + _convergence(self.r_hat) + _unlike_ages(ratios, used, self.ratios)
        )

    def resample(self, chunk: Chunk, redraw: Redraw | None) -> Resample:
        picks = chunk.picks(1, len(self.posterior.mean), redraw)[0]
        given = Hyperparameters(*(samples[picks] for samples in self.posterior))
        normals = chunk.parameter_normals(redraw, 2 + self.ratios.count.size)[2:, :, 0].T
        # An age without a ratio keeps the factor that the model assumes.
        factors, tail = np.tile(self.fit.pattern.factors, (len(normals), 1)), self.draw_tail(chunk, redraw)
        factors[:, self.links] = self.ratios.factors(given, normals)
        pattern = replace(self.fit.pattern, factors=factors, tail=tail, share=developed_share(factors, tail))
        return Resample(
            self.fit.losses, pattern, np.zeros(len(factors), dtype=bool), (given.ratio_precision,)
        )

    def as_fitted(self, chunk: Chunk) -> Resample:
        return replace(super().as_fitted(chunk), others=self.resample(chunk, None).others)

    def departures(self, chunk: Chunk, estimates: Estimates, cumulative: Floats | None) -> Floats:
        future, projection = self.timeline.future, estimates.projection
        shocks = chunk.process_normals(future.size) / np.sqrt(estimates.others[0].T)
        amounts, share = np.repeat(projection.latest[:, None], chunk.size, axis=1), projection.share.T
        for age, origins, cells in future.runs:
            ratios = share[age] / share[age - 1] + shocks[cells]
            amounts[origins] *= np.where(future.mask[origins, age, None], ratios, 1.0)
            if cumulative is not None:
                cumulative.T[age, origins] = amounts[origins]
        return np.asarray(amounts.T - at_oldest_age(projection))


def _summary(ratios: Floats, used: Mask) -> RatioSummary:
    count = used.sum(axis=0).astype(np.float64)
    # With fewer, the posterior predictive distribution has no finite variance.
    if count.size < 2 or count.sum() < count.size + 3:
        raise DataError(
            f"kind='bayes' needs link ratios at two ages or more, and three more ratios than ages, but there are "
            f"{count.sum():.0f} at {count.size}. Widen n_periods, or give a larger triangle."
        )
    mean = (ratios * used).sum(axis=0) / count
    return RatioSummary(count, mean, float((used * (ratios - mean) ** 2).sum()))


def _unlike_ages(ratios: Floats, used: Mask, summary: RatioSummary) -> tuple[str, ...]:
    late = slice(summary.count.size // 2, None)
    squares, freedom = (used * (ratios - summary.mean) ** 2)[:, late].sum(), summary.count - 1
    if (
        _UNLIKE**2 * squares * freedom.sum() >= summary.squares * freedom[late].sum()
        or freedom[late].sum() < 3
    ):
        return ()
    return (
        f"kind='bayes' gives the ratios of all ages one standard deviation, and here that is over {_UNLIKE} times "
        "what the older ages show. It overstates their risk; kind='mack' has a variance for each age.",
    )


def _convergence(r_hat: float) -> tuple[str, ...]:
    if not r_hat <= DIVERGED_R_HAT:
        raise DataError(
            f"The chains of kind='bayes' diverge: R-hat is {r_hat:.2f}, and may be at most {DIVERGED_R_HAT}. "
            "Exclude any extreme link ratio, or use kind='mack'."
        )
    if r_hat <= DOUBTFUL_R_HAT:
        return ()
    return (
        f"The chains of kind='bayes' have not settled: R-hat is {r_hat:.2f}, above {DOUBTFUL_R_HAT}, so the "
        "figures will change with the seed. Exclude any extreme link ratio, or use kind='mack'.",
    )
