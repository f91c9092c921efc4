"""The share of each origin that is earned, where premiums tell it better than time."""

from dataclasses import replace

import numpy as np

from rereserve.reading.assembly.grossing import by_earlier_origins
from rereserve.reading.assembly.premium import GROSSED_UP, PREMIUM
from rereserve.reading.entries import Entries, Exposures
from rereserve.reading.grain import exposure_by_origin
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.names import says_earned
from rereserve.triangle.arrays import Floats
from rereserve.triangle.checks import listed
from rereserve.triangle.notes import Earning, Notes
from rereserve.triangle.periods import may_be_incomplete
from rereserve.triangle.triangle import Triangle, with_volume
from rereserve.triangle.valuations import has_only_year_ends, valuation_month

_WHOLLY_EARNED, _NEARLY_EARNED = 0.9995, 0.98
_LONG_AFTER = 36
#: Premium that is already this share of the whole at its first valuation is not earned to date.
_HIGHEST_FIRST_SHARE = 0.9
_FAR_FROM_TIME = 0.15


def _ages(triangle: Triangle) -> Floats:
    periods = triangle.periods
    return (
        valuation_month(triangle)
        - periods.start
        - periods.origin_months * np.arange(len(triangle.origins), dtype=float)
    )


def _earning(triangle: Triangle, shares: Floats, underwriting: bool) -> Earning:
    pairs = zip(map(str, triangle.origins), shares.tolist(), strict=True)
    return Earning(
        underwriting, tuple((origin, share) for origin, share in pairs if 0 < share < _WHOLLY_EARNED)
    )


def _origins(triangle: Triangle, which: np.ndarray) -> str:
    return listed(triangle.origins[row] for row in np.flatnonzero(which & triangle.present))


def from_earned_premium(
    triangle: Triangle, earned: Exposures, first_month: int, entries: Entries, options: ReadOptions
) -> Notes:
    """Return the shares that a second, earned premium gives beside the triangle's whole one, if it gives any."""
    periods, ages, underwriting = triangle.periods, _ages(triangle), entries.notes.earning.underwriting
    if triangle.exposure is None or entries.earned is None:
        return Notes(earning=Earning(underwriting))
    # Shorter periods that have not begun have earned nothing.
    later = range(valuation_month(triangle), valuation_month(triangle) + periods.origin_months)
    earned = replace(earned, by_start={**earned.by_start, **dict.fromkeys(later, 0.0)})
    whole = np.where(triangle.exposure > 0, triangle.exposure, np.nan)
    shares = exposure_by_origin(earned, periods, len(ages), first_month) / whole
    young = np.asarray(may_be_incomplete(ages, periods.origin_months, underwriting))
    if not (young & (shares > 0)).any() and not (underwriting and (shares > 0).any()):
        return Notes(earning=Earning(underwriting))
    if underwriting:
        doubts = _doubts_of_underwriting(triangle, shares, young)
    else:
        shares, doubts = _of_accident_origins(triangle, shares, trusted=options.earned_premium is not None)
    line = ("earned share", f"{entries.earned.name!r} over the whole premium")
    return Notes((line,), earning=_earning(triangle, shares, underwriting)).plus(serious=doubts)


def _doubts_of_underwriting(triangle: Triangle, shares: Floats, young: np.ndarray) -> list[str]:
    old = _ages(triangle) > triangle.periods.origin_months + _LONG_AFTER
    odd = {
        "These origins have no earned premium, so nothing unearned is taken off them": young & ~(shares > 0),
        "These origins have earned more than their whole premium, and count as wholly earned": young
        & (shares * _NEARLY_EARNED > 1),
        "These origins ended over three years ago, yet part of their premium is taken as unearned": old
        & (shares > 0)
        & (shares < _NEARLY_EARNED),
    }
    return [
        f"{text}: {origins}. Check --earned-premium."
        for text, which in odd.items()
        if (origins := _origins(triangle, which))
    ]


def _of_accident_origins(triangle: Triangle, shares: Floats, trusted: bool) -> tuple[Floats, list[str]]:
    """Only the last can be incomplete, whatever the others have earned of what was written in their time."""
    share, time = shares[-1], _ages(triangle)[-1] / triangle.periods.origin_months
    used = share if share < (_WHOLLY_EARNED if trusted else (1 + time) / 2) else time
    doubt = (
        f"Origin {triangle.origins[-1]} has earned {share:.0%} of its whole premium when {time:.0%} of its time has "
        f"gone by, and is taken as {used:.0%} earned. Check --earned-premium and --origin-basis."
    )
    odd = used != share or abs(share - time) > _FAR_FROM_TIME
    return np.append(np.ones(len(shares) - 1), used), [doubt] if odd else []


def grossed_by_history(
    triangle: Triangle, entries: Entries, options: ReadOptions
) -> tuple[Triangle, Notes] | None:
    """Return underwriting origins with their whole premium and its shares, if its history shows how it is earned."""
    earned = options.premium == "earned" if options.premium else says_earned(entries.exposure_name)
    # With year ends and one date after them, no earlier origin was valued at the ages of today.
    if not earned or (premium := triangle.exposure_history) is None or has_only_year_ends(triangle):
        return None
    whole, shares = by_earlier_origins(triangle, premium)
    if not shares[-1] < _HIGHEST_FIRST_SHARE:
        return None
    line = (PREMIUM, f"taken as earned to date, and {GROSSED_UP} as earlier origins were earned")
    oldest = premium[0][premium[0] > 0]
    doubt = (
        f"The premium of the oldest origin, {triangle.origins[0]}, is still growing but was taken as wholly earned, "
        "so all the whole premiums may be too low. Give those with --exposure, beside --earned-premium."
    )
    growing = len(oldest) > 1 and oldest[-2] < _NEARLY_EARNED * oldest[-1]
    notes = Notes((line,), earning=_earning(triangle, shares, underwriting=True))
    return with_volume(triangle, whole), notes.plus(serious=[doubt if growing else ""])


def hindsight_by_history(hindsight: Triangle) -> Triangle:
    """Return the later cells with their premium grossed up like that of :func:`grossed_by_history`."""
    premium = hindsight.exposure_history
    return hindsight if premium is None else with_volume(hindsight, by_earlier_origins(hindsight, premium)[0])


def untold(triangle: Triangle, earning: Earning) -> str:
    """Return a warning of underwriting origins whose earned shares nothing gives, or ``""``."""
    young = may_be_incomplete(_ages(triangle)[-1], triangle.periods.origin_months, underwriting=True)
    if not earning.underwriting or earning.shares is not None or not young:
        return ""
    return (
        "The origins are underwriting periods, and time does not tell how much of them is earned, so nothing "
        "unearned is taken off. Name the premium earned to date with --earned-premium, beside the whole premium."
    )
