"""Running a sampler chunk by chunk, and keeping only the totals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from rereserve.errors import DataError
from rereserve.estimators.fitting import Fit
from rereserve.kernel.arithmetic import batch_arithmetic
from rereserve.kernel.losses import Floats
from rereserve.memory import check_bootstrap
from rereserve.uncertainty.cells import Timeline
from rereserve.uncertainty.odp import OdpSampler
from rereserve.uncertainty.options import BootstrapOptions, check_jobs, check_size
from rereserve.uncertainty.recursive import MackSampler
from rereserve.uncertainty.rereserving import rereserve
from rereserve.uncertainty.sampler import Sampler
from rereserve.uncertainty.streams import Chunk, chunks
from rereserve.uncertainty.threads import in_order, one_blas_thread
from rereserve.uncertainty.variances import LARGEST

T = TypeVar("T")

OVERFLOW = "The simulated reserves overflow. Check the amounts and the tail."


@dataclass(frozen=True, eq=False)
class Simulation:
    """The outcome of all draws.

    Attributes
    ----------
    reserves : (draw,)
    reserve_deviation, prior_deviation : (origin,)
        Standard deviations over the draws.
    payments, closing : (draw, horizon)
    redrawn, held : float
        The shares of draws that were redrawn, and in which a re-reserving kept today's pattern.
    """

    reserves: Floats
    reserve_deviation: Floats
    prior_deviation: Floats
    payments: Floats
    closing: Floats
    redrawn: float
    held: float


def make_sampler(fit: Fit, options: BootstrapOptions, timeline: Timeline | None = None) -> Sampler:
    """Prepare ``fit`` for the kind of bootstrap that ``options`` name."""
    kind = OdpSampler if options.kind == "odp" else MackSampler
    with np.errstate(all="ignore"):
        return kind(fit, options, timeline or Timeline(fit.inputs))


def simulate(
    sampler: Sampler, horizons: Sequence[int] = (), n_jobs: int | None = None, progress: bool = False
) -> Simulation:
    """Run every draw, re-reserving at ``horizons``. The draws depend on neither these nor ``n_jobs``."""
    fit, n_sims = sampler.fit, sampler.options.n_sims
    check_jobs(n_jobs)
    check_size(n_sims, fit.losses.known.size, len(horizons))
    check_bootstrap(fit.losses.known.size, n_sims, len(horizons))
    reserves, counts = np.empty(n_sims), np.zeros(2)
    payments, closing = np.empty((2, n_sims, len(horizons)))
    moments = np.zeros((2, 2, len(fit.losses.age)))

    def run(chunk: Chunk) -> tuple[int, Floats, Floats]:
        with batch_arithmetic():
            estimates = sampler.estimates(chunk)
            by_origin, square = sampler.run_off(chunk, estimates, square=bool(horizons))
            reserves[chunk.draws], n_held = by_origin.sum(axis=-1), 0
            if square is not None:
                payments[chunk.draws], closing[chunk.draws], held = rereserve(
                    sampler, estimates, square, horizons
                )
                n_held = int(held.sum())
            # Moments are taken around the fit, so that no precision is lost to the size of the amounts.
            gaps = (by_origin - fit.projection.ibnr, estimates.projection.prior[0] - fit.projection.prior)
            sums = np.array([[gap.sum(axis=0), np.einsum("ni,ni->i", gap, gap)] for gap in gaps])
        return chunk.size, sums, np.array([estimates.redrawn.sum(), n_held], dtype=np.float64)

    with one_blas_thread():
        results = in_order(run, chunks(sampler.options.seed, n_sims, fit.losses.known.size), n_jobs)
        for _, sums, found in _with_bar(results, n_sims) if progress else results:
            moments += sums
            counts += found
    if not (np.isfinite(moments).all() and all(_bounded(part) for part in (reserves, payments, closing))):
        raise DataError(OVERFLOW)
    deviations = np.sqrt(np.maximum(moments[:, 1] - moments[:, 0] ** 2 / n_sims, 0.0) / (n_sims - 1))
    redrawn, held = (counts / n_sims).tolist()
    return Simulation(reserves, deviations[0], deviations[1], payments, closing, redrawn, held)


def _bounded(amounts: Floats) -> bool:
    return bool(amounts.min(initial=0.0) > -LARGEST and amounts.max(initial=0.0) < LARGEST)


def _with_bar(results: Iterator[tuple[int, T, T]], n_sims: int) -> Iterator[tuple[int, T, T]]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(f"{n_sims:,} draws", total=n_sims)
        for result in results:
            bar.advance(task, result[0])
            yield result
