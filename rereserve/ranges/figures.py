"""The figures of the total, as plain values that a run record can keep as JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from rereserve.kernel.losses import Floats
from rereserve.ranges.options import RangeOptions
from rereserve.ranges.outlooks import Segment
from rereserve.ranges.profiles import BOTH
from rereserve.uncertainty import figures
from rereserve.uncertainty.figures import CAPITAL_LEVEL, Histogram, Margin, Quantile, YearRisk

UNPAID, LESS_LATEST = "unpaid", "ultimate less latest"
_LEAST_BEYOND = 10


@dataclass(frozen=True, kw_only=True)
class Ranges:
    """The calibrated range of a total. Amounts are undiscounted, and adverse is positive.

    Attributes
    ----------
    reserve_basis : "unpaid" or "ultimate less latest"
        What the reserve is: the first with both measures.
    reserve, ultimate : float
        As booked, which are the means of the draws.
    sd, coefficient_of_variation : float
        The second is ``sd / abs(reserve)``, or None without a reserve.
    quantiles, ultimate_quantiles : tuple of Quantile
        Of the reserve and of the ultimate, each with its TVaR.
    capital, one_year_capital : float
        The 99.5% quantile less the mean, to ultimate and of next year's claims development result.
    run_off : tuple of YearRisk
        Each year's result. Later years share the variance that the first leaves, and have its shape.
    histogram : Histogram
        Of the reserve.
    n_unmeasured : int
        The segments whose bootstrap failed or showed no variation.
    """

    options: RangeOptions
    reserve_basis: str
    reserve: float
    ultimate: float
    sd: float
    coefficient_of_variation: float | None
    quantiles: tuple[Quantile, ...]
    ultimate_quantiles: tuple[Quantile, ...]
    capital: float
    one_year_sd: float
    one_year_capital: float
    run_off: tuple[YearRisk, ...]
    risk_adjustment: Margin
    cost_of_capital_margin: float
    histogram: Histogram
    n_segments: int
    n_unmeasured: int
    warnings: tuple[str, ...]


def total_figures(
    segments: Sequence[Segment], departures: Floats, one_year: Floats, options: RangeOptions
) -> Ranges:
    """Summarise the total's ``departures`` from the booked estimate and its ``one_year`` results: both (draw,)."""
    ultimate = float(sum(segment.booked.sum() for segment in segments))
    reserve = float(sum((segment.booked - segment.to_date).sum() for segment in segments))
    quantiles = [figures.quantile(departures, level) for level in options.quantiles]

    def around(mean: float) -> tuple[Quantile, ...]:
        return tuple(replace(q, value=mean + q.value, tvar=mean + q.tvar) for q in quantiles)

    sd, capital = float(departures.std()), float(np.quantile(departures, CAPITAL_LEVEL))
    first = YearRisk(1, 0.0, float(one_year.std()), float(np.quantile(one_year, CAPITAL_LEVEL)))
    run_off = (first, *_later_years(segments, first, sd, capital))
    return Ranges(
        options=options,
        reserve_basis=UNPAID if all(s.profile.measure == BOTH for s in segments) else LESS_LATEST,
        reserve=reserve,
        ultimate=ultimate,
        sd=sd,
        coefficient_of_variation=sd / abs(reserve) if reserve else None,
        quantiles=around(reserve),
        ultimate_quantiles=around(ultimate),
        capital=capital,
        one_year_sd=first.rmsep,
        one_year_capital=first.capital,
        run_off=run_off,
        risk_adjustment=Margin(options.confidence, float(np.quantile(departures, options.confidence))),
        cost_of_capital_margin=figures.cost_of_capital_margin(
            run_off, options.cost_of_capital, options.discount_rate
        ),
        histogram=figures.histogram(reserve + departures),
        n_segments=len(segments),
        n_unmeasured=sum(not segment.measured for segment in segments),
        warnings=range_warnings(segments, options),
    )


def _later_years(segments: Sequence[Segment], first: YearRisk, sd: float, capital: float) -> list[YearRisk]:
    sums = np.array([sum(year) for year in zip_longest(*(s.later_years() for s in segments), fillvalue=0.0)])
    if not (sums.any() and sd > first.rmsep):
        return []
    deviations = sums / np.linalg.norm(sums) * (sd**2 - first.rmsep**2) ** 0.5
    multiple = first.capital / first.rmsep if first.rmsep else capital / sd
    return [YearRisk(year, 0.0, own, multiple * own) for year, own in enumerate(deviations.tolist(), 2)]


def range_warnings(segments: Sequence[Segment], options: RangeOptions) -> tuple[str, ...]:
    def where(count: int) -> str:
        return f" in {count:,} of {len(segments):,} segments" if len(segments) > 1 else ""

    found = []
    if n_cramped := sum(segment.ultimate.cramped for segment in segments):
        found.append(
            f"The booked ultimate is so near the lowest possible{where(n_cramped)} that a range centred on it "
            "cannot be as wide as the data suggests. Check whether the reserve is too low."
        )
    if n_unmeasured := sum(not segment.measured for segment in segments):
        found.append(
            f"The bootstrap failed or showed no variation{where(n_unmeasured)}, so an error of "
            f"{options.unmeasured:.0%} of the reserve stands in for it. Set unmeasured to change that."
        )
    rarest = min(min(level, 1 - level) for level in (*options.quantiles, options.confidence, CAPITAL_LEVEL))
    if options.n_sims < (needed := round(_LEAST_BEYOND / rarest)):
        found.append(
            f"With {options.n_sims:,} draws the far quantiles of the ranges are rough. Use n_sims of at least "
            f"{needed:,}."
        )
    return tuple(found)
