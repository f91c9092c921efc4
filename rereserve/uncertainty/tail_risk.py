"""The tail as the last step of every outcome, and its own variance (Mack 1999)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rereserve.errors import DataError
from rereserve.estimators.fitting import Fit
from rereserve.kernel.losses import Floats
from rereserve.kernel.projection import Projection
from rereserve.uncertainty.options import check_tail
from rereserve.uncertainty.variances import mack_variances


def at_oldest_age(projection: Projection) -> Floats:
    """Return each origin's expected amount at the triangle's oldest age: (..., origin)."""
    ahead = projection.share[..., -1:] - projection.developed
    return np.asarray(projection.latest + projection.prior[0] * ahead)


class TailStep:
    """A fit's tail, as a factor on each origin's amount at the oldest age.

    Attributes
    ----------
    factor, se : float
        The tail and its standard error. Unless given, that is a fitted curve's, and 0 for a constant.
    sigma : float
        An amount ``C`` at the oldest age develops with the process variance ``sigma² × abs(C)``.
    oldest : (origin,)
        The amounts expected at the oldest age.
    multiplies : bool
        Whether there is a factor to multiply by. Bornhuetter-Ferguson's tail is a share of its a-priori instead.
    """

    def __init__(self, fit: Fit, se: float | None = None, sigma: float | None = None) -> None:
        check_tail(se, sigma)
        if se is None and fit.pattern.curve:
            se = np.sqrt(fit.pattern.curve.variance[0])
        self.fit, self.factor = fit, float(fit.pattern.tail[0])
        self.se, self.sigma = float(se or 0), float(sigma or 0)
        priors = fit.priors
        fixed = (
            fit.parts.prior.has_apriori
            and (priors.n_iters if priors.iterations is None else priors.iterations).max() <= 1
            and np.isinf(priors.switch_at[0])
        )
        self.multiplies = not fixed and bool(self.factor != 1 or se)

    @cached_property
    def oldest(self) -> Floats:
        return at_oldest_age(self.fit.projection)

    def reserves(self, oldest: Floats, factor: Floats) -> Floats:
        """Return the reserves of simulated amounts at the oldest age (draw, origin) under factors (draw, 1)."""
        # Measured from the fit, as a method that leans on a prior does not book exactly factor × oldest.
        return np.asarray(self.fit.projection.ibnr + factor * oldest - self.factor * self.oldest)


@dataclass(frozen=True, eq=False)
class TailVariance:
    """What a tail's own uncertainty adds to the variance of the total reserve.

    Attributes
    ----------
    se, sigma : float
        As the ``tail_se`` and ``tail_sigma`` of a bootstrap or a closed form.
    parameter, process : float
        ``se² (Σ C)²`` and ``sigma² Σ abs(C)``, for the amounts ``C`` expected at the oldest age.
    """

    se: float
    sigma: float
    parameter: float
    process: float


def tail_variance(
    fit: Fit, tail_se: float | None = None, tail_sigma: float | None = None, *, rmsep: float = 0.0
) -> TailVariance:
    """Return the variance of a fit's tail, with a default for what is not given. No tail has none by default.

    The default sigma gives the tail as much variance for each unit of development as the older half of the
    ages show. The default standard error is ``tail_doubt × abs(tail − 1)``, or a fitted curve's if larger.

    ``rmsep`` is the reserve's error with the tail taken as certain. Given that, the default standard error is
    raised where the tail would otherwise lower the reserve's coefficient of variation, up to one of 100%.
    """
    tail = TailStep(fit, tail_se, tail_sigma)
    length, amount = abs(tail.factor - 1), abs(float(tail.oldest.sum()))
    sigma = float(np.sqrt(length * _late_dispersion(fit))) if tail_sigma is None and length else tail.sigma
    se, process = tail.se, sigma**2 * float(np.abs(tail.oldest).sum())
    if tail_se is None and amount:
        error, within = rmsep / tail.factor, abs(float((tail.oldest - fit.losses.latest).sum()))
        beyond = abs(float((fit.projection.ultimate[0] - tail.oldest).sum()))
        in_proportion = error + beyond * error / max(within, error) if error else 0.0
        lacking = max(in_proportion**2 - rmsep**2 - process, 0.0)
        se = max(se, fit.inputs.constants.tail_doubt * length, lacking**0.5 / amount)
    return TailVariance(se, sigma, (se * amount) ** 2, process)


def _late_dispersion(fit: Fit) -> float:
    """Return Mack's variance for each unit of development over the older half of the ages; 0 if they show none."""
    try:
        sigma2 = mack_variances(fit).sigma2
    except DataError:
        return 0.0
    late = slice(sigma2.size // 2, None)
    growth = np.abs(fit.pattern.average.value - (0 if fit.development.additive else 1))[late].sum()
    return float(sigma2[late].sum() / growth) if growth else 0.0
