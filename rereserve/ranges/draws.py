"""The calibrated draws of some segments, and of their total."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rereserve.constants import CONSTANTS, Constants
from rereserve.errors import DataError, SettingError, choices
from rereserve.kernel.losses import Floats, Ints
from rereserve.memory import check_draws
from rereserve.ranges import tables
from rereserve.ranges.figures import Ranges, total_figures
from rereserve.ranges.options import RangeOptions
from rereserve.ranges.outlooks import Segment
from rereserve.ranges.profiles import Profile
from rereserve.ranges.shapes import arranged, ranking
from rereserve.ranges.shocks import ORIGINS, ORIGINS_IN_A_YEAR, Shocks

#: Segments times draws whose ranks are kept from one table to the next: 40 MB. Any others are drawn again.
_MOST_KEPT = 10_000_000


class _Totals(NamedTuple):
    ultimate: Floats
    one_year: Floats


class RangeDraws:
    """The result of :func:`simulate`. Amounts are undiscounted, and adverse is positive.

    Every table is made on first use. ``total`` and the summaries hold one segment's draws at a time and a bounded
    store of ranks, so they serve a portfolio of any size.

    Attributes
    ----------
    ultimate, reserve : DataFrame
        A row for each draw and a column for each segment. A column's mean is the booked estimate. The reserve
        is the unpaid amount with both measures, and otherwise the ultimate less the latest amount.
    expected_paid : DataFrame
        The same for the amount paid by the oldest age. It needs paid losses.
    one_year : DataFrame
        The same for the claims development result: the ultimate as estimated in twelve months, less today's.
    total : DataFrame
        The ``ultimate``, ``reserve`` and ``one_year`` of all segments together, for each draw.
    options : RangeOptions
    """

    def __init__(
        self,
        profiles: Sequence[Profile],
        options: RangeOptions,
        adjustments: Mapping[str, ArrayLike] | None = None,
        constants: Constants = CONSTANTS,
    ) -> None:
        names, adjustments = [profile.name for profile in profiles], adjustments or {}
        if not names:
            raise DataError("No segment has a reserve, so there is nothing to give a range for.")
        name, count = Counter(names).most_common(1)[0]
        if count > 1:
            raise DataError(f"Each segment needs a name of its own, but {count} are called {name!r}.")
        self.options, self._shocks = options, Shocks(options, names)
        self._segments = {p.name: Segment(p, options, adjustments.get(p.name), constants) for p in profiles}
        self._constants = constants
        self._kept: dict[str, tuple[Ints, Ints]] = {}
        self.segments = tuple(self._segments.values())
        for name in adjustments:
            self._segment(name)

    @cached_property
    def ultimate(self) -> pd.DataFrame:
        return self._frame(s.booked.sum() + self._ultimate(s) for s in self.segments)

    @cached_property
    def reserve(self) -> pd.DataFrame:
        return self._frame((s.booked - s.to_date).sum() + self._ultimate(s) for s in self.segments)

    @cached_property
    def one_year(self) -> pd.DataFrame:
        return self._frame(one_year for _, _, one_year in self._each())

    @cached_property
    def expected_paid(self) -> pd.DataFrame:
        def paid(segment: Segment) -> Floats:
            mean, ordered = segment.expected_paid()
            return mean + arranged(ordered, ranking(self._shocks.of(segment.name)[0]))

        return self._frame(map(paid, self.segments))

    @cached_property
    def total(self) -> pd.DataFrame:
        figures, (ultimate, one_year) = self.summary(), self._totals
        columns = {"ultimate": figures.ultimate + ultimate, "reserve": figures.reserve + ultimate}
        return pd.DataFrame(columns | {"one_year": one_year}).rename_axis("draw")

    def origins(self, segment: str | None = None, *, one_year: bool = False) -> pd.DataFrame:
        """Return a segment's ultimates, or one-year results, with a column for each origin.

        Each row adds up to the segment's draw. The name may be left out if there is only one segment.
        """
        found = self._segment(segment)
        to_ultimate, in_a_year = self._by_origin(found)
        labels = pd.Index(found.profile.origins, name="origin")
        return pd.DataFrame(
            in_a_year if one_year else found.booked + to_ultimate, columns=labels
        ).rename_axis("draw")

    def summary(self) -> Ranges:
        """Return the figures of the total."""
        return total_figures(self.segments, *self._totals, self.options)

    def by_segment(self) -> pd.DataFrame:
        """Return a row for each segment: its own range, and its shares, which add up to the total's figures."""
        orders, window = ((s, self._orders(s)) for s in self.segments), self._constants.allocation_window
        return tables.by_segment(orders, *self._totals, self.options, window)

    def by_origin(self) -> pd.DataFrame:
        """Return a row for each origin of each segment. This takes some ten times as long as the rest."""
        parts = (tables.by_origin(s, *self._by_origin(s), self.options) for s in self.segments)
        return pd.concat(parts, ignore_index=True)

    def __repr__(self) -> str:
        figures = self.summary()
        return (
            f"<RangeDraws: {self.options.n_sims:,} draws, {len(self._segments):,} segment"
            f"{'s' * (len(self._segments) > 1)}, reserve {figures.reserve:,.6g}, sd {figures.sd:,.6g}>"
        )

    def _repr_html_(self) -> str:
        return tables.to_html(
            self.summary(), self.by_segment() if len(self._segments) > 1 else self.by_origin()
        )

    @cached_property
    def _totals(self) -> _Totals:
        ultimate, one_year = np.zeros((2, self.options.n_sims))
        for _, own, in_a_year in self._each():
            ultimate += own
            one_year += in_a_year
        return _Totals(ultimate, one_year)

    def _each(self) -> Iterator[tuple[Segment, Floats, Floats]]:
        return ((segment, *self._departures(segment)) for segment in self.segments)

    def _ultimate(self, segment: Segment) -> Floats:
        return arranged(segment.ultimate.total(), self._orders(segment)[0])

    def _orders(self, segment: Segment) -> tuple[Ints, Ints]:
        """Return the draws in the order of a segment's ultimate, and of its estimate in a year."""
        n_sims = self.options.n_sims
        if not segment.ultimate.sd:
            return np.arange(n_sims), np.arange(n_sims)
        if kept := self._kept.get(segment.name):
            return kept[0].astype(np.intp), kept[1]
        # What emerges later is uncorrelated with the first year, which fixes how the two move together.
        (shock, other), known = self._shocks.of(segment.name), segment.one_year.sd / segment.ultimate.sd
        order, in_a_year = ranking(shock), ranking(known * shock + max(1 - known**2, 0.0) ** 0.5 * other)
        if (len(self._kept) + 1) * n_sims <= _MOST_KEPT:
            self._kept[segment.name] = (
                order.astype(small := np.min_scalar_type(n_sims)),
                in_a_year.astype(small),
            )
        return order, in_a_year

    def _departures(self, segment: Segment) -> tuple[Floats, Floats]:
        """Return how far the ultimate, and its estimate in a year, lie from the booked one: both (draw,)."""
        order, in_a_year = self._orders(segment)
        return arranged(segment.ultimate.total(), order), arranged(segment.one_year.total(), in_a_year)

    def _by_origin(self, segment: Segment) -> tuple[Floats, Floats]:
        check_draws(self.options.n_sims, 8 * segment.booked.size)
        ultimate, one_year = self._departures(segment)
        return (
            segment.ultimate.split(ultimate, self._shocks.generator(ORIGINS, segment.name)),
            segment.one_year.split(one_year, self._shocks.generator(ORIGINS_IN_A_YEAR, segment.name)),
        )

    def _segment(self, name: str | None) -> Segment:
        if name is None and len(self._segments) == 1:
            return self.segments[0]
        if not isinstance(name, str) or name not in self._segments:
            raise SettingError(
                f"Name one of the segments, not {name!r}. {choices(name, list(self._segments))}"
            )
        return self._segments[name]

    def _frame(self, columns: Iterable[Floats]) -> pd.DataFrame:
        check_draws(self.options.n_sims, len(self._segments))
        values = np.empty((len(self._segments), self.options.n_sims))
        for row, column in zip(values, columns, strict=True):
            row[:] = column
        names = pd.Index(list(self._segments), name="segment")
        return pd.DataFrame(values.T, pd.RangeIndex(self.options.n_sims, name="draw"), names, copy=False)
