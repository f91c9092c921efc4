"""Case development, the three views and their flags, worked by hand."""

import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from rereserve.estimators.joint_doubts import joint_doubts
from tests.builders import triangle
from tests.simulated import paid_and_reported

PAID = [[20, 60, 90], [30, 80, None], [40, None, None]]
REPORTED = [[80, 100, 100], [70, 110, None], [90, None, None]]
X = rr.TrianglePair(triangle(PAID), triangle(REPORTED))
# The case reserves are 60, 40, 10; 40, 30; and 50. So a = 90/100, 30/40 and b = 60/100, 0, and the youngest
# reserve goes from 50 to 35 and 8.75.
CASE_PAID, CASE_REPORTED = np.array([90, 102.5, 111.25]), np.array([100, 110, 120])
# The factors are 140/50, 1.5 on paid, and 210/150, 1 on reported.
ON_PAID, ON_REPORTED = np.array([90, 120, 168]), np.array([100, 110, 126])


def test_case_development():
    model = rr.CaseDevelopment().fit(X)
    assert model.expected_paid_.tolist() == pytest.approx(CASE_PAID)
    assert model.ultimate_.tolist() == pytest.approx(CASE_REPORTED)
    assert model.unpaid_.tolist() == pytest.approx([10, 30, 80])
    assert model.predict(pd.DataFrame({"origin": [2003], "development": [2]})) == pytest.approx([120])


@pytest.mark.parametrize(("settings", "rate"), [({"n_periods": 1}, 40 / 40), ({"fade": 0.5}, 50 / 70)])
def test_case_development_leans_on_the_latest_origins(settings, rate):
    assert rr.CaseDevelopment(**settings).fit(X).ibnr_[2003] == pytest.approx(50 * rate)


def test_a_case_reserve_that_is_not_positive_shows_no_rate():
    paid = triangle([[85, 60, 90], *PAID[1:]])
    assert rr.CaseDevelopment().fit(rr.TrianglePair(paid, X.reported)).ibnr_[2003] == pytest.approx(
        50 * 40 / 40
    )
    with pytest.raises(rr.DataError, match="No case reserve is positive"):
        rr.CaseDevelopment().fit(rr.TrianglePair(X.reported, X.reported))


@pytest.mark.parametrize("tail", [1.0, 1.1])
def test_two_views_take_the_case_reserve_left_from_the_oldest_origin(tail):
    model = rr.Joint(rr.ChainLadder(tail=1.3), rr.ChainLadder(tail=tail)).fit(X)
    beyond, table = ON_REPORTED * (tail - 1), model.summary()
    assert table["paid_view"].tolist() == pytest.approx(ON_PAID / 0.9 + beyond)
    assert table["reported_view"].tolist() == pytest.approx(ON_REPORTED * tail)
    assert model.ultimate_.tolist() == pytest.approx(0.25 * ON_PAID / 0.9 + 0.75 * ON_REPORTED + beyond)
    assert model.expected_paid_.tolist() == pytest.approx(0.25 * ON_PAID + 0.75 * 0.9 * ON_REPORTED)
    assert model.case_.tolist() == [10, 30, 50]
    assert model.ibnr_.tolist() == pytest.approx(model.ultimate_ - [100, 110, 90])
    assert model.unpaid_.tolist() == pytest.approx(model.ultimate_ - [90, 80, 40])


@pytest.mark.parametrize("tail", [1.0, 1.1])
def test_three_views_take_it_from_case_development(tail):
    weights, left = {"paid": 0.2, "reported": 0.5, "case": 0.3}, CASE_REPORTED - CASE_PAID
    model = rr.Joint(reported=rr.ChainLadder(tail=tail), weights=weights).fit(X)
    at_oldest = 0.2 * (ON_PAID + left) + 0.5 * ON_REPORTED + 0.3 * CASE_REPORTED
    assert model.ultimate_.tolist() == pytest.approx(at_oldest + ON_REPORTED * (tail - 1))
    assert model.expected_paid_.tolist() == pytest.approx(at_oldest - left)


def test_the_case_reserve_left_is_at_most_todays_and_the_paid_share_at_least_a_half():
    reported = triangle([[80, 100, 300], [70, 110, None], [400, None, None]])
    model = rr.Joint(weights={"paid": 1}).fit(rr.TrianglePair(X.paid, reported))
    assert model.ultimate_.tolist() == pytest.approx([300, 120 + 30, 168 / 0.5])


@pytest.mark.parametrize(("tail", "ultimate"), [(1.05, ON_PAID / 0.9), (1.2, ON_PAID * 1.2)])
def test_a_paid_tail_does_not_count_the_case_reserve_twice(tail, ultimate):
    assert rr.Joint(rr.ChainLadder(tail=tail), weights={"paid": 1}).fit(
        X
    ).ultimate_.tolist() == pytest.approx(ultimate)


def test_prior_origins_keep_their_case_reserve_and_get_no_ibnr():
    prior = {"origin": "2000 & prior", "development": 4, "paid": 500, "reported": 520}
    cells = pd.concat([pd.DataFrame([prior]), X.to_frame().drop(columns="valuation")])
    table = rr.Joint().fit(rr.Triangle.from_frame(cells, paid="paid", reported="reported")).summary()
    columns = ["paid", "case", "ibnr", "unpaid", "ultimate", "expected_paid"]
    assert table[columns].iloc[0].tolist() == [500, 20, 0, 20, 520, 500]
    assert table["ultimate"].iloc[1:].tolist() == pytest.approx(0.25 * ON_PAID / 0.9 + 0.75 * ON_REPORTED)


@pytest.mark.parametrize("weights", [{"paid": 0.5}, {"paid": 2, "reported": -1}, {"incurred": 1}, [1, 0], {}])
def test_bad_weights_are_refused(weights):
    with pytest.raises(rr.SettingError, match="add up to 1"):
        rr.Joint(weights=weights).fit(X)


def test_one_measure_is_refused():
    with pytest.raises(rr.DataError, match="paid and reported together"):
        rr.Joint().fit(X.paid)


def flags(pair):
    return {flag: (amount, text) for flag, amount, text in joint_doubts(rr.Joint().fit(pair))}


def test_an_ultimate_below_reported_is_flagged():
    falling = rr.TrianglePair(triangle([[40, 80], [40, None]]), triangle([[100, 80], [100, None]]))
    amount, text = flags(falling)["ultimate below reported"]
    assert amount == pytest.approx(20)
    assert "origin 2002" in text


@pytest.mark.parametrize(("paid", "gap"), [(70, 80), (45, None)])
def test_views_that_disagree_are_flagged(paid, gap):
    pair = rr.TrianglePair(triangle([[50, 200], [paid, None]]), triangle([[100, 200], [100, None]]))
    assert flags(pair).get("views disagree", [None])[0] == pytest.approx(gap)


def test_case_development_far_from_both_other_views_is_flagged():
    # A reserve of 1 led to 100 more reported, and the youngest origin has a reserve of 10.
    pair = rr.TrianglePair(triangle([[99, 200], [90, None]]), triangle([[100, 200], [100, None]]))
    assert not flags(pair)
    model = rr.Joint(weights={"paid": 0.25, "reported": 0.5, "case": 0.25}).fit(pair)
    assert [doubt[:2] for doubt in joint_doubts(model)] == [("views disagree", pytest.approx(1100 - 200))]


@pytest.mark.parametrize(("settled", "cause"), [(0.7, "faster settlement"), (0.15, "slower settlement")])
def test_a_change_in_the_speed_of_settlement_is_flagged(settled, cause):
    recent = np.add.outer(np.arange(10), np.arange(10)) >= 8
    book = paid_and_reported(0, settled=np.where(recent, settled, 0.4))
    assert cause in flags(book.triangle)["paid-to-reported drift"][1]


def test_flags_are_rare_on_a_steady_book():
    assert sum(bool(flags(paid_and_reported(seed, noise=0.15).triangle)) for seed in range(100)) <= 2
