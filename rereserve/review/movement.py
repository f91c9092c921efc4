"""Why the reserve of one triangle, or of one pair, moved between two valuations."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rereserve.errors import DataError, ReserveError
from rereserve.estimators.access import inputs_of, ultimate_of, unearned_of
from rereserve.estimators.base import Reserver
from rereserve.estimators.inputs import PAID, REPORTED, Inputs
from rereserve.kernel.losses import Floats, Mask, divide
from rereserve.review.carrying import Expectation, Stages, carry, offset, on_origins
from rereserve.review.expected import Booked, against_actual, expected_by, measures_of
from rereserve.review.stages import stages_of
from rereserve.triangle.periods import Label
from rereserve.triangle.triangle import Triangle

OPENING, CLOSING = "opening", "closing"
STEPS = (
    OPENING,
    "expected run-off",
    "restated data",
    "actual against expected",
    "refitted parameters",
    "change of model",
    "new origins",
    CLOSING,
)
#: The steps that are there only where they occur.
ORIGINS_REMOVED, PRIOR_ORIGINS = "origins removed", "prior origins"
CORRECTIONS, JUDGEMENTS, NEWLY_EARNED = "corrections", "judgements", "newly earned"
#: The last is there only on both measures.
AMOUNTS = ("ibnr", "ultimate", "unpaid")
#: By step, the origins that it covers and their amounts: (origin, amount).
Steps = dict[str, tuple[list[Label], Floats]]


@dataclass(frozen=True)
class Position:
    """What was booked for one segment at one valuation.

    Attributes
    ----------
    model : estimator, ReserveError or None
        The fitted model, or why it cannot be had. None if the segment was reserved by judgement alone.
    rows : DataFrame, or mapping of columns
        By ``origin``, oldest first: the booked ``ibnr`` and ``ultimate``, on both measures ``unpaid``, and
        optionally ``unearned``, which has been taken off the model's ultimate, and ``judgement``, which is the rest
        of the difference from it.
    measure : {"paid", "reported", "both"} or None
    name : str
        Of a single triangle, the segment of its file that it is, if any.
    booked : Booked, optional
        What was booked, where judgements make that differ from ``model``. The expected amounts are its.
    fx : float
        The segment's exchange rate.
    """

    model: Reserver | ReserveError | None
    rows: pd.DataFrame | Mapping[str, Any]
    measure: str | None = None
    name: str = ""
    booked: Booked | None = None
    fx: float = 1.0

    @property
    def is_earned(self) -> bool:
        """Whether anything unearned was taken off."""
        return bool(np.any(np.nan_to_num(self.rows.get("unearned", 0.0))))

    def amounts(self, n_amounts: int) -> Floats:
        return np.array([self.rows[name] for name in AMOUNTS[:n_amounts]], dtype=np.float64).T

    def judged(self, n_amounts: int) -> Floats:
        """Return how much of each amount is there by judgement: (origin, amount)."""
        if self.model is None:
            return self.amounts(n_amounts)
        added = np.nan_to_num(
            np.asarray(self.rows.get("judgement", np.zeros(len(self.rows["origin"]))), dtype=float)
        )
        return np.repeat(added[:, None], n_amounts, axis=1)


class Movement(NamedTuple):
    """The ``steps`` between two bookings, and the columns of their table of actual against ``expected``."""

    steps: Steps
    expected: dict[str, Any]


def movement(old: Position, new: Position) -> Movement:
    """Return the steps between two bookings on the same measures.

    Each is the difference between two successive states of the reserve, so they add up from opening to closing.
    """
    was, now = _fitted(old), _fitted(new)
    stages = stages_of(inputs_of(was), inputs_of(now))
    try:
        opening, restated, refitted = carry(was, stages, now)
    except DataError as error:
        raise DataError(
            f"The old run's model cannot be fitted to the new run's data. For that data: {error}"
        ) from error
    grid = _Origins(stages.old.triangle, stages.new.triangle)
    n_amounts = 2 + (stages.old.paid is not None)

    # The old origins are followed at the share that was earned then, so that what is earned since stands apart.
    booked = old.booked or Booked(was, {}, old.is_earned)
    expected, known, then = expected_by(booked, inputs_of(now)), stages.restated, inputs_of(was)
    left_then = (1 - then.earned) * booked.earned
    due, newly = (
        {
            key: _on_grid(expected[name][row], then)
            for key, name in zip(_latest(then), measures_of(then), strict=True)
        }
        for row in (0, 1)
    )

    def earned(model: Reserver) -> Floats:
        return ultimate_of(model) - unearned_of(model, 1 - on_origins(left_then, then, inputs_of(model)))

    def state(inputs: Inputs, ultimate: Floats, latest: Mapping[str, Floats] | None = None) -> Floats:
        latest = latest or _latest(inputs)
        columns = [ultimate - latest[REPORTED], ultimate, ultimate - latest.get(PAID, 0.0)]
        return grid.placed(np.array(columns[:n_amounts]).T[inputs.losses.present], inputs.triangle)

    def run_off(fitted: Expectation) -> Floats:
        inputs = inputs_of(fitted.model)
        # What was booked decides what is expected. The selection's models only tell how restating changes that.
        latest = {
            name: fitted.expected[name] + on_origins(own + due[name] - opening.expected[name], then, inputs)
            for name, own in _latest(then).items()
        }
        return state(inputs, earned(fitted.model), latest)

    came = {name: on_origins(values, stages.new, known) for name, values in _latest(stages.new).items()}
    actual = {name: values - on_origins(newly[name], then, known) for name, values in came.items()}
    experience = restated.experience * divide(earned(restated.model), ultimate_of(restated.model), 1.0)
    states = np.array(
        [
            state(stages.old, earned(opening.model)),
            run_off(opening),
            run_off(restated),
            state(known, earned(restated.model) + experience, actual),
            *(state(known, on_origins(earned(m), stages.new, known), actual) for m in (refitted, now)),
            state(stages.new, ultimate_of(now) - unearned_of(now) * new.is_earned),
        ]
    )
    stays = grid.holds(stages.new.triangle)
    listed = stays | grid.holds(known.triangle)
    removed = listed & ~stays
    steps = {
        step: (listed, change * stays[:, None])
        for step, change in zip(STEPS[1:], np.diff(states, axis=0), strict=False)
    }

    # What the last step does to an origin that was there before is no new origin.
    added_now, of_old = steps[STEPS[-2]][1], grid.holds(known.triangle)[:, None]
    steps[STEPS[-2]], incomplete = (
        (listed, added_now * ~of_old),
        grid.placed(left_then[then.losses.present, None], then.triangle) > 0,
    )
    if incomplete.any():
        steps[NEWLY_EARNED] = incomplete[:, 0], added_now * incomplete

    priors = [grid.prior_row(inputs_of(model), n_amounts) for model in (was, now)]
    (first, released), (last, added) = (
        _as_booked(side, grid, model.triangle_, prior)
        for side, model, prior in zip((old, new), (was, now), priors, strict=True)
    )
    if removed.any():
        steps[ORIGINS_REMOVED] = removed, 0.0 - states[0] - released
    if grid.prior_labels:
        steps[PRIOR_ORIGINS] = np.arange(listed.size) < len(grid.prior_labels), priors[1] - priors[0]
    # Where a fault has since been corrected, a model no longer gives what was booked.
    gaps = states[0] + priors[0] + released - first, last - added - states[-1] - priors[1]
    gaps = gaps[0], gaps[1] + added_now * (of_old & ~incomplete)
    if np.abs(gaps).max() > 1e-8 * np.abs([first, last]).max():
        steps[CORRECTIONS] = np.any(gaps, axis=(0, 2)) | listed, gaps[0] + gaps[1]
    if (judged := np.any([released, added], axis=(0, 2)) & ~removed).any():
        steps[JUDGEMENTS] = judged, added - released
    opens, closes = (listed | grid.holds_prior(model.triangle_) for model in (was, now))
    steps = {OPENING: (opens, first), **steps, CLOSING: (closes, last)}
    return Movement(
        {step: (list(compress(grid.labels, rows)), values[rows]) for step, (rows, values) in steps.items()},
        against_actual(booked, expected, _developed(then, inputs_of(now), stages)),
    )


def _on_grid(values: Floats, inputs: Inputs) -> Floats:
    """Spread out a value for each origin that has cells, leaving out that of any prior origins."""
    found, present = np.zeros(inputs.losses.present.size), inputs.losses.present
    found[present] = values[-present.sum() :]
    return found


def _developed(then: Inputs, now: Inputs, stages: Stages) -> dict[str, Floats]:
    """Return by measure how each old origin has moved, by the new file's own figures. NaN if it is gone."""
    found, stays = {}, on_origins(now.losses.present, now, then) > 0
    views = zip(
        measures_of(then),
        then.measures.values(),
        now.measures.values(),
        stages.restated.measures.values(),
        strict=True,
    )
    for name, before, after, restated in views:
        moved = on_origins(after.losses.latest, after, then) - on_origins(
            restated.losses.latest, restated, then
        )
        found[name] = np.where(stays, moved, np.nan)[then.losses.present]
        if prior := before.triangle.prior_origins:
            later = after.triangle.prior_origins
            found[name] = np.append(
                later.latest - prior.latest if later and later.label == prior.label else np.nan, found[name]
            )
    return found


def _fitted(booked: Position) -> Reserver:
    if isinstance(booked.model, ReserveError):
        raise booked.model
    assert booked.model is not None
    return booked.model


def _latest(inputs: Inputs) -> dict[str, Floats]:
    return {name: view.losses.latest for name, view in (inputs.views or {REPORTED: inputs}).items()}


class _Origins:
    """The rows of a movement: any such as "2015 & prior", and then the origins of both triangles."""

    def __init__(self, old: Triangle, new: Triangle) -> None:
        self._first, second = sorted((old, new), key=lambda part: part.periods.start)
        self.prior_labels = list(dict.fromkeys(X.prior_origins.label for X in (old, new) if X.prior_origins))
        n_origins = offset(second, self._first) + len(second.origins)
        later = second.origins[len(second.origins) - max(n_origins - len(self._first.origins), 0) :]
        self.labels: list[Label] = [*self.prior_labels, *self._first.origins, *later]

    def holds(self, triangle: Triangle) -> Mask:
        rows = np.zeros(len(self.labels), dtype=bool)
        rows[len(self.prior_labels) + offset(triangle, self._first) + np.flatnonzero(triangle.present)] = True
        return rows

    def holds_prior(self, triangle: Triangle) -> Mask:
        prior = triangle.prior_origins
        return np.array([prior is not None and label == prior.label for label in self.labels])

    def placed(self, values: Floats, triangle: Triangle) -> Floats:
        """Spread out a row for each origin that ``triangle`` has cells for."""
        table = np.zeros((len(self.labels), values.shape[1]))
        table[self.holds(triangle)] = values
        return table

    def prior_row(self, inputs: Inputs, n_amounts: int) -> Floats:
        reported, paid = (
            prior.latest if view and (prior := view.triangle.prior_origins) else 0.0
            for view in (inputs, inputs.paid)
        )
        return np.outer(self.holds_prior(inputs.triangle), [0.0, reported, reported - paid][:n_amounts])


def _as_booked(booked: Position, grid: _Origins, triangle: Triangle, prior: Floats) -> tuple[Floats, Floats]:
    """Return the booked amounts, and the judgements in them. An old record may have no row of prior origins."""
    amounts, n_origins = booked.amounts(prior.shape[1]), int(triangle.present.sum())
    judged = booked.judged(prior.shape[1])
    on_prior = np.outer(grid.holds_prior(triangle), judged[:-n_origins].sum(axis=0))
    return (
        grid.placed(amounts[-n_origins:], triangle) + prior + on_prior,
        grid.placed(judged[-n_origins:], triangle) + on_prior,
    )
