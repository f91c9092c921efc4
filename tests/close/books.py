"""A book without noise, whose accidents fall evenly and are each paid along one known curve."""

import numpy as np
import pandas as pd

import rereserve as rr

RATIO, N_YEARS = 0.7, 7
PREMIUM = 1000 * 1.05 ** np.arange(N_YEARS)
#: The share of a quarter's accidents that is paid, or reported, by the end of that quarter and of each later one.
CURVES = {
    "paid": [0.1, 0.3, 0.5, 0.65, 0.78, 0.87, 0.93, 0.97, 0.99, 1],
    "reported": [0.5, 0.8, 0.92, 0.98, 1],
}


def amount(measure, year, quarter, accidents_to=None):
    """Return an accident year's amount after so many quarters from the start of the first year."""
    curve, last = CURVES[measure], min(4 * year + 4, accidents_to or quarter, quarter)
    shares = (curve[min(quarter - 1 - own, len(curve) - 1)] for own in range(4 * year, last))
    return RATIO * PREMIUM[year] / 4 * sum(shares)


def cells(quarters, every=1, earned=False, unit=1.0):
    """Return the cells up to so many quarters into the last year, valued ``every`` so many quarters and then."""
    end = 4 * (N_YEARS - 1) + quarters
    return pd.DataFrame(
        {
            "accident_year": 2018 + year,
            "valuation_date": str((pd.Period("2018Q1") + quarter - 1).end_time.date()),
            **{measure: unit * amount(measure, year, quarter) for measure in CURVES},
            "premium": unit * PREMIUM[year] * (min(quarter / 4 - year, 1) if earned else 1),
        }
        for quarter in sorted({*range(every, end + 1, every), end})
        for year in range(-(-quarter // 4))
    )


def unpaid(quarters):
    end = 4 * (N_YEARS - 1) + quarters
    return sum(amount("paid", year, 999, end) - amount("paid", year, end) for year in range(N_YEARS))


def read(quarters, measures=("paid", "reported"), **book):
    table = cells(quarters, **book)
    table = table.drop(columns=[name for name in CURVES if name not in measures])
    return rr.Triangle.from_frame(table, **{name: name for name in measures})
