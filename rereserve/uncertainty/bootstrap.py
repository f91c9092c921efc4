"""The simulated distribution of a model's reserve."""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from rereserve.errors import ReserveError, ReserveWarning, SettingError
from rereserve.estimators.base import Data, Method, kernel_fit
from rereserve.estimators.fitting import Fit
from rereserve.estimators.parameters import is_count, is_list
from rereserve.kernel.losses import Floats
from rereserve.notebook import result_html
from rereserve.uncertainty import stability
from rereserve.uncertainty.options import BootstrapOptions, check_size
from rereserve.uncertainty.sampler import Estimates, Sampler
from rereserve.uncertainty.simulation import Simulation, make_sampler, simulate, simulate_each

RandomState = int | np.random.Generator | np.random.RandomState | None


class Draws:
    """The result of :func:`bootstrap`. Amounts are totals over all origins, and undiscounted.

    The claims development result (CDR) is the refitted ultimate less today's, so it is positive when
    adverse. It is worked out on first use, from the same simulated futures as ``reserves``.

    Attributes
    ----------
    reserves : ndarray of shape (n_sims,)
    best_estimate, mean : float
        The model's reserve, and the mean of the draws.
    rmsep, standard_error : float
        The standard deviation of the draws, and its Monte Carlo standard error.
    by_origin : Series
        The rMSEP of each origin.
    redrawn : float
        The share of the draws whose first resample was degenerate.
    seed : int
        Pass it as ``random_state`` to get the same draws again.
    apriori_fixed : bool or None
        Whether the a-priori loss ratio was taken as certain. None for a method without one.
    r_hat : float or None
        For ``kind="bayes"``, the largest split R-hat of the Gibbs sampler. Chains that agree give 1.
    horizons_per_year : int
    options : BootstrapOptions
    warnings : tuple of str
    """

    def __init__(self, simulation: Simulation, n_jobs: int | None = None, progress: bool = False) -> None:
        sampler = self._sampler = simulation.sampler
        self._simulation, self._n_jobs, self._progress = simulation, n_jobs, progress
        fit, self.options = sampler.fit, sampler.options
        self.reserves = simulation.reserves
        self.best_estimate, self.mean = float(fit.projection.ibnr.sum()), float(self.reserves.mean())
        self.rmsep = stability.deviation(self.reserves)
        self.redrawn, self.seed = simulation.redrawn, self.options.seed
        drawn = self.options.apriori_sd is not None and self.options.error != "process"
        self.apriori_fixed = not drawn if fit.parts.prior.has_apriori else None
        self.r_hat, self.horizons_per_year = sampler.r_hat, sampler.timeline.per_year
        self.warnings = stability.stability_warnings(sampler, simulation)

    @cached_property
    def standard_error(self) -> float:
        return stability.deviation_error(self.reserves)

    @cached_property
    def by_origin(self) -> "pd.Series[float]":
        return self._sampler.fit.inputs.by_origin(self._simulation.deviations[0], "rmsep")

    @cached_property
    def cdr(self) -> Floats:
        """The CDR from today to each diagonal to come: (n_sims, horizons), from horizon 1."""
        return self.cdr_at(range(1, self._sampler.timeline.n_horizons + 1))

    def cdr_at(self, horizons: Sequence[int]) -> Floats:
        """Return the CDR from today to the given numbers of diagonals ahead: (n_sims, len(horizons))."""
        check_size(
            self.reserves.size, self._sampler.fit.losses.known.size, len(horizons) if is_list(horizons) else 0
        )
        if not (is_list(horizons) and len(horizons) and all(is_count(horizon, 1) for horizon in horizons)):
            raise SettingError(f"horizons must be a list of counts from 1, not {horizons!r}.")
        later = self._rereserve(tuple(horizons))
        return later.payments + later.closing - self.best_estimate

    @property
    def one_year_cdr(self) -> Floats:
        """The CDR over twelve months, which are four horizons of a quarterly triangle: (n_sims,)."""
        return self.next_year_payments + self.closing_reserve - self.best_estimate

    @property
    def next_year_payments(self) -> Floats:
        """The losses of the next twelve months; on an incurred triangle, its movement: (n_sims,)."""
        return self._next_year.payments[:, 0]

    @property
    def closing_reserve(self) -> Floats:
        """The reserve that the model sets in twelve months: (n_sims,)."""
        return self._next_year.closing[:, 0]

    @cached_property
    def _next_year(self) -> Simulation:
        return self._rereserve((self.horizons_per_year,))

    def _rereserve(self, horizons: tuple[int, ...]) -> Simulation:
        later = simulate(self._sampler, horizons, self._n_jobs, self._progress)
        for text in stability.rereserving_warnings(self._sampler, later):
            if text not in self.warnings:
                self.warnings += (text,)
                warnings.warn(text, ReserveWarning, stacklevel=3)
        return later

    def __repr__(self) -> str:
        apriori = {None: "", True: ", a-priori fixed", False: ", a-priori drawn"}[self.apriori_fixed]
        return (
            f"<Draws: {self.reserves.size:,} {self.options.kind}, mean {self.mean:,.6g}, rMSEP "
            f"{self.rmsep:,.6g} ± {self.standard_error:,.3g}, {self.redrawn:.1%} redrawn{apriori}>"
        )

    def _repr_html_(self) -> str:
        totals = {"Best estimate": self.best_estimate, "Mean": self.mean, "rMSEP": self.rmsep}
        title = f"Bootstrap of {self.reserves.size:,} draws"
        return result_html(title, totals, self.by_origin.to_frame("rMSEP"), notes=self.warnings)


def bootstrap(
    model: Method,
    X: Data,
    n_sims: int = 10_000,
    kind: str = "odp",
    scale: str = "development",
    random_state: RandomState = None,
    n_jobs: int | None = None,
    progress: bool = False,
    *,
    noise: str = "gamma",
    error: str = "total",
    tail_noise: str = "lognormal",
    tail_se: float | None = None,
    tail_sigma: float | None = None,
    apriori_sd: float | None = None,
    redraw: bool = True,
    max_roughness: float | None = None,
    roughness_from: int = 1,
) -> Draws:
    """Simulate the reserve of ``model``, refitting it with its own settings in every draw.

    Parameters
    ----------
    model : ChainLadder, BornhuetterFerguson, CapeCod, Benktander or Additive
        Its settings are fitted to ``X``; the object is left as it is.
    X : Triangle, or its long DataFrame
    n_sims : int
    kind : {"odp", "mack", "trapezoid", "bayes"}
        Resample the increments around ``m = prior × (β[j] − β[j−1])`` (England and Verrall 2002), or the
        link ratios under Mack's variance ``σ²[j] C``. ``"trapezoid"`` is ``"odp"`` with the first year's CDR
        from one resample of the triangle and that year together (Boisseau 2010). ``"bayes"`` draws a chain
        ladder's factors from their posterior, and normal ratios about them (Scollnik 2004).
    scale : {"development", "constant"}
        For ``"odp"``: a cell's variance is ``s²[j] × prior``, or the textbook ``φ × abs(m)``, which is
        unstable where ``m`` is near zero.
    random_state : int, Generator or None
        A seed gives the same draws whatever ``n_jobs`` is.
    n_jobs : int or None
        Threads to use; -1 for all cores.
    progress : bool
        Show a progress bar on standard error.
    noise : {"gamma", "odp", "normal"}
        The process noise; ``"odp"`` is over-dispersed Poisson.
    error : {"total", "process", "parameter"}
    tail_noise : {"lognormal", "normal", "none"}
        How an uncertain tail factor is drawn; ``"odp"`` refits a curve instead. ``"none"`` holds it fixed.
    tail_se, tail_sigma : float or None
        The tail develops each outcome ``C`` at the oldest age. These give the factor a standard error, in
        place of a curve's own, and the step a process variance ``tail_sigma² × C`` (Mack 1999).
    apriori_sd : float or None
        The standard deviation of a lognormal a-priori loss ratio, which moves all origins together.
    redraw : bool
        Redraw when a factor's numerator or denominator is under a quarter of its fitted value. A draw
        that gives no reserve at all is always redrawn.
    max_roughness, roughness_from : float or None, int
        Also redraw when a second difference of the factors, from development ``roughness_from`` on,
        exceeds ``max_roughness`` in size (Harilal and others 2022).

    Warns
    -----
    ReserveWarning
        When a few draws dominate the variance, many are redrawn, or the mean strays from the best estimate.

    Examples
    --------
    >>> import rereserve as rr
    >>> X = rr.read_triangle("examples/wuthrich_merz.csv")
    >>> draws = bootstrap(rr.CapeCod(decay=0.75), X, n_sims=20_000, kind="mack", random_state=0)
    >>> abs(draws.rmsep / 455_000 - 1) < 0.03
    True
    >>> draws.cdr.shape
    (20000, 9)
    """
    options = BootstrapOptions(
        n_sims=n_sims,
        kind=kind,
        scale=scale,
        noise=noise,
        error=error,
        tail_noise=tail_noise,
        tail_se=tail_se,
        tail_sigma=tail_sigma,
        apriori_sd=apriori_sd,
        redraw=redraw,
        max_roughness=max_roughness,
        roughness_from=roughness_from,
        seed=seed_of(random_state),
    )
    sampler = make_sampler(kernel_fit(model, X), options)
    draws = Draws(simulate(sampler, (), n_jobs, progress), n_jobs, progress)
    for text in draws.warnings:
        warnings.warn(text, ReserveWarning, stacklevel=2)
    return draws


def draws_each(fits: Sequence[Fit], options: BootstrapOptions, keep: int = 0) -> list[Draws | ReserveError]:
    """Bootstrap the total reserve of each fit. One that cannot be has its error instead."""
    return [Draws(one) if isinstance(one, Simulation) else one for one in simulate_each(fits, options, keep)]


def kept_estimates(draws: Draws) -> tuple[Sampler, list[Estimates]]:
    """Return the sampler, and the estimates that :func:`draws_each` was asked to keep."""
    return draws._sampler, draws._simulation.kept


def seed_of(random_state: RandomState) -> int:
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31 - 1))
    return random_state
