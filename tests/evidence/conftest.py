import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager

import pytest

import rereserve as rr
from rereserve.evidence.tracking_store import embedded_uri

BARE = {"risk": False, "validate": False, "report": False, "workbook": False}
COMMAND = [sys.executable, "-m", "rereserve"]


def logged(store):
    """Return the client, the parent runs and the child runs of a folder or a server."""
    from mlflow import MlflowClient

    client = MlflowClient(store if isinstance(store, str) else embedded_uri(store))
    runs = client.search_runs([experiment.experiment_id for experiment in client.search_experiments()])
    parents = [run for run in runs if "mlflow.parentRunId" not in run.data.tags]
    return client, parents, [run for run in runs if "mlflow.parentRunId" in run.data.tags]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def ui(runs):
    port = free_port()
    address, direct = f"http://127.0.0.1:{port}", urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen([*COMMAND, "ui", "--runs", runs, "--port", str(port)]) as server:
        try:
            deadline = time.monotonic() + 180
            while server.poll() is None and time.monotonic() < deadline:
                try:
                    direct.open(f"{address}/health", timeout=5).close()
                    break
                except OSError:
                    time.sleep(0.3)
            yield address
        finally:
            server.terminate()


@pytest.fixture(scope="session")
def search(paid):
    space = [rr.ChainLadder(), rr.Space(rr.CapeCod(), decay=[0.25, 0.5, 0.75, 1])]
    return rr.ReserveSearch(space, metric="cdr", rule="best", cv=4, n_sims=200).fit(paid)


@pytest.fixture
def saved(search, tmp_path):
    return rr.save_run(search, tmp_path / "runs", **BARE)
