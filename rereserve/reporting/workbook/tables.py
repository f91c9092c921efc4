"""The record's tables, a sheet for each."""

from dataclasses import asdict

import pandas as pd

from rereserve.estimators.inputs import PAID
from rereserve.estimators.parameters import PARAMETERS
from rereserve.estimators.parts.sheet import FACTOR, GENERAL, PERCENT, down
from rereserve.records.currencies import FX
from rereserve.records.record import PortfolioRun, Run, measure_runs
from rereserve.reporting.formatting import Digits, setting
from rereserve.reporting.wording import titled
from rereserve.reporting.workbook.exchange import RATE, reporting_name
from rereserve.reporting.workbook.sheets import OutputBook, Sheet, TableRanges

#: Excel's rows, less those above a table.
MOST_ROWS = 1_048_576 - 3
#: Tables by candidate stop at this many cells, which keeps a large search quick to write and to open.
MOST_CELLS = 200_000
_COLUMNS_A_PAGE = 14
_CREDIBILITY = (
    "pooled = weight × the segment's own + (1 − weight) × the pool's. payments and changes are the rates of case "
    "development; the others are development factors."
)
_OF_A_MEASURE = {
    "backtest": "The errors by model, cut and origin. Adverse is positive.",
    "model_scores": "Each named model's backtest score on each held-out diagonal.",
    "validation": "The selection repeated at past cuts, and scored on the next diagonal.",
    "factors": "The pattern as recorded. The last ldf is the tail.",
    "decay_curve": "The Cape Cod by decay, with the working model's development settings.",
    "trials": "Optuna's trials in order.",
}
_DIGITS = {
    **dict.fromkeys(("developed", "redrawn", "level"), PERCENT),
    **dict.fromkeys(("ldf", "cdf", "ratio", "own", "pool", "pooled"), FACTOR),
    **dict.fromkeys(PARAMETERS, GENERAL),
    FX: RATE,
    **dict.fromkeys(("weight", "paid_weight", "reported_weight", "case_weight"), "0.00####"),
}


def write_ranges(book: OutputBook, run: Run | PortfolioRun) -> None:
    ranges = run.summary.ranges
    if ranges is None:
        return
    reserve = "unpaid" if run.summary.measure in (PAID, "both") else "reserve"
    levels = pd.DataFrame(
        [
            (q.level, q.value, q.value - ranges.reserve, q.tvar, whole.value)
            for q, whole in zip(ranges.quantiles, ranges.ultimate_quantiles, strict=True)
        ],
        columns=["level", reserve, "above booked", "mean beyond", "ultimate"],
    )
    about = "The calibrated range of the total, undiscounted. level is the chance that the amount is enough."
    unit = _unit_note(run)
    write_table(book, "Ranges", levels, "run.json", about + unit)
    by = "origin" if isinstance(run, Run) else "segment"
    sums = "The shares add up to the total's figure; the rest do not."
    about = "sd is the standard deviation, and capital the 99.5% level less the mean. "
    about += sums if by == "segment" else "They do not add up."
    write_table(book, f"Ranges by {by}", run.ranges, "ranges.csv", about + unit)
    years = pd.DataFrame({"year": y.year, "sd": y.rmsep, "capital": y.capital} for y in ranges.run_off)
    about = "How far the estimate of the ultimate may move in each year to come."
    write_table(book, "Ranges by year", years, "run.json", about + unit)


def write_run(book: OutputBook, run: Run) -> None:
    about = f"The reserve by model and origin. {_ibnr_note(run.summary.measure)}{_earned_note(run)}"
    write_table(book, "Origins", run.origins, "origins.csv", about)
    weighted = pd.concat([view.credibility for view in measure_runs(run).values()]).drop_duplicates()
    write_table(book, "Credibility", weighted, "credibility.csv", _CREDIBILITY)
    for name in measure_runs(run):
        _write_measure(book, run, name)


def _write_measure(book: OutputBook, whole: Run, view: str) -> None:
    run = measure_runs(whole)[view]

    def write(title: str, table: pd.DataFrame, file: str, about: str) -> None:
        folder = f"{PAID}/" if run is whole.paid else ""
        write_table(book, titled(whole, view, title), table, folder + file, about, MOST_CELLS)

    if run.summary.n_candidates:
        ranked = run.candidates.sort_values("score", kind="stable")
        blank = "A blank parameter is not set, or not one of that method; for n_periods it means all."
        write("Candidates", ranked, "candidates.csv", f"Lowest score first. {blank}")
        about = "Each candidate's backtest score on each held-out diagonal, lowest overall score first."
        write("Diagonal scores", run.diagonal_scores.loc[ranked.index], "diagonal_scores.csv", about)
    for name, about in _OF_A_MEASURE.items():
        write(name.replace("_", " "), getattr(run, name), f"{name}.csv", about)
    if risk := run.summary.risk:
        for title, rows, about in (
            ("Quantiles", risk.quantiles, "The bootstrap's reserve at each level, and the mean beyond it."),
            ("Risk by origin", risk.origins, "The working model's reserve and bootstrap rMSEP."),
            ("Run-off", risk.run_off, "The bootstrap's claims development result of each year to come."),
        ):
            write(title, pd.DataFrame([asdict(row) for row in rows]), "run.json", about)


def write_portfolio(book: OutputBook, run: PortfolioRun) -> TableRanges:
    """Write the tables, and return the columns of the one by segment and origin."""
    segments, note = run.segments, _ibnr_note(run.summary.measure)
    # Long texts go last, so that the amounts are in sight.
    texts = segments.filter(["reason", "description", "why", "previous", "digest", "params", "selected"])
    for name in texts.columns.intersection(["params", "selected"]):
        texts = texts.assign(**{name: [text and setting("", text) for text in texts[name]]})
    rest, keys = segments.drop(columns=texts.columns), run.keys.add_prefix("by ")
    table = pd.concat([rest.iloc[:, :2], keys, rest.iloc[:, 2:], texts], axis=1)
    about = "ibnr_low and ibnr_high span the candidates that cannot be told apart; cl_ and gcc_ibnr are baselines."
    own = " Amounts are in each segment's own currency, and cannot be added up." * bool(reporting_name(run))
    write_table(book, "Segments", table, "segments.csv", f"{note} {about}{own}")
    about = "The largest amount at stake first; blank if unknown."
    write_table(book, "Review", run.review, "review.csv", about + _unit_note(run))
    about = f"The reserve by segment and origin. {note}{own}{_earned_note(run)}"
    origins = named(run, run.origins, *["currency"] * bool(own))
    ranges = write_table(book, "Origins", origins, "origins.csv", about)
    write_table(book, "Credibility", named(run, run.credibility), "credibility.csv", _CREDIBILITY)
    return ranges


def named(run: PortfolioRun, table: pd.DataFrame, *more: str) -> pd.DataFrame:
    """Put each segment's name, and any ``more`` of its columns, beside its number."""
    if table.empty:
        return table
    return run.segments[["segment", "name", *more]].merge(table.astype({"segment": int}), on="segment")


def _unit_note(run: Run | PortfolioRun) -> str:
    return f" Amounts are in {name}, at the recorded rates." if (name := reporting_name(run)) else ""


def _earned_note(run: Run | PortfolioRun) -> str:
    note = " unearned has been taken off; any prior and each view's ultimate are of whole origins."
    return note * bool(run.summary.unearned)


def _ibnr_note(measure: str | None) -> str:
    return {
        PAID: "The data is paid losses, so ibnr is all that is unpaid.",
        "both": "latest is the reported amount.",
        None: "ibnr is the ultimate less the latest amount.",
    }.get(measure, "")


def write_table(
    book: OutputBook, title: str, table: pd.DataFrame, file: str, about: str, most_cells: int = 0
) -> TableRanges:
    """Write a table that has rows. One too long is cut, and says so."""
    if table.empty:
        return {}
    shown = table.head(min(MOST_ROWS, most_cells // table.shape[1]) if most_cells else MOST_ROWS)
    sheet = Sheet(book, title)
    sheet.notes(about)
    if len(shown) < len(table):
        cut = f"Cut to the first {len(shown):,} of {len(table):,} rows. {file} has them all."
        sheet.line(cut, look="heading")
    else:
        sheet.notes(f"From {file}.")
    # A filter's button covers the right end of each title.
    head = sheet.head([book.ratio_style.worded(str(name)) for name in shown.columns], range(shown.shape[1]))
    sheet.page.freeze_panes(head + 1, 2 * ("name" in shown))
    # A very wide table is printed across several pages, where one would make it too small to read.
    sheet.page.fit_to_pages(1 + shown.shape[1] // _COLUMNS_A_PAGE, 0)
    sheet.page.repeat_rows(head)
    sheet.page.autofilter(head, 0, head + len(shown), shown.shape[1] - 1)
    known = _DIGITS | {"loss_ratio": book.ratio_style.excel}
    for column, (name, values) in enumerate(shown.items()):
        digits, width = GENERAL, min(max(len(str(value)) for value in values.head(500)) + 2, 60)
        if pd.api.types.is_float_dtype(values):
            suited = Digits.suiting(values.dropna().abs().median(), 5)
            digits, width = known.get(str(name), suited.excel), len(suited(values.abs().max())) + 3
        sheet.page.set_column(column, column, max(width, len(str(name)) + 5, 10))
        sheet.put_down(head + 1, column, values.tolist(), digits)
    rows = range(head + 1, head + 1 + len(shown))
    return {str(name): sheet.outside(down(rows, column)) for column, name in enumerate(shown.columns)}
