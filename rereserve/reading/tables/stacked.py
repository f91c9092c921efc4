"""A table laid out with one entry per cell of the triangle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rereserve.reading.entries import Ints, Mask
from rereserve.reading.tables.table import RawColumn, RawTable


@dataclass(frozen=True)
class Stacked:
    """A table with one entry per cell of the triangle, still unparsed.

    Entry ``n`` comes from row ``rows[n]`` of the table, and its loss from ``sources[n % len(sources)]``.
    ``valuation`` is a second development column, where the table has both ages and valuations. ``spare`` are
    the table's columns that are not used, still with an item per row of the table, as has the premium
    ``earned`` beside the exposure. ``two_premiums`` refuses the pair where no origin may be incomplete.
    """

    table: RawTable
    layout: str
    rows: Ints
    sources: Sequence[RawColumn]
    origin: RawColumn
    development: RawColumn
    loss: RawColumn
    valuation: RawColumn | None
    exposure: RawColumn | None
    keys: Sequence[RawColumn]
    reading: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]
    spare: Sequence[RawColumn]
    earned: RawColumn | None = None
    two_premiums: str = ""

    def place(self, entry: int, column: RawColumn | None = None) -> str:
        """Return where an entry's cell is in the table; by default its loss."""
        if column is None or column is self.loss or column.position == HEADER:
            column = self.sources[entry % len(self.sources)]
        return self.table.place(self.rows[entry], column)

    def among(self, cells: set[tuple[int, int]]) -> Mask:
        """Return which entries have their loss in one of a sheet's cells, given as in its ``Appearance``."""
        if not cells:
            return np.zeros(len(self.rows), dtype=bool)
        positions = np.resize([column.position for column in self.sources], len(self.rows)).tolist()
        numbers = self.table.rows[self.rows].tolist()
        return np.array([cell in cells for cell in zip(numbers, positions, strict=True)], dtype=bool)


HEADER = -2  # the position of the column made from a wide table's header
SNAPSHOTS = "cumulative amounts by claim"
