"""A row such as "1999 & prior" counts in every total, and changes no reserve."""

import io

import openpyxl
import pandas as pd
import pytest

import rereserve as rr
from tests.reporting.conftest import presented, quietly
from tests.reporting.test_formulas import cells, only

LABEL, AMOUNTS = "1999 & prior", {2008: 50_000_000, 2009: 50_700_000}


@pytest.fixture(scope="module")
def frame(textbook):
    prior = pd.DataFrame({"origin": LABEL, "valuation": list(AMOUNTS), "loss": list(AMOUNTS.values())})
    return pd.concat([prior, textbook.to_frame().drop(columns="development")])


@pytest.fixture(scope="module")
def saved(frame, runs):
    def save(year):
        search = rr.ReserveSearch([rr.CapeCod()]).fit(rr.read_triangle(frame, as_of=year))
        return presented(rr.save_run(search, runs, risk=False, validate=False))

    with quietly():
        return [save(year) for year in AMOUNTS]


def test_an_estimator_has_it_as_its_first_row(frame, textbook):
    model, plain = (rr.CapeCod().fit(X) for X in (rr.read_triangle(frame), textbook))
    assert model.summary().loc[LABEL, ["latest", "ibnr", "ultimate"]].tolist() == [50_700_000, 0, 50_700_000]
    assert model.summary().iloc[1:].to_numpy().tolist() == plain.summary().to_numpy().tolist()


def test_the_record_and_the_report_carry_it(saved, textbook):
    total = rr.CapeCod().fit(textbook).ultimate_.sum() + AMOUNTS[2009]
    assert rr.load_run(saved[1].path).summary.ultimate == pytest.approx(total)
    page = (saved[1].path / "report.html").read_text(encoding="utf-8")
    assert "1999 &amp; prior" in page
    assert f"{total:,.0f}" in page
    assert rr.verify_run(saved[1].path).ok


def test_the_workbook_adds_it_up(saved, recalculate):
    content = (saved[1].path / "workbook.xlsx").read_bytes()
    live = cells(recalculate({"prior": only(content, "Model")})["prior"][1], "Model")
    stored = list(openpyxl.load_workbook(io.BytesIO(content), data_only=True)["Model"].values)
    summary = saved[1].summary
    for rows in (live, stored):
        totals = [value for value in next(row for row in rows if row[:1] == ("Total",))[1:] if value]
        assert totals == pytest.approx([summary.latest, summary.ibnr, summary.ultimate])


def test_its_change_is_a_step_of_the_movement(saved):
    steps = rr.compare_runs(*saved).steps["ultimate"]
    assert steps["prior origins"] == 700_000
    assert [steps.iloc[0], steps.iloc[:-1].sum()] == pytest.approx([run.summary.ultimate for run in saved])
    assert steps.iloc[-1] == pytest.approx(saved[1].summary.ultimate)


def test_a_portfolio_carries_it(frame, runs, textbook):
    book = pd.concat([frame.assign(line="with"), frame[frame["origin"] != LABEL].assign(line="without")])
    with quietly():
        run = rr.select_portfolio(book, "line", rr.ReserveSearch([rr.ChainLadder()]), n_jobs=1)
        run = presented(rr.save_run(run, runs))
    total = 2 * rr.ChainLadder().fit(textbook).ultimate_.sum() + AMOUNTS[2009]
    assert [run.summary.ultimate, run.origins["ultimate"].sum()] == pytest.approx([total, total])
