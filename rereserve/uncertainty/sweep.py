"""The rMSEP of many priors over one development, from the same random numbers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rereserve.errors import DataError, ReserveError, SettingError
from rereserve.estimators.fitting import Fit, Parts
from rereserve.estimators.inputs import Inputs
from rereserve.kernel.arithmetic import batch_arithmetic
from rereserve.kernel.losses import Floats
from rereserve.kernel.patterns import Development, Pattern, fit_pattern
from rereserve.kernel.priors import Priors
from rereserve.kernel.projection import project
from rereserve.uncertainty.closed_forms import formulas_of
from rereserve.uncertainty.options import BootstrapOptions, check_size
from rereserve.uncertainty.simulation import OVERFLOW, Simulation, simulate_each
from rereserve.uncertainty.stability import deviation, deviation_error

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
    with batch_arithmetic():
        pattern = fit_pattern(inputs.losses, development)
        for start in range(0, count, group):
            rows = range(start, min(start + group, count))
            fits = [_fit(parts, inputs, development, pattern, priors, row) for row in rows]
            for row, found in zip(rows, simulate_each(fits, options) if options else fits, strict=True):
                try:
                    table[row] = _figures(found)
                except ReserveError as error:
                    reasons[row] = str(error)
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
) -> Fit | DataError:
    batched: dict[str, Any] = {
        name: values[row : row + 1] for name, values in vars(priors).items() if isinstance(values, np.ndarray)
    }
    prior = replace(priors, **batched)
    projection = project(inputs.losses, pattern, prior)
    if not np.isfinite(projection.ultimate.sum()):
        return DataError(parts.pattern.why_no_reserve(pattern.factors, float(pattern.tail[0])))
    return Fit(parts, inputs, development, prior, pattern, projection)


def _figures(found: Simulation | Fit | ReserveError) -> list[float]:
    """Return a row of the table, from a simulation or by the closed form of a fit."""
    if isinstance(found, ReserveError):
        raise found
    if isinstance(found, Fit):
        rmsep = formulas_of(found).to_ultimate().rmsep
        return [rmsep, 0.0, 0.0, *[rmsep] * N_BLOCKS]
    draws = found.reserves
    blocks = draws[: draws.size - draws.size % N_BLOCKS].reshape(N_BLOCKS, -1).std(axis=1, ddof=1)
    return [deviation(draws), deviation_error(draws), found.redrawn, *blocks]
