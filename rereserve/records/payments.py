"""The cash flows of a record, and their present value."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from rereserve.errors import SettingError
from rereserve.estimators.cash_flows import Rates, checked_curve, curve_doubts, discount_factors, typed_curve
from rereserve.records.record import AnyRun
from rereserve.records.schema import Header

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
    stated: dict[str, object] = {"discounted": math.fsum(present), "rate": None, "curve": ()}
    if isinstance(rates, Mapping | pd.Series):
        stated["curve"] = tuple((float(str(term)), rate) for term, rate in checked_curve(rates).items())
    else:
        stated["rate"] = float(rates)
    total = summary.cash_flows.model_copy(update=stated)
    command: tuple[str, ...] = summary.command
    if command[:2] in (("rereserve", "select"), ("rereserve", "book")):
        if summary.cash_flows.discounted is not None and command[-2] == "--discount":
            command = command[:-2]
        command += ("--discount", json.dumps(total.rates))
    doubts = _with_doubts(run.summary, rates)
    summary = summary.model_copy(update={"cash_flows": total, "command": command, "warnings": doubts})
    return replace(run, summary=summary, cash_flows=table.assign(discounted=present))


def _with_doubts(summary: Header, rates: Rates) -> tuple[str, ...]:
    """Return the record's warnings, with those of these rates in place of those of its earlier ones."""
    earlier = [] if (before := rates_of(summary)) is None else list(curve_doubts(before))
    return (*(text for text in summary.warnings if text not in earlier), *curve_doubts(rates))
