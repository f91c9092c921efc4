"""The plots, as Python gets them."""

import re

import matplotlib
import numpy as np
import pytest

import rereserve as rr
from rereserve.reporting.plots.catalogue import CHARTS
from rereserve.reporting.plots.svg import inline_svg
from tests.reporting.conftest import bare, quietly

REFUSED = {
    "large_blend": {"trials": "Only an Optuna search"},
    "sparse": {
        "validation": "not asked for",
        "loss_ratios": "no positive exposure",
        "hindsight": "no cells after the valuation",
        **dict.fromkeys(("rmsep", "distribution", "run_off"), "risk is left out"),
    },
}


OF_OTHER_RUNS = {
    "segments": "Only a portfolio",
    "views": "paid and reported together",
    "cash_flows": "they need paid losses",
    "movement": "no movement",
    "actual_vs_expected": "needs a previous run",
}


def lines(figure):
    return {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}


@pytest.mark.parametrize("name", CHARTS)
@pytest.mark.parametrize("kind", REFUSED)
def test_every_plot_draws_or_says_why_not(request, kind, name):
    run = request.getfixturevalue(kind)
    if reason := (REFUSED[kind] | OF_OTHER_RUNS).get(name):
        with pytest.raises(rr.SettingError, match=reason):
            rr.plot(run, name)
    else:
        figure = rr.plot(run, name)
        assert figure.get_suptitle() == CHARTS[name].title
        assert figure.axes[0].has_data()
        assert f"``{name}``" in rr.plot.__doc__


def test_a_triangle_that_never_develops_still_draws():
    amounts = np.where(np.add.outer(range(6), range(6)) < 6, 100.0, np.nan)
    with quietly():
        search = rr.ReserveSearch(rr.Space(rr.CapeCod(), decay=[0, 0.5, 1]))
        run = bare(search.fit(rr.Triangle.from_array(amounts, exposure=[200] * 6)))
    for name in ("ranges", "ratios", "parameters", "ave", "spread"):
        assert not re.search(r"\b(nan|inf)\b", inline_svg(run, name))


def test_the_lines_hold_the_published_reserves(cape_cod, textbook):
    drawn = lines(rr.plot(cape_cod.path, "ibnr"))
    totals = [drawn[model].sum() / 1000 for model in ("Selected", "Plain CL", "GCC 0.75")]
    assert totals == pytest.approx([6040, 6047, 6214], abs=1)
    ratios = lines(rr.plot(cape_cod, "loss_ratios"))["Selected"]
    assert ratios[0] == pytest.approx(textbook.cumulative[0, -1] / textbook.exposure[0])


def test_the_splits_mark_the_latest_diagonals(textbook):
    search = rr.ReserveSearch([rr.ChainLadder()], cv=rr.DiagonalSplit(3)).fit(textbook)
    shades = rr.plot(search, "splits").axes[0].collections[0].get_array().filled(0)
    assert np.array_equal(shades > 0, np.isin(np.add.outer(range(10), range(10)), [7, 8, 9]))


def test_an_error_lies_at_its_origin_and_diagonal(textbook):
    search = rr.ReserveSearch([rr.ChainLadder()], cv=rr.DiagonalSplit(3)).fit(textbook)
    errors, amounts = rr.plot(search, "ave").axes[0].collections[0].get_array(), textbook.cumulative
    expected = amounts[8, 0] * amounts[:8, 1].sum() / amounts[:8, 0].sum()
    assert errors[8, -1] == pytest.approx(amounts[8, 1] - expected)


def test_a_figure_displays_in_a_notebook(cape_cod):
    assert rr.plot(cape_cod, "ranges")._repr_png_().startswith(b"\x89PNG")


def test_the_users_style_neither_reaches_the_report_nor_is_changed(cape_cod):
    plain = inline_svg(cape_cod, "ranges")
    with matplotlib.rc_context({"font.size": 30, "svg.fonttype": "path"}):
        assert inline_svg(cape_cod, "ranges") == plain
        assert matplotlib.rcParams["font.size"] == 30


def test_bad_requests_are_refused(cape_cod, portfolio):
    with pytest.raises(rr.SettingError, match=r"'ibrn' is not a plot.*ibnr"):
        rr.plot(cape_cod, "ibrn")
    with pytest.raises(rr.SettingError, match="rereserve segment"):
        rr.plot(portfolio, "ibnr")
    with pytest.raises(rr.SettingError, match="Call its fit first"):
        rr.plot(rr.ReserveSearch(), "ibnr")
