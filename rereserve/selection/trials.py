"""An Optuna search over spaces. Optuna proposes the candidates; the grid's own code scores them."""

import copyreg
import hashlib
import io
import json
import math
import pickle
import secrets
import threading
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import optuna
from optuna.trial import TrialState
from rich.console import Console
from rich.progress import track

from rereserve.errors import ReserveWarning, SettingError
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.parameters import is_number
from rereserve.kernel.losses import Ints
from rereserve.search_spaces.files import space_to_plain
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Between, Dimension, Each, Space, inner, size_of, stepped
from rereserve.selection.journal import FINISHED, Journal
from rereserve.selection.plan import Plan
from rereserve.selection.scoring import OK, Scores, score_grid
from rereserve.selection.unseen import Probe


class Proposer:
    """Turns a trial into one candidate. The method is a choice on which the other parameters depend."""

    def __init__(self, probes: list[Probe]) -> None:
        self.probes = probes
        self.spaces = spaces = [probe.narrowed() for probe in probes]
        repeats = Counter(space.method.code for space in spaces)
        self.labels = [
            space.method.code + (f"#{n + 1}" if repeats[space.method.code] > 1 else "")
            for n, space in enumerate(spaces)
        ]
        forms = {(name, repr(values)) for space in spaces for name, values in space.searched.items()}
        # A parameter with the same range in every space keeps one name, so that the methods learn together.
        self.common = {name for name, count in Counter(name for name, _ in forms).items() if count == 1}

    def __call__(self, trial: optuna.trial.BaseTrial) -> Space:
        label = (
            self.labels[0] if len(self.labels) == 1 else str(trial.suggest_categorical("method", self.labels))
        )
        which = self.labels.index(label)
        point = {
            name: _suggest(trial, name if name in self.common else f"{label}.{name}", values)
            for name, values in self.spaces[which].searched.items()
        }
        return self.probes[which].settled(point)


def _suggest(trial: optuna.trial.BaseTrial, name: str, values: Dimension) -> Any:
    if isinstance(values, Each):
        return tuple(_suggest(trial, f"{name}.{n + 1}", inner(values)) for n in range(values.count))
    if isinstance(values, Between):
        if values.step is None:
            return trial.suggest_float(name, values.low, values.high)
        return stepped(values, [trial.suggest_int(name, 0, int(size_of(values)) - 1)])[0]
    if len(values) == 1:
        return values[0]
    if len(values) > 2 and all(value is None or is_number(value) for value in values):
        ordered = sorted(values, key=lambda value: math.inf if value is None else value)
        return ordered[trial.suggest_int(name, 0, len(ordered) - 1)]
    return values[int(trial.suggest_categorical(name, range(len(values))))]


def run_trials(
    probes: list[Probe], inputs: Inputs, cuts: Ints, plan: Plan
) -> tuple[list[Space], optuna.Study]:
    """Run or resume the study, and return its distinct candidates in the order first tried."""
    if not (plan.sampler is None or isinstance(plan.sampler, optuna.samplers.BaseSampler)):
        raise SettingError(f"sampler must be one of Optuna's samplers, not {plan.sampler!r}.")
    propose = Proposer(probes)
    scored: dict[str, Scores] = {}
    numbers: dict[str, int] = {}
    points: list[Space] = []

    def number_of(point: Space) -> str:
        key = json.dumps(space_to_plain(point))
        if numbers.setdefault(key, len(points)) == len(points):
            points.append(point)
        return key

    def objective(trial: optuna.Trial) -> float | tuple[float, float]:
        key = number_of(point := propose(trial))
        if key not in scored:
            scored[key] = score_grid(Grid([point]), inputs, cuts, plan.backtest)
        scores = scored[key]
        trial.set_user_attr("candidate", numbers[key])
        if scores.status[0] != OK:
            raise optuna.TrialPruned(scores.status[0])
        trial.set_user_attr("score", score := float(scores.score[0]))
        return (scores.plain[0, 0], scores.plain[0, 1]) if plan.pareto else score

    with _quiet():
        study, journal = _resume(propose, inputs, cuts, plan)
        done = finished_trials(study, plan.n_trials)
        for trial in done:
            number_of(propose(optuna.trial.FixedTrial(trial.params)))
        deadline = time.monotonic() + (plan.timeout or math.inf)
        remaining = range(len(done), plan.n_trials)
        for n in (
            track(remaining, "Trials", console=Console(stderr=True), transient=True)
            if plan.progress
            else remaining
        ):
            if plan.sampler is None:
                # A seed for each trial makes a resumed search the same as an unbroken one.
                seed = int(np.random.SeedSequence([plan.seed, n]).generate_state(1)[0])
                study.sampler = optuna.samplers.TPESampler(seed=seed)
            study.optimize(objective, n_trials=1, callbacks=[lambda _, trial: journal.append(trial)])
            if time.monotonic() > deadline:
                break
    if journal.fault:
        warnings.warn(journal.fault, ReserveWarning, stacklevel=2)
    return points, study


def finished_trials(study: optuna.Study, most: int) -> list[optuna.trial.FrozenTrial]:
    return study.get_trials(deepcopy=False, states=FINISHED)[:most]


def importances(study: optuna.Study) -> dict[str, float]:
    """Return each parameter's share of the variation in the score; empty if the trials cannot tell."""
    trials = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE,))
    if len({trial.user_attrs["score"] for trial in trials}) < 2:
        return {}
    with _quiet():
        return optuna.importance.get_param_importances(
            study,
            evaluator=optuna.importance.PedAnovaImportanceEvaluator(),
            target=lambda trial: float(trial.user_attrs["score"]),
        )


def _resume(propose: Proposer, inputs: Inputs, cuts: Ints, plan: Plan) -> tuple[optuna.Study, Journal]:
    """Return a study in memory that holds the journal's trials, and the journal."""
    # The name covers all that a trial depends on, so that a journal never resumes another search.
    identity = [inputs.triangle.digest(), [space_to_plain(space) for space in propose.spaces], cuts.tolist()]
    identity += [repr(plan.backtest), plan.seed, plan.pareto, type(plan.sampler).__name__]
    sampler = None
    if plan.sampler is not None:
        sampler, state = _copied(plan.sampler)
        identity.append(state)
    name = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]
    directions = [optuna.study.StudyDirection.MINIMIZE] * (2 if plan.pareto else 1)
    journal = Journal(plan.storage, name, directions)
    done = journal.trials()[: plan.n_trials]
    study = optuna.create_study(study_name=name, sampler=sampler, directions=directions)
    if sampler is None or not all(_proposes_again(study, propose, trial) for trial in done):
        study = optuna.create_study(study_name=name, sampler=sampler, directions=directions)
        study.add_trials(done)
    return study, journal


def _copied(sampler: optuna.samplers.BaseSampler) -> tuple[optuna.samplers.BaseSampler, str]:
    """Return a copy to draw from, so that the same sampler repeats the search, and a digest of its state."""
    pickler = pickle.Pickler(state := io.BytesIO())
    pickler.dispatch_table = {
        **copyreg.dispatch_table,
        type(threading.Lock()): lambda _: (threading.Lock, ()),
    }
    try:
        pickler.dump(sampler)
    except (pickle.PicklingError, TypeError, AttributeError):
        # Nothing shows that this is the sampler of an earlier search, so none is resumed.
        return sampler, secrets.token_hex()
    return pickle.loads(state.getvalue()), hashlib.sha256(state.getvalue()).hexdigest()


def _proposes_again(study: optuna.Study, propose: Proposer, earlier: optuna.trial.FrozenTrial) -> bool:
    """Take a user's sampler through an earlier trial, unscored. One with a seed proposes it again."""

    def recall(trial: optuna.Trial) -> list[float]:
        propose(trial)
        for name, value in earlier.user_attrs.items():
            trial.set_user_attr(name, value)
        if earlier.values is None:
            raise optuna.TrialPruned
        return list(earlier.values)

    study.optimize(recall, n_trials=1)
    return study.get_trials(deepcopy=False)[-1].params == earlier.params


@contextmanager
def _quiet() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            # From Python 3.12, Optuna's warnings are put down to its caller, which is this module.
            warnings.filterwarnings("ignore", module=f"optuna|{__name__}")
            warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)
