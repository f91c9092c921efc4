"""The embedded MLflow store: where it lives, how it is made and opened, and the command that serves it."""

import io
import logging
import os
import secrets
import sqlite3
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, redirect_stdout
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from rereserve.errors import ReserveError, ReserveWarning

if TYPE_CHECKING:
    from mlflow import MlflowClient

STORE, ARTIFACTS = "mlflow.db", "mlflow-artifacts"
#: Users hold confidential data, so MLflow may not report on its use unless they turn that on themselves.
QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true"}
POOL_CLASS = "MLFLOW_SQLALCHEMYSTORE_POOLCLASS"
_LOCK_SECONDS = 60
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
# What SQLite says of a damaged file, and of a migration that is run again after it was interrupted.
_BROKEN = (
    "not a database",
    "malformed",
    "already exists",
    "duplicate column",
    "no such table",
    "no such column",
)


class TrackingError(ReserveError):
    """The record is saved, but MLflow did not take it."""


class TrackingWarning(ReserveWarning):
    """The run is logged, but in a new store or a new experiment."""


def embedded_uri(home: Path) -> str:
    import sqlalchemy

    return sqlalchemy.URL.create("sqlite", database=(home.resolve() / STORE).as_posix()).render_as_string()


def connect(uri: str) -> "MlflowClient":
    from mlflow import MlflowClient

    if uri.startswith(_DATABASES):
        import sqlalchemy

        # MLflow retries a database for minutes, so try it once first.
        patience = {"connect_timeout": 5} if uri.startswith(("postgresql", "mysql")) else {}
        engine = sqlalchemy.create_engine(uri, connect_args=patience, poolclass=sqlalchemy.NullPool)
        sqlalchemy.inspect(engine).get_table_names()
    return MlflowClient(uri)


def open_embedded(home: Path, tell: Callable[[str], None]) -> "MlflowClient":
    """Open the store in ``home``. A missing one is made, and a broken one is kept under another name."""
    from filelock import FileLock

    home.mkdir(parents=True, exist_ok=True)
    store = home / STORE
    # MLflow keeps its engines for good, and a pooled connection would hold on to a file that is replaced.
    unpooled = default_variables({POOL_CLASS: "NullPool"})
    with FileLock(home / f".{STORE}.lock", timeout=_LOCK_SECONDS), unpooled:
        if store.exists() and store.stat().st_size:
            try:
                return connect(embedded_uri(home))
            except Exception as error:
                if not any(sign in str(error) for sign in _BROKEN) and not _has_no_runs(store):
                    raise
            _disconnect(embedded_uri(home))
            kept = _set_aside(store)
            tell(
                f"The MLflow store {store} was broken and did not take the run, so a new one replaces it. The old "
                f'one is kept as {kept.name}. Log the earlier runs again with: rereserve track "{home}"'
            )
        _create(store)
        return connect(embedded_uri(home))


def _disconnect(uri: str) -> None:
    """Close any connections that MLflow has pooled, which would go on writing to a file that is set aside."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    if engine := SqlAlchemyStore._engine_map.get(uri):
        engine.dispose()


def _has_no_runs(store: Path) -> bool:
    with closing(sqlite3.connect(store)) as database:
        has_table = database.execute("SELECT 1 FROM sqlite_master WHERE name = 'runs'").fetchone()
        return not (has_table and database.execute("SELECT 1 FROM runs").fetchone())


def _set_aside(store: Path) -> Path:
    kept = store.with_stem(f"{store.stem}-broken-{time.strftime('%Y%m%d')}-{secrets.token_hex(3)}")
    for suffix in ("-journal", "-wal", "-shm", ""):
        if (part := Path(f"{store}{suffix}")).exists():
            part.rename(f"{kept}{suffix}")
    return kept


@cache
def empty_store() -> sqlite3.Connection:
    """Run MLflow's migrations in memory, where none of their hundreds of commits waits for the disk."""
    import sqlalchemy
    from mlflow.store.db.utils import _initialize_tables

    database = sqlite3.connect(":memory:", check_same_thread=False)
    engine = sqlalchemy.create_engine("sqlite://", creator=lambda: database, poolclass=sqlalchemy.StaticPool)
    _initialize_tables(engine)  # type: ignore[no-untyped-call]
    return database


def _create(store: Path) -> None:
    """Write the store under another name and rename it, so that it is never seen half made."""
    partial = store.with_name(f".partial-{store.name}")
    partial.unlink(missing_ok=True)
    try:
        with closing(sqlite3.connect(partial)) as copy:
            copy.execute("PRAGMA journal_mode = OFF")
            empty_store().backup(copy)
        # SQLite would play a deleted store's journal into the new one.
        store.unlink(missing_ok=True)
        _set_aside(store)
        partial.replace(store)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def default_variables(values: dict[str, str]) -> Iterator[None]:
    """Set the environment variables that the user has not, for the length of the block."""
    ours = {name: value for name, value in values.items() if name not in os.environ}
    os.environ.update(ours)
    try:
        yield
    finally:
        for name in ours:
            os.environ.pop(name, None)


@contextmanager
def subdued() -> Iterator[None]:
    """Turn MLflow's telemetry off, and keep its messages out of output that may have to be one JSON object."""
    for name, value in QUIET.items():
        os.environ.setdefault(name, value)
    before = logging.root.manager.disable
    logging.disable(max(before, logging.ERROR))
    try:
        with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)


def runs_page(client: "MlflowClient") -> str:
    """Return the path, within MLflow's UI, of the runs of the experiment that was last logged to."""
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    latest = client.search_runs(experiments, max_results=1, order_by=["attributes.start_time DESC"])
    # Without the workflow, the UI opens with the menus of its tools for language models.
    return (
        f"/#/experiments/{latest[0].info.experiment_id}/runs?workflowType=machine_learning" if latest else "/"
    )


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
