"""A small book without noise in its development, so that every figure can be worked out by hand."""

import numpy as np
import pandas as pd

import rereserve as rr

ORIGINS = np.arange(2018, 2024)
PREMIUM = np.array([1000.0, 1100, 1200, 1300, 1400, 1500])
RATIOS = np.array([0.6, 0.7, 0.62, 0.75, 0.66, 0.8])
SHARES = {
    "paid": np.array([0.2, 0.45, 0.7, 0.85, 0.95, 1]),
    "reported": np.array([0.5, 0.8, 0.9, 0.96, 0.99, 1]),
}
QUICK = ("--no-risk", "--no-validate", "--no-report", "--no-workbook", "--no-mlflow", "--json")
BOTH = ("--paid", "paid", "--reported", "reported")


def cells(ratios=RATIOS, paid_share=1.0, tail=1.0):
    """At the oldest age 1 / ``tail`` of the ultimate is reported, and ``paid_share`` of that is paid."""
    ultimates = np.broadcast_to(ratios, 6) * PREMIUM / tail
    return pd.DataFrame(
        {
            "origin": ORIGINS[row],
            "development": age + 1,
            "paid": ultimates[row] * paid_share * SHARES["paid"][age],
            "reported": ultimates[row] * SHARES["reported"][age],
            "premium": PREMIUM[row],
        }
        for row in range(6)
        for age in range(6 - row)
    )


def pair(**book):
    return rr.Triangle.from_frame(cells(**book), paid="paid", reported="reported")
