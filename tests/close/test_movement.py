"""Actual against expected and the movement, from quarter to quarter and across grains."""

import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from tests.builders import BARE, FILES_ONLY
from tests.claims import claims
from tests.close.books import PREMIUM, RATIO, read

pytestmark = pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")


def close(X, folder, previous=None, **options):
    search = rr.ReserveSearch([rr.CapeCod()], cv=3, previous=previous).fit(X)
    return rr.save_run(search, folder, **BARE, **options)


def steps(run):
    return pd.DataFrame(run.summary.movement.steps).set_index("step")


@pytest.mark.parametrize(
    ("then", "now", "step"), [(0, 1, "new origins"), (1, 2, "newly earned"), (2, 4, "newly earned")]
)
def test_a_book_that_runs_as_expected_has_only_run_off_and_new_business(tmp_path, then, now, step):
    run = close(read(now), tmp_path, close(read(then), tmp_path))
    found, table = steps(run), run.actual_vs_expected
    for measure in ("paid", "reported"):
        surprise = (
            table[f"{measure}_actual"] - table[f"{measure}_expected"] - table[f"{measure}_newly_earned"]
        )
        assert surprise.tolist() == pytest.approx([0] * len(table), abs=0.2)
    assert found.loc[step, "ultimate"] == pytest.approx(RATIO * PREMIUM[-1] * (now - then) / 4)
    assert found.loc["expected run-off", "unpaid"] == pytest.approx(-table["paid_expected"].sum())
    assert np.abs(found.drop(["opening", "expected run-off", step, "closing"]).to_numpy()).max() < 0.2


def test_expected_is_last_times_booked_cash_flow(tmp_path):
    book = claims(2, "long", 7, 300)
    old, new = (rr.Triangle.from_frame(book.cells(m), paid="paid", reported="reported") for m in (75, 78))
    entries = [{"reason": "r", "method": "bf", "set": {"apriori": 0.9}}, {"reason": "r", "add": {2020: 9000}}]
    booked = rr.book(close(old, tmp_path), judgements=entries, **FILES_ONLY)
    run = rr.book(close(new, tmp_path, booked), judgements=entries[1:], **FILES_ONLY)
    due = booked.cash_flows[booked.cash_flows["period"] == "2021Q2"].set_index("origin")["amount"]
    table = rr.load_run(run.path).actual_vs_expected.set_index("origin")
    assert table["paid_expected"].tolist() == pytest.approx(due.reindex(table.index, fill_value=0).tolist())
    assert table["paid_actual"].sum() == pytest.approx((book.paid(78) - book.paid(75)).sum())
    assert "corrections" not in steps(run).index
    assert rr.verify_run(run).differences == ()


@pytest.mark.parametrize(
    ("then", "now"),
    [
        ((72, 12), (75, 12)),
        ((75, 12), (78, 12)),
        ((81, 12), (84, 12)),
        ((72, 12), (75, 3)),
        ((75, 3), (84, 12)),
    ],
)
def test_previous_works_across_grains(tmp_path, then, now):
    book = claims(3, "long", 7, 1000)
    old, new = (
        rr.Triangle.from_frame(book.cells(*own), paid="paid", reported="reported") for own in (then, now)
    )
    first = close(old, tmp_path)
    run = close(new, tmp_path, first)
    found, table = steps(run), run.actual_vs_expected
    assert found["unpaid"][["opening", "closing"]].tolist() == pytest.approx(
        [first.summary.unpaid, run.summary.unpaid]
    )
    assert found.loc["restated data"].tolist() == pytest.approx([0] * 3, abs=1e-6)
    assert "corrections" not in found.index
    assert table["paid_expected"].sum() == pytest.approx(book.paid_between(then[0], now[0]), rel=0.12)
    assert rr.verify_run(run).differences == ()


def test_going_from_whole_origins_to_the_earned_part_is_a_correction(tmp_path):
    run = close(read(2), tmp_path, close(read(1), tmp_path, whole_origins=True))
    assert steps(run).loc["corrections", "ultimate"] == pytest.approx(-RATIO * PREMIUM[-1] / 2)
