"""Reading every segment of a portfolio from one file."""

from collections.abc import Iterator, Sequence
from operator import length_hint
from typing import Any

from rereserve.errors import ReserveError, SettingError
from rereserve.triangle.assembly import Assembler
from rereserve.triangle.entries import Key
from rereserve.triangle.options import ReadOptions
from rereserve.triangle.sources import read_entries
from rereserve.triangle.triangle import Triangle
from rereserve.triangle.valuation import settle


def read_segments(
    source: Any, by: Sequence[str], **options: Any
) -> Iterator[tuple[Key, Triangle | ReserveError]]:
    """Read a file or a DataFrame that holds a triangle for each value of some columns.

    The columns, number format, periods and valuation are decided once, and a fault in those is raised at
    once. A fault within one segment is yielded in place of its triangle. No warnings are raised: each
    triangle carries its own.

    Parameters
    ----------
    source : path or DataFrame
        A long or a wide table.
    by : sequence of str
        The columns that name a segment. A blank is a value like any other, and is given as ``""``.
    **options
        As for :func:`read_triangle`.

    Returns
    -------
    iterator of (tuple of str, Triangle or ReserveError)
        The segments, sorted by their keys and built one at a time. ``operator.length_hint`` gives how many
        are still to come.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"line": ["motor", "home"], "origin": 2024, "lag": 1, "paid": [100, "tbc"]})
    >>> [(key, type(found).__name__) for key, found in read_segments(table, ["line"])]
    [(('home',), 'DataError'), (('motor',), 'Triangle')]
    """
    names = [by] if isinstance(by, str) else list(by)
    if not names or len(set(names)) < len(names) or not all(isinstance(name, str) for name in names):
        raise SettingError(f"by (--by) must name one or more different columns, not {by!r}.")
    settings = ReadOptions.of(**options)
    return _Segments(Assembler(*settle(read_entries(source, settings, names), settings), settings))


class _Segments(Iterator[tuple[Key, Triangle | ReserveError]]):
    def __init__(self, assembler: Assembler) -> None:
        self._assembler = assembler
        self._keys = iter(assembler.entries.segments)

    def __next__(self) -> tuple[Key, Triangle | ReserveError]:
        key = next(self._keys)
        try:
            return key, self._assembler.build(key)
        except ReserveError as error:
            return key, error.with_traceback(None)

    def __length_hint__(self) -> int:
        return length_hint(self._keys)
