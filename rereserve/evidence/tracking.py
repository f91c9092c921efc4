"""Opening MLflow within bounded time, and logging a saved record to it.

The record's folder is the evidence. MLflow is an index to it, and can always be filled again.
"""

import io
import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from rereserve.errors import ReserveError
from rereserve.evidence.folder import sha256
from rereserve.evidence.record import PortfolioRun, Run
from rereserve.evidence.store import PathLike, saved_at
from rereserve.evidence.tracking_entries import Entry, children, parent
from rereserve.evidence.tracking_store import ARTIFACTS, QUIET, STORE, embedded_uri

if TYPE_CHECKING:
    from mlflow import MlflowClient

EXPERIMENT = "rereserve"
# By default MLflow waits about four minutes on a server that is not there.
_PATIENCE = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "5"}
_WORKING_TIMEOUT = "30"
_LOCK_SECONDS = 60
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")


class TrackingError(ReserveError):
    """The record is saved, but MLflow did not take it."""


def log_run(run: Run | PortfolioRun, runs: PathLike | None = None, all_candidates: bool = False) -> str:
    """Log a saved record, unless the store has it already, and return the parent's MLflow id."""
    folder = saved_at(run)
    home = Path(runs).resolve() if runs else folder.resolve().parent
    server = os.environ.get("MLFLOW_TRACKING_URI")
    try:
        for name, value in QUIET.items():
            os.environ.setdefault(name, value)
        with _subdued():
            with _defaults(_PATIENCE):
                client, experiment = _open_server(server) if server else _open_embedded(home)
            with _defaults(_PATIENCE | {"MLFLOW_HTTP_REQUEST_TIMEOUT": _WORKING_TIMEOUT}):
                return _log(client, experiment, run, all_candidates)
    except Exception as error:
        cause = f"MLflow at {server or home / STORE} did not take the run: {str(error).strip():.300}"
        raise TrackingError(
            f"{_without_secrets(cause)} The record is safe in {folder}; log it later with `rereserve track`."
        ) from error


def _without_secrets(text: str) -> str:
    return re.sub(r"://\S*@", "://***@", " ".join(text.split()))


def _client(uri: str) -> "MlflowClient":
    from mlflow import MlflowClient

    if uri.startswith(_DATABASES):
        import sqlalchemy

        # MLflow retries a database for minutes, so try it once first.
        patience = {"connect_timeout": 5} if uri.startswith(("postgresql", "mysql")) else {}
        engine = sqlalchemy.create_engine(uri, connect_args=patience, poolclass=sqlalchemy.NullPool)
        sqlalchemy.inspect(engine).get_table_names()
    return MlflowClient(uri)


def _open_server(uri: str) -> tuple["MlflowClient", str]:
    client = _client(uri)
    return client, _experiment(client, os.environ.get("MLFLOW_EXPERIMENT_NAME", EXPERIMENT), None)


def _open_embedded(home: Path) -> tuple["MlflowClient", str]:
    home.mkdir(parents=True, exist_ok=True)
    artifacts = (home / ARTIFACTS).as_uri()
    # Two processes that create the store at once would both run its migrations.
    with FileLock(home / f".{STORE}.lock", timeout=_LOCK_SECONDS):
        client = _client(embedded_uri(home))
        name = os.environ.get("MLFLOW_EXPERIMENT_NAME", EXPERIMENT)
        existing = client.get_experiment_by_name(name)
        if existing is not None and not _is_at(existing.artifact_location, home / ARTIFACTS):
            # The folder has moved, and the old experiment would still write artifacts to where it was.
            name = f"{name}-{sha256(artifacts.encode())[:6]}"
        return client, _experiment(client, name, artifacts)


def _is_at(location: str, folder: Path) -> bool:
    from mlflow.utils.file_utils import local_file_uri_to_path

    return Path(local_file_uri_to_path(location)) == folder  # type: ignore[no-untyped-call]


def _experiment(client: "MlflowClient", name: str, artifacts: str | None) -> str:
    from mlflow.exceptions import MlflowException

    existing = client.get_experiment_by_name(name)
    if existing is None:
        try:
            return client.create_experiment(
                name, artifacts, {"mlflow.experimentKind": "custom_model_development"}
            )
        except MlflowException:
            # Another process may have just made it.
            if (existing := client.get_experiment_by_name(name)) is None:
                raise
    if existing.lifecycle_stage == "deleted":
        client.restore_experiment(existing.experiment_id)
    return str(existing.experiment_id)


def _log(client: "MlflowClient", experiment: str, run: Run | PortfolioRun, all_candidates: bool) -> str:
    logged = f"tags.record_digest = '{run.digest}' and attributes.status = 'FINISHED'"
    for earlier in client.search_runs([experiment], logged):
        if not all_candidates or earlier.data.tags.get("children") == "all":
            return str(earlier.info.run_id)
    with _started(
        client, experiment, parent(run), {"children": "all" if all_candidates else "leaders"}
    ) as run_id:
        client.log_artifacts(run_id, str(saved_at(run)))
        for child in children(run, all_candidates):
            with _started(client, experiment, child, {"mlflow.parentRunId": run_id}):
                pass
    return run_id


@contextmanager
def _started(client: "MlflowClient", experiment: str, entry: Entry, tags: dict[str, str]) -> Iterator[str]:
    from mlflow.entities import Metric, Param

    info = client.create_run(experiment, tags=entry.tags | tags, run_name=entry.name).info
    try:
        metrics = [Metric(key, value, info.start_time, step) for key, value, step in entry.metrics]
        params = [Param(key, value) for key, value in entry.params.items()]
        client.log_batch(info.run_id, metrics, params)
        yield info.run_id
    except KeyboardInterrupt:
        client.set_terminated(info.run_id, "KILLED")
        raise
    client.set_terminated(info.run_id)


@contextmanager
def _defaults(values: dict[str, str]) -> Iterator[None]:
    """Set the variables that the user has not, for the length of the block."""
    ours = {name: value for name, value in values.items() if name not in os.environ}
    os.environ.update(ours)
    try:
        yield
    finally:
        for name in ours:
            os.environ.pop(name, None)


@contextmanager
def _subdued() -> Iterator[None]:
    """Keep MLflow's progress messages out of the output, which may have to be one JSON object."""
    before = logging.root.manager.disable
    logging.disable(max(before, logging.WARNING))
    try:
        with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)
