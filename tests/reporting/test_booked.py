"""The reports of runs on both measures, in pools, with judgements and with a previous run."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from rereserve.records.assembly import RunRequest, assemble
from rereserve.reporting import wording
from rereserve.reporting.glossary import terms_in
from rereserve.reporting.report import render_report, triangle_tables
from rereserve.reporting.report.run_tables import assumptions
from rereserve.reporting.wording import search_settings
from tests.reporting.conftest import AWKWARD, bare, quietly
from tests.reporting.test_report import assert_prints_whole, number, table, with_summary

BOTH = {"paid": "paid", "reported": "reported"}
SEGMENT = "commercial_auto / 353"


@pytest.fixture(scope="module")
def cells(examples):
    return pd.read_csv(examples / "schedule_p_sample.csv")


def diagonal(cells, year):
    return cells[cells["origin"] + cells["development"] - 1 == year]


@pytest.fixture(scope="module")
def rolled(examples, runs):
    """The sample portfolio at 1997 with 300 added, after 1996 with two other judgements."""

    def booked(year, judgements, previous=None, report=False):
        file, search = examples / "schedule_p_sample.csv", rr.ReserveSearch([rr.ChainLadder()], n_sims=200)
        run = rr.select_portfolio(
            file, ["line", "company"], search, pool="line", as_of=year, previous=previous, n_jobs=1, **BOTH
        )
        saved = rr.save_run(run, runs, report=False, workbook=False)
        return rr.book(saved, judgements=judgements, report=report, workbook=False, discount=0.04)

    then = [
        {"segment": SEGMENT, "reason": AWKWARD, "add": {"1996": 200}},
        {"segment": "other_liability / 5320", "reason": "A late claim", "add": {"1995": 50}},
    ]
    with quietly():
        now = [{"segment": SEGMENT, "reason": AWKWARD, "add": {"1997": 300}}]
        return booked(1997, now, booked(1996, then), report=True)


@pytest.fixture(scope="module")
def own_cells(cells):
    return cells[(cells["line"] == "commercial_auto") & (cells["company"] == 353)].drop(
        columns=["line", "company"]
    )


@pytest.fixture(scope="module")
def joint(own_cells, runs):
    with quietly():
        search = rr.ReserveSearch([rr.ChainLadder()], n_sims=200).fit(
            rr.read_triangle(own_cells, as_of=1997, **BOTH)
        )
        saved = rr.save_run(search, runs, report=False, workbook=False, validate=False)
        entry = {"reason": AWKWARD, "view": "reported", "set": {"ldf": {"2": 1.25}}, "add": {"1997": 200}}
        return rr.book(saved, judgements=[entry], workbook=False)


@pytest.mark.parametrize("kind", ["rolled", "joint"])
def test_it_prints_whole_and_a_reason_stays_text(show, request, kind):
    run = request.getfixturevalue(kind)
    page = show(run)
    assert page.locator("script").count() == 0
    assert AWKWARD in page.text_content("#bridge")
    assert not re.search(r"CDR|\btied\b|consensus|rMSEP", page.inner_text("#summary").split("Ultimate:")[0])
    assert page.locator("main section").first.get_attribute("id") == "origins"
    assert_prints_whole(page, run)


def test_a_portfolio_shows_the_files_amounts_by_origin(show, rolled, cells):
    page, latest = show(rolled), diagonal(cells, 1997).groupby("origin").sum(numeric_only=True)
    shown = table(page, "#origins", "Case").map(number)
    assert shown["Paid"].tolist()[:-1] == latest["paid"].tolist()
    assert shown["Case"].tolist()[:-1] == (latest["reported"] - latest["paid"]).tolist()
    assert shown["Premium"].tolist()[:-1] == latest["premium"].tolist()
    assert np.allclose(shown["Loss ratio"], 100 * shown["Ultimate"] / shown["Premium"], atol=0.06)
    assert np.allclose(shown["Unpaid"], shown["Ultimate"] - shown["Paid"], atol=1)
    assert number(page.inner_text("#unpaid")) == shown.loc["Total", "Unpaid"]


def test_judgements_lead_from_selected_to_booked_and_last_times_are_listed(show, rolled):
    page = show(rolled)
    selected, effect, booked = table(page, "#bridge", "Reason")["Unpaid"].map(number)
    assert (effect, selected + 300) == (300, booked)
    assert table(page, "#earlier", "Now")["Now"].tolist() == ["Renewed as no. 1", "Dropped"]
    assert number(table(page, "#moved", "Judgements").loc["Total", "Judgements"]) == 300 - 250


def test_the_movement_adds_up_and_its_actuals_are_the_files(show, rolled, cells):
    page = show(rolled)
    steps = table(page, "#steps", "Unpaid")["Unpaid"].map(number)
    assert steps.iloc[:-1].sum() == pytest.approx(number(page.inner_text("#unpaid")), abs=3)
    now, then = diagonal(cells[cells["origin"] < 1997], 1997), diagonal(cells, 1996)
    for measure in BOTH:
        title = f"{measure.capitalize()}: actual"
        assert (
            number(table(page, "#actual", title).loc["Total", title])
            == now[measure].sum() - then[measure].sum()
        )


def test_the_calibrated_ranges_lead_and_their_shares_add_up(show, rolled):
    page, ranges = show(rolled), rolled.summary.ranges
    assert number(page.inner_text("#enough")) == round(
        next(q.value for q in ranges.quantiles if q.level == 0.9)
    )
    assert "US annual data" in page.inner_text("#calibrated")
    shares = table(page, "#shares", "Segment")["Share of one-year capital"].map(number)
    assert shares.iloc[:-1].sum() == pytest.approx(ranges.one_year_capital, abs=6)


@pytest.mark.parametrize("kind", ["rolled", "joint"])
def test_the_cash_flows_add_up_to_what_is_unpaid(show, request, kind):
    page = show(request.getfixturevalue(kind))
    by_period, unpaid = (
        table(page, "#cash", "Period")["Expected payments"],
        table(page, "#origins", "Unpaid")["Unpaid"],
    )
    assert (by_period.index[0], by_period["Total"]) == ("1998", unpaid["Total"])
    assert table(page, "#cash", "Origin")["Total"].tolist() == unpaid.tolist()


def test_a_discounted_payment_is_taken_at_mid_year(show, rolled):
    flows = table(show(rolled), "#cash", "Discounted").map(lambda text: number(text or "0")).iloc[:-1]
    assert np.allclose(
        flows["Discounted"], flows["Expected payments"] / 1.04 ** (np.arange(len(flows)) + 0.5), atol=1
    )


def test_a_pooled_factor_is_the_weighted_average_shown(show, rolled):
    rows = table(show(rolled), "#pool", "From period")["1"].map(number)
    own, pool, weight, used = rows.filter(like="Paid:")
    assert used == pytest.approx(pool + weight / 100 * (own - pool), abs=0.002)


def test_the_views_come_to_the_booked_ultimate(show, joint):
    page = show(joint)
    views = table(page, "#views", "Weight")
    ultimates, weights = views["Ultimate"].map(number), views["Weight"].iloc[:2].map(number) / 100
    assert ultimates.iloc[:2] @ weights + 200 == pytest.approx(number(page.inner_text("#ultimate")), abs=1)
    assert page.locator("#factors td.typed").all_inner_texts() == ["1.250*"]
    assert page.locator("#paid-factors td.typed").count() == 0


def test_a_plot_of_a_search_is_of_the_view_asked_for(joint, own_cells):
    oldest = own_cells[own_cells["origin"] == 1988].sort_values("development")
    for view, measure in ((None, "reported"), ("paid", "paid")):
        figure = rr.plot(joint, "development", view)
        assert figure.axes[0].lines[0].get_ydata().tolist() == oldest[measure].tolist()
    with pytest.raises(rr.SettingError, match="not a view"):
        rr.plot(joint, "ratios", "case")


def test_the_usual_averages_are_those_of_the_link_ratios(textbook):
    (block,) = triangle_tables.factors(bare(rr.ReserveSearch([rr.ChainLadder()]).fit(textbook)))
    first, second = textbook.cumulative[:9, :2].T
    order = np.argsort(second / first)
    for words, kept in {"all": order, "latest 3": [6, 7, 8], "all but high and low": order[1:-1]}.items():
        shown = {row.cells[0]: row.cells[1] for row in block.rows}
        assert shown[f"Volume, {words}"] == f"{second[kept].sum() / first[kept].sum():.3f}"
        assert shown[f"Simple, {words}"] == f"{(second / first)[kept].mean():.3f}"


@pytest.mark.parametrize(("measure", "said"), [("paid", "all that is unpaid"), ("reported", "IBNR alone")])
def test_one_measure_says_what_its_reserve_is(own_cells, measure, said):
    with quietly():
        run = bare(
            rr.ReserveSearch([rr.ChainLadder()]).fit(rr.read_triangle(own_cells, **{measure: measure}))
        )
    assert said in run._repr_html_()
    if measure == "reported":
        with pytest.raises(rr.SettingError, match="reported losses alone give none"):
            rr.plot(run, "cash_flows")
    assert ("Payments" in wording.step_meaning(run.summary, wording.RUN_OFF)) == (measure == "paid")


def test_warnings_are_ranked_by_money_and_their_terms_explained(joint):
    stakes = {"Small.": 1.0, "Five are tied on matched CDR.": 90.0}
    summary = with_summary(joint, warnings=tuple(stakes), stakes=stakes, risk=None, mack_tests=()).summary
    assert [text for text in wording.all_warnings(summary) if text in stakes] == list(stakes)[::-1]
    assert {"Tied", "CDR"} <= dict(terms_in(" ".join(wording.leading_warnings(summary, 9)))).keys()


def test_a_portfolio_without_the_newer_fields_still_renders(rolled):
    old = with_summary(
        rolled, ranges=None, movement=None, judgements=(), earlier_judgements=(), judgement=None
    )
    assert "go wrong independently" in render_report(
        replace(old, origins=old.origins.drop(columns="exposure"))
    )


def test_every_result_has_a_notebook_view(textbook, joint):
    model = rr.ChainLadder()
    with quietly():
        errors = [rr.prediction_error(model, textbook), rr.run_off_error(model, textbook)]
        errors += [
            rr.bootstrap(model, textbook, n_sims=200),
            rr.measure_risk(model, textbook, rr.RiskOptions(n_sims=200)),
        ]
        verified = replace(rr.verify_run(joint.path), differences=("<b>",))
    for result in errors:
        assert f"{result.rmsep:,.0f}" in result._repr_html_()
    assert "Calendar-year effect" in rr.mack_tests(textbook)[0]._repr_html_()
    assert "&lt;b&gt;" in verified._repr_html_()


@pytest.mark.parametrize("measures", [BOTH, {"paid": "paid"}])
def test_a_portfolio_whose_segments_all_failed_says_so(cells, measures):
    with quietly():
        run = rr.select_portfolio(cells, ["line", "company"], as_of=1988, n_jobs=1, **measures)
    assert "leave out 12 failed segments" in render_report(run)
    assert "12 failed" in run._repr_html_()


def test_the_settings_are_named_as_they_were_used(examples):
    file = examples / "schedule_p_sample.csv"
    both = {"paid": "paid", "reported": "reported", "as_of": 1997, "risk": False, "validate": False}
    run = rr.select_portfolio(file, ["line", "company"], pool="line", **both)
    assert dict(search_settings(run.summary))["Space"] == "the preset “pooled”, or “faded” outside a pool"
    search = rr.ReserveSearch([rr.CapeCod(tail=1.05)]).fit(rr.read_triangle(examples / "wuthrich_merz.csv"))
    settings = assumptions(assemble(search, RunRequest(risk=False, validate=False)))
    assert [name for name, words in settings if "(judgement)" in words] == ["Tail"]
