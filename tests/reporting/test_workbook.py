"""The workbook's sheets of recorded values."""

import io
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import rereserve as rr
from rereserve.reporting.workbook import render_workbook, tables
from tests.builders import synthetic
from tests.reporting.conftest import SEGMENTS, bare

OLD_RECORDS = Path(__file__).parents[1] / "fixtures" / "format-1"


def summary_of(run):
    sheet = openpyxl.load_workbook(run.path / "workbook.xlsx", read_only=True, data_only=True)["Summary"]
    # The first of two rows with one title wins.
    return {row[0]: row[1] for row in reversed(list(sheet.values))}


def table_of(file, sheet):
    return pd.read_excel(file, sheet, header=2, engine="calamine")


def test_the_summary_has_the_published_reserve(cape_cod):
    summary = summary_of(cape_cod)
    assert summary["Reserve"] / 1000 == pytest.approx(6040, abs=1)
    assert summary["Ultimate"] == pytest.approx(summary["Losses to date"] + summary["Reserve"])
    assert {summary[name] for name in ("Purpose", "Basis", "Currency", "Preparer")} == {"not stated"}


def test_each_kind_of_record_has_the_sheets_that_apply(cape_cod, large_blend, sparse, portfolio):
    def names(run):
        return pd.ExcelFile(run.path / "workbook.xlsx", engine="calamine").sheet_names

    always = ["Summary", "Model", "Origins", "Candidates", "Diagonal scores", "Backtest", "Model scores"]
    risk = ["Decay curve", "Quantiles", "Risk by origin", "Run-off"]
    ranges = ["Ranges", "Ranges by origin", "Ranges by year"]
    assert names(cape_cod) == [*always[:2], *ranges, *always[2:], "Validation", "Factors", *risk]
    assert names(sparse) == [*always, "Factors", "Trials"]
    assert names(large_blend)[:3] == ["Summary", "Model", "Blend"]
    assert names(portfolio) == [
        "Summary",
        "Reserve",
        "Ranges",
        "Ranges by segment",
        "Ranges by year",
        "Segments",
        "Review",
        "Origins",
    ]


def test_a_judgement_shows_its_effect(booked, large_blend):
    summary = summary_of(booked)
    assert summary["Earlier record"] == large_blend.path.name
    assert summary["Change in the reserve"] == pytest.approx(
        summary["Reserve"] - summary_of(large_blend)["Reserve"]
    )


def test_a_portfolio_adds_up_and_says_what_it_leaves_out(portfolio):
    file, summary = portfolio.path / "workbook.xlsx", summary_of(portfolio)
    segments = table_of(file, "Segments").set_index("name").loc[list(SEGMENTS)]
    assert (segments["ibnr"][:3] / [1000, 2000, 3000]).tolist() == pytest.approx([6047] * 3, abs=1)
    assert segments["status"].tolist() == ["selected"] * 3 + ["fallback", "failed"]
    assert summary["Reserve"] == pytest.approx(segments["ibnr"].sum())
    assert summary["Reserve"] == pytest.approx(table_of(file, "Origins")["ibnr"].sum())
    assert "leave out 1 failed segment" in summary["Coverage"]
    assert summary["If they are fully correlated"] == pytest.approx(segments["rmsep"].sum())
    assert summary["If they are independent"] == pytest.approx((segments["rmsep"] ** 2).sum() ** 0.5)


@pytest.mark.parametrize("file", sorted(OLD_RECORDS.glob("*/run.json")), ids=lambda file: file.parent.name)
def test_a_record_of_the_first_format_has_a_workbook(file):
    run = rr.load_run(file)
    rows = pd.read_excel(io.BytesIO(render_workbook(run)), "Summary", header=None, engine="calamine")
    assert rows[rows[0] == "Ultimate"].iloc[0, 1] == pytest.approx(run.summary.ultimate)


def test_a_long_table_keeps_the_lowest_scores_and_says_that_it_is_cut(monkeypatch):
    run = bare(rr.ReserveSearch("decay").fit(synthetic(8, 8)))
    monkeypatch.setattr(tables, "MOST_CELLS", 5 * run.candidates.shape[1])
    file = io.BytesIO(render_workbook(run))
    assert table_of(file, "Candidates")["score"].tolist() == pytest.approx(
        sorted(run.candidates["score"])[:5]
    )
    assert openpyxl.load_workbook(file)["Candidates"]["A2"].value.startswith("Cut to the first 5 of 21 rows")
