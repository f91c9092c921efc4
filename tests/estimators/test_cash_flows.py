import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from rereserve.triangle.periods import Periods
from rereserve.triangle.triangle import PriorOrigins, with_measure, with_prior_origins
from tests.api.test_comparison import HALVES, PAIR, pooled
from tests.builders import triangle

nan = np.nan
PAID = with_measure(triangle([[100, 200, 300], [100, 200, nan], [100, nan, nan]], [400] * 3), "paid")


def rows(table):
    return [pytest.approx(row) for row in table.to_numpy().tolist()]


def test_a_constant_tail_is_paid_evenly_after_the_oldest_age():
    found = rr.ChainLadder(tail=1.1).fit(PAID).cash_flows()
    assert (found.index.tolist(), found.columns.tolist()) == ([2001, 2002, 2003], [*range(2004, 2009)])
    assert rows(found) == [[10, 10, 10, 0, 0], [100, 10, 10, 10, 0], [100, 100, 10, 10, 10]]
    assert rows(rr.ChainLadder(tail=1.1).fit(PAID).cash_flows(tail_years=1))[2] == [100, 100, 30]


def test_a_curve_a_pattern_and_a_pool_give_their_own_timing():
    assert rows(rr.ChainLadder(tail=rr.ExponentialTail(2)).fit(PAID).cash_flows())[0] == [75, 375 / 8, 0, 0]
    model = rr.ChainLadder(pattern=rr.DevelopmentPattern([2, 1.5, 1.2], 1.25)).fit(PAID)
    assert rows(model.cash_flows())[0] == [60, 30, 30, 30, 0, 0]
    inputs = pooled(with_measure(triangle([[100, 300], [100, nan]]), "paid"), [1, 0.5, 0.2])
    assert rows(rr.ChainLadder()._fit(inputs).cash_flows())[0] == [150, 90, 0]


def test_an_adjustment_is_paid_like_the_rest_of_its_origin():
    model = rr.ChainLadder().fit(PAID)
    assert rows(model.cash_flows({2001: 30, "2003": -50})) == [[10, 10, 10], [100, 0, 0], [75, 75, 0]]
    with pytest.raises(rr.SettingError, match="2003"):
        model.cash_flows({2030: 1})


def test_the_expected_loss_ratio_pays_its_whole_reserve():
    assert rows(rr.ExpectedLossRatio(0.9).fit(PAID).cash_flows()) == [
        [20, 20, 20],
        [160, 0, 0],
        [130, 130, 0],
    ]


def test_on_both_measures_the_case_reserve_left_is_paid_last():
    # Origin 2002 is to stand at 176 paid of 220. The paid view doubles 2003 twice, and leaves 40 of case.
    found = HALVES.fit(PAIR.cut(2)).cash_flows(tail_years=1)
    assert rows(found) == [[40, 0, 0], [96, 44, 0], [40, 80, 40]]


def test_quarters_late_cells_and_prior_origins():
    cells = [[10, 20, 30, 40, 50, 60, nan, nan], [10, 20, 30, 40, nan, nan, nan, nan]]
    X = rr.Triangle(np.array(cells)[:, :6], Periods.starting(2020, 3, 3), measure="paid")
    found = (
        rr.ChainLadder(tail=1.2)
        .fit(with_prior_origins(X, PriorOrigins("2019 & prior", 5.0)))
        .cash_flows(tail_years=1)
    )
    assert found.columns.tolist()[:2] == ["2022Q1", "2022Q2"]
    assert rows(found) == [[0] * 6, [9, 3, 0, 0, 0, 0], [10, 10, 3, 3, 3, 3]]
    assert rr.discount(found, 0.04).iloc[2, 1] == pytest.approx(10 / 1.04**0.375)


@pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
@pytest.mark.parametrize(
    "model",
    [
        rr.ReserveSearch(),
        rr.ReserveSearch(rr.Space(rr.CapeCod(tail=1.05), decay=[0.5, 1]), rule="blend"),
        rr.Joint(reported=rr.Additive(tail=1.05), weights={"reported": 1.0}),
        rr.CaseDevelopment(),
    ],
)
def test_cash_flows_add_up_to_the_unpaid_amount(examples, model):
    options = {
        "paid": "paid",
        "reported": "reported",
        "segment": "line=commercial_auto,company=353",
        "as_of": 1997,
    }
    X = rr.read_triangle(examples / "schedule_p_sample.csv", **options)
    assert model.fit(X).cash_flows().sum(axis=1).tolist() == pytest.approx(model.unpaid_.tolist())
    if isinstance(model, rr.ReserveSearch):
        assert model.fit(X["paid"]).cash_flows().sum(axis=1).tolist() == pytest.approx(model.ibnr_.tolist())


def test_reported_losses_have_none_and_an_unknown_measure_is_doubted():
    with pytest.raises(rr.DataError, match="no cash flows"):
        rr.ChainLadder().fit(PAIR["reported"]).cash_flows()
    with pytest.warns(rr.ReserveWarning, match="take these losses to be paid"):
        rr.ChainLadder().fit(with_measure(PAID, None)).cash_flows()


def test_a_curve_is_linear_between_its_terms_and_level_outside(tmp_path):
    (file := tmp_path / "curve.csv").write_text("Term,Rate\n2,4%\n1,0.02\n")
    found = rr.discount(pd.DataFrame([[100.0] * 3]), rr.read_curve(file), 12)
    assert rows(found) == [[100 / 1.02**0.5, 100 / 1.03**1.5, 100 / 1.04**2.5]]
    for text, words in (
        ("term,rate\n1,3\n", "such as 0.03"),
        ("term,rate\n1,0\n1,0\n", "one rate"),
        ("a\n", "'term'"),
    ):
        file.write_text(text)
        with pytest.raises(rr.DataError, match=words):
            rr.read_curve(file)
    with pytest.raises(rr.SettingError, match="period_months"):
        rr.discount(pd.DataFrame([[1.0]]), 0.03)
