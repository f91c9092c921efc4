"""Picking one segment of a table, and naming the columns whose segments are added up."""

import re
from dataclasses import replace

import numpy as np

from rereserve.errors import DataError, SettingError, choices
from rereserve.reading.entries import Mask
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.names import column_called, matching
from rereserve.reading.tables.shorthand import with_names_repeated
from rereserve.reading.tables.table import RawColumn, RawTable, as_text

_MOST_CHOICES = 30


def wanted_values(options: ReadOptions) -> list[tuple[str, str]]:
    """Return the columns and values that --segment names.

    >>> wanted_values(ReadOptions(segment="line=Fire, theft,region=north"))
    [('line', 'Fire, theft'), ('region', 'north')]
    """
    if options.segment is None or "=" not in options.segment:
        return []
    pairs = (part.partition("=") for part in re.split(r",(?=[^,=]*=)", options.segment))
    return [(name.strip(), value.strip()) for name, _, value in pairs]


def picked(table: RawTable, wanted: list[tuple[str, str]]) -> RawTable:
    """Return the rows that have these values, without the columns that hold them."""
    for name, value in wanted:
        column = column_called(table, name, "--segment")
        table = only_rows(table, column, rows_called(table, column, value, "--segment"))
    return table


def rows_called(table: RawTable, column: RawColumn, value: str, flag: str) -> Mask:
    """Return the rows that have a value which the user gave."""
    full = with_names_repeated(column, table).take(slice(None))
    texts = list(dict.fromkeys(map(as_text, full.values)))
    found = matching(value, texts)
    if len(found) != 1:
        names = [text for text in texts if text][:_MOST_CHOICES]
        raise DataError(
            f"Column {column.title} of {table.name} has no segment {value!r} ({flag}). {choices(value, names)}"
        )
    return np.asarray(np.array([as_text(cell) == texts[found[0]] for cell in full.values])[full.codes])


def only_rows(table: RawTable, column: RawColumn, rows: Mask) -> RawTable:
    """Return some rows, without the column that picked them."""
    return replace(table, columns=[c for c in table.columns if c is not column]).take(rows)


def added_columns(table: RawTable, options: ReadOptions) -> list[str]:
    """Return the names in --add-up, which commas separate unless one column has them all in its name."""
    if options.add_up is None:
        return []
    if options.add_up in table.names:
        return [options.add_up]
    names = [name.strip() for name in options.add_up.split(",")]
    if not all(names):
        raise SettingError(f"add_up (--add-up) must name one or more columns, not {options.add_up!r}.")
    return names
