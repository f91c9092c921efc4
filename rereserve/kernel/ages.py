"""A pattern between its ages, and before its first."""

from functools import cache

import numpy as np

from rereserve.kernel.averages import ROUNDING
from rereserve.kernel.losses import Floats

#: The shapes of delay that are tried, and the one that is taken where nothing tells. At 1 it is exponential.
_SHAPES, _USUAL_SHAPE = np.linspace(0.6, 3.0, 25), 1.3
_TIMES = np.linspace(0.0, 1.0, 49)


def between_ages(ages: Floats, cdf: Floats, wanted: Floats) -> Floats:
    """Return the factors to ultimate at the ``wanted`` ages: NaN below the first of ``ages``, and level past the last.

    The line between two ages is straight in ``ln(cdf − 1)`` against ``ln(age)``. Where either factor is at most 1,
    it is straight in ``1 / cdf`` against age.

    >>> between_ages(np.array([12.0, 48.0]), np.array([2.6, 1.1]), np.array([24.0, 60.0])).round(6).tolist()
    [1.4, 1.1]
    """
    grows = cdf > 1 + ROUNDING
    curved = 1 + np.exp(np.interp(np.log(wanted), np.log(ages), np.log(np.where(grows, cdf - 1, 1.0))))
    straight = 1 / np.interp(wanted, ages, 1 / cdf)
    before = np.searchsorted(ages, wanted, side="right") - 1
    inside = grows[before] & grows.take(before + 1, mode="clip")
    found = np.where(wanted == ages[before], cdf[before], np.where(inside, curved, straight))
    return np.asarray(np.where(before < 0, np.nan, found))


@cache
def _first_years() -> Floats:
    """Return the developed shares under Weibull delays, as accidents fall evenly: (shape, rising share, time)."""
    middles, scales = (_TIMES[1:] + _TIMES[:-1]) / 2, np.geomspace(1e3, 1e-2, 200)
    done = -np.expm1(-((middles / scales[:, None]) ** _SHAPES[:, None, None]))
    return np.pad(np.cumsum(done, axis=-1) / middles.size, ((0, 0), (0, 0), (1, 0)))


def within_first_year(times: Floats, at_end: float, seen: tuple[float, float] | None = None) -> Floats:
    """Return the part of an origin's first-year development that has come by these ``times``, from 0 to 1.

    Each accident develops after a Weibull delay. Its scale gives the developed share ``at_end`` of the year, and its
    shape comes as near as it can to a part that was ``seen`` at one time, which is given as (time, part).

    >>> within_first_year(np.array([0.5, 1.0]), 0.001, (0.5, 0.25)).round(2).tolist()
    [0.25, 1.0]
    """
    curves = np.array([[np.interp(at_end, own[:, -1], at) for at in own.T] for own in _first_years()])
    curves /= curves[:, -1:]
    shape = _USUAL_SHAPE
    if seen:
        parts = np.array([np.interp(seen[0], _TIMES, curve) for curve in curves])
        shape = float(np.interp(-seen[1], np.maximum.accumulate(-parts), _SHAPES))
    return np.asarray(np.interp(times, _TIMES, [np.interp(shape, _SHAPES, at) for at in curves.T]))
