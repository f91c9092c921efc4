import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import rereserve as rr

QUICK = ("--no-mlflow", "--no-report", "--no-workbook", "--no-risk", "--no-validate")
PAPER = ("--space", "paper-swiss", "--metric", "cdr", "--rule", "best", "--splits", 13)


@pytest.fixture
def file(examples):
    return examples / "wuthrich_merz.csv"


def test_select_shows_the_papers_choice_beside_the_baselines(cli, shared):
    out = cli("select", shared / "swiss.csv", "--as-of", 1997, *PAPER, *QUICK).out
    assert (
        "Selected: Bornhuetter-Ferguson, a-priori loss ratio 0.59, latest 11 periods, highest ratio dropped"
        in out
    )
    lines = {line.split("  ")[0]: line.split() for line in out.splitlines()}
    assert "31,647" in lines["Total"]
    assert lines["Plain CL"][-2:] == ["37,727", "669.7"]
    assert lines["GCC 0.75"][-1] == "604.3"
    for words in ("layout", "long", "cumulative", "hindsight only", "1,720 candidates"):
        assert words in out


@pytest.mark.parametrize("kept", [True, False])
def test_select_says_whether_the_previous_model_is_kept(cli, file, kept):
    """A decay of 0.5 lies among today's candidates, and a tail of 1.5 far beyond them."""
    model = rr.CapeCod(0.5, tail=None if kept else 1.5)
    old = rr.save_run(
        rr.ReserveSearch([model]).fit(rr.read_triangle(file).cut(8)), risk=False, report=False, workbook=False
    )
    Path("space.toml").write_text('[[space]]\nmethod = "gcc"\ndecay = [0, 0.55, 1]')
    words = ("select", file, "--space", "space.toml", *QUICK)
    X = rr.read_triangle(file)
    fresh, standing = (each.fit(X).ibnr_.sum() for each in (rr.ReserveSearch("space.toml"), model))

    out = " ".join(cli(*words, "--previous", old.path).out.split())
    assert re.search(f"(Reserve|Unpaid) {standing if kept else fresh:,.0f}\\. ", out)
    assert f"Previous choice: {'kept' if kept else 'changed'}" in out
    assert (
        f"A fresh choice would have booked an IBNR of {fresh:,.0f}"
        if kept
        else f"The old model gives an IBNR of {standing:,.0f}"
    ) in out
    found = cli(*words, "--previous", old.path, "--json").json["previous"]
    assert (found["kept"], found["fresh_ibnr"], found["run"]) == (kept, pytest.approx(fresh), old.summary.id)
    assert "Previous choice" not in cli(*words).out


def test_select_as_json(cli, file):
    found = cli("select", file, "--metric", "rmsep-formula", "--currency", "CHF", *QUICK, "--json").json
    assert (found["selected"]["params"]["decay"], found["n_candidates"]) == (0.55, 21)
    assert found["ibnr"] == pytest.approx(6_062_000, abs=500)
    assert found["ultimate"] == pytest.approx(found["ibnr"] + found["latest"])
    assert rr.load_run(found["run"]).inputs == {"input/losses.csv": file.read_bytes()}
    assert [path.resolve() for path in Path("runs").iterdir()] == [Path(found["run"])]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--metric", "rmsep", "--n-sims", 200), ["MC error", "backtest's choice", "Cape Cod by decay"]),
        (("--search", "optuna", "--n-trials", 15), ["What mattered to the score"]),
        (
            ("--rule", "blend", "--validate", "--risk"),
            ["A blend of", "lowest", "Would selecting have helped?", "redrawn"],
        ),
    ],
)
def test_select_shows_what_each_search_adds(cli, file, flags, words):
    out = cli("select", file, *QUICK, *flags).out
    assert [text for text in words if text not in out] == []


@pytest.mark.parametrize(
    ("flags", "thousands"),
    [
        (("cl",), 6047),
        (("gcc",), 6214),
        (("gcc", "--decay", 1), 6485),
        (("gcc", "--set", "decay=0.25"), 6007),
    ],
)
def test_fit_gives_the_published_reserves_and_writes_nothing(cli, file, flags, thousands):
    found = cli("fit", file, "--method", *flags, "--json").json
    assert found["ibnr"] / 1000 == pytest.approx(thousands, abs=0.5)
    assert sum(row["ultimate"] for row in found["origins"]) == pytest.approx(found["ultimate"])
    assert f"{found['ibnr']:,.0f}" in cli("fit", file, "--method", *flags).out
    assert list(Path().iterdir()) == []


def test_an_assumed_apriori_is_said(cli, file):
    assert "0.6 is assumed" in cli("fit", file, "--method", "bf").err
    assert cli("fit", file, "--method", "bf", "--apriori", 0.6).err == ""


def test_risk_of_a_file_and_of_a_run(cli, file):
    flags = ("--kind", "mack", "--quantiles", "0.5,0.9", "--margin", 500_000, "--cost-of-capital", 0.04)
    found = cli("risk", file, "--method", "gcc", "--decay", 0.55, *flags, "--json").json
    assert found["closed_form"]["rmsep"] == pytest.approx(454_000, abs=500)
    assert found["rmsep"] == pytest.approx(454_000, rel=0.03)
    assert [quantile["level"] for quantile in found["quantiles"]] == [0.5, 0.9]
    run = cli("select", file, "--metric", "rmsep-formula", *QUICK, "--json").json["run"]
    assert cli("risk", run, *flags, "--json").json["rmsep"] == found["rmsep"]
    out = cli("risk", run, *flags).out
    for words in (
        "TVaR",
        "one-year 99.5%",
        "risk adjustment at 75%",
        "cost of capital at 4%",
        "Premium risk",
        "redrawn",
    ):
        assert words in out
    assert "does not apply" in cli("risk", run, "--decay", 1, code=2).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit bare.csv --method bf --apriori 0.6", "Name its column with --exposure"),
        ("fit good.csv", "Name the method"),
        ("fit good.csv --method gcc --set decy=1", "Did you mean 'decay'"),
        ("fit good.csv --method cl --apriori 0.6", "no parameter 'apriori'"),
        ("fit good.csv --method gcc --decay nan", "from 0 to 1"),
        ("fit good.csv --method cl --as-of 1900", "1900"),
        ("fit missing.csv --method cl", "missing.csv"),
        ("select twice.csv", "row"),
        ("select good.csv --splits 13", "Use --splits 7 or fewer"),
        ("select good.csv --as-of 2002", "at least 4 diagonals"),
        ("select good.csv --space bad.toml", "Did you mean 'n_periods'"),
        ("select good.csv --metric rmse", "Did you mean 'rmsep'"),
        ("select good.csv --basis ceded", "'gross' or 'net'"),
        ("select good.csv --by lob", "lob"),
        ("select good.csv --n-sims 0", "n_sims"),
        ("select good.csv --n-sims 1000000000", "to 10,000,000"),
        ("select good.csv --runs good.csv", "--runs"),
        ("risk good.csv --n-sims 1000000000", "to 10,000,000"),
        ("risk good.csv --quantiles 75", "quantiles"),
        ("verify .", "not a run record"),
        ("compare a b", "not a run record"),
        ("ui", "no MLflow store"),
    ],
)
def test_bad_input_gets_one_message_and_exit_code_2(cli, file, words, message):
    cells = pd.read_csv(file)
    cells.to_csv("good.csv", index=False)
    cells.drop(columns="premium").to_csv("bare.csv", index=False)
    pd.concat([cells, cells[:1].assign(loss=1)]).to_csv("twice.csv", index=False)
    Path("bad.toml").write_text('[[space]]\nmethod = "cl"\nn_period = [3]')
    result = cli(*words.split(), *(QUICK[:3] if words.startswith("select") else ()), code=2)
    errors = [line for line in result.err.splitlines() if not line.startswith("Warning")]
    assert len(errors) == 1
    assert message in errors[0]
    assert not Path("runs").exists()


def test_users_text_is_shown_as_text(cli, file):
    pd.read_csv(file).rename(columns={"loss": "[red]\x1b[2J:smile:"}).to_csv("[bold]x.csv", index=False)
    out = cli("fit", "[bold]x.csv", "--method", "cl", "--loss", "[red]\x1b[2J:smile:").out
    assert "[bold]x.csv" in out
    assert "[red]\\x1b[2J:smile:" in out


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "rereserve", "select", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "sklearn", "mlflow", "optuna", "matplotlib"}


def test_a_console_with_a_legacy_code_page_and_no_network(file, tmp_path):
    script = """
import sys
from rereserve.cli.main import main
def watch(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
        print("NETWORK", arguments, file=sys.stderr)
        raise OSError("no network")
sys.addaudithook(watch)
main()
"""
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("MLFLOW", "PYTEST", "CI"))
    }
    command = [sys.executable, "-c", script, "select", file, "--metric", "alpha-cdr"]
    result = subprocess.run(
        command, cwd=tmp_path, env=environment | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    )
    assert (result.returncode, b"NETWORK" in result.stderr) == (0, False), result.stderr
    assert b"rereserve ui" in result.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["runs"]


def test_booking_an_assumed_apriori_says_so_on_the_record(cli, file):
    run = cli("select", file, *QUICK, "--json").json["run"]
    booked = cli("book", run, "--method", "bf", "--reason", "Plan.", *QUICK[:3], "--json").json["run"]
    assert "so 0.6 is assumed" in rr.load_run(booked).summary.warnings[0]
    assert "Verified" in cli("verify", booked).out


SCHEDULE = ("--paid", "paid", "--reported", "reported", "--as-of", 1996)
AUTO = ("--segment", "line=commercial_auto,company=353")


@pytest.mark.parametrize("which", [AUTO, ("--by", "line,company", "--jobs", 1)])
def test_select_warns_of_a_range_that_was_not_measured(cli, examples, which):
    flags = (*SCHEDULE, *which, "--view-weights", "case=1", "--n-sims", 100, *QUICK[:3], "--no-validate")
    assert "stands in for it" in " ".join(
        cli("select", examples / "schedule_p_sample.csv", *flags).err.split()
    )


def test_risk_speaks_of_the_measure_that_it_was_given(cli, examples):
    words = ("risk", examples / "schedule_p_sample.csv", *AUTO, "--n-sims", 100)
    assert "next year's payments" in cli(*words, "--paid", "paid", "--as-of", 1996).out
    assert "payments" not in cli(*words, "--reported", "reported", "--as-of", 1996).out
    assert "--paid or --reported alone" in " ".join(cli(*words, *SCHEDULE, code=2).err.split())
