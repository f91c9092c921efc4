"""Mack's (1994) tests of what the chain ladder assumes."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rereserve.estimators.base import Data, as_inputs
from rereserve.kernel.losses import Floats, Ints
from rereserve.kernel.patterns import link_ratios
from rereserve.notebook import result_html

_CALENDAR, _CORRELATION = "calendar-year effect", "correlated factors"
_TOO_THIN = "The triangle has too few distinct link ratios for this test."


@dataclass(frozen=True)
class MackTest:
    """The outcome of one test. The figures and ``rejected`` are None if the triangle is too thin.

    Attributes
    ----------
    statistic : float or None
    low, high : float or None
        The accepted range, which holds the statistic with probability ``confidence`` if nothing is amiss.
    rejected : bool or None
        Whether the statistic lies outside it, against the chain ladder's assumption.
    meaning : str
        What that implies for a backtest.
    misleads : bool
        Whether it is a real reason to doubt one. Not every rejection is.
    """

    name: str
    statistic: float | None
    low: float | None
    high: float | None
    confidence: float
    rejected: bool | None
    meaning: str
    misleads: bool = False

    def _repr_html_(self) -> str:
        figures = {"Statistic": self.statistic, "Accepted from": self.low, "Accepted to": self.high}
        return result_html(self.name.capitalize(), figures, notes=[self.meaning])


def mack_tests(X: Data) -> tuple[MackTest, ...]:
    """Test for calendar-year effects, and for correlation between adjacent link ratios (Mack 1994).

    The first marks each ratio as above or below its age's median, and sums over the diagonals the
    smaller of the two counts; it accepts two standard deviations around the mean. The second averages
    Spearman's correlation over adjacent ages, and accepts the middle 50%, as Mack does.

    Examples
    --------
    >>> import rereserve as rr
    >>> X = rr.read_triangle("examples/wuthrich_merz.csv")
    >>> [test.name for test in mack_tests(X)]
    ['calendar-year effect', 'correlated factors']
    """
    inputs = as_inputs(X).regular
    links = link_ratios(inputs.losses)
    ratios = np.where(links.defined, links.values, np.nan)
    return _calendar_test(ratios, inputs.triangle.diagonals[:, 1:]), _correlation_test(ratios)


def _calendar_test(ratios: Floats, diagonals: Ints) -> MackTest:
    medians = pd.DataFrame(ratios).median().to_numpy()
    large, small = (
        np.bincount(diagonals[side], minlength=int(diagonals.max(initial=0)) + 1)
        for side in (ratios > medians, ratios < medians)
    )
    mean = variance = 0.0
    for n in (large + small)[large + small > 1].tolist():
        middle = math.comb(n - 1, (n - 1) // 2) / 2**n
        expected = n / 2 - middle * n
        mean += expected
        variance += n * (n - 1) * (1 / 4 - middle) + expected - expected**2
    low, high = mean - 2 * math.sqrt(variance), mean + 2 * math.sqrt(variance)
    if low <= 0:
        # Even diagonals that are wholly high or wholly low would pass.
        return MackTest(_CALENDAR, None, None, None, 0.95, None, _TOO_THIN)
    statistic = float(np.minimum(large, small).sum())
    meaning = "No diagonal stands out as high or low, so past diagonals are a fair test of the next."
    if statistic < low:
        meaning = (
            "Whole diagonals run high or low, as under inflation or a change in claims handling, so a "
            "backtest may reward the model that fitted those periods by chance."
        )
    elif statistic > high:
        meaning = (
            "High and low ratios are spread over the diagonals more evenly than chance would give, which "
            "is no sign of a calendar effect and does not harm a backtest."
        )
    return MackTest(
        _CALENDAR, statistic, low, high, 0.95, not low <= statistic <= high, meaning, statistic < low
    )


def _correlation_test(ratios: Floats) -> MackTest:
    total, weight = 0.0, 0
    for link in range(1, ratios.shape[1]):
        pairs = ratios[:, link - 1 : link + 1]
        pairs = pairs[~np.isnan(pairs).any(axis=1)]
        if len(pairs) > 1 and np.ptp(pairs, axis=0).all():
            total += (len(pairs) - 1) * float(np.corrcoef(pd.DataFrame(pairs).rank().to_numpy().T)[0, 1])
            weight += len(pairs) - 1
    if weight < 3:
        return MackTest(_CORRELATION, None, None, None, 0.5, None, _TOO_THIN)
    statistic, deviation = total / weight, 1 / math.sqrt(weight)
    bound = 0.6745 * deviation
    meaning = "One link ratio says little about the next, so a backtest's diagonals are separate evidence."
    if strong := abs(statistic) > 2 * deviation:
        meaning = (
            f"A high link ratio tends to be followed by a {'high' if statistic > 0 else 'low'} one, so errors "
            "on successive diagonals are related and a backtest holds less evidence than it seems to."
        )
    elif abs(statistic) > bound:
        meaning = (
            "Successive link ratios may be related, but this strict test also flags half of all sound "
            "triangles, so it is only a weak reason to doubt a backtest."
        )
    return MackTest(_CORRELATION, statistic, -bound, bound, 0.5, abs(statistic) > bound, meaning, strong)
