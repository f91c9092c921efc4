"""Refitting the model as each simulated future unfolds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rereserve.kernel.losses import Floats, Mask
from rereserve.kernel.patterns import fit_pattern
from rereserve.kernel.projection import project
from rereserve.uncertainty.sampler import Estimates, Sampler


def rereserve(
    sampler: Sampler, estimates: Estimates, square: Floats, horizons: Sequence[int]
) -> tuple[Floats, Floats, Mask]:
    """Append each horizon's simulated diagonals to the observed triangle, and refit.

    ``square`` (draw, origin, age) holds the simulated cumulatives, and gains the observed ones.

    Returns
    -------
    payments, closing : (draw, horizon)
        The losses between today and the horizon, and the reserve that is then set.
    held : (draw,)
        The draws in which some refit gave no reserve, so that today's pattern was used instead.
    """
    fit, today = sampler.fit, sampler.fit.losses
    past = ~sampler.timeline.future.mask
    square[:, past] = today.cumulative[past]
    tail = sampler.later_tail(estimates)
    development = fit.development if tail is None else replace(fit.development, tail=tail)

    payments, closing = np.empty((2, len(square), len(horizons)))
    held = np.zeros(len(square), dtype=bool)
    for column, horizon in enumerate(horizons):
        losses = replace(today, cumulative=square, known=today.known | sampler.timeline.revealed(horizon))
        reserve = project(losses, fit_pattern(losses, development), fit.priors).ibnr[0].sum(axis=-1)
        if (failed := ~np.isfinite(reserve)).any():
            unfitted = replace(losses, cumulative=square[failed])
            reserve[failed] = project(unfitted, fit.pattern, fit.priors).ibnr[0].sum(axis=-1)
            held |= failed
        payments[:, column], closing[:, column] = (losses.latest - today.latest).sum(axis=-1), reserve
    return payments, closing, held
