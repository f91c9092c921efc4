"""What must be true of any book under any options. ``RERESERVE_SEEDS`` asks for more cases."""

import os
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from rereserve.api.portfolios import segment_run
from rereserve.api.saving import write_run
from rereserve.records.currencies import converted
from tests import awkward
from tests.builders import FILES_ONLY

pytestmark = pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
SEEDS = range(*map(int, os.environ.get("RERESERVE_SEEDS", "16").split(":")))
AMOUNTS = ["latest", "ibnr", "ultimate", "paid", "reported", "case", "unpaid", "expected_paid", "unearned"]


def close(expected, size=1000.0):
    return pytest.approx(expected, rel=1e-7, abs=1e-8 * size, nan_ok=True)


def risk_of(case):
    return case.risk and rr.RiskOptions(n_sims=100)


def ranges_of(case):
    return rr.RangeOptions(n_sims=2000) if case.risk else None


def selected(case, folder, ago=0, previous=None):
    search = rr.ReserveSearch(**case.search)
    options = {"risk": risk_of(case), "ranges": ranges_of(case), "pool": case.pool, "previous": previous}
    options |= {"fx": case.fx, "whole_origins": case.whole_origins}
    run = rr.select_portfolio(case.table(ago), "line", search, **options, **case.reading)
    return rr.save_run(run, folder, discount=case.discount if run.summary.cash_flows else None, **FILES_ONLY)


def selected_alone(case, folder, ago=0, previous=None):
    X = rr.read_triangle(case.table(ago).drop(columns="line"), **case.reading)
    search = rr.ReserveSearch(**case.search, previous=previous, n_sims=100).fit(X)
    options = {"risk": risk_of(case), "ranges": ranges_of(case), "discount": case.discount}
    options["whole_origins"] = case.whole_origins
    return rr.save_run(search, folder, **options, **FILES_ONLY)


def closed(case, folder, select=selected):
    """Take a case through its valuation, and the one before if it has one."""
    with warnings.catch_warnings(action="ignore", category=rr.ReserveWarning):
        before = select(case, folder, case.step) if case.previous else None
        run = select(case, folder, previous=before)
        entries = case.judgements if select is selected else [{**e, "segment": None} for e in case.judgements]
        entries = [{name: value for name, value in entry.items() if value} for entry in entries]
        booked = rr.book(run, judgements=entries, **FILES_ONLY) if entries else run
    return SimpleNamespace(case=case, before=before, selected=run, booked=booked, folder=folder)


@pytest.fixture(scope="module", params=SEEDS)
def made(request, tmp_path_factory):
    return closed(awkward.drawn(request.param), tmp_path_factory.mktemp("runs"))


def amounts(table):
    return table.filter(AMOUNTS).to_numpy(float)


def test_no_sound_segment_fails_and_none_fails_by_a_fault_of_ours(made):
    segments = made.booked.segments.set_index("name")
    assert not segments["reason"].str.contains("fault in rereserve").any()
    assert (segments["status"][["motor", "home", "marine"]] == "selected").all()
    # Whether a segment has a reserve does not depend on last valuation's choice.
    if made.before:
        afresh = selected(made.case, made.folder).segments["status"] == "failed"
        assert not (afresh ^ (made.selected.segments["status"] == "failed")).any()


def test_a_triangle_alone_equals_its_portfolio_of_one(made):
    for line in sorted(set(made.case.cells["line"]) - {"home", "marine"}):
        case = made.case.only(line)
        if case.previous and case.table(case.step)["age"].nunique() < 4:
            case = replace(case, previous=False)
        one = closed(case, made.folder)
        try:
            alone = closed(case, made.folder, selected_alone)
        except rr.DataError:
            # A search refuses what it cannot backtest on any measure.
            runs = filter(None, (one.selected, one.before))
            assert not all(run.segments["n_candidates"].any() for run in runs)
            continue
        for name in ("selected", "booked"):
            run, whole = getattr(alone, name), getattr(one, name)
            assert amounts(run.booked_origins[whole.origins.columns.intersection(AMOUNTS)]) == close(
                amounts(whole.origins)
            )
            assert run.summary.cash_flows == whole.summary.cash_flows
        assert alone.selected.selection.equals(one.selected.selection.drop(columns="segment"))
        if case.previous and case.interim and alone.booked.summary.movement is None:
            assert "Case development cannot be carried" in alone.selected.summary.warnings[0]
        elif case.previous:
            assert pd.DataFrame(alone.booked.summary.movement.steps).set_index("step")[
                "ultimate"
            ].to_dict() == close(
                {step["step"]: step["ultimate"] for step in one.booked.summary.movement.steps}
            )
        assert rr.verify_run(alone.booked).differences == ()


def test_a_segments_pack_has_its_figures_in_the_portfolio(made):
    run, reserved = made.booked, made.selected.segments.query("status != 'failed' and name in @awkward.KINDS")
    # A pack has its own bootstrap, which takes long.
    for number, name in zip(reserved["segment"][:1], reserved["name"], strict=False):
        pack, rows = segment_run(run, name), run.origins[run.origins["segment"] == number]
        assert amounts(pack.booked_origins[rows.columns.intersection(AMOUNTS)]) == close(amounts(rows))
        if run.summary.cash_flows:
            flows = run.cash_flows[run.cash_flows["segment"] == number]
            assert pack.cash_flows["discounted"].tolist() == close(flows["discounted"].tolist())
        assert rr.verify_run(write_run(pack, made.folder, **FILES_ONLY)).differences == ()


def test_totals_are_sums(made):
    run = converted(made.booked)
    segments = run.segments.query("status != 'failed'").set_index("segment").filter(AMOUNTS)
    assert amounts(run.origins.groupby("segment").sum(numeric_only=True)) == close(amounts(segments))
    assert [getattr(run.summary, name) for name in segments] == close(segments.sum().tolist())
    effects = sum(judged.effect for judged in run.summary.judgements)
    assert made.selected.summary.ultimate + effects == close(run.summary.ultimate)


def test_cash_flows_add_up_to_the_unpaid_amount_and_start_after_the_valuation(made):
    run = made.booked
    assert (run.summary.cash_flows is not None) == (run.summary.measure in ("paid", "both"))
    if run.summary.cash_flows:
        origins = run.origins.set_index(["segment", "origin"])
        paid = (
            run.cash_flows.groupby(["segment", "origin"])["amount"].sum().reindex(origins.index, fill_value=0)
        )
        assert paid.tolist() == close(origins.get("unpaid", origins["ibnr"]).tolist())
        assert (run.cash_flows.groupby("period")["years"].nunique() == 1).all()


def test_a_rerun_with_previous_moves_nothing(made):
    if made.case.search["rule"] == "blend":
        with pytest.raises(rr.SettingError, match="blend"):
            selected(made.case, made.folder, previous=made.booked)
        return
    again = selected(made.case, made.folder, previous=made.booked)
    if made.case.judgements:
        again = rr.book(again, judgements=made.case.judgements, **FILES_ONLY)
    assert amounts(again.segments) == close(amounts(made.booked.segments))
    stored = pd.DataFrame(again.summary.movement.steps).set_index("step")
    for steps in (stored, rr.compare_runs(made.booked, again).steps):
        assert steps.iloc[1:-1].to_numpy() == close(np.zeros((len(steps) - 2, steps.shape[1])))


def test_a_standing_judgement_carries_until_it_is_dropped(made):
    if made.case.search["rule"] == "blend":
        return
    entry = {"segment": "home", "reason": "r"}
    stands = entry | {"method": "bf", "set": {"apriori": 0.9}, "standing": True}
    booked = rr.book(made.selected, judgements=[stands], **FILES_ONLY)
    again = selected(made.case, made.folder, previous=booked)
    dropped = rr.book(again, judgements=[entry | {"drop": ["all"]}], **FILES_ONLY)
    ultimates = [run.summary.ultimate for run in (booked, made.selected)]
    assert ultimates[0] != close(ultimates[1])
    assert [again.summary.ultimate, dropped.summary.ultimate] == close(ultimates)


def test_scaling_the_money_scales_the_results(made):
    unit, run = 1000, made.booked
    scaled = closed(made.case.scaled(unit), made.folder).booked
    assert amounts(scaled.origins) / unit == close(amounts(run.origins))
    assert scaled.segments["status"].equals(run.segments["status"])
    if run.summary.cash_flows:
        assert scaled.cash_flows["discounted"].sum() / unit == close(run.cash_flows["discounted"].sum())
    if run.summary.ranges:
        assert scaled.summary.ranges.sd / unit == pytest.approx(run.summary.ranges.sd, rel=1e-3)


def test_what_is_expected_is_last_times_cash_flow(made):
    if made.before and made.before.summary.cash_flows and len(table := made.booked.actual_vs_expected):
        months, flows = made.case.step, made.before.cash_flows
        if flows["years"].min() * 24 == pytest.approx(months):
            due = (
                flows[flows["years"] * 12 < months]
                .groupby(flows["segment"].map(made.before.segments["name"]))["amount"]
                .sum()
            )
            expected = table.groupby("name")["paid_expected"].sum().drop("closed", errors="ignore")
            assert expected.tolist() == close(due.reindex(expected.index, fill_value=0).tolist())


def test_the_record_verifies(made):
    found = rr.verify_run(made.booked.path)
    assert (found.differences, found.corrections) == ((), ())
    assert (found.intact, found.adds_up, found.reproduces) == (True, True, True)
