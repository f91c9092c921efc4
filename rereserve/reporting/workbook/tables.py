"""The record's tables, a sheet for each."""

from dataclasses import asdict

import pandas as pd

from rereserve.estimators.parameters import PARAMETERS
from rereserve.estimators.parts.sheet import FACTOR, GENERAL, PERCENT
from rereserve.records.record import PortfolioRun, Run
from rereserve.reporting.formatting import Digits, setting
from rereserve.reporting.workbook.sheets import OutputBook, Sheet

#: Excel's rows, less those above a table.
MOST_ROWS = 1_048_576 - 3
#: Tables by candidate stop at this many cells, which keeps a large search quick to write and to open.
MOST_CELLS = 200_000
_DIGITS = {
    **dict.fromkeys(("loss_ratio", "developed", "redrawn", "level"), PERCENT),
    **dict.fromkeys(("ldf", "cdf", "ratio"), FACTOR),
    **dict.fromkeys(("weight", *PARAMETERS), GENERAL),
}


def write_run(book: OutputBook, run: Run) -> None:
    ranked = run.candidates.sort_values("score", kind="stable")
    by_diagonal = run.diagonal_scores.loc[ranked.index]
    blank = "A blank parameter is not set, or not one of that method; for n_periods it means all."
    write_table(book, "Origins", run.origins, "origins.csv", "The reserve by model and origin.")
    write_table(book, "Candidates", ranked, "candidates.csv", f"Lowest score first. {blank}", MOST_CELLS)
    about = "Each candidate's backtest score on each held-out diagonal, in the order of Candidates."
    write_table(book, "Diagonal scores", by_diagonal, "diagonal_scores.csv", about, MOST_CELLS)
    for title, name, about in (
        ("Backtest", "backtest", "The errors by model, cut and origin. Adverse is positive."),
        ("Model scores", "model_scores", "Each named model's backtest score on each held-out diagonal."),
        ("Validation", "validation", "The selection repeated at past cuts, and scored on the next diagonal."),
        ("Factors", "factors", "The pattern as recorded. The last ldf is the tail."),
        (
            "Decay curve",
            "decay_curve",
            "The Cape Cod by decay, with the working model's development settings.",
        ),
        ("Trials", "trials", "Optuna's trials in order."),
    ):
        write_table(book, title, getattr(run, name), f"{name}.csv", about, MOST_CELLS)
    if risk := run.summary.risk:
        for title, rows, about in (
            ("Quantiles", risk.quantiles, "The simulated reserve at each level, and the mean beyond it."),
            ("Risk by origin", risk.origins, "The working model's reserve and bootstrap rMSEP."),
            ("Run-off", risk.run_off, "The claims development result of each year to come."),
        ):
            write_table(book, title, pd.DataFrame([asdict(row) for row in rows]), "run.json", about)


def write_portfolio(book: OutputBook, run: PortfolioRun) -> None:
    segments = run.segments.assign(params=[setting("", text) for text in run.segments["params"]])
    keys = run.keys.rename(columns=lambda name: f"by {name}")
    segments = pd.concat([segments.iloc[:, :2], keys, segments.iloc[:, 2:]], axis=1)
    origins = run.segments[["segment", "name"]].merge(run.origins.astype({"segment": int}), on="segment")
    about = "ibnr_low and ibnr_high span the candidates that cannot be told apart; cl_ and gcc_ibnr are baselines."
    write_table(book, "Segments", segments, "segments.csv", about)
    write_table(
        book, "Review", run.review, "review.csv", "The largest amount at stake first; blank if unknown."
    )
    write_table(book, "Origins", origins, "origins.csv", "The reserve by segment and origin.")


def write_table(
    book: OutputBook, title: str, table: pd.DataFrame, file: str, about: str, most_cells: int = 0
) -> None:
    """Write a table that has rows. One too long is cut, and says so."""
    if table.empty:
        return
    shown = table.head(min(MOST_ROWS, most_cells // table.shape[1]) if most_cells else MOST_ROWS)
    sheet = Sheet(book, title)
    sheet.line(about, look="note")
    if len(shown) < len(table):
        sheet.line(
            f"Cut to the first {len(shown):,} of {len(table):,} rows. {file} has them all.", look="heading"
        )
    else:
        sheet.line(f"From {file}.", look="note")
    head = sheet.head([str(name) for name in shown.columns])
    sheet.page.freeze_panes(head + 1, 0)
    sheet.page.repeat_rows(head)
    sheet.page.autofilter(head, 0, head + len(shown), shown.shape[1] - 1)
    for column, (name, values) in enumerate(shown.items()):
        digits, width = GENERAL, min(max(len(str(value)) for value in values.head(500)) + 2, 60)
        if pd.api.types.is_float_dtype(values):
            suited = Digits.suiting(values.dropna().abs().median(), 5)
            digits, width = _DIGITS.get(str(name), suited.excel), len(suited(values.abs().max())) + 3
        sheet.page.set_column(column, column, max(width, len(str(name)) + 5, 10))
        for row, value in enumerate(values.tolist(), head + 1):
            sheet.put(row, column, value, digits)
