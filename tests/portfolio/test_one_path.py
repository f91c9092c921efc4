"""Awkward segments get the same reserve alone, in a portfolio and in their pack."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from rereserve.api.portfolios import segment_run
from rereserve.api.saving import write_run
from rereserve.portfolio import steps
from tests import awkward
from tests.builders import BARE, BOTH, FILES_ONLY

pytestmark = pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
QUICK = {"risk": False, "validate": False}
GRAIN = 12, 12, 9


def book(*kinds, ago=0):
    """Return a sound line "motor" and one line of each kind, valued at the end of 2018 less some months."""
    rng = np.random.default_rng(1)
    lines = {"motor": awkward.sound(rng, GRAIN)}
    lines |= {kind: awkward.KINDS[kind](awkward.sound(rng, GRAIN), rng) for kind in kinds}
    cells = pd.concat([own.assign(line=name) for name, own in lines.items()], ignore_index=True)
    return cells[cells["ago"] >= ago].drop(columns=["row", "ago"])


def alone(cells, line, **measures):
    return rr.read_triangle(cells[cells["line"] == line].drop(columns="line"), **measures)


def row_of(run, name):
    return run.segments.set_index("name").loc[name]


def test_payments_without_a_paid_pattern_are_spread_evenly(interrupt):
    calls = interrupt(steps, "selected", at=None)
    run = rr.select_portfolio(book("paid late"), "line", **BOTH, **QUICK)
    assert (run.summary.n_failed, len(calls)) == (0, 1)
    assert row_of(run, "paid late")["reported_weight"] == 1
    late = run.cash_flows.query("segment == 1 and origin == 2018")["amount"]
    # The youngest origin has eight ages to go, and then three years for what is left.
    assert late[:8].tolist() == pytest.approx([late.iloc[0]] * 8)
    assert late.sum() == pytest.approx(run.origins["unpaid"].iloc[-1])


@pytest.mark.parametrize("pool", [None, "all"])
def test_a_segment_with_nothing_paid_is_reserved_on_reported(pool):
    run = rr.select_portfolio(book("nothing paid", "hole", "zeros"), "line", pool=pool, **BOTH, **QUICK)
    row = row_of(run, "nothing paid")
    assert (row["paid_weight"], row["ultimate"]) == (0, pytest.approx(row["reported_view"]))
    assert row["ultimate"] > row["reported"]
    assert "Nothing has been paid" in row["reason"]


def test_a_segment_with_nothing_paid_and_no_ratio_on_reported_fails_rather_than_book_nothing():
    cells = book("reported late")
    cells.loc[cells["line"] != "motor", "paid"] = 0
    assert row_of(rr.select_portfolio(cells, "line", **BOTH, **QUICK), "reported late")["status"] == "failed"


@pytest.mark.parametrize("kind", ["nothing paid", "paid late", "reported late"])
def test_a_view_without_a_search_has_a_whole_pack(kind, tmp_path):
    cells = book(kind)
    run = rr.save_run(rr.select_portfolio(cells, "line", **BOTH, **QUICK), tmp_path, **FILES_ONLY)
    with pytest.warns(rr.ReserveWarning, match="view is left out"):
        search = rr.ReserveSearch(n_sims=100).fit(alone(cells, kind, **BOTH))
    assert search.unpaid_.sum() == pytest.approx(row_of(run, kind)["unpaid"])
    pack = write_run(segment_run(run, kind), tmp_path)
    assert pack.summary.unpaid == pytest.approx(row_of(run, kind)["unpaid"])
    assert not [text for text in pack.summary.warnings if "could not be made" in text]
    assert "view is left out" in (pack.path / "report.html").read_text(encoding="utf-8")
    booked = rr.book(pack.path, judgements=[{"reason": "r", "add": {2018: 70}}])
    assert booked.summary.unpaid == pytest.approx(pack.summary.unpaid + 70)
    assert not [text for text in booked.summary.warnings if "could not be made" in text]
    assert rr.verify_run(pack.path).differences == rr.verify_run(booked.path).differences == ()


@pytest.mark.parametrize("kind", ["young", "still", "no losses"])
def test_a_stand_in_has_a_whole_pack(kind, tmp_path, cli):
    run = rr.save_run(rr.select_portfolio(book(kind), "line", paid="paid", **QUICK), tmp_path, **FILES_ONLY)
    pack = cli("segment", run.path, kind, "--no-mlflow", "--json").json
    assert (row_of(run, kind)["status"], pack["ibnr"]) == (
        "fallback",
        pytest.approx(row_of(run, kind)["ibnr"]),
    )
    assert row_of(run, kind)["reason"] in pack["warnings"]
    assert not [text for text in pack["warnings"] if "could not be made" in text]
    assert "Verified" in cli("verify", pack["run"]).out


def test_a_book_that_no_longer_moves_keeps_the_tail_that_was_typed():
    cells, search = book("still"), rr.ReserveSearch([rr.ChainLadder(tail=1.1)])
    row = row_of(rr.select_portfolio(cells, "line", search, paid="paid", **QUICK), "still")
    assert row["ibnr"] == pytest.approx(0.1 * row["latest"])


def test_a_closed_book_stays_in_the_total_and_is_paid_from_today(tmp_path):
    def valued(ago, **options):
        run = rr.select_portfolio(book("closed", ago=ago), "line", paid="paid", **QUICK, **options)
        return rr.save_run(run, tmp_path, **FILES_ONLY)

    first, later = valued(0), valued(0, previous=valued(12))
    assert later.summary.n_failed == 0
    assert row_of(later, "closed")["ibnr"] == pytest.approx(row_of(first, "closed")["ibnr"])
    assert rr.verify_run(later).differences == ()
    # Its cells stop in 2016. What it was to pay in 2017 and 2018 is still unpaid, and so falls in 2019.
    own = rr.ReserveSearch().fit(alone(book("closed"), "closed", paid="paid")).cash_flows().sum()
    flows = first.cash_flows.query("segment == 0").groupby(["period", "years"])["amount"].sum()
    assert flows.index[:2].tolist() == [("2019", 0.5), ("2020", 1.5)]
    assert flows.tolist() == pytest.approx([own.loc[:2019].sum(), *own.loc[2020:]])
    booked = rr.book(first, judgements=[{"segment": "closed", "reason": "r", "add": {2016: 1}}], **FILES_ONLY)
    for run in (booked, segment_run(booked, "closed")):
        assert run.cash_flows["period"].min() == "2019"


def test_a_segment_whose_last_choice_lacks_todays_measure_is_chosen_afresh():
    before = rr.select_portfolio(book("nothing paid", ago=12), "line", **BOTH, **QUICK)
    cells = book("hole").replace({"line": {"hole": "nothing paid"}})
    run = rr.select_portfolio(cells, "line", paid="paid", previous=before, **QUICK)
    assert row_of(run, "nothing paid")[["status", "choice"]].tolist() == ["selected", ""]


def test_a_segment_that_a_judgement_brought_in_releases_it_as_a_judgement(tmp_path):
    def valued(ago, **options):
        run = rr.select_portfolio(book("young", ago=ago), "line", paid="paid", **QUICK, **options)
        return rr.save_run(run, tmp_path, **FILES_ONLY)

    entry = {"segment": "young", "reason": "r", "set": {"pattern": {"factors": [2.0, 1.5]}}}
    old = rr.book(valued(12), judgements=[entry], **FILES_ONLY)
    new = valued(0, previous=old)
    found = new.movement.query("segment == 'young'").set_index("step")["ultimate"].to_dict()
    worth, selected = 3 * row_of(old, "young")["latest"], row_of(new, "young")["ultimate"]
    assert old.summary.judgements[0].effect == pytest.approx(worth)
    assert found == pytest.approx(
        {"opening": worth, "judgements": -worth, "segments added": selected, "closing": selected}
    )


def test_on_both_measures_each_table_of_candidates_keeps_the_measures_apart():
    search = rr.ReserveSearch().fit(alone(book(), "motor", **BOTH))
    scores, front = search.diagonal_scores(), search.pareto_front()
    assert scores.mean(axis=1).tolist() == pytest.approx(search.results_["score"].tolist())
    for name, view in search.views_.items():
        assert front[front["measure"] == name]["cdr"].tolist() == view.pareto_front()["cdr"].tolist()
    last = search.results_.index[-1]
    assert search.estimator(last).fit(alone(book(), "motor", paid="paid")).ibnr_.sum() == pytest.approx(
        search.results_["ibnr"][last]
    )


def test_a_correlation_matrix_is_a_table_and_the_command_repeats_the_run(cli, tmp_path, monkeypatch):
    cells = book("hole", "zeros").replace({"line": {"hole": "=1+1"}})
    names = ["motor", "=1+1", "zeros"]
    matrix = pd.DataFrame([[1, 0.3125, 0], [0.3125, 1, 0.5], [0, 0.5, 1]], names, names)
    options = {"risk": rr.RiskOptions(n_sims=100), "ranges": rr.RangeOptions(correlation=matrix)}
    run = rr.save_run(rr.select_portfolio(cells, "line", paid="paid", **options), tmp_path, **FILES_ONLY)
    assert "0.3125" not in (run.path / "run.json").read_text()
    assert "'=1+1" in (run.path / "correlation.csv").read_text(encoding="utf-8")
    assert rr.load_run(run.path).summary.ranges == run.summary.ranges
    monkeypatch.chdir(run.path)
    again = cli(
        *run.summary.command[1:], "--no-report", "--no-workbook", "--no-mlflow", "--jobs", 1, "--json"
    )
    assert again.json["ranges"]["sd"] == pytest.approx(run.summary.ranges.sd)
    assert rr.verify_run(".").ok


def test_a_portfolio_is_saved_as_often_as_asked(tmp_path):
    run = rr.select_portfolio(book(), "line", paid="paid", **QUICK)
    first = rr.save_run(run, tmp_path, discount=0.02, **FILES_ONLY)
    saved = [
        first,
        rr.save_run(run, tmp_path, **FILES_ONLY),
        rr.save_run(first, tmp_path, discount=0.04, **FILES_ONLY),
    ]
    assert len({one.path for one in saved}) == 3
    assert saved[2].summary.command.count("--discount") == 1
    assert all(map(rr.verify_run, saved))


@pytest.mark.parametrize("validate", [True, False])
def test_saving_a_portfolio_follows_risk_and_validate(validate, tmp_path):
    cells, risk = book("zeros", "hole", "recoveries"), rr.RiskOptions(n_sims=100)
    made = rr.select_portfolio(cells, "line", paid="paid", validate=not validate, risk=not validate)
    asked = {"validate": validate, "risk": validate and risk}
    saved, expected = (
        rr.save_run(made, tmp_path, **asked, **FILES_ONLY),
        rr.select_portfolio(cells, "line", paid="paid", **asked),
    )
    assert (saved.summary.validated, saved.summary.ranges) == (validate, expected.summary.ranges)
    assert (saved.summary.command, saved.findings.equals(expected.findings)) == (
        expected.summary.command,
        True,
    )
    assert rr.verify_run(saved)


@pytest.mark.parametrize("name", ["risk", "validate"])
def test_a_switch_given_as_text_is_refused(name, search, tmp_path):
    portfolio = rr.select_portfolio(book(), "line", paid="paid", **QUICK)
    for call in (
        lambda **given: rr.select_portfolio(book(), "line", paid="paid", **given),
        lambda **given: rr.save_run(portfolio, tmp_path, **given),
        lambda **given: rr.save_run(search, tmp_path, **given),
    ):
        with pytest.raises(rr.SettingError, match=f"{name} must be True, False"):
            call(**{name: "no"})


def test_a_booking_searches_nothing_and_fits_only_what_is_judged(tmp_path, interrupt):
    cells = book("hole", "zeros")
    whole = rr.save_run(rr.select_portfolio(cells, "line", **BOTH), tmp_path, **FILES_ONLY)
    one = rr.save_run(rr.ReserveSearch().fit(alone(cells, "motor", **BOTH)), tmp_path, **BARE)
    fitted, entry = interrupt(steps, "booked_rows", at=None), {"reason": "r", "set": {"tail": 1.1}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rereserve.selection.selecting._apply_rule", lambda *_: pytest.fail("Searched again."))
        booked = rr.book(whole.path, judgements=[entry | {"segment": "motor"}], **FILES_ONLY)
        booked_alone = rr.book(one.path, judgements=[entry], **FILES_ONLY)
    assert len(fitted) == 2
    assert booked_alone.summary.unpaid == pytest.approx(row_of(booked, "motor")["unpaid"])
    assert rr.verify_run(booked).differences == ()
    # A second booking takes the first one's judgement off again.
    other = rr.book(
        booked.path, judgements=[{"segment": "hole", "reason": "r", "add": {2018: 5}}], **FILES_ONLY
    )
    assert other.summary.unpaid == pytest.approx(whole.summary.unpaid + 5)
    assert json.loads(row_of(other, "motor")["params"]) == json.loads(row_of(whole, "motor")["params"])
    assert rr.verify_run(other).differences == ()


def test_a_loaded_portfolio_is_compared_after_its_folder_has_moved(tmp_path):
    run = rr.save_run(rr.select_portfolio(book(), "line", paid="paid", **QUICK), tmp_path, **FILES_ONLY)
    shutil.move(run.path, tmp_path / "elsewhere")
    assert rr.compare_runs(run, run).steps["ibnr"]["closing"] == pytest.approx(run.summary.ibnr)


def test_a_book_that_closed_within_a_year_is_paid_in_the_portfolios_years(tmp_path):
    rng = np.random.default_rng(1)
    lines = {"closed": awkward.sound(rng, (12, 3, 6), 9), "motor": awkward.sound(rng, (12, 3, 6))}
    cells = pd.concat([own.assign(line=name) for name, own in lines.items()]).drop(columns=["row", "ago"])
    reading = {"paid": "paid", "grain": "year", "development_unit": "months"}
    run = rr.save_run(rr.select_portfolio(cells, "line", **reading, **QUICK), tmp_path, **FILES_ONLY)
    # Its own years end in March, so three quarters of each fall in the calendar year before.
    own = rr.ReserveSearch().fit(alone(cells, "closed", **reading)).cash_flows().sum().to_numpy()
    expected = own / 4 + np.append(own[1:], 0) * 3 / 4
    expected[0] += own[0] * 3 / 4
    entry = {"segment": "closed", "reason": "r", "add": {2015: 0}}
    booked = rr.book(run, judgements=[entry], **FILES_ONLY)
    pack = write_run(segment_run(run, "closed"), tmp_path, **FILES_ONLY)
    for flows in (*(one.cash_flows.query("segment == 0") for one in (run, booked)), pack.cash_flows):
        by_year = flows.groupby("period")["amount"].sum()
        assert by_year.to_dict() == pytest.approx({str(2016 + n): x for n, x in enumerate(expected)})
    assert rr.verify_run(pack).differences == ()


def test_a_segment_reserved_by_judgement_alone_has_no_pack_and_no_false_warning(tmp_path):
    run = rr.select_portfolio(book("young", ago=12), "line", paid="paid", **QUICK)
    entry = {"segment": "young", "reason": "r", "method": "cl"}
    booked = rr.book(rr.save_run(run, tmp_path, **FILES_ONLY), judgements=[entry], **FILES_ONLY)
    assert not booked.findings["detail"].str.contains("changes no ultimate").any()
    with pytest.raises(rr.DataError, match="by judgement alone"):
        segment_run(booked, "young")


def test_ranges_follow_the_risk_that_a_portfolio_is_saved_with(tmp_path):
    risk, options = rr.RiskOptions(n_sims=80, seed=4, confidence=0.9), {"paid": "paid", "validate": False}
    saved = rr.save_run(rr.select_portfolio(book(), "line", **options), tmp_path, risk=risk, **FILES_ONLY)
    assert saved.summary.ranges.risk_adjustment.confidence == 0.9
    assert saved.summary.ranges == rr.select_portfolio(book(), "line", risk=risk, **options).summary.ranges


@pytest.mark.parametrize("name", ["ranges", "origins", "views", "ibnr"])
def test_a_view_without_a_model_has_no_plot(name):
    search = rr.ReserveSearch().fit(alone(book("paid late"), "paid late", **BOTH))
    with pytest.raises(rr.SettingError, match="there is none"):
        rr.plot(search, name, view="paid")


def test_a_rate_may_be_typed_without_its_nought(cli, examples):
    flags = ["--paid", "loss", "--discount", ".05", "--json", "--no-risk", "--no-report", "--no-mlflow"]
    assert cli("select", examples / "wuthrich_merz.csv", *flags).json["cash_flows"]["rate"] == 0.05
