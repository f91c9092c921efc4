"""The cash flows of a record, and their present value."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from rereserve.errors import SettingError
from rereserve.estimators.cash_flows import Rates, checked_curve, discount_factors, timing_words
from rereserve.records.schema import CashFlows, Header
from rereserve.records.store import Record

NONE_TO_DISCOUNT = "There are no cash flows to discount, as they need paid losses. Name those with --paid."


def with_cash_flows(run: Record, table: pd.DataFrame) -> Record:
    """Add the payments of :meth:`Booking.cash_flows`, if the losses show any."""
    if "amount" not in table:
        return run
    total = CashFlows(
        undiscounted=math.fsum(table["amount"]),
        timing=timing_words(run.summary.settings.recipe.constants.tail_years),
    )
    summary = run.summary.model_copy(update={"cash_flows": total})
    return replace(run, summary=summary, cash_flows=table.assign(discounted=table["amount"]))


def rates_of(summary: Header) -> "Rates | None":
    return summary.cash_flows.rates if summary.cash_flows else None


def discounted(run: Record, rates: "Rates | None") -> Record:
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
    total, command = summary.cash_flows.model_copy(update=stated), summary.command
    if command[:2] in (("rereserve", "select"), ("rereserve", "book")):
        command += ("--discount", json.dumps(total.rates))
    summary = summary.model_copy(update={"cash_flows": total, "command": command})
    return replace(run, summary=summary, cash_flows=table.assign(discounted=present))
