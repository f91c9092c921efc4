import json
from dataclasses import asdict, fields

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import stats

import rereserve as rr
from rereserve.cli.flags import RISK
from rereserve.uncertainty import figures
from rereserve.uncertainty.risk import Risk
from tests.builders import edited, synthetic, triangle
from tests.uncertainty.conftest import quiet

CL = rr.ChainLadder()
nan = np.nan


def measure(model, X, **options):
    return rr.measure_risk(model, X, rr.RiskOptions(**{"n_sims": 2000, **options}))


def test_a_bootstrap_far_from_the_closed_form_is_reported(paid):
    assert measure(CL, paid).warnings == ()
    assert any("and the closed form" in text for text in measure(CL, edited(paid, ((4, 0), 0))).warnings)


def test_a_normal_reserve_gives_the_normal_figures(sample):
    risk = measure(
        CL,
        sample("mw2008"),
        n_sims=200_000,
        kind="mack",
        noise="normal",
        quantiles=[0.99],
        confidence=0.8,
        margin=108_401,
        cost_of_capital=0.05,
        discount_rate=0.03,
    )
    best, rmsep, z = 2_237_826.11, 108_401.39, stats.norm.ppf
    yearly = np.array([81_081, 52_222, 38_517, 29_104, 10_109, 3_876, 1_281, 399])
    assert (risk.best_estimate, risk.closed_form.rmsep) == pytest.approx((best, rmsep), abs=0.01)
    assert risk.closed_form.one_year_rmsep == pytest.approx(81_081, abs=1)
    assert risk.coefficient_of_variation == pytest.approx(rmsep / best, rel=0.01)
    assert risk.quantiles[0].value - best == pytest.approx(z(0.99) * rmsep, rel=0.02)
    assert risk.quantiles[0].tvar - best == pytest.approx(stats.norm.pdf(z(0.99)) / 0.01 * rmsep, rel=0.02)
    assert risk.risk_adjustment.amount == pytest.approx(z(0.8) * rmsep, rel=0.02)
    assert risk.given_margin.confidence == pytest.approx(stats.norm.cdf(1), abs=0.005)
    assert risk.one_year_capital == pytest.approx(z(0.995) * 81_081, rel=0.02)
    assert [year.rmsep for year in risk.run_off] == pytest.approx(yearly, rel=0.01)
    assert risk.cost_of_capital_margin == pytest.approx(
        0.05 * z(0.995) * yearly @ 1.03 ** -np.arange(1, 9), rel=0.02
    )
    assert risk.next_year_payments.mean + risk.closing_reserve.mean == pytest.approx(best, rel=0.001)
    assert risk.origins[-1].rmsep == pytest.approx(69_552, rel=0.01)
    assert (risk.premium_risk, risk.apriori, risk.warnings) == (None, None, ())


def test_the_figures_come_from_the_same_draws_as_the_bootstrap(liability):
    risk, draws = measure(rr.CapeCod(), liability, seed=3), quiet(rr.CapeCod(), liability, random_state=3)
    assert (risk.mean, risk.rmsep, risk.redrawn) == (draws.mean, draws.rmsep, draws.redrawn)
    assert risk.one_year_rmsep == pytest.approx(draws.cdr[:, 3].std(ddof=1))
    assert risk.closing_reserve.mean == pytest.approx(draws.closing_reserve.mean())
    assert [year.year for year in risk.run_off] == [1, 2, 3, 4, 5]
    assert sum(risk.histogram.counts) + risk.histogram.below + risk.histogram.above == 2000
    assert risk.closed_form.one_year_rmsep is None


def test_the_risk_adjustment_and_the_implied_level_are_inverses(paid):
    amount = measure(CL, paid, confidence=0.85).risk_adjustment.amount
    assert measure(CL, paid, margin=amount).given_margin.confidence == pytest.approx(0.85, abs=0.001)


def test_recentring_moves_the_quantiles_and_not_the_margins(liability):
    raw, moved = (measure(rr.CapeCod(drop_high=1), liability, recentre=flag) for flag in (False, True))
    assert raw.risk_adjustment == moved.risk_adjustment
    assert raw.quantiles[1].value == pytest.approx(raw.mean + raw.risk_adjustment.amount)
    assert moved.quantiles[1].value == pytest.approx(raw.best_estimate + raw.risk_adjustment.amount)


def test_tvar_is_the_mean_of_the_worst_outcomes():
    assert figures.quantile(np.arange(1.0, 101), 0.9).tvar == pytest.approx(95.5)
    assert figures.quantile(np.array([0.0] * 95 + [10.0] * 5), 0.9).tvar == pytest.approx(5)
    assert figures.quantile(np.arange(1.0, 101), 0.9999).tvar == pytest.approx(100)


def test_premium_risk_by_hand():
    # Each origin doubles and stops, so the loss ratios are 0.4, 0.6, 0.8 and 0.6, and half is developed at first.
    cells = [[20, 40, 40], [30, 60, 60], [40, 80, nan], [30, nan, nan]]
    premium = measure(rr.CapeCod(1), triangle(cells, [100] * 4)).premium_risk
    assert premium.loss_ratio_sd == pytest.approx(np.sqrt(0.08 / 3))
    assert premium.same_period_error == pytest.approx(np.sqrt(0.08 / 4))
    forecasts = np.array([20 / 50, (40 + 30) / 150, (40 + 60 + 40) / 250])
    assert premium.next_period_error == pytest.approx(np.sqrt(np.mean(([0.6, 0.8, 0.6] - forecasts) ** 2)))


def test_the_estimation_error_without_decay_is_that_of_the_chain_ladder(paid):
    premium = measure(rr.CapeCod(0), paid, kind="mack").premium_risk
    loss_ratios = rr.prediction_error(CL, paid).parameter_by_origin / paid.exposure
    assert premium.estimation_error == pytest.approx(np.sqrt(np.mean(loss_ratios**2)), rel=0.04)
    assert premium.same_period_error == pytest.approx(0, abs=1e-12)
    assert measure(rr.Additive(), paid).premium_risk.decay == 0.75


def test_the_apriori_and_partial_runs_are_stated(paid):
    assert "is fixed" in measure(rr.BornhuetterFerguson(), paid).apriori
    assert "0.05" in measure(rr.Benktander(), paid, apriori_sd=0.05).apriori
    assert "Only the process error" in measure(CL, paid, error="process").warnings[0]
    assert "at least 2,000" in measure(CL, paid, n_sims=1999).warnings[0]


def test_the_result_survives_json_and_is_reproduced_from_its_options(paid):
    model = rr.CapeCod(drop_low=1)
    risk = measure(model, paid, n_sims=np.int64(500), quantiles=np.array([0.9]), margin=100_000)
    loaded = TypeAdapter(Risk).validate_json(json.dumps(asdict(risk), allow_nan=False))
    assert loaded == risk == rr.measure_risk(model, paid, loaded.options, n_jobs=2)


def test_a_monthly_triangle_is_rereserved_yearly():
    assert len(measure(rr.CapeCod(), synthetic(120, 120, "2001-01"), n_sims=50).run_off) == 10


def test_every_option_has_a_flag():
    assert set(RISK) == {option.name for option in fields(rr.RiskOptions)}


@pytest.mark.parametrize(
    "options",
    [
        {"quantiles": [75]},
        {"quantiles": 0.9},
        {"confidence": 1},
        {"cost_of_capital": 6},
        {"discount_rate": 3},
        {"margin": float("nan")},
        {"seed": None},
        {"redraw": "no"},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(rr.SettingError, match=f"^{next(iter(options))} must be"):
        rr.RiskOptions(**options)


@pytest.mark.parametrize(("drop", "drifts"), [(0, False), (1, True)])
def test_a_drift_in_the_one_year_result_is_reported(liability, drop, drifts):
    risk = rr.measure_risk(rr.CapeCod(drop_high=drop), liability, rr.RiskOptions(n_sims=1000, seed=0))
    assert any("one-year CDR averages -" in text for text in risk.warnings) is drifts


def test_capital_is_measured_from_each_years_mean():
    # The first year's result is even between 100 and 300, and the second's between −60 and −40.
    even = np.linspace(-1, 1, 1001)
    years = figures.year_risks(np.column_stack([200 + 100 * even, 150 + 110 * even]))
    assert [(year.mean, year.capital) for year in years] == [
        pytest.approx((200, 99)),
        pytest.approx((-50, 9.9)),
    ]


def test_a_loss_ratio_on_its_trend_is_forecast_without_error():
    cells = np.outer(1.1 ** np.arange(4), [20, 40, 40])
    cells[np.add.outer(range(4), range(3)) > 3] = nan
    premium = measure(rr.CapeCod(1, trend=0.1), triangle(cells, [100] * 4)).premium_risk
    assert (premium.same_period_error, premium.next_period_error) == pytest.approx((0, 0), abs=1e-12)
