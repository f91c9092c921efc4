import hashlib
import json
import pickle
import struct

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from rereserve.errors import DataError, SettingError
from rereserve.reading.options import ReadOptions
from rereserve.reading.reader import read_triangle
from rereserve.triangle.periods import Periods
from rereserve.triangle.triangle import Triangle, as_triangle

nan = np.nan


def test_a_triangle_and_its_copy_cannot_be_changed(small):
    for triangle in (small, pickle.loads(pickle.dumps(small))):
        assert triangle == small
        for array in (triangle.cumulative, triangle.exposure, triangle.diagonals, triangle.present):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 1
        with pytest.raises(AttributeError):
            triangle.exposure = None


def test_the_callers_array_is_copied():
    cells = np.array([[1.0, 2.0], [3.0, nan]])
    triangle = Triangle(cells, Periods.starting(2020))
    cells[0, 0] = 9
    assert triangle.cumulative[0, 0] == 1


@pytest.mark.parametrize(
    ("cells", "exposure", "message"),
    [
        ([[1, nan], [2, nan]], None, "last age"),
        ([[nan, nan], [2, 3]], None, "first origin"),
        ([[1, np.inf]], None, "infinite"),
        ([1, 2], None, "2 dimension"),
        ([["a", "b"]], None, "numbers"),
        ([[1, 2], [3]], None, "numbers"),
        ([[1, 2]], [1, 2], "one per origin"),
    ],
)
def test_invalid_cells_are_refused(cells, exposure, message):
    with pytest.raises(DataError, match=message):
        Triangle(cells, Periods.starting(2020), exposure)


def test_the_digest_is_of_a_fixed_byte_layout():
    head = (
        '{"periods": {"development_months": 12, "first_age": 12, "naming": "calendar", "origin_months": 12, '
        '"start": "2020-01"}, "shape": [2, 2]}'
    )
    expected = hashlib.sha256(head.encode() + bytes([1, 1, 1, 0]) + struct.pack("<3d", 0, 2, 3)).hexdigest()
    assert Triangle([[-0.0, 2], [3, -nan]], Periods.starting(2020)).digest() == expected


def test_equality_covers_cells_exposure_and_periods(small):
    assert small != Triangle(small.cumulative * 2, small.periods, small.exposure)
    assert small != Triangle(small.cumulative, small.periods)
    assert small != Triangle(small.cumulative, small.periods.shifted(1), small.exposure)
    assert len({small, Triangle(small.cumulative, small.periods, small.exposure)}) == 1


def test_a_cut_knows_nothing_of_later_cells(small):
    cut = small.cut(1)
    assert_array_equal(cut.cumulative, [[100, 150], [110, nan]])
    assert (cut.exposure.tolist(), cut.valuation, cut.hindsight) == ([200, 220], 2022, None)
    with pytest.raises(DataError, match="no cells up to 2020"):
        small.cut(-1)


def test_as_of_keeps_the_later_cells_as_hindsight(small):
    known = read_triangle(small.to_frame(), as_of=2022)
    assert (known, known.hindsight) == (small.cut(1), small)
    assert pickle.loads(pickle.dumps(known)).hindsight == small
    assert read_triangle(small.to_frame(), as_of=2023).hindsight is None


def test_html_is_escaped(read):
    page = read("origin,<script>,1,2 / 2020,a,1,2 / 2021,b,3,")._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_arrays_are_trimmed_and_may_be_masked():
    masked = np.ma.masked_equal([[-1, -1, -1], [1, 2, -1], [3, -1, -1]], -1)
    triangle = Triangle.from_array(masked, first_origin=2019)
    assert triangle == Triangle([[1, 2], [3, nan]], Periods.starting(2020))
    assert read_triangle(np.array([[1, 2], [3, nan]]), incremental=True).cumulative[0].tolist() == [1, 3]


def test_as_triangle_reads_other_frames_and_refuses_the_rest(small):
    cells = small.to_frame()
    assert as_triangle(small) is small
    assert as_triangle(cells.rename(columns={"loss": "Paid"})) == small
    with pytest.raises(DataError, match="duplicate"):
        as_triangle(cells.iloc[[0, 1, 1]].assign(loss=[1.0, 2.0, 3.0]))
    with pytest.raises(DataError, match="does not fit its valuation"):
        as_triangle(cells.assign(development=[1, 2, 3, 1, 2, 3]))
    with pytest.raises(DataError, match="read_triangle"):
        as_triangle("file.csv")


def test_options_are_checked_and_are_plain_json(tmp_path):
    options = ReadOptions.of(
        as_of=np.int64(1997), exposure_file=tmp_path, year_end=np.int64(6), incremental=np.True_
    )
    assert ReadOptions.of(**json.loads(json.dumps(options.given()))) == options
    with pytest.raises(SettingError, match="Did you mean 'as_of'"):
        read_triangle("file.csv", asof=1997)
    with pytest.raises(SettingError, match="Did you mean 'quarter'"):
        ReadOptions(grain="quarterly")
    with pytest.raises(SettingError, match="True or False"):
        ReadOptions(incremental="no")
    with pytest.raises(SettingError, match="only to files"):
        read_triangle(np.ones((2, 2)), loss="paid")


def test_an_exposure_series_is_matched_by_its_index():
    cells, premium = [[1, 2, 3], [1, 2, None], [1, None, None]], pd.Series({2022: 30, 2020: 10, 2021: 20})
    X = Triangle.from_array(cells, first_origin=2020, exposure=premium)
    assert X.exposure.tolist() == Triangle(cells, X.periods, premium).exposure.tolist() == [10, 20, 30]
    unlabelled = Triangle.from_array(cells, first_origin=2020, exposure=premium.reset_index(drop=True))
    assert unlabelled.exposure.tolist() == [30, 10, 20]
    with pytest.raises(DataError, match="does not name the origins 2021 to 2023"):
        Triangle.from_array(cells, first_origin=2021, exposure=premium)
