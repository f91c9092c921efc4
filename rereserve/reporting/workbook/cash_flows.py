"""The sheet of expected payments, with their discounting in live formulas."""

import re
import textwrap
from collections.abc import Sequence

import pandas as pd

from rereserve.estimators.cash_flows import discount_factors
from rereserve.estimators.parts.sheet import FACTOR, across, cell, down
from rereserve.records.record import PortfolioRun, Run
from rereserve.reporting.workbook.sheets import Sheet
from rereserve.reporting.workbook.tables import named

_RATE = "0.000%"
_FIRST_PERIOD, _NOTE_WIDTH = 3, 130


def write_cash_flows(sheet: Sheet, run: Run | PortfolioRun) -> None:
    stated = run.summary.cash_flows
    assert stated
    flows = named(run, run.cash_flows) if isinstance(run, PortfolioRun) else run.cash_flows
    flows = flows.astype({"period": str, "origin": str})
    periods = pd.MultiIndex.from_frame(flows[["period", "years"]].drop_duplicates().sort_values("years"))
    sheet.mark_live()
    sheet.page.set_column(0, 0, 32)
    sheet.page.set_column(1, _columns(periods)[-1], sheet.book.width)
    sheet.page.freeze_panes(0, 1)
    sheet.opening(
        "Expected payments and their present value",
        *textwrap.wrap(f"{stated.timing} Each payment falls in the middle of its period.", _NOTE_WIDTH),
        "The payments are as recorded, and do not follow the models. The discounting follows the shaded cells.",
    )
    curve = stated.curve or ((0.0, stated.rate or 0.0),)
    flat = "One yearly rate for every term."
    flat += " The run gave none: type one to see its effect." * (stated.discounted is None)
    curved = "The rate is linear between the curve's terms, and level outside them."
    sheet.heading("Discounting", curved if len(curve) > 1 else flat)
    factors = _write_factors(sheet, curve, periods)
    for by in ("origin", "name"):
        if by in flows:
            _write_payments(sheet, flows, by, periods, factors)


def _columns(periods: pd.MultiIndex) -> range:
    return range(_FIRST_PERIOD, _FIRST_PERIOD + len(periods))


def _write_factors(sheet: Sheet, curve: Sequence[tuple[float, float]], periods: pd.MultiIndex) -> str:
    """Write the rates and each period's discount factor, and return the range of those."""
    first = sheet.head(["Term in years", "Spot rate"]) + 1 if len(curve) > 1 else sheet.row
    for term, rate in curve:
        row = sheet.line(term, look="input") if len(curve) > 1 else sheet.line("Discount rate")
        sheet.put(row, 1, rate, _RATE, "input")
    terms, rates = (down(range(first, sheet.row), column) for column in (0, 1))

    def spot(years: str) -> str:
        if len(curve) == 1:
            return cell(first, 1, fixed=True)
        term = f"MEDIAN(MIN({terms}),{years},MAX({terms}))"
        below = f"MIN(MATCH({term},{terms},1),{len(curve) - 1})"
        ends = (f"INDEX({values},{below}):INDEX({values},{below}+1)" for values in (rates, terms))
        return f"FORECAST({term},{','.join(ends)})"

    sheet.take(1)
    sheet.head(["Period", " ", " ", *periods.get_level_values("period")])
    years, spots, factors = map(sheet.line, ("Years to the payment", "Yearly rate", "Discount factor"))
    times, columns = periods.get_level_values("years").to_numpy(dtype=float), _columns(periods)
    for column, own, factor in zip(columns, times, discount_factors(times, dict(curve)), strict=True):
        rate = factor ** (-1 / own) - 1
        sheet.put(years, column, own, "0.000", "input")
        sheet.formula(spots, column, spot(cell(years, column)), rate, _RATE)
        sheet.formula(factors, column, f"(1+{cell(spots, column)})^(-{cell(years, column)})", factor, FACTOR)
    return across(factors, columns)


def _write_payments(sheet: Sheet, flows: pd.DataFrame, by: str, periods: pd.MultiIndex, factors: str) -> None:
    amount, columns, title = sheet.book.amount, _columns(periods), "segment" if by == "name" else by
    sums = flows.groupby(by, sort=False)[["amount", "discounted"]].sum()
    if by == "origin":
        # Segments may start at different origins, and numbered ones do not sort as text.
        sums = sums.loc[sorted(sums.index, key=lambda label: list(map(int, re.findall(r"\d+", label))))]
    table = flows.pivot_table("amount", by, ["period", "years"], "sum")
    table = table.reindex(index=sums.index, columns=periods)
    sheet.heading(f"Payments by {title}")
    head = sheet.head([title.capitalize(), "Undiscounted", "Discounted", *periods.get_level_values("period")])
    for (label, whole, present), values in zip(sums.itertuples(), table.to_numpy().tolist(), strict=True):
        row = sheet.line(label, None, None, *values, digits=amount)
        sheet.formula(row, 1, f"SUM({across(row, columns)})", whole, amount)
        sheet.formula(row, 2, f"SUMPRODUCT({across(row, columns)},{factors})", present, amount)
    totals = sheet.line("Total", look="total")
    sheet.add_up(totals, range(head + 1, totals), [*sums.sum(), *table.sum()])
