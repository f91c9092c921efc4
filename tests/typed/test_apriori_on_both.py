"""A typed a-priori is the ultimate in every view. A multiple of the Cape Cod ratio is of its own measure."""

from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import rereserve as rr
from rereserve.api.portfolios import segment_run
from rereserve.api.rolling import correction_notices
from rereserve.estimators.parameters import CapeCodMultiple
from rereserve.records.record import with_summary
from tests.builders import BARE, FILES_ONLY
from tests.simulated import paid_and_reported
from tests.typed.books import PREMIUM, pair

FORMAT_2 = Path(__file__).parents[1] / "fixtures" / "format-2"
TYPED = [
    rr.ExpectedLossRatio(0.65),
    rr.BornhuetterFerguson(0.65),
    rr.BornhuetterFerguson(0.65, switch_at=0.6),
    rr.Benktander(0.65, n_iters=3),
    rr.BornhuetterFerguson([0.65] * 6, origin_methods={2023: "elr", 2022: "cl", 2021: "benktander"}),
]
WEIGHTS = [None, {"paid": 1}, {"paid": 0.3, "reported": 0.3, "case": 0.4}]


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("tail", [1.0, 1.1])
@pytest.mark.parametrize("paid_tail", [False, True])
@pytest.mark.parametrize("model", TYPED, ids=str)
def test_the_true_loss_ratio_gives_the_true_ultimate(model, paid_tail, tail, weights):
    # Without the reported view, only the paid view's own tail can tell of one.
    tail = 1.0 if weights == {"paid": 1} and not paid_tail else tail
    own = tail / 0.9 if paid_tail else 1.0
    views = (clone(model).set_params(tail=factor) for factor in (own, tail))
    found = rr.Joint(*views, weights=weights).fit(pair(ratios=0.65, paid_share=0.9, tail=tail)).summary()
    for name in ("ultimate", "paid_view"):
        assert found[name].tolist() == pytest.approx(0.65 * PREMIUM)
    assert found["expected_paid"].tolist() == pytest.approx(0.65 * PREMIUM / tail * 0.9)


def test_an_expected_loss_ratio_is_booked_whatever_the_losses(shared):
    reading = {"paid": "paid", "case": "case", "segment": "class=Cyber"}
    X = rr.read_triangle(shared / "close.csv", **reading)
    found = rr.Joint(TYPED[0], TYPED[0]).fit(X).summary()
    assert (found[["ultimate", "paid_view"]].T / found["exposure"]).to_numpy() == pytest.approx(0.65)


def test_noisy_books_that_stop_short_of_settlement_are_reserved_without_bias():
    found, truth = np.zeros(2)
    for seed in range(150):
        book = paid_and_reported(seed, size=9, pattern="short", settled=0.3)
        known = np.add.outer(np.arange(9), np.arange(9)) < 9
        paid, reported = (
            rr.Triangle.from_array(np.where(known, own.square, np.nan)[3:, :6], exposure=own.exposure[3:])
            for own in (book.paid, book.reported)
        )
        ratio = book.reported.expected[:, 5].sum() / book.reported.exposure.sum()
        model = rr.Joint(rr.BornhuetterFerguson(ratio), weights={"paid": 1}).fit(
            rr.TrianglePair(paid, reported)
        )
        found += model.unpaid_.sum()
        truth += book.reported.square[3:, 5].sum() - model.paid_.sum()
    assert found / truth == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("rule", ["best", "blend"])
def test_a_search_on_paid_finds_the_ultimate_loss_ratio_among_typed_ones(rule):
    space = rr.Space(rr.BornhuetterFerguson(), apriori=[0.52, 0.585, 0.65, 0.715, 0.78])
    search = rr.ReserveSearch(space, rule=rule).fit(pair(ratios=0.65, paid_share=0.9))
    assert search.summary()["paid_view"].tolist() == pytest.approx(0.65 * PREMIUM, rel=1e-6)


def test_a_multiple_keeps_its_case_reserve_wherever_it_goes(tmp_path):
    def search(X, **more):
        return rr.ReserveSearch([rr.BornhuetterFerguson(CapeCodMultiple(1.0))], **more).fit(X)

    X, truth = pair(ratios=0.65, paid_share=0.9), pytest.approx(0.65 * PREMIUM.sum())
    first = search(X)
    assert first.views_["paid"].best_estimator_.apriori == pytest.approx(0.65 * 0.9)
    assert first.ultimate_.sum() == truth
    assert clone(first.best_estimator_).fit(X).ultimate_.sum() == truth
    run = rr.load_run(rr.save_run(first, tmp_path, **BARE).path)
    booked = rr.book(run, judgements=[{"reason": "r", "set": {"n_periods": 3}}], **FILES_ONLY)
    assert (booked.summary.ultimate, rr.verify_run(booked).differences) == (truth, ())
    moved = rr.compare_runs(booked.path, run.path).steps["ultimate"]
    assert moved.drop(["opening", "closing"]).tolist() == pytest.approx([0] * (len(moved) - 2), abs=1e-6)
    typed = rr.book(run, judgements=[{"reason": "r", "set": {"apriori": 0.65}}], **FILES_ONLY)
    assert typed.summary.ultimate == truth


def test_a_booking_on_an_old_record_says_that_its_selection_has_moved():
    pack = segment_run(rr.load_run(FORMAT_2 / "corrected-typed-apriori"), "home")
    # The same pack as the release would have it, with a higher ultimate and the same two models.
    assert (
        "A later correction"
        in correction_notices(pack, with_summary(pack, ultimate=pack.summary.ultimate + 9))[0]
    )
    assert correction_notices(pack, pack) == []
