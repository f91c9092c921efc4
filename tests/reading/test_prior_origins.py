import pickle

import pytest

from rereserve.reading.segments import read_segments
from rereserve.triangle.triangle import PriorOrigins, with_prior_origins

WIDE = "AY,Premium,12,24,36,48 / {},999,700,800,850,860 / 2021,200,100,150,160, / 2022,220,110,170,, / 2023,240,120,,,"


@pytest.mark.parametrize(
    "label",
    [
        "2020 & prior",
        "2020 and Prior",
        "Prior",
        "Prior years",
        "<=2020",
        "< 2021",
        "Pre-2021",
        "Prior to 2021",
        "2020 or earlier",
        "AY 2020 & before",
    ],
)
def test_the_row_is_kept_beside_the_grid(read, small, label):
    X = read(WIDE.format(label))
    assert X == with_prior_origins(small, PriorOrigins(label, 860)) != small
    assert "no IBNR" in dict(X.reading)["prior origins"]
    assert X.warnings == ()


def test_its_amount_is_that_at_the_valuation(read):
    X = read(WIDE.format("Prior"))
    assert read(WIDE.format("Prior"), as_of=2022).prior_origins.latest == 850
    assert read(WIDE.format("Prior"), incremental=True).prior_origins.latest == 700 + 800 + 850 + 860
    assert X.cut(1).prior_origins is None
    assert pickle.loads(pickle.dumps(X)) == X.to_grain("year") == X.cut(2) == X
    by_year = "AY,2021,2022,2023 / Prior,800,850,860 / 2021,100,150,160 / 2022,,110,170 / 2023,,,120"
    assert [read(by_year, as_of=year).prior_origins.latest for year in (2021, 2023)] == [800, 860]


def test_each_segment_has_its_own(write):
    path = write("line,AY,valuation,paid / a,Prior,2023,50 / a,2023,2023,1 / b,2023,2023,2")
    assert [X.prior_origins for _, X in read_segments(path, ["line"])] == [PriorOrigins("Prior", 50), None]


def test_a_row_that_would_count_an_origin_twice_is_refused(refusal):
    assert "overlaps" in refusal(WIDE.format("2021 & prior"))
    assert "several rows" in refusal(WIDE.format("Prior,1,2,3,4,5 / Prior"))
