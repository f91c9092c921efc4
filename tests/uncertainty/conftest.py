import warnings

import numpy as np
import pytest

import rereserve as rr
from rereserve.triangle.periods import Periods


def triangle(cells, exposure=None, first=2001, development_months=None):
    return rr.Triangle(np.array(cells, dtype=float), Periods.starting(first, development_months), exposure)


def edited(X, *cells):
    """Return ``X`` with each (index, value) written into its cumulatives."""
    values = X.cumulative.copy()
    for index, value in cells:
        values[index] = value
    return rr.Triangle(values, X.periods, X.exposure)


def quiet(model, X, n_sims=2000, kind="odp", **settings):
    """Bootstrap with a fixed seed, leaving any doubts in ``.warnings``."""
    with warnings.catch_warnings(action="ignore", category=rr.ReserveWarning):
        return rr.bootstrap(model, X, n_sims, kind, **{"random_state": 0, **settings})


def synthetic(n_origins, n_ages, first="2001", development_months=None):
    """A triangle with gamma increments and a pattern that decays."""
    periods = Periods.starting(first, development_months)
    rates = np.exp(-4 * np.arange(n_ages) / n_ages)
    cells = np.random.default_rng(1).gamma(30, 20 * rates / rates.sum(), (n_origins, n_ages)).cumsum(axis=1)
    cells[periods.diagonals(cells.shape) >= n_origins * periods.step] = np.nan
    return rr.Triangle(cells, periods, np.full(n_origins, 1000.0))


@pytest.fixture(scope="session")
def sample():
    """Load one of chainladder's annual samples."""
    import chainladder as cl

    return lambda name: triangle(cl.load_sample(name).values[0, 0])


@pytest.fixture(scope="session")
def paid(examples):
    return rr.read_triangle(examples / "wuthrich_merz.csv")


@pytest.fixture(scope="session")
def liability(examples):
    with warnings.catch_warnings(action="ignore", category=rr.ReserveWarning):
        return rr.read_triangle(examples / "liability_long.csv", as_of="2014Q4")
