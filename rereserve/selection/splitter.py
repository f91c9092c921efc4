"""Rolling the diagonals forward."""

from collections.abc import Iterator
from typing import cast

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from rereserve.constants import CONSTANTS, Constants
from rereserve.errors import DataError
from rereserve.estimators.base import Data, as_inputs
from rereserve.estimators.layout import layout_of
from rereserve.estimators.parameters import Rule, is_count
from rereserve.kernel.losses import Ints
from rereserve.selection.metrics import HORIZON
from rereserve.triangle.triangle import Triangle

#: The fewest diagonals that a fit in the backtest may rest on.
MIN_TRAINING = 3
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
    horizon : int
        How many diagonals ahead each fit is scored; 4 judges quarterly data on the one-year view. The cuts
        still move one diagonal at a time, so the periods overlap.

    Examples
    --------
    >>> import rereserve as rr
    >>> cells = rr.read_triangle("examples/wuthrich_merz.csv").to_frame()
    >>> [(len(train), len(test)) for train, test in rr.DiagonalSplit(2).split(cells)]
    [(36, 9), (45, 10)]
    """

    # A splitter that was pickled before this parameter existed has none.
    horizon = 1

    def __init__(self, n_splits: int | None = None, horizon: int = 1) -> None:
        self.n_splits, self.horizon = n_splits, horizon

    def split(self, X: Data, y: None = None, groups: None = None) -> Iterator[tuple[Ints, Ints]]:
        """Yield the positions of the training and test rows of ``X``, oldest split first."""
        triangle = _regular(X)
        diagonals = _row_diagonals(X if isinstance(X, pd.DataFrame) else X.to_frame(), triangle)
        cuts = cut_diagonals(triangle, self.n_splits, self.horizon)
        for cut, last in zip(cuts, cuts[self.horizon :], strict=False):
            yield np.flatnonzero(diagonals <= cut), np.flatnonzero((diagonals > cut) & (diagonals <= last))

    def get_n_splits(self, X: Data | None = None, y: None = None, groups: None = None) -> int:
        """Return the number of splits, which needs ``X`` if ``n_splits`` was not given."""
        if X is None and self.n_splits is not None:
            return self.n_splits
        triangle = _regular(cast(Data, X))
        return len(cut_diagonals(triangle, self.n_splits, self.horizon)) - self.horizon


def most_splits(triangle: Triangle, horizon: int) -> int:
    return len(layout_of(triangle).observed) - MIN_TRAINING - horizon + 1


def cut_diagonals(
    triangle: Triangle, n_splits: int | None, horizon: int, constants: Constants = CONSTANTS
) -> Ints:
    """Return the first cut and every diagonal after it."""
    N_SPLITS.check("n_splits (--splits)", n_splits)
    HORIZON.check("horizon", horizon)
    diagonals, least = layout_of(triangle).observed, MIN_TRAINING + horizon
    most, ahead = len(diagonals) - least + 1, f" {horizon} diagonals ahead" * (horizon > 1)
    if most < 1:
        raise ThinTriangleError(
            f"A backtest{ahead} needs at least {least} diagonals, but this triangle has {len(diagonals)}. "
            "Give more history, or fit one method with `rereserve fit`."
        )
    if n_splits is None:
        n_splits = min(
            max(round(constants.held_out_share * len(diagonals)) - horizon + 1, 1),
            most,
            constants.most_held_out,
        )
    if n_splits > most:
        raise ThinTriangleError(
            f"{n_splits} splits{ahead} need at least {n_splits + least - 1} diagonals, but this triangle has "
            f"{len(diagonals)}. Use --splits {most} or fewer."
        )
    return diagonals[-n_splits - horizon :]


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


def _regular(X: Data) -> Triangle:
    inputs = as_inputs(X, both=True)
    if inputs.year_ends:
        raise DataError(
            "The splitter needs evenly spaced valuations, and this triangle has year ends and an interim one. "
            f"Cut it with as_of={inputs.year_ends.triangle.valuation}, or use ReserveSearch."
        )
    return inputs.triangle
