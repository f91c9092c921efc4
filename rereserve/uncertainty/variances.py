"""Mack's variance parameters, from the ratios that a fit used."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rereserve.errors import DataError, SettingError
from rereserve.estimators.fitting import Fit
from rereserve.kernel.averages import Ratios
from rereserve.kernel.losses import Floats, Mask, divide
from rereserve.kernel.patterns import incremental_rates, link_ratios

ROUNDING = 1e-11
"""A difference below this share of the amounts it comes from is taken as zero."""
LARGEST = 1e100
"""Larger amounts come only from a runaway projection, and their variances would overflow."""


@dataclass(frozen=True)
class MackVariances:
    """The model ``Var(next cumulative) = sigma2 × abs(cumulative)``.

    For the additive method it is ``Var(increment) = sigma2 × exposure``, by age rather than by link.

    Attributes
    ----------
    sigma2 : (link,)
    volume : (link,)
        ``sigma2 / volume`` is the variance of a volume-weighted factor. 0 at an age with no ratio.
    fitted : Ratios
        Each ratio's top as the fit expects it from the bottom.
    residuals : (residual,)
        With a mean square of 1 at each age that has a variance of its own above zero.
    """

    sigma2: Floats
    volume: Floats
    fitted: Ratios
    residuals: Floats
    warnings: tuple[str, ...]


def mack_variances(fit: Fit) -> MackVariances:
    """Estimate the variances, refusing a fit in which no age has two ratios."""
    ratios = incremental_rates(fit.losses) if fit.development.additive else link_ratios(fit.losses)
    average = fit.pattern.average
    weights, expected = average.weights, ratios.bottom * average.value
    size, used = np.abs(ratios.bottom), weights > 0
    residuals = divide(gap(ratios.top, expected), np.sqrt(size), 0.0) * used

    total, squares = (weights * size).sum(axis=0), (weights**2 * size).sum(axis=0)
    # One less than the number of ratios, unless their weights fade.
    freedom = weights.sum(axis=0) - divide(squares, total, 0.0)
    estimated = (used.sum(axis=0) > 1) & (freedom > 0)
    # The first age's rates say nothing of how later development varies.
    if not estimated[int(fit.development.additive) :].any():
        raise DataError(
            "Mack's variance needs an age with at least two link ratios in use, and there is none. "
            "Widen n_periods, drop fewer ratios, or give a larger triangle."
        )
    sigma2 = divide((weights * residuals**2).sum(axis=0), freedom, 0.0)
    spread = np.sqrt(divide((residuals**2).sum(axis=0), used.sum(axis=0).astype(np.float64), 0.0))
    return MackVariances(
        sigma2=fill_variances(sigma2, estimated, _mack_rule),
        volume=divide(total**2, squares, 0.0),
        fitted=replace(ratios, top=expected),
        residuals=divide(residuals, spread, 0.0)[used & estimated & (spread > 0)],
        warnings=borrowed_variances(estimated) + trimming_warnings(fit),
    )


def gap(actual: Floats, expected: Floats) -> Floats:
    """Return actual less expected, with rounding error set to zero."""
    difference = actual - expected
    return np.where(np.abs(difference) > ROUNDING * np.abs(expected), difference, 0.0)


def fill_variances(variances: Floats, estimated: Mask, rule: Callable[[float, float], float]) -> Floats:
    """Give each age that has no estimate one by ``rule`` from the two before it, or else the first there is."""
    filled, first = variances.copy(), int(estimated.argmax())
    for age in np.flatnonzero(~estimated).tolist():
        filled[age] = filled[first] if age <= first + 1 else rule(filled[age - 2], filled[age - 1])
    return filled


def borrowed_variances(estimated: Mask) -> tuple[str, ...]:
    """Name the ages without a variance of their own, but for the oldest, where that is usual."""
    inside = np.flatnonzero(~estimated[: np.flatnonzero(estimated)[-1]])
    if not inside.size:
        return ()
    return (
        f"Development {', '.join(str(age + 1) for age in inside)} has too few amounts for a variance of its "
        "own and borrows one from its neighbours, which may understate the risk.",
    )


def is_pooled(fit: Fit) -> bool:
    return fit.pattern.credibility is not None


def refuse_borrowed(fit: Fit, what: str) -> None:
    """Refuse pooled or typed factors for ``what``, which takes them all to come from the triangle itself."""
    if is_pooled(fit):
        raise SettingError(f"{what} does not apply to pooled factors. Bootstrap with kind='odp' or 'mack'.")
    if has_replaced_factors(fit):
        raise SettingError(
            f"{what} does not apply to factors that are typed, or taken from a pattern or a curve. Bootstrap with "
            "kind='odp' or 'mack'."
        )


def has_replaced_factors(fit: Fit) -> bool:
    return fit.pattern.replaced is not None and bool(fit.pattern.replaced.any())


def trims_by_size(fit: Fit) -> bool:
    """Whether the model leaves ratios out for being high or low."""
    how = fit.development.averaging
    limited = how.min_ratio is not None or how.max_ratio is not None
    return bool(limited or how.drop_high.any() or how.drop_low.any())


def trimming_warnings(fit: Fit) -> tuple[str, ...]:
    """Warn that variances from the ratios in use miss those that were left out for their size."""
    if not trims_by_size(fit):
        return ()
    return (
        "The variances come from the ratios in use, so leaving out high or low ratios lowers them. "
        "If such ratios can recur, the risk is understated; kind='odp' keeps them.",
    )


def _mack_rule(earlier: float, later: float) -> float:
    return min(later**2 / earlier, earlier, later) if earlier > 0 else 0.0
