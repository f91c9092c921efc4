"""Zeros, blanks, gaps, increments, transactions and longer periods."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rereserve.errors import DataError, ReserveWarning, SettingError
from rereserve.reading.reader import read_triangle
from rereserve.triangle.triangle import Triangle, as_triangle

nan = np.nan
INCREMENTS = "origin,1,2,3,4 / 2020,90,40,20,5 / 2021,80,50,10, / 2022,95,45,, / 2023,85,,,"
PAYMENTS = (
    "claim no,accident date,payment date,amount / 1,2021-02-10,2021-03-05,10 / 1,2021-02-10,2021-11-20,5 / "
    "2,2021-08-17,2023-01-01,7 / 3,2023-04-09,2023-06-12,20 / 3,2023-04-09,2023-11-30,-2"
)


def test_a_zero_is_not_a_blank(read):
    triangle = read("origin,1,2,3 / 2020,0,,5 / 2021,4,0, / 2022,0,,")
    assert_array_equal(triangle.cumulative, [[0, nan, 5], [4, 0, nan], [0, nan, nan]])
    assert "2020 at development 2" in triangle.warnings[0]


@pytest.mark.parametrize("nil", ["0", "-"])
@pytest.mark.parametrize("incremental", [False, True])
def test_a_future_of_zeros_is_the_future(read, nil, incremental):
    text = "origin,1,2,3 / 2020,1,2,3 / 2021,0,2,@ / 2022,0,@,@"
    with pytest.warns(ReserveWarning, match="3 zeros after 2022"):
        triangle = read(text.replace("@", nil), incremental=incremental)
    assert triangle == read(text.replace("@", ""), incremental=incremental)
    confirmed = read(text.replace("@", nil), incremental=incremental, as_of=2022)
    assert (confirmed, confirmed.hindsight, confirmed.warnings) == (triangle, None, ())


def test_zero_rows_for_future_origins_are_the_future_too(read, refusal):
    text = "origin,1,2,3 / 2020,1,2,0 / 2021,1,0,0 / 2022,0,0,0"
    with pytest.warns(ReserveWarning, match="after 2021"):
        assert read(text).origins == (2020, 2021)
    assert "outside the data" in refusal(text, as_of=2022)


def test_one_origin_may_fall_back_to_nil(read):
    assert read("origin,1,2,3 / 2020,5,0,0 / 2021,0,0, / 2022,0,,").valuation == 2022


def test_a_future_of_repeated_amounts_is_reported():
    cells = [[10 + min(age, 5 - row) for age in range(7)] for row in range(6)]
    assert any("No origin moved" in text for text in Triangle.from_array(cells, as_of=7).warnings)


def test_missing_early_diagonals_stay_unknown(read, refusal):
    text = "origin,1,2,3 / 2020,,,30 / 2021,,20,28 / 2022,10,21, / 2023,11,,"
    assert_array_equal(read(text).cumulative[:2], [[nan, nan, 30], [nan, 20, 28]])
    assert "Origin 2020 has no increment at development 1" in refusal(text, incremental=True)


def test_counts_start_at_the_first_period_even_if_it_is_empty(read):
    lags = read("origin,2,3 / 2020,1,2 / 2021,3,", development_unit="count-from-1")
    assert_array_equal(lags.cumulative, [[nan, 1, 2], [nan, 3, nan]])


def test_a_trapezoid_with_a_missing_and_a_stale_origin(read):
    triangle = read("origin,1,2 / 2018,1,2 / 2020,1,2 / 2021,1, / 2022,1,2 / 2023,1,")
    assert triangle.present.tolist() == [True, False, True, True, True, True]
    missing, stale = triangle.warnings
    assert missing.endswith("no reserve: 2019.")
    assert stale.endswith("last known amount: 2021.")


@pytest.mark.parametrize(
    "text",
    [
        "origin,premium,1,2 / 2020,9,1,2 / 2021,8,, / 2022,7,,",
        "origin,lag,paid,premium / 2020,1,1,9 / 2020,2,2,9 / 2021,,,8 / 2022,,,7",
    ],
)
def test_the_youngest_origin_with_exposure_has_zero_losses(read, text):
    triangle = read(text)
    assert_array_equal(triangle.cumulative, [[1, 2], [0, nan]])
    assert triangle.exposure.tolist() == [9, 8]
    assert triangle.warnings == (
        "These origins have exposure but no losses yet, and were read as zero: 2021.",
    )


def test_other_empty_origins_get_no_reserve(read):
    triangle = read(
        "origin,premium,1,2,3,4 / 2019,9,,,, / 2020,9,1,2,3,4 / 2021,8,,,, / 2022,7,1,2,, / 2023,0,,,,"
    )
    assert triangle.present.tolist() == [True, False, True]
    assert [text.split(": ")[1] for text in triangle.warnings if "no reserve" in text] == [
        "2019, 2023.",
        "2021.",
    ]


def test_a_full_square_points_at_as_of(read):
    square = "origin,1,2 / 2020,1,2 / 2021,1,2"
    assert "--as-of 2021" in read(square).warnings[0]
    assert read(square, as_of=2021).warnings == ()


def test_increments_read_as_cumulative_raise_a_warning(read):
    with pytest.warns(ReserveWarning, match="look incremental.*--incremental"):
        triangle = read(INCREMENTS)
    assert "look incremental" in as_triangle(triangle.to_frame()).warnings[0]
    assert read(INCREMENTS, incremental=True).cumulative[0].tolist() == [90, 130, 150, 155]


@pytest.mark.parametrize(
    "text",
    [
        "AY,1,2,3 / 2021,100,50,10 / 2022,110,60 / 2023,120",
        "AY,1,2,3,4,5 / 2019,10,40,60,50,30 / 2020,12,45,62,48 / 2021,11,42,58 / 2022,13,44 / 2023,12",
    ],
    ids=["small", "long tail"],
)
def test_less_obvious_increments_raise_it_too(read, text):
    with pytest.warns(ReserveWarning, match="look incremental"):
        read(text)


@pytest.mark.parametrize("name", ["Non-cumulative paid", "Paid in year"])
def test_other_names_for_increments(read, name):
    assert read(f"AY,lag,{name} / 2020,1,5 / 2020,2,7").cumulative.tolist() == [[5, 12]]


def test_falling_incurred_amounts_raise_none(examples):
    assert read_triangle(examples / "liability.csv").warnings == ()


def test_cumulative_amounts_read_as_increments_raise_a_warning(examples):
    with pytest.warns(ReserveWarning, match="look cumulative"):
        read_triangle(examples / "wuthrich_merz.csv", incremental=True)


def test_names_and_titles_may_say_incremental(read):
    assert read("AY,lag,Incremental paid / 2020,1,5 / 2020,2,7").cumulative.tolist() == [[5, 12]]
    with pytest.warns(ReserveWarning, match="says incremental"):
        read("Incremental payments / AY,1,2 / 2020,5,7")


def test_cells_after_as_of_do_not_change_the_warnings(read):
    calm, wild = "origin,1,2,3,4 / 2020,1,2,3,4 / 2021,1,2,3,4", "origin,1,2,3,4 / 2020,1,2,,-9 / 2021,1,,-5,"
    assert read(calm, as_of=2021).warnings == read(wild, as_of=2021).warnings == ()


def test_odd_exposure_is_reported(read):
    assert "blank or missing" in read("AY,premium,1,2 / 2020,,1,2 / 2021,,1,").warnings[0]
    assert "zero or negative exposure: 2021" in read("AY,premium,1,2 / 2020,9,1,2 / 2021,0,1,").warnings[0]
    assert "same units" in read("AY,premium,1,2 / 2020,9,1000,2000 / 2021,9,1000,").warnings[0]


def test_transactions_are_summed(read, refusal):
    triangle = read(PAYMENTS, grain="year", as_of=2023)
    assert_array_equal(triangle.cumulative, [[15, 15, 22], [0, 0, nan], [18, nan, nan]])
    assert "--grain" in refusal(PAYMENTS)
    assert "outside the data" in refusal(PAYMENTS, grain="year", as_of=2024)


def test_payments_by_accident_year_are_transactions(read):
    text = (
        "AY,Date paid,amount / 2021,2021-03-05,10 / 2021,2022-03-05,4 / 2021,2022-04-05,1 / 2022,2022-12-01,7"
    )
    assert_array_equal(read(text, grain="year").cumulative, [[10, 15], [7, nan]])


def test_running_totals_are_not_summed_as_transactions(refusal):
    assert "named as cumulative" in refusal(PAYMENTS.replace("amount", "paid to date"), grain="year")


def test_transactions_never_pass_a_part_year_for_a_whole_one(read):
    triangle = read(PAYMENTS, grain="year")
    assert triangle.valuation == "2023-11-30"
    assert "--as-of" in triangle.warnings[0]
    mid_year = read(PAYMENTS, grain="year", as_of="2023-06-30")
    assert_array_equal(mid_year.cumulative, [[10, 15, 22], [0, 0, nan], [20, nan, nan]])


def test_transactions_by_financial_year_with_exposure(read, write):
    premium = write("year,premium / FY2021,100 / FY2022,110 / FY2023,120", "premium.csv")
    triangle = read(PAYMENTS, grain="year", year_end=6, as_of="FY2023", exposure_file=premium)
    assert_array_equal(triangle.cumulative, [[10, 15, 15], [0, 7, nan], [20, nan, nan]])
    assert (triangle.origins[0], triangle.exposure.tolist()) == ("2020-07/2021-06", [100, 110, 120])


def test_sparse_increments_are_transactions(read):
    triangle = read(
        "AY,lag,paid,premium / 2020,1,5,9 / 2020,3,1,9 / 2020,3,1,9 / 2022,1,4,8", layout="transactions"
    )
    assert_array_equal(triangle.cumulative, [[5, 5, 7], [0, 0, nan], [4, nan, nan]])


def test_a_longer_grain_sums_cells_and_exposure():
    halves = [[1, 2, 3, 4], [10, 20, 30, nan], [100, 200, nan, nan], [1000, nan, nan, nan]]
    triangle = Triangle.from_array(halves, first_origin="2022H1", exposure=[5, 6, 7, 8])
    expected = Triangle.from_array(
        [[2 + 10, 4 + 30], [200 + 1000, nan]], first_origin=2022, exposure=[11, 15]
    )
    assert triangle.to_grain("year") == expected
    early = read_triangle(triangle.to_frame(), grain="year", as_of=2022)
    assert (early, early.hindsight) == (expected.cut(0), expected)
    assert triangle.cut(2).to_grain("year").exposure[1] == 2 * 7
    with pytest.raises(SettingError, match="not split"):
        triangle.to_grain("quarter")


def test_fiscal_quarters_merge_only_into_their_own_year():
    quarters = Triangle.from_array([[1, 2], [10, nan]], first_origin="2020-02/2020-04")
    with pytest.raises(DataError, match="--year-end"):
        quarters.to_grain("half-year")
    assert quarters.to_grain("half-year", year_end=1) == Triangle.from_array(
        [[12]], first_origin="2020-02/2020-07"
    )


@pytest.mark.parametrize("cents", ["", ".25"])
@pytest.mark.parametrize(
    "text",
    [
        "AY,12,24,36 / 2021,100#,150#,160# / 2022,110#,170#, / ,120#,,",
        "AY,lag,paid / 2021,1,10# / ,1,90# / 2022,1,20#",
    ],
)
def test_a_row_that_lost_its_origin_is_not_taken_for_a_total(write, text, cents):
    with pytest.raises(DataError, match=r"row [34]"):
        read_triangle(write(text.replace("#", cents)))


@pytest.mark.parametrize(("row", "age"), [("100,-,160", 2), ("100,,0", 3)])
def test_a_cumulative_that_falls_back_to_zero_is_named(write, row, age):
    X = read_triangle(write(f"AY,12,24,36 / 2021,{row} / 2022,0,170, / 2023,0,,"))
    assert f"fall back to zero, which lowers the factors: 2021 at development {age}." in " ".join(X.warnings)
