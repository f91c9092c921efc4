"""The steps from some segments' data to their rows, in order."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from rereserve.errors import ReserveError
from rereserve.portfolio.rows import SegmentRows, booked_rows, failed_rows
from rereserve.portfolio.segments import SegmentData
from rereserve.ranges.options import RangeOptions
from rereserve.ranges.profiles import Profile, n_detailed, profile_each
from rereserve.review.booking import Booking, Decision
from rereserve.review.judgements import judge
from rereserve.selection.assessment import assessed
from rereserve.selection.batches import after, each
from rereserve.selection.plan import Plan
from rereserve.selection.reuse import PastScores
from rereserve.selection.scoring import score_stack
from rereserve.selection.views import Selection, select_segments
from rereserve.uncertainty.bootstrap import Draws, draws_each
from rereserve.uncertainty.risk import RiskOptions


@dataclass(frozen=True)
class Task:
    """What is done for every segment."""

    plan: Plan
    validate: bool
    risk: RiskOptions | None
    ranges: RangeOptions | None


def reserve_each(segments: Sequence[SegmentData], task: Task) -> list[SegmentRows]:
    """Reserve some segments together. Whatever goes wrong with one becomes its reason, and the others go on."""
    try:
        bookings = after(selected(segments, task), lambda own: [judge(one, Decision()) for one in own])
        found = after(bookings, lambda own: measured(own, task))
    except Exception as error:
        if half := len(segments) // 2:
            return reserve_each(segments[:half], task) + reserve_each(segments[half:], task)
        found = [
            error if isinstance(error, ReserveError) else ReserveError(f"A fault in rereserve: {error!r}")
        ]
    return [
        failed_rows(segment, rows, task.plan.recipe) if isinstance(rows, ReserveError) else rows
        for segment, rows in zip(segments, found, strict=True)
    ]


def selected(segments: Sequence[SegmentData], task: Task) -> list[Selection | ReserveError]:
    """Select on each segment's measures, join them, and assess the choices."""
    scores = PastScores()
    select = partial(select_segments, scorer=scores.today if task.validate else score_stack)
    selections = after(each(lambda segment: segment.search(task.plan), segments), select)
    return after(selections, lambda own: assessed(own, task.validate, scores))


def measured(bookings: Sequence[Booking], task: Task) -> list[SegmentRows | ReserveError]:
    """Bootstrap each booking's views, and reduce it to its rows."""
    draws: list[dict[str, Draws | ReserveError]] = [{} for _ in bookings]
    profiles: Sequence[Profile | None] = [None] * len(bookings)
    if task.risk:
        fits = [fit.learnt for booking in bookings for fit in booking.fits.values()]
        keep = n_detailed(task.risk, task.plan.recipe.constants) if task.ranges else 0
        drawn = iter(draws_each(fits, task.risk, keep))
        draws = [{name: next(drawn) for name in booking.fits} for booking in bookings]
        if task.ranges:
            profiles = profile_each([booking.model for booking in bookings], draws, task.risk)
    return each(lambda case: booked_rows(*case), zip(bookings, draws, profiles, strict=True))
