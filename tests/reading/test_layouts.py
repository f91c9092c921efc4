import pandas as pd
import pytest

from rereserve.errors import ReserveWarning
from rereserve.reading.reader import read_triangle
from rereserve.reading.tables.amounts import readings
from tests.reading.books import of_reading

ROWS = "2021,200,100,150,160 / 2022,220,110,170, / 2023,240,120,,"
WIDE = f"origin,premium,1,2,3 / {ROWS}"
CELLS = "2021,1,100,200 / 2021,2,150,200 / 2021,3,160,200 / 2022,1,110,220 / 2022,2,170,220 / 2023,1,120,240"
LONG = f"origin,development,loss,premium / {CELLS}"
TURNED = "Age,2021,2022,2023 / 12,100,110,120 / 24,150,170, / 36,160,, / Premium,200,220,240"
BARE = "origin,1,2,3 / 2021,100,150,160 / 2022,110,170, / 2023,120,,"


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        LONG,
        TURNED,
        f"Accident,Development,Paid,Earned / Year,Year,Loss,Premium / {CELLS}",
        f"Accident,Earned,Months / Year,Premium,12,24,36 / {ROWS}",
        f"Claim year,Period,Paid,Earned / {CELLS}",
        f"AY,Premium,12,24,36 / (1),(2),(3),(4),(5) / {ROWS}",
        f"{WIDE} /  / 31/12/2023 / 1,Net of reinsurance",
        f"{WIDE.replace('2023', '2023*')} / * provisional",
        f"{WIDE} / 2021-2023,660,330,320,160",
        f"line,{LONG.replace(' / ', ' / motor,')} / Total,12130,10,810,1280",
        "AY,lag,paid,EP / 2021,1,100,200 / ,2,150, / ,3,160, / 2022,1,110,220 / ,2,170, / 2023,1,120,240",
        "AY,1,2,3,,Year,EP / 2021,100,150,160,,2023,240 / 2022,110,170,,,2021,200 / 2023,120,,,,2022,220",
        "AY,EP,,AY,1,2,3 / 2023,240,,2021,100,150,160 / 2021,200,,2022,110,170 / 2022,220,,2023,120",
        ",,EP,1,2,3 / Accident year,2021,200,100,150,160 / ,2022,220,110,170, / ,2023,240,120,,",
        f"Accident Year,Dev. Lag,Paid to date (£),Net Earned Premium / {CELLS}",
        f"UWY,AGE,INCURRED,GWP / {CELLS}",
        f"Motor, paid / Valuation date,2023-12-31 /  / {WIDE} /  / Source: ledger",
        f"{WIDE} / Total,660,330,320,160",
        f"{WIDE} / ,660,330,320,160",
        f"{LONG} / 2023,Total,120,240 / Grand total,,810, / 6 rows",
        f"origin,development,loss,premium / year,years,EUR,EUR / {CELLS}",
        f",,Development,, / AY,Premium,12,24,36 / {ROWS}",
        f",,12,24,36 / AY,Premium,,, / {ROWS}",
        f",premium,1,2,3 / {ROWS}",
        f"```csv / {LONG} / ```",
        f"sep=; / {LONG.replace(',', ';')}",
        LONG.replace(",", "\t"),
        LONG.replace(",", "|"),
        LONG.replace(" / 2022,1", " / origin,development,loss,premium / 2022,1"),
        ",AY,,1,2,3,Total,EP / ,2023,,120,,,120,240 / ,,, / ,2021,,100,150,160,410,200 / ,2022,,110,170,,280,220",
        f"origin,premium,1,2,3 / -,EUR,-,-,- / {ROWS}",
        "origin,premium,2021,2022,2023 / 2021,200,100,150,160 / 2022,220,,110,170 / 2023,240,0,-,120",
        "origin,premium,1,2,3 / 2021,200,100,150,160 / 2022,220,110,170,NA / 2023,240,120,NA,NA",
        "origin,premium,1,2,3 / 2021,200,100,150,160 / 2022,220,110,170 / 2023,240,120",
    ],
)
def test_ordinary_files_equal_the_clean_one(read, small, text):
    triangle = read(text)
    assert (triangle, of_reading(triangle)) == (small, ())


def test_the_reading_says_what_was_understood(read):
    reading = dict(read(f"{LONG} / Total,,810,", as_of=2022).reading)
    assert (reading["layout"], reading["amounts"], reading["encoding"]) == ("long", "cumulative", "utf-8")
    assert (
        reading["columns"]
        == "origin = 'origin', development = 'development', loss = 'loss', exposure = 'premium'"
    )
    assert (reading["left out"], reading["development"]) == ("totals in row 8", "count from 1")
    assert reading["valuation"].startswith("2022 (later cells, to 2023")


def test_origins_may_run_across_the_top(read):
    assert read("age,2021,2022,2023 / 12,100,110,120 / 24,150,170, / 36,160,,") == read(BARE)


def test_workings_below_the_table_are_left_out_with_a_warning(read, small):
    triangle = read(f"{WIDE} /  / Factor,,1.52,1.07,")
    assert triangle == small
    assert "left out: 6" in triangle.warnings[0]


def test_a_column_that_is_no_age_is_left_out_with_a_warning(read):
    triangle = read("AY,policies,1,2 / 2020,7,1,2 / 2021,8,3,")
    assert triangle == read("AY,1,2 / 2020,1,2 / 2021,3,")
    assert "'policies'" in triangle.warnings[0]
    assert read("AY,premium,policies,12,24 / 2020,9,7,1,2 / 2021,9,8,,").cumulative[1, 0] == 0


def test_a_row_of_factors_needs_no_blank_row_above_it(read, small):
    triangle = read(f"{WIDE} / LDF,,1.52,1.07,")
    assert (triangle, "left out: 5" in triangle.warnings[0]) == (small, True)


@pytest.mark.parametrize(
    "other", ["Claim count", "Number of claims", "Outstanding claims", "Unearned premium"]
)
def test_other_figures_pass_for_neither_loss_nor_exposure(read, refusal, other):
    assert read(f"AY,lag,paid,{other} / {CELLS}") == read(BARE)
    assert "--loss" in refusal(f"AY,lag,Zahlungen,{other} / {CELLS}")


def test_the_user_picks_among_the_measures_of_a_wide_table(read, refusal):
    text = "AY,Paid 12,Paid 24,Incurred 12,Incurred 24 / 2020,1,2,5,6 / 2021,3,,7,"
    assert "Pick with --loss" in refusal(text)
    assert read(text, loss="incurred") == read("AY,1,2 / 2020,5,6 / 2021,7,")
    assert "Leave out --loss" in refusal(BARE, loss="paid")


def test_a_table_that_could_be_either_way_round_needs_a_flag(read, refusal):
    text = "Dev,1,2 / 1,100,110 / 2,150,"
    assert "--development 'Dev'" in refusal(text)
    assert read(text, origin="Dev").cumulative[0].tolist() == [100, 110]
    assert read(text, development="Dev").cumulative[0].tolist() == [100, 150]
    by_valuation = "Valuation,2021,2022,2023 / 2021,100,, / 2022,150,110, / 2023,160,170,120"
    assert read(by_valuation, development="Valuation") == read(BARE)


def test_a_row_of_exposure_can_be_named_or_declined(read, refusal, small):
    assert read(TURNED.replace("Premium", "Volume"), exposure="volume") == small
    assert read(TURNED, exposure="none") == read(BARE)
    assert "'tbc' in row 5, column '2022'" in refusal(TURNED.replace("220", "tbc"))


def test_a_header_without_a_cell_above_the_origins(read):
    assert read(BARE.removeprefix("origin,")) == read(BARE)


def test_exposure_may_run_across_its_file(read, write, refusal, small):
    rows = "AY,2023,2021,2022 / Net,240,200,220"
    assert read(BARE, exposure_file=write(rows, "p.csv")) == small
    both = write(f"{rows} / Gross,300,310,320", "p.csv")
    assert read(BARE, exposure_file=both, exposure="net") == small
    assert "--exposure" in refusal(BARE, exposure_file=both)


def test_the_first_exposure_is_not_taken_for_a_header(write, refusal):
    assert "no header row" in refusal(BARE, exposure_file=write("2021,200 / 2022,220 / 2023,240", "p.csv"))


def test_unusual_names_need_flags(read, refusal, small):
    text = f"a,b,c,d / {CELLS}"
    assert "--origin" in refusal(text)
    assert read(text, origin="A", development="b", loss="c", exposure="d") == small
    assert "Did you mean 'loss'" in refusal(LONG, loss="los")


def test_the_user_picks_among_several_columns(read, refusal):
    text = "AY,lag,paid,incurred,gross premium,net premium / 2020,1,1,2,30,20"
    assert "'paid', 'incurred'. Pick one with --loss" in refusal(text, exposure="none")
    assert "--exposure" in refusal(text, loss="paid")
    triangle = read(text, loss="incurred", exposure="net premium")
    assert (triangle.cumulative[0, 0], triangle.exposure[0]) == (2, 20)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", ["empty"]),
        ("origin,development,loss", ["no rows"]),
        (LONG.replace("150", "about 150"), ["'about 150'", "row 3, column 'loss'"]),
        (LONG.replace("150", "n/a"), ["row 3, column 'loss'", "not available"]),
        (LONG.replace("150", "inf"), ["'inf'", "row 3"]),
        (LONG.replace("150", "15%"), ["'15%'", "row 3"]),
        (LONG.replace("150", "150²"), ["row 3"]),
        (LONG.replace("150", "1,500"), ["row 3", "no header"]),
        (LONG.replace("150", '"150'), ["quotation mark"]),
        (WIDE.replace("170", "#DIV/0!"), ["spreadsheet error", "row 3, column '2'"]),
        (WIDE.replace("220", "tbc"), ["'tbc'", "row 3, column 'premium'"]),
        (WIDE.replace(",3 /", ", /"), ["'160'", "no header"]),
        (WIDE.replace(",1,2", ",first,2"), ["'first'", "header is no age"]),
        (WIDE.replace(",1,2,3", ",,1,2"), ["no. 3", "header is no age"]),
        (WIDE.replace(",2,3", ",second,3"), ["'second'", "header is no age"]),
        (WIDE.replace(",3 /", ",3rd yr. /"), ["'3rd yr.'", "header is no age"]),
        (LONG.replace("2022,2,", ",2,"), ["nothing", "row 6, column 'origin'"]),
        ("AY,lag,paid / 2021,1,100 / ,2,150 / ,1,110 / 2023,1,120", ["nothing", "row 3"]),
        (LONG.replace("2021,3,", "2021,9,"), ["row 4", "valued at 2029", "--as-of"]),
        ("AY,1,2,3 / 2021,100,150,160 / 2022,,110,170 / 2023,,,120", ["calendar periods"]),
        ("AY,valuation,paid / 2021,44561,5", ["row 2", "day numbers"]),
        (ROWS, ["header row is missing"]),
        ("origin,1,2 / 40268,1,2 / 40359,1,", ["day numbers"]),
        (
            f"{LONG} / 2021,2,151,200",
            ["duplicate", "150 in row 3", "151 in row 8", "Remove the repeated row"],
        ),
        (f"{LONG} / 2021,2,150,201", ["two exposures"]),
        (
            f"{WIDE} /  / Incurred / {WIDE.replace('150', '190')}",
            ["several triangles", "'Incurred'", "--segment"],
        ),
    ],
)
def test_faulty_files_are_refused_with_the_place(refusal, text, words):
    message = refusal(text)
    assert all(word in message for word in words), message


def test_an_exact_repeat_counts_once_unless_it_is_an_increment(read, refusal, small):
    text = f"{LONG} / 2021,2,150,200"
    assert read(text) == small
    assert "counted once" in read(text).warnings[0]
    assert "--layout transactions" in refusal(text, incremental=True)


@pytest.mark.parametrize(
    ("written", "amount"),
    [
        ("1,234,567.5", 1234567.5), ("1.234.567,5", 1234567.5), ("1 234,5", 1234.5), ("1\u202f234.5", 1234.5),
        ("1'234.5", 1234.5), ("12,34,567", 1234567), ("£1,234.50", 1234.5), ("1.234,50 €", 1234.5), ("CHF 12", 12),
        ("(12.5)", -12.5), ("$(12)", -12), ("($12)", -12), ("-$12", -12), ("12-", -12), ("−12", -12),
        ("1.5E+3", 1500), ("0,125", 0.125), ("１２", 12), ("-", 0), ("–", 0), ("$ -", 0),
    ],
)  # fmt: skip
def test_amount_spellings(read, written, amount):
    assert read(f"origin;lag;paid / 2020;1;{written} / 2020;2;7").cumulative[0, 0] == amount


@pytest.mark.parametrize(
    "written", ["1,23,4", "12 34", "(12", "-(12)", "1.2.3", "12k", "1e999", ".", "1_000", True]
)
def test_what_is_no_amount(written):
    assert all(map(pd.isna, readings(written)))


def test_an_ambiguous_decimal_mark_needs_the_flag(read, refusal):
    text = "origin;1;2 / 2020;987;1.234 / 2021;1.001;"
    assert "--decimal" in refusal(text)
    assert read(text, decimal=",").cumulative[0, 1] == 1234
    assert read(text, decimal=".").cumulative[0, 1] == 1.234
    assert "another decimal mark" in refusal("origin;1;2 / 2020;1,5;2,5 / 2021;1.5;")


def test_quoted_thousands_in_a_comma_separated_file_are_reported(read):
    with pytest.warns(ReserveWarning, match="thousands separator"):
        assert read('origin,1,2 / 2020,987,"1,234" / 2021,999,').cumulative[0, 1] == 1234


def test_exposure_is_matched_by_origin(read, write, refusal, small):
    premium = write(
        "Premium by year / AY;EP / 2023;240 / 2024;999 / 2021;200 / 2022;220 / Total;1659", "p.csv"
    )
    assert read(BARE, exposure_file=premium) == small
    assert (
        "no exposure: 2022"
        in read(BARE, exposure_file=write("AY,EP / 2021,200 / 2023,240", "p.csv")).warnings[0]
    )
    assert "two exposures" in refusal(BARE, exposure_file=write("AY,EP / 2021,200 / 2021,240", "p.csv"))
    assert "do not match" in refusal(BARE, exposure_file=write("origin,EP / 1,200 / 2,220 / 3,240", "p.csv"))


def test_quarterly_exposure_is_summed_only_for_whole_years(read, write):
    quarters = " / ".join(f"2021Q{n},{n}00" for n in range(1, 5))
    exposure = read(BARE, exposure_file=write(f"quarter,premium / {quarters} / 2022Q1,5", "p.csv")).exposure
    assert (exposure[0], pd.isna(exposure[1])) == (1000, True)


def test_exposure_never_comes_from_after_as_of(read):
    triangle = read(
        "AY,lag,paid,premium / 2020,1,5,10 / 2020,2,6,11 / 2020,3,7,99 / 2021,1,5, / 2021,2,6,99", as_of=2021
    )
    assert (triangle.exposure[0], pd.isna(triangle.exposure[1])) == (11, True)
    assert triangle.hindsight.exposure.tolist() == [99, 99]


def test_frames_with_the_origin_in_the_index(small):
    cells = small.to_frame()
    pivot = cells.pivot_table(index="origin", columns="development", values=["loss"])
    for frame in (
        pivot,
        pivot.rename_axis(index=None),
        pivot.set_axis(pd.period_range("2021", periods=3, freq="Y")),
    ):
        assert read_triangle(frame).to_frame().equals(cells.drop(columns="exposure"))
    assert read_triangle(cells.set_index(["origin", "development"])) == small
    assert read_triangle(cells.convert_dtypes().astype({"origin": "category"})) == small
    assert read_triangle(pd.DataFrame(small.cumulative)).origins == (0, 1, 2)
