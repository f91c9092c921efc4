"""Where the embedded MLflow store lives, and the command that serves it."""

import sys
from pathlib import Path

STORE, ARTIFACTS = "mlflow.db", "mlflow-artifacts"
#: Users hold confidential data, so MLflow may not report on its use unless they turn that on themselves.
QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true"}


def embedded_uri(home: Path) -> str:
    import sqlalchemy

    return sqlalchemy.URL.create("sqlite", database=(home.resolve() / STORE).as_posix()).render_as_string()


def ui_command(home: Path, port: int) -> list[str]:
    """Return the command that serves MLflow's UI for the store in ``home``, to this machine only."""
    options = {
        "backend-store-uri": embedded_uri(home),
        "default-artifact-root": (home.resolve() / ARTIFACTS).as_uri(),
        "host": "127.0.0.1",
        "port": port,
        "workers": 1,
    }
    flags = [f"--{name}={value}" for name, value in options.items()]
    return [sys.executable, "-m", "mlflow", "server", *flags, "--no-serve-artifacts"]
