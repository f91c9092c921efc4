"""The numbers read from a source, placed on a grid but not yet checked against one another."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rereserve.errors import DataError
from rereserve.triangle.arrays import Floats
from rereserve.triangle.keys import Key
from rereserve.triangle.labels import Span
from rereserve.triangle.notes import Notes
from rereserve.triangle.periods import Periods
from rereserve.triangle.triangle import PriorOrigins

Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
#: Returns a sign that the segment with these entries was misread, or "". It may also refuse the segment.
Screen = Callable[[Ints], str]
#: How far a total may lie from the sum of its rounded parts.
ROUNDED = 1e-3


def segment_order(key: Key) -> list[tuple[str, str]]:
    """Return what sorts segments by name, with numbers in numerical order."""
    return [(part.zfill(30) if part.isdecimal() else part, part) for part in key]


def split_by(items: Ints, codes: Ints) -> list[Ints]:
    """Return the items of each code that occurs, in the order of the codes."""
    order = np.argsort(codes, kind="stable")
    return np.split(items[order], np.flatnonzero(np.diff(codes[order])) + 1)


class Faults:
    """What is wrong with single entries. It is raised later, so that it stops only the segment it is in."""

    def __init__(self, size: int) -> None:
        self._first = np.full(size, -1, dtype=np.int8)
        self._messages: list[Callable[[int], str]] = []

    @property
    def sound(self) -> Mask:
        """Which entries have no fault."""
        return self._first < 0

    def add(self, entries: Mask, message: Callable[[int], str]) -> None:
        """Note a fault of these entries; ``message`` words it for one of them."""
        if entries.any():
            self._first[entries & self.sound] = len(self._messages)
            self._messages.append(message)

    def check(self, entries: Ints) -> None:
        """Raise the first fault among these entries."""
        faulty = entries[self._first[entries] >= 0]
        if len(faulty):
            more = f" {len(faulty) - 1:,} more cells are affected." if len(faulty) > 2 else ""
            raise DataError(self._messages[self._first[faulty[0]]](int(faulty[0])) + more)


@dataclass(frozen=True)
class Exposures:
    """Exposure by the month in which its period starts; each period is ``months`` long.

    ``by_start`` holds the latest. Where a period's exposure varies, ``revisions`` holds each of its values,
    oldest first, beside the first month after its valuation.
    """

    months: int
    by_start: Mapping[int, float]
    revisions: Mapping[int, Sequence[tuple[int, float]]] = field(default_factory=dict)

    def known_at(self, month: int) -> "Exposures":
        """Return the exposure known when a month starts. Before its first valuation, a period has its first."""
        revisions = {
            start: [pair for pair in pairs if pair[0] <= month] or pairs[:1]
            for start, pairs in self.revisions.items()
        }
        latest = {start: pairs[-1][1] for start, pairs in revisions.items()}
        return Exposures(self.months, {**self.by_start, **latest}, revisions)


def total_exposure(parts: Sequence[Exposures]) -> Exposures:
    """Return the sum of several segments' exposure. One that does not list a period adds nothing to it."""
    by_start: dict[int, float] = {}
    dates: dict[int, set[int]] = {}
    for part in parts:
        for start, value in part.by_start.items():
            by_start[start] = by_start.get(start, 0.0) + value
        for start, pairs in part.revisions.items():
            dates.setdefault(start, set()).update(month for month, _ in pairs)
    stages = {
        month: [part.known_at(month).by_start for part in parts] for month in set().union(*dates.values())
    }
    revisions = {
        start: [(month, sum(stage.get(start, 0.0) for stage in stages[month])) for month in sorted(months)]
        for start, months in dates.items()
    }
    return Exposures(parts[0].months, by_start, revisions)


@dataclass(frozen=True)
class CellParts:
    """What is added up into one triangle: each entry's code.

    The parts are ``claims`` if each lies in one origin, and otherwise segments.
    """

    codes: Ints
    claims: bool


@dataclass(frozen=True)
class EarnedPremium:
    """The premium earned to date, beside the whole premium: a value for each entry, or else a ``lookup``.

    ``refusal`` says that there are two exposures to pick from, which holds unless some origin may be incomplete.
    """

    name: str
    values: Floats | None = None
    lookup: Callable[[Key], Exposures] | None = None
    refusal: str = ""


@dataclass(frozen=True)
class Entries:
    """One item per cell or transaction of a source, which may hold several segments.

    An entry whose age is negative is no cell, but may still give its origin's exposure. ``marked`` entries
    said NA. ``lookup`` gives a segment's exposure where that is kept in another table. ``prior`` gives its
    row such as "2015 & prior" at a diagonal, given the last diagonal of the data; such entries are in row -1.
    ``odd_dates`` are valuations that were read as month ends. ``annual_exposure`` and ``paid`` are what
    the names of the columns say. ``names`` may say which measure the losses are, the most telling first.
    ``repeat_advice`` words the remedy for two entries that give the same cell. ``screens`` look at each segment.
    ``currency`` gives that of a segment's entries, and refuses several. A source in its ``own_form`` is a triangle
    or its ``to_frame()``, and so has been read once already.
    """

    periods: Periods
    rows: Ints
    ages: Ints
    losses: Floats
    exposure: Floats | None
    place: Callable[[int], str]
    faults: Faults
    notes: Notes
    incremental: bool
    summed: bool = False
    from_table: bool = False
    marked: Mask | None = None
    segments: Mapping[Key, Ints] = field(default_factory=dict)
    lookup: Callable[[Key], Exposures] | None = None
    parts: CellParts | None = None
    odd_dates: frozenset[Span] = frozenset()
    annual_exposure: bool = False
    paid: bool = False
    names: tuple[str, ...] = ()
    repeat_advice: Callable[[int, int], str] = lambda *_: ""
    may_be_summed: Callable[[], bool] = bool
    prior: Callable[[Ints, int, int], tuple[PriorOrigins | None, str]] | None = None
    screens: tuple[Screen, ...] = ()
    exposure_name: str = ""
    earned: EarnedPremium | None = None
    own_form: bool = False
    origin_names: tuple[str, ...] = ()
    currency: Callable[[Ints], str | None] | None = None

    @property
    def has_exposure(self) -> bool:
        """Whether the source gives any exposure."""
        return self.exposure is not None or self.lookup is not None

    @property
    def diagonals(self) -> Ints:
        """The diagonal of each entry."""
        return self.rows * self.periods.step + self.ages

    @property
    def are_cells(self) -> Mask:
        """Which entries are sound amounts on the grid."""
        return (self.ages >= 0) & ~np.isnan(self.losses) & self.faults.sound
