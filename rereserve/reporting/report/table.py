"""A table of text, ready for the templates."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple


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


def cut_note(shown: int, total: int, what: str, file: str) -> str:
    """Say that a table is cut short, if it is."""
    return f"Only {shown:,} of the {total:,} {what} are shown. {file} has them all." if shown < total else ""
