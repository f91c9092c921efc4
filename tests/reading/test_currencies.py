"""A triangle has one currency, which a column gives."""

import pandas as pd
import pytest

from rereserve.errors import DataError
from rereserve.reading.reader import read_triangle
from rereserve.reading.segments import read_segments


def book(**currencies):
    cells = [(2022, 1, 100), (2022, 2, 150), (2023, 1, 110)]
    rows = [(line, currency, *cell, 5) for line, currency in currencies.items() for cell in cells]
    return pd.DataFrame(rows, columns=["line", "Currency", "origin", "lag", "paid", "case"])


@pytest.mark.parametrize("by", [["line"], ["line", "Currency"]])
def test_each_segment_has_the_currency_of_its_rows(by):
    found = read_segments(book(a=" gbp", b="Euro", c=None), by, paid="paid", case="case")
    both = [(X.paid.notes.currency, X.reported.notes.currency) for _, X in found]
    assert both == [("GBP", "GBP"), ("Euro", "Euro"), ("", "")]


@pytest.mark.parametrize("segment", ["currency=eur", "line=b"])
def test_a_picked_segment_has_its_currency(segment):
    X = read_triangle(book(a="GBP", b="EUR"), segment=segment, loss="paid")
    assert X.notes.currency == X.to_grain("year").notes.currency == "EUR"


def test_amounts_in_a_column_named_for_currency_are_no_currencies():
    table = book(a="GBP").drop(columns="Currency").assign(currency_rate=[1.1, 1.2, 1.2])
    assert read_triangle(table, loss="paid").notes.currency is None


def test_several_currencies_in_one_triangle_are_refused():
    with pytest.raises(DataError, match=r"'GBP', 'EUR'.*--by.*--fx"):
        read_triangle(book(a="GBP", b="EUR"), add_up="line", loss="paid")
    table = book(a="GBP", b="GBP")
    table.loc[2, "Currency"] = "USD"
    (_, mixed), (_, sound) = read_segments(table, ["line"], loss="paid")
    assert ("'GBP', 'USD'" in str(mixed), sound.notes.currency) == (True, "GBP")


def test_converted_amounts_add_up_and_have_no_currency():
    table = book(a="GBP", b="EUR").rename(columns={"paid": "Paid (GBP)"})
    X = read_triangle(table, add_up="line", loss="Paid (GBP)")
    assert (X.cumulative[0, 0], X.notes.currency) == (200, None)


def test_two_columns_of_currencies_must_agree_unless_one_is_plainly_named():
    table = book(a="GBP").assign(original_ccy="USD")
    assert read_triangle(table, loss="paid").notes.currency == "GBP"
    with pytest.raises(DataError, match="GBP, USD"):
        read_triangle(table.rename(columns={"Currency": "ledger_ccy"}), loss="paid")


def test_both_measures_have_one_currency(tmp_path):
    path = tmp_path / "case.csv"
    paid = book(a="GBP").drop(columns="case")
    book(a="GBP").drop(columns=["paid", "Currency"]).to_csv(path, index=False)
    assert read_triangle(paid, case=path).reported.notes.currency == "GBP"
    book(a="EUR").drop(columns="paid").to_csv(path, index=False)
    with pytest.raises(DataError, match="paid losses in GBP, and the case reserves in EUR"):
        read_triangle(paid, case=path)
