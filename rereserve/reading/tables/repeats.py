"""Why a table has several rows for one cell: segments, snapshots of claims, or movements to be summed."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rereserve.reading.entries import Ints
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.mixtures import mixture, unused_columns
from rereserve.reading.tables.names import (
    both_measures,
    is_measure,
    is_named,
    key,
    says_cumulative,
    says_incremental,
)
from rereserve.reading.tables.shorthand import development_order, with_names_repeated
from rereserve.reading.tables.stacked import Stacked
from rereserve.reading.tables.table import RawColumn, as_text, combined_codes, shown
from rereserve.triangle.arrays import Floats
from rereserve.triangle.checks import listed
from rereserve.triangle.labels import any_span

_FEWEST_STEPS, _FEWEST_IF_NAMED = 6, 3
_FALLS_PER_RISE = 0.1
#: Running totals give back at most this share from one valuation to the next, and movements at least that.
_SMALL_DROP, _LARGE_DROP = 0.05, 0.15
#: Running totals end near their peak. Incurred amounts may give back more, but less than movements do.
_KEPT_OF_PEAK, _KEPT_IF_INCURRED = 0.85, 0.6
_MOST_COLUMNS = 3
#: Values that are views of the same losses, so that their sum means nothing.
_MEASURES = re.compile(r"incurred|reported|gross|^net|count|number|premium|ultimate|cumulative|incremental")


@dataclass(frozen=True)
class _Steps:
    """How some series move from each valuation to the next."""

    count: int
    rises: int
    falls: int
    dropped: float
    kept: float

    @classmethod
    def of(cls, series: Ints, times: Ints, amounts: Floats) -> "_Steps":
        sums = pd.Series(amounts).groupby([series, times]).sum()
        names, values = sums.index.get_level_values(0).to_numpy(), sums.to_numpy()
        follows = names[1:] == names[:-1]
        before, moves = values[:-1][follows], np.diff(values)[follows]
        ends = sums.groupby(level=0).agg(["last", "max", "size"]).query("size > 1")
        dropped = float(-moves[moves < 0].sum() / (np.abs(before).sum() or 1.0))
        kept = float(ends["last"].sum() / (ends["max"].sum() or 1.0))
        return cls(int((before != 0).sum()), int((moves > 0).sum()), int((moves < 0).sum()), dropped, kept)


@dataclass(frozen=True)
class Repeats:
    """The evidence in one table. Each part is worked out only when it is asked for."""

    stacked: Stacked
    losses: Floats
    options: ReadOptions

    @cached_property
    def telling(self) -> Sequence[RawColumn]:
        """The unused columns that tell apart the rows of each cell; none if there is no need, or no way."""
        stacked, size = self.stacked, len(self.losses)
        filled = ~np.isnan(self.losses)
        spare = [with_names_repeated(c, stacked.table).take(stacked.rows) for c in stacked.spare if c.name]
        # A column with a value of its own in most rows is an amount or a serial number, and names nothing.
        spare = [column for column in spare if 1 < len(column.values) <= max(size / 2, 2)]
        spare.sort(key=lambda column: len(column.values))
        cells = combined_codes([*stacked.keys, stacked.origin, stacked.development], size)
        found: list[RawColumn] = []
        while len(pd.unique(cells[filled])) < filled.sum():
            trials = [pd.factorize(cells * len(column.values) + column.codes)[0] for column in spare]
            counts = [len(pd.unique(trial[filled])) for trial in trials]
            if not counts or len(found) == _MOST_COLUMNS or max(counts) == len(pd.unique(cells[filled])):
                return []
            best = counts.index(max(counts))
            found, cells = [*found, spare[best]], trials[best]
        return found

    @cached_property
    def running(self) -> bool:
        """Whether the amounts behave as running totals: those of each claim rise, or those of each year hold."""
        stacked = self.stacked
        valued = is_named(stacked.development.header, "valuation") and not self.dated_as_payments
        fewest = _FEWEST_IF_NAMED if valued or says_cumulative(stacked.loss.name) else _FEWEST_STEPS
        years = self._by_year
        if years.count >= fewest and years.dropped <= _SMALL_DROP and years.kept >= _KEPT_OF_PEAK:
            return True
        claims = self._steps(combined_codes([*stacked.keys, stacked.origin, *self.telling], len(self.losses)))
        return claims.rises >= fewest and claims.falls <= _FALLS_PER_RISE * claims.rises

    @property
    def lingering(self) -> bool:
        """Whether the amounts fade too little to be clearly movements, though nothing says that they are."""
        years, declared = self._by_year, self.called_movements or self.dated_as_payments
        level = years.kept >= _KEPT_IF_INCURRED and years.dropped < _LARGE_DROP
        return level and not declared and years.count >= _FEWEST_STEPS

    @property
    def dated_as_payments(self) -> bool:
        """Whether the development column is named like the date of a movement."""
        return is_named(self.stacked.development.header, "payment")

    @property
    def called_movements(self) -> bool:
        """Whether the user, or the name of the loss column, says that the amounts are increments."""
        return bool(self.options.incremental) or says_incremental(self.stacked.loss.name)

    def may_be_summed(self) -> bool:
        """Return whether it is safe to advise --layout transactions."""
        if self.stacked.layout != "long" or says_cumulative(self.stacked.loss.name) or self.running:
            return False
        years, declared = self._by_year, self.called_movements or self.dated_as_payments
        fading = years.dropped >= _LARGE_DROP and years.kept < _KEPT_IF_INCURRED
        return declared or (fading and years.falls >= _FEWEST_IF_NAMED and self.options.incremental is None)

    def advice(self, one: int, other: int) -> str:
        """Return the remedy for two entries that give the same cell."""
        if any(column.codes[one] != column.codes[other] for column in self.telling):
            return self.segment_advice(one)
        summing = "If the rows are movements to add up, use --layout transactions. Otherwise remove"
        return f"{summing if self.may_be_summed() else 'Remove'} the repeated row or the second table."

    def segment_advice(self, entry: int) -> str:
        """Return the ways to read a table whose rows some columns tell apart."""
        columns = self.telling
        names = shlex.quote(",".join(column.name for column in columns))
        choice = shlex.quote(",".join(f"{column.name}={as_text(column.at(entry))}" for column in columns))
        apart = " and ".join(f"{c.title} ({listed(map(shown, c.values), 3)})" for c in columns)
        values = [value for column in columns for value in column.values[:50]]
        views = any(_MEASURES.search(key(value)) for value in values)
        labels = [*columns, *unused_columns(self.stacked)]
        views = views or any(mixture(column, column.values, self.stacked.loss.name) for column in labels)
        both = "" if self.options.role else both_measures(filter(is_measure, values))
        adding = "" if views else f", add them up with --add-up {names}"
        each = both or f", or reserve each with select --by {names}"
        return f"The rows differ in column {apart}. Pick one segment with --segment {choice}{adding}{each}."

    @cached_property
    def _by_year(self) -> _Steps:
        origin = self.stacked.origin
        spans = [any_span(value) for value in origin.values]
        # Dates of claims are gathered into years, and periods are kept as they are.
        starts = [-1 if span is None else span.start // 12 * 12 if span.day else span.start for span in spans]
        return self._steps(np.array(starts)[origin.codes])

    def _steps(self, series: Ints) -> _Steps:
        times = self.stacked.development.each(development_order)
        kept = (times >= 0) & (series >= 0) & ~np.isnan(self.losses)
        return _Steps.of(series[kept], times[kept], self.losses[kept])
