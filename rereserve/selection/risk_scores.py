"""The rMSEP of every candidate of a grid, from the same random numbers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rereserve.estimators.inputs import Inputs
from rereserve.kernel.losses import Floats
from rereserve.search_spaces.grid import Grid
from rereserve.selection.plan import Plan
from rereserve.selection.scoring import OK

_PRIORS_AT_ONCE = 64


@dataclass(frozen=True)
class RiskScores:
    """By candidate: the rMSEP, its Monte Carlo error, its value in each block of draws, and the share redrawn."""

    rmsep: Floats
    standard_error: Floats
    blocks: Floats
    redrawn: Floats
    status: NDArray[np.object_]


def score_risk(grid: Grid, inputs: Inputs, plan: Plan, status: NDArray[np.object_]) -> RiskScores:
    """Measure the candidates whose ``status`` from the backtest is good, so that both judge the same field."""
    from rich.console import Console
    from rich.progress import track

    from rereserve.uncertainty.sweep import N_BLOCKS, sweep

    status = status.copy()
    rmsep, error, redrawn = np.full((3, len(grid)), np.nan)
    blocks = np.full((len(grid), N_BLOCKS), np.nan)
    jobs = [
        (block, setting, rows[start : start + _PRIORS_AT_ONCE])
        for block in grid.blocks
        for setting in range(len(block.settings))
        for rows in [np.flatnonzero(status[block.numbers[:, setting]] == OK)]
        for start in range(0, len(rows), _PRIORS_AT_ONCE)
    ]
    for block, setting, rows in (
        track(jobs, "rMSEP", console=Console(stderr=True), transient=True) if plan.progress else jobs
    ):
        numbers = block.numbers[rows, setting]
        found = sweep(
            block.parts,
            inputs,
            block.parts.pattern.single_development(inputs, {**block.shared, **block.settings[setting]}),
            block.parts.prior.priors(inputs, [block.priors[row] for row in rows]),
            closed_form=plan.metric == "rmsep_formula",
            n_sims=plan.n_sims,
            kind=plan.kind,
            seed=plan.seed,
        )
        rmsep[numbers], error[numbers], redrawn[numbers] = found.rmsep, found.standard_error, found.redrawn
        blocks[numbers] = found.blocks
        status[numbers] = [reason or OK for reason in found.reasons]
    return RiskScores(rmsep, error, blocks, redrawn, status)
