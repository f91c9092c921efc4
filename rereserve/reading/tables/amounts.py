"""Reading amounts as people write them: 1,234.5 or 1.234,5, (200), £ 1 000, or a dash for nil."""

import math
import numbers
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import compress

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.entries import Mask
from rereserve.reading.tables.table import RawColumn, RawTable, shown
from rereserve.triangle.arrays import Floats
from rereserve.triangle.labels import DASHES, folded

LARGEST = 1e100
"""Larger amounts are not money, and their squares and products would overflow."""
_MISSING = {"na", "n/a", "n.a.", "nan", "null", "none", "<na>"}
_CODES = "USD|EUR|GBP|CHF|ZAR|AUD|CAD|NZD|JPY|CNY|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|SGD|HKD"
_CURRENCY = rf"(?:{_CODES}|(?:US|[ACRS]|AU|CA|NZ|HK)?\$|[£€¥₹₩₽₺₪₦฿]|R|[Kk]r\.?|S?Fr\.|zł|Kč)"
_SIGNED = re.compile(
    rf"(?P<before>{_CURRENCY})? ?(?P<open>[-+(])? ?{_CURRENCY}? ?(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)"
    rf"(?P<power>[eE][-+]?\d{{1,3}})? ?{_CURRENCY}? ?(?P<close>[-)])? ?{_CURRENCY}?",
    re.ASCII,
)
_NAMED_CURRENCY = re.compile(rf"(?<![A-Z])(?:{_CODES})(?![A-Z])|[$£€¥₹₩₽₺₪₦฿]")
_CROSSED_OUT = re.compile(r"[. ]*X(?: ?X)+[. ]*")
_NIL = re.compile(rf"{_CURRENCY}? ?(?:-{{1,3}}|[Nn]il) ?{_CURRENCY}?")
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([{group}' ])\d{{3}}(?:\1\d{{3}})*|[1-9]\d?(?:,\d\d)+[{group}]\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_PLAIN = re.compile(r"-?\d{1,30}(\.\d+)?", re.ASCII)


@dataclass(frozen=True)
class ParsedAmounts:
    """A column as numbers. A cell that is ``unreadable``, or ``marked`` as missing (NA or XXX), is NaN."""

    values: Floats
    unreadable: Mask
    marked: Mask


def readings(value: object) -> tuple[float, float]:
    """Return a cell's amount with a decimal point and with a decimal comma; NaN where it has none.

    >>> readings("(1,234)"), readings("€ 1.234,50")
    ((-1234.0, -1.234), (nan, 1234.5))
    """
    if not isinstance(value, str):
        is_number = isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)
        amount = _bounded(value) if is_number else math.nan
        return amount, amount
    if value.isascii() and value.isdigit() and len(value) < 30:
        amount = float(value)
        return amount, amount
    if (plain := _PLAIN.fullmatch(value)) and len(plain[1] or "") != len(".000"):
        return float(value), math.nan if plain[1] else float(value)
    # Superscripts are footnote marks, and NFKC would turn them into digits.
    if len(value) > 100 or any(unicodedata.category(character) == "No" for character in value):
        return math.nan, math.nan
    text = " ".join(re.sub(DASHES, "-", unicodedata.normalize("NFKC", value)).replace("’", "'").split())
    if _NIL.fullmatch(text):
        return 0.0, 0.0
    found = _SIGNED.fullmatch(text.removeprefix("'"))
    signs = (found["open"] or "") + (found["close"] or "") if found else None
    if not found or signs not in ("", "+", "-", "()") or not re.search(r"\d", found["digits"]):
        return math.nan, math.nan
    sign = -1.0 if signs in ("-", "()") else 1.0
    return sign * _magnitude(found, "."), sign * _magnitude(found, ",")


def is_amount(value: object) -> bool:
    """Return whether a cell is an amount under either decimal mark."""
    return not all(map(math.isnan, readings(value)))


def is_crossed_out(value: object) -> bool:
    """Return whether a cell is the XXX that a printed form has where there can be no amount."""
    return (
        isinstance(value, str) and not value.isdigit() and bool(_CROSSED_OUT.fullmatch(folded(value[:100])))
    )


def currencies_in(text: str) -> frozenset[str]:
    """Return the codes and signs of currencies that a name mentions.

    >>> sorted(currencies_in("Paid (usd)") | currencies_in("Europe, £000"))
    ['USD', '£']
    """
    return frozenset(_NAMED_CURRENCY.findall(text.upper()))


def read_amounts(
    columns: Sequence[RawColumn], table: RawTable, decimal: str | None
) -> tuple[list[ParsedAmounts], str, str]:
    """Read columns under one decimal mark. Return their amounts, the mark, and a warning or ``""``."""
    both = [np.array([readings(value) for value in column.values]).reshape(-1, 2) for column in columns]
    warning = ""
    if decimal is None:
        decimal, warning = _decimal_mark(np.concatenate(both), [v for c in columns for v in c.values], table)
    amounts = []
    for column, pairs in zip(columns, both, strict=True):
        values = pairs[:, ".,".index(decimal)][column.codes]
        marked = column.where(_is_marked)
        amounts.append(ParsedAmounts(values, np.isnan(values) & column.filled() & ~marked, marked))
    return amounts, decimal, warning


def complaint(value: object, place: str) -> str:
    """Return the message for a cell that should hold an amount."""
    if isinstance(value, str) and value.startswith("="):
        return f"The formula in {place} has no saved result. Open the workbook, recalculate it and save it."
    if isinstance(value, str) and value.startswith(("#", "Err:")):
        return f"There is a spreadsheet error, {shown(value)}, in {place}. Correct it, or clear the cell."
    if is_amount(value):
        return (
            f"{shown(value)} in {place} has another decimal mark than the rest. Write all amounts alike, "
            "and give the mark with --decimal."
        )
    return f"{shown(value)} in {place} is not an amount. Write a number, 0 for nil, or leave it blank if unknown."


def _is_marked(value: object) -> bool:
    return isinstance(value, str) and (value.lower() in _MISSING or is_crossed_out(value))


def _bounded(value: object) -> float:
    try:
        amount = float(value)  # type: ignore[arg-type]
    except (OverflowError, ValueError):
        return math.nan
    return amount if abs(amount) < LARGEST else math.nan


def _magnitude(found: re.Match[str], mark: str) -> float:
    if not _DIGITS[mark].fullmatch(found["digits"]):
        return math.nan
    return _bounded(re.sub(rf"[^\d{mark}]", "", found["digits"]).replace(",", ".") + (found["power"] or ""))


def _decimal_mark(pairs: Floats, values: Sequence[object], table: RawTable) -> tuple[str, str]:
    readable = ~np.isnan(pairs)
    point, comma = (readable & ~readable[:, ::-1]).sum(axis=0)
    doubtful = list(compress(values, readable.all(axis=1) & (pairs[:, 0] != pairs[:, 1])))
    # One stray 12.5 among many amounts like 1.234 is too little to decide a factor of a thousand.
    if not doubtful or max(point, comma) > min(2, len(doubtful) // 10):
        return ("," if comma > point else "."), ""
    if table.separator == "," and not comma:
        grouped = next((value for value in doubtful if "," in str(value)), None)
        advice = f"The comma in amounts like {shown(grouped)} was read as a thousands separator."
        remedy = "Confirm that with --decimal . or correct it with --decimal ,"
        return ".", f"{advice} {remedy}" if grouped else ""
    as_point, as_comma = readings(doubtful[0])
    raise DataError(
        f"Amounts like {shown(doubtful[0])} in {table.name} could mean {as_point:g} or {as_comma:g}. "
        "Give the decimal mark: --decimal . for the first, or --decimal , for the second."
    )
