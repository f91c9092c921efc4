"""Exposure that is no premium gives a rate, and not a percentage."""

import re

import openpyxl
import pytest

from tests.reading.books import long

#: Every origin develops by 2, 1.5 and 1.2, so each ultimate is 3.6 times its first amount.
ROWS = {2016 + n: [(100 + 10 * n) * f for f in (1, 2, 3, 3.6, 3.6, 3.6, 3.6, 3.6)[: 8 - n]] for n in range(8)}


@pytest.fixture
def book(write):
    def book(name, per_unit, lines=("motor",)):
        def rows(year, lag, amount):
            return "\n".join(f"{own},{year},{lag},{amount},{3.6 * ROWS[year][0] / per_unit}" for own in lines)

        return write(long(f"Line,AY,Lag,Paid,{name}", rows, ROWS))

    return book


@pytest.mark.parametrize(
    ("name", "per_unit", "title", "shown", "doubted"),
    [
        ("Member months", 250, "Loss rate", "250.00", False),
        ("Policy count", 0.3, "Loss rate", "0.3000", False),
        ("Volume", 250, "Loss rate", "250.00", True),
        ("Vehicle premium", 0.6, "Loss ratio", "60.0%", False),
    ],
)
def test_the_terminal_shows_a_rate_and_the_json_keeps_its_field(
    cli, book, name, per_unit, title, shown, doubted
):
    command = "fit", book(name, per_unit), "--method", "cl", "--exposure", name
    printed = cli(*command)
    assert title in printed.out
    assert re.search(rf"Total .* {shown}", printed.out)
    assert ("times the exposure" in " ".join(printed.err.split())) == doubted
    assert cli(*command, "--json").json["origins"][0]["loss_ratio"] == pytest.approx(per_unit)


@pytest.mark.parametrize("by", [(), ("--by", "Line")])
def test_the_report_and_the_workbook_show_a_rate(cli, book, tmp_path, by):
    file = book("Vehicle years", 250, ("motor", "fleet")[: 1 + bool(by)])
    (tmp_path / "space.toml").write_text('[[space]]\nmethod = "gcc"\n')
    flags = (
        "--exposure",
        "Vehicle years",
        "--space",
        "space.toml",
        "--no-validate",
        "--no-mlflow",
        "--n-sims",
        200,
    )
    cli("select", file, *by, *flags, "--jobs", 1)
    (run,) = tmp_path.glob("runs/2*")
    report = (run / "report.html").read_text(encoding="utf-8")
    assert (">Loss rate<" in report, ">250.0<" in report) == (True, True)
    assert (">Loss ratio<" in report, "25,000" in report) == (False, False)
    # A portfolio's workbook has the ultimates and the exposure, but not their quotient.
    if by:
        return
    cells = [
        c
        for sheet in openpyxl.load_workbook(run / "workbook.xlsx", data_only=True)
        for row in sheet
        for c in row
    ]
    rates = {cell.number_format for cell in cells if cell.value == pytest.approx(250)}
    assert rates
    assert not any("%" in digits for digits in rates)
