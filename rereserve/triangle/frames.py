"""A triangle's own long form, and the quick way back from any of its rows."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rereserve.errors import DataError
from rereserve.triangle.arrays import Floats
from rereserve.triangle.labels import parse_label
from rereserve.triangle.limits import MAX_PERIODS
from rereserve.triangle.periods import Label, Periods

if TYPE_CHECKING:
    from rereserve.triangle.triangle import Triangle

_COLUMNS = ("origin", "development", "valuation", "loss")


def to_frame(triangle: "Triangle") -> pd.DataFrame:
    """Return a row per observed cell."""
    rows, ages = np.nonzero(~np.isnan(triangle.cumulative))
    valuations = [triangle.periods.valuation_label(k) for k in range(triangle.last_diagonal + 1)]
    columns = {
        "origin": np.array(triangle.origins)[rows],
        "development": ages + 1,
        "valuation": np.array(valuations)[triangle.diagonals[rows, ages]],
        "loss": triangle.cumulative[rows, ages],
    }
    if triangle.exposure_history is not None:
        columns["exposure"] = triangle.exposure_history[rows, ages]
    elif triangle.exposure is not None:
        columns["exposure"] = triangle.exposure[rows]
    return pd.DataFrame(columns)


def from_own_frame(frame: pd.DataFrame) -> tuple[Floats, Periods, Floats | None] | None:
    """Return the cells, periods and exposure of rows of :func:`to_frame`, or None for any other table."""
    names = frame.columns.tolist()
    if frame.empty or sorted(names, key=str) not in (sorted(_COLUMNS), sorted((*_COLUMNS, "exposure"))):
        return None
    development, loss = frame["development"].to_numpy(), frame["loss"].to_numpy()
    if development.dtype.kind != "i" or loss.dtype.kind not in "if" or not np.isfinite(loss).all():
        return None
    try:
        periods, rows = locate(frame["origin"].tolist(), development, frame["valuation"].tolist())
    except (DataError, TypeError):
        return None
    cells = np.full((rows.max() + 1, development.max()), np.nan)
    cells[rows, development - 1] = loss
    if np.count_nonzero(~np.isnan(cells)) != len(loss):
        return None
    if "exposure" not in names:
        return cells, periods, None
    given, exposure = frame["exposure"].to_numpy(), np.full(len(cells), np.nan)
    if given.dtype.kind not in "if":
        return None
    exposure[rows] = given
    if not np.array_equal(exposure[rows], given, equal_nan=True):
        if not given.all():  # the reader tells a zero that fills a gap from one that is meant
            return None
        exposure = np.full(cells.shape, np.nan)
        exposure[rows, development - 1] = given
    return cells, periods, exposure


def locate(
    origins: list[Label], development: np.ndarray, valuations: list[Label]
) -> tuple[Periods, np.ndarray]:
    """Return the periods that wrote these labels, and each cell's row. Raise DataError if none did."""
    periods = _periods_of(origins[0], int(development[0]), valuations[0])
    row_of = {label: _index(periods, label, True) for label in set(origins)}
    diagonal_of = {label: _index(periods, label, False) for label in set(valuations)}
    rows = np.array([row_of[label] for label in origins])
    diagonals = np.array([diagonal_of[label] for label in valuations])
    fits = np.ptp(rows) < MAX_PERIODS and development.min() >= 1 and development.max() <= MAX_PERIODS
    if not fits or (rows * periods.step + development - 1 != diagonals).any():
        raise DataError("The origin, development and valuation columns do not agree.")
    return periods.shifted(int(rows.min())), rows - rows.min()


@lru_cache(maxsize=1024)
def _periods_of(origin: Label, development: int, valuation: Label) -> Periods:
    """Return the periods from one cell: its labels always show the length of both kinds of period."""
    periods = Periods.starting(origin)
    closing = parse_label(valuation, split=periods.naming == "split")
    if closing is None:
        raise DataError(f"{valuation!r} is not a valuation.")
    months = periods.origin_months if closing.day else closing.months
    return Periods.starting(origin, months, closing.end - periods.start - (development - 1) * months)


@lru_cache(maxsize=2**14)
def _index(periods: Periods, label: Label, is_origin: bool) -> int:
    index = periods.origin_index(label) if is_origin else periods.diagonal(label)
    if str(label) != str(periods.origin_label(index) if is_origin else periods.valuation_label(index)):
        raise DataError(f"{label!r} is not written as a triangle writes its labels.")
    return index
