"""The model sheet's development pattern: averages, factors, tail and developed shares."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from rereserve.estimators.inputs import Inputs
from rereserve.kernel.averages import ROUNDING, Average, weighted_average
from rereserve.kernel.losses import Floats
from rereserve.kernel.patterns import incremental_rates, link_ratios
from rereserve.records.record import Run
from rereserve.reporting.workbook.blocks import EXPOSURE, FIRST_AGE, Blocks
from rereserve.reporting.workbook.sheets import FACTOR, GENERAL, SHARE, UNDEFINED, Sheet, across, cell, down

_AVERAGES = {"volume": "volume-weighted average", "simple": "simple average", "median": "median"}


def write_pattern(sheet: Sheet, run: Run, blocks: Blocks) -> tuple[str, str | None]:
    """Return the range of developed shares, and for the additive method the cell of its loss ratio."""
    model, last = run.summary.working, blocks.columns[-1]
    additive = model.method == "additive"
    factors, to_ultimate, shares = (run.factors[name].to_numpy() for name in ("ldf", "cdf", "developed"))
    sheet.heading(f"4. Development pattern, by the {_AVERAGES[model.params['average']]}")
    sheet.head(["Development period", " ", *range(1, len(factors) + 1)])
    average = _average(run, blocks)
    if not additive:
        links = _write_average(sheet, run, blocks, average, factors[:-1])
        tail = _write_tail(sheet, run, blocks, links)
        chained = sheet.row

        def chain(column: int) -> str:
            factor, rest = cell(links, column), cell(chained, column + 1)
            return (
                tail
                if column == last
                else f'IF(AND({factor}>0,ISNUMBER({rest})),{factor}*{rest},"{UNDEFINED}")'
            )

        _row(sheet, "Factor to ultimate", chain, to_ultimate, FACTOR)
        developed = _row(sheet, "Developed share", lambda c: _quotient("1", cell(chained, c)), shares, SHARE)
        return across(developed, blocks.columns), None

    rates, to_date = _write_average(sheet, run, blocks, average, average.value), average.value.cumsum()
    summed = _row(
        sheet, "Rate to date", lambda c: f"SUM({across(rates, range(FIRST_AGE, c + 1))})", to_date, FACTOR
    )
    links = _row(
        sheet, "Factor", lambda c: _quotient(cell(summed, c + 1), cell(summed, c)), factors[:-1], FACTOR
    )
    tail, value = _write_tail(sheet, run, blocks, links), to_date[-1] * factors[-1]
    loss_ratio = _figure(sheet, "Ultimate loss ratio", f"={cell(summed, last)}*{tail}", value, SHARE)
    developed = _row(sheet, "Developed share", lambda c: f"{cell(summed, c)}/{loss_ratio}", shares, SHARE)
    return across(developed, blocks.columns), loss_ratio


def _row(sheet: Sheet, title: str, text: Callable[[int], str], values: Iterable[Any], digits: str) -> int:
    """Write a labelled row with the formula ``text(column)`` at each age, and return the row."""
    row = sheet.line(title)
    for column, value in enumerate(values, FIRST_AGE):
        formula = text(column)
        sheet.formula(row, column, formula if formula.startswith("{") else f"={formula}", value, digits)
    return row


def _figure(sheet: Sheet, title: str, text: str, value: float, digits: str) -> str:
    row = sheet.line(title)
    sheet.formula(row, 1, text, value, digits)
    return cell(row, 1, fixed=True)


def _quotient(top: str, bottom: str) -> str:
    return f'IF(N({bottom})=0,"{UNDEFINED}",{top}/{bottom})'


def _average(run: Run, blocks: Blocks) -> Average:
    model = run.summary.working
    ratios = (incremental_rates if model.method == "additive" else link_ratios)(Inputs(run.triangle).losses)
    return weighted_average(
        ratios, blocks.weight_values, model.params["average"], 0.0, np.zeros((), dtype=bool)
    )


def _write_average(sheet: Sheet, run: Run, blocks: Blocks, average: Average, values: Floats) -> int:
    """Write each age's average of the ratios that are defined and have weight, and return its row."""
    model = run.summary.working
    additive, kind = model.method == "additive", model.params["average"]
    title, neutral = ("Average rate", 0) if additive else ("Factor", 1)

    def weighted(column: int, *terms: str) -> str:
        counts = f"{down(blocks.weights, column)},--ISNUMBER({down(blocks.ratios, column)})"
        return f"SUMPRODUCT({','.join([counts, *terms])})"

    def median(column: int) -> str:
        ratios = down(blocks.ratios, column)
        used = f"({down(blocks.weights, column)}>0)*ISNUMBER({ratios})"
        return f"{{=IF(SUM({used})=0,{neutral},MEDIAN(IF({used},{ratios})))}}"

    def sums(column: int) -> tuple[str, str]:
        ratios, exposure = down(blocks.ratios, column), down(blocks.losses, EXPOSURE)
        if kind == "simple":
            return weighted(column, ratios), weighted(column)
        if additive:
            return weighted(column, ratios, exposure), weighted(column, exposure)
        return weighted(column, down(blocks.losses, column + 1)), weighted(
            column, down(blocks.losses, column)
        )

    if kind == "median":
        return _row(sheet, title, median, values, FACTOR)
    names = ("increments", "exposure") if additive else ("losses, next period", "losses, this period")
    above, below = ("Weighted ratios", "Weights") if kind == "simple" else (f"Weighted {n}" for n in names)
    digits = FACTOR if kind == "simple" else sheet.book.amount
    top = _row(sheet, above, lambda c: sums(c)[0], average.top, digits)
    bottom = _row(sheet, below, lambda c: sums(c)[1], average.bottom, digits)
    return _row(
        sheet,
        title,
        lambda c: f"IF({cell(bottom, c)}=0,{neutral},{cell(top, c)}/{cell(bottom, c)})",
        values,
        FACTOR,
    )


def _write_tail(sheet: Sheet, run: Run, blocks: Blocks, links: int) -> str:
    """Write the tail, as an input or as the curve through the factors in row ``links``, and return its cell."""
    given, ldf = run.summary.working.params["tail"], run.factors["ldf"].to_numpy()
    if not isinstance(given, dict):
        return sheet.setting("Tail factor", ldf[-1])
    used = ldf[:-1] > 1
    logs, periods = np.log(np.where(used, ldf[:-1] - 1, np.nan)), np.arange(1.0, len(ldf))

    def if_above_one(column: int, text: str) -> str:
        return f'IF(N({cell(links, column)})>1+{ROUNDING:.3G},{text},"{UNDEFINED}")'

    y = _row(
        sheet,
        "ln(factor − 1), if above 1",
        lambda c: if_above_one(c, f"LN({cell(links, c)}-1)"),
        logs,
        FACTOR,
    )
    points = f"{across(y, blocks.columns[:-1])},{across(blocks.ages, blocks.columns[:-1])}"
    slope, intercept = np.polyfit(periods[used], logs[used], 1)
    a = _figure(sheet, "Slope against the period", f"=SLOPE({points})", slope, FACTOR)
    b = _figure(sheet, "Intercept", f"=INTERCEPT({points})", intercept, FACTOR)

    # The periods beyond run down the sheet, as there may be far more of them than the triangle has.
    sheet.head(["Period beyond the triangle", "Fitted factor"])
    ahead = sheet.take(given["exponential"])
    for period, row in enumerate(ahead, len(ldf)):
        sheet.put(row, 0, period, GENERAL, "right")
        # A spreadsheet may fail on an exponent so low that the result is zero.
        text = f"=1+EXP(MAX({a}*{cell(row, 0)}+{b},-700))"
        sheet.formula(row, 1, text, 1 + np.exp(slope * period + intercept), "0.000000")
    return _figure(sheet, "Tail factor", f"=IF({a}<0,PRODUCT({down(ahead, 1)}),NA())", ldf[-1], "0.000000")
