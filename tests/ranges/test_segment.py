"""One segment's ranges: their shape, centre, floor, origins, horizons and tail."""

import json
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from scipy import stats

import rereserve as rr
from rereserve.ranges.draws import RangeDraws
from rereserve.ranges.profiles import Profile, profile_each, profile_of
from rereserve.ranges.shapes import Shape
from rereserve.uncertainty.bootstrap import draws_each
from rereserve.uncertainty.options import BootstrapOptions
from tests import simulated
from tests.builders import BARE, BOTH, synthetic, triangle, triangles

#: The settings that add nothing to the bootstrap.
PLAIN = {"multiple": 1, "doubt": 0, "tail_weight": 0}
NAN = np.nan


def as_measure(X, measure="paid"):
    return rr.Triangle(X.cumulative, X.periods, X.exposure, measure=measure)


@pytest.fixture(scope="module")
def model(paid):
    return rr.ChainLadder().fit(as_measure(paid))


@pytest.fixture(scope="module")
def profile(model):
    return profile_of("a", model)


def test_far_from_the_floor_the_shape_is_johnsons():
    weight, lean = 0.5, 0.4
    drawn = Shape(200_000, 1.0, lean * np.tanh(weight * stats.norm.ppf(0.95) / 2), 1e9, weight).departures()
    curve = stats.johnsonsu(-np.arctanh(lean) / weight, 1 / weight)
    levels = [0.005, 0.25, 0.5, 0.9, 0.995]
    expected = (curve.ppf(levels) - curve.mean()) / curve.std()
    assert np.quantile(drawn, levels) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("sd", [1e-9, 0.1, 0.5, 1.0, 1.5])
def test_the_floor_keeps_the_mean_and_the_width(sd):
    drawn = Shape(10_000, sd, 0.1, 1.0, 0.7).departures()
    assert drawn.mean() == pytest.approx(0, abs=1e-9 * sd)
    assert drawn.std() == pytest.approx(sd, rel=0.002)
    assert drawn[0] > -1
    assert (np.diff(drawn) > 0).all()


def test_a_known_common_shock_is_covered_only_with_the_doubt():
    rng, scores = np.random.default_rng(0), {0: [], 0.2: []}
    for seed in range(250):
        truth = simulated.odp(seed, noise=0.04)
        profile = profile_of("a", rr.ChainLadder().fit(truth.triangle))
        outcome = truth.outcome * rng.normal(1, 0.2)
        for doubt, found in scores.items():
            reserves = RangeDraws(
                [profile], rr.RangeOptions(n_sims=2000, **PLAIN | {"doubt": doubt})
            ).reserve["a"]
            found.append((outcome - reserves.mean()) / reserves.std())
    # With 250 outcomes, the standard error of the mean is 0.06, and that of the standard deviation 0.045.
    assert np.mean(scores[0.2]) == pytest.approx(0, abs=0.19)
    assert np.std(scores[0.2]) == pytest.approx(1, abs=0.14)
    assert np.std(scores[0]) > 2


def test_with_nothing_added_the_bootstraps_origins_horizons_and_skew_remain():
    X = simulated.odp(3, noise=0.15).triangle
    plain = rr.bootstrap(rr.ChainLadder(), X, n_sims=20_000, random_state=5)
    draws = rr.simulate(rr.ChainLadder().fit(X), multiple=1, doubt=0, tail_weight=0.2)
    figures, origins = draws.summary(), draws.by_origin()
    assert figures.sd == pytest.approx(plain.rmsep, rel=0.04)
    assert figures.one_year_sd == pytest.approx(plain.one_year_cdr.std(), rel=0.05)
    assert origins["sd"].to_numpy() == pytest.approx(plain.by_origin.to_numpy(), rel=0.08, abs=1e-6)
    assert stats.skew(draws.reserve["total"]) == pytest.approx(stats.skew(plain.reserves), abs=0.15)
    assert stats.skew(plain.reserves) > 0.2
    # The second origin runs off within the year, and the youngest does not.
    assert origins["one_year_sd"][1] == pytest.approx(origins["sd"][1], rel=0.05)
    assert origins["one_year_sd"][9] < 0.97 * origins["sd"][9]


def test_the_variance_is_the_stated_sum_and_the_years_share_it(profile, model):
    options = rr.RangeOptions(multiple=1.5, doubt=0.1, cost_of_capital=0.05)
    figures = RangeDraws([profile], options).summary()
    assert figures.sd == pytest.approx(np.hypot(1.5 * profile.error, 0.1 * model.ibnr_.sum()), rel=1e-3)
    assert sum(year.rmsep**2 for year in figures.run_off) == pytest.approx(figures.sd**2)
    assert len(figures.run_off) == 9
    assert figures.cost_of_capital_margin == pytest.approx(0.05 * sum(y.capital for y in figures.run_off))
    assert figures.reserve_basis == "ultimate less latest"
    assert json.loads(json.dumps(asdict(figures), allow_nan=False))["options"]["doubt"] == 0.1
    assert Profile.from_plain(json.loads(json.dumps(vars(profile)))) == profile


@pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
@given(triangles(awkward=True))
def test_origins_add_up_are_centred_and_are_never_negative(X):
    model = rr.CapeCod().fit(X)
    draws = rr.simulate(model, n_sims=500, doubt=1)
    origins, size = draws.origins(), model.ultimate_.sum()
    assert origins.sum(axis=1).to_numpy() == pytest.approx(draws.ultimate["total"].to_numpy())
    assert origins.mean().to_numpy() == pytest.approx(model.ultimate_.to_numpy(), abs=1e-7 * size)
    assert (origins.min()[model.ultimate_.to_numpy() >= 0] >= 0).all()
    in_a_year = draws.origins(one_year=True).sum(axis=1).to_numpy()
    assert in_a_year == pytest.approx(draws.one_year["total"].to_numpy(), abs=1e-9 * size)
    assert draws.summary().one_year_sd <= draws.summary().sd * 1.001


def test_paid_falls_no_further_than_it_ever_has(model):
    draws = rr.simulate(model, doubt=1.5)
    assert (draws.origins().min().to_numpy() >= model.latest_.to_numpy()).all()
    assert draws.one_year["total"].min() >= -model.ibnr_.sum()
    assert draws.expected_paid.to_numpy() == pytest.approx(draws.ultimate.to_numpy())

    X = triangle([[50, 100, 90, 95], [60, 130, 140, NAN], [40, 70, NAN, NAN], [55, NAN, NAN, NAN]])
    latest = np.array([95, 140, 70, 55])
    with_recoveries, reported = (
        rr.simulate(rr.ChainLadder().fit(as_measure(X, measure)), multiple=3).origins().min()
        for measure in ("paid", "reported")
    )
    # The one fall is of 10, and of a tenth.
    assert (with_recoveries >= latest - np.minimum(latest / 10, 10)).all()
    assert (with_recoveries < latest)[1:].all()
    assert 0 <= reported.iloc[1] < 130


def test_adjustments_move_the_centre_and_keep_the_width(profile, model):
    moves = np.zeros(10)
    moves[[0, 8, 9]] = 1000, 500_000, -1_000_000
    plain, booked = (RangeDraws([profile], rr.RangeOptions(), {"a": m}) for m in (0 * moves, moves))
    assert booked.origins().mean().to_numpy() == pytest.approx(model.ultimate_.to_numpy() + moves)
    assert booked.expected_paid["a"].mean() == pytest.approx(model.ultimate_.sum() + moves.sum())
    assert booked.summary().sd == pytest.approx(plain.summary().sd, rel=0.002)
    assert booked.by_origin()["sd"][8:].to_numpy() == pytest.approx(plain.by_origin()["sd"][8:], rel=0.05)
    assert plain.by_origin()["sd"][0] == 0 < booked.by_origin()["sd"][0]


def test_a_reserve_booked_down_to_nearly_nothing_is_pointed_out(profile, model):
    draws = RangeDraws([profile], rr.RangeOptions(), {"a": -0.99 * model.ibnr_})
    assert draws.reserve["a"].min() >= 0
    assert draws.reserve["a"].mean() == pytest.approx(0.01 * model.ibnr_.sum())
    assert "cannot be as wide as the data suggests" in draws.summary().warnings[0]


def test_a_run_is_centred_on_its_judgements(paid, tmp_path):
    run = rr.save_run(rr.ReserveSearch().fit(paid), tmp_path, **BARE)
    entry = {"reason": "A large claim.", "ultimate": {"2009": 12_000_000}}
    booked = rr.book(run, judgements=[entry], report=False, workbook=False)
    before, after = rr.simulate(run), rr.simulate(booked.path)
    assert before.ultimate["total"].mean() == pytest.approx(run.summary.ultimate)
    assert after.ultimate["total"].mean() == pytest.approx(booked.summary.ultimate)
    assert after.origins()["2009"].mean() == pytest.approx(12_000_000)
    assert after.origins()["2009"].std() == pytest.approx(before.origins()["2009"].std(), rel=0.05)


def test_a_blend_takes_its_nearest_candidates_bootstrap(paid):
    search = rr.ReserveSearch(rule="blend").fit(paid)
    nearest = search.estimator(search.best_index_).fit(paid)
    assert profile_of("a", search.best_estimator_).error == pytest.approx(profile_of("a", nearest).error)
    assert rr.simulate(search).ultimate["total"].mean() == pytest.approx(search.ultimate_.sum(), rel=1e-12)


@pytest.mark.parametrize("weights", [None, {"case": 1}])
def test_both_measures_give_the_unpaid_amount(weights):
    model = rr.Joint(weights=weights).fit(simulated.paid_and_reported(1).triangle)
    profile = profile_of("a", model)
    draws = RangeDraws([profile], rr.RangeOptions())
    assert (profile.error > 0) == (weights is None)
    assert draws.summary().reserve_basis == "unpaid"
    assert draws.reserve["a"].mean() == pytest.approx(model.unpaid_.sum())
    assert draws.expected_paid["a"].mean() == pytest.approx(model.expected_paid_.sum())
    assert draws.expected_paid["a"].min() >= model.paid_.sum()
    assert (draws.expected_paid <= draws.ultimate * (1 + 1e-12)).all().all()


@pytest.mark.parametrize("method", [rr.ChainLadder, rr.CapeCod, partial(rr.BornhuetterFerguson, 0.7)])
def test_a_longer_tail_never_looks_safer(model, method):
    X = model.triangle_
    draws = [rr.simulate(method(tail=tail).fit(X)) for tail in (1, 1.001, 1.05, 1.3)]
    figures = [one.summary() for one in draws]
    assert (np.diff([one.sd for one in figures]) > 0).all()
    assert (np.diff([one.one_year_sd for one in figures]) > 0).all()
    assert (
        min(one.coefficient_of_variation for one in figures[1:])
        >= 0.999 * figures[0].coefficient_of_variation
    )
    assert draws[-1].by_origin()["sd"][0] > 0


def test_a_tail_on_both_measures_does_not_narrow_the_next_year(examples):
    """Much of this segment's unpaid amount is case reserve that is still left at the oldest age."""
    segment = "line=workers_compensation,company=11347"
    X = rr.read_triangle(examples / "schedule_p_sample.csv", segment=segment, as_of=1996, **BOTH)
    models = [rr.Joint(reported=rr.ChainLadder(tail=tail)).fit(X) for tail in (1, 1.01, 1.05)]
    assert (np.diff([rr.simulate(model).summary().one_year_sd for model in models]) > 0).all()


@pytest.mark.parametrize("name", ["corrected-exponential-tail", "corrected-additive-diagonal"])
def test_a_record_is_centred_on_its_own_reserve_after_a_correction(name):
    run = rr.load_run(Path(__file__).parents[1] / "fixtures" / "format-1" / name)
    assert rr.simulate(run).total["reserve"].mean() == pytest.approx(run.summary.ibnr)


def test_a_tails_own_error_can_be_given(model):
    fitted = rr.ChainLadder(tail=1.3).fit(model.triangle_)
    certain, doubted = (
        rr.simulate(fitted, tail_se=se, tail_sigma=0, **PLAIN).summary().sd for se in (0, 0.01)
    )
    assert certain == pytest.approx(1.3 * rr.simulate(model, **PLAIN).summary().sd, rel=1e-3)
    assert doubted == pytest.approx(np.hypot(certain, 0.01 * model.ultimate_.sum()), rel=0.03)


def test_a_tail_leaves_the_paid_amount_at_the_oldest_age_alone(model):
    plain, tailed = (rr.simulate(rr.ChainLadder(tail=tail).fit(model.triangle_)) for tail in (1, 1.3))
    assert tailed.expected_paid.to_numpy() == pytest.approx(plain.expected_paid.to_numpy(), rel=1e-6)


@pytest.mark.parametrize(
    "cells",
    [[[10, 20], [15, NAN]], [[10, 20, 30, 30], [20, 40, 60, NAN], [30, 60, NAN, NAN], [5, NAN, NAN, NAN]]],
    ids=["too small", "no variation"],
)
def test_a_reserve_without_a_bootstrap_still_has_a_range(cells):
    model = rr.ChainLadder().fit(triangle(cells))
    with pytest.warns(rr.ReserveWarning, match="failed or showed no variation, so an error of 40%"):
        figures = rr.simulate(model, unmeasured=0.4, doubt=0.3).summary()
    assert figures.sd == pytest.approx(0.5 * model.ibnr_.sum(), rel=1e-3)
    assert figures.n_unmeasured == 1
    assert figures.one_year_sd > 0


def test_no_reserve_has_no_range():
    figures = rr.simulate(
        rr.ChainLadder().fit(triangle([[10, 10, 10], [5, 5, NAN], [7, NAN, NAN]]))
    ).summary()
    assert (figures.sd, figures.capital, figures.cost_of_capital_margin, figures.warnings) == (0, 0, 0, ())


def test_the_grain_and_the_currency_do_not_change_the_range():
    quarterly = synthetic(32, 32, first="2001Q1")
    fine, yearly, scaled = (
        rr.simulate(rr.ChainLadder().fit(X)).summary()
        for X in (quarterly, quarterly.to_grain("year"), synthetic(32, 32, first="2001Q1", scale=1e-6))
    )
    assert fine.sd == pytest.approx(yearly.sd, rel=0.05)
    assert fine.one_year_sd == pytest.approx(yearly.one_year_sd, rel=0.1)
    assert len(fine.run_off) == 8
    assert scaled.capital == pytest.approx(1e-6 * fine.capital, rel=1e-6)


def test_draws_of_another_kind_are_not_taken_for_the_bootstrap(model, profile):
    def given_draws(**settings):
        options = BootstrapOptions(n_sims=1000, **settings)
        draws = draws_each([model._result], options, keep=250)
        return replace(
            profile_each([model], [dict.fromkeys(model._inputs.measures, draws[0])], options)[0], name="a"
        )

    assert given_draws().error == pytest.approx(profile.error)
    assert given_draws(error="process") == profile


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"n_sims": 10}, "n_sims must be a count from 100"),
        ({"random_state": -1}, "seed must be"),
        ({"dout": 0.1}, "Did you mean 'doubt'"),
        ({"doubt": NAN}, "doubt must be a number from 0 to 2"),
        ({"quantiles": [75]}, "quantiles must be a list of probabilities"),
        ({"correlation": -0.2}, "correlation must be a number from 0 to 1"),
        ({"correlation": np.eye(1)}, "or a DataFrame with the segments' names"),
    ],
)
def test_bad_settings_are_refused(model, settings, words):
    with pytest.raises(rr.SettingError, match=words):
        rr.simulate(model, **settings)


def test_what_has_no_ranges_is_refused(paid, profile):
    with pytest.raises(rr.SettingError, match="not a Triangle"):
        rr.simulate(paid)
    with pytest.raises(rr.SettingError, match="Call its fit first"):
        rr.simulate(rr.ReserveSearch())
    with pytest.raises(rr.SettingError, match="must be 10 amounts"):
        RangeDraws([profile], rr.RangeOptions(), {"a": [1, 2]})
    with pytest.raises(rr.SettingError, match="not 'b'"):
        RangeDraws([profile], rr.RangeOptions(), {"b": np.zeros(10)})
    for X, words in ((paid, "is unknown"), (as_measure(paid, "reported"), "is reported")):
        with pytest.raises(rr.SettingError, match=words):
            _ = rr.simulate(rr.ChainLadder().fit(X)).expected_paid


def test_a_name_stays_text_in_a_notebook(profile):
    page = RangeDraws([replace(profile, name="<b>x")], rr.RangeOptions())._repr_html_()
    assert "&lt;b&gt;x" in page
    assert "US annual data" in page
