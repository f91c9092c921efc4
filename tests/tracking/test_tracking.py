"""Real MLflow: the embedded store, a server on this machine, and its UI in a browser."""

import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import rereserve as rr
from rereserve.tracking.store import runs_page
from tests.builders import BARE
from tests.tracking.conftest import COMMAND, free_port, logged, ui

pytestmark = pytest.mark.filterwarnings("ignore:::(mlflow|sqlalchemy|pydantic|alembic)")


def test_one_call_logs_a_parent_with_leaders_and_baselines(paid, tmp_path):
    search = rr.ReserveSearch(
        rr.Space(rr.CapeCod(), decay=rr.Between(0, 1, 0.05)), metric="rmsep-formula"
    ).fit(paid)
    home = tmp_path / "runs é #1 ?50%" if os.name != "nt" else tmp_path / "runs é #1 50%"
    run = rr.track(search, home, purpose="<script> =1+1 [red] $x$", **BARE)
    client, (parent,), children = logged(home)
    assert [path.name for path in tmp_path.iterdir()] == [home.name]
    assert parent.data.params["purpose"] == "<script> =1+1 [red] $x$"
    assert (parent.data.params["data_digest"], parent.data.params["selected.decay"]) == (
        paid.digest(),
        "0.55",
    )
    assert parent.data.metrics["ibnr"] == pytest.approx(6_062_000, abs=500)
    assert parent.data.tags["backtest_choice"].startswith("Generalised Cape Cod")

    def history(key):
        return {metric.step: metric.value for metric in client.get_metric_history(parent.info.run_id, key)}

    assert list(history("diagonal_score").values()) == pytest.approx(
        search.diagonal_scores().loc[11].tolist()
    )
    assert [history("rmsep_by_decay")[step] for step in (0, 100)] == pytest.approx(
        [463_000, 461_000], abs=500
    )
    table = pd.read_csv(client.download_artifacts(parent.info.run_id, "candidates.csv", tmp_path))
    assert table["cdr"].tolist() == pytest.approx(search.results_["cdr"].tolist())
    by_role = {child.data.tags["role"]: child.data.metrics["ibnr"] for child in children}
    assert [by_role["Plain CL"], by_role["GCC 0.75"]] == pytest.approx([6_047_000, 6_214_000], abs=500)
    assert 10 <= len(children) < 21

    rr.track(run)
    assert len(logged(home)[1]) == 1
    rr.track(run, all_candidates=True)
    assert {child.data.tags.get("candidate") for child in logged(home)[2]} == {None, *map(str, range(21))}


def test_a_moved_folder_is_filled_again_with_trials_and_segments(cli, paid, examples, tmp_path):
    search = rr.ReserveSearch(search="optuna", n_trials=5).fit(paid)
    rr.track(search, "old", **BARE)
    options = {"loss": "paid", "as_of": 1997, "risk": False, "validate": False}
    portfolio = rr.select_portfolio(examples / "schedule_p_sample.csv", ["line", "company"], **options)
    rr.save_run(portfolio, "old", report=False, workbook=False)
    shutil.copytree("old", "new")
    cli("track", "new")
    client, parents, children = logged(tmp_path / "new")
    moved = {run.data.tags["kind"]: run.info.run_id for run in parents if "/new/" in run.info.artifact_uri}
    assert "run.json" in [file.path for file in client.list_artifacts(moved["selection"])]
    scores = [metric.value for metric in client.get_metric_history(moved["selection"], "trial_score")]
    assert scores == pytest.approx(search.trials()["score"].tolist())
    segments = [child for child in children if child.data.tags["mlflow.parentRunId"] == moved["portfolio"]]
    assert sorted(child.info.run_name for child in segments) == sorted(portfolio.segments["name"])


def test_two_processes_may_create_the_store_at_once(search, tmp_path):
    runs = [rr.save_run(search, tmp_path, **BARE) for _ in range(2)]
    processes = [subprocess.Popen([*COMMAND, "track", run.path]) for run in runs]
    assert [process.wait() for process in processes] == [0, 0]
    assert {parent.data.tags["record_digest"] for parent in logged(tmp_path)[1]} == {
        run.digest for run in runs
    }


@pytest.mark.parametrize("fault", ["refuses", "never answers", "damaged store"])
def test_when_tracking_fails_there_is_a_warning_and_nothing_is_lost(cli, examples, monkeypatch, fault):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        if fault == "damaged store":
            Path("runs").mkdir()
            Path("runs/mlflow.db").write_text("not a database" * 100)
        else:
            port = free_port() if fault == "refuses" else silent.getsockname()[1]
            monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{port}")
        result = cli("select", examples / "wuthrich_merz.csv", "--no-risk", "--no-report", "--json")
    assert "did not take the run" in result.err
    assert "secret" not in result.err
    assert rr.load_run(result.json["run"]).summary.ibnr == result.json["ibnr"]


def test_telemetry_is_off_before_mlflow_is_imported(saved):
    script = f"""
import os, sys
import rereserve as rr
def watch(event, arguments):
    if event == "import" and arguments[0] == "mlflow":
        print(os.environ.get("MLFLOW_DISABLE_TELEMETRY"), file=sys.stderr, flush=True)
        os._exit(0)
sys.addaudithook(watch)
rr.track({str(saved.path)!r})
"""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MLFLOW")}
    assert (
        subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True).stderr.strip()
        == b"true"
    )


def test_the_ui_shows_a_run_and_serves_as_a_named_server(cli, examples, page, saved, tmp_path, monkeypatch):
    result = cli("select", examples / "liability.csv", "--runs", "served", "--json").json
    _, (parent,), _ = logged(tmp_path / "served")
    with ui(tmp_path / "served") as address:
        page.route(lambda url: not url.startswith(address), lambda route: route.abort())
        page.set_default_timeout(90_000)
        link = f"{address}/#/experiments/{parent.info.experiment_id}/runs/{parent.info.run_id}"
        page.goto(address + runs_page(logged(tmp_path / "served")[0]))
        page.get_by_text(parent.info.run_name).first.wait_for()
        page.goto(link)
        page.get_by_text(Path(result["run"]).name).first.wait_for()
        page.get_by_text(result["selected"]["description"]).first.wait_for()
        page.goto(f"{link}/artifacts")
        for name in ("candidates.csv", "report.html", "workbook.xlsx"):
            page.get_by_text(name).first.wait_for()

        monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
        rr.track(saved)
        digests = {run.data.tags["record_digest"] for run in logged(address)[1]}
    assert digests == {result["digest"], saved.digest}
    assert not (saved.path.parent / "mlflow.db").exists()
    assert json.loads(parent.data.params["held_out"]) == result["held_out"]
