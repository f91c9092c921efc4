"""Whether the premium of an origin that is not complete is that of the whole origin, or is earned to date."""

from typing import NamedTuple

import numpy as np

from rereserve.reading.entries import Exposures
from rereserve.triangle.checks import last_ages
from rereserve.triangle.triangle import Triangle

#: Evidence is put on a scale from 0, for the premium of a whole origin, to 1, for premium earned in step with time.
_MIDDLE, _TIE, _CLOSE, _BEYOND = 0.5, 0.1, 0.25, 1.5
_GROWTH_STEPS = 3
#: The scatter of the logarithm of growth from one origin to the next: at least, and where nothing shows it.
_LEAST_SCATTER, _USUAL_SCATTER = 0.03, 0.08
_FEWEST_RATIOS, _ODD_RATIO, _USUAL_RATIO = 3, 3.0, 1.5


class Verdict(NamedTuple):
    """``doubt`` says why it is a close call, or is ``""``."""

    earned: bool
    doubt: str = ""
    from_history: bool = False


def open_start(exposures: Exposures, valuation: int) -> int | None:
    """Return the first month of the period that has exposure and is not complete when a month starts."""
    starts = (start for start, value in exposures.by_start.items() if value > 0)
    return next((start for start in starts if start < valuation < start + exposures.months), None)


def told(exposures: Exposures, valuation: int, named_earned: bool) -> Verdict | None:
    """Return what the premiums up to a valuation show, or None if it makes no difference."""
    start, pace = open_start(exposures, valuation), _pace_of_history(exposures)
    level = None if start is None else _level(exposures, start, valuation)
    if pace is not None:
        doubt = ""
        if abs(pace - _MIDDLE) < _CLOSE:
            doubt = "it grows as an origin runs, but more slowly than time"
        elif pace > _BEYOND:
            doubt = "it grows faster than time, as that of underwriting years does (see --origin-basis)"
        elif level and start not in exposures.revisions and abs(level[0] - (pace > _MIDDLE)) > 1 - _TIE:
            doubt = "the last origin's is not like that of the others at its age"
        return Verdict(
            named_earned if abs(pace - _MIDDLE) < _TIE else pace > _MIDDLE, doubt, from_history=True
        )
    if start is None:
        return None
    if level is None:
        return Verdict(named_earned, "no earlier origin has one to compare")
    place, scatter, ratio = level
    margin = abs(place - _MIDDLE)
    close = margin < max(_CLOSE, scatter) or place > _BEYOND + 2 * scatter
    doubt = f"it is {ratio:.0%} of what the earlier origins and their growth suggest for a whole one"
    return Verdict(
        named_earned if margin < max(_TIE, scatter / 2) else place > _MIDDLE, doubt if close else ""
    )


def _pace_of_history(exposures: Exposures) -> float | None:
    """Return the usual growth of premium while an origin runs, over that of the time gone by, in logarithms."""
    paces = []
    for start, pairs in exposures.revisions.items():
        known = [(min(month - start, exposures.months), value) for month, value in pairs if month > start]
        running = known[: sum(age < exposures.months for age, _ in known) + 1]
        values = [value for _, value in running]
        if len(set(values)) > 1 and min(values) > 0:
            paces.append(np.log(values[-1] / values[0]) / np.log(running[-1][0] / running[0][0]))
    return float(np.median(paces)) if paces else None


def _level(exposures: Exposures, start: int, valuation: int) -> tuple[float, float, float] | None:
    """Return the open origin's place on the scale, the scatter of that, and its ratio to the premium expected."""
    earlier = sorted((own, value) for own, value in exposures.by_start.items() if own < start and value > 0)
    if not earlier:
        return None
    starts, values = np.array(earlier[-2 * _GROWTH_STEPS :]).T
    growths = np.diff(np.log(values)) / np.diff(starts) * exposures.months
    growth = np.median(growths[-_GROWTH_STEPS:]) if len(growths) else 0.0
    scatter = np.abs(growths - growth).mean() if len(growths) >= _GROWTH_STEPS else _USUAL_SCATTER
    ratio = exposures.by_start[start] / values[-1] / np.exp(growth * (start - starts[-1]) / exposures.months)
    unit = np.log((valuation - start) / exposures.months)
    return float(np.log(ratio) / unit), float(max(scatter, _LEAST_SCATTER) / -unit), float(ratio)


def losses_disagree(triangle: Triangle, earned: bool) -> bool:
    """Return whether the last origin's loss ratio is odd for its age, and would be usual on the other reading."""
    periods, age = triangle.periods, int(last_ages(triangle.cumulative)[-1]) - 1
    share = (periods.first_age + age * periods.development_months) / periods.origin_months
    if triangle.exposure is None or share >= 1:
        return False
    losses, exposure = triangle.cumulative[:, age], triangle.exposure
    usable = (losses > 0) & (exposure > 0)
    if not usable[-1] or np.count_nonzero(usable) <= _FEWEST_RATIOS:
        return False
    *earlier, last = np.log(losses[usable] / exposure[usable])
    gap, scatter = last - np.mean(earlier), max(float(np.std(earlier, ddof=1)), 2 * _LEAST_SCATTER)
    other = gap - np.log(share) if earned else gap + np.log(share)
    return bool(abs(gap) > _ODD_RATIO * scatter and abs(other) < _USUAL_RATIO * scatter)
