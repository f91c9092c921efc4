import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from rereserve.errors import DataError, SettingError
from rereserve.reading.reader import read_triangle
from rereserve.reading.segments import read_segments

BOOK = (
    "line,AY,lag,paid / 10,2020,1,1 / 10,2020,2,2 / 10,2021,1,3 / 9,2021,1,4 / ,2021,1,5 / "
    "old,2020,1,6 / text,2021,1,tbc / typo,20210,1,7 / twice,2021,1,1 / twice,2021,1,2 / blank,2021,1,"
)


@pytest.fixture
def segments(write):
    return {key: found for (key,), found in read_segments(write(BOOK), ["line"])}


def test_segments_are_sorted_and_none_is_lost(segments):
    assert list(segments) == ["", "9", "10", "blank", "old", "text", "twice", "typo"]
    assert segments[""].cumulative.tolist() == [[5]]
    assert "blank in a segment column" in segments[""].warnings[0]


def test_only_the_segments_that_are_wanted_are_built(write):
    whole = dict(read_segments(write(BOOK), ["line"]))
    key = next(key for key, found in whole.items() if not isinstance(found, Exception))
    assert dict(read_segments(write(BOOK), ["line"], only=[key])) == {key: whole[key]}


def test_a_bad_segment_stops_no_other(segments):
    assert (segments["10"].origins, segments["9"].origins) == ((2020, 2021), (2021,))
    for key, words in {"text": "row 8", "typo": "'20210'", "twice": "duplicate", "blank": "no loss"}.items():
        assert isinstance(segments[key], DataError)
        assert words in str(segments[key])


def test_a_segment_that_stops_early_is_reported(segments):
    assert "stops at 2020, before the valuation 2021" in segments["old"].warnings[0]


def test_a_fault_of_the_whole_file_is_raised_at_once(write):
    with pytest.raises(DataError, match="Did you mean 'line'"):
        read_segments(write(BOOK), ["lines"])
    with pytest.raises(DataError, match="outside the data"):
        read_segments(write(BOOK), ["line"], as_of=2030)
    with pytest.raises(SettingError, match="--by"):
        read_segments(write(BOOK), [])


def test_the_number_format_and_periods_are_those_of_the_file(write):
    path = write("line;origin;3;6 / a;2020-03-31;1,5;2,5 / a;2020-06-30;1,5; / b;2020-06-30;1.234;")
    b = dict(read_segments(path, ["line"]))[("b",)]
    assert (b.origins, b.cumulative.tolist()) == (("2020Q2",), [[1234]])


def test_exposure_in_a_second_file_is_matched_by_segment(write):
    losses = write("line,AY,lag,paid / a,2020,1,1 / b,2020,1,2")
    premium = write("AY,line,premium / 2020,b,20 / 2020,a,10", "premium.csv")
    assert [X.exposure[0] for _, X in read_segments(losses, ["line"], exposure_file=premium)] == [10, 20]
    with pytest.raises(DataError, match="no column 'line'"):
        read_segments(losses, ["line"], exposure_file=write("AY,premium / 2020,20", "premium.csv"))


def test_a_portfolio_read_as_one_triangle_points_at_by(examples):
    with pytest.raises(DataError, match="--by"):
        read_triangle(examples / "schedule_p_sample.csv", loss="paid")


def test_schedule_p_equals_a_pandas_pivot(shared):
    path = shared / "schedule_p.csv.gz"
    frame = pd.read_csv(path, dtype={"company": str})
    squares = frame.pivot_table("reported", ["line", "company", "origin"], "development")
    keys = squares.index.droplevel("origin")[::10]
    expected = dict(zip(keys, squares.to_numpy().reshape(-1, 10, 10), strict=True))
    segments = dict(read_segments(path, ["line", "company"], loss="reported", as_of=1997))
    assert len(segments) == 779
    future = np.add.outer(range(10), range(10)) > 9
    for key, square in expected.items():
        assert_array_equal(segments[key].hindsight.cumulative, square)
        assert_array_equal(segments[key].cumulative, np.where(future, np.nan, square))


def two_cells(**amounts):
    rows = (f"{name},2020,1,{amount} / {name},2020,2,{2 * amount}" for name, amount in amounts.items())
    return f"line,AY,lag,paid / {' / '.join(rows)}"


@pytest.mark.parametrize(("total", "kept"), [(30, ["home", "motor"]), (25, ["Total", "home", "motor"])])
def test_a_total_of_the_other_segments_is_left_out(write, total, kept):
    found = dict(read_segments(write(two_cells(motor=10, home=20, Total=total)), ["line"]))
    assert [key for (key,) in found] == kept
    assert ("totals" in dict(found["home",].reading)) is (len(kept) == 2)


def test_a_subtotal_adds_up_the_segments_that_share_its_other_names():
    amounts = {
        ("motor", "A"): 1,
        ("motor", "B"): 2,
        ("motor", "All"): 3,
        ("home", "A"): 4,
        ("Total", "All"): 7,
    }
    table = pd.DataFrame(
        [(*key, 2020, 1, n) for key, n in amounts.items()], columns=["a", "b", "AY", "lag", "paid"]
    )
    assert list(dict(read_segments(table, ["a", "b"]))) == [("home", "A"), ("motor", "A"), ("motor", "B")]


def test_only_the_segment_with_a_future_of_zeros_is_warned(write):
    text = "line,AY,12,24,36 / a,2020,1,2,3 / a,2021,1,2,0 / a,2022,1,0,0 / b,2020,1,2,3 / b,2021,1,2, / b,2022,1,,"
    found = dict(read_segments(write(text), ["line"]))
    assert found["a",] == found["b",]
    assert ([text[:7] for text in found["a",].warnings], found["b",].warnings) == (["3 zeros"], ())


def test_segments_that_count_development_differently_are_refused(paid):
    cells = paid.to_frame().drop(columns="valuation")
    both = pd.concat([cells.assign(line="A"), cells.assign(line="B", development=cells["development"] - 1)])
    with pytest.raises(DataError, match="segment A starts and ends one period after that of B"):
        read_segments(both, ["line"], as_of=2009)
