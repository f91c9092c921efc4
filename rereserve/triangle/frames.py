"""A triangle's own long form, and the quick way back from any of its rows."""

import html
from collections.abc import Iterable, Mapping, Sequence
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

_COLUMNS = ("origin", "development", "valuation")


def to_frame(triangles: Mapping[str, "Triangle"]) -> pd.DataFrame:
    """Return a row per cell that any of the triangles has, with a column of amounts for each."""
    triangle = next(iter(triangles.values()))
    rows, ages = np.nonzero(np.any([~np.isnan(own.cumulative) for own in triangles.values()], axis=0))
    valuations = [triangle.periods.valuation_label(k) for k in range(triangle.last_diagonal + 1)]
    columns = {
        "origin": np.array(triangle.origins)[rows],
        "development": ages + 1,
        "valuation": np.array(valuations)[triangle.diagonals[rows, ages]],
        **{name: own.cumulative[rows, ages] for name, own in triangles.items()},
    }
    if triangle.exposure_history is not None:
        histories = [own.exposure_history for own in triangles.values() if own.exposure_history is not None]
        columns["exposure"] = np.fmax.reduce(histories)[rows, ages]
    elif triangle.exposure is not None:
        columns["exposure"] = triangle.exposure[rows]
    return pd.DataFrame(columns)


def to_html(triangle: "Triangle") -> str:
    """Return the cells as a notebook shows them."""
    ages = range(1, triangle.cumulative.shape[1] + 1)
    table = pd.DataFrame(triangle.cumulative, index=list(triangle.origins), columns=ages)
    decimals = 0 if np.nanmax(np.abs(triangle.cumulative)) >= 1000 else 2
    if triangle.exposure is not None:
        table.insert(0, "exposure", triangle.exposure)
    return table.to_html(na_rep="", float_format=f"{{:,.{decimals}f}}".format, max_rows=40, max_cols=40)


def notes_to_html(reading: Iterable[tuple[str, str]], warnings: Iterable[str]) -> str:
    """Return the paragraph below the cells."""
    lines = [f"{name}: {text}" for name, text in reading] + [f"warning: {text}" for text in warnings]
    return f"<p>{'<br>'.join(map(html.escape, lines))}</p>"


def has_own_columns(frame: pd.DataFrame, amounts: Sequence[str]) -> bool:
    """Return whether a table has the columns that :func:`to_frame` gives to these amounts, and no others."""
    return _are_own(frame.columns.tolist(), amounts)


def is_own_form(names: Sequence[str]) -> bool:
    """Return whether the named columns are those of a triangle's or a pair's long form."""
    return any(_are_own([*filter(None, names)], amounts) for amounts in (["loss"], ["paid", "reported"]))


def _are_own(names: Sequence[str], amounts: Sequence[str]) -> bool:
    return len(set(names)) == len(names) and set(names) - {"exposure"} == {*_COLUMNS, *amounts}


def from_own_frame(
    frame: pd.DataFrame, amounts: Sequence[str]
) -> tuple[list[Floats], Periods, Floats | None] | None:
    """Return each amount's cells, the periods and the exposure of rows of :func:`to_frame`, or else None."""
    if frame.empty or not has_own_columns(frame, amounts):
        return None
    development = frame["development"].to_numpy()
    losses = np.array([frame[name].to_numpy() for name in amounts])
    if development.dtype.kind != "i" or losses.dtype.kind not in "if":
        return None
    if np.isinf(losses).any() or np.isnan(losses).all(axis=0).any():
        return None
    try:
        periods, rows = locate(frame["origin"].tolist(), development, frame["valuation"].tolist())
    except (DataError, TypeError):
        return None
    shape = (rows.max() + 1, development.max())
    grids = np.full((len(amounts), *shape), np.nan)
    grids[:, rows, development - 1] = losses
    if np.count_nonzero(~np.isnan(grids).all(axis=0)) != len(frame):
        return None
    cells = list(grids)
    if "exposure" not in frame.columns:
        return cells, periods, None
    given, exposure = frame["exposure"].to_numpy(), np.full(shape[0], np.nan)
    if given.dtype.kind not in "if":
        return None
    exposure[rows] = given
    if not np.array_equal(exposure[rows], given, equal_nan=True):
        if not given.all():  # the reader tells a zero that fills a gap from one that is meant
            return None
        exposure = np.full(shape, np.nan)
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
