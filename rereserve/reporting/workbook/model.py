"""The sheet that redoes the working model, from the triangle to IBNR.

A formula's stored value is the record's wherever the record has that figure. Only the steps in between,
such as the sums behind a factor, are worked out here, to show what their formulas come to.
"""

import numpy as np

from rereserve.records.record import Run
from rereserve.reporting.wording import blend_note
from rereserve.reporting.workbook.blocks import write_blocks
from rereserve.reporting.workbook.pattern import write_pattern
from rereserve.reporting.workbook.reserves import write_reserves
from rereserve.reporting.workbook.sheets import Sheet

_GUIDE = (
    "Shaded cells in blue type are inputs: change one, and the formulas follow. To redo the check, recalculate "
    "everything: Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice."
)


def write_model(sheet: Sheet, run: Run) -> None:
    model = run.summary.working
    assert model.ibnr is not None
    sheet.page.set_column(0, 0, 30)
    sheet.page.set_column(1, max(run.triangle.cumulative.shape[1], 120) + 1, sheet.book.width)
    sheet.page.freeze_panes(0, 1)
    sheet.line(f"{model.label}: {model.description}", look="title")
    sheet.line(_GUIDE, look="note")
    if note := blend_note(run.summary):
        sheet.line(f"{note} The sheet Blend has the reserve itself.", look="note")
    check = sheet.take(3)

    blocks = write_blocks(sheet, run)
    total = write_reserves(sheet, run, blocks, write_pattern(sheet, run, blocks))
    own = run.origins[run.origins["model"] == model.label]
    sheet.check(check, total, model.ibnr, float(np.abs(own[["latest", "ibnr"]].to_numpy()).sum()))
