"""Files that can be read as cumulative losses but hold something else, each in another shape than in cases/."""

import warnings

import chainladder
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from odf import opendocument, table, text

from rereserve.errors import DataError, ReserveWarning
from rereserve.reading.options import ReadOptions
from rereserve.reading.reader import read_quietly, read_triangle
from rereserve.reading.segments import read_segments
from rereserve.triangle.triangle import Triangle
from tests.reading.books import PREMIUM, ROWS, cells, increments, is_the_book, long, wide

AGES = "12,24,36,48"


@pytest.fixture
def doubted(read):
    """A triangle that is read with a ReserveWarning."""

    def doubted(words, content, **options):
        with pytest.warns(ReserveWarning, match=words):
            return read(content, **options)

    return doubted


def with_premium(year):
    return f"{year},{PREMIUM[year]}"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (
            long(
                "AY,Lag,Premium,Paid LR",
                lambda y, j, a: f"{y},{j},{PREMIUM[y] if j == 1 else ''},{a / PREMIUM[y]}",
            ),
            {"loss": "Paid LR"},
        ),
        (
            wide(
                f"Paid loss ratios\nAY,Premium,{AGES}", with_premium, lambda y, a: f"{100 * a / PREMIUM[y]}%"
            ),
            {},
        ),
        (
            wide(
                f"Claims as a % of net premium\nAY,Premium,{AGES}",
                with_premium,
                lambda y, a: 100 * a / PREMIUM[y],
            ),
            {},
        ),
    ],
)
def test_loss_ratios_are_multiplied_by_their_premium(read, content, options):
    X = read(content, decimal=".", **options)
    assert (is_the_book(X), "read as loss ratios" in X.warnings[0]) == (True, True)


@pytest.mark.parametrize(
    "header",
    ["Loss ratios (%)\nAY,Other", "Loss ratio review\nAY,Premium", "Losses and loss ratios (%)\nAY,Premium"],
)
def test_what_may_be_loss_ratios_is_named_and_left(doubted, header):
    X = doubted("may be loss ratios", wide(f"{header},{AGES}", with_premium, lambda _, a: a / 10))
    assert X.cumulative[0, 0] == 40


def test_a_heading_of_another_column_multiplies_nothing(doubted):
    content = f",,,Development year,,,Loss ratio %\nAY,Premium,Ultimate,{AGES}"
    X = doubted("may be loss ratios", wide(content, lambda y: f"{y},200,70", lambda _, a: a / 10))
    assert X.cumulative[0, 0] == 40


def test_amounts_under_a_title_that_mentions_a_loss_ratio_stay_amounts(read):
    X = read(wide(f"Loss ratio study (%)\nAY,Premium,{AGES}", lambda y: f"{y},9000", lambda _, a: 10 * a))
    assert (X.cumulative[0, 0], X.warnings) == (4000, ())


def test_percentages_without_a_title(read, refusal, tmp_path):
    assert "'40%' in row 2" in refusal(wide(f"AY,{AGES}", cell=lambda _, a: f"{a // 10}%"))
    untitled = wide(f"AY,Premium,{AGES}", lambda y: f"{y},5000", lambda _, a: a / 10 + 0.5)
    assert "loss ratios in per cent" in read(untitled).warnings[0]
    book = openpyxl.Workbook()
    book.active.append(["AY", 12, 24, 36, 48])
    for year, row in ROWS.items():
        book.active.append([year, *(amount / 1000 for amount in row)])
    for row in book.active["B2:E5"]:
        for cell in row:
            cell.number_format = "0.0%"
    book.save(path := tmp_path / "book.xlsx")
    with pytest.warns(ReserveWarning, match="shown as percentages"):
        read_triangle(path)


def booked(header, line):
    """The book as reported losses, with an ultimate of 1000 and half of the reported paid."""
    return long(f"AY,Lag,{header}", lambda y, j, a: ",".join(map(str, [y, j, *line(a, 1000 - a)])))


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("Total incurred,IBNR", lambda a, bulk: (a + bulk, bulk)),
        ("Amount,Bulk & IBNR", lambda a, bulk: (a + bulk, bulk)),
        ("Reported,IBNR reserve", lambda a, bulk: (a + bulk, bulk)),
        ("Incurred,Paid,Case,Bulk", lambda a, bulk: (a + bulk, a / 2, a / 2, bulk)),
        ("Incurred incl. IBNR", lambda a, bulk: (a + bulk,)),
    ],
)
def test_incurred_that_may_include_bulk_reserves(doubted, header, line):
    doubted("bulk reserves or IBNR", booked(header, line), reported=header.split(",")[0])


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("Case incurred,IBNR", lambda a, bulk: (a, bulk)),
        ("Reported,IBNR", lambda a, bulk: (a, bulk)),
        ("Incurred,Paid,Case,Bulk", lambda a, bulk: (a, a / 2, a / 2, bulk)),
        ("Incurred,IBNR,Ultimate", lambda a, bulk: (a, bulk, a + bulk)),
        ("Incurred,Paid,IBNR", lambda a, bulk: (a, a - 50, bulk)),
        ("Incurred,IBNR", lambda a, _: (a, 0)),
        ("Paid,IBNR", lambda a, bulk: (a, bulk)),
    ],
)
def test_losses_that_are_shown_to_be_without_bulk_reserves(read, header, line):
    assert read(booked(header, line), loss=header.split(",")[0]).warnings == ()


def test_bulk_reserves_in_other_rows_another_table_or_a_chainladder_triangle(doubted):
    rows = long("AY,Lag,Item,Value", lambda y, j, a: f"{y},{j},Incurred,{a}\n{y},{j},Bulk,9")
    doubted("the rows 'Bulk'", rows, reported="Incurred")
    tables = "\n\n".join(
        wide(f"{title}\nAY,{AGES}") for title in ("Incurred losses", "Bulk and IBNR reserves")
    )
    doubted("table 'Bulk and IBNR reserves'", tables, reported="Incurred")
    with pytest.warns(ReserveWarning, match="column 'BulkLoss'"):
        Triangle.from_chainladder(chainladder.load_sample("clrd").sum(), loss="IncurLoss", exposure="none")


def stamped(date, header="AY,1,2,3,4"):
    return wide(f"As at,{header}", lambda y: f"{date},{y}")


@pytest.mark.parametrize("as_of", [None, "2023-09-30"])
@pytest.mark.parametrize("date", ["30/09/2023", "2023Q3", "2023-10-01", "45199"])
def test_one_date_for_the_whole_table_is_its_valuation(read, date, as_of):
    X = read(stamped(date), as_of=as_of)
    assert (is_the_book(X), X.valuation, X.periods.first_age) == (True, "2023-09-30", 9)
    assert "9 of 12 months old" in dict(X.reading)["last origin"]


def test_a_date_that_is_not_used_is_named(doubted):
    assert doubted("'2023-09-30', but", stamped("2023-09-30", f"AY,{AGES}")).valuation == 2023
    by_year = long("As of,AY,Calendar year,Paid", lambda y, j, a: f"2023-06-30,{y},{y + j - 1},{a}")
    assert is_the_book(doubted("'2023-06-30', but", by_year))
    assert doubted("'2025-12-31', but", stamped("2025-12-31")).valuation == 2023
    assert (
        doubted("'30 June 2023', but", wide(f"Paid as at 30 June 2023 (gross)\nAY,{AGES}")).valuation == 2023
    )
    assert doubted("'2023-09-30', but", stamped("2023-09-30"), as_of=2022).valuation == 2022


@pytest.mark.parametrize(
    ("date", "options"),
    [("2023-12-31", {}), ("2023", {}), ("2024-01-20", {}), ("2023-06-30", {"year_end": 6})],
)
def test_a_date_that_agrees_with_the_cells_changes_nothing(read, date, options):
    X = read(stamped(date), **options)
    assert (X.periods.first_age, X.warnings) == (12, ())


def two_kinds(header, one, other):
    return long(f"{header},AY,Lag,Amount", lambda y, j, a: f"{one},{y},{j},{a - 1}\n{other},{y},{j},1")


@pytest.mark.parametrize(
    "values",
    [("Gross of reinsurance", "Net of reinsurance"), ("Paid", "Incurred"), ("paid_loss", "claim_count")],
)
def test_views_of_the_same_claims_are_not_added_up(refusal, values):
    content = two_kinds("View", *values)
    assert "--add-up" not in refusal(content)
    assert "twice" in refusal(content, add_up="View")


@pytest.mark.parametrize(
    ("header", "one", "other"),
    [("Book", "USD", "EUR"), ("Ccy", "dollar", "yen"), ("Book,Currency", "motor,GBP", "cyber,USD")],
)
def test_currencies_are_not_added_up(refusal, header, one, other):
    content = two_kinds(header, one, other)
    assert "--add-up" not in refusal(content)
    assert "different currencies" in refusal(content, add_up=header.split(",")[0])


@pytest.mark.parametrize(
    ("header", "one", "other", "words"),
    [
        ("Book", "Gross", "Ceded", "ceded"),
        ("Book", "Paid", "Outstanding", "measures"),
    ],
)
def test_a_doubtful_sum_is_neither_advised_nor_silent(refusal, doubted, header, one, other, words):
    content = two_kinds(header, one, other)
    assert "--add-up" not in refusal(content)
    assert is_the_book(doubted(words, content, add_up=header.split(",")[0]))


def test_transactions_in_two_currencies(refusal):
    content = long(
        "Currency,AY,Payment year,Amount",
        lambda y, j, a: f"{'GBP' if j > 1 else 'EUR'},{y},{y + j - 1},{a}",
        increments(),
    )
    assert "different currencies" in refusal(content, layout="transactions", as_of=2023)


def test_sums_that_are_sound_pass(read, write):
    assert read(two_kinds("Book", "Grossbritannien", "Netherlands"), add_up="Book").warnings == ()
    converted = two_kinds("Currency", "USD", "EUR").replace("Amount", "Paid (GBP)")
    assert read(converted, add_up="Currency").warnings == ()
    lines = two_kinds("Currency,Book", "GBP,a", "GBP,b") + two_kinds("", "USD,a", "USD,b").removeprefix(
        ",AY,Lag,Amount"
    )
    assert [X.warnings for _, X in read_segments(write(lines), ["Currency"], add_up="Book")] == [(), ()]


@pytest.mark.parametrize("n_years", [6, 7, 10])
def test_the_increments_of_taylor_and_ashe(n_years):
    whole = read_quietly(chainladder.load_sample("genins")).cut(n_years - 1)
    with pytest.warns(ReserveWarning, match="--incremental"):
        Triangle.from_array(np.diff(whole.cumulative, prepend=0))
    assert whole.warnings == ()


def test_a_last_increment_that_is_missing(doubted, read):
    rows = increments() | {2021: [440, 320]}
    doubted("not as nil: 2021. Write 0 if nothing moved.", wide(f"AY,{AGES}", rows=rows), incremental=True)
    content = long("AY,Calendar year,Paid in year", lambda y, j, a: f"{y},{y + j - 1},{a}", rows)
    doubted("--layout transactions", content)
    assert cells(read(content, layout="transactions", as_of=2023))[1] == [440, 760, 760]


def scripted(path, formulas):
    """Write the book with some cells as formulas, each with the result that the script gives, if any."""
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for n, row in enumerate([["AY", 12, 24, 36, 48], *([year, *row] for year, row in ROWS.items())]):
            sheet.write_row(n, 0, row)
        for cell, (formula, *result) in formulas.items():
            sheet.write_formula(cell, formula, None, *result)
    return path


@pytest.mark.parametrize(
    ("cell", "formula"), [("C3", "=B3+320"), ("A4", "=A3+1"), ("D1", "=C1+12"), ("E1", "=D1+12")]
)
def test_a_formula_that_was_never_calculated_is_refused(tmp_path, cell, formula):
    with pytest.raises(DataError, match=rf"formula in .*\(cell {cell}\) has no saved result"):
        read_triangle(scripted(tmp_path / "book.xlsx", {cell: (formula,)}))


def test_a_script_may_give_its_formulas_results(tmp_path):
    given = {"C3": ("=B3+320", 760)}
    assert is_the_book(read_triangle(scripted(tmp_path / "all.xlsx", given)))
    with pytest.warns(ReserveWarning, match="1 formula, the first in .*cell B5"):
        read_triangle(scripted(tmp_path / "some.xlsx", given | {"B5": ("=500+20",)}))


LINES = [line.split(",") for line in two_kinds("Line", "motor", "fire").split()]


def filtered_xlsx(path):
    book = openpyxl.Workbook()
    for n, line in enumerate(LINES, 1):
        book.active.append(line)
        book.active.row_dimensions[n].hidden = line[0] == "fire"
    book.save(path)


def filtered_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Claims")
    for n, line in enumerate(LINES):
        for column, cell in enumerate(line):
            sheet.write(n, column, cell)
        sheet.row(n).hidden = line[0] == "fire"
    book.save(path)


def filtered_ods(path):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Claims")
    for line in LINES:
        sheet.addElement(row := table.TableRow(visibility="filter" if line[0] == "fire" else "visible"))
        for value in line:
            row.addElement(cell := table.TableCell(valuetype="string"))
            cell.addElement(text.P(text=value))
    book.spreadsheet.addElement(sheet)
    book.save(str(path))


@pytest.mark.parametrize("save", [filtered_xlsx, filtered_xls, filtered_ods])
def test_hidden_rows_are_read_and_counted(tmp_path, save):
    save(path := tmp_path / "book")
    with pytest.warns(ReserveWarning, match="10 rows .* hidden .*: 3, 5, 7"):
        assert is_the_book(read_triangle(path, add_up="Line"))
    with warnings.catch_warnings(action="error"):
        assert read_triangle(path, segment="Line=motor").warnings == ()


@pytest.mark.parametrize(
    ("column", "values"),
    [("Gross/Net", "GN"), ("Basis", ["Direct", "Net"]), ("Basis", ["Before RI", "After RI"]), ("Unit", "€$")],
)
def test_a_sum_over_tersely_named_views_is_not_silent(column, values):
    rows = [
        {"origin": 2020 + i, "development": j + 1, "paid": 100.0 + j, column: own}
        for own in values
        for i in range(3)
        for j in range(3 - i)
    ]
    try:
        said = " ".join(read_quietly(pd.DataFrame(rows), ReadOptions(add_up=column)).warnings)
    except DataError as error:
        said = str(error)
    assert f"The rows of column {column!r}" in said


@pytest.mark.parametrize(("title", "unit"), [("Paid / premium", 1), ("", 0.01)])
def test_ratios_that_do_not_say_so_are_doubted(tmp_path, title, unit):
    rows = [
        f"{2019 + i}," + ",".join(f"{unit * (20 + 10 * j + i):g}" for j in range(5 - i)) for i in range(5)
    ]
    (tmp_path / "book.csv").write_text("\n".join([title, "AY,12,24,36,48,60", *rows]))
    assert "may be loss ratios" in " ".join(read_quietly(tmp_path / "book.csv", ReadOptions()).warnings)
