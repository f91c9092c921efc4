"""Reading every segment of a portfolio from one file."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rereserve.errors import DataError, ReserveError, SettingError
from rereserve.reading.entries import ROUNDED, Entries
from rereserve.reading.measures import Book, open_book
from rereserve.reading.options import ReadOptions
from rereserve.triangle.checks import listed
from rereserve.triangle.keys import Key, is_total, named_like_a_total, segment_name
from rereserve.triangle.pair import TrianglePair
from rereserve.triangle.triangle import Triangle


def read_segments(
    source: Any, by: Sequence[str], *, only: Collection[Key] | None = None, **options: Any
) -> Iterator[tuple[Key, Triangle | Any | ReserveError]]:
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
    only : collection of keys, optional
        The segments that are wanted, if not all.
    **options
        As for :func:`read_triangle`.

    Returns
    -------
    iterator of (tuple of str, Triangle or TrianglePair or ReserveError)
        The segments, sorted by their keys and built one at a time.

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
    return _built(open_book(source, ReadOptions.of(**options), names, _screened), only)


def _screened(entries: Entries) -> Entries:
    entries = _without_totals(entries)
    _refuse_mixed_counts(entries)
    return entries


def _without_totals(entries: Entries) -> Entries:
    """Leave out each segment that is named like a total and adds up the others that share the rest of its name."""
    if not (named := set(filter(named_like_a_total, entries.segments))):
        return entries
    sums = {key: np.nansum(entries.losses[members]) for key, members in entries.segments.items()}
    totals = []
    for total in sorted(named):
        shared = [n for n, part in enumerate(total) if not is_total(part)]
        parts = [sums[key] for key in sums if key not in named and all(key[n] == total[n] for n in shared)]
        if sums[total] and np.isclose(sum(parts), sums[total], rtol=ROUNDED):
            totals.append(total)
    if not totals:
        return entries
    note = ("totals", f"left out, as they add up other segments: {listed(map(segment_name, totals))}")
    segments = {key: members for key, members in entries.segments.items() if key not in totals}
    return replace(entries, segments=segments, notes=entries.notes.plus([note]))


def _refuse_mixed_counts(entries: Entries) -> None:
    """Refuse a file in which some segments count development from 0 and others from 1."""
    spans = {}
    for key, members in entries.segments.items():
        if (ages := entries.ages[members]).max() >= 0:
            spans[int(ages[ages >= 0].min()), int(ages.max())] = segment_name(key)
    last = int(entries.ages.max())
    shifted = {(0, last - 1), (1, last)} <= set(spans) and (0, last) not in spans
    if shifted and last > 2 and not entries.summed:
        raise DataError(
            f"The development of segment {spans[1, last]} starts and ends one period after that of "
            f"{spans[0, last - 1]}, as if one counted from 1 and the other from 0. Count them alike, or keep "
            "them in separate files."
        )


def _built(
    book: Book, only: Collection[Key] | None
) -> Iterator[tuple[Key, Triangle | TrianglePair | ReserveError]]:
    for key in book.keys:
        if only is None or key in only:
            try:
                yield key, book.build(key)
            except ReserveError as error:
                yield key, error.with_traceback(None)
