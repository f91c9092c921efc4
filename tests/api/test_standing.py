"""Standing judgements, on books without noise whose every figure can be worked out by hand."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from rereserve.api.judgement import starter_text
from rereserve.api.portfolios import segment_run
from tests.builders import BARE, FILES_ONLY

ULTIMATE, FIRST = 1000.0, 2011
WHY = "Claims go on past the oldest age."


def developed(years):
    return 1 - 0.6**years


def cells(year, quarter=4, months=12, first=FIRST, scale=1.0):
    """Every origin has the same ultimate, and develops as ``developed`` says."""
    rows = [
        (origin, age, scale * ULTIMATE * developed(age / 12))
        for origin in range(first, year + 1)
        for age in range(months, 12 * (year - origin) + 3 * quarter + 1, months)
    ]
    table = pd.DataFrame(rows, columns=["origin", "age_months", "paid"])
    return table.assign(premium=scale * 1250.0)


def two(year, names="AB"):
    return pd.concat([cells(year, scale=n + 1.0).assign(line=name) for n, name in enumerate(names)])


def search(previous=None):
    return rr.ReserveSearch([rr.Space(rr.ChainLadder())], cv=2, previous=previous)


@pytest.fixture
def select(tmp_path):
    def one(table, previous=None, reading=None, **options):
        fitted = search(previous).fit(rr.read_triangle(table, **(reading or {"paid": "paid"})))
        return rr.save_run(fitted, tmp_path, **BARE | options)

    return one


@pytest.fixture
def select_all(tmp_path):
    def whole(table, previous=None, by="line", **options):
        run = rr.select_portfolio(table, by, search(), previous=previous, risk=False, paid="paid")
        return rr.save_run(run, tmp_path, **FILES_ONLY | options)

    return whole


def book(run, *entries):
    return rr.book(run, judgements=[{"reason": WHY} | entry for entry in entries], **FILES_ONLY)


def stands(**entry):
    return {"standing": True} | entry


#: The tail after the five years that the triangle has at 2015.
TRUE_TAIL = stands(set={"tail": 1 / developed(5)})


def settings(run):
    return [judged.entry.set for judged in run.summary.judgements]


def steps(run):
    return {step["step"]: step["ultimate"] for step in run.summary.movement.steps}


def said(run, words):
    return [text for text in run.summary.warnings if words in text]


def test_a_true_tail_stays_true_from_year_to_year(select):
    run = book(select(cells(2015)), TRUE_TAIL)
    for year in (2016, 2017):
        old, n = run, year - FIRST + 1
        run = select(cells(year), old.path, discount=0.03, report=True, workbook=True)
        assert settings(run) == [{"tail": pytest.approx(1 / developed(n), abs=1e-6)}]
        assert run.summary.ultimate == pytest.approx(n * ULTIMATE, rel=1e-6)
        assert run.summary.selected_ultimate == pytest.approx(n * ULTIMATE * developed(n))
        assert "standing since 2015" in run.summary.judgements[0].description
        assert run.summary.cash_flows.rate == 0.03
        assert not said(run, "Renew or drop") + said(run, "could not be made") + said(run, "stale")
        moved = {step: amount for step, amount in steps(run).items() if abs(amount) > 0.01}
        expected = {"opening": (n - 1) * ULTIMATE, "new origins": ULTIMATE, "closing": n * ULTIMATE}
        assert moved == pytest.approx(expected, rel=1e-5)
        assert rr.verify_run(run.path)


def test_four_quarters_take_off_what_a_year_would(select):
    run = book(select(cells(2015, months=3)), TRUE_TAIL)
    for quarter in (1, 2, 3, 4):
        run = select(cells(2016, quarter, months=3), run)
        assert settings(run) == [{"tail": pytest.approx(1 / developed(5 + quarter / 4), abs=1e-6)}]
        assert steps(run)["change of model"] == pytest.approx(0, abs=1e-8)


def test_a_tail_crosses_to_another_grain_and_a_factor_does_not(select):
    old = book(select(cells(2015)), TRUE_TAIL, stands(set={"ldf": {"1": 1.7}}))
    run = select(cells(2016, months=3), old)
    assert settings(run) == [{"tail": pytest.approx(1 / developed(6), abs=1e-6)}]
    assert "meaning of ldf" in said(run, "is dropped")[0]


def test_a_window_that_gains_no_age_keeps_its_tail_and_loses_an_origin(select):
    old = book(select(cells(2015)), TRUE_TAIL, stands(set={"exclude": [[FIRST, 1]]}))
    run = select(cells(2016, first=FIRST + 1), old)
    assert settings(run) == [TRUE_TAIL["set"]]
    assert str(FIRST) in said(run, "standing judgement 2")[0]
    assert [judged.entry.number for judged in run.summary.earlier_judgements] == [2]


def test_a_tail_that_has_run_off_stops_at_one_and_is_stale(select):
    run = select(cells(2016), book(select(cells(2015)), stands(set={"tail": 1.01})))
    assert settings(run) == [{"tail": 1.0}]
    assert "changes no ultimate" in said(run, "has gone stale")[0]


def test_a_loss_ratio_that_the_losses_have_passed_is_stale(select_all):
    # 0.76 of the premium is 950: above the 922 paid after five years, and below the 953 after six.
    old = book(select_all(two(2015)), stands(segment="A", method="elr", set={"apriori": 0.76}))
    assert not said(old, "stale")
    run = select_all(two(2017), old)
    (finding,) = run.review[run.review["flag"] == "judgement"].itertuples()
    assert finding.name == "A"
    assert f"IBNR of 2011 below zero, from 0 to {950 - ULTIMATE * developed(7):.0f}" in finding.detail


def test_amounts_and_other_entries_do_not_carry(select):
    old = book(select(cells(2015)), TRUE_TAIL, {"add": {"2015": 50}}, {"set": {"n_periods": 2}})
    run = select(cells(2016), old)
    assert run.summary.ultimate == pytest.approx(6 * ULTIMATE, rel=1e-6)
    assert said(run, "Last valuation had 2 judgements, worth +50")
    assert steps(run)["judgements"] == pytest.approx(-50)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (stands(add={"2015": 5}), "must be renewed"),
        (stands(ultimate={"2015": 900}, set={"tail": 1.1}), "must be renewed"),
        ({"standing": "yes", "method": "cl"}, "true or false"),
        (stands(drop="tail"), "not standing"),
        ({"drop": 1}, "the name of what stands"),
        ({"drop": "tail"}, "Nothing stands"),
        ({"since": "2014", "method": "cl"}, "not part of a judgement"),
    ],
)
def test_slips_are_refused(select, entry, words):
    with pytest.raises(rr.SettingError, match=words):
        book(select(cells(2015)), entry)


@pytest.fixture
def rolled(select_all):
    old = book(select_all(two(2015)), TRUE_TAIL | {"segment": "A"}, TRUE_TAIL | {"segment": "B"})
    return old, select_all(two(2016), old.path)


def test_a_booking_keeps_what_was_carried_and_its_command_repeats_it(rolled, cli, monkeypatch):
    booked = book(rolled[1], {"segment": "A", "add": {"2016": 50}})
    assert booked.summary.ultimate == pytest.approx(18 * ULTIMATE + 50, rel=1e-6)
    assert [judged.entry.number for judged in booked.summary.judgements] == [2, 3, 1]
    assert steps(booked)["judgements"] == pytest.approx(50)
    assert not said(booked, "replaced") + said(booked, "not renewed")
    assert rr.verify_run(booked.path)
    monkeypatch.chdir(booked.path)
    again = cli(*booked.summary.command[1:], "--json", "--no-mlflow", "--no-report", "--no-workbook")
    assert json.loads(again.out)["ultimate"] == pytest.approx(booked.summary.ultimate)


def test_a_drop_ends_it_and_is_the_only_judgement_in_the_movement(rolled, select_all):
    old, run = rolled
    booked, lost = book(run, {"segment": "A", "drop": "tail"}), 6 * ULTIMATE * (1 - developed(6))
    assert booked.summary.ultimate == pytest.approx(18 * ULTIMATE - lost, rel=1e-6)
    assert steps(booked)["judgements"] == pytest.approx(-lost, rel=1e-4)
    assert rr.compare_runs(old, booked).steps["ultimate"]["judgements"] == pytest.approx(-lost, rel=1e-4)
    assert rr.verify_run(booked.path)
    later = select_all(two(2017), booked.path)
    assert [judged.entry.segment for judged in later.summary.judgements] == ["B"]
    assert not later.summary.earlier_judgements
    # Booking on the booked run starts again from what was carried.
    assert len(book(booked.path, {"segment": "B", "add": {"2016": 1}}).summary.judgements) == 3
    with pytest.raises(rr.SettingError, match=r"no standing 'tial'.*tail"):
        book(run, {"segment": "A", "drop": "tial"})


def test_naming_a_setting_again_replaces_it_and_leaves_the_rest(select):
    first = stands(method="bf", set={"apriori": 0.8, "tail": 1.2, "ldf": {"1": 1.7, "2": 1.3}})
    run = select(cells(2016), book(select(cells(2015)), first))
    booked = book(run, stands(set={"tail": 1.1, "ldf": {"2": 1.25}}))
    assert settings(booked) == [{"apriori": 0.8, "ldf": {"1": 1.7}}, {"tail": 1.1, "ldf": {"2": 1.25}}]
    model = rr.BornhuetterFerguson(0.8, tail=1.1, ldf={1: 1.7, 2: 1.25}).fit(run.triangle)
    assert booked.summary.ultimate == pytest.approx(model.ultimate_.sum())
    assert not said(booked, "conflict") + said(booked, "takes the place")
    other = book(run, {"method": "cl"})
    assert list(settings(other)[0]) == ["tail", "ldf"]
    assert said(other, "is not standing itself")
    with pytest.raises(rr.SettingError, match="has standing judgements"):
        rr.book(run, rr.ChainLadder(), reason=WHY)


def test_a_segment_that_is_gone_does_not_stop_the_close(rolled, select_all):
    run = select_all(two(2016, "AC"), rolled[0])
    assert [judged.entry.segment for judged in run.summary.judgements] == ["A"]
    assert "Its segment is gone" in said(run, "standing judgement 2 (B)")[0]
    assert rr.verify_run(run.path)


def test_the_columns_may_come_in_another_order(select_all):
    old = select_all(two(2015).assign(unit="X"), by=["line", "unit"])
    old = book(old, TRUE_TAIL | {"segment": "B,X"})
    run = select_all(two(2016).assign(unit="X"), old, by=["unit", "line"])
    assert run.segments.set_index("name")["ultimate"]["X / B"] == pytest.approx(12 * ULTIMATE, rel=1e-6)
    assert steps(run).get("judgements", 0) == pytest.approx(0, abs=1e-6)


def test_a_pack_a_starter_and_a_second_selection_keep_it(rolled, tmp_path):
    run = rolled[1]
    assert segment_run(run, "B").summary.ultimate == pytest.approx(12 * ULTIMATE, rel=1e-6)
    lines = [line[2:] for line in starter_text(run).splitlines() if line.startswith("# ")]
    assert tomllib.loads("\n".join(lines))["judgement"][0] == {"segment": "A", "drop": ["tail"], "reason": ""}
    again = rr.save_run(run, tmp_path, validate=False, **FILES_ONLY)
    assert again.summary.ultimate == pytest.approx(18 * ULTIMATE, rel=1e-6)
    assert said(again, "2 standing judgements")
    assert rr.verify_run(again.path)


def test_on_both_measures_the_tail_runs_off_by_reported_and_weights_stand(select):
    def pair(year):
        table = cells(year)
        return table.assign(reported=ULTIMATE * developed(table["age_months"] / 8))

    both, weights = {"paid": "paid", "reported": "reported"}, {"paid": 0.5, "reported": 0.5}
    old = book(select(pair(2015), reading=both), stands(set={"tail": 1 / developed(7.5)}, weights=weights))
    run = select(pair(2016), old, both)
    assert settings(run) == [{"tail": pytest.approx(1 / developed(9), abs=1e-6)}]
    assert run.summary.joint.weights == weights
    assert "judgements" not in steps(run) or steps(run)["judgements"] == pytest.approx(0, abs=1e-6)
    assert rr.verify_run(run.path)
    booked = book(run, {"view": "paid", "set": {"tail": 1.2}})
    assert not said(booked, "conflict")
    alone = select(cells(2016), old)
    assert not alone.summary.judgements
    assert "different measures" in said(alone, "is dropped")[0]


def test_a_failed_segment_is_carried_only_by_a_pattern(select_all):
    def table(year):
        young = cells(year, first=year).assign(line="B", origin=year)
        return pd.concat([cells(year).assign(line="A"), young])

    first = select_all(table(2015))
    assert first.summary.n_failed == 1
    pattern = stands(segment="B", set={"pattern": {"factors": [2.0, 1.25]}})
    run = select_all(table(2016), book(first, pattern))
    assert run.segments["ultimate"][1] == pytest.approx(ULTIMATE * developed(1) * 2.5)
    assert rr.verify_run(run.path)
    with pytest.raises(rr.SettingError, match="no reserve without it"):
        book(run, {"segment": "B", "drop": "all"})
    fixed = book(first, {"segment": "B", "ultimate": {"2015": 1000}}, TRUE_TAIL | {"segment": "B"})
    run = select_all(table(2016), fixed)
    assert np.isnan(run.segments["ultimate"][1])
    assert "has failed" in said(run, "is dropped")[0]


def test_the_command_shows_what_is_booked(select, cli, tmp_path):
    old, file = book(select(cells(2015)), TRUE_TAIL), tmp_path / "next.csv"
    cells(2016).to_csv(file, index=False)
    flags = ["--paid", "paid", "--no-risk", "--no-mlflow", "--runs", tmp_path, "--previous", old.path]
    out = " ".join(cli("select", file, *flags).out.split())
    assert "From selected to booked ultimate" in out
    assert "to renew or drop" not in out
