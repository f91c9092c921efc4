"""The file from which an Optuna search resumes, in Optuna's own journal format.

The study lives in memory, and each finished trial is appended as one line that carries its number. So there
is no lock to go stale: a damaged line costs only its trial, and a trial written twice is read once.
"""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import optuna
from optuna.storages.journal import BaseJournalBackend, JournalStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from rereserve.errors import SettingError

# A candidate that cannot be scored is told as pruned, which steers the sampler away from it.
FINISHED = (TrialState.COMPLETE, TrialState.PRUNED)
_LINE_START = b'{"op_code"'
_PLACE = "rereserve:place"


class _Replaced(Exception):
    """The file is gone or is another one: the same command, run twice at once, has finished first."""


class _Lines(BaseJournalBackend):
    def __init__(self, path: Path) -> None:
        self.path, self.logs, self.offset, self.first_line = path, list[dict[str, Any]](), 0, b""

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        with self.path.open("rb") as stream:
            stream.seek(self.offset)
            for line in stream:
                if not line.endswith(b"\n"):
                    break
                self.offset += len(line)
                self.first_line = self.first_line or line
                with suppress(ValueError):
                    if line.startswith(_LINE_START):
                        self.logs.append(json.loads(line))
        return self.logs[log_number_from:]

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        text = "".join(json.dumps(log, separators=(",", ":")) + "\n" for log in logs).encode()
        with open(self.path, "a+b", opener=lambda path, flags: os.open(path, flags & ~os.O_CREAT)) as stream:
            stream.seek(0)
            if stream.read(len(self.first_line)) != self.first_line:
                raise _Replaced
            stream.seek(max(stream.seek(0, os.SEEK_END) - 1, 0))
            # A line that was cut short is spoilt for good, so that it cannot come to life under later ones.
            stream.write(text if stream.read(1) in (b"", b"\n") else b"\0\n" + text)
            stream.flush()
            os.fsync(stream.fileno())


class Journal:
    """The finished trials of the study ``name``. Without a ``path`` it keeps nothing."""

    def __init__(
        self, path: str | os.PathLike[str] | None, name: str, directions: list[StudyDirection]
    ) -> None:
        self.path, self.name, self.fault = path, name, ""
        self._study: optuna.Study | None = None
        if path is None:
            return
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            with Path(path).open("a+b") as stream:
                stream.seek(0)
                start = stream.read(len(_LINE_START))
            if not _LINE_START.startswith(start.partition(b"\0")[0] or start.strip(b"\0\n")):
                raise ValueError("it starts with something else")
            self._study = optuna.create_study(
                study_name=name,
                storage=JournalStorage(_Lines(Path(path))),
                directions=directions,
                load_if_exists=True,
            )
        except (_Replaced, FileNotFoundError):
            pass
        except OSError as error:
            raise SettingError(
                f"Progress cannot be written to {path}: {error.strerror}. Make room there, or use another folder."
            ) from error
        except (ValueError, KeyError, TypeError, AssertionError) as error:
            raise SettingError(
                f"{path} is not an Optuna journal. Move it away, and the search will start a new one."
            ) from error

    def trials(self) -> list[FrozenTrial]:
        """Return the trials in order, up to the first that is missing."""
        by_number: dict[int, FrozenTrial] = {}
        if self._study is not None:
            with suppress(_Replaced, FileNotFoundError):
                for position, trial in enumerate(self._study.get_trials(states=FINISHED)):
                    # Optuna's ids count lines, so after a lost line they may point at another study.
                    name, number = trial.system_attrs.get(_PLACE, (self.name, position))
                    if name == self.name:
                        by_number.setdefault(number, trial)
        missing = min(set(range(len(by_number) + 1)) - set(by_number))
        return [by_number[number] for number in range(missing)]

    def append(self, trial: FrozenTrial) -> None:
        """Keep a finished trial. If that fails the search goes on, and ``fault`` says why."""
        if self._study is None:
            return
        trial.system_attrs[_PLACE] = [self.name, trial.number]
        try:
            self._study.add_trial(trial)
        except (_Replaced, FileNotFoundError):
            self._study = None
        except OSError as error:
            self._study = None
            self.fault = (
                f"Progress could not be written to {self.path}: {error.strerror}. "
                f"The search is complete, but its journal stops at trial {trial.number}."
            )
