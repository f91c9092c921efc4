"""The model sheet's three blocks by origin and age: the triangle, its ratios and their weights."""

from dataclasses import dataclass

import numpy as np

from rereserve.kernel.losses import Floats
from rereserve.records.record import Run
from rereserve.reporting.formatting import Digits
from rereserve.reporting.workbook.sheets import FACTOR, GENERAL, UNDEFINED, Sheet, cell

EXPOSURE, FIRST_AGE = 1, 2


@dataclass(frozen=True)
class Blocks:
    """Where the blocks lie. Each has a row per origin, and an age has the same column in all of them.

    ``ages`` is the row that numbers the development periods, and ``weight_values`` is (origin, age).
    """

    ages: int
    columns: range
    losses: range
    ratios: range
    weights: range
    weight_values: Floats


def write_blocks(sheet: Sheet, run: Run) -> Blocks:
    triangle, additive = run.triangle, run.summary.working.method == "additive"
    n_ages = triangle.cumulative.shape[1]
    sheet.heading("1. Cumulative losses by development period", "A blank is not observed. A zero is.")
    ages, losses = _frame(sheet, run, "Exposure", n_ages)
    _write_losses(sheet, run, losses)

    n_ratios = n_ages if additive else n_ages - 1
    sheet.heading(
        "2. Increments over exposure" if additive else "2. Link ratios, from each period to the next"
    )
    _, ratios = _frame(sheet, run, " ", n_ratios)
    sheet.heading(
        "3. Weight of each ratio",
        "0 leaves a ratio out. These are the outcome of the window, drops, exclusions and fading, as recorded.",
        "They are inputs: if a change to the triangle makes another ratio the highest or lowest, change them too.",
    )
    _, weights = _frame(sheet, run, " ", n_ratios)

    place = {str(origin): at for at, origin in enumerate(triangle.origins)}
    values = np.zeros((len(place), n_ratios))
    table = run.ratios[["origin", "development", "ratio", "weight"]]
    for origin, development, ratio, weight in table.itertuples(index=False):
        at, column = place[str(origin)], FIRST_AGE + development - 1
        text = _rate(losses[at], column) if additive else _link_ratio(losses[at], column)
        sheet.formula(ratios[at], column, text, ratio, FACTOR)
        sheet.put(weights[at], column, weight, GENERAL, "input")
        values[at, development - 1] = weight
    _mark_left_out(sheet, ratios, weights, FIRST_AGE + n_ratios - 1)
    return Blocks(ages, range(FIRST_AGE, FIRST_AGE + n_ages), losses, ratios, weights, values)


def _frame(sheet: Sheet, run: Run, second: str, n_ages: int) -> tuple[int, range]:
    """Write a block's head and its origins, and return their rows."""
    head = sheet.head(["Origin", second, *range(1, n_ages + 1)])
    for origin in run.triangle.origins:
        sheet.line(str(origin))
    return head, range(head + 1, sheet.row)


def _write_losses(sheet: Sheet, run: Run, rows: range) -> None:
    triangle = run.triangle
    digits = Digits.suiting(triangle.cumulative).excel
    for row, amounts in zip(rows, triangle.cumulative.tolist(), strict=True):
        for column, amount in enumerate(amounts, FIRST_AGE):
            sheet.put(row, column, amount, digits, "input")
    if triangle.exposure is not None:
        digits = Digits.suiting(triangle.exposure).excel
        for row, exposure in zip(rows, triangle.exposure.tolist(), strict=True):
            sheet.put(row, EXPOSURE, exposure, digits, "input")


def _link_ratio(row: int, column: int) -> str:
    start, end = cell(row, column), cell(row, column + 1)
    return f'=IF(AND(COUNT({start}:{end})=2,{start}<>0),{end}/{start},"{UNDEFINED}")'


def _rate(row: int, column: int) -> str:
    start, end, exposure = cell(row, column - 1), cell(row, column), cell(row, EXPOSURE, fixed=True)
    known, increment = f"COUNT({start}:{end})=2", f"({end}-{start})"
    if column == FIRST_AGE:
        known, increment = f"COUNT({end})=1", end
    return f'=IF(AND({known},{exposure}<>0),{increment}/{exposure},"{UNDEFINED}")'


def _mark_left_out(sheet: Sheet, ratios: range, weights: range, last_column: int) -> None:
    weight = cell(weights[0], FIRST_AGE)
    rule = {"type": "formula", "criteria": f"=AND(ISNUMBER({weight}),{weight}=0)"}
    rule["format"] = sheet.book.fill("#fbe3e1")
    sheet.page.conditional_format(ratios[0], FIRST_AGE, ratios[-1], last_column, rule)
