"""The sheet that adds up a blend."""

from rereserve.estimators.parts.sheet import cell, down
from rereserve.estimators.wording import RESERVE_WORDS
from rereserve.records.record import Run
from rereserve.reporting.workbook.formulas import (
    WHOLE_ORIGINS,
    before_judgement,
    books_earned_part,
    whole_origins_title,
)
from rereserve.reporting.workbook.sheets import Sheet

MOST_CANDIDATES = 20_000


def write_blend(sheet: Sheet, run: Run) -> None:
    """Write weight × reserve for each candidate with a weight, the heaviest first."""
    summary, amount, name = run.summary, sheet.book.amount, RESERVE_WORDS[run.summary.measure][0]
    table = run.candidates[run.candidates["weight"] > 0].sort_values("weight", ascending=False, kind="stable")
    table = table[["candidate", "method", "weight", "ibnr"]].assign(part=table["weight"] * table["ibnr"])
    listed, rest = table.iloc[:MOST_CANDIDATES], table.iloc[MOST_CANDIDATES:]
    sheet.mark_live()
    sheet.page.set_column(0, 0, 40)
    sheet.page.set_column(1, 4, sheet.book.width + 2)
    description = summary.models[0].description
    sheet.opening(description, "The blend is the sum over the candidates of weight × reserve.")
    if books_earned_part(run):
        sheet.notes(WHOLE_ORIGINS)
    check = sheet.take(3)
    weights = sheet.line("Sum of the weights")
    sheet.take(1)

    first = sheet.head(["Candidate", "Method", "Weight", name, "Weight × reserve"], ()) + 1
    for candidate, method, weight, ibnr, part in listed.itertuples(index=False):
        row = sheet.line(candidate, method, look="right")
        sheet.put(row, 2, weight, "0.000000%", "input")
        sheet.put(row, 3, ibnr, amount, "input")
        sheet.formula(row, 4, f"{cell(row, 2)}*{cell(row, 3)}", part, amount)
    if len(rest):
        row = sheet.line(f"{len(rest):,} lighter candidates, summed from candidates.csv")
        sheet.put(row, 2, rest["weight"].sum(), "0.000000%")
        sheet.put(row, 4, rest["part"].sum(), amount)
    rows = range(first, sheet.row)
    sheet.formula(weights, 1, f"SUM({down(rows, 2)})", table["weight"].sum(), "0.000000%")
    recorded = before_judgement(run.booked_origins)["ibnr"].sum()
    scale = abs(summary.latest) + table["part"].abs().sum()
    sheet.check(check, whole_origins_title(name, run), f"SUM({down(rows, 4)})", recorded, scale)
