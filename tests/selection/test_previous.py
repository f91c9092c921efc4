"""Last valuation's choice stands until the evidence moves it."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone

import rereserve as rr
from tests import simulated

QUICK = {"risk": False, "report": False, "workbook": False}
BY = ["line", "company"]


def test_the_incumbent_stands_within_the_blends_own_spread(paid):
    fresh = rr.ReserveSearch(rr.Space(rr.BornhuetterFerguson(), apriori=rr.Between(0.5, 0.9, 0.02))).fit(paid)
    reserves = np.array([fresh.estimator(n).fit(paid).ibnr_ for n in fresh.results_.index])
    weights = fresh.results_["score"].to_numpy() ** -8.0
    blend = weights @ reserves / weights.sum()
    limit = weights @ ((reserves - blend) ** 2).sum(axis=1) / weights.sum()
    outcomes = set()
    for apriori in np.arange(0.505, 0.9, 0.02):
        old = rr.BornhuetterFerguson(apriori).fit(paid)
        search = clone(fresh).set_params(previous=old).fit(paid)
        assert search.kept_ == (((old.ibnr_ - blend) ** 2).sum() <= limit)
        assert search.ibnr_.sum() == pytest.approx((old if search.kept_ else fresh).ibnr_.sum())
        assert search.fresh_index_ == fresh.best_index_
        other = (fresh if search.kept_ else old).ibnr_.sum()
        assert ("kept" if search.kept_ else "changed") in search.standing_
        assert f"{other:,.0f}" in search.standing_
        outcomes.add(search.kept_)
    assert outcomes == {True, False}
    assert fresh.kept_ is None


def kept_share(model, loss_ratio=0.7, later_growth=1.0):
    """The share of triangles that keep ``model``, when the last six diagonals' growth is multiplied."""
    kept, (origins, links) = [], np.indices((10, 9))
    for seed in range(30):
        case = simulated.odp(seed, noise=0.03, loss_ratio=loss_ratio)
        growth = (case.square[:, 1:] / case.square[:, :-1] - 1) * np.where(
            origins + links >= 3, later_growth, 1
        )
        X = replace(case, square=np.hstack([case.square[:, :1], 1 + growth]).cumprod(axis=1)).triangle
        kept.append(rr.ReserveSearch(previous=model or rr.ReserveSearch().fit(X.cut(8))).fit(X).kept_)
    return np.mean(kept)


def test_noise_alone_seldom_changes_the_choice():
    assert kept_share(None) >= 0.75


def test_a_shift_in_the_loss_ratio_displaces_the_incumbent():
    assert kept_share(rr.CapeCod(decay=1)) >= 0.75
    assert kept_share(rr.CapeCod(decay=1), loss_ratio=np.repeat([0.7, 1.0], [6, 4])) <= 0.1


def test_a_shift_in_the_pattern_displaces_the_incumbent():
    assert kept_share(rr.CapeCod(decay=0.5)) >= 0.75
    assert kept_share(rr.CapeCod(decay=0.5), later_growth=0.5) <= 0.25


def test_a_search_an_estimator_a_run_and_a_folder_all_serve(paid, tmp_path):
    old = rr.ReserveSearch(rr.Space(rr.CapeCod(), decay=[0.3, 0.4])).fit(paid.cut(8))
    run = rr.save_run(old, tmp_path, **QUICK)
    for previous in (old, old.best_estimator_, run, run.path, str(run.path)):
        search = clone(rr.ReserveSearch(rr.Space(rr.CapeCod(), decay=[0, 0.35, 0.7]), previous=previous)).fit(
            paid
        )
        assert search.kept_
        assert search.best_estimator_.get_params() == old.best_estimator_.get_params()
    saved = rr.save_run(search, tmp_path, **QUICK)
    assert (saved.summary.previous.kept, saved.summary.previous.run) == (True, run.summary.id)
    assert "Fresh choice" in [model.label for model in saved.summary.models]
    assert rr.verify_run(saved).differences == ()


def test_a_kept_multiple_follows_todays_cape_cod(paid, tmp_path):
    file = tmp_path / "space.toml"
    file.write_text('[[space]]\nmethod = "bf"\napriori = [{ cape_cod = 0.97 }]')
    run = rr.save_run(rr.ReserveSearch(file).fit(paid.cut(8)), tmp_path, **QUICK)
    search = rr.ReserveSearch(file, previous=run.path).fit(paid)
    today = rr.CapeCod(decay=1).fit(paid).prior_.sum() / paid.exposure.sum()
    assert search.kept_
    assert search.best_estimator_.apriori == pytest.approx(0.97 * today)


def test_the_incumbent_takes_todays_tail(paid):
    space = rr.Space(rr.CapeCod(tail=1.001), decay=[0.3, 0.6, 0.9])
    search = rr.ReserveSearch(space, previous=rr.CapeCod(0.65)).fit(paid)
    assert (search.kept_, search.best_estimator_.decay, search.best_estimator_.tail) == (True, 0.65, 1.001)


@pytest.mark.filterwarnings("ignore:1 of")
def test_an_incumbent_that_no_longer_fits_is_changed(paid):
    search = rr.ReserveSearch(previous=rr.BornhuetterFerguson([0.7] * 9)).fit(paid)
    assert search.kept_ is False
    assert "apriori has 9 values" in search.standing_


def test_what_cannot_be_a_previous_choice_is_refused(paid):
    for options, words in [
        ({"previous": rr.ReserveSearch().fit(paid)}, "after this triangle"),
        ({"previous": rr.ReserveSearch()}, "has not been fitted"),
        ({"previous": 3}, "previous must be"),
        ({"previous": rr.CapeCod(), "rule": "blend"}, "made anew"),
    ]:
        with pytest.raises(rr.SettingError, match=words):
            rr.ReserveSearch(**options).fit(paid.cut(8))


def test_validation_reports_the_changes_that_a_user_would_have_made(liability):
    validation = rr.ReserveSearch().fit(liability).validate()
    search, changes = None, 0
    for row in validation.table.query("strategy == 'Selection'").itertuples():
        search = rr.ReserveSearch(previous=search).fit(liability.cut(liability.periods.diagonal(row.cut)))
        changes += search.kept_ is False
        assert row.model.split(",")[0] == search.describe().split(",")[0]
    assert 0 < validation.n_changes == changes < validation.n_cuts - 1


def test_a_portfolio_keeps_each_segments_model(examples, cli, tmp_path):
    words = [
        "select",
        examples / "schedule_p_sample.csv",
        "--by",
        "line,company",
        "--loss",
        "paid",
        "--jobs",
        1,
    ]
    words += ["--no-mlflow", "--no-workbook", "--no-risk", "--no-validate"]
    old, fresh = (cli(*words, "--as-of", year, "--json").json for year in (1996, 1997))
    new = cli(*words, "--as-of", 1997, "--previous", old["run"], "--json").json
    assert new["previous"]["n_kept"] >= 9
    assert new["previous"]["fresh_ibnr"] == pytest.approx(fresh["ibnr"])
    for was, now, anew in zip(old["segments"], new["segments"], fresh["segments"], strict=True):
        same = was if now["choice"] == "kept" else anew
        assert now["params"] | {"apriori": now["apriori_multiple"]} == same["params"] | {
            "apriori": same["apriori_multiple"]
        }
        assert now["choice"] in now["why"]
    cli("verify", new["run"], "--jobs", 1)
    first = new["segments"][0]
    pack = cli(
        "segment", new["run"], first["name"], "--no-mlflow", "--no-workbook", "--no-report", "--json"
    ).json
    assert (pack["ibnr"], pack["previous"]["kept"]) == (
        pytest.approx(first["ibnr"]),
        first["choice"] == "kept",
    )
    assert "is kept in" in cli(*words, "--as-of", 1997, "--previous", old["run"]).out
    assert "after this triangle" in cli(*words, "--as-of", 1995, "--previous", old["run"], code=2).err


def test_a_previous_method_may_have_inputs_that_todays_first_lacks(paid):
    """The chain ladder has no on-level factors, so they come from the next method that has, or stay as they were."""
    old, levels = rr.BornhuetterFerguson(0.7), {2009: 1.1}
    for spaces, expected in (
        ([rr.ChainLadder()], None),
        ([rr.ChainLadder(), rr.CapeCod(on_level=levels)], levels),
    ):
        search = rr.ReserveSearch(spaces, previous=old).fit(paid)
        assert search._outcome.grid.estimator(search._outcome.standing.incumbent).on_level == expected
