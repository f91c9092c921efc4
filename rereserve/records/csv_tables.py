"""Tables as CSV: every number exact, and text that a spreadsheet will not take for a formula."""

import csv
import io
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

# A spreadsheet runs a cell that starts with one of these. The apostrophe is the guard, so it is guarded too.
_ACTIVE = ("=", "+", "-", "@", "\t", "\r", "\n", " ", "'")
_TEXT: tuple[str, ...] = (
    "name",
    "reason",
    "detail",
    "description",
    "digest",
    "params",
    "method",
    "model",
    "status",
    "flag",
)
_TEXT += ("previous", "choice", "why", "space", "pool_name", "selected", "period")
_TEXT += ("stage", "view", "left_out", "findings", "profile", "currency")
# Before version 3.1, pandas may misread the last digit of a float unless told not to.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
)


def _guard(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_ACTIVE) else value


def _unguard(value: object) -> object:
    return value.removeprefix("'") if isinstance(value, str) else value


def to_csv(table: pd.DataFrame) -> bytes:
    """Return ``table`` without its index, in UTF-8 with the mark that Excel needs."""
    text = io.StringIO()
    # With its own line ending, the writer quotes a cell that holds either of those characters.
    writer = csv.writer(text)
    writer.writerow(map(_guard, table.columns))
    writer.writerows(zip(*(_cells(values) for _, values in table.items()), strict=True))
    return text.getvalue().encode("utf-8-sig", errors="replace")


def _cells(values: "pd.Series[Any]") -> list[Any]:
    cells = values.tolist()
    for row in np.flatnonzero(values.isna()).tolist():
        cells[row] = ""
    return cells if pd.api.types.is_numeric_dtype(values) else list(map(_guard, cells))


def from_csv(content: bytes, all_text: bool = False) -> pd.DataFrame:
    """Read what :func:`to_csv` wrote. A blank is NaN among numbers, and empty in a column known to be text."""
    header = next(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")), [])
    if not any(header):
        return pd.DataFrame()
    text: Collection[str] = [name for name in header if all_text or name in _TEXT]
    table: pd.DataFrame = pd.read_csv(
        io.BytesIO(content),
        dtype=dict.fromkeys(text, str),
        keep_default_na=False,
        na_values={name: [""] for name in header if name not in text},
        skip_blank_lines=False,
        low_memory=False,
        **_EXACT,
    )
    for name, kind in table.dtypes.items():
        if b"'" in content and not pd.api.types.is_numeric_dtype(kind):
            table[name] = table[name].map(_unguard)
    return table.rename(columns=_unguard)


def matrix_to_csv(matrix: Mapping[str, Mapping[str, float]]) -> bytes:
    """Return a square table with the names in its first row and its first column."""
    text = io.StringIO()
    rows = ([_guard(name), *(row[other] for other in matrix)] for name, row in matrix.items())
    csv.writer(text).writerows([["segment", *map(_guard, matrix)], *rows])
    return text.getvalue().encode("utf-8-sig", errors="replace")


def matrix_name(text: str) -> str:
    """Return a name without the guard that :func:`matrix_to_csv` may have given it."""
    return text[1:] if text.startswith("'") and text[1:].startswith(_ACTIVE) else text


def read_matrix(content: bytes) -> dict[str, dict[str, float]]:
    """Read what :func:`matrix_to_csv` wrote. Raises ValueError if it is none."""
    try:
        (_, *header), *rows = filter(any, csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")))
    except csv.Error as error:
        raise ValueError(error) from error

    names = list(map(matrix_name, header))
    matrix = {matrix_name(own): dict(zip(names, map(float, values), strict=True)) for own, *values in rows}
    if len(matrix) < len(rows) or len(set(names)) < len(names):
        raise ValueError("it names a segment twice. Give each one row and one column")
    return matrix
