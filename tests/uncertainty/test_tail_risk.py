"""A tail multiplies each outcome at the oldest age, and may have a variance of its own."""

import numpy as np
import pytest

import rereserve as rr
from rereserve.estimators.base import kernel_fit
from rereserve.portfolio.pooling import build_pools
from rereserve.uncertainty.tail_risk import tail_variance
from tests import simulated
from tests.builders import triangle, with_pools
from tests.uncertainty.conftest import quiet

TAILED, OWN = rr.ChainLadder(tail=1.3), {"tail_se": 0.005, "tail_sigma": 50}
KINDS = ["odp", "mack", "trapezoid", "bayes"]


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        (rr.ChainLadder, "bayes"),
        *((m, k) for m in (rr.ChainLadder, rr.CapeCod, rr.Additive) for k in KINDS[:3]),
    ],
)
def test_a_constant_tail_multiplies_the_error_of_every_draw(paid, method, kind):
    plain, tailed = (quiet(method(tail=tail), paid, 200, kind) for tail in (None, 1.3))
    errors = [draws.reserves - draws.best_estimate for draws in (plain, tailed)]
    assert errors[1] == pytest.approx(1.3 * errors[0], abs=1e-3)
    if method is rr.ChainLadder or kind == "trapezoid":
        assert tailed.one_year_cdr == pytest.approx(1.3 * plain.one_year_cdr, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_tail_that_is_a_share_of_the_apriori_adds_only_its_own_variance(paid, kind):
    # Both expect the same losses up to the oldest age.
    models = rr.BornhuetterFerguson(0.6), rr.BornhuetterFerguson(0.6 * 1.3, tail=1.3)
    plain, tailed = (quiet(model, paid, 4000, kind) for model in models)
    assert tailed.rmsep == pytest.approx(plain.rmsep)
    added = 100**2 * models[0].fit(paid).ultimate_.sum()
    found = quiet(models[1], paid, 4000, kind, tail_sigma=100).rmsep
    assert found == pytest.approx((plain.rmsep**2 + added) ** 0.5, rel=0.04)


@pytest.mark.parametrize("method", [rr.ChainLadder, rr.CapeCod, rr.Additive])
def test_the_formulas_follow_the_recursion_of_mack_1999(paid, method):
    plain, tailed = rr.prediction_error(method(), paid), rr.prediction_error(method(tail=1.3), paid, **OWN)
    oldest = method().fit(paid).ultimate_.sum()
    assert tailed.process**2 == pytest.approx((1.3 * plain.process) ** 2 + 50**2 * oldest)
    assert tailed.parameter**2 == pytest.approx((1.3 * plain.parameter) ** 2 + (0.005 * oldest) ** 2)


def test_the_formula_agrees_with_chainladder_given_its_tail_variances(sample):
    import chainladder as cl

    developed = cl.Development(sigma_interpolation="mack").fit_transform(cl.load_sample("genins"))
    tailed = cl.TailConstant(1.05).fit_transform(developed)
    own = {"tail_se": tailed.std_err_.values.flat[-1], "tail_sigma": tailed.sigma_.values.flat[-1]}
    found = rr.prediction_error(rr.ChainLadder(tail=1.05), sample("genins"), **own)
    assert min(own.values()) > 0
    assert found.rmsep == pytest.approx(
        cl.MackChainladder().fit(tailed).total_mack_std_err_.to_numpy().item()
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("own", [{"tail_se": 0.1}, {"tail_sigma": 1000}], ids=str)
def test_each_bootstrap_adds_the_tails_own_variance(paid, kind, own):
    oldest = rr.ChainLadder().fit(paid).ultimate_.sum()
    certain, doubtful = quiet(TAILED, paid, 8000, kind), quiet(TAILED, paid, 8000, kind, **own)
    added = (own.get("tail_se", 0) * oldest) ** 2 + own.get("tail_sigma", 0) ** 2 * oldest
    assert doubtful.rmsep == pytest.approx((certain.rmsep**2 + added) ** 0.5, rel=0.03)
    assert doubtful.mean == pytest.approx(certain.mean, abs=0.04 * doubtful.rmsep)
    if kind != "trapezoid":
        assert doubtful.cdr_at([9])[:, 0] == pytest.approx(
            doubtful.reserves - doubtful.best_estimate, abs=1e-3
        )


def test_the_years_of_formula_and_bootstrap_agree_under_a_tails_own_variance(paid):
    own = {"tail_se": 0.003, "tail_sigma": 100}
    risk = rr.measure_risk(TAILED, paid, rr.RiskOptions(n_sims=20_000, kind="mack", **own))
    by_formula = rr.run_off_error(TAILED, paid, **own)
    assert [year.rmsep for year in risk.run_off] == pytest.approx(by_formula.by_year.tolist(), rel=0.02)
    assert by_formula.rmsep == pytest.approx(risk.closed_form.rmsep)
    assert risk.closed_form.one_year_rmsep == pytest.approx(risk.one_year_rmsep, rel=0.02)
    for part in ("process", "parameter"):
        found = quiet(TAILED, paid, 20_000, "mack", error=part, **own).rmsep
        assert found == pytest.approx(getattr(risk.closed_form, part), rel=0.02)


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, "0.1", True, 1e200])
@pytest.mark.parametrize("name", ["tail_se", "tail_sigma"])
@pytest.mark.parametrize("measure", [rr.bootstrap, rr.prediction_error])
def test_a_bad_tail_variance_is_refused(paid, measure, name, value):
    with pytest.raises(rr.SettingError, match=name):
        measure(TAILED, paid, **{name: value})


def test_the_defaults_by_hand():
    # The last link has the ratios 1.1 and 1.3 on amounts of 200: a factor of 1.2, and sigma² = 4.
    X = triangle([[100, 200, 220], [100, 200, 260], [100, 200, np.nan], [100, np.nan, np.nan]])
    found = tail_variance(kernel_fit(rr.ChainLadder(tail=1.1), X))
    assert (found.parameter, found.process) == pytest.approx(((0.05 * 960) ** 2, 4 * 0.1 / 0.2 * 960))
    assert tail_variance(kernel_fit(rr.ChainLadder(tail=1.1), X), 0.01, 0).parameter == pytest.approx(9.6**2)
    assert tail_variance(kernel_fit(rr.ChainLadder(), X), rmsep=50).se == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("name", ["raa", "genins", "mw2008"])
@pytest.mark.filterwarnings("ignore:tail is 3")
def test_by_default_a_longer_tail_never_looks_safer(sample, name):
    errors, variations = [], []
    for tail in (1, 1.001, 1.01, 1.1, 1.5, 3):
        model = rr.ChainLadder(tail=tail).fit(sample(name))
        rmsep = rr.prediction_error(model, model.triangle_).rmsep
        own = tail_variance(kernel_fit(model, model.triangle_), rmsep=rmsep)
        errors.append((rmsep**2 + own.parameter + own.process) ** 0.5)
        variations.append(errors[-1] / model.ibnr_.sum())
    assert min(np.diff(errors)) > 0
    assert min(np.diff(variations)) > -1e-9


@pytest.fixture(scope="module")
def pooled():
    """A young segment that borrows both its factors and a tail from older ones."""
    others = [
        simulated.odp(seed, pattern=simulated.developed_shares("long", 10) ** 1.05).triangle
        for seed in range(12)
    ]
    X = simulated.odp(99, pattern=simulated.developed_shares("long", 10) ** 0.8, noise=0.03).triangle
    young = rr.Triangle.from_array(X.cumulative[3:, :7] / 30, first_origin=2004, exposure=X.exposure[3:] / 30)
    return with_pools(young, build_pools([young, *others], ["all"] * 13)[0])


@pytest.mark.parametrize("kind", ["odp", "mack"])
@pytest.mark.parametrize("own", [{}, {"tail_se": 0.01}, {"tail_noise": "none"}], ids=str)
def test_the_bootstraps_centre_on_a_pooled_fit(pooled, kind, own):
    pattern = kernel_fit(rr.ChainLadder(), pooled).pattern
    assert pattern.tail[0] > 1.1
    assert 0.05 < pattern.credibility[0] < 0.95
    draws = quiet(rr.ChainLadder(), pooled, 4000, kind, **own)
    assert draws.mean == pytest.approx(draws.best_estimate, abs=0.07 * draws.rmsep)
    assert abs(draws.one_year_cdr.mean()) < 0.05 * draws.best_estimate


def test_what_cannot_measure_a_pooled_fit_refuses_it(pooled):
    for measure, settings in [(rr.prediction_error, {}), *((rr.bootstrap, {"kind": k}) for k in KINDS[2:])]:
        with pytest.raises(rr.SettingError, match="pooled factors"):
            measure(rr.ChainLadder(), pooled, **settings)
