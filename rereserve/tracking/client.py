"""Writing one record's runs to MLflow within bounded time. This module needs none of the numerical ones."""

import hashlib
import json
import os
import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from rereserve.tracking.model import DATA, NAME, write_model
from rereserve.tracking.store import ARTIFACTS, connect, default_variables, open_embedded, subdued

if TYPE_CHECKING:
    from mlflow import MlflowClient

EXPERIMENT = "rereserve"
# By default MLflow waits about four minutes on a server that is not there, and as long as a busy one asks.
_NO_RETRIES = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0"}
_FIRST_TIMEOUT, _WORKING_TIMEOUT = ({"MLFLOW_HTTP_REQUEST_TIMEOUT": seconds} for seconds in ("5", "30"))
_PAUSES, _RETRY_SECONDS = (0.5, 1, 2, 4, 8), 40
_BUSY = (408, 429, 500, 502, 503, 504)
_NO_SUCH_SERVICE = (404, 405, 501)
_OF_THE_MODEL = ("selected.", "measure", "valuation", "pool", "segment", "by", "losses_file")
_STATUS_IN_WORDS = re.compile(r"(?:too many |error code |^)(\d{3})\b")
_MOST_EXPERIMENTS = 1000
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@dataclass
class Entry:
    """One MLflow run. A metric is its key, value and step, and a ``dataset`` its name and digest."""

    name: str
    params: dict[str, str] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)
    metrics: list[tuple[str, float, int]] = field(default_factory=list)
    dataset: tuple[str, str] | None = None


@dataclass(frozen=True)
class Delivery:
    """A record's folder and its runs, bound for ``server`` or else for the store in ``home``."""

    folder: Path
    parent: Entry
    children: list[Entry]
    home: Path
    server: str | None
    #: The versions that made the record, which its model requires.
    versions: Mapping[str, str]


@dataclass
class Receipt:
    """The parent's MLflow id, or else the ``failure``; and what the user should be told either way."""

    run_id: str = ""
    failure: str = ""
    notes: list[str] = field(default_factory=list)


def deliver(delivery: Delivery) -> Receipt:
    receipt, server = Receipt(), delivery.server
    try:
        with subdued(), default_variables(_NO_RETRIES):
            with default_variables(_FIRST_TIMEOUT):
                tell = receipt.notes.append
                writer = _Writer(connect(server) if server else open_embedded(delivery.home, tell))
                writer.choose_experiment(None if server else delivery.home / ARTIFACTS, tell)
            with default_variables(_WORKING_TIMEOUT):
                receipt.run_id = writer.write(delivery, tell)
    except Exception as error:
        receipt.failure = str(error).strip() or type(error).__name__
    return receipt


class _Writer:
    def __init__(self, client: "MlflowClient") -> None:
        self.client, self.experiment, self.answered = client, "", False

    def ask(
        self, request: Callable[_Arguments, _Result], *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        """Make a request, and again after each pause if the server is busy, or is lost after it has answered."""
        from requests import ConnectionError, Timeout

        pauses, deadline = list(_PAUSES), time.monotonic() + _RETRY_SECONDS
        while True:
            try:
                result = request(*args, **kwargs)
            except Exception as error:
                lost = any(
                    isinstance(cause, ConnectionError | Timeout) for cause in (error, error.__context__)
                )
                passing = _status(error) in _BUSY or (lost and self.answered)
                if not (passing and pauses and time.monotonic() < deadline):
                    raise
                self.answered = True
                time.sleep(pauses.pop(0))
            else:
                self.answered = True
                return result

    def choose_experiment(self, artifacts: Path | None, tell: Callable[[str], None]) -> None:
        """Take the first of name, name-2, name-3 and so on that nobody has deleted."""
        first = name = os.environ.get("MLFLOW_EXPERIMENT_NAME", EXPERIMENT)
        deleted = ""
        for number in range(2, _MOST_EXPERIMENTS):
            found = self.ask(self.client.get_experiment_by_name, name)
            if found is None:
                self.experiment = self._create_experiment(name, artifacts)
                if deleted:
                    tell(
                        f"The MLflow experiment {deleted!r} was deleted, so runs now go to a new one, {name!r}."
                    )
                return
            if found.lifecycle_stage == "deleted":
                deleted, name = name, f"{first}-{number}"
            elif artifacts and not _is_at(found.artifact_location, artifacts):
                # The folder has moved, and the old experiment would still write artifacts to where it was.
                name = f"{name}-{hashlib.sha256(artifacts.as_uri().encode()).hexdigest()[:6]}"
            else:
                self.experiment = found.experiment_id
                return
        raise LookupError(f"Every experiment named after {first!r} is deleted. Set MLFLOW_EXPERIMENT_NAME.")

    def _create_experiment(self, name: str, artifacts: Path | None) -> str:
        from mlflow.exceptions import MlflowException

        tags = {"mlflow.experimentKind": "custom_model_development"}
        try:
            return self.ask(
                self.client.create_experiment, name, artifacts.as_uri() if artifacts else None, tags
            )
        except MlflowException:
            # Another process may have just made it.
            if (found := self.ask(self.client.get_experiment_by_name, name)) is None:
                raise
            return str(found.experiment_id)

    def write(self, delivery: Delivery, tell: Callable[[str], None]) -> str:
        """Log the runs unless the store has them already, and leave none of this record's runs open."""
        same_record = f"tags.record_digest = '{delivery.parent.tags['record_digest']}'"
        unfinished = "FAILED"
        try:
            for earlier in self._search(f"{same_record} and attributes.status = 'FINISHED'"):
                if earlier.data.tags.get("children") in ("all", delivery.parent.tags["children"]):
                    return str(earlier.info.run_id)
            run_id = self._start(delivery.parent, {})
            self.ask(self.client.log_artifacts, run_id, str(delivery.folder))
            self._log_model(run_id, delivery, tell)
            for child in delivery.children:
                self.ask(self.client.set_terminated, self._start(child, {"mlflow.parentRunId": run_id}))
            self.ask(self.client.set_terminated, run_id)
            return run_id
        except KeyboardInterrupt:
            unfinished = "KILLED"
            raise
        finally:
            # If the server is gone they stay open until the record is logged again.
            with suppress(Exception):
                self._close(same_record, unfinished)

    def _log_model(self, run_id: str, delivery: Delivery, tell: Callable[[str], None]) -> None:
        parent, client = delivery.parent, self.client
        tags = {"record": parent.tags["record"], "run_name": parent.name}
        params = {name: value for name, value in parent.params.items() if name.startswith(_OF_THE_MODEL)}
        try:
            model_id = self.ask(
                client.create_logged_model, self.experiment, NAME, run_id, tags, params
            ).model_id
        except Exception as error:
            if _status(error) not in _NO_SUCH_SERVICE:
                raise
            tell(
                "The run is logged without its model, as the server does not take models. That needs MLflow 3."
            )
            return
        try:
            with TemporaryDirectory() as folder:
                write_model(Path(folder), delivery.versions, run_id, model_id)
                self.ask(client.log_model_artifacts, model_id, folder)
            self.ask(client.log_model_artifacts, model_id, str(delivery.folder), DATA)
            self.ask(self._link, run_id, model_id)
            self.ask(client.finalize_logged_model, model_id, "READY")
        except BaseException:
            with suppress(Exception):
                client.finalize_logged_model(model_id, "FAILED")
            raise

    def _link(self, run_id: str, model_id: str) -> None:
        """Make a model its run's output. The store refuses that twice, as after an answer that was lost."""
        from mlflow.entities import LoggedModelOutput

        outputs = self.client.get_run(run_id).outputs
        if not (outputs and outputs.model_outputs):
            self.client.log_outputs(run_id, [LoggedModelOutput(model_id, 0)])

    def _search(self, condition: str) -> list[Any]:
        return self.ask(self.client.search_runs, [self.experiment], condition)

    def _start(self, entry: Entry, tags: Mapping[str, str]) -> str:
        from mlflow.entities import Dataset, DatasetInput, Metric, Param

        info = self.ask(
            self.client.create_run, self.experiment, tags={**entry.tags, **tags}, run_name=entry.name
        ).info
        metrics = [Metric(key, value, info.start_time, step) for key, value, step in entry.metrics]
        params = [Param(key, value) for key, value in entry.params.items()]
        self.ask(self.client.log_batch, info.run_id, metrics, params)
        if entry.dataset:
            source = json.dumps({"tags": {"record": entry.tags["record"]}})
            self.ask(
                self.client.log_inputs, info.run_id, [DatasetInput(Dataset(*entry.dataset, "code", source))]
            )
        return str(info.run_id)

    def _close(self, same_record: str, status: str) -> None:
        """Ask the store what is open: it may have made a run whose answer never arrived."""
        for parent in self._search(same_record):
            below = f"tags.mlflow.parentRunId = '{parent.info.run_id}' and attributes.status = 'RUNNING'"
            for run in (*self._search(below), parent):
                if run.info.status == "RUNNING":
                    self.ask(self.client.set_terminated, run.info.run_id, status)


def _status(error: Exception) -> int | None:
    """Return the HTTP status behind an error. MLflow takes any JSON answer that it does not know for a 500."""
    from mlflow.exceptions import RestException

    if isinstance(error, RestException):
        return int(error.get_http_status_code())  # type: ignore[no-untyped-call]
    found = _STATUS_IN_WORDS.search(str(error))
    return int(found[1]) if found else None


def _is_at(location: str, folder: Path) -> bool:
    from mlflow.utils.file_utils import local_file_uri_to_path

    return Path(local_file_uri_to_path(location)) == folder  # type: ignore[no-untyped-call]
