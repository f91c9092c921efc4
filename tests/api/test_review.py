"""What the review list and the terminal put before the actuary."""

import pandas as pd
import pytest

import rereserve as rr
from rereserve.records import format_1
from rereserve.review.flags import material
from rereserve.selection.recipe import Recipe
from rereserve.triangle import checks
from tests.builders import BOTH

QUIET = "--no-mlflow", "--no-report", "--no-workbook", "--no-validate"


def test_a_finding_is_listed_if_it_matters_to_its_segment_and_to_the_portfolio():
    # The mean reserve is 1,000.
    segments = pd.DataFrame({"ibnr": [19_000, -900, *[100 / 18] * 18, None]})
    rows = [
        (20, "failed", None, True),
        (0, "lost to baseline", 1001, True),
        (0, "unstable choice", 999, False),
        (1, "unstable choice", 91, True),
        (1, "lost to baseline", 89, False),
        (2, "data warning", 49, False),
        (2, "extreme reserve", 6, True),
        (3, "extreme reserve", 4, False),
        (2, "doubtful reading", 5, True),
    ]
    review = pd.DataFrame(rows, columns=["segment", "flag", "at_stake", "listed"])
    assert material(review, segments, Recipe())["at_stake"].fillna(0).tolist() == [0, 1001, 91, 6, 5]
    assert material(review, segments, Recipe())["listed"].all()
    assert len(material(review, segments, format_1.RECIPE)) == len(review)


def test_both_measures_give_one_line_for_a_flag(make_portfolio, schedule):
    cells = schedule.query("company == 5320")
    run = make_portfolio(cells=cells.assign(premium=cells["premium"] * (cells["origin"] != 1989)), **BOTH)
    assert not run.review.duplicated(["segment", "flag"]).any()
    (detail,) = run.review.query("flag == 'data warning'")["detail"]
    assert detail == "These origins have zero or negative exposure: 1989."


def test_a_doubt_added_by_a_later_release_fails_no_record(pooled, make_portfolio, monkeypatch):
    monkeypatch.setattr(checks, "part_premium", lambda _: ["A new doubt."])
    assert "A new doubt." in make_portfolio(paid="paid").review["detail"].tolist()
    assert rr.verify_run(pooled)


def test_the_terminal_sums_up_technical_warnings_and_json_keeps_them(cli, examples):
    result = cli("select", examples / "liability.csv", "--n-sims", 200, "--json", *QUIET)
    first, last = result.err.splitlines()
    assert "less reliable than usual" in first
    assert f"have {len(result.json['warnings'])} further warnings" in last


def test_the_terminal_leads_with_the_most_money_and_always_doubts_a_reading(cli, one_company, tmp_path):
    one_company.to_csv("cells.csv", index=False)
    words = "select", "cells.csv", "--as-of", 1997, "--no-risk", "--json", *QUIET
    assert "may be swapped" in cli(*words, "--paid", "reported", "--reported", "paid").err
    for tails, shown in (("1.0, 1.0001", False), ("1.0, 1.2", True)):
        (tmp_path / "space.toml").write_text(f'[[space]]\nmethod = "cl"\ntail = [{tails}]')
        result = cli(*words, "--paid", "paid", "--space", "space.toml")
        assert ("cannot see the effect of tail" in result.err) == shown


def test_a_few_draws_leave_out_only_the_decay_curve(cli, examples):
    found = cli("select", examples / "wuthrich_merz.csv", "--n-sims", 20, "--json", *QUIET).json
    assert found["risk"]["options"]["n_sims"] == 20
    assert rr.load_run(found["run"]).decay_curve.empty


def test_two_files_are_both_copied_and_verify(cli, one_company, on_both, tmp_path, monkeypatch):
    for name in BOTH:
        one_company[["origin", "development", name, "premium"]].to_csv(f"{name}.csv", index=False)
    flags = "--as-of", 1997, "--no-risk", "--json", *QUIET
    found = cli("select", "paid.csv", "--paid", "paid", "--reported", "reported.csv", *flags).json
    assert (found["paid"], found["reported"]) == (on_both.summary.paid, on_both.summary.reported)
    originals = {(tmp_path / f"{name}.csv").read_bytes() for name in BOTH}
    for name in BOTH:
        (tmp_path / f"{name}.csv").unlink()
    run = rr.load_run(found["run"])
    assert set(run.inputs.values()) == originals
    assert rr.verify_run(run).differences == ()
    monkeypatch.chdir(run.path)
    assert cli(*run.summary.command[1:], "--json", *QUIET).json["unpaid"] == pytest.approx(found["unpaid"])


def test_on_both_measures_a_choice_is_unstable_beside_the_unpaid_amount(make_portfolio, schedule):
    run = make_portfolio(rr.ReserveSearch(), cells=schedule, **BOTH)
    table = run.segments.assign(width=run.segments["ibnr_high"] - run.segments["ibnr_low"]).set_index("name")
    found = run.review.query("flag == 'unstable choice'").set_index("name")["at_stake"]
    wide = table[table["width"] > 0.05 * table["unpaid"].mean()].query("width > 0.25 * unpaid")
    assert len(found)
    assert found.to_dict() == pytest.approx(wide["width"].to_dict())
