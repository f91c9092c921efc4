"""The sheets that explain a booked total: its segments, the judgements, and the movement since last time."""

from collections.abc import Sequence

import pandas as pd

from rereserve.estimators.parts.sheet import cell
from rereserve.estimators.wording import RESERVE_WORDS
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.schema import AppliedJudgement
from rereserve.reporting import totals
from rereserve.reporting.wording import left_out
from rereserve.reporting.workbook.sheets import Sheet, TableRanges
from rereserve.review.movement import CLOSING, JUDGEMENTS
from rereserve.selection.views import FAILED

UNEARNED = "Unearned, and not booked"
_JUDGEMENT_WIDTHS = (12, 26, 40, 60)
_OF_BOTH = {"paid": "Paid", "case": "Case reserve", "latest": "Reported", "ibnr": "IBNR", "unpaid": "Unpaid"}
#: The amounts that are one amount less another.
_DIFFERENCES = {
    "case": ("latest", "paid"),
    "ibnr": ("ultimate", "latest"),
    "unpaid": ("ultimate", "paid"),
    "judged": ("ultimate", "selected"),
}


def amount_titles(measure: str | None) -> dict[str, str]:
    """Return the title of each total of a record, in the order in which they are shown."""
    of_one = {"latest": f"{(measure or 'losses').capitalize()} to date", "ibnr": RESERVE_WORDS[measure][0]}
    return (_OF_BOTH if measure == "both" else of_one) | {"ultimate": "Ultimate"}


def write_segments(sheet: Sheet, run: PortfolioRun, origins: TableRanges) -> dict[str, str]:
    """Add up the sheet of ``origins`` by segment and in total. Return the address of each total."""
    summary, table, amount = run.summary, run.segments, sheet.book.amount
    titles = amount_titles(summary.measure)
    if summary.judgements:
        selected = table["selected_ultimate"].fillna(table["ultimate"])
        table = table.assign(selected=selected, judged=table["ultimate"] - selected)
        titles |= {"selected": "Ultimate as selected", "judged": "Effect of judgements"}
    sheet.opening("The reserve by segment", RESERVE_WORDS[summary.measure][1], left_out(summary))
    sheet.notes("Each row adds up its segment on the sheet Origins.")
    sheet.page.set_column(0, 0, min(max(table["name"].str.len().max() + 2, 16), 60))
    sheet.page.set_column(1, 2, 10)
    sheet.page.set_column(3, 2 + len(titles), sheet.book.width)
    head = sheet.head(["Segment", "Number", "Status", *titles.values()], range(3), 32)
    sheet.page.freeze_panes(head + 2, 1)
    sheet.page.repeat_rows(head)
    total = sheet.line("Total", " ", " ", look="total")
    place = {name: at for at, name in enumerate(titles, 3)}
    for segment in table.to_dict("records"):
        row = sheet.line(segment["name"], segment["segment"], segment["status"], look="left")
        for name in titles if segment["status"] != FAILED else ():
            if name == "selected":
                sheet.put(row, place[name], segment[name], amount)
                continue
            text = "-".join(cell(row, place[part]) for part in _DIFFERENCES.get(name, ()))
            text = text or f"SUMIF({origins['segment']},{cell(row, 1)},{origins[name]})"
            sheet.formula(row, place[name], text, segment[name], amount)
    counted = table[table["status"] != FAILED]
    sheet.add_up(total, range(total + 1, sheet.row), [counted[name].sum() for name in titles], 3)
    return {name: sheet.outside(cell(total, column, fixed=True)) for name, column in place.items()}


def write_judgements(sheet: Sheet, run: Run | PortfolioRun) -> None:
    """Go from the selected ultimate, through each judgement's effect, to the booked one."""
    summary, amount = run.summary, sheet.book.amount
    assert summary.selected_ultimate is not None
    titles = amount_titles(summary.measure)
    shown = {name: titles[name] for name in ("ultimate", "ibnr", "unpaid") if name in titles}
    sheet.opening(
        "From the selection to the booked figures",
        "Each effect is as recorded, and comes on top of the judgements before it. A judgement is not backtested.",
    )
    _judgement_head(sheet, list(shown.values()))
    first, change = sheet.line("Selected", look="prose"), summary.ultimate - summary.selected_ultimate
    brought_in = totals.brought_in(run)
    for column, name in enumerate(shown, 4):
        sheet.put(first, column, getattr(summary, name) - change + brought_in.get(name, 0.0), amount)
    for judged in summary.judgements:
        row = _judgement_row(sheet, judged)
        for column in range(5, 4 + len(shown)):
            sheet.formula(row, column, cell(row, 4), judged.effect, amount, "top")
    if brought_in:
        row = sheet.line(None, None, None, totals.BROUGHT_IN, look="prose")
        for column, name in enumerate(shown, 4):
            sheet.put(row, column, -brought_in.get(name, 0.0), amount, "top")
    last = sheet.line("Booked", " ", " ", " ", look="total")
    sheet.add_up(last, range(first, last), [getattr(summary, name) for name in shown], 4)


def write_earlier_judgements(sheet: Sheet, run: Run | PortfolioRun) -> None:
    summary = run.summary
    note = "None carries over by itself. Each is to be renewed or dropped."
    sheet.opening("Last valuation's judgements", note)
    _judgement_head(sheet, ["Effect on that ultimate", "In this booking"])
    for judged in summary.earlier_judgements:
        renewed = any(now.entry.renews(judged.entry) for now in summary.judgements)
        sheet.put(_judgement_row(sheet, judged), 5, "renewed" if renewed else "not renewed", look="top")


def _judgement_head(sheet: Sheet, amounts: Sequence[str]) -> None:
    for column, width in enumerate((*_JUDGEMENT_WIDTHS, *[sheet.book.width] * len(amounts))):
        sheet.page.set_column(column, column, width)
    sheet.take(1)
    sheet.head(["Judgement", "Segment", "What it does", "Reason", *amounts], range(4), 32)


def _judgement_row(sheet: Sheet, judged: AppliedJudgement) -> int:
    texts = (judged.entry.number, judged.entry.segment or "", judged.description, judged.entry.reason)
    row = sheet.line(*texts, look="prose")
    sheet.fit_row(row, texts, _JUDGEMENT_WIDTHS)
    sheet.put(row, 4, judged.effect, sheet.book.amount, "top")
    return row


def write_movement(sheet: Sheet, run: Run | PortfolioRun) -> None:
    """Write the steps in total, and below them each amount's steps by segment or by origin."""
    summary, detail, amount = run.summary, run.movement, sheet.book.amount
    assert summary.movement
    steps, titles = [step["step"] for step in summary.movement.steps], amount_titles(summary.measure)
    shown = {name: titles[name] for name in ("ultimate", "ibnr", "unpaid") if name in detail}
    sheet.opening(
        f"The movement since {summary.movement.valuation or 'last time'}",
        f"From the booked figures of the record {summary.movement.run} to these. An increase is positive.",
        *["The step for judgements is this booking's less the last one's."] * (JUDGEMENTS in steps),
        *summary.movement.warnings,
    )
    sheet.page.set_column(0, 0, 32)
    sheet.page.set_column(1, len(steps), sheet.book.width)
    sheet.heading("In total")
    sheet.head(["Step", *shown.values()])
    rows = [sheet.line(step.capitalize(), look="total" if step == CLOSING else "plain") for step in steps]
    by = "origin" if isinstance(run, Run) else "segment"
    for column, (name, title) in enumerate(shown.items(), 1):
        sheet.heading(f"{title} by {by}")
        sums = _write_steps(sheet, by, totals.by_step(run, name, steps))
        for at, (row, step) in enumerate(zip(rows, summary.movement.steps, strict=True), 1):
            look = "total" if step["step"] == CLOSING else "right"
            sheet.formula(row, column, cell(sums, at), step[name], amount, look)


def _write_steps(sheet: Sheet, by: str, table: pd.DataFrame) -> int:
    """Write a table whose last column and last row are sums, and return that row."""
    amount, last = sheet.book.amount, table.shape[1]
    head = sheet.head([by.capitalize(), *(step.capitalize() for step in table.columns)], height=32)
    for label, *values, closing in table.itertuples():
        row = sheet.line(label, *values, digits=amount)
        sheet.formula(row, last, f"SUM({cell(row, 1)}:{cell(row, last - 1)})", closing, amount)
    sums = sheet.line("Total", look="total")
    sheet.add_up(sums, range(head + 1, sums), table.sum())
    return sums
