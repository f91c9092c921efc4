"""Judgements that stand from one valuation to the next: how they age, go stale, and are replaced or dropped."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rereserve.errors import choices
from rereserve.estimators.fitting import Fit
from rereserve.estimators.inputs import PAID, Inputs
from rereserve.estimators.joint import CASE
from rereserve.estimators.parameters import is_number, of_one_measure
from rereserve.estimators.parts.patterns import LINK_RATIOS
from rereserve.kernel.losses import Floats
from rereserve.review.booking import Booking
from rereserve.review.carrying import TAIL_DIGITS
from rereserve.review.judgement_files import JudgementEntry
from rereserve.review.layering import without
from rereserve.review.missed import leading_measure

Entries = tuple[JudgementEntry, ...]
#: What ``drop`` takes for all that stands in a segment.
EVERYTHING = "all"
_OF_THE_PATTERN = {parameter.name for parameter in LINK_RATIOS.parameters}
#: These settings mean the same whatever the length of the periods. So does a constant tail.
_OF_ANY_GRAIN = {"apriori", "average", "trend", "n_iters", "switch_at"}
#: With one of these, a segment whose own data gives no reserve has something to develop by.
_GIVE_A_RESERVE = {"pattern", "ldf", "apriori"}


def carried(entry: JudgementEntry, then: Booking) -> JudgementEntry:
    """Return a standing entry of the booking ``then``, with what the next valuation needs to know of its start."""
    if entry.since is not None:
        return entry
    entry, tail = replace(entry, since=str(then.selection.inputs.triangle.valuation)), entry.set.get("tail")
    if not is_number(tail):
        return entry
    ages, _ = _growth_by_age(_fit_under(entry, then))
    return replace(entry, first_tail=(float(entry.set["tail"]), int(ages[-1])))


def run_off(entry: JudgementEntry, now: Booking) -> JudgementEntry:
    """Take off a constant tail the development that has come inside the pattern since it was set.

    It is ``first tail / (today's factors from the age that was then the oldest)``, kept between 1 and the first
    tail. Starting from the first each time, four quarters take off what one year would.
    """
    if entry.first_tail is None:
        return entry
    (first, start), (ages, growth) = entry.first_tail, _growth_by_age(_fit_under(entry, now))
    left = first * np.exp(np.interp(start, ages, growth) - growth[-1])
    tail = (
        first
        if start >= ages[-1]
        else round(float(np.clip(left, min(first, 1.0), max(first, 1.0))), TAIL_DIGITS)
    )
    return replace(entry, set=entry.set | {"tail": tail})


def _fit_under(entry: JudgementEntry, booking: Booking) -> Fit:
    """Return the fit of the view that the entry names, or else of the one whose tail counts."""
    return (booking.fits.get(entry.view or "") or booking.fits[leading_measure(booking)]).learnt


def _growth_by_age(fit: Fit) -> tuple[Floats, Floats]:
    """Return the ages in months, and the log of the development up to each, as far as a constant tail starts.

    That is past the triangle's own ages where a pool or typed factors go further.
    """
    later = np.ones(0) if fit.pattern.curve else fit.later_factors()[0]
    factors, periods = np.concatenate([[1.0], fit.pattern.factors, later]), fit.inputs.triangle.periods
    ages = periods.first_age + periods.development_months * np.arange(factors.size, dtype=np.float64)
    return ages, np.log(np.where(factors > 0, factors, 1.0)).cumsum()


def misfit(entry: JudgementEntry, then: Booking, now: Booking) -> str:
    """Say why an entry that still applies would no longer mean what it did; empty if it would."""

    def grain(booking: Booking) -> tuple[int, int, int]:
        periods = _fit_under(entry, booking).inputs.triangle.periods
        return periods.origin_months, periods.development_months, periods.first_age

    if (
        entry.first_factor
        and then.selection.inputs.triangle.valuation != now.selection.inputs.triangle.valuation
    ):
        return "Its factor to the first year end was for the youngest origin's age then."
    by_period = [n for n in entry.set if n not in _OF_ANY_GRAIN and not (n == "tail" and entry.first_tail)]
    if by_period and grain(then) != grain(now):
        return f"The triangle's periods have changed, and with them the meaning of {by_period[0]}."
    return ""


def gives_a_reserve(entries: Sequence[JudgementEntry]) -> bool:
    """Whether these standing entries are enough for a segment that has failed."""
    return any(_GIVE_A_RESERVE & entry.set.keys() for entry in entries)


def stale(
    entry: JudgementEntry, before: Floats, after: Floats, booked: Floats, inputs: Inputs
) -> Iterator[str]:
    """Say so if a carried entry takes the IBNR below zero, from ``before`` to ``after``, and so it is ``booked``."""
    least = inputs.constants.stale_share * np.abs(before).sum()
    was, now, last = (np.append(ibnr, ibnr.sum()) for ibnr in (before, after, booked))
    rows = np.flatnonzero(np.maximum(now, last) < np.minimum(was, 0.0) - least).tolist()
    if rows:
        row = rows[-1] if rows[-1] == before.size else min(rows, key=lambda row: now[row])
        what = "the whole IBNR" if row == before.size else f"the IBNR of {inputs.triangle.origins[row]}"
        yield stale_words(entry, f"it takes {what} below zero, from {was[row]:z,.0f} to {now[row]:z,.0f}")


def stale_words(entry: JudgementEntry, why: str) -> str:
    return f"Standing judgement {entry.number} has gone stale: {why}. Replace it or drop it."


def beneath(standing: Entries, own: Entries) -> Entries:
    """Return what is left of one segment's ``standing`` entries, once a file's ``own`` replace or drop theirs."""
    first = standing
    for entry in own:
        names = [name for old in first if _covers(entry, old) for name in old.settings]
        for name in entry.drop:
            if name not in names and not (name == EVERYTHING and names):
                known = (
                    choices(name, [*dict.fromkeys(names), EVERYTHING]) if names else "Nothing stands there."
                )
                raise entry.error(f"There is no standing {name!r} to drop. {known}")
        standing = _under(standing, entry)
    return standing


def _covers(entry: JudgementEntry, old: JudgementEntry) -> bool:
    return entry.view in (None, old.view)


def _under(standing: Entries, entry: JudgementEntry) -> Entries:
    covered = [old for old in standing if _covers(entry, old)]
    # A method takes its own settings with it, such as an a-priori, as the next may not have them.
    method_goes = any(
        old.method and ("method" in entry.drop or entry.method not in (None, old.method)) for old in covered
    )
    left = (_less(old, entry, method_goes) if old in covered else old for old in standing)
    return tuple(old for old in left if old.changes_model)


def _less(old: JudgementEntry, entry: JudgementEntry, method_goes: bool) -> JudgementEntry:
    dropped: Collection[str] = old.settings if EVERYTHING in entry.drop else entry.drop
    settings = {
        name: value
        for name, value in without(old.set, _reaching(entry, old.view)).items()
        if name not in dropped and (name in _OF_THE_PATTERN or not method_goes)
    }
    restated = entry.method and settings.keys() <= _OF_THE_PATTERN
    return replace(
        old,
        method=None if method_goes or restated or "method" in dropped else old.method,
        set=settings,
        weights={} if entry.weights or "weights" in dropped else old.weights,
        first_tail=old.first_tail if "tail" in settings else None,
    )


def _reaching(entry: JudgementEntry, view: str | None) -> Mapping[str, Any]:
    """Return those of the entry's settings that go to the ``view``."""
    if entry.view is None and view == CASE:
        return {}
    shared = entry.view is None and view == PAID
    return {name: value for name, value in entry.set.items() if not (shared and of_one_measure([name]))}


def continued(earlier: Entries, later: Entries) -> tuple[Entries, Entries]:
    """Return those of one segment's entries that stand in two records, as each has them."""

    def identity(entry: JudgementEntry) -> tuple[object, ...]:
        rest = {name: value for name, value in entry.set.items() if name != "tail" or not is_number(value)}
        tail = entry.first_tail[0] if entry.first_tail else entry.set.get("tail")
        return entry.standing, entry.reason, entry.view, entry.method, entry.weights, rest, tail

    both = [identity(entry) for entry in later if identity(entry) in map(identity, earlier)]
    was, now = (tuple(entry for entry in side if identity(entry) in both) for side in (earlier, later))
    return was, now
