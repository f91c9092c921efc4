"""A pattern between its ages."""

import numpy as np

from rereserve.kernel.averages import ROUNDING
from rereserve.kernel.losses import Floats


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
