"""One suite for all the estimators, as scikit-learn expects them to behave."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import rereserve as rr
from tests.builders import triangle

EVERY = pytest.mark.parametrize(
    "kind", [rr.ChainLadder, rr.BornhuetterFerguson, rr.CapeCod, rr.Benktander, rr.Additive, rr.ReserveSearch]
)
nan = np.nan


@EVERY
def test_clone_pickle_and_refit(kind, paid, liability):
    model = kind()
    params = model.get_params()
    assert model.fit(liability).fit(paid) is model
    assert model.get_params() == params
    assert not hasattr(clone(model), "ibnr_")
    assert clone(model).fit(paid).ibnr_.equals(model.ibnr_)
    assert (pickle.loads(pickle.dumps(model)).predict(paid) == paid.to_frame()["loss"]).all()
    assert model.ibnr_.index.tolist() == list(range(2000, 2010))


@EVERY
def test_predicted_cells_run_to_the_ultimate(kind, paid):
    last = pd.DataFrame({"origin": range(2000, 2010), "development": 10})
    with pytest.raises(NotFittedError):
        kind().predict(last)
    model = kind().fit(paid)
    assert model.predict(last) == pytest.approx(model.ultimate_.to_numpy())


@EVERY
def test_a_misspelt_parameter_is_named(kind):
    name = next(iter(kind().get_params()))
    with pytest.raises(rr.SettingError, match=f"Did you mean '{name}'"):
        kind().set_params(**{name + "x": 1})


def test_predict_by_hand():
    X = triangle([[50, 75, 100], [60, 90, nan], [40, nan, nan]], exposure=[100, 100, 100])
    cells = pd.DataFrame({"origin": [2003, 2003, 2003, 2002, 2004], "development": [2, 3, 9, 1, 1]})
    assert rr.ChainLadder().fit(X).predict(cells) == pytest.approx([60, 80, 80, 60, nan], nan_ok=True)
    assert rr.BornhuetterFerguson(1.0).fit(X).predict(cells[:2]) == pytest.approx([65, 90])
    with pytest.raises(rr.DataError, match="counted from 1"):
        rr.ChainLadder().fit(X).predict(cells.assign(development=0))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (rr.ChainLadder(n_periods=0), "n_periods must be None"),
        (rr.ChainLadder(n_periods=2.5), "n_periods must be None"),
        (rr.ChainLadder(drop_high=-1), "drop_high must be a count"),
        (rr.ChainLadder(drop_rule="row"), "'window' or 'column'"),
        (rr.ChainLadder(average="median", fade=0.5), "a median cannot"),
        (rr.ChainLadder(tail=0), "tail must be"),
        (rr.ChainLadder(min_ratio=2, max_ratio=1), "Swap them"),
        (rr.ChainLadder(exclude=[(2009, 1)]), "origin 2009 from development 1, which the triangle"),
        (rr.ChainLadder(exclude_diagonals=[1990]), "does not have"),
        (rr.CapeCod(decay=1.5), "decay must be a number from 0 to 1, not 1.5"),
        (rr.CapeCod(decay=nan), "decay must be"),
        (rr.BornhuetterFerguson([0.6, 0.7]), "2 values, but the triangle has 10 origins"),
        (rr.BornhuetterFerguson({2000: 0.6}), "no value for origin 2001"),
        (rr.BornhuetterFerguson("0.6"), "apriori must be"),
    ],
)
def test_bad_settings_are_refused_at_fit(paid, model, words):
    with pytest.raises(rr.SettingError, match=words):
        model.fit(paid)


@pytest.mark.parametrize("kind", [rr.BornhuetterFerguson, rr.CapeCod, rr.Benktander, rr.Additive])
@pytest.mark.parametrize(
    ("exposure", "words"),
    [(None, "--exposure"), ([100, nan], "missing for origin 2002"), ([-5, 100], "-5 for origin 2001")],
)
def test_exposure_is_needed(kind, exposure, words):
    with pytest.raises(rr.DataError, match=words):
        kind().fit(triangle([[50, 100], [60, nan]], exposure))


@pytest.mark.parametrize(("scale", "shift"), [(12, 0), (1, -1), (1, 0)])
def test_predict_does_not_misread_the_frame_that_was_fitted(paid, scale, shift):
    cells = paid.to_frame().drop(columns="valuation")
    frame = cells.assign(development=cells["development"] * scale + shift)
    model = rr.ChainLadder().fit(frame)
    assert model.predict(paid).tolist() == cells["loss"].tolist()
    if frame.equals(cells):
        assert model.predict(frame).tolist() == cells["loss"].tolist()
    else:
        with pytest.raises(rr.DataError, match="counts development from 1"):
            model.predict(frame)
