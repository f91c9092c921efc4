"""Why the reserve of one triangle, or of one pair, moved between two valuations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from rereserve.errors import DataError, ReserveError
from rereserve.estimators.access import inputs_of, ultimate_of
from rereserve.estimators.base import Reserver
from rereserve.estimators.inputs import PAID, REPORTED, Inputs
from rereserve.estimators.pools import GROWTH, Pool
from rereserve.kernel.losses import Floats, Mask
from rereserve.review.carrying import Expectation, Stages, carry, offset, on_origins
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
CORRECTIONS, JUDGEMENTS = "corrections", "judgements"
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
        optionally ``judgement``, which is the booked ultimate less the model's.
    measure : {"paid", "reported", "both"} or None
    name : str
        Of a single triangle, the segment of its file that it is, if any.
    """

    model: Reserver | ReserveError | None
    rows: pd.DataFrame | Mapping[str, Any]
    measure: str | None = None
    name: str = ""

    def amounts(self, n_amounts: int) -> Floats:
        return np.array([self.rows[name] for name in AMOUNTS[:n_amounts]], dtype=np.float64).T

    def judged(self, n_amounts: int) -> Floats:
        """Return how much of each total is there by judgement."""
        if self.model is None:
            return np.asarray(self.amounts(n_amounts).sum(axis=0))
        return np.full(n_amounts, np.nansum(self.rows.get("judgement", 0.0)))


def movement(old: Position, new: Position) -> Steps:
    """Return the steps between two bookings on the same measures.

    Each is the difference between two successive states of the reserve, so they add up from opening to closing.
    """
    was, now = _fitted(old), _fitted(new)
    stages = _stages(inputs_of(was), inputs_of(now))
    try:
        opening, restated, refitted = carry(was, stages, now)
    except DataError as error:
        raise DataError(
            f"The old run's model cannot be fitted to the new run's data. For that data: {error}"
        ) from error
    grid = _Origins(stages.old.triangle, stages.new.triangle)
    n_amounts = 2 + (stages.old.paid is not None)

    def state(inputs: Inputs, ultimate: Floats, latest: Mapping[str, Floats] | None = None) -> Floats:
        latest = latest or _latest(inputs)
        columns = [ultimate - latest[REPORTED], ultimate, ultimate - latest.get(PAID, 0.0)]
        return grid.placed(np.array(columns[:n_amounts]).T[inputs.losses.present], inputs.triangle)

    def run_off(then: Expectation) -> Floats:
        return state(inputs_of(then.model), ultimate_of(then.model), then.expected)

    known = stages.restated
    actual = {name: on_origins(values, stages.new, known) for name, values in _latest(stages.new).items()}
    states = np.array(
        [
            state(stages.old, ultimate_of(opening.model)),
            run_off(opening),
            run_off(restated),
            state(known, ultimate_of(restated.model) + restated.experience, actual),
            *(state(known, on_origins(ultimate_of(m), stages.new, known), actual) for m in (refitted, now)),
            state(stages.new, ultimate_of(now)),
        ]
    )
    stays = grid.holds(stages.new.triangle)
    listed = stays | grid.holds(known.triangle)
    removed = listed & ~stays
    steps = {
        step: (listed, change * stays[:, None])
        for step, change in zip(STEPS[1:], np.diff(states, axis=0), strict=False)
    }

    priors = [grid.prior_row(inputs_of(model), n_amounts) for model in (was, now)]
    (first, released), (last, added) = (
        _as_booked(booked, grid, model.triangle_, prior)
        for booked, model, prior in zip((old, new), (was, now), priors, strict=True)
    )
    if removed.any():
        steps[ORIGINS_REMOVED] = removed, 0.0 - states[0] - released
    if grid.prior_labels:
        steps[PRIOR_ORIGINS] = np.arange(listed.size) < len(grid.prior_labels), priors[1] - priors[0]
    # Where a fault has since been corrected, a model no longer gives what was booked.
    gaps = states[0] + priors[0] + released - first, last - added - states[-1] - priors[1]
    if np.abs(gaps).max() > 1e-8 * np.abs([first, last]).max():
        steps[CORRECTIONS] = np.any(gaps, axis=(0, 2)) | listed, gaps[0] + gaps[1]
    if (judged := np.any([released, added], axis=(0, 2)) & ~removed).any():
        steps[JUDGEMENTS] = judged, added - released
    opens, closes = (listed | grid.holds_prior(model.triangle_) for model in (was, now))
    steps = {OPENING: (opens, first), **steps, CLOSING: (closes, last)}
    return {step: (list(compress(grid.labels, rows)), values[rows]) for step, (rows, values) in steps.items()}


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
    judged = np.zeros_like(amounts)
    if "judgement" in booked.rows:
        judged += np.nan_to_num(np.asarray(booked.rows["judgement"], dtype=np.float64))[:, None]
    on_prior = np.outer(grid.holds_prior(triangle), judged[:-n_origins].sum(axis=0))
    return (
        grid.placed(amounts[-n_origins:], triangle) + prior + on_prior,
        grid.placed(judged[-n_origins:], triangle) + on_prior,
    )


def _stages(old: Inputs, new: Inputs) -> Stages:
    """Prepare the data for the old model, which is taken as it is even on a triangle that never had a loss."""
    paid = _stages(old.paid, new.paid) if old.paid and new.paid else (None, None, None)
    before, after = _from_first_age(old.triangle, new.triangle.periods.first_age), new.triangle
    cut = after.cut(_old_valuation(before, after))
    restated = _restated(before, cut)
    # Joining, leaving or changing a pool is a change of model, so the old model keeps its own then.
    same = old.pool and new.pool and old.pool.name == new.pool.name
    later = new.pool if same else old.pool and _lengthened(old.pool, after.cumulative.shape[1] - 1)
    # A pool that has lost cells or changed its members has not been restated.
    whole = np.isfinite(cut.cumulative).sum() == np.isfinite(restated.cumulative).sum()
    then = later if later and old.pool and whole and later.n_segments == old.pool.n_segments else old.pool
    return Stages(
        *(
            Inputs(triangle, partial=True, needs_ratio=False, pool=pool, paid=other, constants=old.constants)
            for triangle, pool, other in zip(
                (before, restated, after), (old.pool, then, later), paid, strict=True
            )
        )
    )


def _lengthened(pool: Pool, n_links: int) -> Pool:
    """Return a pool that has nothing to say of the ages that it has not seen."""
    missing = (0, 0), (0, 0), (0, max(n_links - pool.rates[GROWTH].shape[-1], 0))
    return replace(pool, rates={kind: np.pad(rate, missing) for kind, rate in pool.rates.items()})


def _from_first_age(old: Triangle, first_age: int) -> Triangle:
    """Drop the empty ages that format 1 put before ages such as 15, 27, 39."""
    n_empty, rest = divmod(first_age - old.periods.first_age, old.periods.development_months)
    if rest or n_empty <= 0 or not np.isnan(old.cumulative[:, :n_empty]).all():
        return old
    periods = replace(old.periods, first_age=first_age)
    return Triangle(old.cumulative[:, n_empty:], periods, old.exposure, prior_origins=old.prior_origins)


def _old_valuation(old: Triangle, new: Triangle) -> int:
    """Return the old valuation as a diagonal of the new triangle."""
    shift, rest = divmod(new.periods.start - old.periods.start, old.periods.origin_months)
    if rest or old.periods.shifted(shift) != new.periods:
        raise DataError(
            f"The two runs have different periods ({old.periods.describe()}; against {new.periods.describe()}). "
            "Compare runs with the same periods and year end."
        )
    then = old.last_diagonal - shift * old.periods.step
    if then > new.last_diagonal:
        raise DataError(
            f"The old run is valued at {old.valuation}, after the new one at {new.valuation}. Give the earlier first."
        )
    return then


def _restated(old: Triangle, new: Triangle) -> Triangle:
    """Return ``old`` with the amounts of ``new`` written over it. What ``new`` no longer holds is not restated."""
    periods = min(old.periods, new.periods, key=lambda periods: periods.start)
    firsts = [(part.periods.start - periods.start) // periods.origin_months for part in (old, new)]
    parts = list(zip(firsts, (old, new), strict=True))
    n_origins = max(first + len(part.cumulative) for first, part in parts)
    cells = np.full((n_origins, max(part.cumulative.shape[1] for _, part in parts)), np.nan)
    exposure = np.full(n_origins, np.nan)
    for first, part in parts:
        rows, ages = slice(first, first + len(part.cumulative)), slice(part.cumulative.shape[1])
        np.copyto(cells[rows, ages], part.cumulative, where=~np.isnan(part.cumulative))
        if part.exposure is not None:
            np.copyto(exposure[rows], part.exposure, where=~np.isnan(part.exposure))
    return Triangle(cells, periods, None if np.isnan(exposure).all() else exposure)
