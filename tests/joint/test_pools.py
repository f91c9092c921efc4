"""Pools: the formula by hand, known truth, and what must not change a result."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import rereserve as rr
from rereserve.constants import CONSTANTS
from rereserve.kernel.credibility import pool_rates, running_sums
from rereserve.portfolio import steps
from rereserve.portfolio.pooling import build_pools
from tests.builders import edited, triangle, with_pools
from tests.simulated import NOISES, odp, paid_and_reported, portfolio_cells

pytestmark = pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
BOTH = {"paid": "paid", "reported": "reported"}


def run(books, search=None, **options):
    cells = books if isinstance(books, pd.DataFrame) else portfolio_cells(books)
    options = {"pool": "all", "risk": False, "validate": False} | (BOTH if "paid" in cells else {}) | options
    return rr.select_portfolio(cells, "segment", search, **options)


def pooled(books):
    pools = build_pools(books, ["all"] * len(books))
    return [with_pools(X, own) for X, own in zip(books, pools, strict=True)]


def scaled(X, by):
    if isinstance(X, rr.TrianglePair):
        return rr.TrianglePair(scaled(X.paid, by), scaled(X.reported, by))
    return rr.Triangle(X.cumulative * by, X.periods, X.exposure * by)


def youngest(cells, n_origins):
    """Leave segment 0 with only its last origins."""
    return cells[(cells["segment"] > 0) | (cells["origin"] > 2010 - n_origins)]


def assert_same(one, other):
    for name in ("segments", "origins", "review", "credibility"):
        assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


@pytest.fixture(scope="module")
def books():
    return [paid_and_reported(seed).triangle for seed in range(10)]


@pytest.fixture(scope="module")
def whole(books):
    return run(books)


@pytest.mark.parametrize(("fade", "volume"), [(1.0, 200), (0.5, 150**2 / 125)])
def test_the_credibility_formula(fade, volume):
    # Each segment has two cells of 100, which grow by 10 less and 10 more than its rate of 0.2, 0.3 or 0.7.
    # Then Q = 2, the variance within is (2 + 2 × 2) / 3, and the noise is that over 200. The rates' variance is 0.07.
    books = [triangle([[100, 90 + grown], [100, 110 + grown], [100, None]]) for grown in (20, 30, 70)]
    between = 3 * (0.07 - 0.01) + 0.01 / 3
    weight = volume / (volume + 2 / between)
    own = (fade * 110 + 130) / (100 * fade + 100)
    model = rr.ChainLadder(fade=fade)._fit(pooled(books)[0])
    factor = weight * own + (1 - weight) * 1.4
    assert model.credibility_.iloc[0].tolist() == pytest.approx([1, own, 1.4, weight, factor])
    assert model.ultimate_[2003] == pytest.approx(100 * factor)


def test_the_pools_rate_bounds_a_members_size_and_distance():
    bottom = np.array([100.0, 100, 100, 100, 1e6])[:, None, None]
    top = bottom * np.array([0.1, 0.2, 0.3, 0.4, 50])[:, None, None]
    # The last counts as 100 too, and as 4 × 0.2 from the median.
    assert pool_rates(running_sums(top, bottom)[:, :, -1], CONSTANTS)[0] == pytest.approx(
        [(0.1 + 0.2 + 0.3 + 0.4 + 1.1) / 5]
    )


@pytest.mark.parametrize("noise", NOISES.values())
@pytest.mark.parametrize("pool", [None, "all"])
def test_the_mean_unpaid_reserve_is_within_three_per_cent_of_the_truth(noise, pool):
    books = [paid_and_reported([1, seed], noise=noise) for seed in range(120)]
    found = run([book.triangle for book in books], pool=pool).segments["unpaid"]
    assert found.sum(skipna=False) == pytest.approx(sum(book.paid.reserve for book in books), rel=0.03)


@pytest.mark.parametrize("size", [3, 5])
def test_small_pools_do_no_harm(size):
    books = [paid_and_reported([2, seed], noise=0.15) for seed in range(150)]
    cells = portfolio_cells(book.triangle for book in books).eval(f"line = segment // {size}")
    truth, options = np.array([book.paid.reserve for book in books]), {"risk": False, "validate": False}
    alone, together = (
        rr.select_portfolio(cells, ["line", "segment"], pool=pool, **BOTH, **options).segments["unpaid"]
        - truth
        for pool in (None, "line")
    )
    assert together.abs().mean() < alone.abs().mean()
    assert abs(together.sum()) < 0.03 * truth.sum()


def test_a_large_segment_that_differs_keeps_its_own_pattern():
    large = odp(0, pattern="long", noise=0.008)
    books = [scaled(large.triangle, 100), *(odp(seed, pattern="short").triangle for seed in range(1, 20))]
    model = rr.ChainLadder()._fit(pooled(books)[0])
    assert model.ibnr_.sum() == pytest.approx(100 * large.reserve, rel=0.03)
    assert model.ibnr_.sum() == pytest.approx(rr.ChainLadder().fit(books[0]).ibnr_.sum(), rel=0.03)


@pytest.mark.parametrize("size", [3, 5, 12])
@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_a_wild_member_does_the_others_no_harm(size, scale):
    alone = together = 0
    for seed in range(15):
        books = [odp([seed, n], noise=0.15) for n in range(size - 1)]
        wild = scaled(odp([seed, size], pattern="long", noise=0.8).triangle, scale)
        for book, inputs in zip(books, pooled([*(book.triangle for book in books), wild]), strict=False):
            together += abs(rr.ChainLadder()._fit(inputs).ibnr_.sum() - book.reserve)
            alone += abs(rr.ChainLadder().fit(book.triangle).ibnr_.sum() - book.reserve)
    assert together <= alone


@pytest.mark.parametrize(
    ("size", "weights"), [(3, None), (5, None), (10, None), (10, {"paid": 1}), (10, {"case": 1})]
)
def test_a_young_segment_borrows_the_pools_later_ages(size, weights):
    books = [paid_and_reported([3, seed], noise=0.01) for seed in range(size)]
    cells = youngest(portfolio_cells(book.triangle for book in books), 3)
    row = run(cells, rr.ReserveSearch(view_weights=weights)).segments.iloc[0]
    assert row["status"] == "pooled"
    assert row["unpaid"] == pytest.approx(
        (books[0].paid.expected[:, -1] - books[0].paid.latest)[-3:].sum(), rel=0.03
    )


def test_a_pool_of_two_is_no_pool(books):
    result = run(books[:2])
    assert result.segments["ibnr"].tolist() == run(books[:2], pool=None).segments["ibnr"].tolist()
    assert "not pooled" in result.summary.warnings[0]


@pytest.mark.parametrize("diagonal", [7, 9])
def test_a_later_cell_changes_no_past_cut_or_choice_of_another_segment(books, diagonal):
    def shocked(X):
        return edited(X, (X.diagonals == diagonal, 3 * X.cumulative[X.diagonals == diagonal]))

    other = [*books[:6], *(rr.TrianglePair(shocked(X.paid), shocked(X.reported)) for X in books[6:])]
    mine, theirs = pooled(books)[0], pooled(other)[0]
    then = pooled([X.cut(diagonal - 1) for X in books])[0]
    past = [rr.ReserveSearch()._fit(i) for i in (then, mine.cut(diagonal - 1), theirs.cut(diagonal - 1))]
    for search in past[1:]:
        assert search.best_params_["reported"] == pytest.approx(past[0].best_params_["reported"])
        assert search.ultimate_.tolist() == pytest.approx(past[0].ultimate_.tolist(), rel=1e-12)

    today = [rr.ReserveSearch()._fit(inputs).views_["paid"] for inputs in (mine, theirs)]
    one, two = (search.backtest(rr.CapeCod()) for search in today)
    early = one["valuation"] < 2001 + diagonal
    assert_frame_equal(one[early], two[early], check_exact=True)
    assert one.query(f"cut < {2001 + diagonal}")["ave"].equals(two.query(f"cut < {2001 + diagonal}")["ave"])
    assert not np.allclose(one["cdr"], two["cdr"])
    one, two = (search.validate().table.query(f"cut < {2001 + diagonal}") for search in today)
    assert len(one) >= 2
    assert one["model"].tolist() == two["model"].tolist()


@pytest.mark.parametrize("unit", [1e-3, 7e5 / 3])
def test_the_unit_of_money_changes_nothing(books, whole, unit):
    result = run([scaled(X, unit) for X in books])
    assert (result.segments["unpaid"] / unit).tolist() == pytest.approx(
        whole.segments["unpaid"].tolist(), rel=1e-9
    )


def test_rounding_does_not_pass_for_scatter():
    # Most segments have stopped moving, and one has a single cell, which can show no scatter.
    top = np.array([[0, 0], [0, 0], [0, 0], [1, 9], [30, 20], [7, np.nan]])[..., None]
    for unit in np.linspace(0.1, 3, 30):
        constants = pool_rates(running_sums(top * unit, np.full_like(top, 110 * unit))[:, :, -1], CONSTANTS)[
            1
        ]
        assert constants / unit == pytest.approx(
            pool_rates(running_sums(top, np.full_like(top, 110))[:, :, -1], CONSTANTS)[1]
        )


def test_workers_give_the_same_results(books, whole):
    assert_same(run(books, n_jobs=2), whole)


def test_dask_gives_the_same_results(books, whole):
    from distributed import LocalCluster

    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        assert_same(run(books, scheduler=cluster.scheduler_address), whole)
        assert cluster.scheduler.n_tasks > 0


def test_a_resumed_run_pools_the_finished_segments_too(books, whole, tmp_path, interrupt):
    calls = interrupt(steps, "booked_rows", at=9)
    with pytest.raises(KeyboardInterrupt):
        run(books, resume=tmp_path)
    assert_same(run(books, resume=tmp_path), whole)
    assert len(calls) < 9 + 10
    assert_same(run(books, resume=tmp_path, pool=None), run(books, pool=None))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"search": "optuna", "n_trials": 4},
        {"metric": "rmsep", "n_sims": 100, "space": rr.Space(rr.CapeCod(), decay=[0.5, 1])},
        {"rule": "blend"},
        {"cv": rr.DiagonalSplit(3, horizon=2)},
    ],
    ids=["default", "optuna", "rmsep", "blend", "horizon"],
)
def test_every_search_works_on_both_measures_and_pooled_and_verifies(settings, tmp_path):
    books = [paid_and_reported([4, seed], noise=0.01) for seed in range(3)]
    truth, search = [book.paid.reserve for book in books], rr.ReserveSearch(**settings)
    result = run([book.triangle for book in books], search)
    assert result.segments["status"].tolist() == ["selected"] * 3
    assert result.segments["unpaid"].tolist() == pytest.approx(truth, rel=0.03)
    assert "rule" in settings or set(result.credibility["rate"]) == {"paid", "reported"}
    assert rr.verify_run(rr.save_run(result, tmp_path, report=False, workbook=False)).differences == ()
    alone = run([books[0].triangle], search, pool=None).segments["unpaid"][0]
    assert search.fit(books[0].triangle).unpaid_.sum() == pytest.approx(alone)
    assert alone == pytest.approx(truth[0], rel=0.03)


def test_each_measures_previous_choice_stands_in_a_pool(books, whole, tmp_path):
    result = run(books, previous=run([X.cut(8) for X in books]))
    assert (result.segments["choice"] == "kept").sum() >= 5
    assert result.segments["why"].str.contains("On reported: .* On paid: ").all()
    assert result.segments["fresh_ibnr"].tolist() == pytest.approx(whole.segments["ibnr"].tolist())
    assert rr.verify_run(rr.save_run(result, tmp_path, report=False, workbook=False)).differences == ()


def test_a_pool_with_case_development_risk_and_validation_verifies(books, tmp_path):
    result = run(youngest(portfolio_cells(books), 2), risk=rr.RiskOptions(n_sims=100), validate=True)
    assert result.segments["case_weight"].tolist() == [0.25] * 10
    assert rr.verify_run(rr.save_run(result, tmp_path, report=False, workbook=False)).differences == ()
