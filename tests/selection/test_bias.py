"""The search recovers a known reserve, and presents as chosen only what the backtest can see."""

import numpy as np
import optuna
import pytest
from sklearn.model_selection import GridSearchCV

import rereserve as rr
from tests import simulated
from tests.builders import triangle

SHARES = np.array([0.15, 0.32, 0.48, 0.61, 0.72, 0.81, 0.88, 0.94, 0.98, 1])
TYPED = rr.Space(rr.BornhuetterFerguson(), apriori=rr.Between(0.3, 0.9, 0.01))
TAILS = [1.2, 1.0, 1.4]


@pytest.fixture(scope="module")
def exact():
    cells = np.tile(700 * SHARES, (10, 1))
    cells[np.add.outer(range(10), range(10)) > 9] = np.nan
    return triangle(cells, exposure=[1000] * 10)


@pytest.mark.parametrize("space", [TYPED, rr.Space(rr.Benktander(), apriori=[0.5, 0.7, 0.9]), None, "wide"])
def test_a_triangle_without_noise_gives_its_true_reserve(exact, space):
    search = rr.ReserveSearch(space).fit(exact)
    assert search.ibnr_.sum() == pytest.approx(700 * (1 - SHARES).sum())
    assert search.best_params_.get("apriori", 0.7) == 0.7


def test_the_scorer_brings_an_apriori_to_the_cut_or_says_that_it_cannot(exact):
    def choice(scorer):
        grid = {"apriori": [0.44, 0.6, 0.7, 0.8]}
        search = GridSearchCV(rr.BornhuetterFerguson(), grid, cv=rr.DiagonalSplit(), scoring=scorer)
        return search.fit(exact.to_frame()).best_params_["apriori"]

    assert choice(rr.make_scorer("matched_cdr", X=exact)) == 0.7
    with pytest.warns(rr.ReserveWarning, match="favours an a-priori that is too low"):
        assert choice(rr.matched_cdr_scorer) < 0.7


@pytest.mark.parametrize("metric", ["ave", "cdr"])
def test_the_published_metrics_warn_of_their_bias(exact, metric):
    assert "only 77% of today's development" in " ".join(
        rr.ReserveSearch(TYPED, metric=metric).fit(exact).warnings_
    )
    assert SHARES[2:9].mean() == pytest.approx(0.774, abs=0.001)
    assert "today's development" not in " ".join(rr.ReserveSearch(metric=metric).fit(exact).warnings_)


@pytest.mark.parametrize(
    ("model", "size", "pattern", "noise"),
    [
        (simulated.odp, 10, "short", 0.15),
        (simulated.odp, 10, SHARES, 0.25),
        (simulated.odp, 16, "long", 0.15),
        (simulated.additive, 7, "medium", 0.08),
        (simulated.mack, 10, "long", 0.15),
    ],
)
def test_the_default_search_recovers_the_mean_reserve(model, size, pattern, noise):
    cases = [model([7, seed], size, pattern, noise) for seed in range(300)]
    found = [rr.ReserveSearch().fit(case.triangle).ibnr_.sum() for case in cases]
    assert np.mean(found) / np.mean([case.reserve for case in cases]) == pytest.approx(1, abs=0.03)


def test_a_presets_apriori_is_a_multiple_of_the_cape_cod_at_each_cut(paid):
    search = rr.ReserveSearch().fit(paid)
    number = search.results_.query("apriori_multiple == 1.1").index[0]

    def apriori(X):
        return 1.1 * rr.CapeCod(decay=1).fit(X).prior_.sum() / X.exposure.sum()

    assert (
        search.estimator(number).apriori == search.results_["apriori"][number] == pytest.approx(apriori(paid))
    )
    cut = paid.cut(5)
    expected = rr.BornhuetterFerguson(apriori(cut)).fit(cut)
    rows = search.backtest(number).query("cut == @cut.valuation")
    assert rows["expected"].iloc[-1] == pytest.approx(
        expected.prior_.iloc[-1] * np.diff(1 / expected.cdf_)[0]
    )


def test_a_past_cut_sees_the_premium_of_its_time(paid):
    premium = paid.exposure[:, None] * np.linspace(1, 1.3, 10)
    revised = premium.copy()
    revised[np.add.outer(range(10), range(10)) == 9] *= np.linspace(1, 3, 10)
    scores = [
        rr.ReserveSearch().fit(rr.Triangle(paid.cumulative, paid.periods, given)).diagonal_scores()
        for given in (premium, revised)
    ]
    np.testing.assert_allclose(scores[0].iloc[:, :-1], scores[1].iloc[:, :-1], rtol=1e-12)
    assert not np.allclose(scores[0].iloc[:, -1], scores[1].iloc[:, -1])


@pytest.mark.parametrize(
    ("space", "options"),
    [
        (rr.Space(rr.ChainLadder(), tail=TAILS), {}),
        ([rr.ChainLadder(tail=tail) for tail in TAILS], {}),
        (rr.Space(rr.CapeCod(), tail=TAILS, decay=[0.5, 1]), {"metric": "cdr", "rule": "best"}),
        (rr.Space(rr.BornhuetterFerguson(), apriori=[0.6, 0.7], tail=TAILS), {"rule": "one-se"}),
        (rr.Space(rr.CapeCod(), tail=TAILS, decay=[0.5, 1]), {"metric": "rmsep_formula"}),
        (rr.Space(rr.CapeCod(), tail=TAILS, decay=[0.5, 1]), {"search": "two-step", "metric": "cdr"}),
        (rr.Space(rr.CapeCod(), tail=TAILS, decay=rr.Between(0, 1)), {"search": "optuna", "n_trials": 5}),
    ],
)
def test_a_tail_takes_its_first_value_as_judgement(paid, space, options):
    with pytest.warns(rr.ReserveWarning, match="tail, so the first value listed, 1.2, is taken") as caught:
        search = rr.ReserveSearch(space, **options).fit(paid)
    assert search.best_estimator_.tail == 1.2
    other = search.estimator(search.best_index_).set_params(tail=1.4).fit(paid).ibnr_.sum()
    assert f"{other:,.0f} ({other - search.ibnr_.sum():+,.0f}) with 1.4" in str(caught[0].message)


def test_an_unseen_setting_does_not_pull_the_other_settings(paid):
    with pytest.warns(rr.ReserveWarning):
        listed = rr.ReserveSearch(rr.Space(rr.CapeCod(), decay=rr.Between(0, 1, 0.1), tail=[1.0, 1.4])).fit(
            paid
        )
    alone = rr.ReserveSearch(rr.Space(rr.CapeCod(), decay=rr.Between(0, 1, 0.1))).fit(paid)
    assert listed.ibnr_.tolist() == pytest.approx(alone.ibnr_.tolist())


@pytest.mark.parametrize("search", ["grid", "optuna"])
def test_the_apriori_of_the_youngest_origin_is_unseen(paid, search):
    X = paid.cut(4)
    sampler = optuna.samplers.RandomSampler(0) if search == "optuna" else None
    space = rr.Space(rr.BornhuetterFerguson(), apriori=rr.Each([0.9, 0.6, 0.7], 5))
    with pytest.warns(rr.ReserveWarning, match="cannot see the effect of apriori"):
        found = rr.ReserveSearch(space, search=search, sampler=sampler, n_trials=20).fit(X)
    assert found.best_estimator_.apriori[-1] == 0.9


def test_an_exclusion_of_the_latest_diagonal_is_unseen_by_ave(paid):
    space = rr.Space(rr.ChainLadder(), exclude_diagonals=[[2009], None])
    with pytest.warns(rr.ReserveWarning, match="effect of exclude_diagonals"):
        assert rr.ReserveSearch(space, metric="ave").fit(paid).best_index_ == 0
