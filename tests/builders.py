"""Triangles made for tests."""

import hashlib

import numpy as np
from hypothesis import strategies as st

import rereserve as rr
from rereserve.constants import CONSTANTS
from rereserve.portfolio.segments import SegmentData
from rereserve.triangle.periods import Periods

#: The options that save a record and nothing more.
BARE = {"risk": False, "validate": False, "report": False, "workbook": False}
FILES_ONLY = {"report": False, "workbook": False}
#: How to read the sample portfolio.
BY, BOTH = ["line", "company"], {"paid": "paid", "reported": "reported"}


def triangle(cells, exposure=None, first=2001, development_months=None):
    return rr.Triangle(np.array(cells, dtype=float), Periods.starting(first, development_months), exposure)


def edited(X, *cells):
    """Return ``X`` with each (index, value) written into its cumulatives."""
    values = X.cumulative.copy()
    for index, value in cells:
        values[index] = value
    return rr.Triangle(values, X.periods, X.exposure)


def synthetic(n_origins, n_ages, first="2001", development_months=None, scale=1):
    """A triangle with gamma increments and a pattern that decays."""
    periods = Periods.starting(first, development_months)
    rates = np.exp(-4 * np.arange(n_ages) / n_ages)
    cells = np.random.default_rng(1).gamma(30, 20 * rates / rates.sum(), (n_origins, n_ages)).cumsum(axis=1)
    cells[periods.diagonals(cells.shape) >= n_origins * periods.step] = np.nan
    return rr.Triangle(scale * cells, periods, np.full(n_origins, scale * 1000.0))


@st.composite
def triangles(draw, awkward=False):
    """Noisy triangles with exposure. Awkward ones may be trapezoids, with holes, zeros and missing origins."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    n_origins = draw(st.integers(7, 10))
    periods = Periods.starting(2001, draw(st.sampled_from([12, 6])) if awkward else 12)
    n_ages = n_origins * periods.step - (draw(st.integers(0, 3)) if awkward else 0)
    exposure = rng.uniform(800, 1500, n_origins)
    rates = 0.3 * np.exp(-4 * np.arange(n_ages) / n_ages) / periods.step
    increments = exposure[:, None] * (rates * rng.gamma(9, 1 / 9, (n_origins, n_ages)) - 0.01)
    cells = increments.cumsum(axis=1)
    diagonals = periods.diagonals(cells.shape)
    if awkward:
        if draw(st.booleans()):
            cells[3, 0] = 0
        if draw(st.booleans()):
            cells[1, 2] = np.nan
        if draw(st.booleans()):
            cells[2] = np.nan
        if draw(st.booleans()):
            cells[diagonals < 1] = np.nan
    cells[diagonals >= n_origins * periods.step] = np.nan
    return rr.Triangle(cells, periods, exposure)


development_settings = st.fixed_dictionaries(
    {
        "n_periods": st.sampled_from([None, 2, 4, [3, None, 5]]),
        "drop_high": st.sampled_from([0, 1, 2, [1, 0, 1]]),
        "drop_low": st.sampled_from([0, 1]),
        "drop_rule": st.sampled_from(["window", "column"]),
        "preserve": st.sampled_from([1, 3]),
        "tail": st.sampled_from([None, 1.05]),
    }
).flatmap(
    lambda common: st.sampled_from(
        [{}, {"average": "simple"}, {"average": "median"}, {"fade": 0.8}, {"average": "simple", "fade": 0.5}]
    ).map(common.__or__)
)
priors = st.sampled_from(
    [
        (rr.ChainLadder, {}),
        (rr.BornhuetterFerguson, {"apriori": 0.7}),
        (rr.BornhuetterFerguson, {"apriori": 0.6, "trend": 0.03, "switch_at": 0.8}),
        (rr.CapeCod, {"decay": 0.6}),
        (rr.CapeCod, {"decay": 1, "trend": 0.05}),
        (rr.CapeCod, {"decay": 0.9, "switch_at": 0.7}),
        (rr.Benktander, {"apriori": 0.7, "n_iters": 3}),
        (rr.Additive, {}),
    ]
)
models = st.builds(lambda prior, settings: prior[0](**prior[1], **settings), priors, development_settings)


def quick_search(**settings):
    """A search of two Cape Cods, whose window of 5 shows whether a judgement has inherited it."""
    return rr.ReserveSearch([rr.Space(rr.CapeCod(n_periods=5), decay=[0.5, 0.9])], cv=3, **settings)


def forge(folder, name, change):
    """Edit a file and its digest alike, as someone would who knew of the digests."""
    old = (folder / name).read_bytes()
    new = change(old)
    assert new != old
    (folder / name).write_bytes(new)
    digests = [hashlib.sha256(content).hexdigest().encode() for content in (old, new)]
    (folder / "SHA256SUMS").write_bytes((folder / "SHA256SUMS").read_bytes().replace(*digests))


def with_pools(data, pools):
    """Return a triangle or a pair ready for the kernel, with its share in a pool."""
    return SegmentData((), data, pools).inputs(CONSTANTS)
