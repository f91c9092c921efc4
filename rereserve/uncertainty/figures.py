"""The figures of a risk measurement, as plain values that a run record can keep as JSON.

Amounts are in the triangle's units and undiscounted, and adverse is positive. Margins and capital are
measured from the simulated mean, so that a bias in the bootstrap neither adds to them nor eats into them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rereserve.kernel.losses import Floats, increments
from rereserve.uncertainty.stability import deviation

CAPITAL_LEVEL = 0.995


@dataclass(frozen=True)
class Quantile:
    """The reserve at a ``level``, and the mean of the outcomes beyond it."""

    level: float
    value: float
    tvar: float


@dataclass(frozen=True)
class OriginRisk:
    origin: str
    best_estimate: float
    rmsep: float


@dataclass(frozen=True)
class Spread:
    """A simulated amount: its mean, its standard deviation and its 99.5% quantile."""

    mean: float
    sd: float
    quantile_995: float


@dataclass(frozen=True)
class YearRisk:
    """The claims development result of one year to come, as seen from today.

    ``capital`` is its 99.5% quantile less its ``mean``.
    """

    year: int
    mean: float
    rmsep: float
    capital: float


@dataclass(frozen=True)
class Margin:
    """An ``amount`` above the mean reserve, and the chance that it suffices."""

    confidence: float
    amount: float


@dataclass(frozen=True)
class ClosedForm:
    """The errors by formula. ``one_year_rmsep`` is None but for the chain ladder."""

    rmsep: float
    process: float
    parameter: float
    one_year_rmsep: float | None


@dataclass(frozen=True)
class Histogram:
    """Counts between successive ``edges``. ``below`` and ``above`` count the far draws that are left off."""

    edges: tuple[float, ...]
    counts: tuple[int, ...]
    below: int
    above: int


def quantile(draws: Floats, level: float) -> Quantile:
    """Return the quantile, and the TVaR as ``quantile + mean excess over it / (1 − level)``."""
    value = float(np.quantile(draws, level))
    excess = float(np.maximum(draws - value, 0.0).sum()) / max(draws.size * (1 - level), 1.0)
    return Quantile(level, value, value + excess)


def ordered_quantiles(ordered: Floats, levels: Sequence[float]) -> list[float]:
    """Return what ``np.quantile`` does, for draws that are already in rising order."""
    last = ordered.size - 1
    ranks = (divmod(level * last, 1) for level in levels)
    ends = ((ordered.item(int(rank)), ordered.item(min(int(rank) + 1, last)), part) for rank, part in ranks)
    return [low + (high - low) * part for low, high, part in ends]


def spread(draws: Floats) -> Spread:
    return Spread(float(draws.mean()), deviation(draws), float(np.quantile(draws, CAPITAL_LEVEL)))


def year_risks(cdr: Floats) -> tuple[YearRisk, ...]:
    """Split the CDR from today to each year end, (draw, year), into each year's own."""
    years = map(spread, increments(cdr).T)
    return tuple(
        YearRisk(year, own.mean, own.sd, max(own.quantile_995 - own.mean, 0.0))
        for year, own in enumerate(years, 1)
    )


def cost_of_capital_margin(run_off: tuple[YearRisk, ...], rate: float, discount_rate: float) -> float:
    """Return ``rate × Σ capital[t] / (1 + discount_rate)^t``, each year's cost being paid at its end."""
    return rate * sum(year.capital / (1 + discount_rate) ** year.year for year in run_off)


def histogram(draws: Floats, n_bins: int = 50) -> Histogram:
    """Bin all but the outer thousandths, which would squeeze the rest into a few bars."""
    low, high = np.quantile(draws, [0.001, 0.999]).tolist()
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        half = max(abs(low) / 100, 0.5)
        low, high, n_bins = low - half, high + half, 1
    counts, edges = np.histogram(draws, n_bins, (low, high))
    return Histogram(
        tuple(edges.tolist()), tuple(counts.tolist()), int((draws < low).sum()), int((draws > high).sum())
    )
