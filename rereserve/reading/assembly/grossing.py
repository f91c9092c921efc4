"""Grossing premium to date up to that of the whole origin."""

from collections.abc import Sequence

import numpy as np

from rereserve.reading.entries import Exposures
from rereserve.triangle.arrays import Floats
from rereserve.triangle.triangle import Triangle

_DIGITS = 12
#: No gap larger than this share of the premium is put down to rounding.
_MOST_NOISE = 0.005


def by_time(exposures: Exposures, valuation: int) -> Exposures:
    """Return each premium over the share of its period that had gone by when it was valued.

    >>> by_time(Exposures(12, {0: 1001.0, 12: 275.0}, {0: [(3, 250.0), (12, 1001.0)]}), valuation=15)
    Exposures(months=12, by_start={0: 1001.0, 12: 1100.0}, revisions={})
    """
    by_start, revisions = dict(exposures.by_start), {}
    for start, latest in exposures.by_start.items():
        pairs = exposures.revisions.get(start) or [(valuation, latest)]
        months, values = zip(*pairs, strict=True)
        shares = [
            min(month - start, exposures.months) / exposures.months if month > start else 1
            for month in months
        ]
        whole = _levelled(values, shares)
        by_start[start] = whole[-1]
        if len(set(whole)) > 1:
            revisions[start] = list(zip(months, whole, strict=True))
    return Exposures(exposures.months, by_start, revisions)


def _levelled(values: Sequence[float], shares: Sequence[float]) -> list[float]:
    """Return the values over their shares, without the differences that come of their having been rounded."""
    last = min(sum(share < 1 for share in shares), len(shares) - 1)
    level = _without_noise(values[last] / shares[last]) if shares[last] < 1 else values[last]
    # A figure that stands unchanged on each of an origin's rows is that of the last of them.
    repeated = len(set(values[: last + 1])) == 1
    unit = next((10.0**-n for n in range(3) if all(round(value, n) == value for value in values)), 1e-6)
    running = []
    for value, share in zip(values[:last], shares, strict=False):
        noise = min(unit / 2 * (1 / share + 1 / shares[last]), _MOST_NOISE * abs(level))
        running.append(
            level if repeated or abs(value / share - level) <= noise else _without_noise(value / share)
        )
    return [*running, level, *values[last + 1 :]]


def _without_noise(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def lacks_later_parts(exposures: Exposures, triangle: Triangle) -> bool:
    """Return whether exposure in periods shorter than an origin is given only for those that have begun."""
    periods = triangle.periods
    valuation = periods.valuation_month(triangle.last_diagonal)
    if exposures.months >= periods.origin_months or periods.first_age >= periods.origin_months:
        return False
    start = valuation - (valuation - periods.start) % periods.origin_months
    parts = range(start, start + periods.origin_months, exposures.months)
    given = [exposures.by_start.get(month, 0.0) > 0 for month in parts]
    return start < valuation <= parts[-1] and any(given) and not given[-1]


def by_parts(exposures: Exposures, triangle: Triangle, first_month: int) -> Exposures:
    """Return each origin's exposure at each valuation, from those of its shorter periods that had begun."""
    periods, history = triangle.periods, dict[int, list[tuple[int, float]]]()
    for valuation in map(periods.valuation_month, range(triangle.last_diagonal + 1)):
        known = exposures.known_at(valuation).by_start
        for start in range(periods.start, valuation, periods.origin_months):
            months = range(start, start + periods.origin_months, exposures.months)
            parts = [month for month in months if month + exposures.months > first_month]
            if begun := [known.get(month, np.nan) for month in parts if month < valuation]:
                total = sum(begun) * (len(parts) / len(begun))
                history.setdefault(start, []).append((valuation, _without_noise(total)))
    revisions = {start: pairs for start, pairs in history.items() if len({value for _, value in pairs}) > 1}
    return Exposures(
        periods.origin_months, {start: pairs[-1][1] for start, pairs in history.items()}, revisions
    )


def by_earlier_origins(triangle: Triangle, premium: Floats) -> tuple[Floats, Floats]:
    """Return the whole premium as it could be told at each cell, and each origin's share at the valuation.

    ``premium : (origin, age)`` is earned to date. A share is that of the earlier origins' whole premium at the
    same age, which is the chain ladder's. It is NaN where no earlier origin has that age, and nothing is added.
    """
    whole, shares = premium.copy(), np.full(len(premium), np.nan)
    for diagonal in np.unique(triangle.diagonals[premium > 0]).tolist():
        known = np.where((triangle.diagonals <= diagonal) & (premium > 0), premium, 0.0)
        to_date, ultimate = np.zeros((2, premium.shape[1]))
        for row in np.flatnonzero(known.any(axis=1)).tolist():
            age = np.flatnonzero(known[row])[-1]
            shares[row] = min(to_date[age] / ultimate[age], 1.0) if ultimate[age] else np.nan
            own = _without_noise(known[row, age] / shares[row]) if shares[row] < 1 else known[row, age]
            if triangle.diagonals[row, age] == diagonal:
                whole[row, age] = own
            to_date += known[row]
            ultimate += own * (known[row] > 0)
    return whole, shares
