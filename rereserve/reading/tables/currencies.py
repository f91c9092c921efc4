"""The currency of each segment, where a column gives it."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.entries import Ints
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.amounts import currencies_in, is_amount
from rereserve.reading.tables.columns import mostly, without
from rereserve.reading.tables.names import column_called, is_named, key
from rereserve.reading.tables.picking import rows_called, wanted_values
from rereserve.reading.tables.shorthand import with_names_repeated
from rereserve.reading.tables.stacked import Stacked
from rereserve.reading.tables.table import RawColumn, RawTable, as_text, shown
from rereserve.triangle.checks import listed

#: The words that every refusal of mixed currencies has.
DIFFERENT_CURRENCIES = "different currencies"
_PLAIN_NAME = re.compile(r"(?:currency|ccy|curr?)(?:code|id)?")


def currency_name(value: object) -> str:
    """Return a currency as a triangle's notes hold it.

    >>> [currency_name(value) for value in (" gbp ", "Euro", None)]
    ['GBP', 'Euro', '']
    """
    text = as_text(value).strip()
    return text.upper() if re.fullmatch("[A-Za-z]{3}", text) else text


def holds_currencies(column: RawColumn) -> bool:
    """Return whether a column is named for currencies, and holds no amounts or rates as "Paid in currency" does."""
    plain = _PLAIN_NAME.fullmatch(key(column.name))
    return is_named(column.header, "currency") and bool(plain or not mostly(column, is_amount))


def are_converted(losses: str) -> bool:
    """Return whether the heading of the amounts names the currency that they have all been converted to."""
    return bool(currencies_in(losses))


def mixed_currencies(column: RawColumn, values: Iterable[object]) -> DataError:
    """Return the refusal to take these currencies as one."""
    naming = "" if holds_currencies(column) else "Give the currencies in a column called Currency. "
    return DataError(
        f"The rows of column {column.title} ({listed(shown(value) for value in values if value is not None)}) are "
        f"{DIFFERENT_CURRENCIES}, which cannot be added. {naming}Add that column to --by and give the rates with "
        "--fx, or pick one currency with --segment. If the amounts are already converted, name their currency in "
        "their heading, as in 'Paid (GBP)'."
    )


def currency_finder(
    table: RawTable, stacked: Stacked, options: ReadOptions
) -> Callable[[Ints], str | None] | None:
    """Return what gives the currency of a segment's entries, or None if no column has currencies.

    ``table`` still has the columns that --segment picks by.
    """
    spare = [
        with_names_repeated(c, stacked.table).take(stacked.rows) for c in stacked.spare if holds_currencies(c)
    ]
    asked = [*filter(holds_currencies, stacked.keys), *_picked(table, options, len(stacked.rows))]
    if not (columns := [column for column in (*asked, *spare) if column.filled().any()]):
        return None
    if are_converted(stacked.loss.name):
        return lambda _: None
    # Beside "Currency", a column such as "Original currency" is not that of the amounts.
    plain = [column for column in columns if _PLAIN_NAME.fullmatch(key(column.name))]
    columns, filled = plain or without(columns, spare) or columns, stacked.loss.filled()
    return lambda members: _currency(columns, members[filled[members]])


def _picked(table: RawTable, options: ReadOptions, size: int) -> Iterable[RawColumn]:
    for name, value in wanted_values(options):
        if is_named(name, "currency"):
            column = column_called(table, name, "--segment")
            own = column.at(int(rows_called(table, column, value, "--segment").argmax()))
            yield replace(column, codes=np.zeros(size, dtype=np.intp), values=[own])


def _currency(columns: Sequence[RawColumn], members: Ints) -> str:
    found: dict[str, str] = {}
    for column in columns:
        names = (currency_name(column.values[code]) for code in np.unique(column.codes[members]))
        own = {name.casefold(): name for name in names if name}
        if len(own) > 1:
            raise mixed_currencies(column, own.values())
        found |= own
    if len(found) > 1:
        raise DataError(
            f"The columns {listed(column.title for column in columns)} give {DIFFERENT_CURRENCIES} for the same "
            f"rows: {listed(found.values())}. Call the column that holds the currency of the amounts Currency."
        )
    return next(iter(found.values()), "")
