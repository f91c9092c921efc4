"""Writing a record, reading it back, and verifying it."""

import csv
import errno
import io
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import rereserve as rr
from rereserve.api.saving import write_run
from rereserve.records.csv_tables import from_csv, to_csv
from tests.builders import BARE, forge

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"


def files_of(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def test_a_moved_record_loads_whole(search, saved, tmp_path):
    moved = rr.load_run(shutil.move(saved.path, tmp_path / "a b #é"))
    assert moved.summary == saved.summary
    assert moved.triangle == search.triangle_
    assert moved.candidates["cdr"].tolist() == search.results_["cdr"].tolist()
    assert moved.summary.models[0].estimator().get_params() == search.best_estimator_.get_params()
    assert {path.suffix for path in files_of(moved.path)} == {"", ".json", ".csv"}
    assert rr.verify_run(moved.path, saved.digest)


def test_an_edit_to_any_file_fails_verify(cli, examples):
    run = cli(
        "select", examples / "wuthrich_merz.csv", "--no-mlflow", "--no-risk", "--splits", 2, "--json"
    ).json["run"]
    assert {"report.html", "workbook.xlsx", "losses.csv", "run.json"} < {
        path.name for path in files_of(Path(run))
    }
    assert "Verified" in cli("verify", run).out
    for path in files_of(Path(run)):
        content = path.read_bytes()
        path.write_bytes(content + b"\n")
        assert path.name in cli("verify", run, code=1).out
        path.unlink()
        assert path.name in cli("verify", run, code=1).out
        path.write_bytes(content)
    (Path(run) / "extra.csv").write_text("1")
    assert cli("verify", run, "--json", code=1).json["differences"] == [
        "extra.csv is not listed in SHA256SUMS."
    ]


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (
            "origins.csv",
            b",2000,11148124.0,",
            b",2000,11148125.0,",
            "origins.csv, row 2: latest is 11148125.0",
        ),
        ("candidates.csv", b"\n0,cl,", b"\n0,bf,", "candidates.csv, row 2: method is 'bf'"),
        ("run.json", b'"n_candidates": 5', b'"n_candidates": 6', "n_candidates is 6, but recomputes as 5"),
        ("run.json", b'"metric": "cdr"', b'"metric": "ave"', "score is"),
        ("triangle.csv", b"5946975", b"5946976", "not the data that run.json describes"),
    ],
)
def test_a_forged_figure_does_not_recompute(saved, name, old, new, words):
    forge(saved.path, name, lambda content: content.replace(old, new))
    assert words in " ".join(rr.verify_run(saved.path).differences)


def test_a_forged_input_does_not_recompute(cli, examples):
    flags = ("--no-mlflow", "--no-risk", "--no-report", "--no-workbook", "--json")
    run = Path(cli("select", examples / "wuthrich_merz.csv", *flags).json["run"])
    forge(run, "input/losses.csv", lambda content: content.replace(b"5946975", b"5946976"))
    assert "not what the stored input reads as" in cli("verify", run, code=1).out


def test_only_a_digest_kept_elsewhere_catches_forged_words(saved):
    forge(saved.path, "run.json", lambda content: content.replace(b'"preparer": null', b'"preparer": "A"'))
    assert rr.verify_run(saved.path)
    assert not rr.verify_run(saved.path, saved.digest)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda content: content.replace(b'"format": 3', b'"format": 4'),
            "format 4, newer .* Upgrade rereserve",
        ),
        (lambda content: content[:200], "is damaged"),
        (lambda content: b"[]", "is damaged"),
        (lambda content: content.replace(b'"ibnr":', b'"ibnx":'), "is damaged: run.json, ibnr"),
    ],
)
def test_a_damaged_or_newer_record_gets_a_clear_message(saved, change, words):
    forge(saved.path, "run.json", change)
    with pytest.raises(rr.RecordError, match=words):
        rr.load_run(saved.path)


def test_a_run_killed_while_writing_leaves_no_record(examples, tmp_path):
    script = """
import os, sys, time
import rereserve as rr
search = rr.ReserveSearch([rr.ChainLadder()]).fit(rr.read_triangle(sys.argv[1]))
written = []
def pause(descriptor):
    written.append(descriptor)
    if len(written) == 5:
        print("writing", flush=True)
        time.sleep(60)
os.fsync = pause
rr.save_run(search, sys.argv[2], risk=False, report=False, workbook=False)
"""
    command = [sys.executable, "-c", script, examples / "wuthrich_merz.csv", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "writing\n"
        process.kill()
    (left,) = tmp_path.iterdir()
    assert left.name.startswith(".partial-")
    with pytest.raises(rr.RecordError):
        rr.load_run(left)


def test_a_full_disk_leaves_nothing_and_the_figures_are_still_printed(cli, examples, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    flags = ("--space", "decay", "--metric", "rmsep-formula", "--no-risk", "--no-report", "--json")
    result = cli("select", examples / "wuthrich_merz.csv", *flags, code=2)
    assert "No space left on device. Make room" in result.err
    assert (result.json["ibnr"], result.json["run"]) == (pytest.approx(6_062_000, abs=500), None)
    assert list(Path("runs").iterdir()) == []


def test_runs_at_once_never_overwrite(search, saved):
    with ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda _: rr.save_run(search, saved.path.parent, **BARE), range(4)))
    assert len({run.path for run in [saved, *runs]}) == 5
    with pytest.raises(rr.RecordError, match="exists"):
        write_run(saved, saved.path.parent, workbook=False, report=False)
    assert rr.verify_run(saved.path, saved.digest)


@pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"rule": "blend"},
        {"search": "two-step", "recency": 0.9},
        {"search": "optuna", "n_trials": 12},
        {"metric": "rmsep", "random_state": None},
        {
            "space": [
                rr.BornhuetterFerguson([0.5] * 3),
                rr.CapeCod(exclude=[("2011Q1", 2)], n_periods=[4, None]),
            ]
        },
        {"space": rr.Space(rr.ChainLadder(), tail=[None, 1.02, rr.ExponentialTail(3)])},
    ],
    ids=lambda options: "-".join(options),
)
def test_every_kind_of_search_verifies_and_its_command_repeats_it(cli, liability, monkeypatch, options):
    search = rr.ReserveSearch(cv=3, n_sims=100, **options).fit(liability)
    run = rr.save_run(search, validate=False, report=False, workbook=False)
    assert rr.verify_run(run).differences == ()
    monkeypatch.chdir(run.path)
    again = rr.load_run(
        cli(*run.summary.command[1:], "--no-report", "--no-workbook", "--no-mlflow", "--json").json["run"]
    )
    assert_frame_equal(again.candidates, rr.load_run(".").candidates)
    assert again.summary.risk == run.summary.risk


@pytest.mark.parametrize("name", ["selection", "judgement", "portfolio"])
def test_stored_records_of_format_1_open_and_verify(name):
    run, stored = rr.load_run(FIXTURES / name), json.loads((FIXTURES / name / "run.json").read_bytes())
    tail = {"tail_se", "tail_sigma"}
    added = {"settings": {"recipe"}, "risk_options": tail, "risk": {"options": tail, "r_hat": True}}
    assert run.summary.model_dump(mode="json", exclude_unset=True, exclude=added) == stored
    assert rr.verify_run(run).differences == ()


def test_the_stored_selection_holds_the_published_reserves():
    table = rr.load_run(FIXTURES / "selection").candidates.set_index("decay")
    assert table["ibnr"][[0, 0.25, 0.5, 0.75, 1]].to_numpy() / 1000 == pytest.approx(
        [6047, 6007, 6040, 6214, 6485], abs=0.5
    )


@given(
    st.lists(st.text("=+-@'\" \t\r\n,1aé", max_size=5) | st.sampled_from(["=1+1", "NA", "007"]), min_size=1)
)
def test_text_in_a_csv_is_never_a_formula_and_comes_back_as_it_was(texts):
    table = pd.DataFrame({"name": texts, "ibnr": -np.arange(len(texts)) / 3})
    rows = list(csv.reader(io.StringIO(to_csv(table).decode("utf-8-sig"), newline="")))
    assert not any(name.lstrip(" ").startswith(tuple("=+-@\t\r")) for name, _ in rows)
    assert from_csv(to_csv(table)).to_dict("list") == table.to_dict("list")
