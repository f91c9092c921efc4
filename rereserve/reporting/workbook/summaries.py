"""The first sheet, which sums a record up."""

from collections.abc import Iterable
from typing import Any

from rereserve.records.record import Header, PortfolioRun, Run, Summary
from rereserve.reporting import wording as words
from rereserve.reporting.formatting import level
from rereserve.reporting.workbook.sheets import Sheet
from rereserve.uncertainty.figures import CAPITAL_LEVEL

_WIDTH = 95
_LIVE = (
    "The sheet Model works the reserve out in formulas, from the triangle on. This sheet and the tables hold "
    "the recorded values, and do not follow a change there."
)
Pairs = Iterable[tuple[str, Any]]


def write_run(sheet: Sheet, run: Run) -> None:
    summary = run.summary
    _opening(sheet, "Reserve selection", summary, summary.data.valuation)
    low, high = summary.ibnr_range
    reserve = [(summary.models[0].label, summary.models[0].description), *_totals(run)]
    _section(sheet, "Reserve", [*reserve, ("Note", words.blend_note(summary)), ("Formulas", _LIVE)])
    tied = [("Number of them", str(summary.n_tied)), ("Their lowest IBNR", low), ("Their highest IBNR", high)]
    _section(sheet, "Candidates that cannot be told apart from the lowest score", tied)
    if judgement := summary.judgement:
        effects = [("Change in IBNR", judgement.ibnr_change), ("Change in score", judgement.score_change)]
        _section(
            sheet, "Judgement", [("Reason", judgement.reason), ("Earlier record", judgement.parent), *effects]
        )
    sheet.heading("Models")
    sheet.head(["Model", "Method and settings", "IBNR", "Ultimate", "Score"])
    for model in summary.models:
        row = _pair(sheet, model.label, words.model_words(model))
        for column, value in enumerate((model.ibnr, model.ultimate, model.score), 2):
            sheet.put(row, column, value, sheet.book.amount)
    verdict = (
        summary.validation.verdict if summary.validation else f"Not tested. {summary.omitted['validation']}"
    )
    _section(sheet, "Did selecting help?", [("Out of sample", verdict)])
    _section(sheet, "Risk of the model on the sheet Model", _risk(summary))
    _section(sheet, "Mack's tests", [(test.name.capitalize(), test.meaning) for test in summary.mack_tests])
    _closing(sheet, summary, words.all_warnings(summary), summary.data.reading)


def write_portfolio(sheet: Sheet, run: PortfolioRun) -> None:
    summary = run.summary
    _opening(sheet, "Portfolio reserve selection", summary, summary.valuation)
    _section(sheet, "Reserve", [*_totals(run), ("Coverage", words.left_out(summary))])
    counts = {"All": summary.n_segments, "Selected": summary.n_selected, "Fallback": summary.n_fallback}
    counts |= {"Failed": summary.n_failed, "With a risk figure": summary.n_measured}
    _section(sheet, "Segments", [(name, f"{number:,}") for name, number in counts.items()])
    risk = [
        ("If they are independent", summary.rmsep_independent),
        ("If they are fully correlated", summary.rmsep_correlated),
        (
            "Note",
            "How the segments move together was not measured."
            if summary.n_measured
            else "There is no risk figure.",
        ),
    ]
    _section(sheet, "Total rMSEP of the segments with a risk figure", risk)
    _closing(sheet, summary, summary.warnings, summary.reading)


def _totals(run: Run | PortfolioRun) -> Pairs:
    return [
        ("IBNR", run.summary.ibnr),
        ("Losses to date", run.summary.latest),
        ("Ultimate", run.summary.ultimate),
    ]


def _risk(summary: Summary) -> Pairs:
    if (risk := summary.risk) is None:
        return [("Left out", summary.omitted["risk"])]
    options = risk.options
    return [
        (
            "Bootstrap",
            f"{options.kind}, {options.n_sims:,} draws of the {options.error} error, seed {options.seed}",
        ),
        ("Simulated mean", risk.mean),
        ("rMSEP to ultimate", risk.rmsep),
        ("rMSEP over one year", risk.one_year_rmsep),
        (f"One-year capital at {level(CAPITAL_LEVEL)}", risk.one_year_capital),
        (f"Risk adjustment at {level(options.confidence)}", risk.risk_adjustment.amount),
        ("Cost-of-capital margin", risk.cost_of_capital_margin),
        ("Note", risk.apriori),
        ("Note", "The sheet Quantiles is shifted by the IBNR less the simulated mean." * options.recentre),
    ]


def _opening(sheet: Sheet, title: str, header: Header, valuation: object) -> None:
    sheet.page.hide_gridlines(2)
    sheet.page.set_column(0, 0, 38)
    sheet.page.set_column(1, 1, _WIDTH)
    sheet.page.set_column(2, 4, sheet.book.width)
    sheet.line(title, look="title")
    for pair in [
        ("Data", words.subject(header)),
        ("Valuation", "" if valuation is None else str(valuation)),
        *words.stated(header),
    ]:
        _pair(sheet, *pair)


def _closing(sheet: Sheet, header: Header, warnings: Iterable[str], reading: Pairs) -> None:
    _section(sheet, "Warnings", [("Warning", text) for text in warnings] or [("", "No warning was raised.")])
    _section(sheet, "How the data was read", [(name.capitalize(), text) for name, text in reading])
    _section(sheet, "The search", words.search_settings(header))
    files = [(f"SHA-256 of the {file.role}", file.sha256) for file in header.source.files]
    versions = ", ".join(f"{name} {version}" for name, version in header.versions.items())
    made = [
        ("Record", header.id),
        ("Made at", header.created),
        ("Command", " ".join(words.command_words(header))),
    ]
    _section(sheet, "Reproduction", [*made, *files, ("Versions", versions)])


def _section(sheet: Sheet, title: str, pairs: Pairs) -> None:
    sheet.heading(title)
    for name, value in pairs:
        if value is not None and value != "":
            _pair(sheet, name, value)


def _pair(sheet: Sheet, name: str, value: Any) -> int:
    row = sheet.line(name, value, look="prose", digits=sheet.book.amount)
    # Not every spreadsheet fits a row to its wrapped text. 409 points is the tallest that Excel allows.
    n_lines = sum(len(line) // (_WIDTH - 5) + 1 for line in str(value).split("\n"))
    sheet.page.set_row(row, min(15.5 * n_lines, 409))
    return row
