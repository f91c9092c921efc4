"""The tables of a risk measurement."""

from rereserve.reporting.formatting import Digits, level, percent
from rereserve.reporting.report.table import Row, Table, cut_note
from rereserve.uncertainty.figures import CAPITAL_LEVEL
from rereserve.uncertainty.premium import PremiumRisk
from rereserve.uncertainty.risk import Risk

_MOST_LEVELS = 20


def figures(risk: Risk, amount: Digits) -> Table:
    options, adjustment = risk.options, risk.risk_adjustment
    rates = f"{level(options.cost_of_capital)} a year, discounted at {level(options.discount_rate)}"
    pairs = [
        ("Reserve of the model measured", amount(risk.best_estimate)),
        ("Mean of the simulated reserves", amount(risk.mean)),
        ("rMSEP to ultimate", amount(risk.rmsep)),
        ("Simulation error of that rMSEP", amount(risk.rmsep_standard_error)),
        ("rMSEP over the reserve", percent(risk.coefficient_of_variation)),
        ("rMSEP over one year", amount(risk.one_year_rmsep)),
        (f"One-year capital at {level(CAPITAL_LEVEL)}", amount(risk.one_year_capital)),
        ("Mean development in the next year", amount(risk.next_year_payments.mean)),
        ("Mean reserve after that year", amount(risk.closing_reserve.mean)),
        (f"Risk adjustment at {level(adjustment.confidence)}", amount(adjustment.amount)),
        (f"Cost-of-capital margin ({rates})", amount(risk.cost_of_capital_margin)),
    ]
    if margin := risk.given_margin:
        pairs.append((f"Confidence of a margin of {amount(margin.amount)}", percent(margin.confidence)))
    if formula := risk.closed_form:
        pairs += [
            ("By formula: rMSEP to ultimate", amount(formula.rmsep)),
            ("By formula: its process part", amount(formula.process)),
            ("By formula: its parameter part", amount(formula.parameter)),
        ]
        if formula.one_year_rmsep is not None:
            pairs.append(("By formula: rMSEP over one year", amount(formula.one_year_rmsep)))
    note = "Capital and margins are measured from the simulated mean."
    return Table(["Measure", "Value"], [Row(pair) for pair in pairs], note=note)


def quantiles(risk: Risk, amount: Digits) -> Table:
    ordered = sorted(risk.quantiles, key=lambda quantile: quantile.level)
    rows = [Row([level(q.level), amount(q.value), amount(q.tvar)]) for q in ordered[-_MOST_LEVELS:]]
    note = cut_note(len(rows), len(ordered), "levels", "run.json")
    return Table(["Level", "Reserve", "Mean beyond it (TVaR)"], rows, note=note)


def premium(risk: PremiumRisk) -> Table:
    pairs = [
        (f"Estimation error of the Cape Cod (decay {risk.decay:g})", risk.estimation_error),
        ("Ultimate against that Cape Cod", risk.same_period_error),
        ("The same, forecast a period earlier", risk.next_period_error),
        ("Spread of the ultimate loss ratios", risk.loss_ratio_sd),
    ]
    rows = [Row([name, percent(value)]) for name, value in pairs]
    return Table(["Premium risk", "Loss ratio"], rows, note="Four views of one standard deviation.")
