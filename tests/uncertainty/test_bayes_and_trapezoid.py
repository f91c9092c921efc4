import numpy as np
import pytest

import rereserve as rr
from rereserve.constants import Constants
from rereserve.estimators.inputs import Inputs
from rereserve.uncertainty import bayes
from tests.builders import synthetic, triangle
from tests.uncertainty.conftest import quiet

CL, nan = rr.ChainLadder(), np.nan


def normal_ratios(seed, size=8, sd=0.05):
    """A square from Scollnik's model, and its triangle."""
    rng = np.random.default_rng(seed)
    ratios = rng.normal(rng.normal(1.2, 0.1, size - 1), sd, (size, size - 1))
    square = 1000 * np.cumprod(np.hstack([np.ones((size, 1)), ratios]), axis=1)
    return square, triangle(np.where(np.add.outer(range(size), range(size)) < size, square, nan))


def exact_moments(X):
    """Return the posterior mean and standard deviation of the reserve, without sampling.

    Given both precisions the model is Gaussian, so only they are integrated, on a grid. Just two origins are
    open, the last by two links, and the moments of their outcome are those of products of normals.
    """
    ratios = X.cumulative[:, 1:] / X.cumulative[:, :-1]
    count, mean = np.isfinite(ratios).sum(axis=0), np.nanmean(ratios, axis=0)
    squares, eye = np.nansum((ratios - mean) ** 2), np.eye(count.size)
    grid = np.meshgrid(np.linspace(2, 10, 120), np.linspace(-14, 12, 200))
    tau, between = (np.exp(logs).reshape(-1, 1, 1) for logs in grid)
    prior = eye / between + 1e6
    marginal = prior + eye / (tau * count)
    gain = prior @ np.linalg.inv(marginal)
    m, S = gain @ mean, gain @ (eye / (tau * count))
    tau, between = tau.ravel(), between.ravel()
    log = (count.sum() - count.size) / 2 * np.log(tau) - tau * squares / 2
    log -= (np.linalg.slogdet(marginal)[1] + np.linalg.inv(marginal) @ mean @ mean) / 2
    log += 1e-3 * np.log(tau * between) - 1e-9 * tau - 1e-3 * between
    weights = np.exp(log - log.max()) / np.exp(log - log.max()).sum()
    # The outcome is p·C + q·A·B, where A and B are the youngest origin's ratios and C is B's like.
    p, q, (a, b) = X.cumulative[-2, 1], X.cumulative[-1, 0], m.T
    aa, ab, bb, own = S[:, 0, 0] + 1 / tau, S[:, 0, 1], S[:, 1, 1], 1 / tau
    first = p * b + q * (a * b + ab)
    product = a**2 * (bb + own) + b**2 * aa + 2 * a * b * ab + aa * (bb + own) + ab**2
    variance = p**2 * (bb + own) + q**2 * product + 2 * p * q * (a * bb + b * ab)
    return weights @ first - p - q, (weights @ (variance + first**2) - (weights @ first) ** 2) ** 0.5


def test_the_gibbs_sampler_agrees_with_the_exact_posterior():
    X = triangle(normal_ratios(0)[1].cumulative[:, :3])
    mean, deviation = exact_moments(X)
    draws = quiet(CL, X, 200_000, "bayes")
    assert draws.mean == pytest.approx(mean, abs=0.01 * deviation)
    assert draws.rmsep == pytest.approx(deviation, rel=0.01)
    assert draws.r_hat == pytest.approx(1, abs=0.02)


def with_short_chains(X, warm_up, kept):
    return Inputs(X, constants=Constants(gibbs_warm_up=warm_up, gibbs_kept=kept))


def test_bayes_recovers_the_error_of_its_own_model():
    cases = [normal_ratios(seed, 10) for seed in range(300)]
    found = [
        (quiet(CL, with_short_chains(X, 40, 60), 200, "bayes", random_state=n), square)
        for n, (square, X) in enumerate(cases)
    ]
    scores = [(square[:, -1].sum() - np.trace(square[:, ::-1]) - d.mean) / d.rmsep for d, square in found]
    # Three standard errors of the mean and of the deviation of 300 standard normals.
    assert np.mean(scores) == pytest.approx(0, abs=0.18)
    assert np.std(scores) == pytest.approx(1, abs=0.125)


def test_the_two_errors_of_bayes_add_up():
    X = normal_ratios(2)[1]
    total, *parts = (quiet(CL, X, 20_000, "bayes", error=e).rmsep for e in ("total", "process", "parameter"))
    assert np.hypot(*parts) == pytest.approx(total, rel=0.04)


def test_r_hat_by_hand():
    # The halves are (0, 2) and (4, 6): a variance of 2 within, and of 8 between their means.
    assert bayes.split_r_hat(np.array([0.0, 2, 4, 6]).reshape(4, 1, 1)) == pytest.approx(
        (1 / 2 + 8 / 2) ** 0.5
    )


def test_chains_that_have_not_met_are_refused_or_doubted(paid, monkeypatch):
    paid = with_short_chains(paid, 0, 4)
    with pytest.raises(rr.DataError, match="diverge: R-hat"):
        quiet(CL, paid, 100, "bayes")
    monkeypatch.setattr(bayes, "DIVERGED_R_HAT", 100)
    assert "not settled" in " ".join(quiet(CL, paid, 100, "bayes").warnings)


def test_bayes_warns_where_one_variance_does_not_fit_all_ages(paid):
    assert "one standard deviation" in quiet(CL, paid, 100, "bayes").warnings[0]
    assert "one standard" not in " ".join(quiet(CL, normal_ratios(1)[1], 100, "bayes").warnings)


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        (rr.CapeCod(), {"kind": "bayes"}, "only to the chain ladder"),
        (rr.ChainLadder(fade=0.9), {"kind": "bayes"}, "without fade"),
        (rr.ChainLadder(n_periods=1), {"kind": "bayes"}, "three more ratios"),
        (CL, {"kind": "bayes", "scale": "constant"}, "belongs to"),
        (CL, {"kind": "bayes", "noise": "odp"}, "normal"),
        (CL, {"kind": "trapezoid", "error": "process"}, "one resample"),
        (rr.BornhuetterFerguson(), {"kind": "trapezoid", "apriori_sd": 0.1}, "one resample"),
        (CL, {"tail_se": 0.1, "tail_noise": "none"}, "only one"),
    ],
)
def test_a_kind_is_refused_where_it_does_not_apply(paid, model, settings, words):
    with pytest.raises(rr.ReserveError, match=words):
        rr.bootstrap(model, paid, 100, **settings)


@pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
@pytest.mark.parametrize("kind", ["trapezoid", "bayes"])
def test_the_draws_depend_on_neither_threads_nor_horizons(liability, kind):
    one, two = (quiet(CL, liability, 2500, kind, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert one.cdr_at([2, 4, 6])[:, 1] == pytest.approx(two.one_year_cdr, rel=1e-12)


def test_bayes_redraws_a_factor_that_is_not_positive():
    X = triangle([[1, 9, 10, 10.5], [1, 2, 3, 3.1], [2, 3, 4, nan], [1, 5, nan, nan], [1, nan, nan, nan]])
    draws = quiet(CL, X, 2000, "bayes", error="parameter")
    assert draws.redrawn > 0.05
    assert draws.reserves.min() > -10


def test_beyond_its_year_the_trapezoid_is_the_odp_bootstrap():
    trapezoid, odp = (quiet(CL, synthetic(10, 10, "2001Q1"), 300, kind) for kind in ("trapezoid", "odp"))
    assert (trapezoid.reserves == odp.reserves).all()
    assert np.diff(trapezoid.cdr[:, 3:]) == pytest.approx(np.diff(odp.cdr[:, 3:]), abs=1e-6)
    assert abs(np.corrcoef(trapezoid.one_year_cdr, odp.one_year_cdr)[0, 1]) < 0.2


@pytest.mark.parametrize("kind", ["trapezoid", "bayes"])
def test_the_command_gives_the_figures_of_the_library(cli, examples, paid, kind):
    flags = ["--kind", kind, "--n-sims", 300, "--tail", 1.1, "--tail-se", 0.01, "--tail-sigma", 20, "--json"]
    found = cli("risk", examples / "wuthrich_merz.csv", *flags).json
    draws = quiet(rr.ChainLadder(tail=1.1), paid, 300, kind, tail_se=0.01, tail_sigma=20)
    assert (found["rmsep"], found["one_year_rmsep"]) == pytest.approx(
        (draws.rmsep, draws.one_year_cdr.std(ddof=1))
    )
    assert found["r_hat"] == draws.r_hat
    assert found["premium_risk"]
