"""Scoring several diagonals ahead."""

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

import rereserve as rr
from tests.builders import synthetic
from tests.derivation import Fit, cells_of, score

ANNUAL, HALF_YEARLY = synthetic(9, 9), synthetic(6, 12, development_months=6)


def errors_ahead(model, X, cut, horizon):
    """Return a row for each origin that moves on: actual, AvE, CDR and matched CDR."""
    cells = cells_of(X, cut + horizon)
    old, new = Fit(model, cells_of(X, cut), X.exposure), Fit(model, cells, X.exposure)
    oldest = old.last_age
    return [
        (
            new.latest[i] - old.latest[i],
            new.latest[i] - old.projected(i, new.age[i]),
            new.projected(i) - old.projected(i),
            cells.get((i, oldest), new.projected(i, oldest)) - old.projected(i, oldest),
        )
        for i in old.age
        if new.age[i] > old.age[i]
    ]


@pytest.mark.parametrize("X", [ANNUAL, HALF_YEARLY])
@pytest.mark.parametrize("horizon", [2, 4])
@pytest.mark.parametrize("model", [rr.ChainLadder(n_periods=3), rr.CapeCod(0.5, tail=1.05), rr.Additive()])
def test_the_errors_follow_the_derivation(X, horizon, model):
    search = rr.ReserveSearch([model], cv=rr.DiagonalSplit(3, horizon)).fit(X)
    splits = [errors_ahead(model, X, X.last_diagonal - horizon - back, horizon) for back in (2, 1, 0)]
    found = search.backtest()[["actual", "ave", "cdr", "matched_cdr"]].to_numpy()
    assert found == pytest.approx(np.concatenate(splits), abs=1e-9)
    assert search.best_score_ == pytest.approx(
        np.mean([score(*np.array(rows).T[[0, 3]].tolist()) for rows in splits])
    )


@pytest.mark.parametrize("metric", ["ave", "cdr", "matched_cdr"])
def test_stock_grid_search_gives_the_same_scores(metric):
    cells, cv, decays = HALF_YEARLY.to_frame(), rr.DiagonalSplit(4, horizon=2), [0.2, 0.6, 1.0]
    scoring = rr.make_scorer(metric, recency=0.8, X=cells, cv=cv)
    stock = GridSearchCV(rr.CapeCod(), {"decay": decays}, cv=cv, scoring=scoring, error_score="raise").fit(
        cells
    )
    ours = rr.ReserveSearch(rr.Space(rr.CapeCod(), decay=decays), metric=metric, cv=cv, recency=0.8).fit(
        cells
    )
    assert -stock.cv_results_["mean_test_score"] == pytest.approx(ours.results_["score"].tolist())


@pytest.mark.parametrize(
    ("horizon", "error"), [(0, rr.SettingError), (1.5, rr.SettingError), (7, rr.DataError)]
)
def test_a_horizon_that_cannot_be_had_is_refused(horizon, error):
    with pytest.raises(error, match="diagonals"):
        rr.ReserveSearch(cv=rr.DiagonalSplit(horizon=horizon)).fit(ANNUAL)
