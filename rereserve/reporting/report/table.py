"""A table of text, ready for the templates."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from rereserve.reporting.formatting import Digits, shorten

LONGEST_NAME = 120


class Column(NamedTuple):
    """Values, their way of being written, and what stands for their total if that is not their sum."""

    values: "pd.Series[Any]"
    write: Callable[[Any], "str | Marked"]
    total: str | None = None


class Marked(NamedTuple):
    """A cell with a class of the style sheet."""

    text: str
    mark: str


class Row(NamedTuple):
    cells: Sequence[str | Marked]
    mark: str = ""


@dataclass(frozen=True)
class Table:
    """``prose`` lists the columns that hold words; the others hold numbers. ``note`` goes below."""

    head: Sequence[str]
    rows: Sequence[Row]
    prose: Collection[int] = (0,)
    note: str = ""


def as_news(amount: Digits) -> Callable[[Any], str | Marked]:
    """Return how to write a surprise or a change of estimate, of which a plus is adverse.

    >>> [as_news(Digits(0))(value) for value in (5, 0.1)]
    [Marked(text='+5', mark='adverse'), '0']
    """

    def write(value: Any) -> str | Marked:
        text = amount.signed(value)
        mark = {"+": "adverse", "−": "favourable"}.get(text[0])
        return Marked(text, mark) if mark else text

    return write


def cut_note(shown: int, total: int, what: str, file: str) -> str:
    """Say that a table is cut short, if it is."""
    return f"Only {shown:,} of the {total:,} {what} are shown. {file} has them all." if shown < total else ""


def by_label(title: str, labels: Iterable[object], columns: Mapping[str, Column], most: int = 120) -> Table:
    """Tabulate the columns that hold anything, for the first ``most`` labels, above the totals of them all."""
    columns = {name: column for name, column in columns.items() if column.values.notna().any()}
    names = [shorten(str(label), LONGEST_NAME) for label in labels]
    cells = [list(map(column.write, column.values.iloc[:most])) for column in columns.values()]
    rows = [Row(row) for row in zip(names[:most], *cells, strict=True)]
    totals = [c.write(c.values.sum()) if c.total is None else c.total for c in columns.values()]
    note = f"The total covers all {len(names):,} rows, of which {most:,} are shown." * (len(names) > most)
    return Table([title, *columns], [*rows, Row(["Total", *totals], "total")], note=note)


def oldest_first(table: Table) -> Table:
    """Turn round a table that was made from the latest origin back, so that a cut takes the oldest."""
    return replace(table, rows=[*table.rows[-2::-1], table.rows[-1]])
