"""The report, as a browser shows and prints it."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from rereserve.reporting import wording
from rereserve.reporting.report import notebook_html, render_report, run_tables
from tests.builders import synthetic
from tests.reporting.conftest import FORMULA, MARKUP, MATHS, RICH, SCRIPT, presented, quietly

#: A4 less the style sheet's margins, in pixels.
PRINTED = {"width": round(180 / 25.4 * 96), "height": round(267 / 25.4 * 96)}
_ROWS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
_TOO_WIDE = """width => [...document.querySelectorAll('table, p, li, dd, pre')]
    .filter(e => e.getBoundingClientRect().right > width + 1 || e.scrollWidth > e.clientWidth + 1)
    .map(e => e.textContent.slice(0, 80))"""
_BAD_LABELS = """() => [...document.querySelectorAll('svg')].flatMap(svg => {
    const frame = svg.getBoundingClientRect(), texts = [...svg.querySelectorAll('text')];
    const boxes = texts.map(text => text.getBoundingClientRect());
    const outside = a => a.left < frame.left - 1 || a.right > frame.right + 1
        || a.top < frame.top - 2 || a.bottom > frame.bottom + 2;
    const overlap = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
        && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3;
    return texts.filter((_, i) => outside(boxes[i]) || boxes.some((b, j) => j != i && overlap(boxes[i], b)))
        .map(text => `${svg.parentNode.ariaLabel}: ${text.textContent}`);
})"""


def number(text):
    return float(text.replace(",", "").replace("−", "-").rstrip("%"))


def table(page, within, having):
    """Return the first table with that heading as text, indexed by its first column."""
    found = page.locator(f"{within} table", has=page.locator(f"th:text-is('{having}')")).first
    head, *rows = found.locator("tr").evaluate_all(_ROWS)
    return pd.DataFrame(rows, columns=head).set_index(head[0])


def with_summary(run, **fields):
    return replace(run, summary=run.summary.model_copy(update=fields))


@pytest.fixture(scope="module")
def monthly(runs):
    with quietly():
        search = rr.ReserveSearch("decay", cv=rr.DiagonalSplit(12)).fit(
            synthetic(120, 120, "2010-01", scale=10_000)
        )
        return presented(rr.save_run(search, runs, risk=False, validate=False))


@pytest.fixture(scope="module")
def by_risk(runs):
    """Selection by rMSEP, on annual origins with quarterly development."""
    triangle = synthetic(6, 24, "2010", development_months=3, scale=1000)
    with quietly():
        search = rr.ReserveSearch("decay", metric="rmsep", n_sims=200).fit(triangle)
        return presented(rr.save_run(search, runs, risk=rr.RiskOptions(n_sims=200, recentre=True)))


def carried_forward(examples, runs, previous):
    with quietly():
        search = rr.ReserveSearch(previous=previous, n_sims=200)
        search.fit(rr.read_triangle(examples / "liability_long.csv", as_of="2014Q4"))
        return presented(rr.save_run(search, runs))


@pytest.fixture(scope="module")
def kept(examples, runs):
    return carried_forward(examples, runs, rr.CapeCod(0.7, n_periods=14))


@pytest.fixture(scope="module")
def changed(examples, runs):
    """An old model that is far off, and takes many words to describe."""
    model = rr.BornhuetterFerguson(2.0, n_periods=8, drop_high=1, drop_low=1, tail=1.02, switch_at=0.95)
    return carried_forward(examples, runs, model)


@pytest.mark.parametrize(("kind", "other"), [("kept", "Fresh choice"), ("changed", "Previous model")])
def test_the_first_page_says_what_became_of_the_previous_model(show, request, kind, other):
    run = request.getfixturevalue(kind)
    with quietly():
        model = (
            rr.ReserveSearch() if kind == "kept" else rr.BornhuetterFerguson(**run.summary.previous.params)
        )
        ibnr = model.fit(run.triangle).ibnr_.sum()
    page = show(run)
    assert page.inner_text("#previous").startswith(f"Last valuation's model is {kind}.")
    assert f"an IBNR of {ibnr:,.0f}" in page.inner_text("#previous")
    assert ("Its rule takes" in page.inner_text("#model")) == (kind == "changed")
    assert number(table(page, "#models", "Score").loc[other].iloc[1]) == round(ibnr)


@pytest.mark.parametrize(
    "kind",
    ["cape_cod", "large_blend", "booked", "sparse", "by_risk", "monthly", "kept", "changed", "portfolio"],
)
def test_it_opens_offline_and_prints_with_nothing_cut_off(show, request, kind):
    run = request.getfixturevalue(kind)
    assert_prints_whole(show(run), run)


def assert_prints_whole(page, run):
    assert (run.path / "report.html").stat().st_size < 1_500_000
    assert not re.search(r"\b(nan|None|inf)\b", page.text_content("body"))
    targets = page.locator("a").evaluate_all("links => links.map(link => link.getAttribute('href'))")
    assert {page.locator(target).count() for target in targets} == {1}

    page.emulate_media(media="print")
    page.set_viewport_size(PRINTED)
    first = page.locator("#summary").bounding_box()
    assert first["y"] + first["height"] <= PRINTED["height"]
    assert page.evaluate(_TOO_WIDE, PRINTED["width"]) == []
    assert page.evaluate(_BAD_LABELS) == []


def test_the_first_page_holds_however_many_warnings_there_are(page, booked):
    warnings = tuple(f"{n}. " + "A figure in this triangle looks doubtful. " * 2 for n in range(20))
    page.emulate_media(media="print")
    page.set_viewport_size(PRINTED)
    page.set_content(render_report(with_summary(booked, warnings=warnings)))
    assert page.locator("#summary").bounding_box()["height"] <= PRINTED["height"]
    shown = page.locator("#warnings li").count()
    assert shown > 0
    assert f"{len(warnings) + len(booked.summary.risk.warnings) - shown} more warnings" in page.inner_text(
        "#warnings"
    )


def test_the_figures_are_the_published_ones(show, cape_cod, examples):
    """The note on the generalised Cape Cod gives reserves and errors in thousands."""
    page = show(cape_cod)
    latest = pd.read_csv(examples / "wuthrich_merz.csv").groupby("origin")["loss"].last()
    ibnr = number(page.inner_text("#ibnr"))
    assert ibnr / 1000 == pytest.approx(6040, abs=1)
    assert number(page.inner_text("#latest")) == latest.sum()
    assert number(page.inner_text("#ultimate")) == latest.sum() + ibnr

    models = table(page, "#models", "Score").loc[["Plain CL", "GCC 0.75"]]
    assert (models["Reserve"].map(number) / 1000).tolist() == pytest.approx([6047, 6214], abs=1)
    assert (models["Difference"].map(number) / 1000).tolist() == pytest.approx([7, 174], abs=1)
    risk = table(page, "#bootstrap", "Measure")["Value"].filter(regex="By formula: (rMSEP to|its)")
    assert (risk.map(number) / 1000).tolist() == pytest.approx([454, 422, 166], abs=1)
    origins = table(page, "#origins", "Latest")
    assert origins["Latest"].map(number).tolist() == [*latest, latest.sum()]
    assert number(origins.loc["Total", "Reserve"]) == ibnr
    assert page.locator(".stated dd").all_inner_texts()[:4] == ["not stated"] * 4

    levels = table(page, "#risk", "Level")["Reserve"]
    assert (
        page.locator("#calibrated strong").all_inner_texts()[:3] == levels[["75%", "90%", "99.5%"]].tolist()
    )
    assert table(page, "#data", "Test").index.tolist() == ["Calendar-year effect", "Correlated factors"]


def test_the_swiss_report_matches_balona_and_richman(show, shared, runs):
    search = rr.ReserveSearch("paper-swiss", metric="cdr", rule="best", cv=rr.DiagonalSplit(13))
    with quietly():
        search.fit(rr.read_triangle(shared / "swiss.csv", as_of=1997))
    page = show(presented(rr.save_run(search, runs, risk=False, validate=False)))
    assert re.match(r"Bornhuetter-Ferguson.* 0\.59, latest 11 periods, highest", page.inner_text("#choice"))
    assert "1,720 candidate models on 13 past periods" in page.inner_text("#model")
    models = table(page, "#models", "Score")
    assert models["Reserve"][["Selected", "Plain CL"]].tolist() == ["31,647", "37,727"]
    assert models["Score"]["Selected"] == "486.9"
    errors = table(page, "#hindsight", "Model")["RMSE over origins"]
    assert errors[["Selected", "Plain CL", "GCC 0.75"]].tolist() == ["527.9", "669.7", "604.3"]


def test_the_ratios_left_out_are_struck_through(show, textbook, runs):
    model = rr.ChainLadder(n_periods=8, exclude=[(2004, 2)])
    page = show(
        presented(rr.save_run(rr.ReserveSearch([model]).fit(textbook), runs, risk=False, validate=False))
    )
    amounts = textbook.cumulative
    struck = page.locator("#ratios td.out").evaluate_all(
        "cells => cells.map(cell => [cell.parentNode.cells[0].textContent, cell.cellIndex, cell.textContent])"
    )
    assert struck == [
        ["2000", 1, f"{amounts[0, 1] / amounts[0, 0]:.3f}"],
        ["2004", 2, f"{amounts[4, 2] / amounts[4, 1]:.3f}"],
    ]
    factor = amounts[1:9, 1].sum() / amounts[1:9, 0].sum()
    assert table(page, "#factors", "From period").loc["Factor used", "1"] == f"{factor:.3f}"


def test_a_judgement_shows_its_effect_and_its_parent(show, booked, large_blend):
    page = show(large_blend)
    assert "nearest single model" in page.inner_text("#bootstrap")
    before = table(page, "#models", "Score").loc["Selected", ["Reserve", "Score"]].map(number)
    after = table(show(booked), "#models", "Score").loc["Booked", ["Reserve", "Score"]].map(number)
    changes = [number(text) for text in page.locator("#judgement strong").all_inner_texts()]
    assert changes == pytest.approx([(after - before)["Reserve"]], abs=1)
    assert number(page.inner_text("#ibnr")) == after["Reserve"]
    assert large_blend.path.name in page.inner_text("#judgements")
    assert set(wording.all_warnings(booked.summary)) <= set(table(page, "#limits", "Warning").index)


def test_a_choice_that_is_not_tied_for_best_says_so(show, textbook, runs):
    search = rr.ReserveSearch([rr.ChainLadder(), rr.CapeCod(0.0), rr.BornhuetterFerguson(5.0)], rule="best")
    with quietly():
        selected = rr.save_run(search.fit(textbook), runs, risk=False, validate=False, report=False)
        page = show(presented(rr.book(selected, 2, reason="Prudence")))
    assert not run_tables.is_outscored(selected)
    assert "The booked model is not among them. Its reserve lies outside" in page.inner_text("#model-range")


def test_what_is_missing_is_explained(show, sparse):
    page = show(sparse)
    assert page.inner_text("#helped") == "Not tested. It was not asked for."
    assert "no simulated range" in page.inner_text("#bootstrap-range")
    assert "no positive exposure" in page.inner_text("#spread")
    assert page.locator("#hindsight").count() == 0
    assert page.get_by_label("Scores of the trials").count() == 1


def test_recentred_levels_and_a_choice_by_risk_say_so(show, by_risk):
    page = show(by_risk)
    assert "calibrated" in page.get_by_label("Simulated reserves").text_content()
    # A record from before the calibrated ranges leads with its bootstrap.
    page.set_content(render_report(with_summary(by_risk, ranges=None)))
    assert "shifted so that their mean is the model's reserve" in page.inner_text("#bootstrap-range")
    assert "Simulated mean" not in page.get_by_label("Simulated reserves").text_content()
    assert "no proof of accuracy" in page.inner_text("#summary")
    assert "Backtest's choice" in table(page, "#models", "Score").index


def test_a_large_triangle_says_what_it_does_not_show(show, monthly):
    page = show(monthly)
    assert "Only the latest 40 origins and the first 40 development periods" in page.inner_text("#data")
    assert len(table(page, "#origins", "Latest")) == 121


def test_a_portfolio_has_totals_choices_and_a_ranked_review(show, portfolio):
    page = show(portfolio)
    segments = table(page, "#segments", "Choice")
    assert segments.index.tolist() == [MARKUP, FORMULA, SCRIPT, MATHS, RICH]
    assert segments["Status"].tolist() == ["selected"] * 3 + ["fallback", "failed"]
    ibnr = segments["Reserve"][:4].map(number)
    assert (ibnr[:3] / [3000, 2000, 1000]).tolist() == pytest.approx([6047] * 3, abs=1)
    # The thin segment's losses double in its second year.
    assert ibnr[MATHS] == 100_000
    assert number(page.inner_text("#ibnr")) == pytest.approx(ibnr.sum(), abs=2)
    assert "leave out 1 failed segment" in page.inner_text("#summary")

    errors = segments["rMSEP"][segments["rMSEP"] != "–"].map(number)
    independent, correlated = page.locator("#bounds li").all_inner_texts()
    assert "independent" in independent
    assert number(independent.split()[0]) == pytest.approx(np.linalg.norm(errors), abs=2)
    assert "fully correlated" in correlated
    assert number(correlated.split()[0]) == pytest.approx(errors.sum(), abs=2)
    stakes = table(page, "#findings", "At stake")["At stake"]
    assert stakes[RICH] == "unknown"
    assert stakes.drop(RICH).map(number).is_monotonic_decreasing


def test_a_loaded_record_is_presented_like_a_new_one(cape_cod, portfolio):
    for run in (cape_cod, portfolio):
        loaded = rr.load_run(run.path)
        assert render_report(loaded).encode() == (run.path / "report.html").read_bytes()
        assert notebook_html(loaded) == run._repr_html_()


@pytest.mark.parametrize(
    ("scores", "said"),
    [
        ((2, 2, 3, 3), ""),
        ((2, 1, 2, None), ""),
        ((2, 1, 3, 1.5), "The selected model scored worse than GCC 0.75."),
        ((2, 1, 1, 1), "The selected model scored worse than Plain CL and GCC 0.75."),
    ],
)
def test_a_worse_score_than_a_baseline_is_pointed_out(cape_cod, scores, said):
    models = [m.model_copy(update={"score": s}) for m, s in zip(cape_cod.summary.models, scores, strict=True)]
    assert wording.standing(with_summary(cape_cod, models=models).summary) == said


def test_macks_tests_warn_only_when_they_count_against_the_backtest(cape_cod):
    first, second = cape_cod.summary.mack_tests
    tests = (
        replace(first, rejected=True, misleads=True, meaning="calendar"),
        replace(second, rejected=True, misleads=False, meaning="correlation"),
    )
    run = with_summary(cape_cod, mack_tests=tests, warnings=(), risk=None)
    assert wording.all_warnings(run.summary) == ["calendar"]
