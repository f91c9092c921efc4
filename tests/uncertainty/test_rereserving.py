"""Each draw is checked against the estimator itself, fitted to that draw's triangle."""

import numpy as np
import pytest
from sklearn.base import clone

import rereserve as rr
from rereserve.constants import CONSTANTS
from rereserve.estimators.base import kernel_fit
from rereserve.kernel.arithmetic import batch_arithmetic
from rereserve.uncertainty import simulation
from rereserve.uncertainty.options import BootstrapOptions
from rereserve.uncertainty.sampler import Sampler
from rereserve.uncertainty.streams import chunks
from tests.builders import edited, synthetic
from tests.uncertainty.conftest import quiet

MODELS = [
    rr.ChainLadder(n_periods=4, drop_high=1, drop_low=1),
    rr.ChainLadder(average="median", tail=1.02),
    rr.BornhuetterFerguson(0.7, drop_high=2, drop_rule="column", switch_at=0.9),
    rr.CapeCod(0.6, trend=0.02, fade=0.8, exclude=[(2003, 2)]),
    rr.Benktander(0.7, 3, average="simple", max_ratio=1.9),
    rr.Additive(n_periods=5, drop_low=1),
]
SHAPES = {
    "annual": synthetic(8, 8),
    "quarterly development": synthetic(5, 20, "2001", 3),
    "ragged": edited(synthetic(9, 7), ((0, slice(2)), np.nan), ((1, 3), np.nan), ((4, slice(None)), np.nan)),
}


def first_chunk(model, X, kind, n_sims):
    sampler = simulation.make_sampler(kernel_fit(model, X), BootstrapOptions(n_sims=n_sims, kind=kind))
    return sampler, next(chunks(0, n_sims, X.cumulative.size, CONSTANTS))


def fitted(model, X, cells):
    return clone(model).fit(rr.Triangle(cells, X.periods, X.exposure))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.code)
def test_a_parameter_draw_is_the_model_fitted_to_its_pseudo_triangle(model, shape):
    X = SHAPES[shape]
    sampler, chunk = first_chunk(model, X, "odp", 4)
    pseudo = np.where(np.isnan(X.cumulative), np.nan, sampler.resample(chunk, None).losses.cumulative)
    plain, tail = clone(model).set_params(tail=None), model.tail or 1
    # The tail develops the observed latest amounts, and not the resampled ones.
    beyond = (tail - 1) * clone(model).fit(X).latest_.sum()
    expected = [tail * fitted(plain, X, cells).ibnr_.sum() + beyond for cells in pseudo]
    assert quiet(model, X, 4, error="parameter").reserves == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["odp", "mack"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.code)
def test_the_cdr_is_the_model_refitted_with_the_simulated_diagonals(model, shape, kind):
    X = SHAPES[shape]
    sampler, chunk = first_chunk(model, X, kind, 2)
    with batch_arithmetic():
        squares = sampler.run_off(chunk, sampler.estimates(chunk), square=True)[1]
    draws, today = quiet(model, X, 2, kind), fitted(model, X, X.cumulative)
    for draw, square in enumerate(squares):
        for horizon in (1, 4):
            new = (
                (X.diagonals > X.last_diagonal)
                & (X.diagonals <= X.last_diagonal + horizon)
                & X.present[:, None]
            )
            later = fitted(model, X, np.where(new, square, X.cumulative))
            assert draws.cdr[draw, horizon - 1] == pytest.approx(
                later.ultimate_.sum() - today.ultimate_.sum()
            )
            if horizon == 12 // X.periods.development_months:
                assert draws.closing_reserve[draw] == pytest.approx(later.ibnr_.sum())
                assert draws.next_year_payments[draw] == pytest.approx(
                    later.latest_.sum() - today.latest_.sum()
                )


@pytest.mark.parametrize("kind", ["odp", "mack"])
@pytest.mark.parametrize(
    "model", [rr.ChainLadder(), rr.CapeCod(), rr.Additive()], ids=lambda model: model.code
)
def test_one_future_serves_the_reserve_and_every_horizon(liability, model, kind):
    draws = quiet(model, liability, 500, kind)
    assert draws.cdr.shape == (500, 19)
    assert draws.cdr[:, -1] == pytest.approx(draws.reserves - draws.best_estimate, abs=1e-6)
    assert draws.one_year_cdr == pytest.approx(draws.cdr[:, 3], abs=1e-6)


def test_each_years_cdr_has_the_closed_form_error(sample):
    model, X = rr.ChainLadder(), sample("mw2008")
    yearly = np.diff(quiet(model, X, 50_000, "mack").cdr, axis=1, prepend=0)
    assert yearly.std(axis=0) == pytest.approx(rr.run_off_error(model, X).by_year.to_numpy(), rel=0.015)


def test_nothing_is_rereserved_until_it_is_asked_for(paid, monkeypatch):
    asked, real = [], Sampler.rereserve
    monkeypatch.setattr(Sampler, "rereserve", lambda *given: asked.append(given[-1]) or real(*given))
    draws = quiet(rr.ChainLadder(), paid, 100)
    assert asked == []
    assert draws.one_year_cdr.shape == draws.closing_reserve.shape == (100,)
    assert asked == [(1,)]


def test_a_refit_that_fails_keeps_todays_pattern_and_says_so(liability):
    draws = quiet(rr.ChainLadder(average="simple"), liability, 2000)
    with pytest.warns(rr.ReserveWarning) as caught:
        assert np.isfinite(draws.cdr).all()
    assert "today's pattern" in str(caught[-1].message) == draws.warnings[-1]


@pytest.mark.parametrize("horizons", [[], [0], 3, [1.5]])
def test_bad_horizons_are_refused(paid, horizons):
    with pytest.raises(rr.SettingError, match="horizons must be"):
        quiet(rr.ChainLadder(), paid, 10).cdr_at(horizons)
