"""What really happened in the year after a fit, set against the one-year ranges."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import clone

from rereserve.estimators.access import inputs_of, path_of
from rereserve.estimators.base import Reserver
from rereserve.estimators.inputs import Inputs
from rereserve.kernel.losses import Floats
from rereserve.ranges.draws import RangeDraws

#: Outcomes this close to a draw, as a share of the ultimate, are tied with it.
_ROUNDING = 1e-9


def one_year_result(model: Reserver, later: Inputs) -> float:
    """Return how far the model's ultimates move when it is fitted to ``later`` with the same settings.

    They are compared for the origins that it had, at the oldest age that it knew.
    """
    losses = inputs_of(model).losses
    rows, age = np.flatnonzero(losses.present), losses.known.shape[1] - 1

    def at_age(fitted: Reserver) -> float:
        cells = inputs_of(fitted).losses
        return float(np.where(cells.known, cells.cumulative, path_of(fitted))[rows, age].sum())

    return at_age(clone(model).fit(later)) - at_age(model)


def percentile(draws: Floats, outcome: float, size: float) -> float:
    """Return the share of the draws below ``outcome``, with ties as half. ``size`` is that of the amounts."""
    tied = np.abs(draws - outcome) <= _ROUNDING * abs(size)
    return float(np.mean((draws < outcome) & ~tied) + tied.mean() / 2)


def compared(draws: RangeDraws, results: Mapping[str, float]) -> list[dict[str, Any]]:
    """Return a row for each segment's one-year result, and a last one, with no name, for their total."""

    def row(
        name: str | None, ultimate: float, reserve: float, drawn: Floats, result: float
    ) -> dict[str, Any]:
        return {
            "segment": name,
            "reserve": reserve,
            "one_year_sd": float(drawn.std()),
            "result": result,
            "percentile": percentile(drawn, result, ultimate),
        }

    rows = [
        row(s.name, s.booked.sum(), (s.booked - s.to_date).sum(), drawn, results[s.name])
        for s, _, drawn in draws._each()
    ]
    total = draws.summary()
    return [*rows, row(None, total.ultimate, total.reserve, draws._totals.one_year, sum(results.values()))]
