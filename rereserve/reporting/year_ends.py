"""The part of a record that is of the year ends, where the data also has an interim valuation."""

from dataclasses import replace

import numpy as np

from rereserve.estimators.inputs import Inputs
from rereserve.records.record import Run


def as_searched(run: Run) -> Run:
    """Return the record with the triangle that its search saw, and the factors from one of its ages to the next."""
    today = Inputs(run.triangle)
    if (yearly := today.year_ends) is None:
        return run
    factors = run.factors
    if len(factors):
        factors = factors.iloc[np.searchsorted(today.ages, yearly.ages)].reset_index(drop=True)
        steps = factors["cdf"] / factors["cdf"].shift(-1, fill_value=1.0)
        factors = factors.assign(development=factors.index + 1, ldf=steps)
    return replace(run, triangle=yearly.triangle, factors=factors)
