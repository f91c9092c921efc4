import pickle

import numpy as np
import pytest

from rereserve.reading.reader import read_triangle
from rereserve.triangle.triangle import Triangle, as_triangle

CELLS = [(2021, 1, 100, 200), (2021, 2, 150, 210), (2021, 3, 160, 215), (2022, 1, 110, 220)]
CELLS += [(2022, 2, 170, 235), (2023, 1, 120, 240)]
LONG = "AY,Lag,Paid,Premium / " + " / ".join(",".join(map(str, cell)) for cell in CELLS)
HISTORY = [[200, 210, 215], [220, 235, np.nan], [240, np.nan, np.nan]]


def test_each_valuation_keeps_its_own_premium(read):
    X = read(LONG)
    np.testing.assert_array_equal(X.exposure_history, HISTORY)
    assert X.exposure.tolist() == [215, 235, 240]
    assert X.exposure_at([0, 1, 2]).tolist() == [[200, 220, 240], [210, 220, 240], [215, 235, 240]]
    assert X.cut(1).exposure.tolist() == [210, 220]
    assert X.cut(1) == read(LONG, as_of=2022)
    assert read(LONG, as_of=2022).hindsight == X
    assert X.cut(0).exposure_history is None


def test_the_history_survives_frames_pickles_and_longer_periods(read):
    X = read(LONG)
    frame = X.to_frame()
    assert as_triangle(frame) == pickle.loads(pickle.dumps(X)) == X.to_grain("year") == X
    assert as_triangle(frame[frame["valuation"] <= 2022]).exposure.tolist() == [210, 220]
    halves = Triangle.from_array(
        [[1, 2, 3, 4], [1, 2, 3, None]],
        first_origin="2022H1",
        exposure=[[10, 11, 12, 13], [20, 21, 22, None]],
    )
    assert halves.to_grain("year").exposure_history.tolist() == [[11 + 20, 13 + 22]]


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("Valuation", lambda ay, lag: f"{ay + lag - 1}-12-31"),
        ("Lag", lambda _, lag: lag),
        ("Age", lambda _, lag: 12 * lag),
    ],
)
def test_an_exposure_file_may_give_each_valuation(read, write, name, label):
    rows = " / ".join(f"{ay},{label(ay, lag)},{premium}" for ay, lag, _, premium in CELLS)
    premium = write(f"AY,{name},Premium / {rows}", "premium.csv")
    losses = "AY,12,24,36 / 2021,100,150,160 / 2022,110,170, / 2023,120,,"
    assert read(losses, exposure_file=premium) == read(LONG)
    assert read(losses, exposure_file=premium, as_of=2022).exposure.tolist() == [210, 220]


def test_a_chainladder_triangle_gives_its_history(read):
    chainladder = pytest.importorskip("chainladder")
    frame = read(LONG).to_frame()
    theirs = chainladder.Triangle(frame, "origin", "valuation", ["loss", "exposure"], cumulative=True)
    assert read_triangle(theirs) == read_triangle(theirs.cum_to_incr()) == read(LONG)
