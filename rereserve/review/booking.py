"""What is booked for one segment: its selection, with the judgements on top."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rereserve.estimators.access import amounts_of, fit_of, flows_of, inputs_of
from rereserve.estimators.base import Method, Reserver, kernel_fit
from rereserve.estimators.cash_flows import payment_years
from rereserve.estimators.fitting import Fit
from rereserve.estimators.inputs import PAID
from rereserve.estimators.joint import Joint
from rereserve.kernel.losses import Floats
from rereserve.review.judgement_files import JudgementEntry
from rereserve.selection.views import Selection


@dataclass(frozen=True)
class Decision:
    """What the actuary has decided for one segment: the ``entries`` of a file, or one ``model`` for the selected.

    ``candidate`` is that model's number, if it is one of the search's. A ``fresh`` decision is being made now,
    and is checked; one from a record is repeated as it was accepted.
    """

    entries: tuple[JudgementEntry, ...] = ()
    model: Method | Joint | None = None
    candidate: int | None = None
    fresh: bool = False

    def __bool__(self) -> bool:
        return bool(self.entries) or self.model is not None


@dataclass(frozen=True)
class Booking:
    """A ``selection``, and the fitted ``model`` that the ``decision`` has made of it.

    Attributes
    ----------
    models : mapping
        The booked model of each view, whether or not it has weight.
    adjustment : (origin,) or None
        The booked ultimate less the model's; None without a file of judgements.
    effects : mapping
        What each judgement, by its number, does to the total ultimate of the selection's models.
    """

    selection: Selection
    decision: Decision
    model: Reserver
    models: Mapping[str, Reserver]
    adjustment: Floats | None = None
    effects: Mapping[int, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def recorded_effects(self) -> dict[int, float]:
        """What each judgement does to a record's total. The first on a failed segment brings all of it in."""
        effects = dict(self.effects)
        if self.selection.failure:
            effects[next(iter(effects))] += booked_totals(self.selection.model, None)["ultimate"]
        return effects

    @cached_property
    def changed(self) -> dict[str, Method]:
        """The models that judgement has put in place of a measure's own."""
        views = self.selection.views
        return {
            name: model
            for name, model in self.models.items()
            if isinstance(model, Method) and (name not in views or model is not views[name].model)
        }

    @cached_property
    def fits(self) -> dict[str, Fit]:
        """The fit whose factors and risk stand for each measure. For a blend it is the nearest candidate's."""
        return {
            name: fit_of(model)
            if isinstance(model, Method)
            else kernel_fit(self.selection.views[name].single, own)
            for name, own in self.selection.inputs.measures.items()
            if (model := self.models.get(name))
        }

    def cash_flows(self) -> dict[str, list[Any]]:
        """Return the booked payments as columns, with a row for each origin and period. They need paid losses."""
        if PAID not in self.selection.inputs.measures:
            return {}
        added = {}
        if self.adjustment is not None:
            booked = booked_amounts(self.model, self.adjustment)
            added = dict(zip(booked["origin"], booked["judgement"], strict=True))
        amounts, origins, labels, months = flows_of(self.model, added)
        (rows, periods), years = np.nonzero(amounts), payment_years(len(labels), months)
        names = [str(label) for label in labels]
        return {
            "origin": [origins[row] for row in rows.tolist()],
            "period": [names[period] for period in periods.tolist()],
            "years": years[periods].tolist(),
            "amount": amounts[rows, periods].tolist(),
        }


def booked_amounts(model: Reserver, adjustment: Floats | None) -> dict[str, list[Any]]:
    """Return the amounts by origin as columns, with ``adjustment`` on top of the model's ultimates."""
    columns = amounts_of(model)
    moves = _moves(model, adjustment)
    return columns | {name: (move + columns.get(name, 0.0)).tolist() for name, move in moves.items()}


def booked_totals(model: Reserver, adjustment: Floats | None) -> dict[str, float]:
    """Return the totals of :func:`booked_amounts`. An adjustment is added last, so that it stays exact."""
    totals = {name: math.fsum(values) for name, values in amounts_of(model).items() if name != "origin"}
    moves = _moves(model, adjustment)
    return totals | {name: totals.get(name, 0.0) + math.fsum(move) for name, move in moves.items()}


def _moves(model: Reserver, adjustment: Floats | None) -> dict[str, Floats]:
    if adjustment is None:
        return {}
    inputs, losses = inputs_of(model), inputs_of(model).losses
    moves = dict.fromkeys(("ibnr", "ultimate", "judgement"), adjustment)
    if inputs.paid:
        # What an origin at the oldest age has paid by that age is a fact.
        moves |= {"unpaid": adjustment, "expected_paid": adjustment * (losses.age < losses.last_age)}
    n_prior = int(inputs.triangle.prior_origins is not None)
    return {name: np.pad(move[losses.present], (n_prior, 0)) for name, move in moves.items()}
