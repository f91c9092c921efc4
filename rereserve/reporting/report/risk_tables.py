"""The tables of a risk measurement."""

from rereserve.ranges.figures import Ranges
from rereserve.records.record import PortfolioRun, Run
from rereserve.reporting.formatting import Digits, level, percent, shorten
from rereserve.reporting.loss_ratios import RatioStyle
from rereserve.reporting.report.table import LONGEST_NAME, Row, Table, cut_note
from rereserve.reporting.wording import amounts, reserve_title
from rereserve.uncertainty.figures import CAPITAL_LEVEL, Quantile
from rereserve.uncertainty.premium import PremiumRisk
from rereserve.uncertainty.risk import Risk

_MOST_LEVELS, _MOST_PARTS = 20, 40


def nearest(ranges: Ranges, *levels: float) -> list[Quantile]:
    """Return the record's quantiles that lie nearest to these levels, each once."""
    found = (min(ranges.quantiles, key=lambda q: abs(q.level - wanted)) for wanted in levels)
    return list(dict.fromkeys(found))


def _margins(risk: Risk | Ranges, amount: Digits) -> dict[str, str]:
    options, adjustment = risk.options, risk.risk_adjustment
    rates = f"{level(options.cost_of_capital)} a year, discounted at {level(options.discount_rate)}"
    return {
        f"Risk adjustment at {level(adjustment.confidence)}": amount(adjustment.amount),
        f"Cost-of-capital margin ({rates})": amount(risk.cost_of_capital_margin),
    }


def _measures(values: dict[str, str], note: str) -> Table:
    return Table(["Measure", "Value"], [Row(pair) for pair in values.items()], note=note)


def calibrated(ranges: Ranges, amount: Digits) -> Table:
    values = {
        "Reserve, which is the mean": amount(ranges.reserve),
        "Standard deviation to ultimate": amount(ranges.sd),
        "The same over the reserve": percent(ranges.coefficient_of_variation),
        f"Capital to ultimate at {level(CAPITAL_LEVEL)}": amount(ranges.capital),
        "Standard deviation over one year": amount(ranges.one_year_sd),
        f"One-year capital at {level(CAPITAL_LEVEL)}": amount(ranges.one_year_capital),
    }
    return _measures(values | _margins(ranges, amount), "Capital and margins are on top of the reserve.")


def parts(run: Run | PortfolioRun) -> Table:
    """List the calibrated range of each origin, or of each segment with its share of the total's margins."""
    ranges, amount, table = run.summary.ranges, amounts(run.summary), run.ranges
    assert ranges is not None
    columns = {"reserve": (reserve_title(run.summary), ranges.reserve)}
    columns["sd"] = "Standard deviation", ranges.sd
    for quantile in nearest(ranges, 0.75, CAPITAL_LEVEL):
        columns[f"reserve_{100 * quantile.level:.10g}"] = f"{level(quantile.level)} level", quantile.value
    columns["one_year_capital"] = "One-year capital", ranges.one_year_capital
    note = "The total's range is narrower than the sum of the rows', as they do not all go wrong together."
    if isinstance(run, Run):
        title, label, shown = "Origin", "origin", table.tail(3 * _MOST_PARTS)
    else:
        title, label, shown = "Segment", "name", table.nlargest(_MOST_PARTS, "capital_share")
        columns["capital_share"] = "Share of capital to ultimate", ranges.capital
        columns["one_year_capital_share"] = "Share of one-year capital", ranges.one_year_capital
        columns["risk_adjustment_share"] = "Share of risk adjustment", ranges.risk_adjustment.amount
        note += " The shares do add up: each is what the segment brings to the total's bad outcomes."
    rows = [
        Row([shorten(str(name), LONGEST_NAME), *map(amount, values)])
        for name, *values in shown[[label, *columns]].itertuples(index=False)
    ]
    total = Row(["Total", *(amount(value) for _, value in columns.values())], "total")
    note += f" {cut_note(len(shown), len(table), 'rows', 'ranges.csv')}"
    return Table([title, *(name for name, _ in columns.values())], [*rows, total], note=note)


def figures(risk: Risk, amount: Digits) -> Table:
    values = {
        "Reserve of the model measured": amount(risk.best_estimate),
        "Mean of the simulated reserves": amount(risk.mean),
        "rMSEP to ultimate": amount(risk.rmsep),
        "Simulation error of that rMSEP": amount(risk.rmsep_standard_error),
        "rMSEP over the reserve": percent(risk.coefficient_of_variation),
        "rMSEP over one year": amount(risk.one_year_rmsep),
        f"One-year capital at {level(CAPITAL_LEVEL)}": amount(risk.one_year_capital),
        "Mean development in the next year": amount(risk.next_year_payments.mean),
        "Mean reserve after that year": amount(risk.closing_reserve.mean),
        **_margins(risk, amount),
    }
    if risk.r_hat is not None:
        values["R-hat of the sampler, 1 if its chains agree"] = Digits(3)(risk.r_hat)
    if margin := risk.given_margin:
        values[f"Confidence of a margin of {amount(margin.amount)}"] = percent(margin.confidence)
    if formula := risk.closed_form:
        values["By formula: rMSEP to ultimate"] = amount(formula.rmsep)
        values["By formula: its process part"] = amount(formula.process)
        values["By formula: its parameter part"] = amount(formula.parameter)
        if formula.one_year_rmsep is not None:
            values["By formula: rMSEP over one year"] = amount(formula.one_year_rmsep)
    return _measures(values, "Capital and margins are measured from the simulated mean.")


def quantiles(risk: Risk | Ranges, amount: Digits) -> Table:
    ordered = sorted(risk.quantiles, key=lambda quantile: quantile.level)
    rows = [Row([level(q.level), amount(q.value), amount(q.tvar)]) for q in ordered[-_MOST_LEVELS:]]
    note = cut_note(len(rows), len(ordered), "levels", "run.json")
    return Table(["Level", "Reserve", "Mean beyond it (TVaR)"], rows, note=note)


def premium(risk: PremiumRisk, style: RatioStyle) -> Table:
    pairs = [
        (f"Estimation error of the Cape Cod (decay {risk.decay:g})", risk.estimation_error),
        ("Ultimate against that Cape Cod", risk.same_period_error),
        ("The same, forecast a period earlier", risk.next_period_error),
        ("Spread of the ultimate loss ratios", risk.loss_ratio_sd),
    ]
    rows = [Row([style.worded(name), style(value)]) for name, value in pairs]
    return Table(
        ["Premium risk", style.worded("Loss ratio")], rows, note="Four views of one standard deviation."
    )
