"""Incurred amounts that may include bulk reserves or IBNR, and so be booked ultimates and not reported losses."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from rereserve.reading.entries import ROUNDED, Entries, Ints, Screen
from rereserve.reading.tables.amounts import read_amounts
from rereserve.reading.tables.names import is_named, key, measure_named
from rereserve.reading.tables.stacked import Stacked
from rereserve.reading.tables.table import RawColumn, shown
from rereserve.triangle.arrays import Floats

_EXCLUDES = r"case(?:incur|reported)|(?:excl[a-z]*?|ex|netof|less|before|without|wo)(?:bulk|ibn[er])"
_INCLUDES = (
    r"(?:incl[a-z]*?|inc|with|plus)(?:bulk|ibn[er])|"
    r"estimates?of(?:gross|net|undiscounted)*(?:ultimate|cumulative)"
)
_CONSEQUENCE = "they are booked ultimates and not reported losses, and the IBNR is only the change in them"
#: Rounded amounts agree within this many units.
_ROUNDING = 1.5
#: A rule holds if it does in this share of the cells, and fails if this share breaks it.
_MOST, _MANY = 0.9, 0.25


def bulk_beside(losses: Sequence[str], others: Iterable[object], kind: str) -> str:
    """Return a warning if amounts that ``losses`` name as incurred stand beside a ``kind`` of bulk reserves."""
    name = next((other for other in others if is_named(other, "bulk")), None)
    if name is None or not (_may_include(losses) and _called_incurred(losses)):
        return ""
    return _may_include_words(f"{kind} {shown(name)}")


def named_as_ultimates(names: Iterable[str]) -> str:
    """Return a warning if a name or a title says that the amounts include IBNR."""
    said = (text for text in names if re.search(_INCLUDES, key(text)) and not re.search(_EXCLUDES, key(text)))
    if (name := next(said, None)) is None:
        return ""
    return (
        f"The amounts are called {shown(name)}. If they include bulk reserves or IBNR, {_CONSEQUENCE}. Give paid "
        "or reported losses."
    )


def bulk_screens(stacked: Stacked, entries: Entries, decimal: str) -> tuple[Screen, ...]:
    """Return a screen of a long table's reported amounts against a column of bulk reserves beside them."""
    column = next((c for c in stacked.spare if is_named(c.header, "bulk")), None)
    if column is None or len(stacked.sources) > 1 or not _may_include(entries.names):
        return ()

    def amounts(found: Iterable[RawColumn]) -> Floats:
        first = [own.take(stacked.rows) for own in found][:1]
        return read_amounts(first, stacked.table, decimal)[0][0].values if first else entries.losses * np.nan

    table = pd.DataFrame(
        {
            "origin": entries.rows,
            "age": entries.ages,
            "loss": entries.losses,
            "bulk": amounts([column]),
            "paid": amounts(c for c in stacked.spare if measure_named([c.name]) == "paid"),
            "case": amounts(c for c in stacked.spare if measure_named([c.name]) == "case"),
            "ultimate": amounts(c for c in stacked.spare if key(c.name).startswith("ult")),
        }
    )
    called_incurred = _called_incurred(entries.names)

    def screen(members: Ints) -> str:
        cells = table.iloc[members].dropna(subset=["loss", "bulk"])
        held = cells[cells["bulk"] != 0]
        if held.empty or _shown_to_exclude(held) or not (called_incurred or _steadier_alone(cells)):
            return ""
        return _may_include_words(f"column {column.title}")

    return (screen,)


def _may_include(names: Sequence[str]) -> bool:
    reported = measure_named(names) in ("reported", None)
    return reported and not any(re.search(_EXCLUDES, key(name)) for name in names)


def _called_incurred(names: Sequence[str]) -> bool:
    return measure_named(names) == "reported" and "incur" in key(" ".join(names))


def _may_include_words(where: str) -> str:
    return (
        f"The incurred amounts may include the bulk reserves or IBNR of {where}. If so, {_CONSEQUENCE}: subtract "
        "those reserves, or give --paid with --case. If not, name the amounts 'Case incurred'."
    )


def _shown_to_exclude(cells: pd.DataFrame) -> bool:
    """Return whether the other columns show that the losses are without the bulk reserves."""
    loss, bulk = cells["loss"], cells["bulk"]

    def agree(one: "pd.Series[float]", other: "pd.Series[float]") -> bool:
        gap = (one - other).abs()
        close = (gap <= _ROUNDING + ROUNDED * other.abs()) & (gap < bulk.abs() / 2)
        return bool(close.mean() >= _MOST)

    below_paid = (loss - bulk < cells["paid"] - _ROUNDING) & (loss >= cells["paid"])
    by_sum = agree(cells["paid"] + cells["case"], loss) or agree(loss + bulk, cells["ultimate"])
    return by_sum or bool(below_paid.mean() >= _MANY)


def _steadier_alone(cells: pd.DataFrame) -> bool:
    """Return whether the losses drift less with age alone than with the bulk added, as ultimates do."""
    by_origin = cells.groupby(["origin", "age"])[["loss", "bulk"]].sum().groupby(level="origin")
    drift = (by_origin.last() - by_origin.first()).sum()
    return bool(abs(drift["loss"]) < abs(drift["loss"] + drift["bulk"]))
