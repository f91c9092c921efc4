"""Tracking under faults, on real stores and on a real server at 127.0.0.1."""

import http.client
import signal
import sqlite3
import subprocess
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

import rereserve as rr
from tests.builders import BARE
from tests.tracking.conftest import COMMAND, logged, ui

pytestmark = pytest.mark.filterwarnings("ignore:::(mlflow|sqlalchemy|pydantic|alembic)")


def statuses(store, run):
    _, parents, children = logged(store)
    mine = {p.info.run_id: p.info.status for p in parents if p.data.tags["record_digest"] == run.digest}
    below = {c.info.status for c in children if c.data.tags["mlflow.parentRunId"] in mine}
    return sorted(mine.values()), below


@pytest.fixture
def half_made(saved, monkeypatch):
    """The store that MLflow leaves when it is interrupted in a migration."""
    from alembic.runtime.migration import HeadMaintainer
    from mlflow.store.db.utils import _initialize_tables
    from sqlalchemy import NullPool, create_engine

    store, record = saved.path.parent / "mlflow.db", HeadMaintainer.update_to_step

    def interrupted(self, step):
        if "latest metrics" in step.doc:
            raise KeyboardInterrupt
        record(self, step)

    with monkeypatch.context() as patch:
        patch.setattr(HeadMaintainer, "update_to_step", interrupted)
        with pytest.raises(KeyboardInterrupt):
            _initialize_tables(create_engine(f"sqlite:///{store}", poolclass=NullPool))
    return store


def test_the_store_is_whole_as_soon_as_it_appears(saved):
    from mlflow.store.db.utils import _get_latest_schema_revision

    store, deadline = saved.path.parent / "mlflow.db", time.monotonic() + 120
    with subprocess.Popen([*COMMAND, "track", saved.path]) as process:
        while not store.exists() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.002)
        process.send_signal(signal.SIGTERM)
    with closing(sqlite3.connect(store)) as database:
        assert list(database.execute("SELECT * FROM alembic_version")) == [(_get_latest_schema_revision(),)]
    rr.track(saved)
    assert "FINISHED" in statuses(store.parent, saved)[0]


def test_a_half_made_store_is_kept_aside(cli, saved, half_made):
    result = cli("track", saved.path)
    (kept,) = half_made.parent.glob("mlflow-broken-*.db")
    assert kept.name in result.err
    assert statuses(half_made.parent, saved) == (["FINISHED"], {"FINISHED"})
    assert cli("track", saved.path).err == ""


def test_the_ui_opens_after_a_half_made_store(half_made):
    with ui(half_made.parent) as address:
        assert logged(address)[1] == []


def test_the_command_logs_through_its_worker_and_bad_input_leaves_nothing(examples, tmp_path):
    home, quick = (
        tmp_path / "x(1)é&y" / "runs",
        ["--no-risk", "--no-validate", "--no-report", "--no-workbook"],
    )

    def select(file):
        command = [*COMMAND, "select", file, "--runs", home, *quick]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=300)

    assert (select("missing.csv").returncode, list(tmp_path.iterdir())) == (2, [])
    assert b"logged; see it" in select(examples / "wuthrich_merz.csv").stdout
    assert list(tmp_path.iterdir()) == [home.parent]
    assert [parent.info.status for parent in logged(home)[1]] == ["FINISHED"]


def test_the_worker_logs_to_the_store_that_replaces_a_half_made_one(examples, half_made):
    quick = ["--no-risk", "--no-validate", "--no-report", "--no-workbook"]
    command = [*COMMAND, "select", examples / "wuthrich_merz.csv", "--runs", half_made.parent, *quick]
    assert b"logged; see it" in subprocess.run(command, capture_output=True, timeout=300).stdout
    assert [parent.info.status for parent in logged(half_made.parent)[1]] == ["FINISHED"]


def test_a_store_of_a_newer_mlflow_is_left_as_it_is(saved, tmp_path):
    rr.track(saved)
    (newer := tmp_path / "newer").mkdir()
    (newer / "mlflow.db").write_bytes((saved.path.parent / "mlflow.db").read_bytes())
    with closing(sqlite3.connect(newer / "mlflow.db")) as database, database:
        database.execute("UPDATE alembic_version SET version_num = 'future'")
    before = (newer / "mlflow.db").read_bytes()
    with pytest.warns(rr.ReserveWarning, match="The record is safe"):
        rr.track(saved, newer)
    assert [path.read_bytes() for path in newer.glob("*.db")] == [before]


@pytest.fixture(scope="module")
def server(search, tmp_path_factory):
    runs = tmp_path_factory.mktemp("served")
    rr.track(search, runs, **BARE)
    with ui(runs) as address:
        yield address


@pytest.fixture
def proxy(server, monkeypatch):
    """Stand before the server. ``fault(path)`` gives the status to answer with; a 502 is forwarded first."""
    state = SimpleNamespace(fault=lambda path: None, waits=[])

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, reply = state.fault(self.path), b"{}" if "create" in self.path else b"Not now"
            if status in (None, 502):
                with closing(
                    http.client.HTTPConnection(server.removeprefix("http://"), timeout=60)
                ) as onward:
                    onward.request(self.command, self.path, body, {"Content-Type": "application/json"})
                    response = onward.getresponse()
                    status, reply = status or response.status, response.read()
            self.send_response(status)
            self.send_header("Retry-After", "3600")
            self.send_header("Content-Length", str(len(reply)))
            self.end_headers()
            self.wfile.write(reply)

        do_GET = do_POST = do_PATCH = answer

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listening:
        threading.Thread(target=listening.serve_forever, daemon=True).start()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{listening.server_port}")
        monkeypatch.setattr(time, "sleep", state.waits.append)
        yield state
        listening.shutdown()


@pytest.mark.parametrize("status", [429, 502])
def test_every_kind_of_request_is_tried_again(proxy, server, saved, status):
    seen = []
    proxy.fault = lambda path: None if path in seen or seen.append(path) else status
    rr.track(saved)
    # After a 502 the server has made a run of which the client never heard.
    assert statuses(server, saved) == (["FAILED"] * (status == 502) + ["FINISHED"], {"FINISHED"})


def test_a_server_that_takes_no_models_still_gets_the_run(proxy, server, saved):
    proxy.fault = lambda path: 404 if "logged-models" in path else None
    with pytest.warns(rr.ReserveWarning, match="without its model"):
        rr.track(saved)
    assert statuses(server, saved) == (["FINISHED"], {"FINISHED"})


@pytest.mark.parametrize("status", [429, 403])
def test_what_cannot_be_logged_is_closed_within_a_bound(proxy, server, saved, status):
    batches = []
    proxy.fault = lambda path: status if "log-batch" in path and (batches.append(1) or batches[1:]) else None
    with pytest.warns(rr.ReserveWarning, match="did not take the run"):
        rr.track(saved)
    assert statuses(server, saved) == (["FAILED"], {"FAILED"})
    assert sum(proxy.waits) < (20 if status == 429 else 0.1)


def test_runs_that_an_outage_left_open_are_closed_the_next_time(proxy, server, saved):
    batches = []
    proxy.fault = lambda path: ("log-batch" in path and batches.append(1)) or (503 if batches[1:] else None)
    with pytest.warns(rr.ReserveWarning, match="did not take the run"):
        rr.track(saved)
    assert sum(proxy.waits) < 40
    proxy.fault = lambda path: None
    rr.track(saved)
    assert statuses(server, saved) == (["FAILED", "FINISHED"], {"FAILED", "FINISHED"})


@pytest.mark.parametrize("embedded", [True, False])
def test_a_deleted_experiment_stays_deleted(cli, server, saved, monkeypatch, embedded):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "secret")
    if not embedded:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", server)
    rr.track(saved)
    client = logged(saved.path.parent if embedded else server)[0]
    for old, new in (("secret", "secret-2"), ("secret-2", "secret-3")):
        client.delete_experiment(client.get_experiment_by_name(old).experiment_id)
        assert f"'{new}'" in cli("track", saved.path).err
        assert client.get_experiment_by_name(old).lifecycle_stage == "deleted"
        assert client.search_runs([client.get_experiment_by_name(new).experiment_id])
