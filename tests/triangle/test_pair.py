import pickle

import numpy as np
import pytest

from rereserve.errors import DataError
from rereserve.triangle.pair import TrianglePair, as_data
from rereserve.triangle.periods import Periods
from rereserve.triangle.triangle import PriorOrigins, Triangle, as_triangle, with_measure

PAID = [[40, 120, 150], [50, 130, None], [60, None, None]]
REPORTED = [[100, 150, 160], [110, 170, None], [120, None, None]]
PREMIUM = [200, 220, 240]
HISTORY = [[190, 200, 200], [210, 220, None], [240, None, None]]


def triangle(cells, exposure=None, first=2021, **more):
    return Triangle(cells, Periods.starting(first), exposure, **more)


@pytest.fixture
def pair():
    return TrianglePair(triangle(PAID), triangle(REPORTED, PREMIUM))


def test_each_side_is_a_triangle_with_its_measure_and_the_shared_exposure(pair):
    assert (pair["paid"], pair["reported"]) == (triangle(PAID, PREMIUM), triangle(REPORTED, PREMIUM))
    assert (pair.paid.measure, pair.reported.measure) == ("paid", "reported")
    assert (pair.origins, pair.valuation, pair.last_diagonal) == ((2021, 2022, 2023), 2023, 2)
    assert pair.exposure.tolist() == PREMIUM
    assert (pair.hindsight, pair.warnings) == (None, ())
    with pytest.raises(KeyError, match="incurred"):
        pair["incurred"]
    with pytest.raises(AttributeError):
        pair.paid = pair.reported


@pytest.mark.parametrize(
    ("reported", "message"),
    [
        (
            triangle([[100, 150, 160], [110, None, None], [120, None, None]]),
            "2022 has paid losses at development 2",
        ),
        (triangle(REPORTED[:2]), "2023 has paid losses at development 1, but no reported"),
        (triangle([[9, 9, 9], *REPORTED], first=2020), "2020 has reported losses at development 3"),
        (triangle(REPORTED, first="2021Q1"), "by quarter"),
        (triangle(REPORTED, [200, 221, 240]), "origin 2022 is 220 beside the paid losses and 221"),
        (triangle(REPORTED, HISTORY), "origin 2021 at development 1 is 200 beside the paid losses and 190"),
        (
            triangle(REPORTED, prior_origins=PriorOrigins("Prior", 5.0)),
            "reported losses have the row 'Prior'",
        ),
        (REPORTED, "reported must be a Triangle"),
    ],
)
def test_triangles_that_differ_are_refused(reported, message):
    with pytest.raises(DataError, match=message):
        TrianglePair(triangle(PAID, PREMIUM), reported)


def test_equality_and_pickling(pair):
    copy = pickle.loads(pickle.dumps(pair))
    assert (copy, hash(copy)) == (pair, hash(pair))
    assert not copy.paid.cumulative.flags.writeable
    assert pair not in (TrianglePair(pair.reported, pair.paid), pair.paid, pair.cut(1))


@pytest.mark.parametrize("exposure", [None, PREMIUM, HISTORY])
@pytest.mark.parametrize("diagonal", [0, 1, 2])
def test_rows_up_to_a_diagonal_rebuild_the_cut(exposure, diagonal):
    paid, reported = triangle(PAID, exposure), triangle(REPORTED, exposure)
    cells = TrianglePair(paid, reported).to_frame()
    rebuilt = as_data(cells[cells.valuation <= 2021 + diagonal].iloc[::-1])
    assert rebuilt == TrianglePair(paid, reported).cut(diagonal)
    assert (rebuilt.paid, rebuilt.reported) == (paid.cut(diagonal), reported.cut(diagonal))
    assert rebuilt.reported.measure == "reported"


def test_a_cut_on_one_side_s_blank_stops_at_the_last_shared_age():
    pair = TrianglePair(triangle([[40, None, 150], *PAID[1:]]), triangle(REPORTED))
    cells = pair.to_frame()
    assert as_data(cells) == pair
    expected = TrianglePair(triangle([[40], [50]]), triangle([[100], [110]]))
    assert pair.cut(1) == as_data(cells[cells.valuation <= 2022]) == expected
    assert "Reported: Latest amounts that the other measure lacks were left out: 1." in pair.cut(1).warnings


def test_one_triangle_is_not_taken_from_a_pair(pair):
    for data in (pair, pair.to_frame()):
        with pytest.raises(DataError, match=r'Pick X\["paid"\] or X\["reported"\]'):
            as_triangle(data)
    assert as_data(pair.paid.to_frame()) == pair.paid


def test_swapped_measures_get_a_warning(pair):
    assert "paid is the larger in 6 of the 6 cells" in TrianglePair(pair.reported, pair.paid).warnings[0]


def test_the_notebook_view_shows_both_and_escapes_text():
    prior = PriorOrigins("<b>", 1.0)
    page = TrianglePair(
        triangle(PAID, prior_origins=prior), triangle(REPORTED, prior_origins=prior)
    )._repr_html_()
    assert page.index("130.00") < page.index("Reported") < page.index("170.00")
    assert "<b>" not in page


def test_the_measure_survives_a_cut_and_pickling_and_is_not_in_the_digest():
    paid = with_measure(triangle(PAID), "paid")
    assert (
        paid.cut(1).measure
        == pickle.loads(pickle.dumps(paid)).measure
        == paid.to_grain("year").measure
        == "paid"
    )
    assert paid.digest() == triangle(PAID).digest()
    with pytest.raises(DataError, match="'incurred'"):
        with_measure(paid, "incurred")


def test_a_cut_equals_the_triangle_that_the_constructor_checks():
    cells = [[None, None, 9], [5, 6, None], [None, None, None], [7, None, None]]
    whole = triangle(cells, [1, 2, 3, 4])
    assert whole.cut(1) == triangle([[5]], [2], first=2022)
    assert whole.cut(3) == whole
    assert whole.cut(3).present.tolist() == [True, True, False, True]
    assert np.isnan(whole.cut(3).exposure[2])
    assert not any(a.flags.writeable for a in (whole.cut(2).cumulative, whole.cut(2).exposure))
