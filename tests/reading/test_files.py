import datetime
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P

from rereserve.errors import DataError, SettingError
from rereserve.reading.reader import read_triangle
from rereserve.reading.segments import read_segments
from rereserve.triangle import limits
from rereserve.triangle.triangle import Triangle

WIDE = [["AY", "Premium", 12, 24, 36], [2021, 200, 100, 150, 160], [2022, 220, 110, 170], [2023, 240, 120]]
LOSSES = [[row[0], *row[2:]] for row in WIDE]
PREMIUM = [["Year", "Amount"], [2023, 240], [2021, 200], [2022, 220]]
TEXT = "AY,Premium,1,2,3 / 2021,£200,100,150,160 / 2022,£220,110,170, / 2023,£240,120,,"


def save(path, **sheets):
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for i, j, cell in ((i, j, cell) for i, row in enumerate(rows) for j, cell in enumerate(row)):
                style = xlwt.easyxf(
                    num_format_str="DD/MM/YYYY" if isinstance(cell, datetime.date) else "General"
                )
                sheet.row(i).set_cell_error(j, "#DIV/0!") if cell == "#DIV/0!" else sheet.write(
                    i, j, cell, style
                )
        book.save(path)
        return path
    with pd.ExcelWriter(path, engine="odf" if path.suffix == ".ods" else "openpyxl") as writer:
        for name, rows in sheets.items():
            pd.DataFrame(rows, dtype=object).to_excel(writer, sheet_name=name, header=False, index=False)
    return path


@pytest.fixture(params=["xlsx", "xls", "ods"])
def book(request, tmp_path):
    return tmp_path / f"book.{request.param}"


def test_the_sheet_with_the_triangle_is_found(book, small):
    rows = [["Motor"], [], *([None, *row] for row in WIDE), [None, "Total", 660, 330, 320, 160]]
    triangle = read_triangle(save(book, Notes=[["Prepared in March"]], Paid=rows))
    assert (triangle, dict(triangle.reading)["sheet"]) == (small, "Paid")


def test_several_triangles_need_a_sheet(book, small):
    save(book, Paid=WIDE, Incurred=LOSSES)
    with pytest.raises(DataError, match=r"'Paid', 'Incurred'.*--sheet"):
        read_triangle(book)
    with pytest.raises(DataError, match="Did you mean 'Paid'"):
        read_triangle(book, sheet="Pad")
    assert read_triangle(book, sheet="paid") == small


def test_exposure_on_a_sheet_of_its_own(book, write, small):
    assert read_triangle(save(book, Premium=PREMIUM, Paid=LOSSES)) == small
    assert read_triangle(book, exposure="none").exposure is None
    assert (
        read_triangle(write("AY,1,2,3 / 2021,100,150,160 / 2022,110,170 / 2023,120"), exposure_file=book)
        == small
    )
    assert read_triangle(save(book, Volume=PREMIUM, Paid=LOSSES), exposure="Volume") == small


def test_a_column_of_another_sheet_may_be_named(book, small):
    rows = [["Year", "Gross", "Net"], *([year, 999, net] for year, net in PREMIUM[1:])]
    assert read_triangle(save(book, Paid=LOSSES, Premium=rows), exposure="Net") == small
    assert read_triangle(save(book, Paid=LOSSES, Sheet2=rows), exposure="Net") == small
    with pytest.raises(DataError, match="no column 'Ceded'"):
        read_triangle(book, exposure="Ceded")


def test_the_losses_may_be_named_by_their_sheet(book, small):
    assert read_triangle(save(book, Incurred=LOSSES, Paid=WIDE), loss="paid") == small


def test_date_cells(book):
    rows = [["origin", 3, 6], [datetime.date(2020, 3, 31), 1, 2], [datetime.date(2020, 6, 30), 3]]
    assert read_triangle(save(book, Paid=rows)).origins == ("2020Q1", "2020Q2")


@pytest.mark.parametrize("cell", ["#DIV/0!", True])
def test_error_cells_are_named(book, cell):
    with pytest.raises(DataError, match=rf"{str(cell).upper()}.*row 3, column '24'.*cell D3"):
        read_triangle(save(book, Paid=[*WIDE[:2], [2022, 220, 110, cell], WIDE[3]]))


def test_formulas_give_their_saved_result(tmp_path, small):
    path = tmp_path / "book.xlsx"
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for n, row in enumerate(WIDE):
            sheet.write_row(n, 0, row)
        sheet.write_formula("D3", "=C3+60", None, 170)
        sheet.write_formula("H9", "=1/0", None, "#DIV/0!")
    assert read_triangle(path) == small
    with pytest.raises(DataError, match=r"cell D3.*no saved result"):
        read_triangle(save(path, Paid=[*WIDE[:2], [2022, 220, 110, "=C3+60"], WIDE[3]]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(write, small, encoding):
    assert read_triangle(write(TEXT, encoding=encoding)) == small


def test_a_code_page_is_a_reported_guess_unless_given(write):
    name = "Страхование автомобилей и ответственности"
    path = write(f"line,AY,lag,paid / {name},2020,1,5", encoding="cp1251")
    [(key, triangle)] = read_segments(path, ["line"])
    assert (key, "--encoding" in triangle.warnings[0]) == ((name,), True)
    assert [triangle.warnings for _, triangle in read_segments(path, ["line"], encoding="cp1251")] == [()]
    with pytest.raises(DataError, match=r"Line 2 .* not valid utf-8"):
        read_triangle(path, encoding="utf-8")
    with pytest.raises(SettingError, match="not a known encoding"):
        read_triangle(path, encoding="klingon")


def test_gzip_and_parquet_are_told_by_content(tmp_path, small):
    small.to_frame().to_csv(tmp_path / "a.dat", sep="\t", compression="gzip")
    small.to_frame().astype({"origin": str}).to_parquet(tmp_path / "b.dat")
    assert read_triangle(tmp_path / "a.dat") == read_triangle(str(tmp_path / "b.dat")) == small


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"\x89PNG"])
def test_damaged_files_are_refused(tmp_path, start):
    (tmp_path / "file").write_bytes(start + bytes(range(256)))
    with pytest.raises(DataError, match="Save it"):
        read_triangle(tmp_path / "file")


def test_only_local_files_are_read(tmp_path):
    with pytest.raises(SettingError, match="Only local files"):
        read_triangle((tmp_path / "data.csv").as_uri())
    with pytest.raises(DataError, match="Cannot read"):
        read_triangle(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="folder"):
        read_triangle(tmp_path)
    with pytest.raises(DataError, match="from a dict"):
        read_triangle({})


def test_files_that_are_or_become_too_large(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 50_000)
    (tmp_path / "plain").write_bytes(b"0" * 50_001)
    (tmp_path / "gzip").write_bytes(gzip.compress(b"0" * 50_001))
    with zipfile.ZipFile(tmp_path / "zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "0" * 50_001)
    with xlsxwriter.Workbook(tmp_path / "shared-text") as book:
        book.add_worksheet().write_column(0, 0, ["x" * 1000] * 51)
    for path in tmp_path.iterdir():
        with pytest.raises(DataError, match="over the limit"):
            read_triangle(path)


def test_a_stray_cell_far_away_is_refused_before_loading(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(DataError, match="1,048,576 rows and 16,384 columns"):
        read_triangle(tmp_path / "book.xlsx")


def test_repeated_ods_cells_are_refused_before_loading(tmp_path):
    book, table, row = OpenDocumentSpreadsheet(), Table(name="Paid"), TableRow(numberrowsrepeated=10**6)
    cell = TableCell(valuetype="float", value=1, numbercolumnsrepeated=10**4)
    for parent, child in ((cell, P(text="1")), (row, cell), (table, row), (book.spreadsheet, table)):
        parent.addElement(child)
    book.save(tmp_path / "book.ods")
    with pytest.raises(DataError, match="1,000,000 rows and 10,000 columns"):
        read_triangle(tmp_path / "book.ods")


def test_too_many_cells_or_periods(refusal):
    assert "limit is 30,000,000 cells" in refusal("," * 10_000 + "\n1" * 10_000)
    assert "limit is 1,200" in refusal(
        "accident date,payment date,paid / 1811-01-15,1811-02-01,1 / 2011-01-15,2011-02-01,1", grain="year"
    )
    with pytest.raises(DataError, match="limit is 1,200"):
        Triangle.from_array(np.broadcast_to(1.0, (10**6, 10**6)))


def test_thirty_years_of_months_are_within_the_limits(tmp_path):
    ages = np.arange(360)
    triangle = Triangle.from_array(
        np.where(ages[:, None] + ages < 360, ages + 1.0, np.nan), first_origin="1995-01"
    )
    triangle.to_frame().to_csv(tmp_path / "months.csv", index=False)
    assert read_triangle(tmp_path / "months.csv") == triangle
