"""The files of cases/cases.toml, through the command."""

import json
import re
import shlex
import sys
import tomllib
from pathlib import Path

import pytest

from rereserve.cli.main import main

FOLDER = Path(__file__).parent / "cases"
CASES = tomllib.loads((FOLDER / "cases.toml").read_text(encoding="utf-8"))["case"]


@pytest.fixture
def run(monkeypatch, capsys):
    """A command's exit code, its JSON and its messages."""

    def run(command, file, *args):
        monkeypatch.setattr(sys, "argv", ["rereserve", command, str(FOLDER / file), *args, "--json"])
        try:
            code = main()
        except SystemExit as stop:
            code = stop.code
        printed = capsys.readouterr()
        return code or 0, {} if code else json.loads(printed.out), printed.err

    return run


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_case(run, case):
    code, result, messages = run("fit", case["file"], *case["args"])
    right = code == 0 and result["ibnr"] == pytest.approx(case.get("ibnr"), rel=1e-8)
    named = bool(re.search(case["cause"], messages, re.IGNORECASE))
    refused = code == 2 and named
    outcomes = {
        "value": right,
        "warning": right and named,
        "refusal": refused,
        "value-or-refusal": right or refused,
        "named": right or (named and code in (0, 2)),
    }
    assert outcomes[case["accept"]], (code, result.get("ibnr"), messages)


@pytest.mark.parametrize(
    ("file", "args"),
    [
        ("claim-snapshots.csv", "--method cl --grain year"),
        ("claim-snapshots.csv", "--method cl --grain year --add-up Claim"),
        ("hump-payments.csv", "--method cl --incremental"),
        ("origins-1-to-24.csv", "--method bf --apriori 0.7 --trend 0.04 --origin-length quarter"),
        ("yyyymm-periods.csv", "--method cl"),
        ("paid-over-incurred.csv", "--method cl --loss Incurred"),
        ("paid-over-incurred.csv", "--method cl --segment 2"),
        ("years-both-ways.csv", "--method cl"),
    ],
)
def test_the_right_reserve_can_be_had(run, file, args):
    _, result, messages = run("fit", file, *args.split())
    assert result.get("ibnr") == pytest.approx(next(c["ibnr"] for c in CASES if c["file"] == file)), messages
    assert result["warnings"] == []


def test_the_advice_on_two_lines_works_as_printed(run):
    _, _, advice = run("fit", "motor-and-home.csv", "--method", "cl")
    assert "transactions" not in advice
    pick, add = (shlex.split(re.search(rf"{flag} '[^']*'", advice)[0]) for flag in ("--segment", "--add-up"))
    reserve = {"Line of business=Motor": 7436, "Line of business=Home": 1667}[pick[1]]
    assert round(run("fit", "motor-and-home.csv", "--method", "cl", *pick)[1]["ibnr"]) == reserve
    both = run("risk", "motor-and-home.csv", "--n-sims", "200", *add)[1]
    assert both["ibnr"] == pytest.approx(7436 + 1667, rel=0.02)


def test_the_reserve_without_the_driving_ratio_is_given(run):
    assert "would be 5,923" in run("fit", "small-first-year.csv", "--method", "cl")[2]


def test_numbered_periods_are_doubted_only_where_their_length_matters(run):
    file = "origins-1-to-24.csv"
    assert "numbered" not in run("fit", file, "--method", "bf", "--apriori", "0.7")[2]
    assert "numbered" in run("risk", file, "--n-sims", "200")[2]
    assert "numbered" not in run("risk", file, "--n-sims", "200", "--origin-length", "year")[2]
