"""The exchange rates of a portfolio: reading them, and checking them against its segments."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import pandas as pd

from rereserve.errors import DataError, SettingError
from rereserve.estimators.parameters import is_number
from rereserve.reading.listings import find_listing
from rereserve.reading.tables.table import as_text
from rereserve.triangle.checks import listed

ExchangeRates: TypeAlias = "str | os.PathLike[str] | Mapping[str, float] | pd.Series[float] | pd.DataFrame"
_CURRENCY = {"currency": r"(?:currency|ccy|curr?)(?:code)?"}
_RATE = {"rate": r"(?:closing|spot|exchange|fx)*rate|fx"}
_MEANING = "the units of the reporting currency for one unit of it"


def exchange_rates(
    given: "ExchangeRates | None", used: Iterable[str | None], reporting: str | None
) -> dict[str, float]:
    """Return the rate of each currency that is ``used``, and of the reporting one. Without rates there are none."""
    currencies = sorted({name for name in used if name is not None})
    if given is None:
        if len(currencies) > 1:
            raise SettingError(
                f"The segments are in different currencies, {listed(name or 'a blank' for name in currencies)}, so "
                "they cannot be added without exchange rates. Give --fx a file with the columns currency and rate."
            )
        return {}
    if not currencies:
        raise SettingError("--fx needs a column named like 'currency' in the data, and there is none.")
    if "" in currencies:
        raise DataError("A segment's currency is blank, so it has no exchange rate. Fill it in.")
    rates: dict[str, float] = {}
    for name, rate in _pairs(given):
        if (name := name.strip()).upper() in map(str.upper, rates):
            raise SettingError(f"The exchange rates give {name} twice. Give each currency once.")
        if not (is_number(rate) and rate > 0):
            raise SettingError(f"The exchange rate of {name} must be above 0, {_MEANING}, not {rate!r}.")
        rates[next((own for own in currencies if own.upper() == name.upper()), name)] = float(rate)
    if own := _named_in(reporting, [*rates, *currencies]):
        rates.setdefault(own, 1.0)
    check_reporting(reporting, rates)
    if missing := [name for name in currencies if name not in rates]:
        raise SettingError(
            f"There is no exchange rate for {listed(missing)}. Give {_MEANING}, or 1 for the reporting currency itself."
        )
    return {name: rate for name, rate in rates.items() if name in currencies or rate == 1}


def reporting_currency(rates: Mapping[str, float]) -> str | None:
    """Return the one currency whose rate is 1, if there is just one."""
    names = [name for name, rate in rates.items() if rate == 1]
    return names[0] if len(names) == 1 else None


def check_reporting(reporting: str | None, rates: Mapping[str, float]) -> None:
    """Refuse a name for the totals that the rates contradict."""
    if not (rates and reporting):
        return
    if (own := _named_in(reporting, rates)) and rates[own] != 1:
        raise SettingError(
            f"The totals are to be in {own}, so its exchange rate must be 1, not {rates[own]:g}. "
            f"Each rate is {_MEANING}."
        )
    if not own and (other := reporting_currency(rates)) and re.fullmatch("[A-Z]{3}", reporting):
        raise SettingError(f"The rate of {other} is 1, so the totals are in {other} and not in {reporting}.")


def _named_in(text: str | None, currencies: Iterable[str]) -> str | None:
    """Return the currency that words such as "GBP thousands" name."""
    return next(
        (name for name in currencies if name.upper() in (text or "").upper().replace(",", " ").split()), None
    )


def _pairs(given: Any) -> Iterable[tuple[str, Any]]:
    if isinstance(given, pd.DataFrame) and {"currency", "rate"} <= set(given.columns):
        return zip(map(str, given["currency"]), given["rate"].tolist(), strict=True)
    if isinstance(given, Mapping | pd.Series):
        return [(str(name), rate) for name, rate in given.items()]
    listing = find_listing(given, _CURRENCY, _RATE) if isinstance(given, str | os.PathLike) else None
    if listing is None:
        raise SettingError(
            f"The exchange rates need a column 'currency' and a column 'rate', which {given} lacks."
        )
    names, cells = listing.columns["currency"].each(as_text).tolist(), listing.columns["rate"]
    values = listing.readable("rate").tolist()
    return [
        (name, rate if is_number(rate) else cells.at(row))
        for row, (name, rate) in enumerate(zip(names, values, strict=True))
    ]
