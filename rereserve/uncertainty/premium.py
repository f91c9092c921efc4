"""Four views of how far next period's loss ratio may lie from its forecast."""

from dataclasses import dataclass, replace

import numpy as np

from rereserve.estimators.base import Method, kernel_fit
from rereserve.estimators.fitting import Fit
from rereserve.estimators.methods import cape_cod_like
from rereserve.kernel.losses import Floats
from rereserve.kernel.priors import cape_cod_loss_ratios, own_level
from rereserve.kernel.projection import developed_to_date
from rereserve.uncertainty.options import KINDS, BootstrapOptions
from rereserve.uncertainty.simulation import make_sampler, simulate


@dataclass(frozen=True)
class PremiumRisk:
    """Standard deviations of a loss ratio, after Harilal and others (2022). 0.05 is five points.

    Attributes
    ----------
    decay : float
        That of the Cape Cod whose loss ratios serve as the forecast.
    estimation_error : float
        The bootstrap standard deviation of the Cape Cod loss ratios, as a root mean square over origins.
    same_period_error, next_period_error : float
        The root mean square gap between each origin's ultimate loss ratio and the Cape Cod loss ratio:
        its own, and that from the losses known just before the origin began.
    loss_ratio_sd : float
        The standard deviation of the ultimate loss ratios.
    """

    decay: float
    estimation_error: float
    same_period_error: float
    next_period_error: float | None
    loss_ratio_sd: float


def premium_risk(
    model: Method, fit: Fit, options: BootstrapOptions, n_jobs: int | None
) -> PremiumRisk | None:
    """Compare the ultimates of ``fit`` with a Cape Cod: ``model`` if it is one, or else one with its factors."""
    exposure = fit.losses.exposure
    written = fit.losses.present & (exposure > 0)
    if fit.inputs.exposure_problem or written.sum() < 2:
        return None
    cape_cod = kernel_fit(
        cape_cod_like(model).set_params(
            switch_at=None, origin_methods=None, trend=getattr(model, "trend", 0.0)
        ),
        fit.inputs,
    )
    shared = {name: getattr(options, name) for name in vars(BootstrapOptions())}
    shared.update(
        n_sims=min(options.n_sims, fit.inputs.constants.premium_draws), error="parameter", apriori_sd=None
    )
    shared["kind"] = options.kind if KINDS.holds(options.kind) else "odp"
    simulation = simulate(make_sampler(cape_cod, BootstrapOptions(**shared)), n_jobs=n_jobs)

    loss_ratios = fit.projection.ultimate[0, written] / exposure[written]
    surprises = loss_ratios - _forecasts(cape_cod)[written]
    surprises = surprises[np.isfinite(surprises)]
    return PremiumRisk(
        decay=float(cape_cod.priors.decay[0]),
        estimation_error=_root_mean_square(simulation.deviations[1, written] / exposure[written]),
        same_period_error=_root_mean_square(
            loss_ratios - cape_cod.projection.prior[0, written] / exposure[written]
        ),
        next_period_error=_root_mean_square(surprises) if surprises.size else None,
        loss_ratio_sd=float(loss_ratios.std(ddof=1)),
    )


def _forecasts(cape_cod: Fit) -> Floats:
    """Return each origin's loss ratio as forecast from the losses known before it began; NaN if there were none.

    Today's pattern is used throughout. An early triangle's own would lack the later ages, and the gap
    would then measure that missing development.
    """
    today, diagonals = cape_cod.losses, cape_cod.inputs.triangle.diagonals
    forecasts = np.full(today.age.size, np.nan)
    for origin in np.flatnonzero(today.present):
        losses = replace(today, known=today.known & (diagonals < diagonals[origin, 0]))
        if (earlier := np.flatnonzero(losses.present & (today.exposure > 0))).size:
            developed = developed_to_date(losses, cape_cod.pattern.share)
            growth = (1 + cape_cod.priors.trend[0]) ** (today.years[origin] - today.years[earlier[-1]])
            level = np.broadcast_to(own_level(cape_cod.priors)[0], forecasts.shape)
            growth *= level[origin] / level[earlier[-1]]
            forecasts[origin] = (
                cape_cod_loss_ratios(cape_cod.priors, losses, developed)[0, earlier[-1]] * growth
            )
    return forecasts


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
