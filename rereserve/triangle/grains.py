"""Year ends within shorter development periods, as when a book is kept yearly and valued once in between."""

from dataclasses import replace

import numpy as np

from rereserve.triangle.triangle import Triangle, annotated, given_exposure, trimmed, with_measure
from rereserve.triangle.valuations import at_year_end
from rereserve.triangle.valuations import has_only_year_ends as has_only_year_ends


def year_ends(triangle: Triangle) -> Triangle:
    """Return the cells at the origins' ends, as a triangle whose development periods are as long as its origins."""
    periods, exposure = triangle.periods, given_exposure(triangle)
    ages = np.flatnonzero(at_year_end(triangle, np.arange(triangle.cumulative.shape[1])))
    first_age = periods.first_age + int(ages[0]) * periods.development_months
    coarse = replace(periods, development_months=periods.origin_months, first_age=first_age)
    volume = exposure if exposure is None or exposure.ndim == 1 else exposure[:, ages]
    return _like(triangle, trimmed(triangle.cumulative[:, ages], coarse, volume, triangle.prior_origins))


def without_interims(triangle: Triangle) -> Triangle:
    """Return the cells at the origins' ends, and those of the last valuation."""
    kept = at_year_end(triangle, triangle.diagonals) | (triangle.diagonals == triangle.last_diagonal)
    cells = np.where(kept, triangle.cumulative, np.nan)
    return _like(triangle, trimmed(cells, triangle.periods, given_exposure(triangle), triangle.prior_origins))


def refined(triangle: Triangle, months: int) -> Triangle:
    """Return the same cells in development periods of so many ``months``, with the ages between them blank."""
    periods, exposure = triangle.periods, given_exposure(triangle)
    if months == periods.development_months:
        return triangle
    first_age = (periods.first_age - 1) % months + 1
    ages = (
        periods.first_age - first_age + periods.development_months * np.arange(triangle.cumulative.shape[1])
    )
    cells, volume = np.full((2, len(triangle.cumulative), ages[-1] // months + 1), np.nan)
    cells[:, ages // months] = triangle.cumulative
    if exposure is not None and exposure.ndim == 2:
        volume[:, ages // months], exposure = exposure, volume
    fine = replace(periods, development_months=months, first_age=first_age)
    return _like(triangle, trimmed(cells, fine, exposure, triangle.prior_origins))


def _like(source: Triangle, triangle: Triangle) -> Triangle:
    return with_measure(annotated(triangle, source.notes, None), source.measure)
