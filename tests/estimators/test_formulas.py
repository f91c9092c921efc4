"""What must be true of every method."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rereserve as rr
from rereserve.estimators.plausibility import doubts
from tests import derivation
from tests.builders import development_settings, edited, models, triangle, triangles

nan = np.nan


@settings(max_examples=150)
@given(triangles(awkward=True), models)
def test_the_kernel_equals_the_formulas_cell_by_cell(X, model):
    expected = derivation.Fit(model, derivation.cells_of(X), X.exposure)
    assert_allclose(model.fit(X).ultimate_, [expected.projected(i) for i in expected.age], rtol=1e-10)


@given(triangles(awkward=True), models, st.sampled_from([2.0**-30, 1e3, 1e9]))
def test_scaling_the_amounts_scales_the_reserve(X, model, scale):
    scaled = rr.Triangle(X.cumulative * scale, X.periods, X.exposure * scale)
    assert_allclose(model.fit(scaled).ultimate_ / scale, model.fit(X).ultimate_, rtol=1e-10)


@given(triangles(awkward=True), development_settings)
def test_no_decay_is_the_chain_ladder(X, options):
    assert_allclose(
        rr.CapeCod(0, **options).fit(X).ultimate_, rr.ChainLadder(**options).fit(X).ultimate_, rtol=1e-12
    )


@given(triangles(awkward=True), models)
def test_the_long_form_in_any_order_fits_as_the_triangle(X, model):
    shuffled = X.to_frame().sample(frac=1, random_state=0)
    assert model.fit(shuffled).ultimate_.equals(model.fit(X).ultimate_)


def test_the_column_rule_drops_every_equal_of_the_highest_if_two_remain():
    def first_factor(ratios):
        cells = [[100, 100 * ratio] for ratio in ratios] + [[100, nan]]
        return rr.ChainLadder(drop_high=1, drop_rule="column").fit(triangle(cells)).ldf_[1]

    assert first_factor([2, 3, 1, 3]) == 1.5
    assert first_factor([3, 3, 1.5]) == 2.5


def test_the_window_rule_breaks_a_tie_by_the_earlier_amount():
    X = triangle([[100, 200], [10, 20], [100, 100], [50, nan]])
    assert rr.ChainLadder(drop_high=1).fit(X).ldf_[1] == 120 / 110


def test_every_fallback_is_reported():
    X = triangle([[0, 0, 30], [10, 20, nan], [10, nan, nan]])
    model = rr.ChainLadder(drop_high=1).fit(X)
    assert model.ldf_.tolist() == [2, 1]
    assert model.fallbacks_ == (
        "Link ratios left out because they start from zero: 2.",
        "There is no ratio to average at development 2, so a factor of 1 is assumed.",
        "No ratio is dropped at development 1, as too few would remain.",
    )


def test_falling_amounts_give_a_negative_reserve():
    assert rr.ChainLadder().fit(triangle([[100, 80], [50, nan]])).ibnr_.tolist() == pytest.approx([0, -10])


def test_an_origin_without_losses_gets_its_reserve():
    X = triangle([[50, 100], [0, nan]], exposure=[200, 400])
    assert rr.BornhuetterFerguson(0.6).fit(X).ibnr_[2002] == 0.6 * 400 * 0.5
    assert rr.CapeCod(1).fit(X).ibnr_[2002] == 100 / (200 + 400 * 0.5) * 400 * 0.5
    assert "stands at zero" in next(doubts(rr.ChainLadder().fit(X)))


def test_an_apriori_by_origin_is_matched_by_label():
    X = triangle([[50, 75, 100], [50, 75, nan], [50, nan, nan]], exposure=[100, 100, 100])
    for apriori in ({2003: 0.9, "2001": 0.5, 2002: 0.8}, [0.5, 0.8, 0.9]):
        assert rr.BornhuetterFerguson(apriori).fit(X).ibnr_.tolist() == pytest.approx([0, 20, 45])


def test_a_quarterly_trend_is_a_yearly_rate(liability):
    loss_ratios = rr.BornhuetterFerguson(0.5, trend=0.1).fit(liability).prior_ / liability.exposure
    assert loss_ratios["2011Q1"] == pytest.approx(0.55)


@pytest.mark.parametrize(
    ("model", "cell", "words"),
    [
        (rr.ChainLadder(), ((0, 9), 0), "factor from development 9 to 10 is 0"),
        (rr.CapeCod(), ((0, 9), -5), "only a positive factor"),
        (rr.ChainLadder(tail=1e308), ((0, 0), 1), "overflows"),
        (rr.ChainLadder(tail=rr.ExponentialTail(), max_ratio=1), ((0, 0), 1), "Give a constant tail"),
    ],
)
def test_a_reserve_that_is_not_finite_is_refused(paid, model, cell, words):
    with pytest.raises(rr.DataError, match=words):
        model.fit(edited(paid, cell))


@pytest.mark.parametrize(
    ("model", "cells", "words"),
    [
        (rr.ChainLadder(), [[1, 100], [100, nan]], "multiplies the losses of origin 2002 by 100"),
        (rr.ChainLadder(), [[10, 100], [100, nan]], "IBNR of origin 2002 is 9.0 times its exposure"),
        (rr.ChainLadder(), [[50, 100], [-10, nan]], "ultimate of origin 2002 is negative: -20"),
        (rr.ChainLadder(), [[90, 30], [10, nan]], "fall by more than half"),
        (rr.BornhuetterFerguson(60), [[30, 60], [30, nan]], "expects 100 times the losses"),
    ],
)
@pytest.mark.filterwarnings("ignore:The a-priori expects")
def test_extreme_reserves_are_flagged(model, cells, words):
    assert words in " ".join(doubts(model.fit(triangle(cells, exposure=[100, 100]))))


def test_a_young_book_is_flagged():
    X = triangle([[0, 0, 0, 0], [0, 0, 0, nan], [20, 30, nan, nan], [30, nan, nan, nan]], exposure=[100] * 4)
    assert "No origin with losses is past development 2 of 4" in " ".join(doubts(rr.CapeCod().fit(X)))


@pytest.mark.parametrize(
    ("model", "cells"),
    [
        (rr.ChainLadder(), [[nan, nan, 90], [nan, 70, nan], [30, nan, nan]]),
        (rr.Additive(), [[nan, nan, 90], [nan, 70, nan], [30, nan, nan]]),
        (rr.CapeCod(), [[0, 0, 0], [0, 0, nan], [30, nan, nan]]),
        (rr.BornhuetterFerguson(max_ratio=1), [[10, 20, 30], [10, 20, nan], [30, nan, nan]]),
    ],
)
def test_a_triangle_with_no_usable_ratio_is_refused(model, cells):
    X = triangle(cells, exposure=[100] * 3)
    for data in (X, X.to_frame()):
        with pytest.raises(rr.DataError, match="no link ratio to use"):
            model.fit(data)


def test_the_additive_method_excludes_the_first_age_of_a_diagonal_too():
    X = triangle([[50, 80, 90], [60, 100, nan], [900, nan, nan]], exposure=[100] * 3)
    model = rr.Additive(exclude_diagonals=[2002], tail=1.1).fit(X)
    # Left: 50 and 900 at the first age, 40 at the second and 10 at the third.
    assert model.prior_.tolist() == pytest.approx([1.1 * (475 + 40 + 10)] * 3)


#: Whole amounts with ratios of exactly 1 and 1.5, tied ratios, and a factor of exactly 1 from ups and downs.
TIES = [
    [102, 153, 189, 201, 208, 208],
    [14, 21, 33, 37, 30, nan],
    [58, 87, 101, 113, nan, nan],
    [330, 430, 517, nan, nan, nan],
    [70, 99, nan, nan, nan, nan],
    [90, nan, nan, nan, nan, nan],
]


@pytest.mark.parametrize(
    "model",
    [
        rr.ChainLadder(tail=rr.ExponentialTail()),
        rr.Additive(tail=rr.ExponentialTail()),
        rr.ChainLadder(drop_high=1),
        rr.ChainLadder(drop_high=1, drop_rule="column"),
        rr.ChainLadder(max_ratio=1.5),
        rr.ChainLadder(min_ratio=1.5),
    ],
    ids=repr,
)
def test_the_unit_of_money_changes_nothing(model):
    def reserve(unit):
        return model.fit(triangle(np.array(TIES) / unit, exposure=[500 / unit] * 6)).ibnr_.sum() * unit

    units = [*range(2, 60), 1000, 1.1, 0.93, 1e6]
    assert [reserve(unit) for unit in units] == pytest.approx([reserve(1)] * len(units), rel=1e-9)


def test_equal_factors_do_not_decay_in_any_unit():
    cells = np.array([[1000, 1100, 1210, 1331], [1000, 1100, 1210, nan], [1000, 1100, nan, nan]])
    for unit in (1, 3, 7, 11, 13, 1000):
        with pytest.raises(rr.DataError, match="decay with age"):
            rr.ChainLadder(tail=rr.ExponentialTail()).fit(triangle(cells / unit))


def test_an_ordinary_reserve_is_not_flagged(paid):
    assert list(doubts(rr.CapeCod().fit(paid))) == []
