"""What is booked for one triangle: a model, and the amounts that judgement puts on top of it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rereserve.estimators.access import amounts_of, flows_of, inputs_of
from rereserve.estimators.base import Reserver
from rereserve.estimators.cash_flows import payment_years
from rereserve.estimators.inputs import PAID
from rereserve.kernel.losses import Floats


@dataclass(frozen=True)
class Booking:
    """A fitted ``model``, with the fitted model of each measure in ``views`` if there are two.

    Attributes
    ----------
    adjustment : (origin,) or None
        The booked ultimate less the model's; None where no judgement was made.
    effects : mapping
        What each judgement, by its number, does to the total ultimate.
    """

    model: Reserver
    views: Mapping[str, Reserver] = field(default_factory=dict)
    adjustment: Floats | None = None
    effects: Mapping[int, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def by_origin(self) -> dict[str, list[Any]]:
        """Return the booked amounts by origin, as columns."""
        columns = amounts_of(self.model)
        return columns | {
            name: (move + columns.get(name, 0.0)).tolist() for name, move in self._moves().items()
        }

    def totals(self, modelled: Mapping[str, Any]) -> dict[str, float]:
        """Return the totals that judgement moves, from the model's. An amount is added last, so it stays exact."""
        return {name: modelled.get(name, 0.0) + math.fsum(move) for name, move in self._moves().items()}

    def _moves(self) -> dict[str, Floats]:
        if self.adjustment is None:
            return {}
        inputs, losses = inputs_of(self.model), inputs_of(self.model).losses
        moves = dict.fromkeys(("ibnr", "ultimate", "judgement"), self.adjustment)
        if inputs.paid:
            # What an origin at the oldest age has paid by that age is a fact.
            moves |= {
                "unpaid": self.adjustment,
                "expected_paid": self.adjustment * (losses.age < losses.last_age),
            }
        n_prior = int(inputs.triangle.prior_origins is not None)
        return {name: np.pad(move[losses.present], (n_prior, 0)) for name, move in moves.items()}

    def cash_flows(self) -> dict[str, list[Any]]:
        """Return the booked payments as columns, with a row for each origin and period. They need paid losses."""
        inputs = inputs_of(self.model)
        if not (inputs.paid or inputs.triangle.measure == PAID):
            return {}
        booked = {"origin": [], "judgement": []} if self.adjustment is None else self.by_origin()
        added = dict(zip(booked["origin"], booked["judgement"], strict=True))
        amounts, origins, labels, months = flows_of(self.model, added)
        (rows, periods), years = np.nonzero(amounts), payment_years(len(labels), months)
        return {
            "origin": [origins[row] for row in rows.tolist()],
            "period": [str(labels[period]) for period in periods.tolist()],
            "years": years[periods].tolist(),
            "amount": amounts[rows, periods].tolist(),
        }


#: Applies one segment's judgements to its selected model and views.
Judge = Callable[[Reserver, Mapping[str, Reserver]], Booking]
