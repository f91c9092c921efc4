import numpy as np
import optuna
import pytest
from pandas.testing import assert_frame_equal

import rereserve as rr
from rereserve.selection import trials
from rereserve.selection.search import outcome_of

SPACE = [
    rr.Space(rr.CapeCod(), decay=rr.Between(0, 1), n_periods=rr.Between(3, 8), trend=rr.Between(-0.05, 0.05)),
    rr.Space(rr.BornhuetterFerguson(), apriori=rr.Each(rr.Between(0.5, 0.9), 10), n_periods=rr.Between(3, 8)),
    rr.Space(rr.ChainLadder(), drop_high=rr.Each([0, 1], 3), fade=rr.Between(0.5, 1)),
]


def search(X, space=SPACE, **options):
    return rr.ReserveSearch(space, **{"search": "optuna", "n_trials": 20, **options}).fit(X)


def test_a_seed_repeats_the_search_and_each_trial_is_a_true_backtest(paid):
    found = search(paid)
    assert_frame_equal(found.results_, search(paid).results_)
    assert not found.trials().equals(search(paid, random_state=1).trials())
    assert set(found.results_["method"]) == {"cl", "bf", "gcc"}
    assert found.results_["decay"].notna().equals(found.results_["method"] == "gcc")
    told = [trial.value for trial in outcome_of(found).study.trials]
    alone = [
        rr.ReserveSearch([found.estimator(n)]).fit(paid).best_score_ for n in found.trials()["candidate"]
    ]
    assert told == pytest.approx(alone)
    assert found.best_score_ == pytest.approx(min(alone))


def test_200_trials_come_within_a_percent_of_the_published_best(swiss):
    scores = [
        search(swiss, "paper-swiss", metric="cdr", cv=13, n_trials=200, random_state=n).best_score_
        for n in range(3)
    ]
    assert 486.85 <= np.median(scores) <= 1.01 * 486.88


def test_an_interrupted_search_resumes_to_the_same_result(paid, tmp_path, interrupt):
    whole = search(paid)
    calls = interrupt(trials, "score_grid", at=14)
    with pytest.raises(KeyboardInterrupt):
        search(paid, storage=tmp_path / "journal.log")
    assert_frame_equal(search(paid, storage=tmp_path / "journal.log").results_, whole.results_)
    assert len(calls) == len(whole.results_) + 1


def test_a_journal_never_resumes_another_search(paid, tmp_path):
    search(paid, storage=tmp_path / "journal.log", n_trials=12, metric="ave")
    again = search(paid, storage=tmp_path / "journal.log", n_trials=12)
    assert [trial.value for trial in outcome_of(again).study.trials] == pytest.approx(
        again.trials()["score"].tolist()
    )


@pytest.mark.filterwarnings("ignore:The backtest cannot see")
def test_the_time_limit_and_the_progress_bar(paid, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert len(search(paid, timeout=1e-9, progress=True).trials()) == 1
    assert "Trials" in capsys.readouterr().err


def test_the_users_sampler_is_used_and_an_even_one_allows_the_consensus(paid):
    found = search(
        paid, rr.Space(rr.CapeCod(), decay=rr.Between(0, 1)), sampler=optuna.samplers.RandomSampler(7)
    )
    assert found.results_["decay"].tolist() == pytest.approx(np.random.RandomState(7).uniform(size=20))
    assert (found.rule_, search(paid, n_trials=2).rule_) == ("consensus", "best")


def test_repeated_points_are_one_candidate(paid):
    found = search(paid, rr.Space(rr.CapeCod(), decay=[0.2, 0.9]))
    assert (len(found.results_), len(found.trials())) == (2, 20)


def test_the_pareto_front_is_what_nothing_beats_on_both(liability):
    found = search(liability, "paper-quarterly", pareto=True, n_trials=40)
    scores = found.results_[["ave", "cdr"]].drop_duplicates()
    unbeaten = [n for n, row in scores.iterrows() if (scores <= row).all(axis=1).sum() == 1]
    assert len(unbeaten) > 1
    assert sorted(found.pareto_front().index) == unbeaten


def test_importances_find_the_parameter_that_matters(paid):
    space = rr.Space(rr.BornhuetterFerguson(), apriori=rr.Between(0.1, 2), n_periods=rr.Between(20, 40))
    assert search(paid, space, n_trials=60).importances().idxmax() == "apriori"
    with pytest.raises(rr.SettingError, match="Only an Optuna search"):
        rr.ReserveSearch().fit(paid).importances()
