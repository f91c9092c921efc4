"""Reading assumptions from files: a benchmark pattern, and a curve of interest rates."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd

from rereserve.errors import DataError, SettingError
from rereserve.estimators.cash_flows import checked_curve
from rereserve.estimators.methods import ChainLadder
from rereserve.estimators.parts.typed import DevelopmentPattern
from rereserve.kernel.losses import Floats
from rereserve.reading.reader import read_triangle
from rereserve.records.store import PathLike

_MAX_BYTES = 1_000_000


def read_pattern(path: PathLike) -> DevelopmentPattern:
    """Read a pattern from a benchmark file, or take the plain chain ladder's from the file of another triangle.

    A benchmark is a CSV file with a row for each age. One column is ``development``, counted from 1, or ``age``, in
    months. Another is ``cdf`` (to ultimate), ``developed`` (a share) or ``ldf`` (to the next age). A record's
    ``factors.csv`` is such a file.

    Examples
    --------
    >>> len(read_pattern("examples/wuthrich_merz.csv").factors)
    9
    """
    columns = _columns(file := Path(path))
    name = next((name for name in ("cdf", "developed", "ldf") if name in columns), None)
    if name is None:
        try:
            return DevelopmentPattern.from_model(ChainLadder().fit(read_triangle(file)))
        except DataError as error:
            raise DataError(
                f"{file} has no column ldf, cdf or developed, and is no usable triangle: {error}"
            ) from error
    by = "age" if "age" in columns else "development"
    ages, values = _numbers(file, columns, by), _numbers(file, columns, name)
    step = ages[1] - ages[0] if ages.size > 1 else ages[0]
    even = step > 0 and (ages % 1 == 0).all() and (np.diff(ages) == step).all()
    if not even or (by == "development" and (ages[0], step) != (1, 1)):
        raise DataError(
            f"In {file}, {by} is {', '.join(columns[by][:4])}, .... Give development as 1, 2, 3, or age as evenly "
            "spaced months such as 12, 24, 36."
        )
    if values.min() <= 0 or (name == "developed" and values[-1] > 2):
        raise DataError(
            f"In {file}, {name} must be above 0, and a developed share like 0.85 or 85%. Correct it."
        )
    months = (int(ages[0]), int(step)) if by == "age" else (None, None)
    if name == "ldf":
        return DevelopmentPattern(values.tolist(), 1.0, *months)
    cdf = values if name == "cdf" else 1 / values
    return DevelopmentPattern((cdf[:-1] / cdf[1:]).tolist(), cdf[-1], *months)


def read_curve(path: PathLike) -> "pd.Series[float]":
    """Read yearly effective spot rates from a CSV file with the columns ``term``, in years, and ``rate``.

    A rate is written like 0.03 or 3%.
    """
    columns = _columns(file := Path(path))
    terms, rates = (_numbers(file, columns, name) for name in ("term", "rate"))
    try:
        return checked_curve(pd.Series(rates, terms))
    except SettingError as error:
        raise DataError(f"In {file}: {error}") from error


def _columns(file: Path) -> dict[str, list[str]]:
    """Return a small CSV file's cells by heading; nothing for any other file."""
    try:
        with file.expanduser().open("rb") as stream:
            text = stream.read(_MAX_BYTES + 1).decode("utf-8-sig")
        head, *rows = (row for row in csv.reader(io.StringIO(text, newline="")) if "".join(row).strip())
    except OSError as error:
        raise DataError(f"{file} cannot be read: {error.strerror}.") from error
    except (ValueError, csv.Error):
        return {}
    if len(text) > _MAX_BYTES or any(len(row) != len(head) for row in rows):
        return {}
    return {name.strip().lower(): [row[at].strip() for row in rows] for at, name in enumerate(head)}


def _numbers(file: Path, columns: dict[str, list[str]], name: str) -> Floats:
    if not (cells := columns.get(name)):
        raise DataError(
            f"{file} must be a CSV file in UTF-8, separated by commas, with a column {name!r} of numbers."
        )
    values = pd.to_numeric(pd.Series([text.removesuffix("%") for text in cells]), errors="coerce").to_numpy(
        float
    )
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise DataError(f"In {file}, {name} is {cells[bad[0]]!r} in row {bad[0] + 2}. Give a number.")
    return np.asarray(values / [100 if text.endswith("%") else 1 for text in cells])
