"""Typed factors, patterns from elsewhere and tail curves."""

import json
import tomllib
import warnings
from itertools import pairwise

import chainladder as cl
import numpy as np
import pytest

import rereserve as rr
from rereserve.estimators.wording import describe
from rereserve.search_spaces.files import estimator_from_plain, settings_to_plain
from tests.api.test_comparison import about, moved, pooled, steps
from tests.builders import BARE, triangle

nan = np.nan
# Its own factors are 2 and 1.5.
SMALL = triangle([[100, 200, 300], [100, 200, nan], [100, nan, nan]], [400] * 3)
LONG = rr.DevelopmentPattern([3, 2, 1.5, 1.2], 1.1)
quietly = pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")


@pytest.mark.parametrize(
    ("settings", "ultimates"),
    [
        ({"ldf": {1: 1.8}}, [300, 300, 270]),
        ({"ldf": {2: 1.1}, "tail": 2}, [600, 440, 440]),
        ({"ldf": {3: 1.1, 4: 2}}, [660] * 3),
        ({"pattern": LONG}, [594, 792, 1188]),
        ({"pattern": LONG, "ldf": {1: 1, 4: 1}}, [495, 660, 330]),
        ({"pattern": rr.DevelopmentPattern([3]), "tail": 1.1}, [330, 220, 330]),
    ],
)
@pytest.mark.filterwarnings(
    "ignore:tail is 2|ldf has a factor of 1 |The pattern is shorter|The typed factors|ldf gives"
)
def test_given_factors_replace_the_triangles_own(settings, ultimates):
    model = rr.ChainLadder(**settings).fit(SMALL)
    assert model.ultimate_.tolist() == pytest.approx(ultimates)
    assert "(judgement)" in describe(model)


def test_a_typed_factor_wins_over_a_pools():
    inputs = pooled(triangle([[100, 300], [100, nan]]), [1, 0.5])
    assert rr.ChainLadder(ldf={1: 2})._fit(inputs).ultimate_.tolist() == pytest.approx([450, 300])
    assert rr.ChainLadder(pattern=rr.DevelopmentPattern([2]))._fit(inputs).ultimate_.tolist() == [300, 200]


@pytest.mark.parametrize("cells", [[[100]], [[nan, 200], [100, nan]], [[100, 250], [100, nan]]])
def test_a_young_line_takes_the_pattern_of_an_older_one(cells):
    pattern = rr.DevelopmentPattern.from_model(rr.ChainLadder(tail=1.2).fit(SMALL))
    model = rr.BornhuetterFerguson(0.9, pattern=pattern).fit(triangle(cells, [400] * len(cells)))
    assert model.ibnr_.tolist() == pytest.approx([160, 260][-len(cells) :])
    assert model.fallbacks_ == ()


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (rr.ChainLadder(ldf={12: 1.8}), "not months"),
        (rr.ChainLadder(ldf={0: 1.8}), "counted from 1"),
        (rr.ChainLadder(ldf={1: 0}), "above 0"),
        (rr.ChainLadder(ldf={3: 1.1}, tail=rr.ExponentialTail()), "curve covers"),
        (rr.ChainLadder(pattern=SMALL), "DevelopmentPattern"),
        (rr.ChainLadder(pattern=LONG, tail=1.05), "its own tail"),
        (rr.ChainLadder(pattern=rr.DevelopmentPattern([3], 1.1)), "no timing"),
        (rr.ChainLadder(tail=rr.InversePowerTail(attach_at=24)), "not months"),
        (rr.ChainLadder(tail=rr.InversePowerTail(fit_from=2, fit_to=2)), "fit_to above"),
        (rr.Additive(tail=rr.ExponentialTail(attach_at=2)), "no factors"),
    ],
)
def test_a_slip_is_refused(model, words):
    with pytest.raises(rr.SettingError, match=words):
        model.fit(SMALL)


def test_plain_tables_are_read_and_come_back():
    text = "ldf = { 1 = 2.4 }\ntail = { inverse_power = 20, attach_at = 3 }\napriori = { 2001 = 0.5 }"
    model = estimator_from_plain("bf", tomllib.loads(text))
    assert (model.ldf, model.tail, model.apriori) == (
        {1: 2.4},
        rr.InversePowerTail(20, attach_at=3),
        {"2001": 0.5},
    )
    params = model.set_params(pattern=LONG).get_params()
    assert (
        estimator_from_plain("bf", json.loads(json.dumps(settings_to_plain(params)))).get_params() == params
    )
    with pytest.raises(rr.SettingError, match="attach_at"):
        estimator_from_plain("cl", {"tail": {"exponential": 5, "attach": 3}})


@pytest.mark.parametrize(
    ("kind", "name"), [(rr.ExponentialTail, "exponential"), (rr.InversePowerTail, "inverse_power")]
)
@pytest.mark.parametrize("ages", [False, True])
def test_the_curves_are_chainladders(paid, kind, name, ages):
    theirs = {"fit_period": [2 <= link <= 6 for link in range(9)], "attachment_age": 72} if ages else {}
    ours = {"fit_from": 3, "fit_to": 7, "attach_at": 6} if ages else {}
    with warnings.catch_warnings(action="ignore"):
        expected = cl.TailCurve(name, extrap_periods=100, **theirs).fit_transform(paid.to_chainladder()).cdf_
    found = rr.ChainLadder(tail=kind(**ours)).fit(paid).cdf_
    assert found.tolist() == pytest.approx(expected.values.ravel()[:10].tolist(), rel=1e-9)


TYPED = [
    rr.ChainLadder(ldf={1: 1.6, 8: 1.02}),
    rr.CapeCod(pattern=rr.DevelopmentPattern([1.5, 1.1, *[1.01] * 9], 1.02)),
    rr.ChainLadder(tail=rr.InversePowerTail(10, fit_from=2, attach_at=3), ldf={1: 1.6}),
]


@quietly
@pytest.mark.parametrize("model", TYPED)
def test_the_backtest_is_that_of_fits_to_each_cut(paid, model):
    search = rr.ReserveSearch([model], cv=rr.DiagonalSplit(3), metric="cdr").fit(paid)
    ultimates = [model.fit(paid.cut(cut).to_frame()).ultimate_ for cut in range(6, 10)]
    expected = sum((after - before).sum() for before, after in pairwise(ultimates))
    found = search.backtest()
    assert found["cdr"].sum() == pytest.approx(expected)
    assert any("is your judgement and is not backtested" in text for text in search.warnings_)


@quietly
def test_the_true_pattern_and_apriori_have_no_error_at_any_cut():
    factors = [2, 1.5, 1.25, 1.2, 1.1]
    path = np.cumprod([100, *factors])
    X = triangle([[*path[: 6 - row], *[nan] * row] for row in range(6)], [path[-1] * 2] * 6)
    model = rr.BornhuetterFerguson(0.5, pattern=rr.DevelopmentPattern(factors))
    assert rr.ReserveSearch([model]).fit(X).best_score_ == pytest.approx(0, abs=1e-9)


@quietly
@pytest.mark.parametrize("search", ["grid", "optuna", "two-step"])
def test_a_choice_between_typed_values_is_called_hindsight_and_verifies(paid, tmp_path, search):
    space = rr.Space(rr.ChainLadder(), ldf=[None, {1: 1.49}, {1: 3.0}], pattern=[None, TYPED[1].pattern])
    run = rr.save_run(
        rr.ReserveSearch(space, search=search, n_trials=6, random_state=0).fit(paid), tmp_path, **BARE
    )
    assert any("differ in ldf and pattern" in text and "hindsight" in text for text in run.summary.warnings)
    assert rr.verify_run(run.path).ok


@quietly
@pytest.mark.parametrize("kind", ["odp", "mack"])
@pytest.mark.parametrize("model", TYPED)
def test_a_bootstrap_centres_on_the_given_factors(paid, model, kind):
    draws = rr.bootstrap(model, paid, kind=kind, n_sims=2000, random_state=0)
    assert draws.mean == pytest.approx(model.fit(paid).ibnr_.sum(), rel=0.02)
    assert any("held fixed" in text for text in draws.warnings)
    with pytest.raises(rr.SettingError, match="typed"):
        rr.prediction_error(model, paid)


@quietly
def test_a_whole_pattern_leaves_the_chain_ladder_no_parameter_error(paid):
    model = rr.ChainLadder(pattern=TYPED[1].pattern)
    draws = rr.bootstrap(model, paid, kind="mack", error="parameter", n_sims=200, random_state=0)
    assert draws.rmsep == pytest.approx(0, abs=1e-3)


def test_a_young_line_runs_off_along_its_pattern():
    model = rr.ChainLadder(pattern=LONG)
    found = steps(model, triangle([[100]]), model, triangle([[100, 310]]))
    assert moved(found) == about({"expected run-off": (-200, 0), "actual against expected": (29.6, 39.6)})
