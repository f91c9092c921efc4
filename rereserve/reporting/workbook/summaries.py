"""The first sheet, which sums a record up."""

from collections.abc import Iterable, Mapping
from typing import Any

from rereserve.errors import counted
from rereserve.estimators.inputs import REPORTED
from rereserve.estimators.wording import RESERVE_WORDS
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.schema import Header, PortfolioSummary, Summary
from rereserve.reporting import wording as words
from rereserve.reporting.formatting import level, percent
from rereserve.reporting.workbook.booking import amount_titles
from rereserve.reporting.workbook.sheets import Sheet
from rereserve.uncertainty.figures import CAPITAL_LEVEL

_TITLE_WIDTH, _WIDTH = 40, 95
_LIVE = (
    "The reserve is worked out in formulas, from the triangle on, in the sheets with a yellow tab. This sheet and "
    "the tables hold the recorded values, and do not follow a change there."
)
Pairs = Iterable[tuple[str, Any]]


def write_run(sheet: Sheet, run: Run) -> None:
    summary = run.summary
    _opening(sheet, "Reserve selection", summary, summary.data.valuation)
    _result(sheet, summary, {})
    pool = summary.pool and f"One of {summary.pool.n_segments:,} segments in the pool “{summary.pool.name}”."
    carrying = summary.models[0]
    _pairs(
        sheet,
        [
            (carrying.label, carrying.description),
            ("Pool", pool),
            ("Note", words.blend_note(summary)),
            ("Formulas", _LIVE),
        ],
    )
    _ranges(sheet, summary)
    _booking(sheet, summary)
    _movement(sheet, summary)
    _cash_flows(sheet, summary)
    if joint := summary.joint:
        views = [
            (f"{name.capitalize()}, with a weight of {percent(joint.weights[name], 0)}", amount)
            for name, amount in joint.ultimates.items()
        ]
        _section(sheet, "The ultimate of each view", views)
    for name, view in (run.views or {"": run}).items():
        _measure(sheet, view.summary, name and f", on {name} alone")
    _closing(sheet, summary, words.all_warnings(summary), summary.data.reading)


def _measure(sheet: Sheet, summary: Summary, on: str) -> None:
    """Write what the selection found on one measure."""
    (low, high), reserve = summary.ibnr_range, RESERVE_WORDS[summary.measure][0]
    sheet.heading(f"Models{on}")
    sheet.head(["Model", "Method and settings", reserve, "Ultimate", "Score"], (0, 1))
    for model in summary.models:
        row = _pair(sheet, model.label, words.model_words(model))
        for column, value in enumerate((model.ibnr, model.ultimate, model.score), 2):
            sheet.put(row, column, value, sheet.book.amount, "top")
    tied = [
        ("Number of them", str(summary.n_tied)),
        ("Their lowest reserve", low),
        ("Their highest reserve", high),
    ]
    _section(sheet, f"Candidates that cannot be told apart from the lowest score{on}", tied)
    verdict = (
        summary.validation.verdict if summary.validation else f"Not tested. {summary.omitted['validation']}"
    )
    _section(sheet, f"Did selecting help{on}?", [("Out of sample", verdict)])
    _section(sheet, f"The model's own bootstrap{on}", _risk(summary))
    _section(
        sheet, f"Mack's tests{on}", [(test.name.capitalize(), test.meaning) for test in summary.mack_tests]
    )


def write_portfolio(sheet: Sheet, run: PortfolioRun, totals: Mapping[str, str]) -> None:
    """``totals`` are the addresses of the formulas that add up the segments."""
    summary = run.summary
    _opening(sheet, "Portfolio reserve selection", summary, summary.valuation)
    _result(sheet, summary, totals)
    pools = (
        None
        if summary.pool is None
        else f"By {', '.join(summary.pool)}"
        if summary.pool
        else "One of all the segments"
    )
    _pairs(sheet, [("Coverage", words.left_out(summary)), ("Pools", pools)])
    _ranges(sheet, summary)
    _booking(sheet, summary)
    _movement(sheet, summary)
    _cash_flows(sheet, summary)
    counts = {
        "All": summary.n_segments,
        "Selected": summary.n_selected,
        "On the pool's pattern": summary.n_pooled,
        "Fallback": summary.n_fallback,
    }
    counts |= {"Failed": summary.n_failed, "With a risk figure": summary.n_measured}
    _section(sheet, "Segments", [(name, f"{number:,}") for name, number in counts.items()])
    risk = [
        ("If they are independent", summary.rmsep_independent),
        ("If they are fully correlated", summary.rmsep_correlated),
        (
            "Note",
            "These add up each model's own bootstrap. How the segments move together was not measured."
            if summary.n_measured
            else "There is no risk figure.",
        ),
    ]
    _section(sheet, "Total rMSEP of the segments with a risk figure", risk)
    _closing(sheet, summary, summary.warnings, summary.reading)


def _result(sheet: Sheet, summary: Summary | PortfolioSummary, formulas: Mapping[str, str]) -> None:
    sheet.heading("Result", RESERVE_WORDS[summary.measure][1])
    for name, title in amount_titles(summary.measure).items():
        row = _pair(sheet, title, value := getattr(summary, name))
        if name in formulas:
            sheet.formula(row, 1, formulas[name], value, sheet.book.amount, "prose")
    sheet.take(1)


def _ranges(sheet: Sheet, summary: Summary | PortfolioSummary) -> None:
    if (ranges := summary.ranges) is None:
        return
    name = amount_titles(summary.measure)["unpaid" if summary.measure == "both" else "ibnr"]
    margin = ranges.risk_adjustment
    figures = [
        (f"{name}, as booked", ranges.reserve),
        *((f"Enough with a chance of {level(q.level)}", q.value) for q in ranges.quantiles),
        ("Standard deviation", ranges.sd),
        ("Standard deviation over one year", ranges.one_year_sd),
        (f"Capital at {level(CAPITAL_LEVEL)}, to ultimate", ranges.capital),
        (f"Capital at {level(CAPITAL_LEVEL)}, over one year", ranges.one_year_capital),
        (f"Risk adjustment at {level(margin.confidence)}", margin.amount),
        ("Cost-of-capital margin", ranges.cost_of_capital_margin),
        *(("Note", warning) for warning in ranges.warnings),
    ]
    sheet.heading(
        "The calibrated range", "It allows for a wrong model as well as for the noise that a bootstrap sees."
    )
    _pairs(sheet, figures)


def _booking(sheet: Sheet, summary: Summary | PortfolioSummary) -> None:
    judgement = summary.judgement
    if judgement and not summary.judgements:
        effects = [
            ("Change in the reserve", judgement.ibnr_change),
            ("Change in score", judgement.score_change),
        ]
        _section(
            sheet, "Judgement", [("Reason", judgement.reason), ("Earlier record", judgement.parent), *effects]
        )
    if (selected := summary.selected_ultimate) is not None:
        note = ("Note", "The sheet Judgements has each with its reason.")
        effect = f"Effect of {counted(len(summary.judgements), 'judgement')}"
        steps = [
            ("Ultimate as selected", selected),
            (effect, summary.ultimate - selected),
            ("Ultimate as booked", summary.ultimate),
        ]
        _section(
            sheet,
            "From selected to booked",
            [*steps, ("Earlier record", judgement and judgement.parent), note],
        )


def _movement(sheet: Sheet, summary: Summary | PortfolioSummary) -> None:
    if movement := summary.movement:
        name = "unpaid" if summary.measure == "both" else "ibnr"
        title = (
            f"{amount_titles(summary.measure)[name]}: the movement since {movement.valuation or 'last time'}"
        )
        _section(sheet, title, [(step["step"].capitalize(), step.get(name)) for step in movement.steps])


def _cash_flows(sheet: Sheet, summary: Summary | PortfolioSummary) -> None:
    if flows := summary.cash_flows:
        basis = "on a curve" if flows.curve else f"at {level(flows.rate or 0.0)} a year"
        figures = [("Undiscounted", flows.undiscounted), (f"Discounted {basis}", flows.discounted)]
        _section(sheet, "Cash flows", [*figures, ("Timing", flows.timing)])
    elif summary.measure in (REPORTED, None):
        _section(
            sheet, "Cash flows", [("Left out", "There are none, as they need losses that are named as paid.")]
        )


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
        ("Note", "Its quantiles are shifted by the reserve less the simulated mean." * options.recentre),
    ]


def _opening(sheet: Sheet, title: str, header: Header, valuation: object) -> None:
    sheet.page.hide_gridlines(2)
    sheet.page.set_column(0, 0, _TITLE_WIDTH)
    sheet.page.set_column(1, 1, _WIDTH)
    sheet.page.set_column(2, 4, sheet.book.width)
    sheet.line(title, look="title")
    for pair in [
        ("Data", words.subject(header)),
        ("Valuation", "" if valuation is None else str(valuation)),
        *words.stated(header),
    ]:
        _pair(sheet, *pair)


def _closing(
    sheet: Sheet, header: Summary | PortfolioSummary, warnings: Iterable[str], reading: Pairs
) -> None:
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
    _pairs(sheet, pairs)


def _pairs(sheet: Sheet, pairs: Pairs) -> None:
    for name, value in pairs:
        if value is not None and value != "":
            _pair(sheet, name, value)


def _pair(sheet: Sheet, name: str, value: Any) -> int:
    row = sheet.line(name, value, look="prose", digits=sheet.book.amount)
    sheet.fit_row(row, (name, value), (_TITLE_WIDTH, _WIDTH))
    return row
