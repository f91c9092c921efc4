"""A booked portfolio's workbook, a year after the last booking, recalculated by LibreOffice."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rereserve as rr
from rereserve.reporting.report import change_tables, render_report
from rereserve.reporting.workbook import render_workbook
from tests.builders import BOTH, BY, FILES_ONLY, quick_search
from tests.reporting.conftest import AWKWARD, quietly
from tests.reporting.test_formulas import beside
from tests.reporting.test_joint_formulas import assert_stored_values, values

ADDED = {"segment": "commercial_auto,353", "reason": AWKWARD, "add": {"1996": 200}}
TAIL = {"segment": "other_liability,5320", "reason": "A tail.", "set": {"tail": 1.03}}
CURVE = {1: 0.02, 3: 0.04, 6: 0.05}


@pytest.fixture(scope="module")
def rolled(examples, tmp_path_factory):
    cells = pd.read_csv(examples / "schedule_p_sample.csv").query("company in (353, 5320, 14044)")
    folder, runs = tmp_path_factory.mktemp("runs"), []
    with quietly():
        for year, judgements in ((1996, [ADDED, TAIL]), (1997, [ADDED])):
            options = {"as_of": year, "pool": "all", "validate": False, "n_jobs": 1, **BOTH}
            found = rr.select_portfolio(
                cells, BY, quick_search(), previous=runs[-1] if runs else None, **options
            )
            runs.append(
                rr.book(
                    rr.save_run(found, folder, **FILES_ONLY),
                    judgements=judgements,
                    discount=CURVE,
                    **FILES_ONLY,
                )
            )
    return runs


@pytest.fixture(scope="module")
def sheets(rolled, recalculate):
    content = render_workbook(rolled[1])
    books = {name: openpyxl.load_workbook(io.BytesIO(content)) for name in ("live", "edited")}
    origins = books["edited"]["Origins"]
    next(cell for cell in origins[3] if cell.value == "ultimate").offset(5, 0).value += 1000
    next(cell for cell in books["edited"]["Cash flows"]["A"] if cell.value == 3).offset(0, 1).value = 0.1
    found = {name: values(after) for name, (_, after) in recalculate(books).items()}
    return found | {"stored": values(io.BytesIO(content))}


def test_every_stored_value_is_what_its_formula_gives(sheets):
    assert_stored_values(sheets["stored"], sheets["live"])


def test_the_totals_follow_the_origins(sheets, rolled):
    summary = rolled[1].summary
    for title, name, more in (
        ("Paid", "paid", 0),
        ("Case reserve", "case", 0),
        ("IBNR", "ibnr", 1000),
        ("Unpaid", "unpaid", 1000),
        ("Ultimate", "ultimate", 1000),
    ):
        assert beside(sheets["live"]["Summary"], title) == pytest.approx(getattr(summary, name))
        assert beside(sheets["edited"]["Summary"], title) == pytest.approx(getattr(summary, name) + more)


def test_the_judgements_lead_from_selected_to_booked(sheets, rolled):
    selected, added, booked = sheets["live"]["Judgements"][-3:]
    summary = rolled[1].summary
    assert added[3:7] == (AWKWARD, *[pytest.approx(200)] * 3)
    assert booked[4:7] == pytest.approx([summary.ultimate, summary.ibnr, summary.unpaid])
    assert selected[4] == pytest.approx(summary.ultimate - 200)
    assert [row[5] for row in sheets["live"]["Last judgements"][-2:]] == ["renewed", "not renewed"]


def test_the_movement_leads_from_one_booking_to_the_next(sheets, rolled):
    rows = sheets["live"]["Movement"]
    for step, run in zip(("Opening", "Closing"), rolled, strict=True):
        found = next(row for row in rows if row[:1] == (step,))
        assert found[1:4] == pytest.approx([run.summary.ultimate, run.summary.ibnr, run.summary.unpaid])


@pytest.mark.parametrize(("name", "rate"), [("live", 0.04), ("edited", 0.1)])
def test_the_discounting_follows_the_curve(sheets, rolled, name, rate):
    flows = rolled[1].cash_flows
    spot = np.interp(flows["years"], [1, 3, 6], [0.02, rate, 0.05])
    expected = [rolled[1].summary.unpaid, (flows["amount"] / (1 + spot) ** flows["years"]).sum()]
    totals = [row[1:3] for row in sheets[name]["Cash flows"] if row[:1] == ("Total",)]
    assert totals == [pytest.approx(expected)] * 2


def test_the_range_is_that_of_the_booked_unpaid_amount(sheets, rolled):
    assert beside(sheets["live"]["Summary"], "Unpaid, as booked") == pytest.approx(rolled[1].summary.unpaid)
    assert {"Ranges", "Ranges by segment", "Credibility"} <= set(sheets["live"])


def test_a_failed_segment_that_is_booked_leaves_the_selected_reserve_as_it_was(examples, tmp_path):
    cells = pd.read_csv(examples / "schedule_p_sample.csv").query(
        "company == 353 and line == 'commercial_auto'"
    )
    cells = pd.concat([cells, cells.query("origin == 1997").assign(company=1)])
    fixed = {"segment": "commercial_auto,1", "reason": "A new line.", "ultimate": {"1997": 5000}}
    with quietly():
        run = rr.select_portfolio(cells, BY, quick_search(), as_of=1997, validate=False, risk=False, **BOTH)
        booked = rr.book(rr.save_run(run, tmp_path, **FILES_ONLY), judgements=[fixed], **FILES_ONLY)
    assert run.summary.n_failed == 1
    steps = np.array([row[4:7] for row in values(io.BytesIO(render_workbook(booked)))["Judgements"][-4:-1]])
    for found, summary in ((steps[0], run.summary), (steps.sum(axis=0), booked.summary)):
        assert found == pytest.approx([summary.ultimate, summary.ibnr, summary.unpaid])
    assert f"{run.summary.unpaid:,.0f}" in change_tables.judgements(booked).rows[0].cells
    assert f"The models gave {run.summary.unpaid:,.0f}." in render_report(booked)
