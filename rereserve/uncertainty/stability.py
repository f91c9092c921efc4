"""How far a simulated distribution can be trusted."""

import math
from dataclasses import replace

import numpy as np

from rereserve.estimators.fitting import Fit
from rereserve.kernel.losses import Floats
from rereserve.kernel.tails import TailCurve
from rereserve.uncertainty.odp import OdpSampler
from rereserve.uncertainty.sampler import Sampler
from rereserve.uncertainty.simulation import Simulation
from rereserve.uncertainty.variances import ROUNDING, has_replaced_factors, trims_by_size


def deviation(draws: Floats) -> float:
    """Return the sample standard deviation, exactly 0 for equal draws."""
    gaps = draws - draws[0]
    gaps -= gaps.sum() / gaps.size
    return math.sqrt(np.einsum("i,i->", gaps, gaps) / (gaps.size - 1))


def deviation_error(draws: Floats) -> float:
    """Return the Monte Carlo standard error of :func:`deviation`, ``s √((kurtosis − 1) / 4n)``."""
    if not (spread := deviation(draws)):
        return 0.0
    squares = np.square((draws - draws.mean()) / spread)
    return spread * float(squares.std() / (2 * np.sqrt(draws.size)))


def stability_warnings(sampler: Sampler, simulation: Simulation) -> tuple[str, ...]:
    """Describe what is doubtful in the simulated reserves, each with its likely cause."""
    reserves, fit = simulation.reserves, sampler.fit
    spread = deviation(reserves)
    found = [*sampler.warnings, *_dominance(sampler, reserves, spread, "reserve")]
    limits = {"apriori_sd": fit.priors.apriori.max(), "tail_se": fit.pattern.tail[0] / 2}
    found += [
        f"{name} is {given:g}, which is very wide. It is in the unit of what it spreads, so 5 points are written 0.05."
        for name, limit in limits.items()
        if (given := getattr(sampler.options, name) or 0.0) > limit
    ]
    if has_replaced_factors(fit):
        found.append(
            "Factors that are typed, or taken from a pattern or a curve, are held fixed. The risk that they are "
            "wrong is not in these figures."
        )
    if np.ndim(fit.projection.ignored):
        found.append(
            "The expected loss ratio method has the spread of Bornhuetter-Ferguson here. Its ultimate never responds "
            "to experience, so its one-year figures understate the risk."
        )
    if simulation.redrawn > sampler.fit.inputs.constants.many_redraws:
        found.append(
            f"{simulation.redrawn:.0%} of the resampled triangles were degenerate and were redrawn, so the "
            "distribution leaves out its wildest outcomes and may be too narrow."
        )
    best = float(fit.projection.ibnr.sum())
    if _strays(reserves - best, spread, fit):
        found.append(
            f"The simulated mean, {_amount(float(reserves.mean()))}, strays from the best estimate, "
            f"{_amount(best)}. {_why_biased(sampler, simulation)} "
            "Quote only quantiles that are recentred on the best estimate."
        )
    if spread <= _rounding(fit):
        found.append(
            "Every draw gives the same reserve, as the ages still to come show no variation in the triangle. "
            "That is a lack of evidence, not a lack of risk."
        )
    return tuple(found)


def drift_warnings(fit: Fit, one_year_cdr: Floats) -> tuple[str, ...]:
    """Warn if re-reserving moves the ultimate one way on average."""
    if not _strays(one_year_cdr, deviation(one_year_cdr), fit):
        return ()
    return (
        f"The one-year CDR averages {_amount(float(one_year_cdr.mean()))} rather than 0, as a window or dropped "
        "ratios can cause when the model is refitted. The closing reserve carries that drift, and capital is "
        "measured from the average.",
    )


def _strays(errors: Floats, spread: float, fit: Fit) -> bool:
    """Whether the mean of ``errors`` is material, and beyond Monte Carlo error."""
    margin = spread * max(fit.inputs.constants.stray_share, 4 / math.sqrt(errors.size))
    return (mean := abs(float(errors.sum())) / errors.size) > margin and mean > margin + _rounding(fit)


def _rounding(fit: Fit) -> float:
    return ROUNDING * float(np.abs(fit.projection.ultimate).sum())


def _dominance(sampler: Sampler, draws: Floats, spread: float, what: str) -> tuple[str, ...]:
    """Warn if the widest thousandth of the draws carries much of the variance."""
    if draws.size < 200 or not spread:
        return ()
    squares, few = np.square((draws - draws.sum() / draws.size) / spread), max(draws.size // 1000, 1)
    squares.partition(-few)
    share = squares[-few:].sum() / (draws.size - 1)
    if share <= sampler.fit.inputs.constants.dominant_share:
        return ()
    return (
        f"The widest {few:,} of {draws.size:,} draws carry {share:.0%} of the variance of the {what}, so its "
        f"rMSEP will change with the seed. {_why_wild(sampler)}",
    )


def rereserving_warnings(sampler: Sampler, simulation: Simulation) -> tuple[str, ...]:
    """Describe what is doubtful in the CDR at the first of the horizons, and any refit that failed."""
    later = simulation.payments[:, 0] + simulation.closing[:, 0]
    found = _dominance(sampler, later, deviation(later), "CDR")
    if not simulation.held:
        return found
    return (
        *found,
        f"In {simulation.held:.2%} of the draws a later triangle gave a factor that is not positive, or no "
        "tail curve. Those were re-reserved with today's pattern.",
    )


def _why_wild(sampler: Sampler) -> str:
    options, development = sampler.options, sampler.fit.development
    if not options.redraw:
        return "Resampled triangles with sums near zero give huge factors. Turn redraw on."
    if options.scale == "constant":
        return (
            "A constant scale inflates the residuals of fitted increments near zero. Use scale='development'."
        )
    if isinstance(development.tail, TailCurve) and options.tail_noise != "none":
        return "The tail curve barely decays in some draws. Shorten it, or give a constant tail."
    if development.averaging.average != "volume" and isinstance(sampler, OdpSampler):
        return "This average gives full weight to resampled ratios that start near zero. Use kind='mack'."
    return "The amounts are small beside their variation, so some draws have extreme factors."


def _why_biased(sampler: Sampler, simulation: Simulation) -> str:
    fit = sampler.fit
    if trims_by_size(fit):
        return "The model leaves out high or low ratios, and does so again in every resampled triangle."
    if sampler.options.kind == "bayes":
        return "The Bayesian factors weigh all ratios alike, and lean towards the mean of all the ages."
    if fit.development.averaging.average == "median":
        return "The median of skewed resampled ratios differs from their mean."
    best = fit.projection.ibnr.sum()
    if (
        isinstance(sampler, OdpSampler)
        and (_refitted(fit) - best) / (simulation.reserves.mean() - best) > 0.5
    ):
        return (
            "The odp bootstrap resamples around the expected losses, and some origins' actual losses lie far "
            "from those. kind='mack' starts from the actual ones."
        )
    if simulation.redrawn > sampler.fit.inputs.constants.many_redraws:
        return "Redrawing removes outcomes on one side."
    return _why_wild(sampler)


def _refitted(fit: Fit) -> float:
    """Return the reserve that the model sets on its own fitted triangle."""
    expected = fit.projection.prior[0][:, None] * fit.pattern.share
    with np.errstate(all="ignore"):
        return float(fit.refit(replace(fit.losses, cumulative=expected)).ibnr.sum())


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
