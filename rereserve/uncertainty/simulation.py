"""Running samplers chunk by chunk, and keeping only the totals."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from rereserve.errors import DataError, ReserveError
from rereserve.estimators.fitting import Fit
from rereserve.kernel.arithmetic import batch_arithmetic
from rereserve.kernel.losses import Floats
from rereserve.memory import check_bootstrap
from rereserve.uncertainty.bayes import BayesSampler
from rereserve.uncertainty.cells import Timeline
from rereserve.uncertainty.mack_bootstrap import MackSampler
from rereserve.uncertainty.odp import OdpSampler
from rereserve.uncertainty.options import BootstrapOptions, check_jobs, check_size
from rereserve.uncertainty.sampler import Estimates, Sampler
from rereserve.uncertainty.streams import Chunk, chunks
from rereserve.uncertainty.threads import in_order, one_blas_thread
from rereserve.uncertainty.trapezoid import TrapezoidSampler
from rereserve.uncertainty.variances import LARGEST

T = TypeVar("T")

_SAMPLERS: dict[str, Callable[[Fit, BootstrapOptions], Sampler]] = {
    "odp": OdpSampler,
    "mack": MackSampler,
    "trapezoid": TrapezoidSampler,
    "bayes": BayesSampler,
}
OVERFLOW = "The simulated reserves overflow. Check the amounts and the tail."


class Simulation:
    """The outcome of all the draws of one sampler, filled in chunk by chunk.

    Attributes
    ----------
    reserves : (draw,)
    payments, closing : (draw, horizon)
    kept : list of Estimates
        Those of the first ``keep`` draws, chunk by chunk, for a closer look at little cost.
    """

    def __init__(self, sampler: Sampler, horizons: Sequence[int], by_origin: bool, keep: int = 0) -> None:
        self.keep, self.kept = keep, list[Estimates]()
        self.sampler, self.horizons, self.by_origin = sampler, horizons, by_origin
        n_sims = sampler.options.n_sims
        self.reserves = np.empty(n_sims)
        self.payments, self.closing = np.empty((2, n_sims, len(horizons)))
        self._redrawn, self._held = np.zeros((2, n_sims), dtype=bool)
        self._moments = np.zeros((2, 2, len(sampler.fit.losses.age)))

    @property
    def redrawn(self) -> float:
        """The share of the draws that were redrawn."""
        return int(np.count_nonzero(self._redrawn)) / self.reserves.size

    @property
    def held(self) -> float:
        """The share of the draws in which a re-reserving kept today's pattern."""
        return int(np.count_nonzero(self._held)) / self.reserves.size

    @property
    def deviations(self) -> Floats:
        """The standard deviations of each origin's reserve and of its prior: (2, origin)."""
        if not self.by_origin:
            return simulate(self.sampler).deviations
        sums, squares, n_sims = self._moments[:, 0], self._moments[:, 1], self.reserves.size
        return np.asarray(np.sqrt(np.maximum(squares - sums**2 / n_sims, 0.0) / (n_sims - 1)))

    def _run(self, chunk: Chunk) -> Floats | float:
        """Fill in the chunk's draws. Return their moments, which must be added in order whatever the threads."""
        sampler, today, rows = self.sampler, self.sampler.fit.projection, chunk.draws
        estimates = sampler.estimates(chunk)
        self._redrawn[rows] = estimates.redrawn
        if rows.start < self.keep:
            self.kept.append(estimates.first(self.keep - rows.start))
        if not (self.by_origin or self.horizons):
            self.reserves[rows] = sampler.total(chunk, estimates)
            return 0.0
        reserves, square = sampler.run_off(chunk, estimates, square=bool(self.horizons))
        self.reserves[rows] = reserves.sum(axis=-1)
        if square is not None:
            # The noise in an origin's tail comes to light when the origin reaches the oldest age.
            shocks = sampler.tail_shocks(
                chunk, np.where(sampler.timeline.complete(0), today.latest, square[..., -1])
            )
            complete = np.array([sampler.timeline.complete(horizon) for horizon in self.horizons])
            later = sampler.rereserve(chunk, estimates, square, self.horizons)
            self.payments[rows], self.closing[rows], self._held[rows] = later
            self.closing[rows] += shocks @ complete.T
        # Moments are taken around the fit, so that no precision is lost to the size of the amounts.
        gaps = (reserves - today.ibnr, estimates.projection.prior[0] - today.prior)
        return np.array([[gap.sum(axis=0), np.einsum("ni,ni->i", gap, gap)] for gap in gaps])

    def _checked(self) -> "Simulation | ReserveError":
        sound = all(map(_bounded, (self.reserves, self.payments, self.closing)))
        return self if sound and np.isfinite(self._moments).all() else DataError(OVERFLOW)


def make_sampler(fit: Fit, options: BootstrapOptions) -> Sampler:
    """Prepare ``fit`` for the kind of bootstrap that ``options`` name."""
    fit.require_regular("The bootstrap")
    check_size(options.n_sims, fit.losses.known.size)
    with np.errstate(all="ignore"):
        return _SAMPLERS[options.kind](fit, options)


def simulate(
    sampler: Sampler, horizons: Sequence[int] = (), n_jobs: int | None = None, progress: bool = False
) -> Simulation:
    """Run every draw, re-reserving at ``horizons``. The draws depend on neither these nor ``n_jobs``."""
    check_jobs(n_jobs)
    check_size(sampler.options.n_sims, sampler.fit.losses.known.size, len(horizons))
    (result,) = _run_together([Simulation(sampler, horizons, by_origin=True)], n_jobs, progress)
    if isinstance(result, ReserveError):
        raise result
    return result


def simulate_each(
    fits: Sequence[Fit | ReserveError], options: BootstrapOptions, keep: int = 0
) -> list[Simulation | ReserveError]:
    """Simulate the total reserve of each fit, or give its error. No result depends on the other fits."""
    found: dict[int, Simulation | ReserveError] = {}
    layouts: dict[Timeline, dict[int, Simulation]] = defaultdict(dict)
    for row, fit in enumerate(fits):
        if isinstance(fit, ReserveError):
            found[row] = fit
            continue
        try:
            sampler = make_sampler(fit, options)
            layouts[sampler.timeline][row] = Simulation(sampler, (), by_origin=False, keep=keep)
        except ReserveError as error:
            # Its traceback would keep every simulation alive until the next collection.
            found[row] = error.with_traceback(None)
    for alike in layouts.values():
        found.update(zip(alike, _run_together(list(alike.values()), None, False), strict=True))
    return [found[row] for row in range(len(fits))]


def _run_together(
    simulations: list[Simulation], n_jobs: int | None, progress: bool
) -> list[Simulation | ReserveError]:
    """Run simulations of one layout and one set of options. Each chunk's random numbers serve them all."""
    first = simulations[0]
    options, n_cells = first.sampler.options, first.sampler.fit.losses.known.size
    check_bootstrap(n_cells, options.n_sims, len(first.horizons))
    errors: dict[Simulation, ReserveError] = {}

    def run(chunk: Chunk) -> tuple[int, dict[Simulation, Floats | float | ReserveError]]:
        found: dict[Simulation, Floats | float | ReserveError] = {}
        with batch_arithmetic():
            for simulation in simulations:
                try:
                    found[simulation] = errors.get(simulation) or simulation._run(chunk)
                except ReserveError as error:
                    found[simulation] = error.with_traceback(None)
        return chunk.size, found

    with one_blas_thread():
        constants = first.sampler.fit.inputs.constants
        results = in_order(run, chunks(options.seed, options.n_sims, n_cells, constants), n_jobs)
        for _, found in _with_bar(results, options.n_sims) if progress else results:
            for simulation, moments in found.items():
                if isinstance(moments, ReserveError):
                    errors.setdefault(simulation, moments)
                else:
                    simulation._moments += moments
    return [errors.get(simulation) or simulation._checked() for simulation in simulations]


def _bounded(amounts: Floats) -> bool:
    return bool(amounts.min(initial=0.0) > -LARGEST and amounts.max(initial=0.0) < LARGEST)


def _with_bar(results: Iterator[tuple[int, T]], n_sims: int) -> Iterator[tuple[int, T]]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(f"{n_sims:,} draws", total=n_sims)
        for result in results:
            bar.advance(task, result[0])
            yield result
