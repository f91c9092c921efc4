"""What is booked for one segment: its selection, with the judgements on top."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rereserve.estimators.access import (
    amounts_of,
    expected_paid_of,
    fit_of,
    flows_of,
    inputs_of,
    ultimate_of,
    unearned_of,
)
from rereserve.estimators.base import Method, Reserver, kernel_fit
from rereserve.estimators.cash_flows import earned_at_oldest, payment_years
from rereserve.estimators.fitting import Fit
from rereserve.estimators.inputs import PAID, Inputs
from rereserve.estimators.joint import Joint
from rereserve.kernel.losses import Floats
from rereserve.review.judgement_files import JudgementEntry
from rereserve.selection.plan import Plan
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
        The booked ultimate less the model's earned one; None without a file of judgements.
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

    @cached_property
    def unearned(self) -> Floats:
        return unearned_under(self.selection.plan, self.model)

    @cached_property
    def amounts(self) -> dict[str, list[Any]]:
        """The booked amounts by origin, as columns."""
        return booked_amounts(self.model, self.unearned, self.adjustment)

    @property
    def totals(self) -> dict[str, float]:
        return booked_totals(self.model, self.unearned, self.adjustment)

    @property
    def selected_ultimate(self) -> float:
        """The total before any judgement."""
        model = self.selection.model
        return booked_totals(model, unearned_under(self.selection.plan, model))["ultimate"]

    @property
    def recorded_effects(self) -> dict[int, float]:
        """What each judgement does to a record's total. The first on a failed segment brings all of it in."""
        effects = dict(self.effects)
        if self.selection.failure:
            effects[next(iter(effects))] += self.selected_ultimate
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
        added = dict(zip(self.amounts["origin"], self.amounts.get("judgement", ()), strict=False))
        amounts, origins, labels, months = flows_of(self.model, added, self.unearned)
        (rows, periods), years = np.nonzero(amounts), payment_years(len(labels), months)
        names = [str(label) for label in labels]
        return {
            "origin": [origins[row] for row in rows.tolist()],
            "period": [names[period] for period in periods.tolist()],
            "years": years[periods].tolist(),
            "amount": amounts[rows, periods].tolist(),
        }


def unearned_under(plan: Plan, model: Reserver) -> Floats:
    """Return what a run takes off the model's ultimates."""
    return unearned_of(model) * (not plan.whole_origins)


def earned_exposure(plan: Plan, inputs: Inputs) -> Floats:
    """Return the exposure of what a run books."""
    return inputs.losses.exposure * (1.0 if plan.whole_origins else inputs.earned)


def booked_amounts(
    model: Reserver, unearned: Floats, adjustment: Floats | None = None
) -> dict[str, list[Any]]:
    """Return the amounts by origin as columns: the model's, less ``unearned`` and with ``adjustment`` on top."""
    columns = amounts_of(model)
    for moves in _moves(model, unearned, adjustment):
        columns = columns | {name: (move + columns.get(name, 0.0)).tolist() for name, move in moves.items()}
    return columns


def booked_totals(model: Reserver, unearned: Floats, adjustment: Floats | None = None) -> dict[str, float]:
    """Return the totals of :func:`booked_amounts`. An adjustment is added last, so that it stays exact."""
    totals = {name: math.fsum(values) for name, values in amounts_of(model).items() if name != "origin"}
    for moves in _moves(model, unearned, adjustment):
        totals |= {name: totals.get(name, 0.0) + math.fsum(move) for name, move in moves.items()}
    return totals


def _moves(model: Reserver, unearned: Floats, adjustment: Floats | None) -> list[dict[str, Floats]]:
    """Return what taking off the unearned part does to each column, and then what judgement does."""
    inputs, losses = inputs_of(model), inputs_of(model).losses
    reserves = ("ibnr", "ultimate", *["unpaid"] * bool(inputs.paid))
    steps = [{"unearned": unearned}]
    if unearned.any():
        steps[0] |= dict.fromkeys(reserves, -unearned)
        if inputs.paid:
            paid = expected_paid_of(model)
            steps[0]["expected_paid"] = earned_at_oldest(paid, ultimate_of(model), unearned) - paid
    if adjustment is not None:
        steps.append(dict.fromkeys((*reserves, "judgement"), adjustment))
        if inputs.paid:
            # What an origin at the oldest age has paid by that age is a fact.
            steps[1]["expected_paid"] = adjustment * (losses.age < losses.last_age)
    before = [0.0] * (inputs.triangle.prior_origins is not None)
    return [
        {name: np.append(before, move[losses.present]) for name, move in moves.items()} for moves in steps
    ]
