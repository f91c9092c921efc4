"""What is booked for one triangle: a model, and the amounts that judgement puts on top of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rereserve.estimators.base import Reserver
from rereserve.kernel.losses import Floats

_ADJUSTED = ("ibnr", "ultimate", "unpaid", "expected_paid")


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
        columns = self.model._by_origin()
        if self.adjustment is None:
            return columns
        own = self.adjustment[self.model._inputs.losses.present]
        added = np.pad(own, (len(columns["origin"]) - own.size, 0))
        moved = {name: (added + columns[name]).tolist() for name in _ADJUSTED if name in columns}
        return columns | moved | {"judgement": added.tolist()}


#: Applies one segment's judgements to its selected model and views.
Judge = Callable[[Reserver, Mapping[str, Reserver]], Booking]
