"""Many segments: their correlation, their total and its shares, and the check against past diagonals."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rereserve as rr
from rereserve.ranges.draws import RangeDraws
from rereserve.ranges.profiles import profile_of
from tests import simulated

NORMAL = {"multiple": 1, "doubt": 0, "tail_weight": 0}
SHARES = ["capital_share", "one_year_capital_share", "risk_adjustment_share"]


@pytest.fixture(scope="module")
def profiles():
    """Three segments whose errors are small, and unskewed, so that their ranges can be normal."""
    fits = {
        name: rr.ChainLadder().fit(simulated.odp(seed, noise=0.005 * seed).triangle)
        for seed, name in enumerate("abc", 1)
    }
    return [replace(profile_of(name, model), skew=0.0) for name, model in fits.items()]


@pytest.fixture(scope="module")
def run(examples):
    file, both = examples / "schedule_p_sample.csv", {"paid": "paid", "reported": "reported"}
    return rr.select_portfolio(
        file, ["line", "company"], as_of=1997, pool="line", risk=False, validate=False, **both
    )


def matrix(ab, ac, bc):
    return pd.DataFrame([[1, ab, ac], [ab, 1, bc], [ac, bc, 1]], list("abc"), list("abc"))


@pytest.mark.parametrize("given", [0.0, 0.4, 1.0, matrix(0.7, -0.3, 0.1).loc[list("cab"), list("bca")]])
def test_normal_segments_add_up_as_the_formulas_say(profiles, given):
    draws = RangeDraws(profiles, rr.RangeOptions(n_sims=200_000, correlation=given, **NORMAL))
    correlation = (
        matrix(given, given, given) if isinstance(given, float) else matrix(0.7, -0.3, 0.1)
    ).to_numpy()
    errors = np.array([profile.error for profile in profiles])
    sd = np.sqrt(errors @ correlation @ errors)
    by_covariance = errors * (correlation @ errors) / sd
    assert draws.ultimate.corr().to_numpy() == pytest.approx(correlation, abs=0.01)
    assert draws.summary().capital == pytest.approx(stats.norm.ppf(0.995) * sd, rel=0.02)
    table = draws.by_segment()
    for column, level in (("capital_share", 0.995), ("risk_adjustment_share", 0.75)):
        assert table[column].to_numpy() == pytest.approx(stats.norm.ppf(level) * by_covariance, abs=0.05 * sd)


@pytest.mark.parametrize("correlation", [0.3, matrix(0.5, 0.2, 0.1)])
def test_a_segments_draws_depend_on_the_seed_and_its_name_alone(profiles, correlation):
    def drawn(chosen, seed=1):
        draws = RangeDraws(chosen, rr.RangeOptions(correlation=correlation, seed=seed))
        return np.column_stack([draws.ultimate["b"], draws.one_year["b"], draws.origins("b")])

    assert np.array_equal(drawn(profiles), drawn(profiles[1:2]))
    assert np.array_equal(drawn(profiles), drawn(profiles[::-1]))
    assert not np.array_equal(drawn(profiles), drawn(profiles, seed=2))


def test_a_portfolio_is_centred_and_its_shares_add_up(run):
    draws, segments = rr.simulate(run, confidence=0.55), run.segments.set_index("name")
    figures, table = draws.summary(), draws.by_segment()
    for name, column in (("ultimate", "ultimate"), ("expected_paid", "expected_paid"), ("reserve", "unpaid")):
        assert getattr(draws, name).mean().to_dict() == pytest.approx(segments[column].to_dict())
    assert draws.total["reserve"].to_numpy() == pytest.approx(draws.reserve.sum(axis=1).to_numpy())
    assert figures.one_year_capital == pytest.approx(draws.one_year.sum(axis=1).quantile(0.995))
    assert figures.ultimate_quantiles[1].value == pytest.approx(draws.ultimate.sum(axis=1).quantile(0.75))
    assert table["reserve_99.5"].tolist() == pytest.approx(draws.reserve.quantile(0.995).tolist())
    totals = [figures.capital, figures.one_year_capital, figures.risk_adjustment.amount]
    assert table[SHARES].sum().tolist() == pytest.approx(totals)
    assert np.hypot.reduce(table["sd"]) < figures.sd < table["sd"].sum()


def test_the_summaries_do_not_hold_every_segments_draws(profiles, monkeypatch):
    many = [replace(profiles[0], name=str(number)) for number in range(300)]
    from_kept_ranks = RangeDraws(many, rr.RangeOptions()).by_segment()
    monkeypatch.setattr("rereserve.ranges.draws._MOST_KEPT", 10 * 10_000)
    tracemalloc.start()
    try:
        table = RangeDraws(many, rr.RangeOptions()).by_segment()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 300 * 10_000 * 8 / 4
    assert table.equals(from_kept_ranks)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (matrix(0.9, 0.9, -0.9), "negative eigenvalue"),
        (matrix(0.5, 2, 0), "The correlation of 'a' with 'c' must be a number from -1 to 1"),
        (matrix(0.5, np.nan, 0), "not nan"),
        (matrix(0.5, 0, 0) / 2, "with 1 on its diagonal"),
        (matrix(0.5, 0, 0).assign(a=[1, 0.4, 0]), "symmetric"),
        (matrix(0, 0, 0).drop(columns="c"), "'c' is in only one"),
        (matrix(0, 0, 0).iloc[:2, :2], "lacks the segment 'c'"),
        (matrix(0, 0, 0).set_axis(list("aab")), "names a segment twice"),
    ],
)
def test_a_bad_matrix_is_refused(profiles, given, words):
    with pytest.raises(rr.SettingError, match=words):
        RangeDraws(profiles, rr.RangeOptions(correlation=given))


def portfolio(triangles):
    search = rr.ReserveSearch(rr.Space(rr.ChainLadder()))
    return rr.select_portfolio(
        simulated.portfolio_cells(triangles), "segment", search, risk=False, validate=False
    )


def test_the_check_passes_right_ranges_and_fails_narrow_ones():
    run = portfolio([simulated.odp(seed).triangle for seed in range(120)])

    def inside(multiple):
        table = rr.check_ranges(run, 1, 2000, **NORMAL | {"multiple": multiple}).dropna()
        assert len(table) == 120
        return table["percentile"].between(0.05, 0.95).mean()

    # The standard error of a share of 90% is 0.027.
    assert inside(1) == pytest.approx(0.9, abs=0.08)
    assert inside(0.3) < 0.55


def test_the_check_sees_no_later_cell_and_gives_the_real_result():
    X = simulated.odp(1).triangle
    shocked = rr.Triangle(X.cumulative * np.where(X.diagonals == 9, 1.5, 1), X.periods, X.exposure)
    plain, moved = (rr.check_ranges(portfolio([data]), 2) for data in (X, shocked))
    known = ["valuation", "reserve", "one_year_sd"]
    pd.testing.assert_frame_equal(plain[known], moved[known])
    assert plain["segment"].isna().tolist() == [False, True] * 2
    assert moved["percentile"].tolist() == [*plain["percentile"][:2], 1, 1]

    def at_ninth_age(cells):
        """The chain ladder by hand, on the nine origins of a year ago."""
        cells = cells[:9, :9].copy()
        for age in range(1, 9):
            seen = ~np.isnan(cells[:, age])
            cells[~seen, age] = cells[~seen, age - 1] * cells[seen, age].sum() / cells[seen, age - 1].sum()
        return cells[:, -1].sum()

    assert plain["result"][2] == pytest.approx(at_ninth_age(X.cumulative) - at_ninth_age(X.cut(8).cumulative))


def test_the_check_takes_pools_and_both_measures(run):
    table = rr.check_ranges(run, 1)
    assert table["valuation"].tolist() == [1996] * 13
    assert table["result"][:12].sum() == pytest.approx(table["result"][12])
    with pytest.raises(rr.SettingError, match="n_years must be a count"):
        rr.check_ranges(run, 0)
