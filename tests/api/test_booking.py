"""Judgements against fits made by hand, and their way into every total."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from rereserve.api.portfolios import segment_run
from rereserve.records.csv_tables import from_csv, to_csv
from tests.builders import BOTH, FILES_ONLY, forge, quick_search

pytestmark = pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
AUTO, LIABILITY = "commercial_auto / 353", "other_liability / 5320"
DESIGN = """
[[judgement]]
segment = "commercial_auto / 353"     # leave out for a single triangle
reason = "Two large claims were notified after the cut-off."
add = { 1997 = 300 }                  # on top of the model's ultimate

[[judgement]]
segment = "other_liability / 5320"
reason = "The 1996 ultimate is agreed under a commutation."
method = "gcc"                        # optional; settings not named are inherited from the selection
set = { ldf = { 1 = 2.4 }, tail = 1.03 }
ultimate = { 1996 = 1200 }
"""


def book(run, *entries):
    return rr.book(run, judgements=[{"reason": f"Why {n}"} | e for n, e in enumerate(entries)], **FILES_ONLY)


def ultimates(run):
    return run.booked_origins.set_index("origin")["ultimate"]


def chosen(run):
    return run.summary.models[0].estimator()


def row_of(run, name):
    return run.segments.set_index("name").loc[name]


def origins_of(run, name):
    return run.origins[run.origins["segment"] == row_of(run, name)["segment"]].set_index("origin")


def adds_up(run):
    summary = run.summary
    effects = math.fsum(judged.effect for judged in summary.judgements)
    return summary.selected_ultimate + effects == pytest.approx(summary.ultimate, rel=1e-13)


def test_adding_200_to_a_segment_moves_every_total_by_exactly_200(pooled):
    booked = rr.load_run(book(pooled, {"segment": AUTO, "add": {1997: 200}}).path)
    old, new = pooled.summary, booked.summary
    assert (new.ultimate - old.ultimate, new.judgements[0].effect) == (200, 200)
    assert new.selected_ultimate == old.ultimate
    moving, still = ["ibnr", "ultimate", "unpaid", "expected_paid"], ["latest", "paid", "reported", "case"]
    for name in moving + still:
        amount = 200 * (name in moving)
        assert getattr(new, name) - getattr(old, name) == pytest.approx(amount, abs=1e-9)
        change = booked.segments[name] - pooled.segments[name]
        assert change.tolist() == pytest.approx((amount * (pooled.segments["name"] == AUTO)).tolist())
        change = origins_of(booked, AUTO)[name] - origins_of(pooled, AUTO)[name]
        assert change.tolist() == pytest.approx([0] * 9 + [amount])
    for name in ("ibnr_low", "ibnr_high"):
        assert row_of(booked, AUTO)[name] - row_of(pooled, AUTO)[name] == pytest.approx(200)


def test_an_amount_moves_one_triangles_range_and_not_what_is_already_paid(on_both):
    booked = book(on_both, {"add": {1988: 150, 1997: 50}})
    old, new = on_both.summary, booked.summary
    assert (new.ultimate - old.ultimate, new.judgements[0].effect) == (200, 200)
    assert np.subtract(new.ibnr_range, old.ibnr_range) == pytest.approx([200, 200])
    assert (new.unpaid - old.unpaid, new.expected_paid - old.expected_paid) == pytest.approx((200, 50))


@pytest.mark.parametrize(
    ("entry", "by_hand"),
    [
        ({"set": {"tail": 1.05}}, lambda old: old.set_params(tail=1.05)),
        ({"set": {"n_periods": "all"}}, lambda old: old.set_params(n_periods=None)),
        ({"set": {"exclude": [[1995, 1]]}}, lambda old: old.set_params(exclude=[(1995, 1)])),
        ({"set": {"ldf": {1: 2.4}}}, lambda old: old.set_params(ldf={1: 2.4})),
        ({"method": "cl"}, lambda old: rr.ChainLadder(n_periods=5)),
        ({"method": "bf", "set": {"apriori": 0.8}}, lambda old: rr.BornhuetterFerguson(0.8, n_periods=5)),
    ],
)
def test_a_change_of_model_inherits_the_settings_not_named(on_paid, entry, by_hand):
    booked, expected = book(on_paid, entry), by_hand(chosen(on_paid)).fit(on_paid.triangle)
    assert ultimates(booked).tolist() == pytest.approx(expected.ultimate_.tolist())
    assert booked.summary.judgements[0].effect == pytest.approx(expected.ibnr_.sum() - on_paid.summary.ibnr)
    assert booked.summary.judgements[0].effect


def test_the_command_inherits_only_when_told_to(cli, on_paid):
    words = "book", on_paid.path, "--method", "cl", "--reason", "r", "--json", "--runs", "."
    for flags, window in ((["--inherit"], 5), ([], None)):
        found = cli(*words, *flags, "--no-report", "--no-workbook", "--no-mlflow").json
        assert found["ibnr"] == pytest.approx(
            rr.ChainLadder(n_periods=window).fit(on_paid.triangle).ibnr_.sum()
        )


def test_effects_follow_the_order_of_the_file_and_a_fixed_ultimate_stays(on_paid):
    booked = book(on_paid, {"ultimate": {1996: 5000}}, {"set": {"tail": 1.1}}, {"add": {1997: -0.1}})
    before, tailed = ultimates(on_paid), chosen(on_paid).set_params(tail=1.1).fit(on_paid.triangle).ultimate_
    effects = [5000 - before[1996], (tailed - before).drop(1996).sum(), -0.1]
    assert [judged.effect for judged in booked.summary.judgements] == pytest.approx(effects)
    assert ultimates(booked).tolist() == pytest.approx([*tailed.iloc[:8], 5000, tailed[1997] - 0.1])
    assert adds_up(booked)
    assert rr.verify_run(booked)


@pytest.mark.parametrize(
    ("entry", "changes"),
    [
        ({"method": "cl"}, dict.fromkeys(BOTH, rr.ChainLadder(n_periods=5))),
        ({"method": "cl", "view": "paid"}, {"paid": rr.ChainLadder(n_periods=5)}),
        ({"weights": {"paid": 0.6, "reported": 0.4}}, {"weights": {"paid": 0.6, "reported": 0.4}}),
        (
            {"weights": {"reported": 0.5, "case": 0.5}, "view": "case", "set": {"n_periods": 3}},
            {"weights": {"reported": 0.5, "case": 0.5}, "case": rr.CaseDevelopment(n_periods=3)},
        ),
    ],
)
def test_a_judgement_on_both_measures(on_both, one_company, entry, changes):
    views = {name: chosen(view) for name, view in on_both.views.items()}
    expected = rr.Joint(**views | changes).fit(rr.read_triangle(one_company, as_of=1997, **BOTH))
    booked = book(on_both, entry)
    for name in ("ultimate", "unpaid", "expected_paid"):
        assert booked.booked_origins[name].tolist() == pytest.approx(expected.summary()[name].tolist())
    assert adds_up(booked)
    assert rr.verify_run(booked).differences == ()


def test_a_whole_joint_model_is_booked(on_both, one_company):
    model = rr.Joint(rr.ChainLadder(), rr.CapeCod(), weights={"paid": 0.5, "reported": 0.5})
    booked = rr.book(on_both, model, reason="r", **FILES_ONLY)
    assert booked.summary.unpaid == pytest.approx(
        model.fit(rr.read_triangle(one_company, as_of=1997, **BOTH)).unpaid_.sum()
    )
    assert rr.verify_run(booked).differences == ()


def test_a_judgement_that_does_nothing_or_goes_below_paid_is_pointed_out(on_both, pooled):
    booked = book(on_both, {"view": "paid", "set": {"tail": 1.05}})
    assert "Judgement 1 changes no ultimate. Only the reported view's tail counts." in booked.summary.warnings
    booked = book(pooled, {"segment": AUTO, "ultimate": {1990: 1}})
    assert (
        f"{AUTO}: Judgement takes the ultimate of 1990 below what has been paid." in booked.summary.warnings
    )


def test_a_blend_takes_amounts_or_a_method(make_run):
    blend = make_run(quick_search(rule="blend"), paid="paid")
    added, replaced = book(blend, {"add": {1997: 200}}), book(blend, {"method": "cl"})
    assert (ultimates(added) - ultimates(blend)).tolist() == pytest.approx([0] * 9 + [200])
    assert replaced.summary.ibnr == pytest.approx(rr.ChainLadder().fit(blend.triangle).ibnr_.sum())
    assert "inherits nothing" in replaced.summary.warnings[0]
    assert rr.verify_run(added).differences == rr.verify_run(replaced).differences == ()
    with pytest.raises(rr.SettingError, match="Name a method"):
        book(blend, {"set": {"tail": 1.1}})


def test_prior_origins_stay_in_the_booked_total(make_run, on_paid):
    prior = pd.DataFrame({"origin": "1987 & prior", "valuation": [1997], "loss": [9000]})
    run = make_run(cells=pd.concat([prior, on_paid.triangle.to_frame().drop(columns="development")]))
    booked = book(run, {"add": {1988: 200}})
    assert booked.summary.ultimate == pytest.approx(on_paid.summary.ultimate + 9200)
    assert booked.booked_origins["judgement"].tolist() == [0, 200] + [0] * 9
    assert adds_up(booked)
    assert rr.verify_run(booked)
    with pytest.raises(rr.SettingError, match="Add the amount to 1988"):
        book(run, {"add": {"1987 & prior": 200}})


def test_the_documented_file_on_one_measure(make_portfolio, schedule, tmp_path):
    (file := tmp_path / "review.toml").write_text(DESIGN)
    run = make_portfolio(paid="paid")
    booked = rr.book(run, judgements=file, **FILES_ONLY)
    X = rr.read_triangle(schedule, paid="paid", as_of=1997, segment="line=other_liability,company=5320")
    decay = json.loads(row_of(run, LIABILITY)["params"])["decay"]
    expected = rr.CapeCod(decay, n_periods=5, ldf={1: 2.4}, tail=1.03).fit(X).ultimate_
    expected[1996] = 1200
    assert origins_of(booked, LIABILITY)["ultimate"].tolist() == pytest.approx(expected.tolist())
    change = 300 + expected.sum() - row_of(run, LIABILITY)["ultimate"]
    assert booked.summary.ultimate - run.summary.ultimate == pytest.approx(change)


@pytest.fixture(scope="module")
def judged(pooled, tmp_path_factory):
    (file := tmp_path_factory.mktemp("file") / "review.toml").write_text(DESIGN)
    return rr.book(pooled, judgements=file, **FILES_ONLY)


@pytest.fixture(scope="module")
def pack(judged):
    from rereserve.api.saving import write_run

    return write_run(segment_run(judged, LIABILITY), judged.path.parent, **FILES_ONLY)


def agrees(pack, run, name):
    row, summary = row_of(run, name), pack.summary
    for amount in ("ibnr", "ultimate", "unpaid", "expected_paid"):
        assert getattr(summary, amount) == pytest.approx(row.get(amount))
    assert summary.ibnr_range == pytest.approx((row["ibnr_low"], row["ibnr_high"]))
    assert ultimates(pack).tolist() == pytest.approx(origins_of(run, name)["ultimate"].tolist())
    if summary.previous:
        assert summary.previous.fresh_ibnr == pytest.approx(row["fresh_ibnr"])
        assert summary.previous.kept == (row["choice"] == "kept")


def test_a_pooled_booking_verifies_and_its_segments_pack_agrees(judged, pack):
    assert adds_up(judged)
    assert origins_of(judged, LIABILITY)["ultimate"][1996] == pytest.approx(1200)
    assert pack.views["reported"].factors["ldf"][0] == 2.4 != pack.paid.factors["ldf"][0]
    agrees(pack, judged, LIABILITY)
    assert rr.verify_run(judged).differences == rr.verify_run(pack).differences == ()


def test_a_pack_agrees_with_its_row_after_optuna(make_portfolio, schedule):
    search = quick_search(search="optuna", n_trials=3)
    run = make_portfolio(search, cells=schedule.query("company == 5320"), **BOTH)
    booked = book(run, {"segment": LIABILITY, "add": {1997: 5}})
    assert booked.summary.ultimate == pytest.approx(run.summary.ultimate + 5)
    agrees(segment_run(booked, LIABILITY), booked, LIABILITY)


def scaled(column):
    def change(content):
        table = from_csv(content)
        return to_csv(table.assign(**{column: table[column] * 1.01}))

    return change


def restated(*path):
    def change(content):
        part = whole = json.loads(content)
        for step in path[:-1]:
            part = part[step]
        part[path[-1]] += 1
        return json.dumps(whole).encode()

    return change


@pytest.mark.parametrize(
    ("record", "name", "change", "named"),
    [
        ("judged", "run.json", restated("judgements", 0, "effect"), "effect"),
        ("judged", "run.json", restated("judgements", 0, "entry", "add", "1997"), "ultimate"),
        ("judged", "judgements.toml", lambda text: text.replace(b"300", b"30"), "judgements.toml"),
        ("judged", "origins.csv", scaled("judgement"), "judgement"),
        ("judged", "credibility.csv", scaled("pool"), "credibility.csv"),
        ("pack", "pool.csv", scaled("rate"), "pool.csv"),
        ("pack", "paid/origins.csv", scaled("ibnr"), "paid/origins.csv"),
    ],
)
def test_a_forged_booking_fails_verify(request, tmp_path, record, name, change, named):
    folder = shutil.copytree(request.getfixturevalue(record).path, tmp_path / "copy")
    forge(folder, name, change)
    assert named in " ".join(rr.verify_run(folder).differences)


def test_the_records_own_command_repeats_it(cli, pooled, judged, monkeypatch):
    for run in (pooled, judged):
        monkeypatch.chdir(run.path)
        flags = "--json", "--no-report", "--no-workbook", "--no-mlflow", "--jobs", 1
        found = cli(*run.summary.command[1:], *flags).json
        assert (found["unpaid"], found["ultimate"]) == (run.summary.unpaid, run.summary.ultimate)


LAST_TIME = (
    {"add": {1996: 200}, "reason": "Large claim"},
    {"set": {"tail": 1.05}, "reason": "Latent claims"},
)


@pytest.mark.parametrize("kind", ["paid", "both", "portfolio"])
def test_last_times_judgements_are_renewed_or_dropped(make_run, make_portfolio, kind):
    where = {"segment": AUTO} if kind == "portfolio" else {}
    make, options = make_portfolio if where else make_run, {"paid": "paid"} if kind == "paid" else BOTH
    old = book(make(as_of=1996, **options), *(entry | where for entry in LAST_TIME))
    new = make(quick_search(previous=old.path), **options)
    assert new.summary.earlier_judgements == old.summary.judgements
    assert "2 judgements" in new.summary.warnings[0]
    assert '"tail": 1.05' not in (new.segments.to_json() if where else json.dumps(new.summary.working.params))

    booked = book(new, {"add": {1996: 150}} | where)
    (dropped,) = (text for text in booked.summary.warnings if "Last valuation" in text)
    assert "judgement 2" in dropped
    before, after = ({s["step"]: s["ultimate"] for s in run.summary.movement.steps} for run in (new, booked))
    assert (after["opening"], after["closing"]) == pytest.approx(
        (old.summary.ultimate, booked.summary.ultimate)
    )
    assert after["judgements"] - before["judgements"] == pytest.approx(150)
    assert rr.verify_run(booked).differences == ()
    if where:
        agrees(segment_run(booked, AUTO), booked, AUTO)


@pytest.mark.parametrize("kind", ["paid", "both", "portfolio"])
def test_a_judgement_on_the_model_moves_only_the_step_of_the_judgements(make_run, make_portfolio, kind):
    where = {"segment": AUTO} if kind == "portfolio" else {}
    make, options = make_portfolio if where else make_run, {"paid": "paid"} if kind == "paid" else BOTH
    entries = [
        entry | where for entry in (*LAST_TIME, {"set": {"ldf": {1: 2.4}}}, {"ultimate": {1990: 7000}})
    ]
    selected = make(as_of=1996, **options)
    old = book(selected, *entries)
    fresh = make(quick_search(previous=old.path), **options)
    new = book(fresh, *entries)
    released, added = (sum(judged.effect for judged in run.summary.judgements) for run in (old, new))

    expected = rr.compare_runs(selected, fresh).steps["ultimate"].to_dict()
    expected |= {"opening": old.summary.ultimate, "closing": new.summary.ultimate}
    expected["judgements"] = added - released
    assert {s["step"]: s["ultimate"] for s in new.summary.movement.steps} == pytest.approx(expected, abs=1e-6)
    assert rr.compare_runs(old, new).steps["ultimate"].to_dict() == pytest.approx(expected, abs=1e-6)


def test_a_method_is_not_booked_on_a_view_without_weight(make_run):
    run = make_run(quick_search(view_weights={"paid": 1}), **BOTH)
    with pytest.raises(rr.SettingError, match="no weight in this run"):
        rr.book(run, rr.ChainLadder(), reason="r", **FILES_ONLY)


def test_previous_may_be_on_other_measures(make_run):
    single, joint = make_run(as_of=1996, paid="paid"), make_run(as_of=1996, **BOTH)
    assert make_run(quick_search(previous=single), **BOTH).paid.summary.previous.run == single.summary.id
    new = make_run(quick_search(previous=joint), paid="paid")
    assert new.summary.previous.params == joint.paid.summary.models[0].params
    assert rr.verify_run(new)


def test_a_joint_segments_baseline_is_that_model_on_both_measures(make_portfolio, one_company):
    expected = rr.Joint().fit(rr.read_triangle(one_company, as_of=1997, **BOTH)).ibnr_.sum()
    # The case reserve left at the oldest age stays that of the selection.
    assert row_of(make_portfolio(**BOTH), AUTO)["cl_ibnr"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("options", [{"paid": "paid"}, BOTH])
def test_a_failed_segment_is_brought_in_by_judgement(make_portfolio, schedule, options):
    sound = schedule.query("company == 5320")
    young = sound.query("origin == 1997 and development == 1").assign(company=1, paid=40, reported=70)
    cells, name = pd.concat([sound, young]), "other_liability / 1"
    old = make_portfolio(cells=sound, as_of=1996, **options)
    run = make_portfolio(cells=cells, previous=old, **options)
    assert row_of(run, name)["status"] == "failed"
    booked = book(run, {"segment": name, "ultimate": {1997: 500}})
    summary = booked.summary
    assert (summary.n_failed, summary.judgements[0].effect) == (0, pytest.approx(500))
    assert (summary.selected_ultimate, summary.ultimate - run.summary.ultimate) == pytest.approx(
        (run.summary.ultimate, 500)
    )
    assert row_of(booked, name).get("unpaid", row_of(booked, name)["ibnr"]) == pytest.approx(460)
    assert rr.verify_run(booked).differences == ()
    assert rr.compare_runs(old, booked).steps["ultimate"].iloc[:-1].sum() == pytest.approx(summary.ultimate)
    pattern = {"set": {"pattern": {"factors": [2.0, 1.5]}}, "segment": name}
    if "reported" not in options:
        assert row_of(book(run, pattern), name)["ultimate"] == pytest.approx(40 * 2.0 * 1.5)
    assert rr.simulate(booked, n_sims=100, random_state=0).ultimate[name].notna().all()


def test_a_released_portfolio_takes_judgements(tmp_path):
    old = rr.load_run(Path(__file__).parents[1] / "fixtures" / "format-1" / "portfolio")
    entry = {"segment": old.segments["name"][0], "reason": "r", "add": {old.origins["origin"][0]: 200}}
    booked = rr.book(old, judgements=[entry], runs=tmp_path, **FILES_ONLY)
    assert booked.summary.ultimate == pytest.approx(old.summary.ultimate + 200, rel=1e-12)
    assert len(booked.review) == len(old.review)
    assert rr.verify_run(booked).differences == ()
