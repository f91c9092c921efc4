"""Rolling the diagonals forward."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from rereserve.errors import DataError
from rereserve.estimators.base import Data
from rereserve.estimators.parameters import Rule, is_count
from rereserve.kernel.losses import Ints
from rereserve.triangle.triangle import Triangle, as_triangle

#: The fewest diagonals that a fit in the backtest may rest on.
MIN_TRAINING = 3
_MOST_BY_DEFAULT = 24
N_SPLITS = Rule(lambda value: value is None or is_count(value, 1), "a count from 1")


class ThinTriangleError(DataError):
    """The triangle has too few diagonals for the backtest asked of it."""


class DiagonalSplit(BaseCrossValidator):  # type: ignore[misc]
    """Hold out each of the last diagonals in turn, training only on the cells before it.

    Parameters
    ----------
    n_splits : int, optional
        How many diagonals to hold out. By default the latest 70%, and at most 24. At least three
        diagonals are always left to train on.

    Examples
    --------
    >>> import rereserve as rr
    >>> cells = rr.read_triangle("examples/wuthrich_merz.csv").to_frame()
    >>> [(len(train), len(test)) for train, test in rr.DiagonalSplit(2).split(cells)]
    [(36, 9), (45, 10)]
    """

    def __init__(self, n_splits: int | None = None) -> None:
        self.n_splits = n_splits

    def split(self, X: Data, y: None = None, groups: None = None) -> Iterator[tuple[Ints, Ints]]:
        """Yield the positions of the training and test rows of ``X``, oldest split first."""
        triangle = as_triangle(X)
        diagonals = _row_diagonals(X.to_frame() if isinstance(X, Triangle) else X, triangle)
        for held_out in cut_diagonals(triangle, self.n_splits)[1:]:
            yield np.flatnonzero(diagonals < held_out), np.flatnonzero(diagonals == held_out)

    def get_n_splits(self, X: Data | None = None, y: None = None, groups: None = None) -> int:
        """Return the number of splits, which needs ``X`` if ``n_splits`` was not given."""
        if X is None and self.n_splits is not None:
            return self.n_splits
        return len(cut_diagonals(as_triangle(X), self.n_splits)) - 1


def observed_diagonals(triangle: Triangle) -> Ints:
    return np.flatnonzero(np.bincount(triangle.diagonals[~np.isnan(triangle.cumulative)]))


def cut_diagonals(triangle: Triangle, n_splits: int | None) -> Ints:
    """Return the first cut and every held-out diagonal after it."""
    N_SPLITS.check("n_splits (--splits)", n_splits)
    diagonals = observed_diagonals(triangle)
    most = len(diagonals) - MIN_TRAINING
    if most < 1:
        raise ThinTriangleError(
            f"A backtest needs at least {MIN_TRAINING + 1} diagonals, but this triangle has {len(diagonals)}. "
            "Give more history, or fit one method with `rereserve fit`."
        )
    if n_splits is None:
        n_splits = min(round(0.7 * len(diagonals)), most, _MOST_BY_DEFAULT)
    if n_splits > most:
        raise ThinTriangleError(
            f"{n_splits} splits need at least {n_splits + MIN_TRAINING} diagonals, but this triangle has "
            f"{len(diagonals)}. Use --splits {most} or fewer."
        )
    return diagonals[-n_splits - 1 :]


def _row_diagonals(cells: pd.DataFrame, triangle: Triangle) -> Ints:
    """Return each row's diagonal, having checked that the rows are exactly the triangle's cells."""
    known = ~np.isnan(triangle.cumulative)
    if {"origin", "development"} <= set(cells.columns) and pd.api.types.is_integer_dtype(
        cells["development"]
    ):
        codes, labels = pd.factorize(cells["origin"], use_na_sentinel=False)
        rows = np.array([triangle.periods.origin_index(label) for label in labels])[codes]
        ages = cells["development"].to_numpy(dtype=np.int64) - 1
        if sorted(zip(rows.tolist(), ages.tolist(), strict=True)) == list(
            map(tuple, np.argwhere(known).tolist())
        ):
            return np.asarray(triangle.diagonals[rows, ages])
    raise DataError(
        "DiagonalSplit needs one row per observed cell, with the columns origin and development (from 1). "
        "Pass Triangle.from_frame(frame).to_frame()."
    )
