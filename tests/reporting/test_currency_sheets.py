"""A portfolio's workbook in two currencies, at a first quarter's end and the one after, recalculated by LibreOffice."""

import io

import openpyxl
import pandas as pd
import pytest

import rereserve as rr
from rereserve.reporting.workbook import render_workbook, tables
from tests.builders import BOTH, FILES_ONLY
from tests.claims import claims
from tests.reporting.conftest import FORMULA, quietly
from tests.reporting.test_formulas import beside
from tests.reporting.test_joint_formulas import assert_stored_values, values

#: A line, a region and a currency. SUMIF would take the regions for a pattern and a comparison.
SEGMENTS = [("short", "*", "GBP"), ("long", "*", "EUR"), ("short", FORMULA, "EUR"), ("long", ">0", "GBP")]
RATES, EDITED = ({"GBP": 1, "EUR": 0.9}, {"GBP": 1, "EUR": 0.85}), 0.5
JUDGEMENTS = [
    {"segment": "long,*", "reason": "A large claim.", "add": {"2019": 20_000}},
    {"segment": "long,>0", "reason": "A tail.", "set": {"tail": 1.03}, "standing": True},
]
AMOUNTS = {"Paid": "paid", "Case reserve": "case", "Reported": "latest", "IBNR": "ibnr", "Unpaid": "unpaid"}
AMOUNTS |= {"Ultimate": "ultimate", "Unearned, and not booked": "unearned"}
QUICK = {"validate": False, "risk": False}


def cells(month):
    return pd.concat(
        claims(seed, line, n_years=6).cells(month).assign(line=line, region=region, currency=currency)
        for seed, (line, region, currency) in enumerate(SEGMENTS)
    )


def search(**settings):
    return rr.ReserveSearch([rr.CapeCod()], cv=rr.DiagonalSplit(1), **settings)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, booked = tmp_path_factory.mktemp("runs"), None
    with quietly():
        for month, rates in zip((63, 66), RATES, strict=True):
            found = rr.select_portfolio(
                cells(month),
                ["line", "region"],
                search(),
                previous=booked,
                fx=rates,
                n_jobs=1,
                **QUICK,
                **BOTH,
            )
            saved = rr.save_run(found, folder, **FILES_ONLY)
            # The tail stands, and only the amount is renewed.
            booked = rr.book(
                saved, judgements=JUDGEMENTS[:1] if booked else JUDGEMENTS, discount=0.04, **FILES_ONLY
            )
    return booked


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    folder, saved = tmp_path_factory.mktemp("runs"), None
    with quietly():
        for month in (63, 66):
            data = rr.Triangle.from_frame(
                claims(0, "short").cells(month).drop(columns="reported"), paid="paid"
            )
            saved = rr.save_run(search(previous=saved).fit(data), folder, **QUICK, **FILES_ONLY)
    return saved


@pytest.fixture(scope="module")
def sheets(run, single, recalculate):
    contents = dict.fromkeys(("live", "edited"), render_workbook(run)) | {"single": render_workbook(single)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tables, "MOST_CELLS", 50)
        contents["large"] = render_workbook(run)
    books = {name: openpyxl.load_workbook(io.BytesIO(content)) for name, content in contents.items()}
    next(c for c in books["edited"]["Exchange rates"]["A"] if c.value == "EUR").offset(0, 1).value = EDITED
    found = {name: values(after) for name, (_, after) in recalculate(books).items()}
    return found | {f"stored {name}": values(io.BytesIO(content)) for name, content in contents.items()}


def at_rate(run, table, rate):
    """Return a table of own currencies with its amounts converted, and with each segment's keys."""
    currency = run.segments["currency"][table["segment"]].to_numpy()
    amounts = table.select_dtypes("float").mul(
        pd.Series(currency).map({"GBP": 1, "EUR": rate}).to_numpy(), axis=0
    )
    keys = run.keys.loc[table["segment"]].set_axis(table.index)
    return table.assign(**amounts, **keys, currency=currency)


def block(rows, heading):
    """Return the rows under a heading, down to the next blank one, by their first cell."""
    start, found = next(at for at, row in enumerate(rows) if row[:1] == (heading,)), {}
    for row in rows[start + 1 :]:
        if not (cells := [value for value in row if value not in (None, " ")]):
            break
        found[cells[0]] = cells[1:]
    return found


BY_RATE = pytest.mark.parametrize(("name", "rate"), [("live", 0.85), ("edited", EDITED)])


@pytest.mark.parametrize("name", ["live", "single", "large"])
def test_every_stored_value_is_what_its_formula_gives(sheets, name):
    assert_stored_values(sheets[f"stored {name}"], sheets[name])


def test_the_judgements_effects_are_converted(sheets, run):
    rows = sheets["live"]["Judgements"]
    assert next(row[4] for row in rows if "A large claim." in row) == pytest.approx(0.85 * 20_000)
    assert any("A tail." in row for row in rows)
    assert rows[-1][4] == pytest.approx(run.summary.ultimate)


def test_the_formulas_give_the_records_totals(sheets, run):
    assert run.summary.unearned > 0
    for title, name in AMOUNTS.items():
        assert beside(sheets["live"]["Summary"], title) == pytest.approx(getattr(run.summary, name))
    flows = block(sheets["live"]["Cash flows"], "Payments by origin, in GBP")["Total"]
    assert flows[:2] == pytest.approx([run.summary.unpaid, run.summary.cash_flows.discounted])
    for name, check in (("live", "agrees"), ("edited", "DIFFERS")):
        assert [beside(sheets[name][title], "Check") for title in ("Reserve", "Cash flows")] == [check] * 2


@BY_RATE
def test_the_totals_and_subtotals_follow_the_rate(sheets, run, name, rate):
    segments, rows = at_rate(run, run.segments, rate), sheets[name]["Subtotals"]
    for title, column in AMOUNTS.items():
        assert beside(sheets[name]["Summary"], title) == pytest.approx(segments[column].sum())
    for by in ("line", "region", "currency"):
        found = block(rows, f"By {by}, in GBP")
        for label, own in [*segments.groupby(by), ("Total", segments)]:
            assert found[label][:7] == pytest.approx(own[list(AMOUNTS.values())].sum().tolist())
    own = block(rows, "By currency, each in its own")
    assert own["EUR"][4] == pytest.approx(run.segments.query("currency == 'EUR'")["unpaid"].sum())
    assert "Total" not in own


@BY_RATE
def test_the_cash_flows_follow_the_rate(sheets, run, name, rate):
    flows = at_rate(run, run.cash_flows, rate).astype({"origin": str})
    for by in ("origin", "currency"):
        found = block(sheets[name]["Cash flows"], f"Payments by {by}, in GBP")
        for label, own in [*flows.groupby(by), ("Total", flows)]:
            assert found[label][:2] == pytest.approx(own[["amount", "discounted"]].sum().tolist())


def surprises(rows, measures=("paid", "reported")):
    found = []
    for measure in measures:
        expected, new, actual = (
            rows[f"{measure}_{part}"].sum() for part in ("expected", "newly_earned", "actual")
        )
        found += [expected, new, actual, actual - expected - new]
    return pytest.approx(found, abs=1e-6)


@pytest.mark.parametrize(("name", "rate"), [("live", 0.85), ("edited", EDITED), ("large", 0.85)])
def test_actual_against_expected_is_added_up_at_the_rate(sheets, run, name, rate):
    table, rows = at_rate(run, run.actual_vs_expected, rate), sheets[name]["Actual against expected"]
    table = table.assign(origin="all" if name == "large" else table["origin"].astype(str))
    assert table["paid_newly_earned"].sum() > 0
    for by, column in (("segment", "name"), ("origin", "origin")):
        found = block(rows, f"By {by}, in GBP at today's rates")
        for label, own in [*table.groupby(column), ("Total", table)]:
            assert found[label] == surprises(own)


def test_one_triangle_has_actual_against_expected_on_its_measure(sheets, single):
    found = block(sheets["single"]["Actual against expected"], "By origin")
    assert found["Total"] == surprises(single.actual_vs_expected, ["paid"])


def test_the_movement_has_the_new_steps_by_segment_and_origin(sheets, run):
    steps = pd.DataFrame(run.summary.movement.steps).set_index("step")
    assert (steps.loc[["newly earned", "exchange rates"], "unpaid"] != 0).all()
    for title, heading in (("Movement", "Unpaid by origin"), ("Movement in detail", "Unpaid")):
        assert block(sheets["live"][title], heading)["Total"] == pytest.approx(
            steps["unpaid"].tolist(), abs=1e-6
        )
    kinds = block(sheets["live"]["Movement"], "The change, by its kind")
    parts = [kinds[kind][0] for kind in ("Earlier business", "Newly earned business", "Change in the rates")]
    ultimate = steps["ultimate"]
    assert parts[1:] == pytest.approx(ultimate[["newly earned", "exchange rates"]].tolist())
    assert sum(parts) == pytest.approx(ultimate["closing"] - ultimate["opening"])
    youngest = run.origins.query("segment == 1").iloc[-1]
    label = (run.segments["name"][1], "2020")
    row = next(row for row in sheets["live"]["Movement in detail"] if row[:2] == label)
    rate = RATES[1][run.segments["currency"][1]]
    assert row[len(steps) + 1] == pytest.approx(youngest["ultimate"] * rate)
