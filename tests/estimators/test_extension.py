"""A parameter or a method can be added without touching the rest of the package."""

import pickle

import numpy as np
import pytest

import rereserve as rr
from rereserve.estimators.fitting import Parts, fit_one
from rereserve.estimators.inputs import Inputs, Stack
from rereserve.estimators.methods import METHODS
from rereserve.estimators.parameters import PARAMETERS, SHARE, Parameter
from rereserve.estimators.parts.patterns import LINK_RATIOS
from rereserve.estimators.parts.priors import FromRates
from rereserve.kernel.priors import per_prior
from rereserve.search_spaces.grid import Grid
from rereserve.selection.plan import make_plan
from rereserve.selection.scoring import score_grid, score_stack
from tests.builders import triangle

#: A value of every parameter, for the triangles below.
SAMPLES = {
    "n_periods": 3,
    "drop_high": 1,
    "drop_low": 1,
    "fade": 0.8,
    "drop_rule": "column",
    "preserve": 2,
    "average": "simple",
    "tail": rr.ExponentialTail(),
    "exclude": [(2002, 1)],
    "exclude_diagonals": [2004],
    "min_ratio": 1.2,
    "max_ratio": 1.7,
    "ldf": {2: 1.3},
    "pattern": rr.DevelopmentPattern([1.6, 1.2, 1.1]),
    "apriori": 0.9,
    "decay": 0.5,
    "trend": 0.03,
    "n_iters": 3,
    "switch_at": 0.8,
    "on_level": {2003: 1.1},
    "rate_changes": {2004: 0.1},
    "policy_months": 6,
    "loss_level": {2002: 0.9},
    "origin_methods": {2005: "cl"},
}


def test_a_parameter_that_a_pickle_lacks_takes_its_default():
    model = rr.ChainLadder(n_periods=3)
    del model.fade
    assert pickle.loads(pickle.dumps(model)).get_params() == rr.ChainLadder(n_periods=3).get_params()


def test_a_priors_own_parameter_reaches_its_formula(monkeypatch):
    class Flat(FromRates):
        parameters = (Parameter("level", SHARE, "level {}"),)

        @staticmethod
        def formula(priors, losses, developed, loss_ratio):
            return per_prior(priors.own["level"], developed) * losses.exposure

    monkeypatch.setitem(PARAMETERS, "level", Flat.parameters[0])
    X = rr.Triangle.from_array([[50, 100], [40, np.nan]], exposure=[200, 300])
    fit = fit_one(rr.ChainLadder().get_params() | {"level": 0.4}, Parts(LINK_RATIOS, Flat()), Inputs(X))
    assert fit.projection.ibnr.tolist() == [[0, 0.4 * 300 * (1 - 50 / 100)]]


@pytest.mark.parametrize("name", sorted(PARAMETERS))
def test_a_parameter_scores_each_triangle_of_a_stack_as_it_does_alone(name):
    random, ages = np.random.default_rng(0), np.arange(8)
    members = []
    for size in (1e2, 1e4, 1e6):
        cells = (size * random.gamma(20, 0.6**ages / 20, (8, 8))).cumsum(axis=1)
        cells[np.add.outer(ages, ages) > 7] = np.nan
        members.append(Inputs(triangle(cells, size * random.uniform(2, 4, 8))))
    methods = [method for method in METHODS.values() if name in method().get_params()]
    grid = Grid([rr.Space(method(**{name: SAMPLES[name]})) for method in methods])
    cuts, metric = ages[4:], make_plan(rr.ReserveSearch().get_params()).backtest
    together = score_stack(grid, Stack(members), cuts, metric)
    for n, member in enumerate(members):
        alone = score_grid(grid, member, cuts, metric)
        np.testing.assert_allclose(together.score[n], alone.score, rtol=1e-12, equal_nan=False)
        np.testing.assert_allclose(together.ibnr[n], alone.ibnr, rtol=1e-12, equal_nan=False)
