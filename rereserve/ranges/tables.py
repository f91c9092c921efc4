"""The ranges by segment and by origin, as tidy tables."""

import html
import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from rereserve.kernel.losses import Floats, Ints
from rereserve.ranges.figures import Ranges
from rereserve.ranges.options import RangeOptions
from rereserve.ranges.outlooks import Segment
from rereserve.uncertainty.figures import CAPITAL_LEVEL, ordered_quantiles


class _Allocation:
    """Shares a quantile of the total among the segments by their mean in the draws that rank near it.

    The small gap between those draws and the quantile itself is shared by covariance, so the shares add up.
    """

    def __init__(self, total: Floats, level: float, window: float) -> None:
        half = min(level / 2, (1 - level) / 2, window)
        first, last = (round(edge * (total.size - 1)) for edge in (level - half, level + half))
        near = np.argsort(total, kind="stable")[first : last + 1]
        gap = np.quantile(total, level) - total[near].mean()
        self._weights: Floats = total * (gap / (total @ total) if total.any() else 0.0)
        self._weights[near] += 1 / near.size

    def share(self, ordered: Floats, order: Ints) -> float:
        return float(np.einsum("i,i->", ordered, self._weights.take(order)))


def _deviation(departures: Floats) -> float:
    """Return the standard deviation of draws around 0, where it needs no second pass."""
    squares, mean = (
        np.einsum("i,i->", departures, departures) / departures.size,
        departures.sum() / departures.size,
    )
    return math.sqrt(max(squares - mean**2, 0.0))


def _figures(
    ultimate: float, reserve: float, departures: Floats, one_year: Floats, options: RangeOptions
) -> dict[str, float]:
    """Summarise draws that are in rising order."""
    *values, capital = ordered_quantiles(departures, [*options.quantiles, CAPITAL_LEVEL])
    return {
        "ultimate": ultimate,
        "reserve": reserve,
        "sd": _deviation(departures),
        **{
            f"reserve_{100 * level:.10g}": reserve + q
            for level, q in zip(options.quantiles, values, strict=True)
        },
        "capital": capital,
        "one_year_sd": _deviation(one_year),
        "one_year_capital": ordered_quantiles(one_year, [CAPITAL_LEVEL])[0],
    }


def by_segment(
    segments: Iterable[tuple[Segment, tuple[Ints, Ints]]],
    total: Floats,
    total_one_year: Floats,
    options: RangeOptions,
    window: float,
) -> pd.DataFrame:
    """Tabulate each segment from the orders of its draws, beside the total's departures and results."""
    capital, in_a_year = (
        _Allocation(total, CAPITAL_LEVEL, window),
        _Allocation(total_one_year, CAPITAL_LEVEL, window),
    )
    adjustment, rows = _Allocation(total, options.confidence, window), []
    for segment, (order, one_year_order) in segments:
        ordered, one_year = segment.ultimate.total(), segment.one_year.total()
        booked = segment.booked.sum(), (segment.booked - segment.to_date).sum()
        rows.append(
            {
                "segment": segment.name,
                **_figures(*booked, ordered, one_year, options),
                "capital_share": capital.share(ordered, order),
                "one_year_capital_share": in_a_year.share(one_year, one_year_order),
                "risk_adjustment_share": adjustment.share(ordered, order),
                "measured": segment.measured,
            }
        )
    return pd.DataFrame(rows)


def by_origin(segment: Segment, departures: Floats, one_year: Floats, options: RangeOptions) -> pd.DataFrame:
    """Tabulate a segment's origins from their departures and one-year results: both (draw, origin)."""
    amounts = zip(
        segment.booked,
        segment.booked - segment.to_date,
        np.sort(departures.T),
        np.sort(one_year.T),
        strict=True,
    )
    return pd.DataFrame(
        {"segment": segment.name, "origin": origin, **_figures(ultimate, reserve, own, in_a_year, options)}
        for origin, (ultimate, reserve, own, in_a_year) in zip(segment.profile.origins, amounts, strict=True)
    )


def to_html(figures: Ranges, table: pd.DataFrame) -> str:
    """Return the total and a table as a notebook shows them."""
    amount = f"{{:,.{0 if abs(figures.ultimate) >= 1000 else 2}f}}".format
    levels = ", ".join(f"{100 * q.level:g}%: {amount(q.value)}" for q in figures.quantiles)
    lines = [
        f"Reserve ({figures.reserve_basis}) {amount(figures.reserve)}, standard deviation {amount(figures.sd)}.",
        f"Quantiles: {levels}.",
        f"One-year 99.5% figure {amount(figures.one_year_capital)}. Risk adjustment at "
        f"{100 * figures.risk_adjustment.confidence:g}%: {amount(figures.risk_adjustment.amount)}.",
        "The default constants of these ranges were fitted to US annual data.",
        *figures.warnings,
    ]
    cells = table.to_html(index=False, float_format=amount, max_rows=20)
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{"<br>".join(map(html.escape, lines))}</p>{cells}</div>'
