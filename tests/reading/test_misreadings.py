"""Other shapes of each kind of file in cases/, all written from one set of cells."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from rereserve import BornhuetterFerguson, ChainLadder
from rereserve.errors import DataError, ReserveError, ReserveWarning
from rereserve.estimators.plausibility import driving_ratio, numbered_periods
from rereserve.reading.options import ReadOptions
from rereserve.reading.reader import read_quietly, read_triangle
from rereserve.reading.segments import read_segments
from rereserve.triangle.triangle import PriorOrigins, Triangle, as_triangle
from tests.reading.books import of_reading

ROWS = [[400, 700, 850, 900, 920], [440, 760, 910, 980], [420, 750, 900], [480, 820], [500]]
GRID = pd.DataFrame(ROWS).to_numpy()
CELLS = [(2019 + i, j, amount) for i, row in enumerate(ROWS) for j, amount in enumerate(row)]
STEPS = [np.diff(row, prepend=0).tolist() for row in ROWS]
AGES = "12,24,36,48,60"


def wide(header, rows=ROWS, origins=range(2019, 2024), scale=1):
    lines = (
        f"{origin},{','.join(str(scale * n) for n in row)}"
        for origin, row in zip(origins, rows, strict=False)
    )
    return " / ".join((header, *lines))


def long(header, *lines):
    return " / ".join((header, *(line(*cell) for line in lines for cell in CELLS)))


BY_LAG = long("AY,Lag,Paid", lambda y, j, n: f"{y},{j},{n}")
LINES = long(
    "Class,UW year,Lag,Incurred,Premium",
    lambda y, j, n: f"Fire,{y},{j},{n},1000",
    lambda y, j, n: f"Marine,{y},{j},{3 * n},2500",
)
CLAIMS = long(
    "Ref,Loss date,As at,Incurred",
    lambda y, j, n: f"A{y},{y}-03-14,{y + j}-12-31,{n - 100}",
    lambda y, j, n: f"B{y},{y}-03-14,{y + j}-12-31,60",
    lambda y, j, n: f"C{y},{y}-11-02,{y + j}-12-31,40",
)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (wide('"",V1,V2,V3,V4,V5', origins=range(1, 6)), {}),
        (wide("X,value.1,value.2,value.3,value.4,value.5"), {}),
        (wide("AY,X0.12,X12.24,X24.36,X36.48,X48.60", STEPS), {"incremental": True}),
        (wide("AY,1-12,13-24,25-36,37-48,49+", STEPS), {"incremental": True}),
        (wide("AY,0 to 1,1 to 2,2 to 3,3 to 4,4 to 5"), {}),
        (wide("AY,0-11 months,12-23 months,24-35 months,36-47 months,48-59 months"), {}),
        (long("AY,Age,Paid", lambda y, j, n: f"{y},{12 * j}-{12 * j + 12},{n}"), {}),
        (
            wide(
                f"AY,{','.join(f'X{y}.12.31' for y in range(2019, 2024))}",
                [["NA"] * i + r for i, r in enumerate(ROWS)],
            ),
            {},
        ),
        (long("rep,occ,paid", lambda y, j, n: f"{y + j}12,{y}01,{n}"), {}),
        (long("k1,lag,paid", lambda y, j, n: f"{y}01,{j},{n}"), {}),
        (long("AY,Valuation,Paid", lambda y, j, n: f"{y},{y + j}-12-{24 + (y + j) % 7},{n}"), {}),
        (long("AY,Valuation,Paid", lambda y, j, n: f"{y},{y + j + 1}-01-05,{n}"), {}),
        (wide("V1,V2,V3,V4,V5,V6"), {}),
        (" / ".join(["V1,V2,V3,V4,V5", *(",".join(map(str, row)) for row in ROWS)]), {}),
        (long("AY,dev,value", lambda y, j, n: f"{y},V{j + 1},{n}"), {}),
        (long("AY,dev,paid,V1,V2", lambda y, j, n: f"{y},{j},{n},7,8"), {}),
        (wide("AY," + ",".join(f"Months {n}-{n + 12}" for n in range(0, 60, 12))), {}),
        (f"Paid / {wide(f'AY,{AGES}')} /  / Link ratios / {wide('AY,12-24,24-36', [[1.7, 1.2]])}", {}),
        (f"{wide(f'Paid,{AGES}', ROWS[1:], range(2020, 2024))} / {wide(f'Case,{AGES}')}", {"loss": "Case"}),
        (f"Paid / {BY_LAG.replace(',400', ',300')} / Case / {BY_LAG}", {"segment": "Case"}),
        (CLAIMS, {"grain": "year"}),
        (CLAIMS, {"grain": "year", "add_up": "Ref"}),
        (LINES, {"segment": "class=fire"}),
        (f"{wide(f'Paid,{AGES}', scale=2)} / {wide(f'Reported,{AGES}')}", {"loss": "reported"}),
        (
            f"Motor book /  / {wide(f'AY,{AGES}', scale=2)} /  / Home book / {wide(f'AY,{AGES}')}",
            {"segment": "Home"},
        ),
        (f"AY,{AGES} / {wide('Motor')} / {wide('Home', scale=2)}", {"segment": "Motor"}),
    ],
    ids=lambda value: str(value)[:30],
)
def test_ordinary_layouts(read, text, options):
    X = read(text, **options)
    assert_array_equal(X.cumulative, GRID)
    assert (X.periods.origin_months, X.periods.first_age, of_reading(X)) == (12, 12, ())


@pytest.mark.parametrize("own_origins", [True, False])
def test_triangles_side_by_side(own_origins, tmp_path):
    side = lambda label: [None, label] * own_origins  # noqa: E731
    ages = [12, 24, 36, 48, 60]
    rows = [[None, "Paid", *[None] * 4, *side(None), "Incurred"], ["AY", *ages, *side("AY"), *ages]]
    rows += [[2019 + i, *row, *side(2019 + i), *2 * row] for i, row in enumerate(GRID)]
    pd.DataFrame(rows).to_excel(path := tmp_path / "book.xlsx", header=False, index=False)
    assert_array_equal(read_triangle(path, loss="Paid").cumulative, GRID)
    assert_array_equal(read_triangle(path, loss="Incurred").cumulative, 2 * GRID)
    with pytest.raises(DataError, match="several triangles: 1 'Paid', 2 'Incurred'"):
        read_triangle(path)


def test_a_table_of_link_ratios_is_no_triangle(read, refusal):
    assert_array_equal(read(f"{wide(f'AY,{AGES}')} /  / ,12-24,24-36 / Selected,1.7,1.2").cumulative, GRID)
    assert refusal("AY,12-24,24-36 / 2021,1.7,1.2 / 2022,1.6,")


def test_unfamiliar_columns_are_listed_by_their_names(refusal):
    assert "'i', 'j', 'paid'" in refusal(long("i,j,paid", lambda y, j, n: f"{y - 2018},{j + 1},{10 * n}"))
    assert "only numbered" in refusal(long("V1,V2,V3", lambda y, j, n: f"{y},{j + 1},{n}"))


def test_valuations_down_the_side(read):
    quarters = ["2023Q1", "2023Q2", "2023Q3", "2023Q4", "2024Q1"]
    rows = [[ROWS[i][k - i] for i in range(k + 1)] for k in range(5)]
    assert_array_equal(read(wide(f"As at,{','.join(quarters)}", rows, quarters)).cumulative, GRID)


def test_a_valuation_that_is_no_month_end_can_be_cut_at(read, refusal):
    text = long("AY,Valuation,Paid", lambda y, j, n: f"{y},{y + j}-12-15,{n}")
    assert read(text, as_of="2022-12-15") == read(text, as_of=2022) == read(text).cut(3)
    assert "not a valuation" in refusal(text, as_of="2022-12-10")
    assert "transactions" not in refusal(text.replace("2021-12-15", "2021-10-15"))


@pytest.mark.parametrize(
    ("text", "first_age"),
    [
        (wide("AY,18,30,42,54,66"), 18),
        (wide("AY,24,36,48,60,72"), 24),
        (long("AY,Valuation,Paid", lambda y, j, n: f"{y},{y + j + 1}-03-31,{n}"), 15),
    ],
)
def test_no_first_age_is_invented(write, text, first_age):
    X = read_triangle(write(text))
    assert_array_equal(X.cumulative, GRID)
    assert X.periods.first_age == first_age
    assert as_triangle(X.to_frame()) == X.to_grain("year") == X


def test_an_origin_younger_than_the_first_age_is_not_dropped_in_silence(read):
    X = read("AY,Premium,15,27 / 2021,9,1,2 / 2022,9,1, / 2023,9,,")
    assert "no reserve: 2023" in X.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        CLAIMS,
        LINES,
        BY_LAG,
        long("Claim no,Loss date,Date,Amount", lambda y, j, n: f"{y},{y}-02-11,{y + j}-0{3 + j}-1{j},{n}"),
    ],
    ids=["claims", "lines", "plain", "irregular"],
)
def test_running_totals_are_never_summed_nor_advised_to_be(write, refusal, text):
    options = {"layout": "transactions", "grain": "year", "exposure": "none"}
    assert "look cumulative" in refusal(text, **options)
    X = read_quietly(write(text), ReadOptions(**options, incremental=True))
    assert np.nansum(X.cumulative[0, -1]) > 3 * 920
    assert any("cumulative" in warning for warning in X.warnings)
    assert "--layout transactions" not in refusal(text.replace(",400", ",401") + text[text.index(" / ") :])


def test_incurred_amounts_that_fall_are_not_summed_in_silence(read, refusal):
    text = long("AY,Lag,Incurred", lambda y, j, _: f"{y},{j},{[1000, 800, 700, 650, 640][j]}")
    assert "as cumulative amounts do" in read(text, layout="transactions").reading_doubts[0]
    assert "transactions" not in refusal(f"{text} / 2019,0,5")


def test_movements_are_still_advised_to_be_summed(read, refusal):
    text = long(
        "AY,Lag,Paid", *(lambda y, j, _, d=d: f"{y},{j},{STEPS[y - 2019][j] / 2 + d}" for d in (-1, 1))
    )
    assert "--layout transactions" in refusal(text)
    assert_array_equal(read(text, layout="transactions").cumulative, GRID)


def test_the_column_that_tells_rows_apart_is_named(refusal):
    assert "--segment Class=Fire, add them up with --add-up Class" in refusal(LINES)
    measures = refusal(LINES.replace("Fire", "Paid").replace("Marine", "Incurred"))
    assert "--segment Class=Paid" in measures
    assert "--add-up" not in measures
    assert "Choose from: Fire, Marine" in refusal(LINES, segment="Class=Motor")


def test_segments_are_added_up_with_their_premium_and_without_their_total(read, write):
    total = long("", lambda y, j, n: f"Total,{y},{j},{4 * n},3500")
    for text in (LINES, LINES + total):
        X = read(text, add_up="Class")
        assert_array_equal(X.cumulative, 4 * GRID)
        assert (X.exposure.tolist(), of_reading(X)) == ([3500] * 5, ())
    rows = (f"{line},{year},{n}" for line, n in (("Fire", 7), ("Marine", 2)) for year in range(2019, 2024))
    premium = write(" / ".join(("Class,Year,Premium", *rows)), "premium.csv")
    assert read(LINES, add_up="Class", exposure_file=premium).exposure.tolist() == [9] * 5
    assert read(LINES, segment="Class=Marine", exposure_file=premium).exposure.tolist() == [2] * 5


def test_a_cell_that_one_part_lacks(read):
    X = read(LINES.replace("Marine,2020,1,2280,2500 / ", ""), add_up="Class")
    assert np.isnan(X.cumulative[1, 1])
    assert "lack 1 cell" in X.reading_doubts[0]
    X = read(CLAIMS.replace("B2019,2019-03-14,2023-12-31,60 / ", ""), grain="year")
    assert_array_equal(X.cumulative, GRID)
    assert "kept its last amount" in X.reading_doubts[0]


@pytest.mark.parametrize("heading", [True, False])
def test_names_given_once_per_block(write, heading):
    def block(name, scale):
        lines = [f",{y if j == 0 else ''},{j},{scale * n}" for y, j, n in CELLS]
        return name + " / " * heading + " / ".join(lines)

    path = write(f"Line,AY,Lag,Paid / {block('Fire', 1)} / {block('Marine', 3)}")
    found = dict(read_segments(path, ["Line"]))
    assert list(found) == [("Fire",), ("Marine",)]
    assert_array_equal(found["Marine",].cumulative, 3 * GRID)
    assert read_triangle(path, segment="Line=Marine") == found["Marine",]
    assert_array_equal(read_triangle(path, add_up="Line").cumulative, 4 * GRID)


def test_prior_origins_across_the_top_and_in_a_sum(read):
    X = read("Age,2021 & prior,2022,2023 / 12,500,100,110 / 24,600,150, / 36,620,,")
    assert X.prior_origins == PriorOrigins("2021 & prior", 620)
    X = read(f"{LINES} / Fire,Prior,4,XXX, / Fire,Prior,5,70, / Marine,Prior,5,30,", add_up="Class")
    assert X.prior_origins.latest == 100


def test_payments_that_often_fall(read):
    rows = [[300, 520, 410, 560, 480], [340, 480, 550, 430], [310, 540, 470], [330, 500], [350]]
    text = long("AY,Lag,Paid", lambda y, j, _: f"{y},{j},{rows[y - 2019][j]}")
    assert "4 of 10 changes are falls" in read(text).reading_doubts[0]
    assert read(text, incremental=False).warnings == read(text.replace("Paid", "Incurred")).warnings == ()


def test_a_later_hump(read):
    rows = [[100, 300, 420, 390, 350, 320, 300][: 7 - i] for i in range(7)]
    text = wide("AY,1,2,3,4,5,6,7", rows, range(2017, 2024))
    with pytest.warns(ReserveWarning, match="peak at development 3"):
        X = read(text)
    assert X.reading_doubts == X.warnings
    assert read(text, incremental=True).warnings == ()
    settling = [[300, 420, 415, 410, 406, 404, 403][: 7 - i] for i in range(7)]
    assert read(wide("AY,1,2,3,4,5,6,7", settling, range(2017, 2024))).warnings == ()


@pytest.mark.parametrize(
    ("ages", "last", "words"),
    [("9,21,33,45,57", 750, None), ("1,2,3,4,5", 500, "6 of its 12"), ("9,21,33,45,57", 1020, None)],
)
def test_premium_for_part_of_the_last_year(read, ages, last, words):
    rows = [[premium, *row] for premium, row in zip([1000] * 4 + [last], ROWS, strict=True)]
    doubts = read(wide(f"AY,Premium,{ages}", rows)).reading_doubts
    assert [words in doubt and "about 1,000" in doubt for doubt in doubts] == [True] * bool(words)


def test_a_years_premium_on_each_quarter(read):
    def doubts(premiums, **options):
        rows = [[premium, *row] for premium, row in zip(premiums, ROWS, strict=True)]
        quarters = ["2023Q2", "2023Q3", "2023Q4", "2024Q1", "2024Q2"]
        return read(wide("Origin,Premium,3,6,9,12,15", rows, quarters), **options).reading_doubts

    repeated = [5200, 5200, 5200, 5600, 5600]
    assert "counts 4 times" in doubts(repeated)[0]
    assert "counts 4 times" in doubts(repeated, grain="half-year")[0]
    assert doubts([premium / 4 for premium in repeated]) == doubts([5200, 5300, 5400, 5500, 5600]) == ()


@pytest.mark.parametrize("average", ["volume", "simple"])
def test_a_ratio_among_others_that_drives_the_reserve(average):
    slip = GRID.copy()
    slip[1, 3] *= 10
    X = Triangle.from_array(slip, first_origin=2019)
    without = ChainLadder(average=average, exclude=[(2020, 3)]).fit(X)
    text = driving_ratio(ChainLadder(average=average).fit(X))
    assert "origin 2020 from development 3 to 4" in text
    assert f"would be {without.ibnr_.sum():,.0f}" in text
    assert driving_ratio(without) == driving_ratio(ChainLadder().fit(Triangle.from_array(GRID))) == ""


def test_numbered_origins_of_an_array():
    def doubt(**options):
        X = Triangle.from_array(GRID, exposure=[1000] * 5, **options)
        return numbered_periods(BornhuetterFerguson(trend=0.03).fit(X))

    assert "yearly trend" in doubt()
    assert doubt(origin_length="month") == doubt(origin_length="year") == doubt(first_origin=2019) == ""
    with pytest.raises(ReserveError, match="own length"):
        doubt(first_origin=2019, origin_length="month")
