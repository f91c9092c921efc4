"""Balona and Richman (2020), The Actuary and IBNR Techniques: A Machine Learning Approach."""

import numpy as np
import pytest

import rereserve as rr
from benchmarks import harness

pytestmark = pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")


def score(value):
    return pytest.approx(value, abs=0.03)


def amount(value):
    return pytest.approx(value, abs=1)


def search(X, space, metric, splits):
    return rr.ReserveSearch(space, metric=metric, rule="best", cv=rr.DiagonalSplit(splits)).fit(X)


def within(method, **prior):
    return rr.Space(
        method(drop_rule="column"), n_periods=range(10, 20), drop_high=[0, 1], drop_low=[0, 1], **prior
    )


def winner(found):
    return tuple(found.best_params_.values()), found.results_.loc[found.best_index_]


def rank(found):
    """The winner's place in its method, by error in hindsight; equal errors keep the order of the grid."""
    table = found.results_[found.results_["method"] == found.best_params_["method"]]
    return table["hindsight_rmse"].rank(method="first")[found.best_index_]


@pytest.mark.parametrize(
    ("model", "rmse", "ibnr"),
    [
        (rr.ChainLadder(), 669.69, 37_727),
        (rr.BornhuetterFerguson(0.6), 576.38, 37_511),
        (rr.BornhuetterFerguson(0.59, n_periods=15, drop_high=1, drop_rule="column"), 537.27, 31_414),
        (rr.CapeCod(0.75), 604.27, None),
    ],
)
def test_swiss_fixed_models(swiss, model, rmse, ibnr):
    row = search(swiss, [model], "cdr", 13).results_.iloc[0]
    assert row["hindsight_rmse"] == score(rmse)
    assert ibnr is None or row["ibnr"] == amount(ibnr)


@pytest.mark.parametrize(
    ("space", "metric", "params", "figures"),
    [
        (within(rr.ChainLadder), "ave", ("cl", 11, 0, 0), (515.16, 675.38, 27, 37_417)),
        (within(rr.ChainLadder), "cdr", ("cl", 11, 1, 0), (646.56, 617.81, 12, 31_595)),
        ("paper-swiss", "cdr", ("bf", 11, 1, 0, 0.59), (486.88, 527.90, 139, 31_647)),
    ],
)
def test_the_search_finds_the_swiss_winners(swiss, space, metric, params, figures):
    found = search(swiss, space, metric, 13)
    chosen, row = winner(found)
    assert chosen == params
    assert (found.best_score_, row["hindsight_rmse"]) == score(figures[:2])
    assert rank(found) == figures[2]
    assert found.best_estimator_.ibnr_.sum() == amount(figures[3])


def test_the_swiss_cape_cod_winner(swiss):
    found = search(swiss, within(rr.CapeCod, decay=rr.Between(0, 1, 0.05)), "cdr", 13)
    chosen, row = winner(found)
    assert (chosen, found.best_score_, rank(found)) == (("gcc", 11, 1, 0, 0.95), score(556.60), 72)
    # Table 12 prints 580.21 at this rank, which an independent script does not reproduce either.
    assert row["hindsight_rmse"] == score(516.77)


def test_the_presets_have_the_papers_counts(swiss, liability):
    assert len(search(swiss, "paper-swiss", "cdr", 13).results_) == 1720
    assert len(search(liability, "paper-quarterly", "cdr", 11).results_) == 11 * 4 * 43


@pytest.fixture(scope="module")
def quarterly(shared):
    return lambda name: rr.read_triangle(shared / f"{name}.csv", as_of="2014Q4")


@pytest.mark.parametrize(
    ("name", "model", "rmse", "ibnr"),
    [
        ("liability", rr.CapeCod(0.75), 3170.88, 20_186),
        ("liability", rr.BornhuetterFerguson(0.46, n_periods=10), 2552.39, 26_234),
        ("property", rr.CapeCod(0.75), 638.38, 2971),
    ],
)
def test_quarterly_fixed_models(quarterly, name, model, rmse, ibnr):
    row = search(quarterly(name), [model], "cdr", 11).results_.iloc[0]
    assert (row["hindsight_rmse"], row["ibnr"]) == (score(rmse), amount(ibnr))


@pytest.mark.parametrize(
    ("name", "metric", "params", "rmse", "ibnr"),
    [
        ("liability", "cdr", ("bf", 11, 0, 0, 0.41), 2893.23, 21_949),
        ("property", "ave", ("bf", 17, 0, 1, 0.6), 626.73, 8226),
        ("property", "cdr", ("bf", 11, 0, 1, 0.6), 794.65, 9602),
    ],
)
def test_the_search_finds_the_quarterly_winners(quarterly, name, metric, params, rmse, ibnr):
    chosen, row = winner(search(quarterly(name), "paper-quarterly", metric, 11))
    assert (chosen, row["hindsight_rmse"], row["ibnr"]) == (params, score(rmse), amount(ibnr))


def test_the_ave_winners_that_differ_from_the_paper_match_an_independent_script(swiss, quarterly):
    for X, space, splits, params, value in [
        (
            swiss,
            within(rr.BornhuetterFerguson, apriori=rr.Between(0.5, 0.7, 0.01)),
            13,
            ("bf", 14, 0, 0, 0.6),
            491.51,
        ),
        (swiss, within(rr.CapeCod, decay=rr.Between(0, 1, 0.05)), 13, ("gcc", 15, 1, 1, 0.9), 509.87),
        (quarterly("liability"), "paper-quarterly", 11, ("bf", 10, 0, 1, 0.59), 1234.35),
    ]:
        found = search(X, space, "ave", splits)
        assert (winner(found)[0], found.best_score_) == (params, score(value))


def test_the_window_rule_scores_as_tryangle_does(swiss):
    row = search(swiss, [rr.ChainLadder(n_periods=11, drop_high=1)], "cdr", 13).results_.iloc[0]
    assert (row["ave"], row["cdr"]) == pytest.approx((511.692, 634.864), abs=0.0005)


def test_the_two_step_search_finds_the_papers_winner(swiss):
    found = rr.ReserveSearch("paper-swiss", metric="cdr", rule="best", cv=13, search="two-step").fit(swiss)
    assert (winner(found)[0], len(found.results_)) == (("bf", 11, 1, 0, 0.59), 1 + 21 + 21)


@pytest.mark.parametrize(
    ("basis", "count", "chain_ladder", "most"), [("paid", 352, 7.33, 6.1), ("reported", 365, 6.06, 5.4)]
)
def test_the_default_meets_its_target_on_schedule_p(shared, basis, count, chain_ladder, most):
    segments = harness.schedule_p(basis).values()
    errors = [
        100
        * np.mean(
            [abs(model.fit(X).ultimate_.sum() / X.hindsight.cumulative[:, 9].sum() - 1) for X in segments]
        )
        for model in (rr.ChainLadder(), rr.ReserveSearch())
    ]
    assert (len(segments), errors[0]) == (count, pytest.approx(chain_ladder, abs=0.005))
    assert errors[1] <= most
