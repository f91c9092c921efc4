"""Rows whose sum means nothing: several currencies, gross beside net, or one measure beside another."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.entries import Ints, Screen
from rereserve.reading.tables.amounts import currencies_in
from rereserve.reading.tables.currencies import (
    DIFFERENT_CURRENCIES,
    are_converted,
    holds_currencies,
    mixed_currencies,
)
from rereserve.reading.tables.names import key, words_of
from rereserve.reading.tables.shorthand import with_names_repeated
from rereserve.reading.tables.stacked import Stacked
from rereserve.reading.tables.table import RawColumn, shown
from rereserve.triangle.checks import listed

_MOST_VALUES = 200
_BASES = {"gross": "gross|brutto|brute?", "net": "net|netto|nette|retained", "ceded": "ceded|reinsurers?|ri"}
_BEFORE, _AFTER = (
    re.compile(rf"(?i)\b(?:{when})[ -](?:r/?i|reins\w*)\b") for when in ("before|pre", "after|post")
)
_QUALIFIER = (
    r"(?:cum|cumulative|incremental|gross|net|total|direct|loss(?:es)?|claims?|amounts?|todate|alae)*"
)
_QUANTITIES = {
    "paid": r"paid|payments?",
    "reported": r"(?:case)?(?:incur(?:red)?|reported)",
    "case": r"case(?:reserves?|estimates?|outstanding|os)?|outstandings?(?:reserves?)?|os(?:lr)?|reserves?|rbns",
    "ibnr": r"(?:ibnr|bulk)(?:reserves?)?",
    "ultimate": r"ult(?:imate)?",
    "count": r"(?:reported|closed|open|paid|settled)?(?:claims?)?(?:counts?|numbers?)|(?:number|no)of.*",
    "premium": r"(?:earned|written)?(?:prem(?:iums?)?|exposures?)(?:earned|written)?",
}
#: The measures that may be parts of one amount, as paid losses and case reserves are of the reported.
_PARTS = {"paid", "case", "ibnr"}


class Mixture(NamedTuple):
    """What some values are, and why they cannot be added. Unless it is ``certain``, their sum may be meant."""

    what: str
    certain: bool


def mixture(column: RawColumn, values: Iterable[object], losses: str) -> Mixture | None:
    """Return why these values of a column do not add up, if they do not. ``losses`` names the amounts."""
    texts = [value for value in values if value is not None]
    if len({key(text) or text for text in texts}) < 2:
        return None
    words = [text for text in texts[:_MOST_VALUES] if isinstance(text, str)]
    currencies = {named for text in words if (named := currencies_in(text))}
    signs = {text for text in words if len(text) == 1 and unicodedata.category(text) == "Sc"}
    if (holds_currencies(column) or len(currencies | signs) > 1) and not are_converted(losses):
        return Mixture(DIFFERENT_CURRENCIES, certain=True)
    if unlike := _of_bases(words) or _of_measures(words):
        return unlike
    # Values such as G and N say little, but their column's name may say what they are.
    if {"gross", "net"} <= set(words_of(column.name)):
        return Mixture("gross beside net, whose sum may count claims twice", certain=False)
    return None


def _of_bases(texts: Sequence[str]) -> Mixture | None:
    subjects: dict[str, set[str]] = {}
    for text in texts:
        words = words_of(_BEFORE.sub("gross", _AFTER.sub("net", text)))
        own = [name for name, usual in _BASES.items() if any(re.fullmatch(usual, word) for word in words)]
        if own:
            rest = re.sub(
                rf"\b(?:{'|'.join(_BASES.values())}|of|reinsurance|share|s)\b| ", "", " ".join(words)
            )
            subjects.setdefault(rest, set()).add(own[0])
    if any({"gross", "net"} <= bases for bases in subjects.values()):
        return Mixture("gross and net views of the same claims, whose sum counts them twice", certain=True)
    found = set().union(*subjects.values())
    direct = "net" in found and any(words_of(text) == ["direct"] for text in texts)
    if direct or ("gross" in found and len(found) > 1):
        return Mixture("gross beside net or ceded amounts, whose sum may count claims twice", certain=False)
    return None


def _of_measures(texts: Sequence[str]) -> Mixture | None:
    found = {
        name
        for text in texts
        for name, usual in _QUANTITIES.items()
        if re.fullmatch(f"{_QUALIFIER}(?:{usual}){_QUALIFIER}", key(text))
    }
    if len(found) < 2:
        return None
    if found <= _PARTS:
        return Mixture("different measures, whose sum is none of them", certain=False)
    return Mixture("different measures, whose sum counts claims twice or is not money", certain=True)


def unused_columns(stacked: Stacked) -> list[RawColumn]:
    """Return the named columns that are not used and hold few enough values to be labels, by entry."""
    few = [column for column in stacked.spare if column.name and len(column.values) <= _MOST_VALUES]
    return [with_names_repeated(column, stacked.table).take(stacked.rows) for column in few]


def mixing_screens(stacked: Stacked, added: Sequence[RawColumn]) -> tuple[Screen, ...]:
    """Return a screen for each column whose values, added or merely summed over, may not add up."""
    losses, filled = stacked.loss.name, stacked.loss.filled()

    def screen_of(column: RawColumn) -> Screen:
        def screen(members: Ints) -> str:
            values = [column.values[code] for code in np.unique(column.codes[members[filled[members]]])]
            if not (found := mixture(column, values, losses)):
                return ""
            if found.what == DIFFERENT_CURRENCIES:
                raise mixed_currencies(column, values)
            names = listed(shown(value) for value in values if value is not None)
            what = f"The rows of column {column.title} ({names}) are {found.what}"
            remedy = "Pick one with --segment, or reserve each with select --by."
            if found.certain and column in added:
                raise DataError(f"{what}. Leave that column out of --add-up. {remedy}")
            return f"{what}, yet they were added up as they stand. {remedy}"

        return screen

    # A column that is named for currencies is checked whether or not anything is added up.
    columns = [column for column in (*added, *unused_columns(stacked)) if not holds_currencies(column)]
    return tuple(screen_of(column) for column in columns if mixture(column, column.values, losses))
