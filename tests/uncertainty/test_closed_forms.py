from dataclasses import replace

import chainladder as cl
import numpy as np
import pytest

import rereserve as rr
from rereserve.estimators.base import kernel_fit
from rereserve.kernel.patterns import developed_share
from rereserve.kernel.projection import project
from rereserve.uncertainty.closed_forms import formulas_of
from rereserve.uncertainty.tail_risk import TailStep
from rereserve.uncertainty.variances import mack_variances
from tests.builders import edited, synthetic, triangle
from tests.uncertainty.conftest import quiet

CL = rr.ChainLadder()
TAILED = rr.ChainLadder(tail=rr.ExponentialTail(n_periods=2))
nan = np.nan


@pytest.mark.parametrize(
    ("decay", "thousands"),
    [
        (0, (424, 185, 463)),
        (0.25, (422, 174, 457)),
        (0.5, (422, 166, 454)),
        (0.55, (423, 164, 454)),
        (0.75, (427, 159, 455)),
        (1, (434, 156, 461)),
    ],
)
def test_cape_cod_matches_the_note_on_the_generalized_cape_cod(paid, decay, thousands):
    error = rr.prediction_error(rr.CapeCod(decay), paid)
    assert np.array([error.process, error.parameter, error.rmsep]) / 1000 == pytest.approx(thousands, abs=1)


@pytest.mark.parametrize(
    ("name", "rmsep"),
    [("raa", 26_909.01), ("genins", 2_447_094.86), ("mw2008", 108_401.39), ("mw2014", 3_233.68)],
)
def test_mack_matches_chainladder_and_the_run_off_adds_up_to_it(sample, name, rmsep):
    error, run_off = rr.prediction_error(CL, sample(name)), rr.run_off_error(CL, sample(name))
    assert error.rmsep == pytest.approx(rmsep, abs=0.01)
    assert np.sqrt((run_off.by_year**2).sum()) == pytest.approx(rmsep, abs=0.01)
    assert np.sqrt((run_off.by_origin**2).sum(axis=1)).tolist() == pytest.approx(error.by_origin.tolist())


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"n_periods": 5}, {"n_periods": 5}),
        ({"exclude": [(2002, 1), (2004, 3)]}, {"drop": [("2002", 12), ("2004", 36)]}),
    ],
)
def test_windows_and_exclusions_match_chainladder(sample, ours, theirs):
    developed = cl.Development(sigma_interpolation="mack", **theirs).fit_transform(cl.load_sample("genins"))
    mack = cl.MackChainladder().fit(developed)
    error = rr.prediction_error(rr.ChainLadder(**ours), sample("genins"))
    assert error.rmsep == pytest.approx(mack.total_mack_std_err_.iloc[0, 0], rel=1e-6)
    for part, risk in (
        (error.process_by_origin, mack.process_risk_),
        (error.parameter_by_origin, mack.parameter_risk_),
    ):
        assert part.to_numpy() == pytest.approx(np.nan_to_num(risk.values[0, 0, :, -1]), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "by_origin", "totals"),
    [
        (CL, [0, 566, 1487, 3923, 9723, 28443, 20954, 28119, 53321], [81_081, 29_784, 75_412]),
        (TAILED, [655, 897, 1642, 3976, 9749, 28464, 20974, 28140, 53351], [81_336, 30_381, 75_449]),
    ],
)
def test_one_year_matches_the_published_tables(sample, model, by_origin, totals):
    error = rr.one_year_error(model, sample("mw2008"))
    assert error.by_origin.tolist() == pytest.approx(by_origin, abs=1)
    assert [error.rmsep, error.parameter, error.process] == pytest.approx(totals, abs=1)


def test_variances_after_dropping_match_chainladder(sample):
    theirs = cl.Development(sigma_interpolation="mack", drop_high=[True] * 3 + [False] * 6).fit(
        cl.load_sample("genins")
    )
    ours = mack_variances(kernel_fit(rr.ChainLadder(drop_high=[1, 1, 1]), sample("genins")))
    assert np.sqrt(ours.sigma2) == pytest.approx(theirs.sigma_.values.ravel())
    assert np.sqrt(ours.sigma2 / ours.volume) == pytest.approx(theirs.std_err_.values.ravel())


def test_the_tail_variance_is_the_published_one(sample):
    assert TailStep(kernel_fit(TAILED, sample("mw2008"))).se ** 2 == pytest.approx(3.17e-8, abs=5e-11)


def test_run_off_matches_the_r_package(sample):
    """The figures are those of CDR(MackChainLadder(MW2008, est.sigma="Mack"), dev="all") in R's ChainLadder."""
    run_off = rr.run_off_error(CL, sample("mw2008"))
    assert run_off.by_year.loc[1:5].tolist() == pytest.approx(
        [81080.55, 52222.05, 38517.49, 29104.11, 10109.00], abs=0.01
    )
    youngest = run_off.by_origin.iloc[-1].loc[1:5].tolist()
    assert youngest == pytest.approx([53320.82, 27782.31, 20193.63, 26778.39, 9118.56], abs=0.01)


@pytest.mark.parametrize(
    "model", [TAILED, rr.ChainLadder(n_periods=4, tail=1.05), rr.ChainLadder(drop_low=1)]
)
def test_run_off_adds_up_for_any_settings_and_shape(model):
    for X in (synthetic(8, 8), synthetic(12, 6), synthetic(10, 10, "2001Q1"), synthetic(5, 20, "2001", 3)):
        total = np.sqrt((rr.run_off_error(model, X).by_year ** 2).sum())
        assert total == pytest.approx(rr.prediction_error(model, X).rmsep)


@pytest.mark.parametrize("X", [synthetic(14, 14, "2001Q1"), synthetic(6, 24, "2001", 3)])
def test_one_year_of_a_quarterly_triangle_is_four_diagonals(X):
    simulated = quiet(CL, X, 40_000, "mack").cdr_at([1, 4]).std(axis=0)
    assert rr.one_year_error(CL, X).rmsep == pytest.approx(simulated[1], rel=0.02)
    assert rr.run_off_error(CL, X).by_year[1] == pytest.approx(simulated[1], rel=0.02)
    assert simulated[0] != pytest.approx(simulated[1], rel=0.1)


@pytest.mark.parametrize(
    "model", [CL, rr.CapeCod(0.6), rr.CapeCod(1, trend=0.04, tail=1.1), rr.CapeCod(0.8, switch_at=0.97)]
)
def test_the_gradient_matches_finite_differences(paid, model):
    fit, step = kernel_fit(model, paid), 1e-6

    def ultimates(sign):
        moved = np.append(fit.pattern.factors, fit.pattern.tail) * np.exp(sign * step * np.eye(10))
        pattern = replace(fit.pattern, share=developed_share(moved[:, :-1], moved[:, -1:]))
        return (moved[:, -1:] * project(fit.losses, pattern, fit.priors).path[0, ..., -1]).T

    assert formulas_of(fit, tail_se=0.01).gradient == pytest.approx(
        (ultimates(1) - ultimates(-1)) / (2 * step), rel=1e-5, abs=0.01
    )


def test_fading_weights_agree_with_simulation(sample):
    model, X = rr.ChainLadder(fade=0.6), sample("mw2008")
    simulated = quiet(model, X, 40_000, "mack", error="parameter").rmsep
    assert rr.prediction_error(model, X).parameter == pytest.approx(simulated, rel=0.015)


def test_a_small_triangle_by_hand():
    # f = 2 and 1.5; σ² = 100 × 0.1² × 2 = 2 at the first age, which the second borrows.
    error = rr.prediction_error(CL, triangle([[100, 190, 285], [100, 210, nan], [50, nan, nan]]))
    assert error.process_by_origin.to_numpy() ** 2 == pytest.approx([0, 2 * 210, 2 * 50 * 1.5**2 + 2 * 100])
    assert error.parameter**2 == pytest.approx((50 * 1.5) ** 2 * 2 / 200 + (210 + 100) ** 2 * 2 / 190)


@pytest.mark.parametrize(
    ("measure", "model"),
    [
        (rr.prediction_error, rr.BornhuetterFerguson()),
        (rr.prediction_error, rr.Benktander()),
        (rr.one_year_error, rr.Additive()),
        (rr.run_off_error, rr.Additive()),
        (rr.prediction_error, rr.Additive(average="median")),
        (rr.prediction_error, rr.ChainLadder(average="median")),
        (rr.prediction_error, rr.CapeCod(average="simple")),
        (rr.one_year_error, rr.CapeCod()),
        (rr.one_year_error, rr.ChainLadder(fade=0.9)),
        (rr.run_off_error, rr.CapeCod()),
    ],
)
def test_a_model_without_a_formula_is_sent_to_the_bootstrap(paid, measure, model):
    with pytest.raises(rr.SettingError, match=r"formula only.*bootstrap"):
        measure(model, paid)


def test_a_zero_cumulative_is_a_ratio_left_out(paid):
    error = rr.prediction_error(CL, edited(paid, ((3, 0), 0)))
    assert error.rmsep == pytest.approx(rr.prediction_error(rr.ChainLadder(exclude=[(2003, 1)]), paid).rmsep)
    assert rr.one_year_error(CL, edited(paid, ((9, 0), 0))).by_origin.iloc[-1] == 0


@pytest.mark.parametrize(
    ("model", "cell", "words"),
    [
        (CL, ((3, 0), -5), "origin 2003 is negative at development 1"),
        (rr.CapeCod(), ((9, 0), 0), "origin 2009 is zero at development 1"),
        (rr.ChainLadder(n_periods=1), ((0, 0), 1), "at least two link ratios"),
        (rr.ChainLadder(tail=1e200), ((0, 0), 1), "too large"),
    ],
)
def test_amounts_that_the_formula_cannot_take_are_refused(paid, model, cell, words):
    with pytest.raises(rr.DataError, match=words):
        rr.prediction_error(model, edited(paid, cell))


def test_strained_assumptions_are_listed(paid):
    assert rr.one_year_error(CL, paid).warnings == ()
    assert "window" in rr.one_year_error(rr.ChainLadder(n_periods=4), paid).warnings[0]
    assert "high or low" in rr.prediction_error(rr.ChainLadder(drop_high=1), paid).warnings[0]
    assert "Origin 2009" in rr.prediction_error(rr.CapeCod(), edited(paid, ((9, 0), 10))).warnings[0]
    assert "Development 3 " in rr.prediction_error(rr.ChainLadder(n_periods=[9, 9, 1]), paid).warnings[0]


@pytest.mark.parametrize("fade", [1, 0.5, 0.1])
def test_two_ratios_of_equal_size_give_one_variance_however_they_fade(fade):
    # The only unbiased estimate from two ratios is half of their squared gap, times their size.
    X = triangle([[100, 190], [100, 210], [50, nan]])
    assert rr.prediction_error(rr.ChainLadder(fade=fade), X).process ** 2 == pytest.approx(
        50 * 100 * 0.2**2 / 2
    )


def test_each_origins_run_off_adds_up_to_its_error_with_a_tail(sample):
    yearly = rr.run_off_error(TAILED, sample("mw2008")).by_origin
    whole = rr.prediction_error(TAILED, sample("mw2008")).by_origin
    assert np.sqrt((yearly**2).sum(axis=1)).tolist() == pytest.approx(whole.tolist())
    assert yearly.iloc[0, 0] == pytest.approx(655, abs=1)
