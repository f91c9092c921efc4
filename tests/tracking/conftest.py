import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager

from rereserve.tracking.store import embedded_uri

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
