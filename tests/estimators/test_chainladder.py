"""Agreement with the chainladder package, and each deliberate difference that docs/published.md lists."""

from functools import cache

import chainladder as cl
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rereserve as rr
from tests.builders import edited, triangle

pytestmark = pytest.mark.filterwarnings(
    "ignore:::chainladder", "ignore:Some exclusions", "ignore:The amounts look incremental"
)
SAMPLES = [
    *("abc", "auto", "berqsherm", "cc_sample", "genins", "ia_sample", "liab", "m3ir5", "mack_1997", "mcl"),
    *("mortgage", "mw2008", "mw2014", "quarterly", "raa", "tail_sample", "ukmotor", "usaa", "usauto", "xyz"),
    *("friedland_med_mal", "friedland_us_industry_auto", "friedland_wc_self_insurer", "prism_osdq"),
]
SAME_NAMES = [
    {},
    {"n_periods": 3},
    {"n_periods": 5, "average": "simple"},
    {"drop_high": 1},
    {"drop_low": 1, "average": "simple"},
    {"n_periods": 5, "drop_high": 2, "drop_low": 1},
    {"drop_high": 1, "drop_low": 1, "preserve": 3},
    {"drop_high": [1, 0, 2], "drop_low": [0, 1]},
]


@cache
def load(name):
    """Return a sample as both packages hold it, with a rising premium."""
    sample = cl.load_sample(name)
    column = min(sample.columns, key=lambda column: "paid" not in column.lower())
    theirs = sample[column].iloc[0].incr_to_cum().set_backend("numpy")
    X, premium = rr.Triangle.from_chainladder(theirs), theirs.latest_diagonal.copy()
    exposure = np.nanmax(X.cumulative) * np.linspace(1.2, 2, len(X.origins))
    premium.values = exposure.reshape(premium.shape)
    return rr.Triangle(X.cumulative, X.periods, exposure), theirs, premium


def assert_agree(model, fitted):
    assert_allclose(model.ultimate_, np.nan_to_num(fitted.ultimate_.values.ravel()), rtol=1e-9)
    factors = np.nan_to_num(fitted.ldf_.values.ravel(), nan=1)
    assert_allclose(model.ldf_, factors[: len(model.ldf_)], rtol=1e-9)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_chain_ladder_under_every_option(name):
    X, theirs, _ = load(name)
    for options in SAME_NAMES:
        developed = cl.Development(**options).fit_transform(theirs)
        assert_agree(rr.ChainLadder(**options).fit(X), cl.Chainladder().fit(developed))


@pytest.mark.parametrize("name", ["raa", "genins", "ukmotor", "mw2008", "mw2014", "abc", "quarterly"])
@pytest.mark.parametrize("tail", [None, 1.07])
def test_the_methods_with_a_prior(name, tail):
    X, theirs, premium = load(name)
    options = {"n_periods": 5, "drop_high": 1}
    developed = cl.Development(**options).fit_transform(theirs)
    developed = cl.TailConstant(tail).fit_transform(developed) if tail else developed
    for model, other in [
        (rr.BornhuetterFerguson(0.7), cl.BornhuetterFerguson(0.7)),
        (rr.Benktander(0.7, 3), cl.Benktander(0.7, 3)),
        (rr.CapeCod(1), cl.CapeCod(decay=1)),
        (rr.CapeCod(0.6), cl.CapeCod(decay=0.6)),
    ]:
        model.set_params(**options, tail=tail).fit(X)
        assert_agree(model, other.fit(developed, sample_weight=premium))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"exclude": [(1982, 1), (1985, 3)]}, {"drop": [("1982", 12), ("1985", 36)]}),
        ({"exclude": [(1988, 1)], "n_periods": 4}, {"drop": [("1988", 12)], "n_periods": 4}),
        ({"exclude_diagonals": [1988]}, {"drop_valuation": "1987"}),
        ({"min_ratio": 1.0, "max_ratio": 8.0}, {"drop_below": 1.0, "drop_above": 8.0}),
        ({"n_periods": [3, 4, 5]}, {"n_periods": [3, 4, 5] + [-1] * 6}),
    ],
)
def test_exclusions(ours, theirs):
    X, raa, _ = load("raa")
    assert_agree(
        rr.ChainLadder(**ours).fit(X), cl.Chainladder().fit(cl.Development(**theirs).fit_transform(raa))
    )


def test_the_additive_method():
    X, theirs, premium = load("ia_sample")
    completed = cl.IncrementalAdditive().fit(theirs, sample_weight=premium).incremental_
    assert_allclose(rr.Additive().fit(X).ultimate_, completed.values[0, 0].sum(axis=1), rtol=1e-9)


def test_the_exponential_tail():
    X, theirs, _ = load("genins")
    curve = cl.TailCurve("exponential", extrap_periods=100).fit(theirs)
    assert rr.ChainLadder(tail=rr.ExponentialTail(100)).fit(X).tail_ == pytest.approx(
        curve.tail_.iloc[0, 0], rel=1e-9
    )


@pytest.mark.parametrize(("name", "same"), [("genins", True), ("raa", True), ("quarterly", False)])
def test_the_trend_agrees_unless_the_last_origin_is_unfinished(name, same):
    X, theirs, premium = load(name)
    other = cl.CapeCod(decay=0.8, trend=0.05).fit(theirs, sample_weight=premium).ultimate_.values.ravel()
    assert np.allclose(rr.CapeCod(0.8, trend=0.05).fit(X).ultimate_, other, rtol=1e-9, atol=0) == same


def test_difference_thresholds_that_leave_no_ratio_are_not_ignored():
    X, raa, _ = load("raa")
    model = rr.ChainLadder(min_ratio=1.01).fit(X)
    assert model.ldf_.iloc[-1] == 1
    assert "no ratio to average at development 9" in model.fallbacks_[0]
    assert cl.Development(drop_below=1.01).fit(raa).ldf_.values[0, 0, 0, -1] == pytest.approx(18834 / 18662)


def test_difference_a_ratio_equal_to_a_threshold_stays():
    X = triangle([[100, 200, 200], [100, 150, np.nan], [100, np.nan, np.nan]])
    assert rr.ChainLadder(max_ratio=2).fit(X).ldf_[1] == 1.75
    assert cl.Development(drop_above=2.0).fit(X.to_chainladder()).ldf_.values[0, 0, 0, 0] == 1.5


def test_difference_a_fall_to_zero_is_a_ratio():
    X = edited(load("raa")[0], ((8, 1), 0))
    top, bottom = X.cumulative[:9, 1], X.cumulative[:9, 0]
    assert rr.ChainLadder().fit(X).ldf_[1] == pytest.approx(top.sum() / bottom.sum())
    theirs = cl.Development().fit(X.to_chainladder()).ldf_.values[0, 0, 0, 0]
    assert theirs == pytest.approx(top.sum() / bottom[:8].sum())


def test_difference_drops_come_after_exclusions():
    X, raa, _ = load("raa")

    def without(*rows):
        kept = np.delete(X.cumulative[:9], rows, axis=0)
        return pytest.approx(kept[:, 1].sum() / kept[:, 0].sum())

    # The highest first ratios are those of 1982 and 1985.
    assert rr.ChainLadder(exclude=[(1982, 1)], drop_high=1).fit(X).ldf_[1] == without(1, 4)
    assert cl.Development(drop=("1982", 12), drop_high=1).fit(raa).ldf_.values[0, 0, 0, 0] == without(1)
