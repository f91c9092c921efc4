import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import rereserve as rr
from rereserve.estimators.base import kernel_fit
from rereserve.kernel.patterns import fit_pattern, link_ratios
from rereserve.uncertainty.noise import Noise
from rereserve.uncertainty.odp import OdpSampler, fit_increments
from rereserve.uncertainty.options import BootstrapOptions
from rereserve.uncertainty.streams import Chunk
from tests.builders import synthetic, triangle
from tests.uncertainty.conftest import quiet

CL = rr.ChainLadder()
TAILED = rr.ChainLadder(tail=rr.ExponentialTail(n_periods=2))
KINDS = ("odp", "mack")


@pytest.mark.parametrize(
    ("model", "error", "published"),
    [
        (CL, "total", 81_081),
        (CL, "parameter", 29_784),
        (CL, "process", 75_412),
        (TAILED, "total", 81_336),
        (TAILED, "parameter", 30_381),
        (TAILED, "process", 75_449),
    ],
)
def test_mack_gives_the_published_one_year_errors(sample, model, error, published):
    draws = quiet(model, sample("mw2008"), 100_000, "mack", error=error)
    assert draws.one_year_cdr.std() == pytest.approx(published, rel=0.01)


@pytest.mark.parametrize(("tail_noise", "oldest"), [("lognormal", 655), ("normal", 655), ("none", 0)])
def test_the_oldest_origin_carries_the_tail_error_alone(sample, tail_noise, oldest):
    draws = quiet(TAILED, sample("mw2008"), 40_000, "mack", tail_noise=tail_noise)
    assert draws.by_origin.iloc[0] == pytest.approx(oldest, rel=0.015, abs=1e-6)


@pytest.mark.parametrize(("decay", "published"), [(0, 463), (0.25, 457), (0.5, 454), (0.75, 455), (1, 461)])
def test_mack_gives_the_cape_cod_closed_form(paid, decay, published):
    assert quiet(rr.CapeCod(decay), paid, 50_000, "mack").rmsep == pytest.approx(1000 * published, rel=0.03)


@pytest.mark.parametrize("noise", ["gamma", "odp", "normal"])
def test_odp_gives_the_prediction_error_of_the_glm(sample, noise):
    draws = quiet(CL, sample("genins"), 20_000, scale="constant", noise=noise)
    assert draws.rmsep == pytest.approx(2_945_646, rel=0.05)


def test_the_constant_scale_and_its_process_error(sample):
    increments = fit_increments(kernel_fit(CL, sample("genins")), "constant")
    assert increments.variance / increments.mean == pytest.approx(52_601.36, abs=0.01)
    assert increments.residuals.size == 55 - 2
    draws = quiet(CL, sample("genins"), 40_000, scale="constant", error="process")
    assert draws.rmsep == pytest.approx(np.sqrt(52_601.36 * 18_680_855.61), rel=0.015)
    assert draws.mean == pytest.approx(18_680_855.61, rel=0.001)


def test_poisson_noise_pays_in_multiples_of_the_scale(sample):
    scale = 52_601.3615
    counts = quiet(CL, sample("genins"), 200, scale="constant", error="process", noise="odp").reserves / scale
    assert counts == pytest.approx(counts.round(), abs=1e-3)


@pytest.mark.parametrize("family", ["gamma", "odp", "normal"])
def test_noise_has_the_right_moments_at_any_mean(family):
    mean, variance = np.array([100, 3, 1e-9, 0, -50, 7.0]), np.array([25, 9, 4, 4, 100, 0.0])
    noise = Noise(family, mean, variance, np.sqrt(variance)).draw(Chunk(0, 0, slice(0, 400_000)))
    assert noise.mean(axis=1) == pytest.approx(0, abs=0.05)
    assert noise.var(axis=1) == pytest.approx(variance, rel=0.015)


@pytest.mark.parametrize(("shape", "distance"), [(1, 0.015), (4, 0.004), (50, 0.004)])
def test_gamma_noise_is_close_to_the_gamma(shape, distance):
    moments = np.array([float(shape)])
    noise = Noise("gamma", moments, moments, np.sqrt(moments)).draw(Chunk(0, 0, slice(0, 400_000)))[0]
    assert stats.kstest(noise + shape, stats.gamma(shape).cdf).statistic < distance
    assert np.quantile(noise + shape, 0.995) == pytest.approx(stats.gamma(shape).ppf(0.995), rel=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_process_and_parameter_variances_add_up(paid, kind):
    total, process, parameter = (
        quiet(rr.CapeCod(), paid, 40_000, kind, error=error).rmsep
        for error in ("total", "process", "parameter")
    )
    assert np.hypot(process, parameter) == pytest.approx(total, rel=0.01)


@pytest.mark.parametrize(
    ("name", "as_of", "sketched"),
    [("swiss", 1997, 4860), ("liability", "2014Q4", 12_070), ("property", "2014Q4", None)],
)
def test_the_defaults_are_stable_across_seeds(shared, name, as_of, sketched):
    with warnings.catch_warnings(action="ignore", category=rr.ReserveWarning):
        X = rr.read_triangle(shared / f"{name}.csv", as_of=as_of)
    for model in (CL, rr.BornhuetterFerguson(), rr.CapeCod()):
        found = [rr.bootstrap(model, X, 20_000, random_state=seed).rmsep for seed in range(4)]
        assert max(found) / min(found) < 1.05
    assert sketched is None or np.mean(found) == pytest.approx(sketched, rel=0.02)


def test_the_textbook_bootstrap_explodes_with_a_warning_that_names_the_cause(liability):
    with pytest.warns(rr.ReserveWarning) as caught:
        rr.bootstrap(rr.CapeCod(), liability, 20_000, scale="constant", redraw=False, random_state=0)
    assert any("of the variance" in str(w.message) and "redraw" in str(w.message) for w in caught)
    assert rr.bootstrap(rr.CapeCod(), liability, random_state=0).redrawn == pytest.approx(0.06, abs=0.015)


def test_a_mean_that_strays_is_blamed_on_dropping(liability):
    with pytest.warns(rr.ReserveWarning, match="strays from the best estimate.*high or low"):
        draws = rr.bootstrap(rr.BornhuetterFerguson(drop_high=1), liability, 2000, random_state=0)
    assert len(draws.warnings) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_the_roughness_rule_redraws_and_is_bounded(paid, kind):
    rough = quiet(CL, paid, 2000, kind, max_roughness=0.012, roughness_from=4)
    assert 0 < rough.redrawn < 1
    assert quiet(CL, paid, 2000, kind, max_roughness=5).redrawn == 0
    with pytest.raises(rr.DataError, match=r"100% .* Raise max_roughness"):
        quiet(CL, paid, 100, kind, max_roughness=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_gives_the_same_draws_for_any_number_of_workers(liability, kind):
    one, two, three = (quiet(rr.CapeCod(), liability, 7000, kind, n_jobs=n_jobs) for n_jobs in (None, 2, 3))
    for other in (two, three):
        assert np.array_equal(one.reserves, other.reserves)
        assert np.array_equal(one.one_year_cdr, other.one_year_cdr)
        assert one.by_origin.equals(other.by_origin)
    assert np.unique(one.reserves).size == 7000


@pytest.mark.parametrize("state", [None, np.random.default_rng(1)])
def test_the_seed_that_was_used_repeats_the_draws(paid, state):
    draws = quiet(CL, paid, 100, random_state=state)
    assert np.array_equal(draws.reserves, quiet(CL, paid, 100, random_state=draws.seed).reserves)
    assert not np.array_equal(draws.reserves, quiet(CL, paid, 100, random_state=draws.seed + 1).reserves)


def test_the_standard_error_is_the_spread_across_seeds(paid):
    runs = [quiet(CL, paid, 500, random_state=seed) for seed in range(150)]
    assert np.mean([run.standard_error for run in runs]) == pytest.approx(
        np.std([run.rmsep for run in runs]), rel=0.15
    )


@pytest.mark.parametrize("kind", KINDS)
def test_an_uncertain_apriori_adds_its_variance(paid, kind):
    model = rr.BornhuetterFerguson(0.7)
    fixed, drawn = (quiet(model, paid, 40_000, kind, error="parameter", apriori_sd=sd) for sd in (None, 0.07))
    assert (fixed.apriori_fixed, drawn.apriori_fixed, quiet(CL, paid).apriori_fixed) == (True, False, None)
    assert "a-priori fixed" in repr(fixed)
    # The reserve is multiplied by an independent factor of mean 1 and variance 0.01.
    assert drawn.rmsep**2 == pytest.approx(1.01 * fixed.rmsep**2 + 0.01 * fixed.mean**2, rel=0.03)
    assert drawn.mean == pytest.approx(fixed.mean, rel=0.002)


@pytest.mark.parametrize("kind", KINDS)
def test_draws_scale_with_the_amounts_and_no_decay_is_the_chain_ladder(paid, kind):
    draws = quiet(CL, paid, 500, kind)
    small = rr.Triangle(paid.cumulative * 1e-9, paid.periods, paid.exposure)
    assert quiet(CL, small, 500, kind).reserves * 1e9 == pytest.approx(draws.reserves, rel=1e-9)
    assert quiet(rr.CapeCod(0), paid, 500, kind).reserves == pytest.approx(draws.reserves, rel=1e-9)


def test_blas_has_one_thread_during_the_draws_and_its_own_afterwards(paid, monkeypatch):
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen, estimates = [], OdpSampler.estimates
    monkeypatch.setattr(OdpSampler, "estimates", lambda *given: seen.append(counts()) or estimates(*given))
    with threadpool_limits(2, "blas"):
        before = counts()
        quiet(rr.CapeCod(), paid, 100, "odp")
        assert seen == [{1} if before else set()]
        assert counts() == before


def test_memory_grows_only_by_the_totals():
    tracemalloc.start()
    quiet(CL, synthetic(19, 19), 100_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80e6  # All the pseudo-triangles together would take 290 MB.


def test_progress_goes_to_standard_error_only_on_request(paid, capsys):
    quiet(CL, paid)
    assert capsys.readouterr() == ("", "")
    quiet(CL, paid, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "100%" in err


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"n_sims": 10**12}, "n_sims must be a count from 2 to 10,000,000"),
        ({"n_sims": 1e4}, "n_sims must be"),
        ({"kind": "mac"}, "kind must be 'odp' or 'mack'"),
        ({"kind": "mack", "scale": "constant"}, "belongs to kind='odp'"),
        ({"apriori_sd": 0.1}, "needs a method with an a-priori"),
        ({"random_state": -1}, "seed must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"roughness_from": 3}, "no effect without max_roughness"),
        ({"max_roughness": 1, "roughness_from": 8}, "needs three factors"),
    ],
)
def test_bad_settings_are_refused(paid, settings, words):
    with pytest.raises(rr.SettingError, match=words):
        rr.bootstrap(CL, paid, **settings)


def test_too_much_work_is_refused_before_it_starts():
    monthly = synthetic(120, 120, "2001-01")
    with pytest.raises(rr.SettingError, match="limit for a bootstrap on a triangle of 14,400 cells"):
        rr.bootstrap(CL, monthly, 10_000_000)
    with pytest.raises(rr.SettingError, match="limit for re-reserving"):
        quiet(CL, monthly, 10).cdr_at(range(1, 10**12))


def test_a_constant_tail_multiplies_every_outcome_of_the_mack_bootstrap(paid):
    plain, tailed = (quiet(rr.ChainLadder(tail=tail), paid, 200, "mack").reserves for tail in (None, 1.5))
    latest = CL.fit(paid).latest_.sum()
    assert latest + tailed == pytest.approx(1.5 * (latest + plain), rel=1e-10)


def test_the_development_scale_by_hand():
    # Exposure times the squared gaps between rates and their mean adds up to 6, 2 and 0.18 by age. The last age
    # takes the smaller variance of the two before it. There are 10 cells for 7 parameters.
    increments = [
        [40, 30, 2, 1],
        [60, 10, 8, np.nan],
        [80, 40, np.nan, np.nan],
        [120, np.nan, np.nan, np.nan],
    ]
    X = triangle(np.cumsum(increments, axis=1), [100, 100, 200, 200])
    expected = np.outer(X.exposure, [6 / 4, 2 / 3, 0.18 / 2, 0.18 / 2]) * 10 / (10 - 7)
    assert fit_increments(kernel_fit(rr.Additive(), X), "development").variance == pytest.approx(expected)


def test_a_draw_is_degenerate_when_a_sum_falls_under_a_quarter_of_its_fit():
    fit = kernel_fit(CL, synthetic(5, 5))
    sampler = OdpSampler(fit, BootstrapOptions())
    fitted = np.cumsum(fit_increments(fit, "development").mean, axis=1)
    draws = replace(fit.losses, cumulative=np.multiply.outer([0.24, 0.26, 1, -1], fitted))
    pattern = fit_pattern(draws, fit.development)
    assert sampler.collapsed(link_ratios(draws), sampler.fitted, pattern).tolist() == [
        True,
        False,
        False,
        True,
    ]
