"""The report and the plots of a close in mid-year: the earned part, the movement, currencies and year ends."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import rereserve as rr
from rereserve.reporting import changes
from rereserve.reporting.plots.catalogue import CHARTS
from rereserve.reporting.plots.colours import ADVERSE, FAVOURABLE
from rereserve.reporting.report import render_report
from tests import closes
from tests.closes import BOTH, EURO, JUNE, MARCH, QUICK, UNPRESENTED, YEAR_END, came, to_date
from tests.reporting.conftest import quietly
from tests.reporting.test_report import PRINTED, assert_prints_whole, number, table, with_summary


@pytest.fixture(scope="module")
def year_end(runs):
    return closes.close(YEAR_END, runs)


@pytest.fixture(scope="module")
def march(year_end, runs):
    entries = [
        {"segment": "home / France", "reason": "A storm. " * 20, "add": {"2021": n}} for n in (1e3, 2e3)
    ]
    with quietly():
        return rr.book(closes.close(MARCH, runs, year_end), judgements=entries, discount=0.03, workbook=False)


@pytest.fixture(scope="module")
def june(march, runs):
    return closes.close(JUNE, runs, march)


def single(runs, every, **options):
    """One segment in March, with later cells as hindsight if it has every quarter."""
    with quietly():
        data = rr.read_triangle(
            closes.one_segment(84 if every == 3 else MARCH, every), as_of="2021-03-31", **BOTH
        )
        search = rr.ReserveSearch([rr.ChainLadder(), rr.Space(rr.CapeCod(), decay=[0.5, 1])], n_sims=100)
        return rr.save_run(search.fit(data), runs, **QUICK, **(UNPRESENTED | options))


@pytest.fixture(scope="module")
def quarterly(runs):
    return single(runs, 3, report=True)


@pytest.fixture(scope="module")
def interim(runs):
    return single(runs, 12, report=True)


def numbers(page, within, having):
    return table(page, within, having).map(lambda text: number(text) if text[-1:].isdigit() else np.nan)


def pounds(run, rows, column):
    """Convert a column by hand, at the rate that the run was given."""
    rates = run.keys["country"].map({"UK": 1, "France": run.summary.source.fx["EUR"]})
    return rows[column] * rows["segment"].map(rates)


@pytest.mark.parametrize("kind", ["march", "quarterly", "interim"])
def test_it_prints_whole_with_the_unearned_part_in_one_line(show, request, kind):
    run = request.getfixturevalue(kind)
    page = show(run)
    assert page.inner_text("#summary").count(f"{run.summary.unearned:,.0f}") == 1
    assert page.inner_text("#unearned") in run._repr_html_()
    assert_prints_whole(page, run)


@pytest.mark.parametrize("kind", ["march", "interim"])
def test_the_first_page_holds_with_many_warnings_too(page, request, kind):
    warnings = tuple(f"{n}. " + "A figure in this triangle looks doubtful. " * 6 for n in range(9))
    page.emulate_media(media="print")
    page.set_viewport_size(PRINTED)
    page.set_content(render_report(with_summary(request.getfixturevalue(kind), warnings=warnings)))
    assert page.locator("#summary").bounding_box()["height"] <= PRINTED["height"]


def test_only_a_run_with_an_unearned_part_or_whole_origins_says_so(year_end, runs):
    assert "unearned" not in year_end._repr_html_()
    whole = single(runs, 3, whole_origins=True)._repr_html_()
    assert "of whole origins" in whole
    assert "is not booked" not in whole


def test_the_views_less_the_unearned_part_are_the_booked_figure(show, quarterly, march):
    views = numbers(show(quarterly), "#views", "Weight")["Ultimate"]
    weights = list(quarterly.summary.joint.weights.values())
    assert views.iloc[:-2] @ weights + views["Unearned part"] == pytest.approx(views["Together"], abs=2)
    rows = numbers(show(march), "#views", "Origin")
    weighted = 0.25 * rows["Paid view"] + 0.75 * rows["Reported view"]
    assert np.allclose(weighted + rows["Unearned part"] + rows["Judgement"], rows["Ultimate"], atol=2)
    booked, *lines = (line.get_ydata() for line in rr.plot(quarterly, "views").axes[0].lines[:3])
    assert np.dot(weights, lines) == pytest.approx(booked)


def test_hindsight_is_set_against_whole_origins_and_plus_is_adverse(show, quarterly):
    with quietly():
        whole = rr.ChainLadder().fit(quarterly.triangle).ultimate_
    later = closes.one_segment(84).groupby("accident_year")["reported"].last()
    row = numbers(show(quarterly), "#hindsight", "Model").loc["Plain CL"]
    assert row["Known later less ultimate"] == pytest.approx(later.sum() - whole.sum(), abs=1)
    (line,) = (one for one in rr.plot(quarterly, "hindsight").axes[0].lines if one.get_label() == "Plain CL")
    assert line.get_ydata() == pytest.approx(later.to_numpy() - whole.to_numpy())


def test_every_sum_over_segments_is_in_the_reporting_currency(show, march):
    page, paid = show(march), to_date(MARCH, "paid", EURO[MARCH])
    assert page.inner_text("#rates") == "Amounts are in GBP, at 0.6 for one EUR."
    by_origin = paid.groupby(level=1).sum()
    assert np.allclose(numbers(page, "#origins", "Paid")["Paid"].iloc[:-1], by_origin, atol=1)
    assert [bar.get_height() for bar in rr.plot(march, "origins").axes[0].containers[0]] == pytest.approx(
        by_origin.tolist()
    )
    for column, key in (("line", "motor"), ("country", "France"), ("Segment", "home / France")):
        own = paid[paid.index.get_level_values(0).str.contains(key)].sum()
        assert numbers(page, "#totals", column).loc[key, "Paid"] == pytest.approx(own, abs=1)
    unpaid = pounds(march, march.segments, "unpaid").sum()
    assert numbers(page, "#cash", "Period").loc["Total", "Expected payments"] == pytest.approx(unpaid, abs=1)
    assert numbers(page, "#cash", "Origin").loc["Total", "Total"] == pytest.approx(unpaid, abs=1)
    assert table(page, "#segments", "Choice")["IBNR"].map(number).sum() == pytest.approx(
        march.summary.ibnr, abs=2
    )
    for name in ("segments", "cash_flows"):
        bars = rr.plot(march, name).axes[0].patches
        sizes = [bar.get_width() if name == "segments" else bar.get_height() for bar in bars]
        assert sum(sizes) == pytest.approx(unpaid)


def test_each_segment_and_currency_shows_its_own_reserve(show, march):
    page, own = show(march), march.segments.set_index("name")["unpaid"]
    shown = numbers(page, "#currencies", "Segment")
    assert np.allclose(shown["Unpaid in its own currency"][own.index], own, atol=1)
    euros = numbers(page, "#currencies", "Currency").loc["EUR"]
    total = own.filter(like="France").sum()
    assert euros.tolist() == pytest.approx([total, 0.6, 0.6 * total], abs=1)


def test_expected_is_last_times_cash_flow_and_actual_is_the_files(page, march, june):
    page.set_content(render_report(june))
    due = march.cash_flows[march.cash_flows["period"] == "2021Q2"]
    for level, label in enumerate(("segment", "origin")):
        for measure in BOTH:
            name = measure.capitalize()
            shown = numbers(page, f"#actual-by-{label}", f"{name}: actual")
            actual = came(MARCH, JUNE, measure).groupby(level=level).sum().rename(str)
            assert np.allclose(shown[f"{name}: actual"][actual.index], actual, atol=1)
            expected, newly, actual, surprise = shown.loc["Total"].iloc[:4]
            assert surprise == pytest.approx(actual - expected - newly, abs=2)
            if measure == "paid":
                assert expected == pytest.approx(pounds(march, due, "amount").sum(), abs=1)


def test_an_old_record_takes_its_exhibit_from_the_movement(march):
    old = replace(march, actual_vs_expected=pd.DataFrame(), movement_by_origin=pd.DataFrame())
    for measure, parts in changes.experience_totals(old).items():
        assert parts["actual"] == pytest.approx(came(YEAR_END, MARCH, measure).sum())
    assert "actual-by-segment" in render_report(old)


def test_the_movement_tells_earlier_business_from_newly_earned(show, march, year_end):
    page = show(march)
    for label in ("segment", "origin"):
        rows = numbers(page, f"#moved-by-{label}", "Now")
        assert np.allclose(rows.iloc[:, :-1].sum(axis=1), rows["Now"], atol=3)
        causes = numbers(page, f"#causes-by-{label}", "Earlier business")
        assert np.allclose(causes.iloc[:, :-1].sum(axis=1), rows["Earlier business"], atol=2)
    in_euros = year_end.segments["ultimate"][year_end.keys["country"] == "France"].sum()
    assert rows.loc["Total", "Exchange rates"] == pytest.approx(0.1 * in_euros, abs=1)
    assert rows.loc["2021", "Earlier business"] == 0
    assert rows.loc["Total", "Newly earned business"] == pytest.approx(
        rows.loc["2021", "Now"] - 0.6 * 3e3, abs=1
    )


def test_adverse_has_one_sign_and_one_colour(show, march, quarterly):
    page = show(march)
    for mark, sign, colour in (("adverse", "+", ADVERSE), ("favourable", "−", FAVOURABLE)):
        cells = page.locator(f"td.{mark}")
        assert {text[0] for text in cells.all_inner_texts()} == {sign}
        assert (
            cells.first.evaluate("cell => getComputedStyle(cell).color")
            == f"rgb{(*bytes.fromhex(colour[1:]),)}"
        )
    for run, name in ((march, "actual_vs_expected"), (quarterly, "ave"), (quarterly, "cdr")):
        for bar in rr.plot(run, name).axes[1].patches:
            assert to_hex(bar.get_facecolor()) == (ADVERSE if bar.get_height() > 0 else FAVOURABLE)
    reserve, ultimate = rr.plot(march, "movement").axes
    assert not {to_hex(bar.get_facecolor()) for bar in reserve.patches} & {ADVERSE, FAVOURABLE}
    assert all(bar.get_width() > 0 for bar in ultimate.patches if to_hex(bar.get_facecolor()) == ADVERSE)


def test_year_ends_and_today_are_told_apart(show, interim):
    page, cells = show(interim), closes.one_segment(MARCH, 12)
    assert "year ends up to 2020" in page.inner_text("#year-ends")
    today = cells.groupby("accident_year")["reported"].last()
    assert np.allclose(numbers(page, "#data", "At 2021Q1")["At 2021Q1"], today, atol=1)
    ends = cells[cells["valuation_date"] < "2021"].groupby("accident_year")["reported"]
    factor = ends.nth(1).sum() / ends.nth(0).iloc[:-1].sum()
    factors = numbers(page, "#factors", "From period")["1"]
    assert factors[["Volume, all", "Factor used"]].tolist() == pytest.approx([factor] * 2, abs=6e-4)
    assert numbers(page, "#carried", "Origin")["Age in months"].tolist() == list(range(MARCH, 0, -12))
    assert "IBNR at the 2020 year end" in page.inner_text("#leaders")


def test_every_plot_of_year_ends_draws_or_says_why_not(interim):
    lacking = set()
    for name in CHARTS:
        try:
            rr.plot(interim, name)
        except rr.SettingError:
            lacking.add(name)
    assert lacking == {"segments", "movement", "actual_vs_expected", "validation", "trials", "hindsight"}
    assert "year ends to 2020" in rr.plot(interim, "splits").get_suptitle()


def test_a_portfolio_of_year_ends_says_so(runs):
    report = render_report(closes.close(MARCH, runs, every=12))
    assert "chosen on the year ends" in report
    assert "No segment could be" not in report
