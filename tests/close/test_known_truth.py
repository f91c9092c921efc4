"""The reserve at every quarter, against the true cost of the accidents so far."""

import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from tests.claims import DELAYS, claims
from tests.close import company

pytestmark = pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
N_BOOKS = 12


def against_truth(tail, month, every, n_books=N_BOOKS):
    """Return the mean unpaid amount, and next quarter's mean expected payments, over the true ones."""
    books = [claims(seed, tail) for seed in range(n_books)]
    cells = pd.concat(book.cells(month, every, earned=True).assign(book=n) for n, book in enumerate(books))
    run = rr.select_portfolio(cells, "book", paid="paid", reported="reported", risk=False, validate=False)
    truth = np.sum([(book.unpaid(month), book.paid_between(month, month + 3)) for book in books], axis=0)
    return np.array([run.summary.unpaid, run.cash_flows.query("years < 0.25")["amount"].sum()]) / truth


@pytest.mark.parametrize("month", [120, 123, 126, 129])
@pytest.mark.parametrize("tail", DELAYS)
def test_quarterly_books_simulated_claim_by_claim(tail, month):
    unpaid, next_quarter = against_truth(tail, month, 3)
    assert unpaid == pytest.approx(1, abs=0.03)
    assert next_quarter == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("month", [123, 126, 129])
@pytest.mark.parametrize("tail", DELAYS)
def test_year_ends_with_one_interim_diagonal(tail, month):
    # The short tail's bias in March is close to the limit, so it takes more books to tell it from noise.
    assert against_truth(tail, month, 12, 40)[0] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("premium", ["earned", "whole"])
@pytest.mark.parametrize("date", ["2024-12-31", "2025-03-31", "2025-06-30", "2025-09-30"])
def test_the_simulated_company_at_each_quarter(shared, date, premium):
    cells, truth = pd.read_csv(shared / "close.csv"), pd.read_csv(shared / "close_truth.csv")
    if premium == "whole":
        cells["premium"] = cells.groupby(["class", "accident_year"])["earned_premium"].transform("max")
        cells = cells.drop(columns="earned_premium")
    options = {"paid": "paid", "case": "case", "as_of": date, "fx": {"GBP": 1, "EUR": 0.85}}
    own = rr.select_portfolio(cells, "class", risk=False, validate=False, **options).segments.set_index(
        "name"
    )
    true = truth[truth["valuation_date"] == date].groupby("class")["true_unpaid"].sum().drop("Cyber")
    own = own.loc[true.index]
    assert (own["unpaid"] / true).tolist() == pytest.approx([1] * 6, abs=0.05)
    assert own["unpaid"] @ own["fx"] / (true @ own["fx"]) == pytest.approx(1, abs=0.02)


def test_the_example_company_is_what_its_script_writes():
    pd.testing.assert_frame_equal(pd.read_csv(company.FILE), company.company())
