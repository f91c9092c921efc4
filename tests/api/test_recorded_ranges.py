"""The calibrated ranges within records, and their flags."""

import math
from pathlib import Path

import pandas as pd
import pytest

import rereserve as rr

pytestmark = pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
QUIET = ("--no-mlflow", "--no-report", "--no-workbook", "--no-validate")
BOTH = ("--by", "line,company", "--paid", "paid", "--reported", "reported", "--as-of", 1997, "--jobs", 1)


@pytest.fixture(scope="module")
def portfolio(examples, tmp_path_factory):
    run = rr.select_portfolio(
        examples / "schedule_p_sample.csv",
        ["line", "company"],
        paid="paid",
        reported="reported",
        as_of=1997,
        validate=False,
    )
    return rr.save_run(run, tmp_path_factory.mktemp("runs"), report=False, workbook=False)


def test_a_portfolio_states_the_ranges_that_simulate_gives(portfolio):
    stated, draws = portfolio.summary.ranges, rr.simulate(portfolio.path)
    assert stated.reserve == pytest.approx(portfolio.summary.unpaid)
    assert stated.sd == pytest.approx(draws.reserve.sum(axis=1).std(ddof=0))
    assert portfolio.ranges["name"].tolist() == portfolio.segments["name"].tolist()
    assert portfolio.ranges["one_year_capital_share"].sum() == pytest.approx(stated.one_year_capital)


def test_an_added_amount_moves_every_quantile(portfolio):
    entry = {"segment": "commercial_auto / 353", "add": {"1997": 200}, "reason": "A large loss."}
    booked = rr.book(portfolio, judgements=[entry], report=False, workbook=False)
    before, after = portfolio.summary.ranges, booked.summary.ranges
    assert after.reserve - before.reserve == pytest.approx(200)
    # The segment's floor stays where it was, so its shape changes a little.
    moves = [new.value - old.value for old, new in zip(before.quantiles, after.quantiles, strict=True)]
    assert moves == pytest.approx([200] * len(moves), abs=20)
    assert rr.verify_run(booked)


def test_the_correlation_is_a_number_or_a_file(cli, portfolio):
    own, names = portfolio.ranges["sd"], portfolio.ranges["name"]
    pd.DataFrame(1.0, names, names).to_csv("all.csv")
    apart, together = (
        cli("risk", portfolio.path, "--correlation", given, "--json").json["ranges"]["sd"]
        for given in (0, "all.csv")
    )
    assert apart == pytest.approx(math.hypot(*own), rel=0.02)
    assert together == pytest.approx(own.sum(), rel=0.01)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--correlation", "missing.csv"), "Cannot read missing.csv"),
        (("--correlation", "twice.csv"), "names a segment twice"),
        (("--correlation", 2), "a number from 0 to 1"),
        (("--range", "dout=0.2"), "doubt"),
        (("--range", "doubt"), "NAME=VALUE"),
        (("--noise", "normal"), "plain bootstrap of one triangle"),
    ],
)
def test_a_slip_is_named(cli, portfolio, words, message):
    Path("twice.csv").write_text(",a,a\na,1,0\na,0,1\n")
    assert message in cli("risk", portfolio.path, *words, code=2).err


def test_the_recorded_command_repeats_the_settings(cli, examples, monkeypatch):
    flags = ("--correlation", 0.5, "--range", "confidence=0.8", "--seed", 3)
    first = cli("select", examples / "schedule_p_sample.csv", *BOTH, *QUIET, *flags, "--json").json
    assert first["ranges"]["risk_adjustment"]["confidence"] == 0.8
    assert cli("risk", first["run"], "--json").json["ranges"] == first["ranges"]
    monkeypatch.chdir(first["run"])
    command = rr.load_run(".").summary.command[1:]
    assert cli(*command, *QUIET, "--jobs", 1, "--json").json["ranges"] == first["ranges"]


def test_past_years_are_checked_from_the_command(cli, portfolio):
    past = cli("risk", portfolio.path, "--past-years", 1, "--json").json["past"]
    assert [row["percentile"] for row in past] == pytest.approx(rr.check_ranges(portfolio, 1)["percentile"])


def test_one_triangle_leads_with_its_ranges(cli, examples):
    out = cli("select", examples / "wuthrich_merz.csv", *QUIET, "--n-sims", 1000).out
    assert out.index("Range of the reserve") < out.index("Plain bootstrap")
    (folder,) = Path("runs").glob("2*")
    run = rr.load_run(folder)
    assert run.ranges["reserve"].tolist() == pytest.approx(run.booked_origins["ibnr"].tolist())
    assert rr.simulate(run).summary().sd == pytest.approx(run.summary.ranges.sd)


def test_settings_of_ranges_that_would_be_ignored_are_refused(cli, examples):
    words = ("select", examples / "wuthrich_merz.csv", *QUIET, "--no-risk", "--range", "doubt=0.1")
    assert "need risk to be on" in cli(*words, code=2).err
