"""A table of raw cells that remembers where each one came from."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rereserve.reading.entries import Ints, Mask
from rereserve.triangle.limits import check_cells

INDEX = -1
"""The position of a column that was a DataFrame's index."""
NUL = "\u2400"
"""Stands in for the NUL character, which pads fixed-width exports."""
UNCALCULATED = "="
"""Stands in for a formula that has no result."""
_PADDING = f" \t\r\n\xa0\u2007\u202f\u3000\u200b\u200e\u200f\ufeff{NUL}"


@dataclass(frozen=True, eq=False)
class RawColumn:
    """A column held as its distinct ``values`` (None for a blank), so that each is parsed only once."""

    header: object
    position: int
    codes: Ints
    values: Sequence[Any]

    @classmethod
    def of(cls, header: object, position: int, cells: Any) -> "RawColumn":
        """Return the column that holds these cells."""
        try:
            codes, distinct = pd.factorize(cells)
        except TypeError:  # lists and the like cannot be hashed
            codes, distinct = pd.factorize(np.array([str(cell) for cell in cells], dtype=object))
        values = [_trimmed(value) for value in distinct.tolist()]
        return cls(_trimmed(header), position, np.where(codes < 0, len(values), codes), [*values, None])

    @property
    def name(self) -> str:
        """The header as text."""
        return as_text(self.header)

    @property
    def title(self) -> str:
        """How messages refer to the column."""
        if self.name:
            return repr(self.name)
        return "(the index)" if self.position == INDEX else f"no. {self.position + 1}"

    def at(self, row: int) -> Any:
        """Return one cell."""
        return self.values[self.codes[row]]

    def each(self, read: Callable[[Any], object]) -> NDArray[Any]:
        """Return what ``read`` makes of each row's cell."""
        return np.array([read(value) for value in self.values])[self.codes]

    def where(self, test: Callable[[Any], object]) -> Mask:
        """Return which rows are filled and pass the test."""
        passed = [value is not None and bool(test(value)) for value in self.values]
        return np.array(passed, dtype=bool)[self.codes]

    def filled(self) -> Mask:
        """Return which rows are not blank."""
        return np.array([value is not None for value in self.values], dtype=bool)[self.codes]

    def blanked(self, rows: Mask) -> "RawColumn":
        """Return the column with these rows blank."""
        codes = np.where(rows, len(self.values), self.codes)
        return replace(self, codes=codes, values=[*self.values, None]).take(slice(None))

    def take(self, rows: Ints | Mask | slice) -> "RawColumn":
        """Return these rows, keeping only the values that they use."""
        codes, used = pd.factorize(self.codes[rows])
        return replace(self, codes=codes, values=[self.values[code] for code in used.tolist()])


@dataclass(frozen=True)
class Appearance:
    """What a sheet shows beyond its values. A cell is its row number and its column's position.

    ``unsure_zeros`` are formulas whose result of 0 may never have been calculated.
    """

    hidden_rows: set[int] = field(default_factory=set)
    percentages: set[tuple[int, int]] = field(default_factory=set)
    unsure_zeros: set[tuple[int, int]] = field(default_factory=set)


@dataclass(frozen=True)
class RawTable:
    """Columns of equal length. ``rows`` are the row numbers that the user sees.

    ``kind`` is ``"text"``, ``"sheet"`` or ``"frame"``. Only a frame knows its header from the start; the
    others hold every row until ``with_header`` finds it, and the text above it becomes the ``caption``.
    """

    name: str
    kind: str
    columns: Sequence[RawColumn]
    rows: NDArray[Any]
    separator: str = ""
    caption: str = ""
    has_header: bool = False
    appearance: Appearance = field(default_factory=Appearance)

    @classmethod
    def of_cells(cls, name: str, kind: str, cells: pd.DataFrame, separator: str = "") -> "RawTable":
        """Return a table whose header is still to be found."""
        columns = [RawColumn.of(None, n, column.to_numpy()) for n, (_, column) in enumerate(cells.items())]
        return cls(name, kind, columns, np.arange(1, len(cells) + 1), separator)

    @classmethod
    def of_frame(cls, name: str, frame: pd.DataFrame) -> "RawTable":
        """Return a DataFrame's columns, and its index, which may hold the origins."""
        check_cells(*frame.shape, name)
        names = enumerate(frame.index.names)
        index = [RawColumn.of(name, INDEX, frame.index.get_level_values(n)) for n, name in names]
        columns = [column for column in index if column.header is None or column.header not in frame.columns]
        for position, (header, cells) in enumerate(frame.items()):
            levels = [level for level in header if level != ""] if isinstance(header, tuple) else [header]
            columns.append(RawColumn.of(levels[-1] if levels else None, position, cells))
        return cls(name, "frame", columns, np.arange(1, len(frame) + 1), has_header=True)

    @property
    def names(self) -> list[str]:
        """The name of each column, which is empty where it has none."""
        return [column.name for column in self.columns]

    def cells(self, row: int) -> list[object]:
        """Return one row."""
        return [column.at(row) for column in self.columns]

    def headed(self, headers: Sequence[object]) -> "RawTable":
        """Return the table with these headers."""
        columns = [replace(c, header=header) for c, header in zip(self.columns, headers, strict=True)]
        return replace(self, columns=columns, has_header=True)

    def take(self, rows: Ints | Mask | slice) -> "RawTable":
        """Return these rows."""
        return replace(self, columns=[column.take(rows) for column in self.columns], rows=self.rows[rows])

    def place(self, row: int, column: RawColumn) -> str:
        """Return where a cell is, for a message."""
        text = f"row {self.rows[row]}, column {column.title} of {self.name}"
        return f"{text} (cell {_letters(column.position)}{self.rows[row]})" if self.kind == "sheet" else text


def as_text(value: object) -> str:
    """Return a cell as a person would write it.

    >>> as_text(14044.0), as_text(None)
    ('14044', '')
    """
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else re.sub(r" 00:00:00$", "", str(value))


def shown(value: object) -> str:
    """Return a cell for a message: quoted, short and free of control characters."""
    text = as_text(value)
    return repr(text if len(text) <= 40 else f"{text[:40]}...") if text else "nothing"


def day_number_hint(column: RawColumn) -> str:
    """Return a sentence if a column of periods holds dates that have lost their format, or else ``""``."""
    if column.where(lambda value: re.fullmatch(r"[2-5]\d{4}(?:\.\d+)?", as_text(value))).any():
        return " These look like a spreadsheet's day numbers: format them as dates and save again."
    return ""


def _trimmed(value: object) -> object:
    return (value.strip(_PADDING) or None) if isinstance(value, str) else value


def _letters(position: int) -> str:
    return (_letters(position // 26 - 1) if position >= 26 else "") + chr(ord("A") + position % 26)


def combined_codes(columns: Sequence[RawColumn], size: int) -> Ints:
    """Return a number for each row, from 0, that is the same where the columns' texts are."""
    groups = np.zeros(size, dtype=np.intp)
    for column in columns:
        codes, texts = pd.factorize(np.array([as_text(value) for value in column.values], dtype=object))
        groups = pd.factorize(groups * len(texts) + codes[column.codes])[0]
    return groups
