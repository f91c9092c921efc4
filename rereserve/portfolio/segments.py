"""The step "prepare": each segment's triangles, with all else that its selection starts from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from rereserve.constants import Constants
from rereserve.errors import ReserveError
from rereserve.estimators.inputs import Inputs
from rereserve.portfolio.pooling import Pools, pools_of
from rereserve.search_spaces.space import Space
from rereserve.selection.plan import Plan
from rereserve.selection.previous import Previous
from rereserve.selection.views import Search
from rereserve.triangle.keys import Key
from rereserve.triangle.pair import TrianglePair
from rereserve.triangle.periods import Label
from rereserve.triangle.triangle import Triangle
from rereserve.triangle.valuations import valuation_month

ReadSegment = tuple[Key, Triangle | TrianglePair | ReserveError]


@dataclass(frozen=True)
class SegmentData:
    """One segment, whose ``data`` is the reason if it could not be read.

    Attributes
    ----------
    valued_at, partial
        As in :class:`Inputs`.
    previous, tried
        As in :class:`Plan`.
    """

    key: Key
    data: Triangle | TrianglePair | ReserveError
    pools: Pools = field(default_factory=dict)
    valued_at: int | None = None
    partial: bool = False
    previous: Previous | None = None
    tried: Mapping[str, list[Space]] | None = None

    def inputs(self, constants: Constants) -> Inputs:
        """Return the triangles ready for the kernel. They are made anew, so that their arrays can be let go."""
        if isinstance(self.data, ReserveError):
            raise self.data
        shared: dict[str, Any] = {
            "partial": self.partial,
            "constants": constants,
            "valued_at": self.valued_at,
        }
        (name, first), *others = Inputs.of(self.data).measures.items()
        paid = next(
            (
                Inputs(own.triangle, pool=self.pools.get(n), beside=first.triangle, **shared)
                for n, own in others
            ),
            None,
        )
        return Inputs(first.triangle, pool=self.pools.get(name), paid=paid, **shared)

    def search(self, plan: Plan) -> Search:
        """Return what is searched for this segment under a ``plan`` for them all."""
        return replace(plan, previous=self.previous, tried=self.tried), self.inputs(plan.recipe.constants)


def valued_at(segment: SegmentData, valuation: Label) -> SegmentData:
    """Return a segment of a book that has this ``valuation``."""
    if isinstance(segment.data, ReserveError):
        return segment
    periods = segment.data.periods
    return replace(segment, valued_at=periods.span(valuation, periods.valuation_label(0)).end)


def latest_of(segments: Iterable[SegmentData]) -> Triangle | TrianglePair | None:
    """Return the first of the triangles that reach furthest, which gives the book its valuation."""
    read = [segment.data for segment in segments if not isinstance(segment.data, ReserveError)]
    return max(read, key=valuation_month, default=None)


def prepared(
    read: Sequence[ReadSegment],
    by: Sequence[str],
    pool: Sequence[str] | None,
    constants: Constants,
    fx: Mapping[str, float] | None = None,
) -> list[SegmentData]:
    """Give each segment its share in any pool, and the book's valuation, which a closed segment stops short of."""
    pools = pools_of(read, by, pool, constants, fx)
    month = max(
        (valuation_month(data) for _, data in read if not isinstance(data, ReserveError)), default=None
    )
    return [SegmentData(key, data, pools.get(key, {}), month) for key, data in read]
