"""On triangles from a known model, each method recovers the reserve and each bootstrap the spread of its error."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import rereserve as rr
from rereserve.estimators.base import kernel_fit
from tests import simulated
from tests.simulated import LOSS_RATIO, NOISES, additive, mack, odp
from tests.uncertainty.conftest import quiet

CL, BF, GCC = rr.ChainLadder(), rr.BornhuetterFerguson(LOSS_RATIO), rr.CapeCod(1)
BENKTANDER, ADDITIVE = rr.Benktander(LOSS_RATIO), rr.Additive()


def named(value):
    return getattr(value, "__name__", str(value))


@cache
def worlds(simulate, count, *settings):
    rng = np.random.default_rng(0)
    return [simulate(rng, *settings) for _ in range(count)]


def ultimates(model, cases, years=0):
    """Return the model's total ultimate in each case. One batch is far quicker than a fit for each."""
    fit = kernel_fit(model, cases[0].after(years))
    found = (
        fit.refit(replace(fit.losses, cumulative=np.stack([case.square for case in cases])))
        .ultimate[0]
        .sum(axis=-1)
    )
    assert found[-1] == pytest.approx(model.fit(cases[-1].after(years)).ultimate_.sum())
    return found


def recovered(model, cases):
    """Return the mean IBNR over the mean of the true reserves."""
    ibnr = ultimates(model, cases) - [case.latest.sum() for case in cases]
    return ibnr.mean() / np.mean([case.reserve for case in cases])


def root_mean_square(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


@pytest.mark.parametrize("simulate", [odp, mack, additive])
def test_the_simulators_have_the_stated_mean_and_noise(simulate):
    cases = worlds(simulate, 4000)
    first = np.array([case.square[0, -1] for case in cases])
    assert (first.mean(), first.std()) == pytest.approx((700, 56), rel=0.03)
    assert np.mean([case.outcome for case in cases]) == pytest.approx(
        np.mean([case.reserve for case in cases]), rel=0.003
    )


@pytest.mark.parametrize(
    ("size", "pattern", "noise"), [(7, "short", "low"), (10, "long", "medium"), (15, "medium", "high")]
)
@pytest.mark.parametrize("simulate", [odp, mack, additive])
@pytest.mark.parametrize(
    "model",
    [CL, BF, GCC, BENKTANDER, ADDITIVE, rr.CapeCod(0.75, n_periods=5), rr.ChainLadder(fade=0.8)],
    ids=named,
)
def test_each_method_recovers_the_reserve(model, simulate, size, pattern, noise):
    assert recovered(model, worlds(simulate, 1000, size, pattern, NOISES[noise])) == pytest.approx(
        1, abs=0.02
    )


@pytest.mark.parametrize(
    "model", [CL, rr.CapeCod(0.75, trend=0.05), rr.BornhuetterFerguson(0.5, trend=0.05)], ids=named
)
def test_a_trend_in_the_loss_ratio_is_recovered(model):
    cases = worlds(odp, 1000, 10, "medium", 0.05, tuple(0.5 * 1.05 ** np.arange(10)))
    assert recovered(model, cases) == pytest.approx(1, abs=0.01)
    assert recovered(GCC, cases) < 0.9


@pytest.mark.parametrize("model", [CL, BF, GCC, BENKTANDER, ADDITIVE], ids=named)
def test_a_tail_recovers_the_ages_that_the_triangle_lacks(model):
    shares, totals = simulated.developed_shares("long", 10), np.zeros(2)
    model = type(model)(**model.get_params() | {"tail": 1 / shares[6]})
    for case in worlds(odp, 100, 10, "long", 0.02):
        X = case.triangle
        short = rr.Triangle(X.cumulative[3:, :7], X.periods, X.exposure[3:])
        totals += model.fit(short).ibnr_.sum(), (case.expected[3:, -1] - case.latest[3:]).sum()
    assert totals[0] == pytest.approx(totals[1], rel=0.01)


@cache
def true_errors(model, simulate):
    """Return the root mean square of the error to ultimate, and of the one-year CDR. Each is good to about 1%."""
    cases = worlds(simulate, 4000)
    today = ultimates(model, cases)
    later = [case.square[:, -1].sum() for case in cases], ultimates(model, cases, years=1)
    return root_mean_square((later - today).T)


def bootstrapped(model, simulate, kind, scale):
    """Return the same two, as a mean square over the bootstraps of many triangles, and over the truth."""
    draws = (
        quiet(model, case.triangle, 100, kind, scale=scale, random_state=seed)
        for seed, case in enumerate(worlds(simulate, 4000)[:120])
    )
    found = root_mean_square([(one.rmsep, one.one_year_cdr.std(ddof=1)) for one in draws])
    return found / true_errors(model, simulate)


@pytest.mark.parametrize(
    ("model", "simulate", "kind", "scale"),
    [
        (CL, odp, "odp", "constant"),
        (CL, odp, "odp", "development"),
        (GCC, odp, "odp", "development"),
        (BENKTANDER, odp, "odp", "development"),
        (CL, mack, "mack", "development"),
        (ADDITIVE, additive, "mack", "development"),
    ],
    ids=named,
)
def test_each_bootstrap_recovers_the_spread_to_ultimate_and_over_one_year(model, simulate, kind, scale):
    assert bootstrapped(model, simulate, kind, scale) == pytest.approx([1, 1], abs=0.06)


@pytest.mark.parametrize(
    ("model", "simulate", "scale"),
    [(BF, odp, "constant"), (GCC, odp, "constant"), (ADDITIVE, additive, "development")],
    ids=named,
)
def test_odp_is_wider_by_the_parameters_that_a_method_does_not_fit(model, simulate, scale):
    # Of 55 increments, the scale allows for 19 parameters, where these methods fit about 10.
    expected = np.sqrt((55 - 10) / (55 - 19))
    assert bootstrapped(model, simulate, "odp", scale) == pytest.approx([expected, expected], abs=0.06)


def test_the_formulas_recover_the_spread():
    triangles = [case.triangle for case in worlds(mack, 4000)[:200]]
    found = [(rr.prediction_error(CL, X).rmsep, rr.one_year_error(CL, X).rmsep) for X in triangles]
    assert root_mean_square(found) == pytest.approx(true_errors(CL, mack), rel=0.04)


@pytest.mark.parametrize("scale", ["constant", "development"])
def test_the_trapezoid_recovers_the_spread_of_next_years_payments_and_closing_reserve(scale):
    cases = worlds(odp, 4000)
    true = np.std(ultimates(CL, cases, years=1) - [case.latest.sum() for case in cases])
    found = [
        quiet(CL, case.triangle, 100, "trapezoid", scale=scale, random_state=seed).one_year_cdr.std(ddof=1)
        for seed, case in enumerate(cases[:120])
    ]
    assert root_mean_square(found) == pytest.approx(true, rel=0.06)
