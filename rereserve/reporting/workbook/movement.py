"""The sheets of the movement since last time: in total, by segment, by origin, and by both."""

from collections.abc import Sequence

import pandas as pd

from rereserve.estimators.parts.sheet import cell
from rereserve.records.record import PortfolioRun, Run
from rereserve.reporting import totals
from rereserve.reporting.wording import step_meaning
from rereserve.reporting.workbook import tables
from rereserve.reporting.workbook.booking import amount_titles
from rereserve.reporting.workbook.exchange import reporting_name
from rereserve.reporting.workbook.sheets import Sheet
from rereserve.review.comparison import ADDED, RATES, REMOVED, UNEXPLAINED
from rereserve.review.movement import CLOSING, JUDGEMENTS, NEWLY_EARNED, OPENING

#: The kinds of step that are not the development of earlier business.
_KINDS = {
    "Newly earned business": ("new origins", NEWLY_EARNED),
    "Change in the rates": (RATES,),
    "Whole segments": (ADDED, REMOVED, UNEXPLAINED),
}
_EARLIER = "Earlier business"


def write_movement(sheet: Sheet, run: Run | PortfolioRun) -> None:
    """Write the steps in total, and below them each amount's steps by segment and by origin."""
    summary, amount = run.summary, sheet.book.amount
    assert summary.movement
    steps, shown = _steps(run), _shown(run)
    sheet.opening(
        f"The movement since {summary.movement.valuation or 'last time'}",
        f"From the booked figures of the record {summary.movement.run} to these. An increase is positive.",
        *["The step for judgements is this booking's less the last one's."] * (JUDGEMENTS in steps),
        *_currency_notes(run),
        *summary.movement.warnings,
    )
    sheet.page.set_column(0, 0, 32)
    sheet.page.set_column(1, len(steps), sheet.book.width)
    sheet.heading("In total")
    sheet.head(["Step", *shown.values()])
    rows = [sheet.line(step.capitalize(), look="total" if step == CLOSING else "plain") for step in steps]
    for row, step in zip(rows, steps, strict=True):
        sheet.put(row, len(shown) + 1, step_meaning(summary, step), look="aside")
    _write_kinds(sheet, run, dict(zip(steps, rows, strict=True)))
    by = "origin" if isinstance(run, Run) else "segment"
    for column, (name, title) in enumerate(shown.items(), 1):
        sheet.heading(f"{title} by {by}")
        sums = _write_steps(sheet, [by], totals.by_step(run, name, steps))
        for at, (row, recorded) in enumerate(zip(rows, summary.movement.steps, strict=True), 1):
            look = "total" if recorded["step"] == CLOSING else "right"
            sheet.formula(row, column, cell(sums, at), recorded[name], amount, look)
    for name, title in shown.items() if has_detail(run) else ():
        sheet.heading(f"{title} by origin")
        _write_steps(sheet, ["origin"], _pivoted(run, name, ["origin"]))


def has_detail(run: Run | PortfolioRun) -> bool:
    """Whether there is a movement by segment and origin. A portfolio of an earlier release has none."""
    return isinstance(run, PortfolioRun) and not run.movement_by_origin.empty


def write_detail(sheet: Sheet, run: Run | PortfolioRun) -> None:
    """Write each amount's steps by segment and origin."""
    sheet.opening("The movement by segment and origin", "An increase is positive.", *_currency_notes(run))
    sheet.page.set_column(0, 0, 32)
    sheet.page.set_column(1, len(_steps(run)) + 1, sheet.book.width)
    sheet.page.freeze_panes(0, 2)
    for name, title in _shown(run).items():
        table = _pivoted(run, name, ["segment", "origin"])
        if table.size > tables.MOST_CELLS:
            sheet.heading(title, "There are too many rows to show. movement_by_origin.csv has them all.")
            continue
        sheet.heading(title)
        _write_steps(sheet, ["segment", "origin"], table)


def _steps(run: Run | PortfolioRun) -> list[str]:
    assert run.summary.movement
    return [step["step"] for step in run.summary.movement.steps]


def _shown(run: Run | PortfolioRun) -> dict[str, str]:
    titles = amount_titles(run.summary.measure)
    return {name: titles[name] for name in ("ultimate", "ibnr", "unpaid") if name in run.movement}


def _currency_notes(run: Run | PortfolioRun) -> list[str]:
    name = reporting_name(run)
    return [f"In {name}, as recorded: the opening at last time's rates, and the steps at today's."] * bool(
        name
    )


def _pivoted(run: Run | PortfolioRun, amount: str, by: Sequence[str]) -> pd.DataFrame:
    """Return one amount with a column for each step. Segments keep their order, and origins run from the oldest."""
    detail = run.movement_by_origin.astype({"segment": str, "origin": str})
    orders = {"segment": detail["segment"].unique(), "origin": totals.oldest_first(detail["origin"].unique())}
    keys = [pd.Categorical(detail[name], orders[name]) for name in by]
    table = detail[amount].groupby([*keys, detail["step"]], observed=True).sum().unstack(fill_value=0)
    return table.reindex(columns=_steps(run), fill_value=0.0)


def _write_kinds(sheet: Sheet, run: Run | PortfolioRun, rows: dict[str, int]) -> None:
    """Tell the development of earlier business from the rest of the change. ``rows`` are those of the steps."""
    assert run.summary.movement
    recorded, shown = {step["step"]: step for step in run.summary.movement.steps}, _shown(run)
    apart = {OPENING, CLOSING}.union(*_KINDS.values())
    kinds = {_EARLIER: [step for step in rows if step not in apart]}
    kinds |= {title: [step for step in steps if step in rows] for title, steps in _KINDS.items()}
    sheet.heading(
        "The change, by its kind",
        "A rise in the ultimate of earlier business is adverse, and red.",
        "A reserve also rises when less comes than was expected, so its sign alone is no news.",
    )
    sheet.head(["Kind", *shown.values()])
    for title, steps in kinds.items():
        if not steps:
            continue
        row = sheet.line(title)
        for column, name in enumerate(shown, 1):
            text = "+".join(cell(rows[step], column) for step in steps)
            sheet.formula(row, column, text, sum(recorded[step][name] for step in steps), sheet.book.amount)
        if title == _EARLIER:
            sheet.mark_adverse(range(row, row + 1), 1)


def _write_steps(sheet: Sheet, by: Sequence[str], table: pd.DataFrame) -> int:
    """Write a table whose last column and last row are sums, and return that row."""
    amount, first, last = sheet.book.amount, len(by), len(by) + table.shape[1] - 1
    head = sheet.head([name.capitalize() for name in (*by, *table.columns)], range(first), 32)
    for label, *values, closing in table.itertuples():
        row = sheet.line(*(label if first > 1 else [label]), *values, digits=amount)
        sheet.formula(row, last, f"SUM({cell(row, first)}:{cell(row, last - 1)})", closing, amount)
    sums = sheet.line("Total", *" " * (first - 1), look="total")
    sheet.add_up(sums, range(head + 1, sums), table.sum(), first)
    return sums
