"""Serving MLflow's UI."""

import os
import signal
import socket
import subprocess
from pathlib import Path

from rereserve.cli.terminal import say, warn
from rereserve.errors import SettingError
from rereserve.tracking.store import (
    QUIET,
    STORE,
    TrackingError,
    open_embedded,
    runs_page,
    subdued,
    ui_command,
)


def serve(runs: Path, port: int) -> int:
    if not (runs / STORE).is_file():
        raise SettingError(
            f"There is no MLflow store in {runs}. Run `rereserve select` first, or name its folder with --runs."
        )
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise SettingError(
            f"Port {port} cannot be used: {error.strerror}. Choose another with --port."
        ) from error
    try:
        with subdued():
            page = runs_page(open_embedded(runs, lambda note: warn([note])))
    except Exception as error:
        raise TrackingError(f"The MLflow store {runs / STORE} cannot be opened: {error}") from error
    say("MLflow's UI will show the runs at this link in a few seconds. Press Ctrl+C to stop it.")
    say(f"http://127.0.0.1:{port}{page}", "bold")
    # The background job runner serves MLflow's other products, and costs several processes.
    environment = {**QUIET, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **os.environ}
    with subprocess.Popen(ui_command(runs, port), env=environment, cwd=runs) as server:
        signal.signal(signal.SIGTERM, lambda *_: server.terminate())
        try:
            return 2 if server.wait() > 0 else 0
        except KeyboardInterrupt:
            server.terminate()
            return 0
