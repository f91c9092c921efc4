"""The cash flows of a record, and their present value."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rereserve.errors import SettingError
from rereserve.estimators.cash_flows import Rates, checked_curve, curve_doubts, discount_factors, typed_curve
from rereserve.records.currencies import converted
from rereserve.records.record import AnyRun
from rereserve.records.schema import Header
from rereserve.uncertainty.figures import cost_of_capital_margin

NONE_TO_DISCOUNT = "There are no cash flows to discount, as they need paid losses. Name those with --paid."


def rates_of(summary: Header) -> "Rates | None":
    return summary.cash_flows.rates if summary.cash_flows else None


def typed_rates(rates: "Rates | None") -> "Rates | None":
    """Return rates that a user has just given, once they are checked. A record's own are taken as they are."""
    if rates is not None:
        typed_curve(rates)
    return rates


def discounted(run: AnyRun, rates: "Rates | None") -> AnyRun:
    """Return the record with its cash flows discounted at ``rates``, if any are given."""
    summary, table = run.summary, run.cash_flows
    if rates is None:
        return run
    if summary.cash_flows is None:
        raise SettingError(NONE_TO_DISCOUNT)
    present = table["amount"] * discount_factors(table["years"].to_numpy(dtype=float), rates)
    flows = table.assign(discounted=present)
    stated: dict[str, object] = {
        "discounted": math.fsum(converted(replace(run, cash_flows=flows)).cash_flows["discounted"]),
        "rate": None,
        "curve": (),
    }
    if isinstance(rates, Mapping | pd.Series):
        stated["curve"] = tuple((float(str(term)), rate) for term, rate in checked_curve(rates).items())
    else:
        stated["rate"] = float(rates)
    margins: dict[str, Any] = {}
    if summary.ranges and (summary.cash_flows.discounts_margin or not summary.ranges.options.discount_rate):
        stated["discounts_margin"], margins["ranges"] = True, _with_margin(summary.ranges, rates)
    if (
        (risk := getattr(summary, "risk", None))
        and summary.risk_options
        and not summary.risk_options.discount_rate
    ):
        margins["risk"] = _with_margin(risk, rates)
    total = summary.cash_flows.model_copy(update=stated)
    command: tuple[str, ...] = summary.command
    if command[:2] in (("rereserve", "select"), ("rereserve", "book")):
        if summary.cash_flows.discounted is not None and command[-2] == "--discount":
            command = command[:-2]
        command += ("--discount", json.dumps(total.rates))
    doubts = _with_doubts(run.summary, rates)
    summary = summary.model_copy(
        update={"cash_flows": total, "command": command, "warnings": doubts, **margins}
    )
    return replace(run, summary=summary, cash_flows=flows)


def _with_doubts(summary: Header, rates: Rates) -> tuple[str, ...]:
    """Return the record's warnings, with those of these rates in place of those of its earlier ones."""
    earlier = [] if (before := rates_of(summary)) is None else list(curve_doubts(before))
    return (*(text for text in summary.warnings if text not in earlier), *curve_doubts(rates))


def _with_margin(figures: Any, rates: Rates) -> Any:
    """Discount the cost of capital too. For a curve, ``discount_rate`` is the flat rate that gives the same margin."""
    years, curve = figures.run_off, checked_curve(rates)
    low, high = float(curve.min()), float(curve.max())
    wanted = np.dot(
        [year.capital for year in years],
        discount_factors(np.array([year.year for year in years], float), rates),
    )

    def gap(rate: float) -> float:
        return cost_of_capital_margin(years, 1.0, rate) - float(wanted)

    flat = low
    if gap(low) * gap(high) < 0:
        from scipy.optimize import brentq

        flat = float(brentq(gap, low, high, xtol=1e-14))
    elif abs(gap(high)) < abs(gap(low)):
        flat = high
    margin = cost_of_capital_margin(years, figures.options.cost_of_capital, flat)
    return replace(
        figures, options=replace(figures.options, discount_rate=flat), cost_of_capital_margin=margin
    )
