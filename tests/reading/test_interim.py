"""Year ends and then a valuation within the year."""

import numpy as np
import pandas as pd
import pytest

from rereserve.errors import DataError
from rereserve.reading.reader import read_triangle
from rereserve.reading.segments import read_segments
from rereserve.triangle.grains import has_only_year_ends
from rereserve.triangle.triangle import Triangle


def paid(row, age):
    return (1000 + 100 * row) * age / (age + 10)


def book(*interim, shift=0):
    """The year ends from 2020 to 2024, and other valuations in months from the start of 2020."""
    rows = [
        (2020 + row, end - 12 * row, str(pd.Period("2019-12") + end + shift), paid(row, end - 12 * row), 2000)
        for end in sorted({12, 24, 36, 48, 60, *interim})
        for row in range((end + 11) // 12)
    ]
    table = pd.DataFrame(rows, columns=["AY", "age", "valuation", "paid", "premium"])
    return table.assign(valuation=pd.PeriodIndex(table["valuation"], freq="M").strftime("%Y-%m-%d"))


def assert_is_sparse(X, *interim):
    months = 1 if any(end % 3 for end in interim) else 3
    cells = np.full((6, max(interim) // months), np.nan)
    for origin, age, amount in book(*interim)[["AY", "age", "paid"]].itertuples(index=False):
        cells[origin - 2020, age // months - 1] = amount
    np.testing.assert_allclose(X.cumulative, cells)
    assert (X.periods.first_age, X.periods.development_months, has_only_year_ends(X)) == (
        months,
        months,
        True,
    )
    assert (X.warnings, "interim valuations" in dict(X.reading)) == ((), True)
    assert Triangle.from_frame(X.to_frame()) == X


def wide(table, across):
    return table.pivot(index="AY", columns=across, values="paid").reset_index()


def with_latest(table):
    last = table[table["age"] % 12 > 0].set_index("AY")
    ages = table[table["age"] % 12 == 0].pivot(index="AY", columns="age", values="paid").reindex(last.index)
    return ages.assign(**{f"Latest {last['valuation'].iloc[0]}": last["paid"]}).reset_index()


LAYOUTS = {
    "dates": lambda table: table.drop(columns="age"),
    "ages": lambda table: table.drop(columns="valuation"),
    "both": lambda table: table,
    "wide dates": lambda table: wide(table, "valuation"),
    "wide ages": lambda table: wide(table, "age"),
    "years and a date": lambda table: wide(table, "valuation").rename(
        columns=lambda c: c.removesuffix("-12-31")
    ),
    "latest": with_latest,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("end", [61, 63, 66, 69])
def test_every_layout_is_the_same_sparse_triangle(layout, end, tmp_path):
    LAYOUTS[layout](book(end)).to_csv(path := tmp_path / "book.csv", index=False)
    assert_is_sparse(read_triangle(path), end)


def test_later_interim_valuations_are_kept_and_earlier_ones_left_out():
    table = book(38, 51, 63, 66).drop(columns="age")
    assert_is_sparse(X := read_triangle(table), 63, 66)
    assert "2023-02, 2024-03" in dict(X.reading)["earlier interim valuations"]
    assert read_triangle(table, as_of=2024) == read_triangle(book().drop(columns="age"))
    earlier = read_triangle(table, as_of="2024Q1")
    assert (earlier.valuation, has_only_year_ends(earlier)) == ("2024Q1", True)


def test_increments_are_added_up_across_a_valuation_that_is_left_out():
    table = book(51, 66).drop(columns="age")
    table["paid"] -= table.groupby("AY")["paid"].shift(fill_value=0)
    assert_is_sparse(read_triangle(table, incremental=True), 66)


def test_a_financial_year():
    assert_is_sparse(read_triangle(book(63, shift=-6).drop(columns="age"), year_end=6), 63)


def test_segments_with_case_reserves_earned_premium_and_prior_origins():
    table = book(66).assign(case=50, premium=lambda own: 2000 * own["age"].clip(upper=12) / 12)
    prior = table[table["AY"] == 2020].assign(AY="2019 & prior", paid=7000.0)
    lines = [pd.concat([prior, table]).assign(line="old"), table[table["AY"] > 2023].assign(line="young")]
    (_, old), (_, young) = read_segments(
        pd.concat(lines).drop(columns="age"), ["line"], paid="paid", case="case"
    )
    assert old.reported.prior_origins.latest == 7050
    assert (old.exposure.tolist(), old.warnings, young.warnings) == ([2000] * 6, (), ())
    assert has_only_year_ends(old.reported)
    assert young.periods.development_months == 3


def test_one_mistyped_date_is_still_refused():
    table = book().drop(columns="age")
    table.loc[len(table) - 2, "valuation"] = "2024-11-30"
    with pytest.raises(DataError, match="Correct it"):
        read_triangle(table)
