"""ReserveSearch: its rules, its failures, and its blindness to the future."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import rereserve as rr
from tests import derivation
from tests.builders import edited

SPACE = [
    rr.Space(rr.ChainLadder(), n_periods=[None, 3], drop_high=[0, 1]),
    rr.Space(rr.CapeCod(), n_periods=[None, 3], decay=[0.3, 0.9]),
    rr.Space(rr.BornhuetterFerguson(), apriori=[0.3, 0.45, 0.6]),
]


def ultimates(search, X):
    return np.array([search.estimator(n).fit(X).ultimate_ for n in search.results_.index])


def test_the_blend_and_the_consensus_by_their_definitions(liability):
    blend, consensus = (rr.ReserveSearch(SPACE, rule=rule).fit(liability) for rule in ("blend", "consensus"))
    score, each = blend.results_["matched_cdr"], ultimates(blend, liability)
    weights = (score / score.min()) ** -8
    mean = np.average(each, axis=0, weights=weights)
    assert_allclose(blend.ultimate_, mean)
    assert consensus.best_index_ == ((each - mean) ** 2).sum(axis=1).argmin() != consensus.lowest_index_
    assert consensus.lowest_index_ == score.argmin()
    assert_allclose(consensus.ultimate_, each[consensus.best_index_])
    errors = [blend.backtest(n)["cdr"] for n in score.index]
    assert_allclose(blend.backtest()["cdr"], np.average(errors, axis=0, weights=weights), atol=1e-8)


def test_one_se_takes_the_simplest_of_those_tied_with_the_lowest(paid):
    space = [rr.Space(rr.CapeCod(), n_periods=[3, 4, 5], decay=[0.1, 0.5, 1]), rr.ChainLadder(n_periods=3)]
    search = rr.ReserveSearch(space, rule="one-se").fit(paid)
    gaps = search.diagonal_scores() - search.diagonal_scores().loc[search.lowest_index_]
    tied = gaps.mean(axis=1) <= gaps.sem(axis=1)
    assert search.results_["tied"].tolist() == tied.tolist()
    assert not tied.all()
    assert search.best_index_ == 9 != search.lowest_index_
    assert search.ibnr_range_ == pytest.approx(search.results_["ibnr"][tied].agg(["min", "max"]).tolist())


@pytest.mark.parametrize("rule", ["best", "one-se", "consensus"])
def test_a_tie_goes_to_the_earlier_candidate(paid, rule):
    assert (
        rr.ReserveSearch(rr.Space(rr.ChainLadder(), n_periods=[30, 20]), rule=rule).fit(paid).best_index_ == 0
    )
    assert rr.ReserveSearch([rr.CapeCod(0), rr.ChainLadder()], rule="best").fit(paid).best_index_ == 0


def test_a_perfect_fit_takes_all_the_weight():
    cells = np.outer(np.arange(1, 8), [1.0, 2, 3, 3, 3, 3, 3])
    cells[np.add.outer(range(7), range(7)) > 6] = np.nan
    X = rr.Triangle.from_array(cells, first_origin=2001, exposure=[10] * 7)
    search = rr.ReserveSearch([rr.BornhuetterFerguson(), rr.ChainLadder()], rule="blend").fit(X)
    assert search.ultimate_.tolist() == pytest.approx(3 * np.arange(1, 8))


@pytest.mark.parametrize("rule", ["best", "one-se", "blend", "consensus"])
def test_a_failed_candidate_keeps_its_reason_and_cannot_win(paid, rule):
    space = [
        rr.Space(rr.BornhuetterFerguson(), apriori=[[0.6, 0.7], 0.7]),
        rr.Space(rr.ChainLadder(tail=rr.ExponentialTail(), max_ratio=1)),
    ]
    with pytest.warns(rr.ReserveWarning, match="2 of 3 candidates could not be scored"):
        search = rr.ReserveSearch(space, rule=rule).fit(paid)
    status = search.results_["status"]
    assert "apriori has 2 values" in status[0]
    assert "exponential tail needs" in status[2]
    assert search.results_.loc[[0, 2], ["ave", "cdr", "ibnr"]].isna().all(axis=None)
    assert_allclose(search.ibnr_, rr.BornhuetterFerguson(0.7).fit(paid).ibnr_)


def test_a_median_is_refused_only_where_it_fades(paid):
    space = rr.Space(rr.ChainLadder(), average=["median", "simple"], n_periods=[3, 5], fade=[0.8, 1.0])
    with pytest.warns(rr.ReserveWarning, match="2 of 8 candidates could not be scored"):
        results = rr.ReserveSearch(space).fit(paid).results_
    for row in results.itertuples():
        if row.average == "median" and row.fade < 1:
            assert "a median cannot" in row.status
        else:
            alone = rr.ChainLadder(average=row.average, n_periods=row.n_periods, fade=row.fade).fit(paid)
            assert row.ibnr == pytest.approx(alone.ibnr_.sum())


def test_when_nothing_can_be_scored_the_cause_is_raised(paid):
    with pytest.raises(rr.DataError, match="needs premium"):
        rr.ReserveSearch([rr.BornhuetterFerguson()]).fit(rr.Triangle(paid.cumulative, paid.periods))
    with pytest.raises(
        rr.DataError, match=r"No candidate could be scored\. At 2009: The factor from development 9"
    ):
        rr.ReserveSearch().fit(edited(paid, ((0, 9), -1)))


def test_the_default_space_is_built_from_the_data(paid):
    table = rr.ReserveSearch().fit(paid).results_
    assert set(table["method"]) == {"cl", "bf", "gcc", "additive"}
    assert set(table["n_periods"].dropna()) == {3, 5, 7}
    loss_ratio = rr.CapeCod(1).fit(paid).prior_.sum() / paid.exposure.sum()
    assert table["apriori"].median() == pytest.approx(loss_ratio, abs=0.0005)
    bare = rr.ReserveSearch().fit(rr.Triangle(paid.cumulative, paid.periods))
    assert set(bare.results_["method"]) == {"cl"}
    assert "Only the chain ladder was tried" in bare.warnings_[0]


def test_best_params_rebuild_the_default_choice(examples):
    for X in (rr.read_triangle(examples / name) for name in ("liability.csv", "wuthrich_merz.csv")):
        search = rr.ReserveSearch().fit(X)
        params = {name: value for name, value in search.best_params_.items() if name != "method"}
        assert type(search.best_estimator_)(**params).get_params() == search.best_estimator_.get_params()
        assert {"drop_high", "drop_low"} <= set(params)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rule": "blend"},
        {"search": "optuna", "n_trials": 15},
        {"search": "two-step"},
        {"metric": "rmsep", "n_sims": 100},
    ],
    ids=str,
)
def test_nothing_after_as_of_reaches_a_selection(examples, options):
    cells = pd.read_csv(examples / "schedule_p_sample.csv").query(
        "company == 14044 and line == 'commercial_auto'"
    )
    later = cells["origin"] + cells["development"] > 1996
    changed = cells.assign(
        paid=cells["paid"].mask(later, 3 * cells["paid"]), premium=cells["premium"].mask(later, 1)
    )
    searches = [
        rr.ReserveSearch(**options).fit(rr.Triangle.from_frame(frame, loss="paid", as_of=1995))
        for frame in (cells, changed, cells[~later])
    ]
    assert (searches[0].results_["hindsight_rmse"] != searches[1].results_["hindsight_rmse"]).all()
    for search in searches[:2]:
        assert_frame_equal(
            search.results_.drop(columns="hindsight_rmse"), searches[2].results_, check_exact=True
        )
        assert search.ibnr_.equals(searches[2].ibnr_)
        assert_frame_equal(search.validate(1).table, searches[2].validate(1).table, check_exact=True)


def test_validation_selects_anew_from_the_earlier_diagonals_alone(liability):
    space = rr.Space(rr.CapeCod(), decay=[0, 0.5, 1], n_periods=[3, 7, None])
    found = rr.ReserveSearch(space, metric="cdr").fit(liability).validate(4)
    past = []
    for cut in range(15, 19):
        past.append(
            rr.ReserveSearch(space, metric="cdr", previous=past[-1] if past else None).fit(liability.cut(cut))
        )
    for strategy, models in {
        "Selection": [s.best_estimator_ for s in past],
        "GCC 0.75": [rr.CapeCod()] * 4,
    }.items():
        scores = []
        for diagonal, model in enumerate(models, start=16):
            actual, _, cdr, _ = zip(*derivation.errors(model, liability, diagonal).values(), strict=True)
            scores.append(derivation.score(actual, cdr))
        assert_allclose(found.table["score"][found.table["strategy"] == strategy], scores, rtol=1e-9)
    assert found.n_changes == sum(past[n].describe() != past[n + 1].describe() for n in range(3))


def test_validation_says_plainly_whether_selection_won(paid):
    lost = rr.ReserveSearch([rr.BornhuetterFerguson(2.0)]).fit(paid).validate()
    assert (lost.helped, lost.n_changes) == (False, 0)
    assert lost.verdict.startswith("Selecting did not beat")
    assert rr.ReserveSearch([rr.CapeCod()]).fit(paid).validate().helped is False
    # Only the first period is noisy here, so a known a-priori must beat any method that leans on it.
    noise = np.random.default_rng(0).normal(0, 15, (10, 1))
    cells = np.where(np.isnan(paid.cumulative), np.nan, 50 + noise + np.minimum(50 * np.arange(10), 50))
    X = rr.Triangle(cells, paid.periods, np.full(10, 100.0))
    won = rr.ReserveSearch([rr.Additive()]).fit(X).validate()
    assert won.helped
    assert won.verdict.startswith("Selecting beat")


def test_the_closed_form_rmsep_selects_the_published_decay(paid):
    search = rr.ReserveSearch(
        rr.Space(rr.CapeCod(), decay=[0, 0.25, 0.55, 0.75, 1]), metric="rmsep-formula"
    ).fit(paid)
    assert search.results_["rmsep"].to_numpy() / 1000 == pytest.approx([463, 457, 454, 455, 461], abs=0.5)
    assert search.best_params_["decay"] == 0.55
    assert any("The backtest chooses" in text for text in search.warnings_)


def test_selection_by_bootstrap_shares_its_draws_and_admits_ties(paid):
    search = rr.ReserveSearch(metric="rmsep", n_sims=1000, random_state=3).fit(paid)
    draws = rr.bootstrap(search.best_estimator_, paid, n_sims=1000, random_state=3)
    assert search.best_score_ == search.results_["rmsep"].min() == pytest.approx(draws.reserves.std(ddof=1))
    assert search.results_["rmsep_se"][search.best_index_] == pytest.approx(draws.standard_error)
    assert any("cannot be told apart from the lowest rMSEP" in text for text in search.warnings_)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"metric": "cdrr"}, "Did you mean 'cdr'"),
        ({"rule": "bset"}, "not a rule"),
        ({"space": "paper-swis"}, "Did you mean 'paper-swiss'"),
        ({"space": []}, "empty"),
        ({"cv": 0}, "a count from 1"),
        ({"cv": "5"}, "cv must be"),
        ({"recency": 0}, "recency must be"),
        ({"timeout": 5}, "belongs to an Optuna search"),
        ({"metric": "rmsep", "rule": "blend"}, "not rMSEP"),
        ({"metric": "rmsep", "search": "optuna"}, "runs on a grid"),
        ({"search": "optuna", "rule": "consensus"}, "crowd around"),
    ],
)
def test_bad_options_are_refused(paid, options, words):
    with pytest.raises(rr.SettingError, match=words):
        rr.ReserveSearch(**options).fit(paid)


def test_a_notebook_shows_the_choice_and_the_library_writes_nothing(paid, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    search = rr.ReserveSearch([rr.ChainLadder()], search="optuna", n_trials=2).fit(paid)
    assert "Chain ladder, all periods. IBNR 6,047," in search._repr_html_()
    assert (list(tmp_path.iterdir()), *capfd.readouterr()) == ([], "", "")
