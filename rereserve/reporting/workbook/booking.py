"""The titles of the booked amounts, and the sheets of the judgements that lead to them."""

from collections.abc import Sequence

from rereserve.estimators.parts.sheet import cell
from rereserve.estimators.wording import RESERVE_WORDS
from rereserve.records.currencies import converted
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.schema import AppliedJudgement
from rereserve.reporting import totals
from rereserve.reporting.workbook.exchange import reporting_name
from rereserve.reporting.workbook.sheets import Sheet

UNEARNED = "Unearned, and not booked"
_JUDGEMENT_WIDTHS = (12, 26, 40, 60)
_OF_BOTH = {"paid": "Paid", "case": "Case reserve", "latest": "Reported", "ibnr": "IBNR", "unpaid": "Unpaid"}


def amount_titles(measure: str | None) -> dict[str, str]:
    """Return the title of each total of a record, in the order in which they are shown."""
    of_one = {"latest": f"{(measure or 'losses').capitalize()} to date", "ibnr": RESERVE_WORDS[measure][0]}
    return (_OF_BOTH if measure == "both" else of_one) | {"ultimate": "Ultimate"}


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
    if currency := reporting_name(run):
        sheet.notes(
            f"The effects are in {currency}, and an amount that a judgement names is in its segment's currency."
        )
    _judgement_head(sheet, list(shown.values()))
    first, change = sheet.line("Selected", look="prose"), summary.ultimate - summary.selected_ultimate
    brought_in = totals.brought_in(converted(run))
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
    note = "These do not carry over by themselves. Each is to be renewed or dropped."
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
