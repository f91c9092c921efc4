"""The first sheet, which sums a record up."""

from collections.abc import Iterable
from typing import Any

from rereserve.errors import counted
from rereserve.estimators.inputs import REPORTED
from rereserve.ranges.figures import Ranges
from rereserve.records.record import PortfolioRun, Run, measure_runs
from rereserve.records.schema import AnySummary, Summary
from rereserve.reporting import wording as words
from rereserve.reporting.formatting import level, percent
from rereserve.reporting.workbook.booking import UNEARNED, amount_titles
from rereserve.reporting.workbook.exchange import reporting_name
from rereserve.reporting.workbook.sheets import Sheet, TableRanges
from rereserve.uncertainty.figures import CAPITAL_LEVEL

_TITLE_WIDTH, _WIDTH = 40, 95
_LIVE = (
    "The reserve is worked out in formulas, from the triangle on, in the sheets with a yellow tab. This sheet and "
    "the tables hold the recorded values, and do not follow a change there."
)
_RATES = "The result above follows the sheet Exchange rates, and the rest of this sheet does not."
_COUNTS = {
    "n_segments": "All",
    "n_selected": "Selected",
    "n_pooled": "On the pool's pattern",
    "n_fallback": "Fallback",
    "n_failed": "Failed",
    "n_measured": "With a risk figure",
}
Pairs = Iterable[tuple[str, Any]]


def write_run(sheet: Sheet, run: Run) -> None:
    summary, carrying = run.summary, run.summary.models[0]
    _opening(sheet, "Reserve selection", summary, summary.data.valuation, {})
    pool = summary.pool and f"One of {summary.pool.n_segments:,} segments in the pool “{summary.pool.name}”."
    _pairs(sheet, [(carrying.label, carrying.description), ("Pool", pool)])
    _pairs(sheet, [("Note", words.blend_note(summary)), ("Formulas", _LIVE)])
    _booked(sheet, summary)
    if joint := summary.joint:
        whole = "These are of whole origins: the unearned part is taken off their weighted mean."
        sheet.heading("The ultimate of each view", *[whole] * bool(summary.unearned))
        for name, amount in joint.ultimates.items():
            _pair(sheet, f"{name.capitalize()}, with a weight of {percent(joint.weights[name], 0)}", amount)
    for name, view in measure_runs(run).items():
        if view.summary.models:
            _measure(sheet, view.summary, f", on {name} alone" if joint else "")
    _closing(sheet, summary, words.all_warnings(summary), summary.data.reading)


def _measure(sheet: Sheet, summary: Summary, on: str) -> None:
    """Write what the selection found on one measure."""
    (low, high), reserve = summary.ibnr_range, words.ibnr_title(summary)
    sheet.heading(f"Models{on}")
    sheet.head(["Model", "Method and settings", reserve, "Ultimate", "Score"], (0, 1))
    for model in summary.models:
        row = _pair(sheet, model.label, words.model_words(model))
        for column, value in enumerate((model.ibnr, model.ultimate, model.score), 2):
            sheet.put(row, column, value, sheet.book.amount, "top")
    if "backtest" not in summary.omitted:
        sheet.heading(f"Candidates that cannot be told apart from the lowest score{on}")
        _pair(sheet, "Number of them", str(summary.n_tied))
        _pairs(sheet, [("Their lowest reserve", low), ("Their highest reserve", high)])
    tested = summary.validation
    verdict = tested.verdict if tested else f"Not tested. {summary.omitted['validation']}"
    _section(sheet, f"Did selecting help{on}?", [("Out of sample", verdict)])
    whole = ", of whole origins" * bool(summary.unearned and summary.risk)
    _section(sheet, f"The model's own bootstrap{on}{whole}", _risk(summary))
    _section(sheet, f"Mack's tests{on}", [(t.name.capitalize(), t.meaning) for t in summary.mack_tests])


def write_portfolio(sheet: Sheet, run: PortfolioRun, totals: TableRanges) -> None:
    """``totals`` are the addresses of the formulas that add up the segments."""
    summary = run.summary
    _opening(sheet, "Portfolio reserve selection", summary, summary.valuation, totals)
    _pair(sheet, "Coverage", words.left_out(summary))
    if currency := reporting_name(run):
        rates = ", ".join(f"{name} {rate:.10g}" for name, rate in summary.source.fx.items())
        _pair(
            sheet, "Exchange rates", f"Amounts are in {currency}, at these recorded rates: {rates}. {_RATES}"
        )
    if summary.pool is not None:
        _pair(sheet, "Pools", f"By {', '.join(summary.pool)}" if summary.pool else "One of all the segments")
    _booked(sheet, summary)
    _section(sheet, "Segments", [(title, f"{getattr(summary, n):,}") for n, title in _COUNTS.items()])
    note = "These add up each model's own bootstrap. How the segments move together was not measured."
    risk = [
        ("If they are independent", summary.rmsep_independent),
        ("If they are fully correlated", summary.rmsep_correlated),
        ("Note", note if summary.n_measured else "There is no risk figure."),
    ]
    _section(sheet, "Total rMSEP of the segments with a risk figure", risk)
    _closing(sheet, summary, summary.warnings, summary.reading)


def _booked(sheet: Sheet, summary: AnySummary) -> None:
    """Write what the record has of ranges, judgements, movement and cash flows."""
    field = words.reserve_field(summary)
    reserve, judgement = words.reserve_title(summary), summary.judgement
    if ranges := summary.ranges:
        note = "It allows for a wrong model as well as for the noise that a bootstrap sees."
        sheet.heading("The calibrated range", note)
        _pairs(sheet, [(f"{reserve}, as booked", ranges.reserve), *_ranges(ranges)])
    if judgement and not summary.judgements:
        _section(sheet, "Judgement", [("Reason", judgement.reason), ("Earlier record", judgement.parent)])
        _pair(sheet, "Change in the reserve", judgement.ibnr_change)
        _pairs(sheet, [("Change in score", judgement.score_change)])
    if summary.selected_ultimate is not None:
        steps = [
            ("Ultimate as selected", summary.selected_ultimate),
            (f"Effect of {counted(len(summary.judgements), 'judgement')}", words.judged_effect(summary)),
            ("Ultimate as booked", summary.ultimate),
            ("Earlier record", judgement and judgement.parent),
            ("Note", "The sheet Judgements has each with its reason."),
        ]
        _section(sheet, "From selected to booked", steps)
    if movement := summary.movement:
        title = f"{reserve}: the movement since {movement.valuation or 'last time'}"
        _section(sheet, title, [(step["step"].capitalize(), step.get(field)) for step in movement.steps])
    if flows := summary.cash_flows:
        basis = "on a curve" if flows.curve else f"at {level(flows.rate or 0.0)} a year"
        figures = [("Undiscounted", flows.undiscounted), (f"Discounted {basis}", flows.discounted)]
        _section(sheet, "Cash flows", [*figures, ("Timing", flows.timing)])
    elif summary.measure in (REPORTED, None):
        sheet.heading("Cash flows")
        _pair(sheet, "Left out", "There are none, as they need losses that are named as paid.")


def _ranges(ranges: Ranges) -> Pairs:
    return [
        *((f"Enough with a chance of {level(q.level)}", q.value) for q in ranges.quantiles),
        ("Standard deviation", ranges.sd),
        ("Standard deviation over one year", ranges.one_year_sd),
        (f"Capital at {level(CAPITAL_LEVEL)}, to ultimate", ranges.capital),
        (f"Capital at {level(CAPITAL_LEVEL)}, over one year", ranges.one_year_capital),
        (f"Risk adjustment at {level(ranges.risk_adjustment.confidence)}", ranges.risk_adjustment.amount),
        ("Cost-of-capital margin", ranges.cost_of_capital_margin),
        *(("Note", warning) for warning in ranges.warnings),
    ]


def _risk(summary: Summary) -> Pairs:
    if (risk := summary.risk) is None:
        return [("Left out", summary.omitted["risk"])]
    options = risk.options
    how = f"{options.kind}, {options.n_sims:,} draws of the {options.error} error, seed {options.seed}"
    return [
        ("Bootstrap", how),
        ("Simulated mean", risk.mean),
        ("rMSEP to ultimate", risk.rmsep),
        ("rMSEP over one year", risk.one_year_rmsep),
        (f"One-year capital at {level(CAPITAL_LEVEL)}", risk.one_year_capital),
        (f"Risk adjustment at {level(options.confidence)}", risk.risk_adjustment.amount),
        ("Cost-of-capital margin", risk.cost_of_capital_margin),
        ("Note", risk.apriori),
        ("Note", "Its quantiles are shifted by the reserve less the simulated mean." * options.recentre),
    ]


def _opening(sheet: Sheet, title: str, summary: AnySummary, valuation: object, formulas: TableRanges) -> None:
    sheet.page.hide_gridlines(2)
    sheet.page.set_column(0, 0, _TITLE_WIDTH)
    sheet.page.set_column(1, 1, _WIDTH)
    sheet.page.set_column(2, 4, sheet.book.width)
    sheet.opening(title)
    _pair(sheet, "Data", words.subject(summary))
    _pair(sheet, "Valuation", "" if valuation is None else str(valuation))
    _pairs(sheet, words.stated(summary))
    sheet.heading("Result", words.reserve_meaning(summary))
    titles = amount_titles(summary.measure) | ({"unearned": UNEARNED} if summary.unearned else {})
    for name, label in titles.items():
        row = _pair(sheet, label, value := getattr(summary, name))
        if name in formulas and value is not None:
            sheet.formula(row, 1, formulas[name], value, sheet.book.amount, "prose")
    sheet.take(1)


def _closing(sheet: Sheet, header: AnySummary, warnings: Iterable[str], reading: Pairs) -> None:
    _section(sheet, "Warnings", [("Warning", text) for text in warnings] or [("", "No warning was raised.")])
    _section(sheet, "How the data was read", [(name.capitalize(), text) for name, text in reading])
    _section(sheet, "The search", words.search_settings(header))
    files = [(f"SHA-256 of the {file.role}", file.sha256) for file in header.source.files]
    versions = ", ".join(f"{name} {version}" for name, version in header.versions.items())
    command = " ".join(words.command_words(header))
    made = [("Record", header.id), ("Made at", header.created), ("Command", command)]
    _section(sheet, "Reproduction", [*made, *files, ("Versions", versions)])


def _section(sheet: Sheet, title: str, pairs: Pairs) -> None:
    sheet.heading(title)
    _pairs(sheet, pairs)


def _pairs(sheet: Sheet, pairs: Pairs) -> None:
    for name, value in pairs:
        if value is not None and value != "":
            _pair(sheet, name, value)


def _pair(sheet: Sheet, name: str, value: Any) -> int:
    row = sheet.line(name, value, look="prose", digits=sheet.book.amount)
    sheet.fit_row(row, (name, value), (_TITLE_WIDTH, _WIDTH))
    return row
