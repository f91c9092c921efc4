"""The splitter, the scorers and the batched search, against each other and against the formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, KFold, RandomizedSearchCV, cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import rereserve as rr
from rereserve.selection import batches
from tests import derivation
from tests.builders import models, triangle, triangles

SCORERS = {"ave": rr.ave_scorer, "cdr": rr.cdr_scorer, "matched_cdr": rr.matched_cdr_scorer}
nan = np.nan


@given(triangles(awkward=True), st.integers(1, 3))
def test_a_split_trains_on_all_the_past_and_tests_on_one_diagonal(X, n_splits):
    cells = X.to_frame().sample(frac=1, random_state=0)
    diagonal = ((cells["origin"] - 2001) * X.periods.step + cells["development"] - 1).to_numpy()
    splits = list(rr.DiagonalSplit(n_splits).split(cells))
    for (train, test), held_out in zip(splits, np.unique(diagonal)[-n_splits:], strict=True):
        assert train.tolist() == np.flatnonzero(diagonal < held_out).tolist()
        assert test.tolist() == np.flatnonzero(diagonal == held_out).tolist()


@settings(max_examples=80)
@given(triangles(awkward=True), models)
def test_the_backtest_equals_the_formulas_cell_by_cell(X, model):
    search = rr.ReserveSearch([model], cv=3).fit(X)
    errors = [derivation.errors(model, X, X.last_diagonal - back) for back in (2, 1, 0)]
    table = search.backtest()
    assert table["origin"].tolist() == [2001 + i for by_origin in errors for i in by_origin]
    expected = [row for by_origin in errors for row in by_origin.values()]
    assert_allclose(table[["actual", *SCORERS]], expected, rtol=1e-9, atol=1e-8)
    assert_allclose(table["expected"], table["actual"] - table["ave"], atol=1e-9)
    for n, name in enumerate(SCORERS, start=1):
        columns = [list(zip(*by_origin.values(), strict=True)) for by_origin in errors]
        mean = np.mean([derivation.score(column[0], column[n]) for column in columns])
        assert search.results_[name][0] == pytest.approx(mean, rel=1e-9)


@pytest.mark.parametrize("weighted", [True, False])
def test_alpha_bias_and_recency_in_the_search_and_as_a_scorer(paid, weighted):
    model, cv, scores = rr.CapeCod(), rr.DiagonalSplit(3), []
    for diagonal in (7, 8, 9):
        actual, ave, cdr, _ = np.array(list(derivation.errors(model, paid, diagonal).values())).T
        scores.append(derivation.score(actual, ave + 0.3 * (cdr - ave), weighted, bias_penalty=2))
    expected = pytest.approx(np.average(scores, weights=[1, 2, 4]), rel=1e-9)
    options = {"weighted": weighted, "alpha": 0.3, "bias_penalty": 2, "recency": 0.5}
    assert rr.ReserveSearch([model], metric="alpha-cdr", cv=cv, **options).fit(paid).best_score_ == expected
    scorer = rr.make_scorer("alpha_cdr", **options, X=paid, cv=cv)
    assert (
        -cross_val_score(model, paid.to_frame(), cv=cv, scoring=scorer, error_score="raise").mean()
        == expected
    )


def test_a_diagonal_without_movement_has_equal_weights():
    X = triangle([[10, 20, 20, 20], [10, 20, 20, nan], [10, 10, nan, nan], [10, nan, nan, nan]])
    search = rr.ReserveSearch([rr.ChainLadder()], metric="ave").fit(X)
    assert search.best_score_ == pytest.approx(np.sqrt(10**2 / 3))
    assert any("No losses moved" in text for text in search.warnings_)


@pytest.mark.filterwarnings("ignore:The backtest cannot see")
@settings(max_examples=8)
@given(triangles(awkward=True), models)
def test_the_batched_search_equals_grid_search_cv(X, model):
    grid = {"drop_high": [0, 1], "n_periods": [3, None]}
    grid |= {"decay": [0.2, 0.9]} if model.code == "gcc" else {}
    grid = dict(sorted(grid.items()))
    cv = rr.DiagonalSplit(2)
    scoring = SCORERS | {"matched_cdr": rr.make_scorer("matched_cdr", X=X)}
    stock = GridSearchCV(model, grid, cv=cv, scoring=scoring, refit="cdr", error_score="raise").fit(
        X.to_frame()
    )
    ours = rr.ReserveSearch(rr.Space(model, **grid), metric="cdr", rule="best", cv=cv).fit(X)
    for name in SCORERS:
        assert_allclose(ours.results_[name], -stock.cv_results_[f"mean_test_{name}"], rtol=1e-10)
    assert_allclose(ours.ibnr_, stock.best_estimator_.ibnr_, rtol=1e-10)


@given(triangles(awkward=True), models)
def test_held_out_cells_do_not_reach_the_fit(X, model):
    later = X.diagonals >= X.last_diagonal - 1
    doubled = rr.Triangle(np.where(later, 2 * X.cumulative, X.cumulative), X.periods, X.exposure)
    tables = [rr.ReserveSearch([model], cv=3).fit(data).backtest() for data in (X, doubled)]
    before = tables[0]["cut"] != tables[0]["cut"].iloc[-1]
    assert_allclose(tables[0]["expected"][before], tables[1]["expected"][before], rtol=1e-12, atol=1e-9)
    assert not np.allclose(tables[0]["actual"][before], tables[1]["actual"][before])


def test_the_size_of_a_batch_changes_nothing(liability, monkeypatch):
    whole = rr.ReserveSearch().fit(liability).results_
    monkeypatch.setattr(batches, "_RATIOS", 1)
    monkeypatch.setattr(batches, "_ORIGINS", 1)
    assert_allclose(
        rr.ReserveSearch().fit(liability).results_[["score", "ibnr"]], whole[["score", "ibnr"]], rtol=1e-12
    )


def test_stock_searches_work_in_parallel(paid):
    cells, grid = paid.to_frame(), {"decay": [0.2, 0.6, 1.0]}
    common = {"cv": rr.DiagonalSplit(3), "scoring": rr.cdr_scorer, "n_jobs": 2, "error_score": "raise"}
    ours = rr.ReserveSearch(rr.Space(rr.CapeCod(), **grid), metric="cdr", rule="best", cv=3).fit(paid)
    for stock in (
        GridSearchCV(rr.CapeCod(), grid, **common),
        RandomizedSearchCV(rr.CapeCod(), grid, n_iter=3, **common),
    ):
        assert -stock.fit(cells).best_score_ == pytest.approx(ours.best_score_)
    by_diagonal = -cross_validate(rr.CapeCod(0.2), cells, **common)["test_score"]
    assert_allclose(by_diagonal, ours.diagonal_scores().loc[0])


def test_an_apriori_by_origin_and_a_late_exclusion_work_in_every_split(paid):
    model = rr.BornhuetterFerguson(np.linspace(0.6, 0.8, 10), exclude=[(2008, 1)])
    scores = cross_val_score(
        model, paid.to_frame(), cv=rr.DiagonalSplit(3), scoring=rr.cdr_scorer, error_score="raise"
    )
    assert -scores.mean() == pytest.approx(
        rr.ReserveSearch([model], metric="cdr", cv=3).fit(paid).best_score_
    )


def test_what_would_score_wrongly_is_refused(paid):
    cells, common = paid.to_frame(), {"scoring": rr.cdr_scorer, "error_score": "raise"}
    with pytest.raises(rr.SettingError, match="Pipeline"):
        cross_val_score(
            make_pipeline(FunctionTransformer(), rr.CapeCod()), cells, cv=rr.DiagonalSplit(2), **common
        )
    with pytest.raises(rr.DataError, match="Use cv=DiagonalSplit"):
        cross_val_score(rr.CapeCod(), cells, cv=KFold(3), **common)
    with pytest.raises(rr.DataError, match="Use cv=DiagonalSplit"):
        rr.cdr_scorer(rr.CapeCod().fit(cells), cells)
    with pytest.raises(rr.SettingError, match="X and cv"):
        rr.make_scorer(recency=0.5)


def test_too_many_splits_name_the_remedy(paid):
    with pytest.raises(
        rr.DataError, match=r"13 splits need at least 16 diagonals, but .* has 10. Use --splits 7 or"
    ):
        rr.ReserveSearch(cv=rr.DiagonalSplit(13)).fit(paid)
    with pytest.raises(rr.DataError, match="at least 4 diagonals"):
        rr.ReserveSearch().fit(paid.cut(2))
