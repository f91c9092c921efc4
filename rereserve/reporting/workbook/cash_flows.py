"""The sheet of expected payments, with their discounting in live formulas."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from rereserve.estimators.cash_flows import discount_factors
from rereserve.estimators.parts.sheet import FACTOR, across, cell, down
from rereserve.records.currencies import converted
from rereserve.records.record import PortfolioRun, Run
from rereserve.reporting.totals import oldest_first
from rereserve.reporting.wording import reserve, reserve_title
from rereserve.reporting.workbook.exchange import Exchange
from rereserve.reporting.workbook.sheets import Sheet
from rereserve.reporting.workbook.tables import named

_RATE = "0.000%"
_FIRST_PERIOD, _NOTE_WIDTH = 3, 130


class Rows(NamedTuple):
    """The rows of a block of payments."""

    by_label: dict[str, int]
    total: int


def write_cash_flows(sheet: Sheet, run: Run | PortfolioRun, exchange: Exchange | None) -> None:
    stated = run.summary.cash_flows
    assert stated
    flows = _labelled(run, exchange)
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
    if run.summary.unearned:
        sheet.notes("They are of the earned part, with nothing for accidents that have not yet happened.")
    if exchange:
        sheet.notes("The sums follow the sheet Exchange rates. Every currency has the same discount factors.")
    check = sheet.take(3)
    curve = stated.curve or ((0.0, stated.rate or 0.0),)
    flat = "One yearly rate for every term."
    flat += " The run gave none: type one to see its effect." * (stated.discounted is None)
    curved = "The rate is linear between the curve's terms, and level outside them."
    sheet.heading("Discounting", curved if len(curve) > 1 else flat)
    factors = _write_factors(sheet, curve, periods)
    if exchange:
        total = _write_converted(
            sheet, flows, _labelled(converted(run), exchange), exchange, periods, factors
        )
    else:
        total = _write_payments(sheet, flows, "origin", periods, factors).total
        if "name" in flows:
            _write_payments(sheet, flows, "name", periods, factors)
    scale = abs(run.summary.latest) + abs(run.summary.ultimate)
    sheet.check(check, reserve_title(run.summary), cell(total, 1), reserve(run.summary), scale)


def _labelled(run: Run | PortfolioRun, exchange: Exchange | None) -> pd.DataFrame:
    flows = run.cash_flows
    if isinstance(run, PortfolioRun):
        flows = named(run, flows, *["currency"] * bool(exchange))
    return flows.astype({"period": str, "origin": str})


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


def _write_converted(
    sheet: Sheet,
    flows: pd.DataFrame,
    whole: pd.DataFrame,
    exchange: Exchange,
    periods: pd.MultiIndex,
    factors: str,
) -> int:
    """Write each currency's ``flows``, and above them the ``whole`` that they convert to. Return its total's row."""
    # A block has a blank row, a heading, its titles and a total.
    top = sheet.take(flows["origin"].nunique() + flows["currency"].nunique() + 8)
    rows: dict[str, Rows] = {}
    for currency, own in flows.groupby("currency", sort=False):
        unit = f", of the segments in {currency}, unconverted"
        rows[str(currency)] = _write_payments(sheet, own, "origin", periods, factors, unit)
        _write_payments(sheet, own, "name", periods, factors, unit)

    def of_origin(origin: str, column: int) -> str:
        found = {name: own.by_label[origin] for name, own in rows.items() if origin in own.by_label}
        return "+".join(f"{cell(row, column)}*{exchange.rate(name)[0]}" for name, row in found.items())

    def of_currency(name: str, column: int) -> str:
        return f"{cell(rows[name].total, column)}*{exchange.rate(name)[0]}"

    sheet.row, unit = top.start, f", in {exchange.reporting}"
    total = _write_payments(sheet, whole, "origin", periods, factors, unit, of_origin).total
    _write_payments(sheet, whole, "currency", periods, factors, unit, of_currency)
    return total


def _write_payments(
    sheet: Sheet,
    flows: pd.DataFrame,
    by: str,
    periods: pd.MultiIndex,
    factors: str,
    unit: str = "",
    text: Callable[[str, int], str] | None = None,
) -> Rows:
    """Write a block of payments. ``text`` gives each one's formula from its row's label and its column."""
    amount, columns, title = sheet.book.amount, _columns(periods), "segment" if by == "name" else by
    sums = flows.groupby(by, sort=False)[["amount", "discounted"]].sum()
    if by == "origin":
        sums = sums.loc[oldest_first(sums.index)]
    table = flows.pivot_table("amount", by, ["period", "years"], "sum")
    table = table.reindex(index=sums.index, columns=periods)
    sheet.heading(f"Payments by {title}{unit}")
    head = sheet.head([title.capitalize(), "Undiscounted", "Discounted", *periods.get_level_values("period")])
    for (label, whole, present), values in zip(sums.itertuples(), table.to_numpy().tolist(), strict=True):
        row = sheet.line(label)
        for column, value in zip(columns, values, strict=True):
            if text and not math.isnan(value):
                sheet.formula(row, column, text(label, column), value, amount)
            else:
                sheet.put(row, column, value, amount)
        sheet.formula(row, 1, f"SUM({across(row, columns)})", whole, amount)
        sheet.formula(row, 2, f"SUMPRODUCT({across(row, columns)},{factors})", present, amount)
    totals = sheet.line("Total", look="total")
    sheet.add_up(totals, range(head + 1, totals), [*sums.sum(), *table.sum()])
    return Rows(dict(zip(sums.index, range(head + 1, totals), strict=True)), totals)
