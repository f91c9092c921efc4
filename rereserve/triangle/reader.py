"""Reading a triangle from a file or a table."""

from typing import Any

import numpy as np
import pandas as pd

from rereserve.triangle.options import ReadOptions
from rereserve.triangle.periods import Periods
from rereserve.triangle.triangle import Notes, Triangle, annotated, trimmed


def read_triangle(source: Any, **options: Any) -> Triangle:
    """Read a clean long or wide table."""
    return read_aloud(source, options)


def read_aloud(source: Any, options: dict[str, Any]) -> Triangle:
    return read_quietly(source, ReadOptions.of(**options))


def read_quietly(source: Any, options: ReadOptions | None = None) -> Triangle:
    options = options or ReadOptions()
    if isinstance(source, Triangle):
        whole = source
    else:
        frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
        origin, age = options.origin or "origin", options.development or "development"
        volume = options.exposure or next((c for c in ("premium", "exposure") if c in frame), None)
        if age not in frame:
            frame = frame.melt([origin, *([volume] if volume else [])], var_name=age, value_name="loss")
        periods = Periods.starting(frame[origin].min())
        rows = frame[origin].map(periods.origin_index).to_numpy()
        ages = frame[age].astype(int).to_numpy() - 1
        cells, exposure = np.full((rows.max() + 1, ages.max() + 1), np.nan), np.full(rows.max() + 1, np.nan)
        cells[rows, ages] = frame[options.loss or "loss"]
        if volume:
            exposure[rows] = frame[volume]
        whole = trimmed(cells.cumsum(axis=1) if options.incremental else cells, periods, exposure)
    known = whole.cut(whole.periods.diagonal(options.as_of)) if options.as_of else whole
    return annotated(known, Notes(), None if known == whole else whole)
