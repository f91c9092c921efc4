"""Users' text stays text."""

import io
import re
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import openpyxl
import pytest

from rereserve.records.schema import About
from rereserve.reporting.plots.svg import inline_svg
from rereserve.reporting.workbook import render_workbook
from tests.reporting.conftest import AWKWARD, FILE_NAME, MATHS, PURPOSE, REASON, RICH, SEGMENTS

EXPECTED = {"booked": (FILE_NAME, REASON, PURPOSE, RICH, MATHS), "portfolio": (AWKWARD, *SEGMENTS)}


def texts(file):
    book = openpyxl.load_workbook(file, read_only=True)
    return {cell.value for sheet in book for row in sheet.rows for cell in row if cell.data_type == "s"}


@pytest.mark.parametrize("kind", EXPECTED)
def test_in_the_report(show, request, kind):
    page = show(request.getfixturevalue(kind))
    assert page.locator("script, r").count() == 0
    body = page.text_content("body")
    assert [text for text in EXPECTED[kind] if text not in body] == []


def test_in_a_notebook(page, booked, portfolio):
    for run, expected in ((booked, [REASON]), (portfolio, SEGMENTS)):
        page.set_content(run._repr_html_())
        assert page.locator("script, r, style").count() == 0
        body = page.text_content("body")
        assert [text for text in expected if text not in body] == []
        # Jupyter typesets what lies between dollar signs, except within these classes.
        assert page.locator("body > .tex2jax_ignore.mathjax_ignore").text_content().strip() == body.strip()


@pytest.mark.parametrize("kind", EXPECTED)
def test_in_the_workbook(request, kind):
    file = request.getfixturevalue(kind).path / "workbook.xlsx"
    assert set(EXPECTED[kind]) <= texts(file)
    with zipfile.ZipFile(file) as parts:
        sheets = [name for name in parts.namelist() if name.startswith("xl/worksheets/sheet")]
        formulas = [found for name in sheets for found in re.findall(rb"<f>(.*?)</f>", parts.read(name))]
    assert formulas
    assert [formula for formula in formulas if b"1+1" in formula or b"script" in formula] == []


def test_text_that_excel_cannot_hold_is_marked(sparse):
    about = About(purpose="😀" * 20_000, preparer="a\x00b\u202ec", currency="{=1+1}")
    run = replace(sparse, summary=sparse.summary.model_copy(update={"about": about}))
    found = texts(io.BytesIO(render_workbook(run)))
    assert {"a\ufffdb\ufffdc", "{=1+1}"} <= found
    (long,) = (text for text in found if text.startswith("😀"))
    assert len(long.encode("utf-16-le")) <= 2 * 32_767
    assert "cut at Excel's limit" in long


def test_in_a_plot(cape_cod):
    labels = ["<script>", "=1+1", "[red]", "$x$", r"$\nosuch$", "a&b"]
    scores = cape_cod.model_scores
    renamed = dict(zip(cape_cod.summary.held_out, labels, strict=False))
    scores = scores[scores["valuation"].isin(renamed)]
    run = replace(
        cape_cod,
        summary=cape_cod.summary.model_copy(update={"held_out": tuple(labels)}),
        model_scores=scores.assign(valuation=scores["valuation"].map(renamed)),
    )
    svg = ElementTree.fromstring(inline_svg(run, "scores").replace("xlink:", ""))
    assert set(labels) <= {element.text for element in svg.iter("text")}
