"""Picking one segment of a table, and naming the columns whose segments are added up."""

import re
from dataclasses import replace

import numpy as np

from rereserve.errors import DataError, SettingError, choices
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.names import column_called, matching, only
from rereserve.reading.tables.shorthand import with_names_repeated
from rereserve.reading.tables.table import RawTable, as_text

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


def picked(table: RawTable, wanted: list[tuple[str, str]], flag: str = "--segment") -> RawTable:
    """Return the rows that have these values, without the columns that hold them."""
    for name, value in wanted:
        column = column_called(table, name, flag)
        full = with_names_repeated(column, table).take(slice(None))
        texts = list(dict.fromkeys(map(as_text, full.values)))
        found = matching(value, texts)
        if len(found) != 1:
            names = [text for text in texts if text][:_MOST_CHOICES]
            raise DataError(
                f"Column {column.title} of {table.name} has no segment {value!r} ({flag}). {choices(value, names)}"
            )
        rows = np.array([as_text(cell) == texts[found[0]] for cell in full.values])[full.codes]
        table = replace(table, columns=[c for c in table.columns if c is not column]).take(rows)
    return table


def measure_rows(table: RawTable, options: ReadOptions) -> tuple[RawTable, ReadOptions, tuple[str, ...]]:
    """Return the rows of the measure being read, if a column names it, the options that remain, and that cell.

    The measure is given as a value, such as ``Paid``, or with its column, as ``basis=Paid``.
    """
    name = options.loss
    if not options.role or not name or matching(name, table.names):
        return table, options, ()
    header, _, value = (part.strip() for part in name.rpartition("="))
    if not header:
        texts = {c: [v for v in c.values if isinstance(v, str)] for c in table.columns if c.name}
        found = [column for column in texts if matching(value, texts[column])]
        if not found:
            return table, options, ()
        header = only(table, found, f"word {value!r}", f"{options.loss_flag} COLUMN={value}").name
    return picked(table, [(header, value)], options.loss_flag), replace(options, loss=None), (header, value)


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
