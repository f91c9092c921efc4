"""The formulas of a mid-year valuation, recalculated by LibreOffice: the earned part, and year ends carried on."""

import io
from dataclasses import replace
from functools import cache

import pytest

import rereserve as rr
from rereserve.estimators.access import unearned_of
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.parameters import CapeCodMultiple
from rereserve.portfolio.pooling import build_pools
from rereserve.records.assembly import RunRequest, assemble
from rereserve.records.restoring import stored_model
from rereserve.reporting.workbook import render_workbook
from rereserve.triangle.grains import without_interims
from rereserve.triangle.triangle import PriorOrigins, with_prior_origins
from tests.builders import with_pools
from tests.claims import claims
from tests.reporting.conftest import quietly
from tests.reporting.test_formulas import beside
from tests.reporting.test_joint_formulas import (
    CASE,
    TITLES,
    assert_stored_values,
    formula_sheets,
    record,
    values,
)

CL, BF, GCC = rr.ChainLadder, rr.BornhuetterFerguson, rr.CapeCod
AMOUNTS = [{"add": {"2019": 20_000}}, {"ultimate": {"2020": 900_000}}]
FACTORS = [3.0, 1.6, 1.25, 1.1, 1.04, 1.02, 1.01]
KEYS = ["accident_year", "valuation_date", "premium"]
BLEND = {"space": [CL(tail=1.02), GCC(), BF(0.7)], "rule": "blend"}
UNEARNED = "Unearned, and not booked"


def of(model, **settings):
    return {"space": [model], **settings}


#: The data, as the arguments of ``inputs``; the settings of the search; and the judgements.
QUARTERLY = {
    "paid": (("paid", 3), of(CL()), []),
    "reported": (("reported", 3), of(GCC()), []),
    "paid booked": (("paid", 3), of(BF(0.7)), AMOUNTS),
    "at the floor": (("paid", 3), of(rr.ExpectedLossRatio(0.003)), []),
    "both": (("both", 3), of(GCC(tail=1.02)), []),
    "both booked": (("both", 3), of(CL(), view_weights=CASE), AMOUNTS),
    "typed a-priori": (("both", 3), of(BF(0.7, tail=1.02, switch_at=0.9)), []),
    "paid view only": (("both", 3), of(CL(tail=1.3)), [{"weights": {"paid": 1}}]),
    "prior origins": (("prior", 3), of(CL()), AMOUNTS),
    "blend": (("paid", 3), BLEND, []),
    "blend booked": (("paid", 3), BLEND, AMOUNTS),
    "blends": (("both", 3), BLEND, AMOUNTS),
}
PAID = ("paid", 12)
INTERIM = {
    "cl": (PAID, of(CL()), []),
    "bf": (PAID, of(BF(0.7, trend=0.01, switch_at=0.9, tail=1.05)), []),
    "benktander": (PAID, of(rr.Benktander(0.7, n_iters=3)), AMOUNTS),
    "elr": (PAID, of(rr.ExpectedLossRatio(0.7)), []),
    "gcc": (PAID, of(GCC(0.8, 0.02, on_level={2017: 1.1}, tail=rr.ExponentialTail(5))), []),
    "additive": (("paid", 12, 69), of(rr.Additive(tail=rr.InversePowerTail(4))), []),
    "falling": (("reported", 12), of(CL(ldf={3: 0.98, 4: 0.95})), []),
    "typed": (PAID, of(CL(ldf={0: 12.0, 5: 1.05, 6: 1.02})), []),
    "pattern": (PAID, of(GCC(pattern=rr.DevelopmentPattern(FACTORS, 1.01))), []),
    "carried pattern": (PAID, of(BF(0.7, pattern=rr.DevelopmentPattern(FACTORS, 1.01, 9, 12))), []),
    "in months": (("paid", 12, 64), of(CL()), []),
    "both": (("both", 12), of(GCC(tail=1.02)), AMOUNTS),
    "both typed": (("both", 12), of(BF(0.7, tail=rr.ExponentialTail(5))), []),
    "multiple": (("both", 12), of(BF(CapeCodMultiple(1.1))), []),
    "prior origins": (("prior", 12), of(CL()), []),
    "at a year end": (("both", 12, 60), of(GCC()), []),
    "pooled": (("both", 12, 63, True), of(GCC()), []),
}
RUNS = QUARTERLY | {f"interim {name}": run for name, run in INTERIM.items()}
SHARE_EDITED = ("paid", "reported", "both", "typed a-priori", "blend", "interim both")
#: Those whose youngest origin rests on no input but the a-priori or a typed factor.
LOSS_EDITED = ("interim bf", "interim additive", "interim typed")


@cache
def cells(month, seed=1):
    return claims(seed, "long", n_years=8, n_claims=5000, size=50.0).cells(month, 1 if month % 3 else 3)


def read(frame, measure, every):
    """Read the cells, and keep those of ``every`` 3 or 12 months and of the last valuation."""
    names = [measure] if measure in ("paid", "reported") else ["paid", "reported"]
    with quietly():
        found = [rr.Triangle.from_frame(frame[[*KEYS, name]], **{name: name}) for name in names]
        found = [without_interims(X) if every == 12 else X for X in found]
        return rr.TrianglePair(*found) if len(found) > 1 else found[0]


def inputs(measure, every, month=63, pooled=False):
    data = read(cells(month), measure, every)
    if measure == "prior":
        earlier = ((data.paid, 900.0), (data.reported, 1000.0))
        data = rr.TrianglePair(*(with_prior_origins(X, PriorOrigins("2014 & prior", n)) for X, n in earlier))
    if not pooled:
        return Inputs.of(data)
    # The others are older, so the pool has factors past this triangle's oldest age.
    data = read(cells(month + 24).query("accident_year > 2016"), measure, every)
    members = [data, *(read(cells(month + 24, seed), measure, every) for seed in range(2, 7))]
    return with_pools(data, build_pools(members, ["all"] * len(members))[0])


def under(sheet, title, origin):
    """Return an origin's cell in the first table that has a column of this title."""
    head = next(cell for row in sheet.iter_rows() for cell in row if cell.value == title)
    return sheet.cell(next(c.row for c in sheet["A"][head.row :] if c.value == origin), head.column)


@pytest.fixture(scope="module")
def made(recalculate):
    runs = {name: record(inputs(*data), *rest) for name, (data, *rest) in RUNS.items()}
    contents = {name: render_workbook(run) for name, run in runs.items()}
    books = {name: formula_sheets(content) for name, content in contents.items()}
    for name in SHARE_EDITED:
        book = books[f"share of {name}"] = formula_sheets(contents[name])
        under(book["Reserve"], "Earned share", "2020").value = 0.4
    for name in LOSS_EDITED:
        sheet = books.setdefault(f"losses of {name}", formula_sheets(contents[name]))["Model"]
        under(sheet, "Exposure", "2016").offset(0, 2).value *= 1.1
        under(sheet, "Latest", "2019").value *= 1.1
    return runs, contents, {name: values(after) for name, (_, after) in recalculate(books).items()}


def assert_booked(sheets, run):
    rows, booked = sheets.get("Reserve") or sheets["Model"], run.booked_origins
    head = next(at for at, row in enumerate(rows) if "Ultimate" in row)
    titles = TITLES if run.summary.joint else {"Ultimate": "ultimate"}
    for title, name in (titles | ({UNEARNED: "unearned"} if run.summary.unearned else {})).items():
        found = [row[rows[head].index(title)] for row in rows[head + 1 : head + 2 + len(booked)]]
        assert found == pytest.approx([*booked[name], getattr(run.summary, name)], rel=1e-10, abs=1e-8), title


@pytest.mark.parametrize("name", RUNS)
def test_the_formulas_give_the_record_and_every_stored_value(made, name):
    runs, contents, live = made
    assert_booked(live[name], runs[name])
    assert_stored_values(values(io.BytesIO(contents[name])), live[name])
    assert {row[1] for rows in live[name].values() for row in rows if row[:1] == ("Check",)} == {"agrees"}


@pytest.mark.parametrize("name", ["paid", "both booked", "interim both"])
def test_the_summary_has_the_unearned_part_and_the_cash_flows_leave_it_out(made, name):
    summary, sheets = made[0][name].summary, values(io.BytesIO(made[1][name]))
    assert beside(sheets["Summary"], UNEARNED) == pytest.approx(summary.unearned)
    assert summary.unearned > 0
    assert beside(made[2][name]["Cash flows"], "Total") == pytest.approx(summary.unpaid or summary.ibnr)


@pytest.mark.parametrize(("whole_origins", "sheets"), [(False, ["Reserve", "Model"]), (True, ["Model"])])
def test_the_earned_part_has_its_formulas_though_it_takes_nothing_off_today(whole_origins, sheets):
    frame = cells(63).assign(reported=lambda rows: rows["reported"] * (rows["accident_year"] < 2020))
    with quietly():
        search = rr.ReserveSearch([CL()], cv=rr.DiagonalSplit(1)).fit(read(frame, "reported", 3))
        run = assemble(search, RunRequest(risk=False, validate=False, whole_origins=whole_origins))
    assert run.summary.unearned == 0
    assert formula_sheets(render_workbook(run)).sheetnames == sheets


def test_the_unearned_part_leaves_what_is_paid(made):
    youngest = made[0]["at the floor"].booked_origins.iloc[-1]
    assert 0 < youngest["unearned"] < 0.75 * youngest["prior"]
    assert youngest["ibnr"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("name", SHARE_EDITED)
def test_an_edited_earned_share_moves_the_reserve_as_the_model_would(made, name):
    summary, rows = made[0][name].summary, made[2][f"share of {name}"]["Reserve"]
    with quietly():
        model = stored_model(made[0][name])
    earned = inputs(*RUNS[name][0]).earned.copy()
    earned[-1] = 0.4
    more = summary.unearned - unearned_of(model, earned).sum()
    assert more > 0
    if summary.judgements:
        more = 0  # That origin's ultimate is fixed.
    found = next(row[1] for row in rows if str(row[0]).endswith("by these formulas"))
    assert found == pytest.approx(summary.ibnr + more)
    assert beside(rows, "Check") == ("DIFFERS" if more else "agrees")


@pytest.mark.parametrize("name", LOSS_EDITED)
def test_editing_a_year_end_and_todays_losses_equals_a_new_run(made, name):
    (measure, every, *month), *rest = RUNS[name]
    frame = cells(*month or [63]).copy()
    dates, origins = frame["valuation_date"], frame["accident_year"]
    frame.loc[(origins == 2016) & (dates == "2017-12-31"), "paid"] *= 1.1
    frame.loc[(origins == 2019) & (dates == dates.max()), "paid"] *= 1.1
    again = record(replace(inputs(*RUNS[name][0]), triangle=read(frame, measure, every)), *rest)
    assert again.summary.ibnr != pytest.approx(made[0][name].summary.ibnr)
    assert_booked(made[2][f"losses of {name}"], again)
