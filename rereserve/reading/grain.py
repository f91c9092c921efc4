"""Summing a triangle and its exposure into longer periods."""

from dataclasses import replace

import numpy as np

from rereserve.errors import DataError, SettingError
from rereserve.reading.entries import Exposures
from rereserve.triangle.arrays import Floats
from rereserve.triangle.labels import GRAINS
from rereserve.triangle.periods import GRAIN_NAMES, Periods
from rereserve.triangle.triangle import Triangle, trimmed


def coarser_periods(periods: Periods, grain: str, year_end: int | None, diagonal: int) -> Periods:
    """Return the periods of a longer grain that have a valuation on this diagonal."""
    months = GRAINS[grain]
    if months < periods.development_months:
        raise SettingError(
            f"--grain {grain} is shorter than the data's development periods of a "
            f"{GRAIN_NAMES[periods.development_months]}. Periods can be merged but not split."
        )
    start = periods.start
    if months > periods.origin_months:
        start -= (start - (year_end or 12)) % months
        if periods.naming == "count" or (periods.start - start) % periods.origin_months:
            raise DataError(
                f"Origins like {periods.origin_label(0)} do not add up to a {grain} of the calendar. They need "
                "dates and, for a financial year, its last month in --year-end."
            )
    first_age = (periods.valuation_month(diagonal) - start - 1) % months + 1
    origin_months = max(months, periods.origin_months)
    if periods.first_age > periods.development_months:
        # A sum is first known when its youngest part is.
        earliest = periods.first_age + origin_months - periods.origin_months
        first_age = earliest + (first_age - earliest) % months
    return replace(
        periods, start=start, origin_months=origin_months, development_months=months, first_age=first_age
    )


def merged(triangle: Triangle, target: Periods) -> Triangle:
    """Return the cells on the diagonals of ``target``. A sum is blank where any of its parts is."""
    periods, n_ages = triangle.periods, triangle.cumulative.shape[1]
    starts = periods.start + periods.origin_months * np.flatnonzero(triangle.present)
    rows = (starts - target.start) // target.origin_months
    longest = (n_ages + 1) * periods.development_months + target.origin_months
    shape = (rows[-1] + 1, longest // target.development_months + 1)
    ends = target.valuation_month(0) + target.diagonals(shape) * target.development_months
    ages = (ends[rows] - starts[:, None] - periods.first_age) // periods.development_months
    padded = np.pad(triangle.cumulative[triangle.present], ((0, 0), (0, 1)), constant_values=np.nan)
    parts = np.where(ages < 0, 0.0, np.take_along_axis(padded, ages.clip(0, n_ages), axis=1))
    cells, started = np.zeros(shape), np.zeros(shape, dtype=bool)
    np.add.at(cells, rows, parts)
    np.logical_or.at(started, rows, ages >= 0)
    known = started & (ends <= periods.valuation_month(triangle.last_diagonal))
    return trimmed(np.where(known, cells, np.nan), target, None)


def exposure_by_origin(exposures: Exposures, periods: Periods, n_origins: int, first_month: int) -> Floats:
    """Return each origin's exposure, NaN unless all its parts from ``first_month`` on are known."""
    parts = [
        exposures.by_start.get(month, 0.0 if month + exposures.months <= first_month else np.nan)
        for month in range(periods.start, periods.start + n_origins * periods.origin_months, exposures.months)
    ]
    return np.asarray(np.array(parts).reshape(n_origins, -1).sum(axis=1))


def exposure_by_cell(exposures: Exposures, triangle: Triangle, first_month: int) -> Floats:
    """Return the exposure known at each cell's valuation. An origin's last cell has its latest."""
    periods, last, n_origins = triangle.periods, triangle.last_diagonal, len(triangle.cumulative)
    stages = [*(exposures.known_at(periods.valuation_month(k)) for k in range(last)), exposures]
    known = np.array([exposure_by_origin(stage, periods, n_origins, first_month) for stage in stages])
    diagonals = np.where(np.isnan(triangle.cumulative), -1, triangle.diagonals)
    diagonals[diagonals == diagonals.max(axis=1, keepdims=True)] = last
    return np.asarray(known[diagonals, np.arange(n_origins)[:, None]])
