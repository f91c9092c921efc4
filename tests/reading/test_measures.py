import io

import numpy as np
import pandas as pd
import pytest

from rereserve.errors import DataError, ReserveWarning, SettingError
from rereserve.reading.reader import read_triangle
from rereserve.reading.segments import read_segments
from rereserve.triangle.pair import TrianglePair
from rereserve.triangle.triangle import Triangle

LONG = (
    "origin,lag,Paid,Incurred,Case,premium / 2021,1,40,100,60,200 / 2021,2,120,150,30,200 / 2021,3,160,160,0,200 / "
    "2022,1,50,110,60,220 / 2022,2,130,170,40,220 / 2023,1,60,120,60,240"
)
PAID = "AY,12,24,36 / 2021,40,120,160 / 2022,50,130, / 2023,60,,"
INCURRED = "AY,Premium,12,24,36 / 2021,200,100,150,160 / 2022,220,110,170, / 2023,240,120,,"
CASE = "AY,Premium,12,24,36 / 2021,200,60,30,0 / 2022,220,60,40, / 2023,240,60,,"
BOTH = {"paid": "Paid", "reported": "Incurred"}
WITH_CASE = {"paid": "Paid", "case": "Case"}


def frame(text, **options):
    return pd.read_csv(io.StringIO(text.replace(" / ", "\n")), **options)


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as book:
        for name, text in sheets.items():
            frame(text).to_excel(book, sheet_name=name, index=False)
    return path


def melted():
    return frame(LONG).melt(["origin", "lag", "premium"], var_name="basis", value_name="amount")


def two_lines():
    table = frame(LONG)
    doubled = table.assign(**{name: 2 * table[name] for name in ("Paid", "Incurred", "Case", "premium")})
    return pd.concat([table.assign(line="home"), doubled.assign(line="motor")], ignore_index=True)


@pytest.fixture
def pair(small):
    return TrianglePair(Triangle([[40, 120, 160], [50, 130, None], [60, None, None]], small.periods), small)


@pytest.mark.parametrize("options", [BOTH, WITH_CASE])
def test_two_columns(read, pair, options):
    assert read(LONG, **options) == Triangle.from_frame(frame(LONG), **options) == pair
    cut = read(LONG, as_of=2022, **options)
    assert (cut, cut.hindsight, cut.warnings) == (pair.cut(1), pair, ())


@pytest.mark.parametrize("options", [BOTH, WITH_CASE, {"paid": "basis=paid", "reported": "basis=incurred"}])
def test_a_column_that_names_the_measure(pair, options):
    assert read_triangle(melted(), **options) == pair


def test_wide_tables_with_the_measure_in_a_column_or_in_the_header(read, pair):
    wide = melted().pivot_table("amount", ["basis", "origin", "premium"], "lag").reset_index()
    assert read(wide.to_csv(index=False), **BOTH) == pair
    header = "AY,Premium,Paid 12,Paid 24,Paid 36,Incurred 12,Incurred 24,Incurred 36"
    rows = "2021,200,40,120,160,100,150,160 / 2022,220,50,130,,110,170, / 2023,240,60,,,120,,"
    assert read(f"{header} / {rows}", **BOTH) == pair


def test_two_sheets(tmp_path, pair):
    path = workbook(tmp_path / "a.xlsx", Paid=PAID, Incurred=INCURRED, Case=CASE)
    assert read_triangle(path, **BOTH) == read_triangle(path, **WITH_CASE, exposure="Premium") == pair
    assert read_triangle(path, reported=path) == pair
    assert read_triangle(path, sheet="Incurred").measure == "reported"
    with pytest.raises(DataError, match="--sheet, or read both measures with --paid and --reported"):
        read_triangle(path)
    with pytest.raises(DataError, match="holds the amounts for --reported"):
        read_triangle(path, paid="Paid", reported="Notified")


def test_titled_tables(read, refusal, pair):
    incurred = "AY,12,24,36 / 2021,100,150,160 / 2022,110,170, / 2023,120,,"
    text = f"Motor paid / {PAID} /  / Motor incurred / {incurred}"
    expected = [pair.paid.cumulative, pair.reported.cumulative]
    more = f"Home paid / {incurred} /  / Home incurred / {incurred} /  / {text}"
    for found in (read(text, **BOTH), read(more, segment="Motor", **BOTH)):
        np.testing.assert_array_equal([found.paid.cumulative, found.reported.cumulative], expected)
    assert read(text, segment=2).measure == "reported"
    assert "--paid and --reported" in refusal(text)


def test_titled_long_tables_with_segments(write, pair):
    table = two_lines().drop(columns="Case")
    blocks = [
        table.drop(columns=other).rename(columns={own: "amount"}).to_csv(index=False)
        for own, other in (("Paid", "Incurred"), ("Incurred", "Paid"))
    ]
    path = write(f"Paid\n{blocks[0]}\nIncurred\n{blocks[1]}")
    assert dict(read_segments(path, ["line"], **BOTH))["home",] == pair


def test_two_files(write, pair):
    paid, incurred, case, long = (write(t, f"{n}.csv") for n, t in enumerate((PAID, INCURRED, CASE, LONG)))
    copy = write(PAID, "copy.csv")
    assert read_triangle(paid, reported=incurred) == read_triangle(incurred, paid=paid) == pair
    assert read_triangle(paid, case=case) == read_triangle(copy, paid=paid, reported=incurred) == pair
    assert read_triangle(paid, reported=long) == read_triangle(long, paid=long, case=long) == pair
    assert read_triangle(write(f"Paid losses / {PAID}"), paid="paid", reported=incurred) == pair
    with pytest.raises(SettingError, match="would not be read"):
        read_triangle(long, paid=paid, reported=incurred)
    with pytest.raises(DataError, match="Both measures would be read from"):
        read_triangle(paid, reported=copy)
    with pytest.raises(DataError, match="no column 'GWP'"):
        read_triangle(paid, reported=incurred, exposure="GWP")


def test_one_side_s_exposure_gives_both_a_young_origin_without_losses(write):
    paid = write(PAID.removesuffix(" / 2023,60,,"), "paid.csv")
    found = read_triangle(paid, reported=write(INCURRED.replace("240,120", "240,")))
    assert found.paid.cumulative[2, 0] == found.reported.cumulative[2, 0] == 0


def test_a_chainladder_triangle():
    chainladder = pytest.importorskip("chainladder")
    table = frame(LONG.replace("2023,1,60,120,60", "2023,1,0,120,120"))
    source = chainladder.Triangle(
        table.assign(valuation=table.origin + table.lag - 1),
        origin="origin",
        development="valuation",
        columns=["Paid", "Incurred", "Case", "premium"],
        cumulative=True,
    )
    expected = read_triangle(table, **BOTH)
    assert read_triangle(source, **BOTH) == read_triangle(source, **WITH_CASE) == expected
    assert read_triangle(source, loss="Incurred").measure == "reported"
    with pytest.raises(DataError, match="case reserves are levels"):
        read_triangle(source.cum_to_incr(), **WITH_CASE)


def test_increments_are_added_up_but_case_reserves_are_not(pair):
    table = frame(LONG).assign(Paid=[40, 80, 40, 50, 80, 60], Incurred=[100, 50, 10, 110, 60, 120])
    assert read_triangle(table, incremental=True, **BOTH) == pair
    assert read_triangle(table, incremental=True, **WITH_CASE) == pair
    assert read_triangle(table, layout="transactions", **BOTH) == pair
    with pytest.raises(DataError, match="Case reserves are levels"):
        read_triangle(table.assign(Case=[60, -30, -30, 60, -20, 60]), layout="transactions", **WITH_CASE)
    with pytest.raises(DataError, match="named like movements"):
        read_triangle(table.rename(columns={"Case": "Change in case"}), paid="Paid", case="Change in case")


def test_case_reserves_that_all_run_off_are_not_taken_for_the_future():
    table = frame(LONG).assign(Case=[60, 30, 0, 60, 0, 0])
    found = read_triangle(table, **WITH_CASE)
    assert found.to_frame().reported.tolist() == [100, 150, 160, 110, 130, 60]


@pytest.mark.parametrize("options", [BOTH, WITH_CASE])
def test_segments_picked_added_up_and_in_turn(pair, options):
    table = two_lines()
    assert read_triangle(table, segment="line=home", **options) == pair
    total = read_triangle(table, add_up="line", **options)
    np.testing.assert_array_equal(total.reported.cumulative, 3 * pair.reported.cumulative)
    table.loc[10, ["Incurred", "Case"]] = np.nan
    found = dict(read_segments(table, ["line"], **options))
    assert found["home",] == pair
    assert "Origin 2022 has paid losses at development 2, but no" in str(found["motor",])


def test_a_segment_that_one_file_lacks_stops_no_other(write, pair):
    paid = write(two_lines().drop(columns="Incurred").iloc[:6].to_csv(index=False), "paid.csv")
    found = dict(read_segments(two_lines(), ["line"], paid=paid))
    assert found["home",] == pair
    assert "no rows of paid losses" in str(found["motor",])


def test_a_longer_grain_takes_case_reserves_at_each_year_end():
    rows = "2022H1,1,1,9 / 2022H1,2,4,7 / 2022H1,3,6,5 / 2022H1,4,9,2 / 2022H2,1,2,8 / 2022H2,2,5,6 / 2022H2,3,7,3"
    table = frame(f"origin,lag,Paid,Case / {rows} / 2023H1,1,3,7 / 2023H1,2,5,6 / 2023H2,1,1,8")
    cells = read_triangle(table, grain="year", **WITH_CASE).to_frame()
    assert (cells.paid.tolist(), cells.reported.tolist()) == ([6, 16, 6], [21, 21, 20])


@pytest.mark.parametrize(
    ("paid", "case", "latest"),
    [
        ("500,520,530", "20,10,5", 535),
        ("500,520,530", "20,10,0", 530),
        ("500,520,530", "0,0,0", 530),
        ("500,0,0", "20,0,0", 520),
    ],
)
def test_prior_origins_with_case_reserves(write, paid, case, latest):
    other = write(CASE.replace(" / 2021", f" / Prior,,{case} / 2021"), "case.csv")
    found = read_triangle(write(PAID.replace(" / 2021", f" / Prior,{paid} / 2021")), case=other)
    assert found.reported.prior_origins.latest == latest


def test_swapped_measures_are_warned_of_aloud(read):
    with pytest.warns(ReserveWarning) as caught:
        read(LONG, paid="Incurred", reported="Paid")
    assert "may be swapped" in str(caught[0].message)
    assert "read as --paid are named like those of --reported" in str(caught[1].message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "Paid", "reported": "Incurred"}, "Leave out --loss"),
        ({**BOTH, "case": "Case"}, "not both"),
        ({"case": "Case"}, "Name those too"),
        ({"paid": " "}, "is empty"),
    ],
)
def test_options_that_do_not_go_together(read, options, message):
    with pytest.raises(SettingError, match=message):
        read(LONG, **options)


def test_refusals_name_the_flags(refusal):
    assert "--loss, or read both measures with --paid and --reported" in refusal(LONG)
    assert "--paid and --reported" in refusal(melted().to_csv(index=False))
    assert "no column 'Notified' (--reported)" in refusal(LONG, paid="Paid", reported="Notified")
    assert "Both measures would be read" in refusal(LONG, paid="Paid", reported="paid")
    assert "In the reported losses:" in refusal(LONG.replace("170", "tbc"), **BOTH)


def test_one_measure_alone_is_a_triangle(read, small):
    found = read(LONG.replace("Incurred", "x"), reported="x")
    assert (found, found.measure) == (small, "reported")


@pytest.mark.parametrize(
    ("title", "name", "measure"),
    [
        ("", "CumPaidLoss", "paid"),
        ("", "Case incurred", "reported"),
        ("Paid and incurred", "IncurLoss", "reported"),
        ("Claims paid", "amount", "paid"),
        ("", "Loss", None),
        ("", "Paid + case", None),
        ("", "Unpaid", None),
        ("", "Reported count", None),
        ("", "Incurred but not reported", None),
        ("Amounts reported in euros", "amount", None),
        ("Medical payments", "amount", None),
    ],
)
def test_the_measure_is_known_from_a_name(read, title, name, measure):
    assert read(f"{title} / origin,lag,{name} / 2022,1,5 / 2022,2,7 / 2023,1,6", loss=name).measure == measure


def test_falls_in_reported_losses_are_not_called_payments(read):
    rows = "2020,100,130,90,95 / 2021,100,80,110, / 2022,100,75,, / 2023,100,,,"
    assert "paid amounts" in " ".join(read(f"Paid / AY,12,24,36,48 / {rows}").warnings)
    assert "paid" not in " ".join(read(f"Incurred (paid plus case) / AY,12,24,36,48 / {rows}").warnings)


@pytest.mark.parametrize("options", [BOTH, WITH_CASE])
def test_claims_listed_at_each_valuation(options):
    claims = [
        "A,2022-03-14,2022-12-31,10,50,40 / A,2022-03-14,2023-12-31,45,45,0",
        "B,2022-08-09,2022-12-31,5,25,20 / B,2022-08-09,2023-12-31,15,40,25",
        "C,2023-05-17,2023-12-31,8,30,22",
    ]
    table = frame(f"claim,Accident date,Valuation date,Paid,Incurred,Case / {' / '.join(claims)}")
    cells = read_triangle(table, add_up="claim", grain="year", **options).to_frame()
    assert (cells.paid.tolist(), cells.reported.tolist()) == ([15, 60, 8], [75, 85, 30])
