"""A run books the earned part."""

import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from tests.builders import BARE, FILES_ONLY
from tests.claims import claims
from tests.close.books import N_YEARS, PREMIUM, RATIO, amount, cells, read, unpaid

pytestmark = pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
METHODS = [rr.ChainLadder(), rr.CapeCod(), rr.BornhuetterFerguson(RATIO), rr.Benktander(RATIO), rr.Additive()]
METHODS += [rr.ExpectedLossRatio(RATIO)]


def saved(X, folder, space=None, **options):
    return rr.save_run(rr.ReserveSearch(space or [rr.CapeCod()], cv=3).fit(X), folder, **BARE | options)


@pytest.mark.parametrize("earned", [False, True])
@pytest.mark.parametrize("quarters", [1, 2, 3, 4])
@pytest.mark.parametrize("model", METHODS, ids=str)
def test_every_method_knows_what_is_unearned_from_either_premium(model, quarters, earned):
    X = read(quarters, earned=earned)
    for fitted in (model.fit(X["paid"]), rr.Joint(model, model).fit(X)):
        assert fitted.ultimate_.tolist() == pytest.approx(RATIO * PREMIUM)
        assert fitted.unearned_.tolist() == pytest.approx(
            [0] * 6 + [RATIO * PREMIUM[-1] * (1 - quarters / 4)]
        )


def test_the_prior_is_taken_off_and_what_is_paid_stays():
    X = read(1, ["paid"])
    assert rr.BornhuetterFerguson(0.5).fit(X).unearned_.iloc[-1] == pytest.approx(0.5 * PREMIUM[-1] * 0.75)
    # This pattern has half of the year's losses paid in its first quarter, when a quarter of them has happened.
    fast = rr.ChainLadder(pattern=rr.DevelopmentPattern([2] + [1] * 24, 1, 3, 3)).fit(X)
    assert (fast.ultimate_ - fast.unearned_).iloc[-1] == pytest.approx(fast.latest_.iloc[-1])


@pytest.mark.parametrize("measures", [["paid"], ["paid", "reported"]])
@pytest.mark.parametrize("quarters", [1, 2, 3])
def test_a_run_books_the_accidents_that_have_happened_and_times_them(tmp_path, quarters, measures):
    run = saved(read(quarters, measures), tmp_path, risk=rr.RiskOptions(n_sims=100))
    summary, end = run.summary, 4 * (N_YEARS - 1) + quarters
    assert (summary.unpaid or summary.ibnr) == pytest.approx(unpaid(quarters))
    assert [summary.ranges.reserve, summary.cash_flows.undiscounted] == pytest.approx([unpaid(quarters)] * 2)
    assert summary.unearned == pytest.approx(RATIO * PREMIUM[-1] * (1 - quarters / 4))
    assert run.booked_origins["loss_ratio"].tolist() == pytest.approx([RATIO] * N_YEARS)
    flows = run.cash_flows[run.cash_flows["origin"] == 2024]["amount"].tolist()
    true = np.diff([amount("paid", N_YEARS - 1, end + ahead, end) for ahead in range(5)])
    assert flows[:4] == pytest.approx(true, rel=1e-3)
    assert rr.verify_run(run).differences == ()


def test_whole_origins_gives_the_estimators_figures(cli, tmp_path):
    X = read(1)
    search = rr.ReserveSearch([rr.CapeCod()], cv=3).fit(X)
    whole = rr.save_run(search, tmp_path, whole_origins=True, **BARE)
    assert (whole.summary.unpaid, whole.summary.unearned) == (pytest.approx(search.unpaid_.sum()), 0)
    assert rr.verify_run(whole).differences == ()
    table = cells(1).assign(line="a")
    options = {"paid": "paid", "reported": "reported", "risk": False}
    asked = rr.select_portfolio(table, "line", search, whole_origins=True, **options)
    later = rr.save_run(
        rr.select_portfolio(table, "line", search, **options), tmp_path, whole_origins=True, **FILES_ONLY
    )
    assert [asked.summary.unpaid, later.summary.unpaid] == pytest.approx([search.unpaid_.sum()] * 2)
    assert "--whole-origins" in later.summary.command
    assert rr.verify_run(later).differences == ()
    cells(1).to_csv("book.csv", index=False)
    found = cli(
        "fit", "book.csv", "--paid", "paid", "--reported", "reported", "--method", "gcc", "--json"
    ).json
    assert found["unpaid"] - found["unearned"] == pytest.approx(unpaid(1))


def test_judgements_are_on_the_earned_part(tmp_path):
    run = saved(read(2), tmp_path)
    entries = [{"method": "bf", "set": {"apriori": 0.9}}, {"add": {2023: 10}}, {"ultimate": {2024: 600}}]
    booked = rr.book(run, judgements=[entry | {"reason": "r"} for entry in entries], **FILES_ONLY)
    assert booked.booked_origins["ultimate"].iloc[-1] == pytest.approx(600)
    assert booked.summary.selected_ultimate == pytest.approx(run.summary.ultimate)
    assert booked.summary.unearned == pytest.approx(0.9 * PREMIUM[-1] / 2)
    assert rr.verify_run(booked).differences == ()


def test_a_range_leaves_out_the_unearned_part(tmp_path):
    X = rr.Triangle.from_frame(claims(0, "short", 7, 300).cells(75), paid="paid", reported="reported")
    risk = rr.RiskOptions(n_sims=100)
    earned, whole = (saved(X, tmp_path, risk=risk, whole_origins=own).ranges for own in (False, True))
    assert earned["sd"].iloc[-1] < 0.5 * whole["sd"].iloc[-1]
    assert earned["reserve"][:-1].tolist() == pytest.approx(whole["reserve"][:-1].tolist())


def test_underwriting_years_are_not_earned_by_time(tmp_path):
    table = cells(1).rename(columns={"accident_year": "underwriting_year"}).drop(columns="reported")
    run = saved(rr.Triangle.from_frame(table, paid="paid"), tmp_path)
    assert (run.summary.unearned, run.summary.ultimate) == (0, pytest.approx(RATIO * PREMIUM.sum()))
    assert rr.verify_run(run.path).differences == ()
    assert rr.ChainLadder().fit(rr.load_run(run.path).triangle.cut(22)).unearned_.sum() == 0


@pytest.mark.parametrize("rates", [0.04, {1: 0.02, 5: 0.06}])
def test_the_cost_of_capital_is_discounted_like_the_cash_flows(tmp_path, rates):
    X = rr.Triangle.from_frame(claims(0, "long", 7, 300).cells(84, 12).drop(columns="reported"), paid="paid")
    run = saved(X, tmp_path, risk=rr.RiskOptions(n_sims=100), discount=rates)
    curve = pd.Series(rates if isinstance(rates, dict) else {0: rates})
    for figures in (run.summary.ranges, run.summary.risk):
        terms = [
            year.capital / (1 + np.interp(year.year, curve.index, curve)) ** year.year
            for year in figures.run_off
        ]
        assert figures.cost_of_capital_margin == pytest.approx(0.06 * sum(terms))
    again = rr.book(run, judgements=[{"reason": "r", "add": {2021: 5000}}], discount=0.01, **FILES_ONLY)
    assert (again.summary.ranges.options.discount_rate, rr.verify_run(again).differences) == (0.01, ())
    own = saved(X, tmp_path, risk=rr.RiskOptions(n_sims=100, discount_rate=0.1), discount=rates)
    assert own.summary.ranges.options.discount_rate == 0.1
