"""Checking the arrays of amounts and exposure that a triangle is given."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from rereserve.errors import DataError
from rereserve.triangle.limits import check_grid
from rereserve.triangle.periods import Periods

Floats = NDArray[np.float64]


def as_amounts(values: ArrayLike, what: str, ndim: int) -> Floats:
    """Return a checked copy as floats."""
    try:
        given = values if isinstance(values, np.ndarray) else np.asarray(values)
        if given.ndim == ndim:
            check_grid(*(*given.shape, 1)[:2])
        if given.dtype.kind not in "iufO":
            raise TypeError(f"their type is {given.dtype}")
        amounts: Floats = np.asarray(np.ma.filled(given.astype(float, order="C"), np.nan))
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(f"The {what} must be an array of numbers, with NaN for a blank: {error}") from error
    if amounts.ndim != ndim:
        raise DataError(f"The {what} must have {ndim} dimension(s), but the shape is {amounts.shape}.")
    if np.isinf(amounts).any():
        position = tuple(np.argwhere(np.isinf(amounts))[0].tolist())
        raise DataError(f"The {what} are infinite at position {position}. Use NaN for a blank.")
    return amounts


def as_exposure(exposure: ArrayLike, periods: Periods, shape: tuple[int, ...]) -> Floats:
    """Return a checked copy of one exposure per origin, or per cell of a grid of this shape.

    A Series with an index of its own is matched by that.
    """
    with suppress(ValueError):  # ragged lists are refused below
        if np.shape(exposure) == shape and not isinstance(exposure, pd.DataFrame):
            return as_amounts(exposure, "exposures", ndim=2)
    n_origins = shape[0]
    volume = as_amounts(exposure, "exposures", ndim=1)
    if len(volume) != n_origins:
        raise DataError(f"There are {n_origins} origins but {len(volume)} exposures. Give one per origin.")
    if not isinstance(exposure, pd.Series) or exposure.index.equals(pd.RangeIndex(n_origins)):
        return volume
    try:
        rows = [periods.origin_index(label) for label in exposure.index]
    except DataError:
        rows = []
    if sorted(rows) != list(range(n_origins)):
        raise DataError(
            f"The index of the exposure does not name the origins {periods.origin_label(0)} to "
            f"{periods.origin_label(n_origins - 1)}. Correct it or first_origin, or pass its values alone, "
            "oldest first."
        )
    return volume[np.argsort(rows)]


def trimmed_attributes(cells: Floats, periods: Periods, exposure: Floats | None) -> dict[str, Any] | None:
    """Return a triangle's attributes from checked arrays, without their empty edges. None if all are blank."""
    observed = cells == cells
    if not (outline := _outline(observed.tobytes(), observed.shape, periods.step)):
        return None
    kept, present, last_diagonal = outline
    cells, volume = cells[kept].copy(), None if exposure is None else exposure[kept[: exposure.ndim]].copy()
    return {
        "cumulative": read_only(cells),
        "periods": periods.shifted(kept[0].start),
        "present": present,
        "last_diagonal": last_diagonal,
        **attributes_of_volume(volume, cells, present),
    }


# The segments of a portfolio, and their cuts, have few outlines between them.
@lru_cache(maxsize=32)
def _outline(
    observed: bytes, shape: tuple[int, ...], step: int
) -> tuple[tuple[slice, slice], NDArray[np.bool_], int] | None:
    """Return the part of a grid within its empty edges, its rows that have cells and its last diagonal."""
    rows, ages = np.frombuffer(observed, dtype=bool).reshape(shape).nonzero()
    if not len(rows):
        return None
    first = int(rows[0])
    kept = slice(first, int(rows[-1]) + 1), slice(int(ages.max()) + 1)
    return kept, read_only(np.bincount(rows - first) > 0), int(((rows - first) * step + ages).max())


def attributes_of_volume(
    volume: Floats | None, cells: Floats, present: NDArray[np.bool_]
) -> dict[str, Floats | None]:
    """Return the latest exposure and its history, as a triangle's attributes. The checked array is taken over."""
    if volume is None:
        return {"exposure": None, "exposure_history": None}
    history = None
    if volume.ndim == 2:
        observed = ~np.isnan(cells)
        # A blank keeps the exposure before it, or else takes the first that is given.
        filled = pd.DataFrame(np.where(observed, volume, np.nan)).ffill(axis=1).bfill(axis=1).to_numpy()
        volume = filled[:, -1].copy()
        if (np.abs(filled - volume[:, None]) > 0).any():
            history = read_only(np.where(observed, filled, np.nan))
    # An origin without cells has no row in the long form, so it cannot keep an exposure either.
    volume[~present] = np.nan
    return {
        "exposure": read_only(volume) if np.count_nonzero(volume == volume) else None,
        "exposure_history": history,
    }


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.setflags(write=False)
    return array.view()
