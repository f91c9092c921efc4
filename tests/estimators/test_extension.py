"""A parameter or a method can be added without touching the rest of the package."""

import pickle

import numpy as np

import rereserve as rr
from rereserve.estimators.fitting import Parts, fit_one
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.parameters import PARAMETERS, SHARE, Parameter
from rereserve.estimators.parts.patterns import LINK_RATIOS
from rereserve.estimators.parts.priors import FromRates
from rereserve.kernel.priors import per_prior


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
