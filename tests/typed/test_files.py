"""Patterns, curves and correlations open as a triangle's file does, and keep their units."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from rereserve.api.assumptions import read_correlations
from tests.builders import BARE, synthetic

TABLES = {
    "curve": (
        [["term", "rate"], [1, 0.031], [2, 0.0325], [5, 0.035]],
        lambda f: rr.read_curve(f).to_dict(),
        {1: 0.031, 2: 0.0325, 5: 0.035},
    ),
    "pattern": (
        [["age", "ldf"], [12, 2.125], [24, 1.5], [36, 1.025]],
        rr.read_pattern,
        rr.DevelopmentPattern([2.125, 1.5, 1.025], 1, 12, 12),
    ),
    "matrix": (
        [["segment", "home", "353"], ["home", 1, 0.125], ["353", 0.125, 1]],
        read_correlations,
        {"home": {"home": 1, "353": 0.125}, "353": {"home": 0.125, "353": 1}},
    ),
}


def as_text(separator, mark=".", encoding="utf-8", above=(), below=()):
    def write(rows, file):
        lines = [separator.join(str(cell).replace(".", mark) for cell in row) for row in rows]
        file.write_text("\r\n".join([*above, *lines, *below]), encoding=encoding, newline="")

    return write


def as_workbook(rows, file):
    with pd.ExcelWriter(file.open("wb"), engine="xlsxwriter") as book:
        pd.DataFrame([["Prepared for the year end"]]).to_excel(
            book, sheet_name="Notes", header=False, index=False
        )
        pd.DataFrame(rows).to_excel(
            book, sheet_name="Table", header=False, index=False, startrow=3, startcol=1
        )


FORMS = {
    "semicolons": as_text(";", ","),
    "tabs": as_text("\t", encoding="utf-16"),
    "titles": as_text(",", above=["Assumptions, as of 31 December", ""], below=["", "Source: our own study"]),
    "on its side": lambda rows, file: as_text(",")(list(zip(*rows, strict=True)), file),
    "ruled": lambda rows, file: as_text(",")([rows[0], ["-"] * len(rows[0]), *rows[1:]], file),
    "workbook": as_workbook,
    "parquet": lambda rows, file: pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(file),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("table", TABLES)
def test_every_table_opens_in_every_form(table, form, tmp_path):
    rows, read, expected = TABLES[table]
    FORMS[form](rows, tmp_path / "table")
    assert read(tmp_path / "table") == expected


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text.replace(" | ", "\n"))
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "Term (months),Rate (%) | 6,3 | 24,3.5",
        "maturity;spot rate | 0,5;3 % | 2;3,5%",
        "Rates in % | term,rate | 0.5,3 | 2,3.5",
        "Tenor,Yield (bps) | 0.5,300 | 2,350",
    ],
)
def test_a_curves_headings_may_name_its_units(file, text):
    assert rr.read_curve(file(text)).to_dict() == pytest.approx({0.5: 0.03, 2: 0.035})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("term,rate | 2025,0.03 | 2026,0.04", "neither calendar years"),
        ("term,rate,rate | 1,0.03,0.05", "more than one column for the rate"),
        ("term,Rate (EUR),Rate (GBP) | 1,0.03,0.05", "more than one column for the rate"),
        ("term,rate | 1,0.03 | 2, | 3,0.04", "nothing in row 3, column 'rate'"),
        ("term,rate | 1,0.97", "such as 0.03"),
    ],
)
def test_a_slip_in_a_curve_is_refused(file, text, words):
    with pytest.raises(rr.DataError, match=words):
        rr.read_curve(file(text))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("term,rate | 1,0.03 | 12,0.03 | 24,0.04", "look like months"),
        ("term,rate | 1,0.25 | 2,0.4", "as high as 40%"),
        ("term,rate (%) | 1,0.031", "was read as 0.0310%"),
        ("term,rate,rate.1 | 1,0.03,0.05", "only 'rate' is used"),
    ],
)
def test_a_doubtful_curve_is_named_by_the_command(cli, examples, file, text, words):
    quick = ("--space", "decay", "--no-risk", "--no-report", "--no-workbook", "--no-mlflow", "--json")
    found = cli("select", examples / "wuthrich_merz.csv", "--paid", "loss", "--discount", file(text), *quick)
    assert found.err.count(words) == 1
    assert words in " ".join(found.json["warnings"])


def test_calendar_years_are_refused_as_terms_in_python(paid, tmp_path):
    search = rr.ReserveSearch([rr.ChainLadder()]).fit(paid)
    with pytest.raises(rr.SettingError, match="cannot be 2011"):
        rr.discount(pd.DataFrame([[1.0]]), {2010: 0.03, 2011: 0.04}, 12)
    with pytest.raises(rr.SettingError, match="cannot be 2011"):
        rr.save_run(search, tmp_path, discount={2010: 0.03, 2011: 0.04}, **BARE)


def test_half_of_a_matrix_is_enough_and_a_gap_is_refused(file):
    assert read_correlations(file(",a,b | a,1, | b,25%,1")) == {
        "a": {"a": 1, "b": 0.25},
        "b": {"a": 0.25, "b": 1},
    }
    with pytest.raises(rr.DataError, match="row 3, column 'a'"):
        read_correlations(file(",a,b | a,1, | b,,1"))


@pytest.mark.parametrize(
    "text",
    [
        "Age,12-24,24-36,36-Ult | Paid LDF,2,1.5,1.1",
        "Age,% paid | 12,30.30303030303 | 24,60.60606060606 | 36,90.90909090909",
        "Age,LDF | 12-24,2 | 24-36,1.5 | Tail,1.1",
        "Age (years),% developed | 1,30.30303030303 | 2,60.60606060606 | 3,90.90909090909",
        "Development (months),Age-to-age,CDF | 36-Ult,1.100,1.100 | 24,1.500,1.650 | 12,2.000,3.300",
    ],
)
def test_a_benchmark_as_people_lay_it_out(file, text):
    found = rr.read_pattern(file(text))
    assert [*found.factors, found.tail] == pytest.approx([2, 1.5, 1.1])
    assert (found.first_age, found.development_months) == (12, 12)


@pytest.fixture(scope="module")
def factors(paid, tmp_path_factory):
    search = rr.ReserveSearch([rr.ChainLadder(tail=1.01)]).fit(paid)
    return rr.save_run(search, tmp_path_factory.mktemp("runs"), **BARE).path / "factors.csv"


def test_a_yearly_runs_factors_are_not_applied_quarter_by_quarter(factors, paid, tmp_path):
    moved, old = (
        shutil.copy(factors, tmp_path),
        Path(__file__).parents[1] / "fixtures/format-2/triangle/factors.csv",
    )
    same = rr.ChainLadder(pattern=rr.read_pattern(moved)).fit(paid)
    assert same.ibnr_.tolist() == pytest.approx(rr.ChainLadder(tail=1.01).fit(paid).ibnr_.tolist())
    quarterly = synthetic(6, 6, first="2001Q1")
    for source in (moved, old):
        pattern = rr.read_pattern(source)
        with pytest.warns(rr.ReserveWarning) as caught:
            found = rr.ChainLadder(pattern=pattern).fit(quarterly)
        assert "starts at 12 months, in steps of 12, and was carried" in str(caught[0].message)
        assert found.cdf_[4] == pytest.approx(np.prod([*pattern.factors, pattern.tail]))
    with pytest.warns(rr.ReserveWarning) as caught:
        rr.ChainLadder(pattern=rr.read_pattern(shutil.copy(old, tmp_path))).fit(quarterly)
    assert "taken to be the triangle's: 3, 6, ... months" in str(caught[0].message)


@pytest.mark.parametrize("column", ["ldf", "cdf", "developed"])
def test_an_edit_to_one_column_is_not_ignored(factors, tmp_path, column):
    table = pd.read_csv(factors)
    table.loc[1, column] = round(table.loc[1, column], 2)
    table.to_csv(edited := tmp_path / "edited.csv", index=False)
    with pytest.raises(rr.DataError, match=r"disagree: from development [12] "):
        rr.read_pattern(edited)
    table[["age", column]].to_csv(edited, index=False)
    found = rr.read_pattern(edited)
    cdf = np.prod([*found.factors[1:], found.tail])
    assert {"ldf": found.factors[1], "cdf": cdf, "developed": 1 / cdf}[column] == pytest.approx(
        table.loc[1, column]
    )


def test_columns_that_differ_by_their_rounding_agree(factors, tmp_path):
    pd.read_csv(factors).round(3).to_csv(rounded := tmp_path / "rounded.csv", index=False)
    assert rr.read_pattern(rounded).tail == 1.01


def test_several_patterns_in_one_table_are_refused(file):
    with pytest.raises(rr.DataError, match="age 12 more than once"):
        rr.read_pattern(file("view,age,ldf | paid,12,2 | paid,24,1.1 | reported,12,1.5 | reported,24,1"))
