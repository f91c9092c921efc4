"""One segment's share in a pool, at every valuation."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rereserve.kernel.losses import Complement, Floats, Ints

#: The rates that are pooled: a measure's factors less 1, and the two rates of case development.
GROWTH, PAYMENTS, CHANGES = "growth", "payments", "changes"


@dataclass(frozen=True, eq=False)
class Pool:
    """The pool's rates, and this segment's credibility constants, each from the cells known at its valuation.

    Attributes
    ----------
    n_segments : int
        The members that have losses.
    months : (valuation,)
        Each valuation's month, in order.
    rates : mapping to (2, valuation, link)
        For each kind of rate, the pool's own and the segment's constant. See :class:`Complement`.
    """

    name: str
    n_segments: int
    months: Ints
    rates: Mapping[str, Floats]

    def at(self, months: Ints | int, n_links: int, kind: str = GROWTH) -> Complement:
        rate, constant = self.rates[kind][:, np.searchsorted(self.months, months, side="right") - 1]
        beyond = (1 + rate[..., n_links:]).prod(axis=-1, keepdims=True)
        return Complement(rate[..., :n_links], constant[..., :n_links], beyond)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each kind of rate, valuation month and development."""
        links = np.arange(1, self.rates[GROWTH].shape[-1] + 1)
        index = pd.MultiIndex.from_product(
            [self.rates, self.months, links], names=["kind", "month", "development"]
        )
        rate, constant = np.stack(list(self.rates.values()), axis=1).reshape(2, -1)
        return pd.DataFrame({"rate": rate, "constant": constant}, index).reset_index()

    @classmethod
    def from_frame(cls, name: str, n_segments: int, table: pd.DataFrame) -> "Pool":
        months = np.unique(table["month"])
        rates = {
            str(kind): rows[["rate", "constant"]].to_numpy(float).T.reshape(2, len(months), -1)
            for kind, rows in table.groupby("kind", sort=False)
        }
        return cls(name, n_segments, months, rates)
