"""Every risk figure of one model, from one simulation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rereserve.errors import ReserveError, SettingError
from rereserve.estimators.base import Data, Method, kernel_fit
from rereserve.estimators.fitting import Fit
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.parameters import FLAG, SHARE, Rule, is_list, is_number
from rereserve.notebook import result_html
from rereserve.uncertainty import figures, stability
from rereserve.uncertainty.bootstrap import Draws
from rereserve.uncertainty.closed_forms import formulas_of
from rereserve.uncertainty.figures import (
    ClosedForm,
    Histogram,
    Margin,
    OriginRisk,
    Quantile,
    Spread,
    YearRisk,
)
from rereserve.uncertainty.options import BootstrapOptions, option
from rereserve.uncertainty.premium import PremiumRisk, premium_risk
from rereserve.uncertainty.simulation import make_sampler, simulate

_LEVEL = Rule(lambda value: is_number(value) and 0 < value < 1, "a probability between 0 and 1, such as 0.75")
_LEVELS = Rule(
    lambda value: is_list(value) and 0 < len(value) <= 1000 and all(map(_LEVEL.holds, value)),
    "a list of probabilities between 0 and 1, such as [0.75, 0.995]",
)
_RATE = Rule(lambda value: is_number(value) and -0.5 < value < 1, "a yearly rate such as 0.03")
_LEAST_BEYOND = 10
_FAR_APART = 2
#: How the warnings about the closed form begin.
BY_FORMULA = "Closed form:"


@dataclass(frozen=True, kw_only=True)
class RiskOptions(BootstrapOptions):
    """The settings of :func:`measure_risk`.

    ``n_sims``, ``kind``, ``scale``, ``noise``, ``error``, ``tail_noise``, ``tail_se``, ``tail_sigma``,
    ``apriori_sd``, ``redraw``, ``max_roughness`` and ``roughness_from`` are those of :func:`bootstrap`, and
    ``seed`` is its ``random_state``.

    Parameters
    ----------
    quantiles : list of float
    confidence : float
        The level of the IFRS 17 risk adjustment.
    margin : float or None
        An amount whose confidence level is wanted.
    recentre : bool
        Shift the quantiles, TVaR and histogram by the best estimate less the simulated mean.
    cost_of_capital, discount_rate : float
        The yearly rates behind the cost-of-capital margin.

    Examples
    --------
    >>> RiskOptions(confidence=75)
    Traceback (most recent call last):
    rereserve.errors.SettingError: confidence must be a probability between 0 and 1, such as 0.75, not 75.
    """

    quantiles: tuple[float, ...] = option((0.5, 0.75, 0.9, 0.95, 0.99, 0.995), float, _LEVELS)
    confidence: float = option(0.75, float, _LEVEL)
    margin: float | None = option(None, float, Rule(is_number, "an amount"))
    recentre: bool = option(False, bool, FLAG)
    cost_of_capital: float = option(0.06, float, SHARE)
    discount_rate: float = option(0.0, float, _RATE)


@dataclass(frozen=True, kw_only=True)
class Risk:
    """The risk of one model's reserve, in plain values. Amounts are undiscounted, and adverse is positive.

    Attributes
    ----------
    best_estimate, mean : float
        The model's reserve, and the mean of the simulated ones.
    rmsep, rmsep_standard_error : float
        The standard deviation of the simulated reserves, and its Monte Carlo error.
    coefficient_of_variation : float or None
        ``rmsep / abs(best_estimate)``.
    one_year_rmsep, one_year_capital : float
        The standard deviation of next year's claims development result, and its 99.5% quantile less its
        mean. ``run_off`` has the same for every year.
    risk_adjustment, given_margin : Margin
        The amount at ``options.confidence``, and the confidence of ``options.margin`` if there is one.
    premium_risk : PremiumRisk or None
        None without exposure.
    closed_form : ClosedForm or None
        None where no formula applies.
    redrawn : float
        The share of the draws whose first resample was degenerate.
    apriori : str or None
        Whether the a-priori loss ratio was fixed or drawn, in a sentence. None for a method without one.
    r_hat : float or None
        For ``kind="bayes"``, the largest split R-hat of the Gibbs sampler.
    """

    options: RiskOptions
    best_estimate: float
    mean: float
    rmsep: float
    rmsep_standard_error: float
    coefficient_of_variation: float | None
    quantiles: tuple[Quantile, ...]
    origins: tuple[OriginRisk, ...]
    one_year_rmsep: float
    one_year_capital: float
    run_off: tuple[YearRisk, ...]
    next_year_payments: Spread
    closing_reserve: Spread
    risk_adjustment: Margin
    given_margin: Margin | None
    cost_of_capital_margin: float
    premium_risk: PremiumRisk | None
    closed_form: ClosedForm | None
    redrawn: float
    apriori: str | None
    histogram: Histogram
    warnings: tuple[str, ...]
    r_hat: float | None = None

    def _repr_html_(self) -> str:
        totals = {
            "Best estimate": self.best_estimate,
            "rMSEP": self.rmsep,
            "rMSEP over one year": self.one_year_rmsep,
            "One-year capital": self.one_year_capital,
            "Risk adjustment": self.risk_adjustment.amount,
            "Cost-of-capital margin": self.cost_of_capital_margin,
        }
        levels = pd.DataFrame(map(vars, self.quantiles)).set_index("level")
        return result_html("Risk by the plain bootstrap", totals, levels, notes=self.warnings)


_DEFAULTS = RiskOptions()


def measure_risk(
    model: Method,
    X: Data | Inputs,
    options: RiskOptions = _DEFAULTS,
    *,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Risk:
    """Bootstrap ``model``, re-reserve at each year end, and work out the capital and margin figures.

    The risk adjustment is ``quantile(reserve, confidence) − mean``. The capital of year ``t`` is
    ``quantile(CDR[t], 99.5%) − mean(CDR[t])``, and the cost-of-capital margin is
    ``cost_of_capital × Σ capital[t] / (1 + discount_rate)^t``. The same options give the same result.
    Doubts are listed in its ``warnings``, and not raised.

    Examples
    --------
    >>> import rereserve as rr
    >>> X = rr.read_triangle("examples/wuthrich_merz.csv")
    >>> risk = measure_risk(rr.CapeCod(), X, RiskOptions(kind="mack", confidence=0.9))
    >>> round(risk.best_estimate / 1000), round(risk.closed_form.rmsep / 1000)
    (6214, 455)
    >>> round(risk.risk_adjustment.amount / risk.rmsep, 1)
    1.3
    """
    if not isinstance(options, RiskOptions):
        raise SettingError(
            f"options must be a RiskOptions, such as RiskOptions(n_sims=5000), not {options!r}."
        )
    fit = kernel_fit(model, X)
    sampler = make_sampler(fit, options)
    simulation = simulate(sampler, sampler.timeline.year_ends, n_jobs, progress)
    draws = Draws(simulation, n_jobs, progress)
    cdr = simulation.payments + simulation.closing - draws.best_estimate
    run_off = figures.year_risks(cdr)
    shown = draws.reserves + (draws.best_estimate - draws.mean if options.recentre else 0.0)
    premium, no_premium = _premium_risk(model, fit, options, n_jobs)
    closed_form, strains = _closed_form(fit, options)
    doubts = draws.warnings + stability.rereserving_warnings(sampler, simulation) + _few_draws(options)
    doubts += stability.drift_warnings(fit, cdr[:, 0])
    if options.error != "total":
        doubts += (
            f"Only the {options.error} error is simulated, so every figure shows only part of the risk.",
        )
    elif closed_form and max(draws.rmsep, closed_form.rmsep) > _FAR_APART * min(
        draws.rmsep, closed_form.rmsep
    ):
        doubts += (
            f"The bootstrap gives an rMSEP of {draws.rmsep:,.0f} and the closed form {closed_form.rmsep:,.0f}. "
            "They weigh unusual cells differently, so look for outliers and zeros, and try both kinds of bootstrap.",
        )
    doubts += tuple(f"{BY_FORMULA} {text}" for text in strains if text not in doubts) + no_premium
    return Risk(
        options=options,
        best_estimate=draws.best_estimate,
        mean=draws.mean,
        rmsep=draws.rmsep,
        rmsep_standard_error=draws.standard_error,
        coefficient_of_variation=draws.rmsep / abs(draws.best_estimate) if draws.best_estimate else None,
        quantiles=tuple(figures.quantile(shown, level) for level in options.quantiles),
        origins=_origins(fit, draws),
        one_year_rmsep=run_off[0].rmsep,
        one_year_capital=run_off[0].capital,
        run_off=run_off,
        next_year_payments=figures.spread(simulation.payments[:, 0]),
        closing_reserve=figures.spread(simulation.closing[:, 0]),
        risk_adjustment=Margin(
            options.confidence, float(np.quantile(draws.reserves, options.confidence)) - draws.mean
        ),
        given_margin=_given_margin(draws, options.margin),
        cost_of_capital_margin=figures.cost_of_capital_margin(
            run_off, options.cost_of_capital, options.discount_rate
        ),
        premium_risk=premium,
        closed_form=closed_form,
        redrawn=draws.redrawn,
        apriori=_apriori(draws),
        histogram=figures.histogram(shown),
        warnings=doubts,
        r_hat=draws.r_hat,
    )


def _origins(fit: Fit, draws: Draws) -> tuple[OriginRisk, ...]:
    reserves = fit.projection.ibnr[0, fit.losses.present].tolist()
    rows = zip(map(str, fit.inputs.origins), reserves, draws.by_origin.tolist(), strict=True)
    return tuple(OriginRisk(*row) for row in rows)


def _given_margin(draws: Draws, amount: float | None) -> Margin | None:
    return None if amount is None else Margin(float(np.mean(draws.reserves <= draws.mean + amount)), amount)


def _premium_risk(
    model: Method, fit: Fit, options: RiskOptions, n_jobs: int | None
) -> tuple[PremiumRisk | None, tuple[str, ...]]:
    try:
        return premium_risk(model, fit, options, n_jobs), ()
    except ReserveError as error:
        return None, (f"Premium risk is not given, as its Cape Cod could not be measured. {error}",)


def _closed_form(fit: Fit, options: RiskOptions) -> tuple[ClosedForm | None, tuple[str, ...]]:
    try:
        formulas = formulas_of(fit, options.tail_se, options.tail_sigma)
    except ReserveError:
        return None, ()
    error = formulas.to_ultimate()
    try:
        year = formulas.one_year()
    except SettingError:
        year = None
    result = ClosedForm(error.rmsep, error.process, error.parameter, year.rmsep if year else None)
    return result, (year or error).warnings


def _apriori(draws: Draws) -> str | None:
    if draws.apriori_fixed is None:
        return None
    if draws.apriori_fixed:
        return (
            "The a-priori loss ratio is fixed, so its own uncertainty is left out. Set apriori_sd to add it."
        )
    return f"The a-priori loss ratio is drawn with a standard deviation of {draws.options.apriori_sd:g}."


def _few_draws(options: RiskOptions) -> tuple[str, ...]:
    levels = (*options.quantiles, options.confidence, figures.CAPITAL_LEVEL)
    level = max(levels, key=lambda level: abs(level - 0.5))
    needed = round(_LEAST_BEYOND / min(level, 1 - level))
    if options.n_sims >= needed:
        return ()
    return (
        f"Fewer than {_LEAST_BEYOND} of {options.n_sims:,} draws lie beyond the {100 * level:g}% level, so that "
        f"figure is rough. Use n_sims of at least {needed:,}.",
    )


def risk_options(asked: object, usual: RiskOptions) -> RiskOptions | None:
    """Return the options that a ``risk`` argument stands for."""
    if isinstance(asked, RiskOptions):
        return asked
    if not (asked is None or isinstance(asked, int | np.bool_)) or asked not in (True, False, None):
        raise SettingError(f"risk must be True, False or a RiskOptions, not {asked!r}.")
    return usual if asked else None
