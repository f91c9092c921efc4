"""The formulas of runs on both measures, in pools and after judgements, recalculated by LibreOffice."""

import io
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rereserve as rr
from rereserve.estimators.inputs import Inputs
from rereserve.portfolio.pooling import build_pools
from rereserve.reporting.workbook import render_workbook
from rereserve.review.judgement_files import read_judgements
from rereserve.triangle.triangle import PriorOrigins, with_prior_origins
from tests.builders import with_pools
from tests.reporting.conftest import AWKWARD, bare, quietly

CL, GCC = rr.ChainLadder, rr.CapeCod
AMOUNTS = [
    {"add": {"1996": 200, "1997": -50}},
    {"ultimate": {"1995": 5000}},
    {"add": {"1996": 7, "1988": 11}},
]
CASE = {"paid": 0.3, "reported": 0.3, "case": 0.4}
FADED = {"view": "case", "set": {"n_periods": 5, "fade": 0.8}}
#: The data, whether it is pooled, the settings of the search, and the judgements.
RUNS = {
    "pooled": ("both", True, {"space": [GCC(fade=0.8)]}, []),
    "pooled with a tail": ("both", True, {"space": [CL(tail=1.04, average="simple")]}, [FADED, *AMOUNTS]),
    "young in a pool": ("young", True, {"space": [CL(tail=1.02, average="median")]}, []),
    "alone": ("both", False, {"space": [GCC(tail=1.03)]}, AMOUNTS),
    "alone with case": ("both", False, {"space": [rr.Additive()], "view_weights": CASE}, [FADED]),
    "paid view only": ("both", False, {"space": [CL(tail=1.1)]}, [{"weights": {"paid": 1}}]),
    "case view only": ("both", False, {"space": [CL()]}, [{"weights": {"case": 1}}]),
    "young case only": ("young", True, {"space": [CL()]}, [{"weights": {"case": 1}}]),
    "expected losses": (
        "both",
        False,
        {"space": [CL()]},
        [{"method": "elr", "set": {"apriori": 0.7, "tail": 1.02}}],
    ),
    "typed a-priori": ("both", False, {"space": [rr.BornhuetterFerguson(0.7, tail=1.02, switch_at=0.9)]}, []),
    "typed with case": (
        "both",
        True,
        {"space": [rr.Benktander(0.7, origin_methods={1997: "elr", 1990: "cl"})]},
        [],
    ),
    "typed paid only": ("both", False, {"space": [rr.Benktander(0.7, tail=1.1)]}, [{"weights": {"paid": 1}}]),
    "typed blend": ("both", False, {"space": [rr.BornhuetterFerguson(0.7), CL()], "rule": "blend"}, []),
    "typed in a pool": ("both", True, {"space": [CL()]}, [{"set": {"ldf": {"1": 1.6}}}]),
    "blends": ("both", False, {"space": [CL(tail=1.02), GCC()], "rule": "blend"}, AMOUNTS),
    "prior origins": ("prior", False, {"space": [CL()]}, AMOUNTS),
    "paid in a pool": ("paid", True, {"space": [CL(tail=rr.ExponentialTail(5))]}, []),
    "additive in a pool": ("paid", True, {"space": [rr.Additive()]}, []),
    "paid booked": ("paid", False, {"space": [CL()]}, [*AMOUNTS, {"method": "gcc"}]),
    "blend booked": ("paid", False, {"space": [CL(), GCC()], "rule": "blend"}, AMOUNTS),
}
EDITED = ("pooled", "pooled with a tail", "alone", "alone with case", "paid in a pool", "paid booked")
EDITED += ("typed a-priori", "typed paid only")
#: The origin and age of the cells that an edit raises, by a twentieth on paid and a tenth on reported.
RAISED, BY = ((0, 9), (3, 1), (8, 1), (9, 0)), {"paid": 1.05, "reported": 1.1}
TITLES = {"Ultimate": "ultimate", "Paid": "paid", "Case reserve": "case", "Unpaid": "unpaid", "IBNR": "ibnr"}
TITLES["Expected paid by the oldest age"] = "expected_paid"


def record(inputs, settings, entries):
    judgements = read_judgements([entry | {"reason": AWKWARD} for entry in entries]) if entries else ()
    with quietly():
        return bare(rr.ReserveSearch(cv=rr.DiagonalSplit(1), **settings).fit(inputs), entries=judgements)


@pytest.fixture(scope="module")
def inputs(examples):
    cells = pd.read_csv(examples / "schedule_p_sample.csv")
    with quietly():
        pairs = [
            rr.Triangle.from_frame(
                rows.drop(columns=["line", "company"]), paid="paid", reported="reported", as_of=1997
            )
            for _, rows in cells.groupby(["line", "company"])
        ]
        first = cells[
            (cells["line"] == "commercial_auto") & (cells["company"] == 353) & (cells["origin"] > 1990)
        ]
        young = rr.Triangle.from_frame(
            first.drop(columns=["line", "company"]), paid="paid", reported="reported", as_of=1997
        )
    own = pairs[0]
    earlier = (
        with_prior_origins(X, PriorOrigins("1987 & prior", latest))
        for X, latest in ((own.paid, 900.0), (own.reported, 1000.0))
    )
    data = {"both": own, "young": young, "paid": own.paid, "prior": rr.TrianglePair(*earlier)}

    def of(name, pooled):
        if not pooled:
            return Inputs.of(data[name])
        others = [pair.paid if name == "paid" else pair for pair in pairs[1:]]
        return with_pools(data[name], build_pools([data[name], *others], ["all"] * len(pairs))[0])

    return of


def raised(inputs):
    amounts = inputs.triangle.cumulative.copy()
    amounts[tuple(zip(*RAISED, strict=True))] *= BY[inputs.triangle.measure]
    cells = rr.Triangle.from_array(amounts, first_origin=1988, exposure=inputs.triangle.exposure).to_frame()
    triangle = rr.Triangle.from_frame(cells, **{inputs.triangle.measure: "loss"})
    return replace(inputs, triangle=triangle, paid=inputs.paid and raised(inputs.paid))


def formula_sheets(content):
    book = openpyxl.load_workbook(io.BytesIO(content))
    for sheet in book.worksheets:
        if sheet.sheet_properties.tabColor is None:
            del book[sheet.title]
    return book


def edited(content):
    book = formula_sheets(content)
    for name, by in (("Model", BY["paid"]), ("Paid model", BY["paid"]), ("Reported model", BY["reported"])):
        if name in book:
            first = next(cell.row for cell in book[name]["A"] if cell.value == "1988")
            for origin, age in RAISED:
                book[name].cell(first + origin, age + 3).value *= by
    return book


def values(file):
    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    return {sheet.title: list(sheet.values) for sheet in book}


@pytest.fixture(scope="module")
def made(inputs, recalculate):
    runs = {name: record(inputs(data, pooled), *rest) for name, (data, pooled, *rest) in RUNS.items()}
    contents = {name: render_workbook(run) for name, run in runs.items()}
    books = {name: formula_sheets(content) for name, content in contents.items()}
    files = recalculate(books | {f"edited {name}": edited(contents[name]) for name in EDITED})
    return runs, contents, {name: values(after) for name, (_, after) in files.items()}


def assert_stored_values(stored, live):
    for title, rows in live.items():
        ours, theirs = (
            {(r, c): value for r, row in enumerate(sheet) for c, value in enumerate(row) if value is not None}
            for sheet in (stored[title], rows)
        )
        assert theirs == {
            at: value if isinstance(value, str) else pytest.approx(value, rel=1e-9, abs=1e-8)
            for at, value in ours.items()
        }, title


def assert_result(sheets, run):
    rows = sheets.get("Reserve") or sheets["Model"]
    head = next(at for at, row in enumerate(rows) if "Ultimate" in row)
    booked, titles = (
        run.booked_origins,
        TITLES if run.summary.joint else {"Ultimate": "ultimate", "Unpaid": "ibnr"},
    )
    for title, name in titles.items():
        found = [row[rows[head].index(title)] for row in rows[head + 1 : head + 2 + len(booked)]]
        assert found == pytest.approx([*booked[name], getattr(run.summary, name)], rel=1e-10, abs=1e-8), title


@pytest.mark.parametrize("name", RUNS)
def test_the_formulas_give_the_record_and_every_stored_value(made, name):
    runs, contents, live = made
    assert_result(live[name], runs[name])
    assert_stored_values(values(io.BytesIO(contents[name])), live[name])


@pytest.mark.parametrize("name", EDITED)
def test_editing_the_losses_equals_a_new_run_with_the_same_pool(made, inputs, name):
    data, pooled, *rest = RUNS[name]
    again = record(raised(inputs(data, pooled)), *rest)
    assert not np.isclose(again.summary.ibnr, made[0][name].summary.ibnr)
    assert_result(made[2][f"edited {name}"], again)


def test_each_run_has_the_sheets_that_apply(made):
    live = made[2]
    assert list(live["pooled"]) == [
        "Reserve",
        "Reported model",
        "Paid model",
        "Case development",
        "Cash flows",
    ]
    assert list(live["alone"]) == ["Reserve", "Reported model", "Paid model", "Cash flows"]
    assert list(live["paid booked"]) == ["Reserve", "Model", "Cash flows"]
    assert list(live["paid in a pool"]) == ["Model", "Cash flows"]
    assert "Pool's factor past the oldest age" in [row[0] for row in live["young in a pool"]["Paid model"]]
