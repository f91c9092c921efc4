"""Cells of a sheet that are read, but are not what its user sees."""

import numpy as np

from rereserve.errors import counted
from rereserve.reading.entries import Ints, Screen
from rereserve.reading.tables.stacked import Stacked
from rereserve.triangle.checks import listed


def sheet_screens(stacked: Stacked) -> tuple[Screen, ...]:
    """Return the screens for rows that are hidden, and for formulas that may never have been calculated."""
    table, appearance = stacked.table, stacked.table.appearance
    if not (appearance.hidden_rows or appearance.unsure_zeros):
        return ()
    numbers = table.rows[stacked.rows]
    is_hidden = np.isin(numbers, list(appearance.hidden_rows)) & stacked.loss.filled()
    is_unsure = stacked.among(appearance.unsure_zeros)

    def hidden(members: Ints) -> str:
        if not len(rows := np.unique(numbers[members[is_hidden[members]]])):
            return ""
        return (
            f"The amounts include {counted(len(rows), 'row')} of {table.name} hidden by a filter or by hand: "
            f"{listed(rows)}. To leave them out, delete them, or pick the others with --segment."
        )

    def unsure(members: Ints) -> str:
        if not len(cells := members[is_unsure[members]]):
            return ""
        return (
            f"The workbook asks to be recalculated, and holds 0 as the result of {counted(len(cells), 'formula')}, "
            f"the first in {stacked.place(cells[0])}. Open it, recalculate it and save it."
        )

    return hidden, unsure
