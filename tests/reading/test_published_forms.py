"""Layouts of reports, returns and other programs, each in another shape than in cases/."""

import openpyxl
import pandas as pd
import pytest

from rereserve.errors import ReserveWarning
from rereserve.reading.reader import read_triangle
from rereserve.reading.segments import read_segments
from rereserve.triangle.triangle import PriorOrigins
from tests.reading.books import PREMIUM, ROWS, cells, increments, is_the_book, long, of_reading, wide

QUARTERS = dict(zip(ROWS, [(2022, 3), (2022, 4), (2023, 1), (2023, 2)], strict=True))
LABELS = ("2022Q3", "2022Q4", "2023Q1", "2023Q2")


def valued(year, lag):
    return QUARTERS[year + lag - 1]


@pytest.mark.parametrize(
    "text",
    [
        wide("Year,Qtr,3,6,9,12", lambda y: "{},Q{}".format(*QUARTERS[y])),
        wide("UW quarter,UW year,1,2,3,4", lambda y: "{1},{0}".format(*QUARTERS[y])),
        wide("Year,Quarter,3,6,9,12", lambda y: "{}.0,{}.0".format(*QUARTERS[y]))
        + "\nTotal,10,1840,2310,1720,860",
        long("AY,Quarter,Lag,Paid", lambda y, j, a: "{},{},{},{}".format(*QUARTERS[y], j, a)),
        long(
            "Accident year,Accident quarter,Valuation year,Valuation quarter,Paid",
            lambda y, j, a: "{},{},{},{},{}".format(*QUARTERS[y], *valued(y, j), a),
        ),
    ],
)
def test_a_year_and_its_quarter_in_two_columns(read, text):
    X = read(text)
    assert (X.origins, X.valuation, of_reading(X), is_the_book(X)) == (LABELS, "2023Q2", (), True)


def test_a_development_year_and_its_quarter(read):
    rows = {2022: [1, 2, 3, 4, 5, 6], 2023: [2, 3]}
    text = long(
        "AY,Dev year,Dev quarter,Paid", lambda y, j, a: f"{y},{y + (j - 1) // 4},{(j - 1) % 4 + 1},{a}", rows
    )
    X = read(text)
    assert (cells(X), X.valuation) == (list(rows.values()), "2023Q2")


def test_a_year_and_its_month_with_the_year_given_once(read):
    months = dict(zip(ROWS, ["2023,Jan", ",Feb", ",Mar", ",Apr"], strict=True))
    X = read(wide("Accident year,Accident month,1,2,3,4", months.get))
    assert (X.origins, is_the_book(X)) == (("2023-01", "2023-02", "2023-03", "2023-04"), True)


def test_a_list_of_premium_has_its_year_and_quarter_apart_too(read, write):
    premium = write("Year,Quarter,Premium / 2023,2,40 / 2023,1,30 / 2022,4,20 / 2022,3,10", "premium.csv")
    text = wide("Year,Qtr,3,6,9,12", lambda y: "{},{}".format(*QUARTERS[y]), lambda _, a: a / 100)
    assert read(text, exposure_file=premium).exposure.tolist() == [10, 20, 30, 40]


def test_a_quarter_that_only_remarks_on_the_development_is_not_joined(read):
    rows = {2022: [1, 2, 3, 4, 5, 6, 7, 8], 2023: [2, 3, 4, 5]}
    X = read(long("AY,Quarter,Dev quarter,Paid", lambda y, j, a: f"{y},{(j - 1) % 4 + 1},{j},{a}", rows))
    assert (X.origins, cells(X)) == ((2022, 2023), list(rows.values()))


@pytest.mark.parametrize("label", [lambda y: f"N-{2023 - y}".removesuffix("-0"), str])
def test_the_solvency_form_with_codes_first_and_its_sums_beside_it(read, label):
    lines = [
        "S.19.01.21 Non-life insurance claims",
        ",,Development year,,,,,In Current year,Sum of years (cumulative)",
        ",Year,0,1,2,3,4 & +,,",
        ",,C0010,C0020,C0030,C0040,C0110,C0170,C0180",
        "R0100,Prior,,,,,7,7,7",
    ]
    for n, (year, row) in enumerate(increments().items()):
        lines.append(
            f"R02{n}0,{label(year)},{','.join(map(str, row))}{',' * (6 - len(row))}{row[-1]},{sum(row)}"
        )
    X = read("\n".join([*lines, "R0260,Total,,,,,,1077,3137"]), incremental=True)
    assert (is_the_book(X), X.prior_origins, X.warnings) == (True, PriorOrigins("Prior", 7), ())


def test_claims_numbered_like_the_forms_codes_stay_apart(read):
    text = long("Claim,AY,Lag,Paid", lambda y, j, a: f"C{y},{y},{j},{a - 1}\nC1{y % 1000:03},{y},{j},1")
    assert is_the_book(read(text, add_up="Claim"))


def test_a_segment_named_like_an_open_age_keeps_its_name(read):
    text = long("Band,AY,Lag,Paid", lambda y, j, a: f"65 and over,{y},{j},{a}\nyounger,{y},{j},1")
    assert is_the_book(read(text, segment="Band=65 and over"))


def test_an_annual_reports_table_with_its_reconciliation(read):
    text = """Underwriting year,2020,2021,2022,2023,Total
,£m,£m,£m,£m,£m
Estimate of cumulative claims:
- at the end of the underwriting year,400,440,480,520
- 1 year later,700,760,850
- 2 years later,820,900
- 3 years later,860
Current estimate of cumulative claims,860,900,850,520,3130
Cumulative payments to date,(800),(700),(500),(100),(2100)
Liability recognised,60,200,350,420,1030"""
    with pytest.warns(ReserveWarning, match="booked ultimates"):
        X = read(text)
    assert (is_the_book(X), X.valuation) == (True, 2023)
    assert "left out: 8, 9, 10" in " ".join(X.warnings)


def test_years_later_across_the_top(read, refusal):
    X = read(wide("Accident year,End of year,After one year,After two years,After three years"))
    assert (is_the_book(X), X.periods.first_age) == (True, 12)
    X = read(",2022,2023 / Accident year,5,6 / One year later,7,")
    assert cells(X) == [[5, 7], [6]]
    # Without its first row, such a table is the run-off of a balance sheet and not of an origin.
    assert "no origin periods" in refusal("Year,2021,2022 / One year later,5,6 / Two years later,7,")


def test_schedule_p_as_it_is_printed(read, refusal):
    lines = [",1,2,3,4", "Years in which losses were incurred,2020,2021,2022,2023", "1. Prior,000,30,45,50"]
    for n, (year, row) in enumerate(ROWS.items()):
        lines.append(",".join([f"{n + 2}. {year}", *["...X X X..."] * n, *map(str, row)]))
    X = read("\n".join(lines))
    assert (is_the_book(X), X.prior_origins.latest, X.warnings) == (True, 50, ())
    assert cells(read("AY,12,24 / 2022,5,6 / 2023,7,xxx")) == [[5, 6], [7]]
    assert "row 2, column '24'" in refusal("AY,12,24,36 / 2021,5,XXX,8 / 2022,5,6, / 2023,7,,")


def in_rows(premium):
    losses = long("Item,AY,Lag,Amount", lambda y, j, a: f"Paid,{y},{j},{a}\nIncurred,{y},{j},{a + 9}")
    return "\n".join(
        [losses, *(f"{name},{y},{lag},{p}" for name, lag in premium for y, p in PREMIUM.items())]
    )


@pytest.mark.parametrize("lag", ["", 0, 1])
@pytest.mark.parametrize(
    "options",
    [
        {"paid": "Paid"},
        {"loss": "Paid"},
        {"segment": "Item=Paid"},
        {"paid": "Item=Paid", "exposure": "Item=Premium"},
    ],
)
def test_premium_in_a_row_for_each_origin(read, lag, options):
    X = read(in_rows([("Premium", lag)]), **options)
    assert (is_the_book(X), X.exposure.tolist(), X.warnings) == (True, list(PREMIUM.values()), ())


def test_premium_in_place_of_a_development(read):
    text = long("AY,Dev,Value", lambda y, j, a: f"{y},{j},{a}" + f"\n{y},Premium,{PREMIUM[y]}" * (j == 1))
    X = read(text)
    assert (is_the_book(X), X.exposure.tolist()) == (True, list(PREMIUM.values()))


def test_rows_of_premium_serve_both_measures_and_can_be_declined_or_picked(read):
    assert read(in_rows([("Premium", 1)]), paid="Paid", reported="Incurred")["reported"].exposure[0] == 1000
    assert read(in_rows([("Premium", 1)]), paid="Paid", exposure="none").exposure is None
    text = in_rows([("Gross premium", 1), ("Net premium", 1)])
    assert "not used: Gross premium, Net premium" in read(text, paid="Paid").warnings[0]
    assert read(text, paid="Paid", exposure="Net premium").exposure[-1] == 2000


def test_rows_of_premium_in_a_wide_portfolio(write):
    lines = ["Line,Item,AY,12,24,36,48"]
    for line, scale in (("fire", 1), ("motor", 2)):
        lines += wide("", lambda y, line=line: f"{line},Paid,{y}").split()
        lines += [f"{line},Premium,{year},{scale * premium}" for year, premium in PREMIUM.items()]
    found = dict(read_segments(write("\n".join(lines)), ["Line"], paid="Paid"))
    assert [(is_the_book(X), X.exposure[0]) for X in found.values()] == [(True, 1000), (True, 2000)]


def test_a_corner_that_names_the_measure(read, refusal, tmp_path):
    book = openpyxl.Workbook()
    for name, extra in (("Paid", 0), ("Incurred", 50)):
        sheet = book.create_sheet(name)
        sheet.append([name.upper(), 12, 24, 36, 48])
        for year, row in ROWS.items():
            sheet.append([year, *(amount + extra for amount in row)])
    book.save(path := tmp_path / "book.xlsx")
    both = read_triangle(path, paid="Paid", reported="Incurred")
    assert (is_the_book(both["paid"]), both["reported"].cumulative[0, 0]) == (True, 450)
    assert is_the_book(read_triangle(path, loss="Paid"))
    assert is_the_book(read(wide("Paid claims,12,24,36,48"), paid="Paid"))
    assert "called 'Paid'" in refusal(wide("AY,Paid,12,24,36,48", lambda y: f"{y},1"), paid="Paid")


@pytest.mark.parametrize(
    "between", ["\n\nUnderwriting,Months of development\n", "\n\n(£000s)\n\n", "\n\n\n,Age in months\n\n"]
)
def test_titles_set_off_from_their_tables(read, between):
    paid, incurred = wide("Year,12,24,36,48"), wide("Year,12,24,36,48", cell=lambda _, a: a + 50)
    text = f"Paid claims{between}{paid}\nSource: paid ledger\n\nIncurred claims{between}{incurred}"
    both = read(text, paid="Paid", reported="Incurred")
    assert (is_the_book(both["paid"]), both["reported"].cumulative[0, 0]) == (True, 450)


FRAME = pd.DataFrame([[*row, *[None] * (4 - len(row))] for row in ROWS.values()])
PRINTED = FRAME.set_axis(list(ROWS)).set_axis([12, 24, 36, 48], axis=1)


@pytest.mark.parametrize(
    "text",
    [
        long("origin dev paid", lambda y, j, a: f"{y} {j} {a}"),
        long("Paid claims\n\nAccident year   Lag   Paid to date", lambda y, j, a: f"{y}   {j}   {a}"),
        long('"accident year" "lag" "paid"', lambda y, j, a: f'{y} {j} "{a}"'),
        wide("AY 12 24 36 48", separator=" "),
        wide("Accident year 12 24 36 48", separator=" "),
        wide("AY    12  24  36  48", lambda y: f"{y} ", separator=" "),
        PRINTED.to_string(na_rep="NA"),
        PRINTED.to_string(na_rep=""),
    ],
)
def test_columns_separated_by_spaces(read, text):
    X = read(text)
    assert (is_the_book(X), X.origins[0], dict(X.reading)["format"]) == (
        True,
        2020,
        "text separated by spaces",
    )


@pytest.mark.parametrize(
    "text",
    [
        "AY 12 24 36 48 / 2020 400 700 820 860 / 2021 760 900 / 2022 480 850 / 2023 520",
        "AY 2021 2022 2023 / 2021 440 760 900 / 2022 480 850 / 2023 520",
        "origin dev paid / 2022 1 1 480 / 2022 2 1 850 / 2023 1 1 520",
    ],
)
def test_spaces_that_could_shift_a_cell_are_refused(refusal, text):
    assert "separated by spaces, but line" in refusal(text)


def updated(line):
    """The book at its year ends, with each origin three months later."""
    later = (line(year, len(row) + 0.25, row[-1] + 5) for year, row in ROWS.items())
    return "\n".join([long("AY,Development,Paid", line), *later, line(2024, 0.25, 90)])


@pytest.mark.parametrize(
    "line",
    [
        lambda y, j, a: f"{y},{12 * j:.0f},{a}",
        lambda y, j, a: f"{y},{'2024Q1' if j % 1 else y + j - 1},{a}",
        lambda y, j, a: f"{y},{'20/03/2024' if j % 1 else f'31/12/{y + j - 1}'},{a}",
    ],
)
def test_an_update_after_the_last_year_end_is_cut_off(read, line):
    X = read(updated(line), as_of=2023)
    assert (is_the_book(X), X.valuation, X.warnings) == (True, 2023, ())
    assert cells(read(updated(line), as_of=2022).hindsight) == list(ROWS.values())


def test_an_update_that_is_not_cut_off_is_the_valuation(read):
    text = updated(lambda y, j, a: f"{y},{'2024-03-31' if j % 1 else f'{y + j - 1}-12-31'},{a}")
    assert read(text).valuation == "2024Q1"
