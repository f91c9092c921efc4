"""The rMSEP of many priors over one development, from the same random numbers."""

from dataclasses import dataclass, replace

import numpy as np

from rereserve.errors import DataError, ReserveError, SettingError
from rereserve.estimators.fitting import Fit, Parts
from rereserve.estimators.inputs import Inputs
from rereserve.kernel.arithmetic import batch_arithmetic
from rereserve.kernel.losses import Floats
from rereserve.kernel.patterns import Development, Pattern, fit_pattern
from rereserve.kernel.priors import Priors
from rereserve.kernel.projection import project
from rereserve.uncertainty.cells import Timeline
from rereserve.uncertainty.closed_forms import Formulas
from rereserve.uncertainty.noise import summed_noise
from rereserve.uncertainty.options import BootstrapOptions, check_size
from rereserve.uncertainty.sampler import Sampler
from rereserve.uncertainty.simulation import OVERFLOW, make_sampler
from rereserve.uncertainty.stability import deviation, deviation_error
from rereserve.uncertainty.streams import chunks
from rereserve.uncertainty.threads import one_blas_thread

N_BLOCKS = 20
_GROUP_VALUES = 2**23


@dataclass(frozen=True, eq=False)
class Sweep:
    """One result for each prior. A prior that cannot be measured has NaN and a reason.

    Attributes
    ----------
    rmsep, standard_error, redrawn : (prior,)
    blocks : (prior, 20)
        The rMSEP within each twentieth of the draws, for paired comparisons.
    reasons : tuple of str
        Empty where there is a result.
    """

    rmsep: Floats
    standard_error: Floats
    blocks: Floats
    redrawn: Floats
    reasons: tuple[str, ...]


def sweep(
    parts: Parts,
    inputs: Inputs,
    development: Development,
    priors: Priors,
    *,
    closed_form: bool,
    n_sims: int,
    kind: str,
    seed: int,
) -> Sweep:
    """Measure each prior as :func:`bootstrap` does by default, or as :func:`prediction_error` does."""
    count, n_cells = priors.decay.size, inputs.losses.known.size
    # The columns are the rMSEP, its standard error, the share redrawn, and the blocks.
    table, reasons = np.full((count, 3 + N_BLOCKS), np.nan), [""] * count
    options = None if closed_form else _options(n_sims, kind, seed, n_cells)
    group = count if options is None else max(_GROUP_VALUES // (n_sims + 8 * n_cells), 1)
    timeline = Timeline(inputs)
    with batch_arithmetic(), one_blas_thread():
        pattern = fit_pattern(inputs.losses, development)
        for start in range(0, count, group):
            samplers = {}
            for row in range(start, min(start + group, count)):
                try:
                    fit = _fit(parts, inputs, development, pattern, priors, row)
                    if options is None:
                        table[row], table[row, 1:3] = Formulas(fit).to_ultimate().rmsep, 0.0
                    else:
                        samplers[row] = make_sampler(fit, options, timeline)
                except ReserveError as error:
                    reasons[row] = str(error)
            if samplers:
                _simulate(samplers, table, reasons)
    for row in np.flatnonzero(~np.isfinite(table).all(axis=1)).tolist():
        table[row], reasons[row] = np.nan, reasons[row] or OVERFLOW
    return Sweep(table[:, 0], table[:, 1], table[:, 3:], table[:, 2], tuple(reasons))


def _options(n_sims: int, kind: str, seed: int, n_cells: int) -> BootstrapOptions:
    options = BootstrapOptions(n_sims=n_sims, kind=kind, seed=seed)
    if n_sims < 2 * N_BLOCKS:
        raise SettingError(f"Selection by rMSEP needs n_sims of at least {2 * N_BLOCKS}, not {n_sims}.")
    check_size(n_sims, n_cells)
    return options


def _fit(
    parts: Parts, inputs: Inputs, development: Development, pattern: Pattern, priors: Priors, row: int
) -> Fit:
    batched = {name: values[row : row + 1] for name, values in vars(priors).items() if name != "formula"}
    prior = replace(priors, **batched)
    projection = project(inputs.losses, pattern, prior)
    if not np.isfinite(projection.ultimate.sum()):
        raise DataError(parts.pattern.why_no_reserve(pattern.factors, float(pattern.tail[0])))
    return Fit(parts, inputs, development, prior, pattern, projection)


def _simulate(samplers: dict[int, Sampler], table: Floats, reasons: list[str]) -> None:
    """Fill the rows of ``table`` or ``reasons``. Each chunk's random numbers serve all the samplers."""
    first = next(iter(samplers.values()))
    n_sims = first.options.n_sims
    reserves, redrawn = {row: np.empty(n_sims) for row in samplers}, dict.fromkeys(samplers, 0)
    for chunk in chunks(first.options.seed, n_sims, first.fit.losses.known.size):
        # The odp noise is simply added, so that of all the models comes from one matrix product.
        added = (
            summed_noise([s.noise for s in samplers.values()], chunk) if first.options.kind == "odp" else None
        )
        for position, (row, sampler) in enumerate(samplers.items()):
            if row not in reserves:
                continue
            try:
                estimates = sampler.estimates(chunk)
            except ReserveError as error:
                reasons[row] = str(error)
                del reserves[row]
                continue
            if added is None:
                reserves[row][chunk.draws] = sampler.run_off(chunk, estimates, square=False)[0].sum(axis=-1)
            else:
                reserves[row][chunk.draws] = estimates.projection.ibnr[0].sum(axis=-1) + added[position]
            redrawn[row] += int(estimates.redrawn.sum())
    for row, draws in reserves.items():
        table[row, :3] = deviation(draws), deviation_error(draws), redrawn[row] / n_sims
        table[row, 3:] = draws[: n_sims - n_sims % N_BLOCKS].reshape(N_BLOCKS, -1).std(axis=1, ddof=1)
