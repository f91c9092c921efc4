"""The chainladder package as an independent reader of the same files."""

from pathlib import Path

import chainladder as cl
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rereserve.errors import DataError
from rereserve.reading.options import ReadOptions
from rereserve.reading.reader import read_quietly, read_triangle
from rereserve.reading.segments import read_segments
from rereserve.triangle.triangle import Triangle

pytestmark = pytest.mark.filterwarnings("ignore:::chainladder")
FOLDER = Path(cl.__file__).parent / "utils" / "data"
# The portfolios and the claims listing have tests of their own. The self-insurer has a single valuation.
APART = {"clrd", "clrd2025", "prism", "friedland_gl_self_insurer"}
SAMPLES = sorted(path.stem for path in FOLDER.glob("*.csv") if path.stem not in APART)


def assert_same(ours, theirs):
    """Compare cell by cell, by date. That package holds a zero as NaN."""
    theirs = theirs.incr_to_cum().set_backend("numpy")
    periods, expected = ours.periods, np.nan_to_num(theirs.values[0, 0])
    rows = [periods.origin_index(origin) for origin in pd.DatetimeIndex(theirs.odims)]
    ages, offsets = np.divmod(np.asarray(theirs.ddims) - periods.first_age, periods.development_months)
    assert not offsets.any()
    cells = np.pad(np.nan_to_num(ours.cumulative), (0, 200))
    assert_allclose(cells[np.ix_(rows, ages)], expected, rtol=1e-12, atol=1e-6)
    assert_allclose(cells.sum(), expected.sum(), rtol=1e-12)


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_load_to_the_same_cells(name):
    sample = cl.load_sample(name)
    by = [] if sample.key_labels == ["Total"] else sample.key_labels
    column = next(column for column in sorted(sample.columns, key=lambda c: "paid" not in c.lower()))
    options = {
        "loss": column,
        "exposure": "none",
        "layout": "long" if sample.is_cumulative else "transactions",
    }
    path = FOLDER / f"{name}.csv"
    found = (
        dict(read_segments(path, by, **options)) if by else {(): read_quietly(path, ReadOptions(**options))}
    )
    assert len(found) == sample.shape[0]
    for n, key in enumerate(sample.index.itertuples(index=False)):
        theirs = sample.iloc[n][column]
        assert_same(found[tuple(key) if by else ()], theirs)
        assert_same(read_quietly(theirs, ReadOptions(exposure="none")), theirs)


@pytest.mark.parametrize("name", ["clrd", "clrd2025"])
def test_the_portfolios(name):
    theirs = cl.load_sample(name)["CumPaidLoss"].groupby("LOB").sum()
    totals = dict.fromkeys(theirs.index["LOB"], 0.0)
    shape = theirs.shape[2:]
    for (line, _), ours in read_segments(
        FOLDER / f"{name}.csv", ["LOB", "GRCODE"], loss="CumPaidLoss", exposure="none"
    ):
        first = ours.origins[0] - theirs.origin[0].year
        totals[line] += np.pad(np.nan_to_num(ours.cumulative), ((first, 20), (0, 20)))[: shape[0], : shape[1]]
    assert_allclose(list(totals.values()), np.nan_to_num(theirs.set_backend("numpy").values[:, 0]))


def test_dated_claims_are_summed_alike():
    options = {"origin": "AccidentDate", "development": "PaymentDate", "loss": "Paid", "grain": "quarter"}
    assert_same(
        read_triangle(FOLDER / "prism.csv", **options), cl.load_sample("prism")["Paid"].sum().grain("OQDQ")
    )


@pytest.mark.parametrize(("grain", "code"), [("half-year", "OYDS"), ("year", "OYDY")])
def test_a_coarser_grain(grain, code):
    theirs = cl.load_sample("quarterly")["paid"]
    assert_same(Triangle.from_chainladder(theirs).to_grain(grain), theirs.grain(code))


@pytest.mark.parametrize("name", ["raa", "quarterly", "friedland_auto_freq_sev"])
def test_both_directions(name):
    theirs = cl.load_sample(name).iloc[0, 0]
    ours = Triangle.from_chainladder(theirs)
    assert ours.to_chainladder() == theirs
    assert (
        Triangle.from_chainladder(theirs.dev_to_val())
        == Triangle.from_chainladder(theirs.cum_to_incr())
        == ours
    )


@pytest.mark.parametrize("first", ["2020-02/2020-04", "2020-07/2021-06", "2020-11"])
def test_fiscal_periods_keep_their_dates(small, first):
    ours = Triangle.from_array(small.cumulative, first_origin=first)
    assert Triangle.from_chainladder(ours.to_chainladder()) == ours


def test_mid_year_valuations_keep_their_dates():
    ours = Triangle.from_chainladder(cl.load_sample("quarterly")["paid"]).to_grain("year")
    assert Triangle.from_chainladder(ours.to_chainladder()) == ours


def test_exposure_is_a_column():
    # The first value is that of the package's ia_sample.csv.
    assert Triangle.from_chainladder(cl.load_sample("ia_sample")).exposure[0] == 4025


def test_what_cannot_be_converted_is_refused(small):
    with pytest.raises(DataError, match="2 segments"):
        read_triangle(cl.load_sample("liab"))
    with pytest.raises(DataError, match="loss="):
        read_triangle(cl.load_sample("mcl"))
    with pytest.raises(DataError, match="factors or ultimates"):
        read_triangle(cl.load_sample("raa").link_ratio)
    with pytest.raises(DataError, match="dated origins"):
        Triangle.from_array(small.cumulative).to_chainladder()
