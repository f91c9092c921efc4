"""Random triangles, written in each layout by the test itself, are read back unchanged."""

import calendar

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rereserve.reading.options import ReadOptions
from rereserve.reading.reader import read_quietly
from rereserve.triangle.periods import Periods
from rereserve.triangle.triangle import Triangle, as_triangle

DATED = [
    Periods.starting(2001),
    Periods.starting(2001, first_age=6),
    Periods.starting(2001, 3),
    Periods.starting("2001H2"),
    Periods.starting("2001Q3"),
    Periods.starting("2001Q3", 1),
    Periods.starting("2010-11"),
    Periods.starting("2001-02/2001-04"),
    Periods.starting("2001-07/2002-06"),
    Periods.starting("2001-02/2002-01", 3),
]
UNDATED = [
    Periods.starting(1),
    Periods.starting(0, 3),
    Periods.starting(1, first_age=9),
    Periods.starting("Q1"),
    Periods.starting("FY2001"),
    Periods.starting("FY2001", first_age=6),
    Periods.starting("FY2001Q2"),
    Periods.starting("2008/09"),
    Periods.starting("2008/09", 3),
]


@st.composite
def triangles(draw, calendars=DATED + UNDATED, hole=True):
    periods, n_origins = draw(st.sampled_from(calendars)), draw(st.integers(4, 7))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_ages = (n_origins - draw(st.integers(0, 1))) * periods.step
    cells = random.integers(-400, 4_000_000, (n_origins, n_ages)).cumsum(axis=1) / 4 + 0.25
    cells[random.integers(n_origins - 1), 0] *= draw(st.sampled_from([1, 0, -1]))
    cells[
        np.add.outer(np.arange(n_origins) * periods.step, np.arange(n_ages)) >= n_origins * periods.step
    ] = np.nan
    if hole and draw(st.booleans()):
        cells[1, 1] = np.nan
    return Triangle(cells, periods, random.integers(1, 10**7, n_origins))


def date(month, end):
    year, month = divmod(month, 12)
    return f"{calendar.monthrange(year, month + 1)[1] if end else 1:02d}/{month + 1:02d}/{year}"


def long(triangle, development):
    periods, cells = triangle.periods, triangle.to_frame()
    ages = periods.first_age + (cells["development"] - 1) * periods.development_months
    if development == "months":
        return cells.assign(development=ages).drop(columns="valuation")
    starts = periods.start + cells["origin"].map(triangle.origins.index) * periods.origin_months
    cells["origin"] = [date(start, end=False) for start in starts]
    cells["development"] = [date(month - 1, end=True) for month in starts + ages]
    return cells.drop(columns="valuation")


def wide(cells):
    return cells.pivot_table("loss", ["origin", "exposure"], "development", sort=False).reset_index()


def european(amount):
    text = f"{abs(amount):,.2f} €".replace(",", "\xa0").replace(".", ",")
    return f"({text})" if amount < 0 else text if amount else "-"


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "utf-16": lambda table, path: table.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "european": lambda table, path: table.to_csv(
        path, index=False, sep=";", float_format=european, encoding="cp1252"
    ),
    "gz": lambda table, path: table.to_csv(path, index=False),
    "parquet": lambda table, path: table.rename(columns=str).to_parquet(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1),
    "ods": lambda table, path: table.to_excel(path, index=False),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("layout", [lambda cells: cells, wide], ids=["long", "wide"])
@settings(max_examples=6)
@given(triangles(DATED), st.sampled_from(["months", "dates"]))
def test_every_format(tmp_path_factory, kind, layout, triangle, development):
    path = tmp_path_factory.getbasetemp() / f"round_trip.{kind}"
    WRITERS[kind](layout(long(triangle, development)).sample(frac=1, random_state=0), path)
    assert read_quietly(path, ReadOptions(premium="whole")) == triangle


@pytest.mark.parametrize(
    "periods", DATED + UNDATED, ids=lambda periods: "-".join(map(str, periods.to_dict().values()))
)
@settings(max_examples=3)
@given(st.data())
def test_every_calendar(periods, data):
    triangle = data.draw(triangles([periods]))
    tables = [triangle.to_frame(), triangle.to_frame().astype(str), long(triangle, "months")]
    if periods in DATED:
        tables.append(long(triangle, "dates"))
    for table in (*tables, *map(wide, tables[2:])):
        assert read_quietly(table, ReadOptions(premium="whole")) == triangle
    assert Periods.from_dict(periods.to_dict()) == periods
    assert [periods.diagonal(periods.valuation_label(k)) for k in range(40)] == list(range(40))
    assert [periods.origin_index(periods.origin_label(i)) for i in range(40)] == list(range(40))


@given(triangles(hole=False))
def test_increments(triangle):
    cells = long(triangle, "months")
    cells["loss"] -= cells.groupby("origin")["loss"].shift(fill_value=0)
    for table in (cells, wide(cells)):
        assert read_quietly(table, ReadOptions(incremental=True, premium="whole")) == triangle
    halves = pd.concat([cells.assign(loss=cells["loss"] / 2)] * 2)
    summed = read_quietly(halves, ReadOptions(layout="transactions", premium="whole"))
    assert (
        Triangle(summed.cumulative[:, : triangle.cumulative.shape[1]], summed.periods, summed.exposure)
        == triangle
    )


@settings(max_examples=100)
@given(triangles(), st.data())
def test_any_rows_of_the_long_form_keep_their_labels(triangle, data):
    cells = triangle.to_frame()
    rows = data.draw(st.lists(st.sampled_from(range(len(cells))), min_size=1, unique=True))
    rebuilt = as_triangle(cells.iloc[rows])
    assert rebuilt.to_frame().equals(cells.iloc[sorted(rows)].reset_index(drop=True))
    assert rebuilt.periods == triangle.periods.shifted(triangle.origins.index(rebuilt.origins[0]))
