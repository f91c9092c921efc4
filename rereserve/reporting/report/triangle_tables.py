"""The triangle and its ratios, in blocks narrow enough to print."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rereserve.records.record import Run
from rereserve.reporting.formatting import Digits, percent
from rereserve.reporting.report.table import Marked, Row, Table
from rereserve.reporting.wording import parts_of

_MOST_ORIGINS, _MOST_AGES = 40, 40
#: How many characters of small type fit across a page, counting the gaps between columns.
_LINE = 148


def losses(run: Run) -> list[Table]:
    triangle = run.triangle
    amount = Digits.suiting(triangle.cumulative)
    rows = [
        Row([str(origin), *("" if np.isnan(cell) else amount(cell) for cell in cells[:_MOST_AGES])])
        for origin, cells in zip(triangle.origins, triangle.cumulative, strict=True)
    ]
    return _blocks(rows, [], triangle.cumulative.shape[1], "triangle.csv has")


def ratios(run: Run) -> list[Table]:
    """Return the working model's ratios with those left out marked, and the pattern below them."""
    factors, ratio = run.factors.head(_MOST_AGES), Digits(3)
    grid: dict[str, list[str | Marked]] = {
        str(origin): [""] * len(factors) for origin in run.triangle.origins
    }
    shown = run.ratios[run.ratios["development"] <= _MOST_AGES]
    write = (
        ratio
        if parts_of(run.summary).pattern.averages_factors
        else Digits.suiting(shown["ratio"].abs().max(), 3)
    )
    for origin, age, value, weight in shown[["origin", "development", "ratio", "weight"]].itertuples(
        index=False
    ):
        grid[str(origin)][age - 1] = (
            write(value) if weight > 0 or np.isnan(value) else Marked(write(value), "out")
        )
    foot = [
        Row(["Factor", *map(ratio, factors["ldf"])], "total"),
        Row(["To ultimate", *map(ratio, factors["cdf"])]),
        Row(["Developed", *map(percent, factors["developed"])]),
    ]
    rows = [Row([origin, *cells]) for origin, cells in grid.items() if any(cells)]
    return _blocks(rows, foot, len(run.factors), "ratios.csv and factors.csv have")


def _blocks(body: Sequence[Row], foot: Sequence[Row], n_ages: int, whole: str) -> list[Table]:
    """Split rows of a label and a cell per age into tables of equal width, dropping their empty rows."""
    rows, n_shown = [*body[-_MOST_ORIGINS:], *foot], min(n_ages, _MOST_AGES)
    widest = max(len(c if isinstance(c, str) else c.text) for row in rows for c in row.cells[1:])
    n_blocks = -(-n_shown // max(_LINE // (widest + 1), 1))
    step = -(-n_shown // n_blocks)
    tables = []
    for start in range(1, n_shown + 1, step):
        ages = range(start, min(start + step, n_shown + 1))
        part = [Row([row.cells[0], *row.cells[ages.start : ages.stop]], row.mark) for row in rows]
        tables.append(Table(["Origin", *map(str, ages)], [row for row in part if any(row.cells[1:])]))
    if len(body) > _MOST_ORIGINS or n_ages > _MOST_AGES:
        note = (
            f"Only the latest {min(len(body), _MOST_ORIGINS)} origins and the first {n_shown} development periods "
            f"are shown. {whole} them all."
        )
        tables[-1] = replace(tables[-1], note=note)
    return [table for table in tables if table.rows or table.note]
