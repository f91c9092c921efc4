"""The workbook's formulas, recalculated by LibreOffice, against the estimators."""

import io
from functools import cache
from typing import NamedTuple

import numpy as np
import openpyxl
import pytest

import rereserve as rr
from rereserve.reporting.workbook import blend, render_workbook, tables
from tests.builders import synthetic
from tests.reporting.conftest import bare, quietly

CL, BF, GCC = rr.ChainLadder, rr.BornhuetterFerguson, rr.CapeCod
CURVE = rr.ExponentialTail(n_periods=5)
BY_ORIGIN = np.linspace(0.75, 0.6, 10).tolist()
CASES = {
    "cl": ("textbook", CL()),
    "window": ("textbook", CL(n_periods=3)),
    "lists by age": ("textbook", CL(n_periods=[3, 5, None, 2], drop_high=[1, 0, 2])),
    "drops in the window": ("textbook", CL(n_periods=5, drop_high=1, drop_low=1)),
    "drops in the column": ("textbook", CL(n_periods=5, drop_high=1, drop_low=2, drop_rule="column")),
    "simple and faded": ("textbook", CL(average="simple", fade=0.8)),
    "median": ("textbook", CL(average="median", n_periods=6)),
    "faded": ("textbook", CL(fade=0.7)),
    "exclusions": ("textbook", CL(exclude=[(2003, 1), (2000, 9)], exclude_diagonals=[2007], max_ratio=1.6)),
    "lowest ratio": ("textbook", CL(min_ratio=1.001)),
    "constant tail": ("textbook", CL(tail=1.05)),
    "exponential tail": ("textbook", CL(tail=rr.ExponentialTail())),
    "bf": ("textbook", BF(0.7, trend=-0.02, tail=1.01)),
    "bf by origin": ("textbook", BF(BY_ORIGIN, switch_at=0.97)),
    "bf by label": ("textbook", BF(dict(zip(range(2000, 2010), BY_ORIGIN, strict=True)))),
    "benktander": ("textbook", rr.Benktander(0.7, n_iters=3, trend=0.01)),
    "gcc": ("textbook", GCC(0.75)),
    "gcc 0": ("textbook", GCC(0.0)),
    "gcc 1": ("textbook", GCC(1.0)),
    "gcc with everything": ("textbook", GCC(0.5, 0.04, switch_at=0.95, tail=CURVE, drop_high=1)),
    "additive": ("textbook", rr.Additive()),
    "additive simple": ("textbook", rr.Additive(average="simple", n_periods=4, tail=CURVE)),
    "additive median": ("textbook", rr.Additive(average="median", drop_high=1, tail=1.1)),
    "typed": ("textbook", CL(ldf={1: 1.6, 9: 1.01, 10: 1.02}, tail=1.01)),
    "pattern": (
        "few ages",
        BF(0.7, pattern=rr.DevelopmentPattern([1.5, 1.1, *[1.01] * 6], 1.03), ldf={2: 1.2}),
    ),
    "inverse power": ("textbook", CL(tail=rr.InversePowerTail(9, 2, 7, attach_at=5), ldf={6: 1.01})),
    "gcc on level": (
        "holes",
        GCC(
            0.8,
            0.02,
            on_level={2001: 1.2},
            rate_changes={2005: 0.1},
            loss_level={2008: 0.9},
            origin_methods={2007: "cl"},
        ),
    ),
    "elr": ("holes", rr.ExpectedLossRatio(0.7, trend=0.01, on_level={2009: 1.1}, tail=1.02)),
    "by origin": (
        "textbook",
        BF(0.7, switch_at=0.99, origin_methods={2001: "elr", 2007: "cl", 2008: "benktander"}),
    ),
    "no exposure": ("no exposure", CL()),
    "factors below 1": ("falling", GCC(0.9, 0.1, tail=CURVE)),
    "holes cl": ("holes", CL(average="median")),
    "holes gcc": ("holes", GCC(0.6, 0.03)),
    "holes bf": ("holes", BF(0.7, trend=0.03)),
    "holes additive": ("holes", rr.Additive()),
    "zeros cl": ("zeros", CL()),
    "zeros simple": ("zeros", rr.Benktander(average="simple")),
    "zeros additive": ("zeros", rr.Additive(fade=0.9)),
    "few ages": ("few ages", GCC(tail=1.03)),
    "few origins": ("few origins", BF(0.7)),
    "late start": ("late start", rr.Additive()),
    "years by quarter": ("years by quarter", BF(0.6, trend=0.05, n_periods=3)),
}
#: A case, the settings to type over in its sheet, and the model that the sheet should then equal.
EDITS = {
    "cl": ({"Tail factor": 1.1}, CL(tail=1.1)),
    "typed": ({"Typed factor from 10": 1.05}, CL(ldf={1: 1.6, 9: 1.01, 10: 1.05}, tail=1.01)),
    "inverse power": ({}, CASES["inverse power"][1]),
    "by origin": ({}, CASES["by origin"][1]),
    "median": ({}, CASES["median"][1]),
    "exponential tail": ({}, CASES["exponential tail"][1]),
    "bf": ({"A-priori loss ratio": 0.8, "Trend a year": 0.05}, BF(0.8, trend=0.05, tail=1.01)),
    "bf by origin": ({"Switch to CL at": 0.8}, BF(BY_ORIGIN, switch_at=0.8)),
    "benktander": ({"A-priori loss ratio": 0.5}, rr.Benktander(0.5, n_iters=3, trend=0.01)),
    "gcc": ({"Decay": 0.3, "Trend a year": 0.02}, GCC(0.3, 0.02)),
    "additive": ({"Tail factor": 1.2}, rr.Additive(tail=1.2)),
}
#: The origin and age of the cells that every edit raises by a tenth, as it does the last exposure.
RAISED = ((3, 1), (8, 1), (9, 0))


class Sheets(NamedTuple):
    """The cells of one sheet: as we stored them, as LibreOffice got them, and as it worked them out."""

    stored: list
    sent: list
    live: list


@pytest.fixture(scope="module")
def triangles(textbook, examples):
    def like(amounts):
        exposure = textbook.exposure[: len(amounts)]
        return rr.Triangle.from_array(amounts, first_origin=2000, exposure=exposure)

    holes, zeros, late = (textbook.cumulative.copy() for _ in range(3))
    holes[1, 3] = holes[2, 0] = holes[6, 3] = holes[4] = np.nan
    zeros[2, :2] = zeros[7, 0] = zeros[9, 0] = 0
    late[np.add.outer(np.arange(10), np.arange(10)) < 3] = np.nan
    with quietly():
        return {
            "textbook": textbook,
            "no exposure": rr.Triangle.from_array(textbook.cumulative),
            "falling": rr.read_triangle(examples / "liability.csv"),
            "holes": like(holes),
            "zeros": like(zeros),
            "few ages": like(textbook.cumulative[:, :6]),
            "few origins": like(textbook.cumulative[:6]),
            "late start": like(late),
            "years by quarter": synthetic(5, 20, "2010", development_months=3),
        }


def cells(file, sheet):
    return list(openpyxl.load_workbook(file, read_only=True, data_only=True)[sheet].values)


def only(content, sheet):
    book = openpyxl.load_workbook(io.BytesIO(content))
    for other in set(book.sheetnames) - {sheet}:
        del book[other]
    return book


def beside(rows, title):
    return next(row[1] for row in rows if row and row[0] == title)


def by_origin(rows, title):
    """Return a column of the block of priors and IBNR, without the origins that have no cells."""
    head = next(at for at, row in enumerate(rows) if "Prior ultimate" in row)
    end = next(at for at, row in enumerate(rows) if row[:1] == ("Total",))
    return [row[rows[head].index(title)] for row in rows[head + 1 : end] if row[1] is not None]


def edited(content, settings):
    book = only(content, "Model")
    sheet = book["Model"]
    first = next(cell.row for cell in sheet["A"] if cell.value == "2000")
    for origin, column in [*((origin, age + 3) for origin, age in RAISED), (9, 2)]:
        sheet.cell(first + origin, column).value *= 1.1
    for title, value in settings.items():
        next(cell for cell in sheet["A"] if cell.value == title).offset(0, 1).value = value
    return book


@pytest.fixture(scope="module")
def blended(textbook):
    return rr.ReserveSearch([CL(), GCC(0.25), GCC(1.0), BF(0.7)], rule="blend").fit(textbook)


@pytest.fixture(scope="module")
def sheets(triangles, blended, booked, recalculate):
    @cache
    def search(name):
        return rr.ReserveSearch([CL()], cv=rr.DiagonalSplit(1)).fit(triangles[name])

    with quietly(), pytest.MonkeyPatch.context() as patch:
        # The tables of values would take most of the time.
        patch.setattr(tables, "write_run", lambda *_: None)
        made = {
            name: (render_workbook(bare(search(data), model=model)), "Model")
            for name, (data, model) in CASES.items()
        }
    made["booked"] = (booked.path / "workbook.xlsx").read_bytes(), "Model"
    made["blend"] = render_workbook(bare(blended)), "Blend"
    made["nearest"] = made["blend"][0], "Model"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blend, "MOST_CANDIDATES", 2)
        made["long blend"] = render_workbook(bare(blended)), "Blend"
    books = {name: only(*entry) for name, entry in made.items()}
    for name, (settings, _) in EDITS.items():
        made[f"edited {name}"], books[f"edited {name}"] = made[name], edited(made[name][0], settings)
    files = recalculate(books)

    @cache
    def read(name):
        content, sheet = made[name]
        return Sheets(*(cells(file, sheet) for file in (io.BytesIO(content), *files[name])))

    return read


def assert_equals_fit(rows, model):
    noise = 1e-12 * model.ultimate_.abs().max()
    for title, values in (
        ("Reserve", model.ibnr_),
        ("Ultimate", model.ultimate_),
        ("Prior ultimate", model.prior_),
    ):
        assert by_origin(rows, title) == pytest.approx(values.tolist(), rel=1e-10, abs=noise)
    assert beside(rows, "Reserve by these formulas") == pytest.approx(model.ibnr_.sum(), rel=1e-10)


@pytest.mark.parametrize("name", CASES)
def test_formulas_equal_the_estimator(sheets, triangles, name):
    data, model = CASES[name]
    with quietly():
        assert_equals_fit(sheets(name).live, model.fit(triangles[data]))


@pytest.mark.parametrize("name", [*CASES, "booked", "blend", "long blend", "nearest"])
def test_every_stored_value_is_what_its_formula_gives(sheets, name):
    stored, sent, live = sheets(name)
    assert beside(sent, "Reserve by these formulas") is None
    assert beside(live, "Check") == "agrees"
    ours, theirs = (
        {(r, c): value for r, row in enumerate(rows) for c, value in enumerate(row) if value is not None}
        for rows in (stored, live)
    )
    assert theirs == {
        at: value if isinstance(value, str) else pytest.approx(value, rel=1e-9, abs=1e-9)
        for at, value in ours.items()
    }


@pytest.mark.parametrize(
    ("name", "thousands"), [("cl", 6047), ("gcc 0", 6047), ("gcc", 6214), ("gcc 1", 6485)]
)
def test_formulas_give_the_published_reserves(sheets, name, thousands):
    assert beside(sheets(name).live, "Reserve by these formulas") / 1000 == pytest.approx(thousands, abs=1)


@pytest.mark.parametrize("name", EDITS)
def test_editing_the_inputs_equals_a_refit(sheets, textbook, name):
    amounts, exposure = textbook.cumulative.copy(), textbook.exposure.copy()
    amounts[tuple(zip(*RAISED, strict=True))] *= 1.1
    exposure[9] *= 1.1
    live = sheets(f"edited {name}").live
    with quietly():
        changed = rr.Triangle.from_array(amounts, first_origin=2000, exposure=exposure)
        assert_equals_fit(live, EDITS[name][1].fit(changed))
    assert beside(live, "Check") == "DIFFERS"


def test_a_judgement_has_the_booked_model_in_formulas(sheets, booked):
    model = booked.summary.models[0].estimator()
    assert (model.apriori, model.tail) == (0.5, 1.02)
    with quietly():
        assert_equals_fit(sheets("booked").live, model.fit(booked.triangle))


@pytest.mark.parametrize("name", ["blend", "long blend"])
def test_a_blend_is_the_weighted_sum_of_its_candidates(sheets, blended, name):
    weights = blended.results_["score"] ** -8
    live = sheets(name).live
    assert beside(live, "Sum of the weights") == pytest.approx(1, rel=1e-12)
    expected = np.average(blended.results_["ibnr"], weights=weights)
    assert beside(live, "Reserve by these formulas") == pytest.approx(expected, rel=1e-10)
