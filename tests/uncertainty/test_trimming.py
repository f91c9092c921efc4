"""A batch of draws finds its extreme ratios without sorting, and must agree with a batch of settings."""

import numpy as np
import pytest

import rereserve as rr
from rereserve.estimators.inputs import Inputs
from rereserve.kernel.losses import Losses
from rereserve.kernel.patterns import fit_pattern
from tests.builders import synthetic


@pytest.mark.parametrize("drop_rule", ["window", "column"])
@pytest.mark.parametrize(("high", "low"), [(1, 0), (0, 1), (1, 1), (2, 3), ([2, 0, 1], [0, 9])])
def test_ties_and_zeros_are_trimmed_alike(high, low, drop_rule):
    inputs = Inputs(synthetic(8, 8))
    amounts = np.random.default_rng(0).choice([0, 1, 2, 4.0], (300, 8, 8))
    losses = Losses(amounts, inputs.losses.known, inputs.losses.exposure, inputs.losses.years)
    params = rr.ChainLadder(n_periods=6, drop_high=high, drop_low=low, drop_rule=drop_rule).get_params()
    part = rr.ChainLadder._parts.pattern
    single = fit_pattern(losses, part.single_development(inputs, params))
    batch = fit_pattern(
        losses, part.development(inputs, params, [params, {**params, "drop_high": 4, "drop_low": 4}])
    )
    assert np.array_equal(single.average.weights, batch.average.weights[0])
