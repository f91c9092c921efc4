"""Triangles to and from arrays and the ``chainladder`` package."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rereserve.errors import DataError
from rereserve.reading.entries import Entries, Faults, Ints
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.bulk import bulk_beside
from rereserve.reading.tables.columns import exposure_column
from rereserve.reading.tables.names import column_called, measure_named, only
from rereserve.reading.tables.prior_rows import NO_PRIOR_AMOUNT
from rereserve.reading.tables.table import RawTable
from rereserve.triangle.arrays import Floats, as_amounts, as_exposure
from rereserve.triangle.labels import last_day
from rereserve.triangle.notes import Earning, Notes
from rereserve.triangle.periods import Periods
from rereserve.triangle.rates import unit_reading
from rereserve.triangle.triangle import PriorOrigins, Triangle

_GRAIN_MONTHS = {"Y": 12, "S": 6, "Q": 3, "M": 1}


@dataclass(frozen=True)
class ArraySource:
    """Amounts of shape (origin, age). ``incremental`` and ``earning`` are None unless the source itself says."""

    values: ArrayLike
    periods: Periods
    exposure: ArrayLike | None
    layout: str = "array"
    incremental: bool | None = None
    prior_origins: PriorOrigins | None = None
    name: str = ""
    length_stated: bool = False
    other_columns: tuple[str, ...] = ()
    exposure_name: str = ""
    currency: str | None = None
    earning: Earning | None = None


def array_entries(grid: ArraySource, options: ReadOptions) -> Entries:
    """Return an entry for each cell of a grid."""
    values = as_amounts(grid.values, "losses", ndim=2)
    if None not in (grid.incremental, options.incremental) and grid.incremental != options.incremental:
        raise DataError(f"The {grid.layout} itself says whether it is cumulative. Leave out incremental.")
    rows, ages = (index.ravel() for index in np.indices(values.shape))
    exposure = None if grid.exposure is None else as_exposure(grid.exposure, grid.periods, values.shape)

    def prior(_: Ints, cut: int, last: int) -> tuple[PriorOrigins | None, str]:
        return (grid.prior_origins, "") if cut >= last else (None, NO_PRIOR_AMOUNT)

    return Entries(
        periods=grid.periods,
        rows=rows,
        ages=ages,
        losses=values.ravel(),
        exposure=None if exposure is None else exposure[(rows, ages)[: exposure.ndim]],
        prior=prior if grid.prior_origins else None,
        place=lambda n: f"row {rows[n] + 1}, column {ages[n] + 1} of the {grid.layout}",
        faults=Faults(values.size),
        notes=Notes(
            (("layout", grid.layout),),
            length_stated=grid.length_stated or bool(options.origin_length),
            currency=grid.currency,
            earning=grid.earning or Earning(),
        ).plus(
            unit_reading(grid.exposure_name), serious=[bulk_beside([grid.name], grid.other_columns, "column")]
        ),
        incremental=bool(grid.incremental or options.incremental),
        names=(grid.name,),
        exposure_name=grid.exposure_name,
        own_form=grid.earning is not None,
        segments={(): np.arange(values.size)},
    )


def chainladder_source(source: Any, options: ReadOptions) -> ArraySource:
    """Return one column of a ``chainladder.Triangle`` that holds one segment."""
    if source.shape[0] != 1:
        raise DataError(
            f"This chainladder.Triangle holds {source.shape[0]:,} segments. Pick one with .loc or .iloc, "
            "or add them up with .sum()."
        )
    if source.is_pattern or source.is_ultimate:
        raise DataError("This chainladder.Triangle holds factors or ultimates. Give the observed losses.")
    source = (source.val_to_dev() if source.is_val_tri else source).set_backend("numpy")
    table = RawTable.of_frame("the chainladder.Triangle", pd.DataFrame(columns=list(source.columns)))
    free = [column for column in table.columns if column.name]
    volume = None if options.exposure_file else exposure_column(table, free, options)
    free = [column for column in free if column is not volume]
    flag = f"{options.role or 'loss'}="
    both = {"paid", "reported"} <= {measure_named([column.name]) for column in free}
    if options.loss:
        loss = column_called(table, options.loss, flag)
    else:
        loss = only(table, free, "losses", flag + ", or read both with paid= and reported=" * both)
    if options.role == "case" and source.is_cumulative is False:
        raise DataError(
            "This chainladder.Triangle is incremental, but case reserves are levels. If its column holds their "
            "movements, use .incr_to_cum() first."
        )
    ages = np.asarray(source.development, dtype=int)
    starts = np.array([12 * date.year + date.month - 1 for date in map(pd.Timestamp, source.odims)])
    months = _GRAIN_MONTHS[source.development_grain]
    periods = Periods(starts[0], _GRAIN_MONTHS[source.origin_grain], months, first_age=ages[0])
    rows = (starts - periods.start) // periods.origin_months
    columns = (ages - periods.first_age) // months

    def cells(position: int) -> Floats:
        grid = np.full((rows[-1] + 1, columns[-1] + 1), np.nan)
        grid[np.ix_(rows, columns)] = source.values[0, position]
        known = periods.diagonals(grid.shape) <= periods.diagonal(source.valuation_date)
        # That package stores a zero as NaN, so among increments a blank is nil.
        # So it is in case reserves, and before the first payment of an origin that has other amounts.
        is_case = options.role == "case" and position == loss.position
        nil = np.full(grid.shape, source.is_cumulative is False or is_case)
        if options.role and position == loss.position:
            others = [column.position for column in free if column is not loss]
            has_amounts = np.zeros(grid.shape, dtype=bool)
            has_amounts[np.ix_(rows, columns)] = (np.abs(source.values[0, others]) > 0).any(axis=0)
            nil |= has_amounts & np.isnan(np.fmax.accumulate(grid, axis=1))
        return np.where(known, np.where(nil, np.nan_to_num(grid), grid), np.nan)

    exposure = None
    if volume:
        given = cells(volume.position)
        exposure = given.cumsum(axis=1) if source.is_cumulative is False else given
        if not (np.fmax.reduce(exposure, axis=1) > np.fmin.reduce(exposure, axis=1)).any():
            exposure = np.fmax.reduce(exposure, axis=1)
    incremental = None if source.is_cumulative is None else not source.is_cumulative
    layout = f"chainladder.Triangle, column {loss.title}"
    return ArraySource(
        cells(loss.position),
        periods,
        exposure,
        layout,
        incremental,
        name=loss.name,
        other_columns=tuple(table.names),
        exposure_name=volume.name if volume else "",
    )


def to_chainladder(triangle: Triangle) -> Any:
    """Return the losses as a ``chainladder.Triangle``, checking that it kept their dates."""
    periods = triangle.periods
    if periods.naming != "calendar":
        raise DataError(
            f"chainladder needs dated origins, and these are named like {triangle.origins[0]}. Label them "
            "with years, or read financial years with year_end."
        )
    try:
        chainladder = import_module("chainladder")
    except ImportError as error:
        raise ImportError("to_chainladder needs the chainladder package: pip install chainladder") from error
    rows, ages = np.nonzero(~np.isnan(triangle.cumulative))
    starts = [periods.start + row * periods.origin_months for row in rows.tolist()]
    ends = [periods.valuation_month(diagonal) - 1 for diagonal in triangle.diagonals[rows, ages]]
    cells = {
        "origin": pd.to_datetime([_day(month, 1) for month in starts]),
        "valuation": pd.to_datetime([_day(month, last_day(month)) for month in ends]),
        "loss": triangle.cumulative[rows, ages],
    }
    advice = f"chainladder cannot hold this triangle's periods ({periods.describe()}). Use to_frame instead."
    try:
        converted = chainladder.Triangle(
            pd.DataFrame(cells),
            origin="origin",
            development="valuation",
            columns="loss",
            cumulative=True,
            trailing=periods.start % periods.origin_months != 0
            or periods.first_age < periods.development_months,
        )
        if converted.development_grain != converted.origin_grain and periods.step == 1:
            converted = converted.grain(f"O{converted.origin_grain}D{converted.origin_grain}")
        kept = chainladder_source(converted, ReadOptions())
    except (ValueError, KeyError, IndexError) as error:
        raise DataError(advice) from error
    held = np.nan_to_num(np.asarray(kept.values))[: rows.max() + 1, : ages.max() + 1]
    if kept.periods != periods or not np.array_equal(held, np.nan_to_num(triangle.cumulative)):
        raise DataError(advice)
    return converted


def _day(month: int, day: int) -> pd.Timestamp:
    return pd.Timestamp(year=month // 12, month=month % 12 + 1, day=day)
