"""The triangle and its ratios, in blocks narrow enough to print."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rereserve.estimators.inputs import Inputs
from rereserve.estimators.pools import CHANGES, PAYMENTS
from rereserve.kernel.averages import ALL_PERIODS, Averaging, average
from rereserve.kernel.losses import Losses
from rereserve.kernel.patterns import link_ratios
from rereserve.records.record import Run
from rereserve.reporting.formatting import Digits, percent
from rereserve.reporting.report.table import Marked, Row, Table
from rereserve.reporting.wording import is_typed_tail, working_parts
from rereserve.reporting.year_ends import as_searched

_MOST_ORIGINS, _MOST_AGES = 40, 40
#: How many characters of small type fit across a page, counting the gaps between columns.
_LINE = 148
#: The usual averages: their kind, their window, and how many ratios they drop at each end.
_AVERAGES = {
    f"{kind.capitalize()}, {words}": (kind, window, dropped)
    for kind in ("volume", "simple")
    for words, window, dropped in (
        ("all", ALL_PERIODS, 0),
        ("latest 5", 5, 0),
        ("latest 3", 3, 0),
        ("all but high and low", ALL_PERIODS, 1),
    )
}
_POOLED = {"own": "own", "pool": "pool's", "weight": "weight of own", "pooled": "used"}
_RATES = {PAYMENTS: "Paid over case", CHANGES: "Reported over case"}


def losses(run: Run) -> list[Table]:
    """Return the cumulative losses. Year ends are followed by a column for the interim valuation."""
    today, amount = Inputs(run.triangle), Digits.suiting(run.triangle.cumulative)
    grid, heads = run.triangle.cumulative, None
    if today.year_ends:
        ages = today.year_ends.ages
        latest = np.where(today.losses.present, today.losses.latest, np.nan)
        grid = np.column_stack([grid[:, np.searchsorted(today.ages, ages)], latest])
        heads = [*map(str, range(1, ages.size + 1)), f"At {run.triangle.valuation}"]
    rows = [
        Row([str(origin), *("" if np.isnan(cell) else amount(cell) for cell in cells[:_MOST_AGES])])
        for origin, cells in zip(run.triangle.origins, grid, strict=True)
    ]
    return _blocks(rows, grid.shape[1], "triangle.csv", heads=heads)


def carried(run: Run) -> Table:
    """Return the pattern of the year ends at each origin's age today."""
    today, rows = Inputs(run.triangle), []
    for origin, age, present in zip(
        run.triangle.origins, today.losses.age, today.losses.present, strict=True
    ):
        if present:
            cdf, developed = run.factors[["cdf", "developed"]].iloc[age]
            rows.append(Row([str(origin), f"{today.ages[age]:g}", Digits(3)(cdf), percent(developed)]))
    return Table(["Origin", "Age in months", "To ultimate", "Developed"], rows[-_MOST_ORIGINS:])


def ratios(run: Run) -> list[Table]:
    """Return the working model's ratios with those left out marked, and the pattern below them."""
    run = as_searched(run)
    n_ages, shown = min(len(run.factors), _MOST_AGES), run.ratios[run.ratios["development"] <= _MOST_AGES]
    grid: dict[str, list[str | Marked]] = {str(origin): [""] * n_ages for origin in run.triangle.origins}
    of_factors = working_parts(run.summary).pattern.averages_factors
    write = Digits(3) if of_factors else Digits.suiting(shown["ratio"].abs().max(), 3)
    for row in shown.to_dict("records"):
        text, used = write(row["ratio"]), row["weight"] > 0 or np.isnan(row["ratio"])
        grid[str(row["origin"])][row["development"] - 1] = text if used else Marked(text, "out")
    rows = [Row([origin, *cells]) for origin, cells in grid.items() if any(cells)]
    return _blocks(rows, len(run.factors), "ratios.csv") if rows else []


def factors(run: Run) -> list[Table]:
    """Return the usual averages of the link ratios above the working model's factors, with typed ones marked."""
    run = as_searched(run)
    cumulative, table, ratio = run.triangle.cumulative, run.factors.head(_MOST_AGES), Digits(3)
    nothing = np.zeros(len(cumulative))
    links = link_ratios(Losses(np.nan_to_num(cumulative), ~np.isnan(cumulative), nothing, nothing))
    rows = []
    for title, (kind, window, dropped) in _AVERAGES.items() if len(table) > 1 else ():
        drops = np.full((1, 1), dropped)
        how = Averaging(np.full((1, 1), window), drops, drops, np.ones((1, 1)), average=kind)
        rows.append(Row([title, *map(ratio, average(links, how, np.nan).value), ""]))
    params = run.summary.working.params
    typed = {int(age) for age in params.get("ldf") or ()}
    typed |= {len(run.factors)} if is_typed_tail("tail", params.get("tail")) else set()
    typed |= set(table["development"]) if params.get("pattern") else set()
    picks = [
        Marked(f"{ratio(ldf)}*", "typed") if age in typed else ratio(ldf)
        for age, ldf in zip(table["development"], table["ldf"], strict=True)
    ]
    rows.append(Row(["Factor used", *picks], "chosen"))
    rows.append(Row(["To ultimate", *map(ratio, table["cdf"])]))
    rows.append(Row(["Developed", *map(percent, table["developed"])]))
    return _blocks(rows, len(run.factors), "factors.csv", by_origin=False)


def credibility(table: pd.DataFrame) -> list[Table]:
    """Return one segment's own rates, its pool's, the weight of its own and the result."""
    rows, n_ages = [], int(table["development"].max())
    for rate, own in table.groupby("rate", sort=False):
        own = own.set_index("development").reindex(range(1, n_ages + 1))
        for column, title in _POOLED.items():
            cells = map(percent if column == "weight" else Digits(3), own[column])
            label = f"{_RATES.get(str(rate), str(rate).capitalize())}: {title}"
            rows.append(Row([label, *cells], "chosen" if column == "pooled" else ""))
    return _blocks(rows, n_ages, "credibility.csv", by_origin=False)


def _blocks(
    whole: Sequence[Row], n_ages: int, file: str, by_origin: bool = True, heads: Sequence[str] | None = None
) -> list[Table]:
    """Split rows of a label and a cell per age into tables of equal width, dropping their empty rows."""
    title, rows = ("Origin", whole[-_MOST_ORIGINS:]) if by_origin else ("From period", whole)
    n_shown = min(n_ages, _MOST_AGES)
    widest = max(len(c if isinstance(c, str) else c.text) for row in rows for c in row.cells[1:])
    room = _LINE - max(max(len(str(row.cells[0])) for row in rows) - 12, 0)
    n_blocks = -(-n_shown // max(room // (widest + 1), 1))
    step = -(-n_shown // n_blocks)
    tables = []
    for start in range(1, n_shown + 1, step):
        ages = range(start, min(start + step, n_shown + 1))
        part = [Row([row.cells[0], *row.cells[ages.start : ages.stop]], row.mark) for row in rows]
        names = [heads[age - 1] if heads else str(age) for age in ages]
        tables.append(Table([title, *names], [row for row in part if any(row.cells[1:])]))
    if len(whole) > len(rows) or n_ages > _MOST_AGES:
        origins = f"the latest {len(rows)} origins and " * by_origin
        note = f"Only {origins}the first {n_shown} development periods are shown. {file} has them all."
        tables[-1] = replace(tables[-1], note=note)
    return [table for table in tables if table.rows or table.note]
