"""Books simulated claim by claim, so that the true cost of the accidents up to any date is known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

FIRST_YEAR = 2015
#: The mean months from an accident to its report, and from that to its settlement.
DELAYS = {"short": (1.5, 5.0), "long": (6.0, 30.0)}
_PARTS = 3


@dataclass(frozen=True)
class Claims:
    """Times are in months from the start of the first year. Each claim is paid in equal parts, at ``payments``."""

    accident: np.ndarray
    report: np.ndarray
    payments: np.ndarray
    cost: np.ndarray
    estimate: np.ndarray
    premium: np.ndarray

    def paid(self, month):
        return self.cost * (self.payments <= month).mean(axis=1)

    def unpaid(self, month):
        """Return what is still to be paid on the accidents up to ``month``."""
        return (self.cost - self.paid(month))[self.accident <= month].sum()

    def paid_between(self, start, end):
        """Return what is paid in a later period on the accidents up to its ``start``."""
        return (self.paid(end) - self.paid(start))[self.accident <= start].sum()

    def cells(self, month, every=3, earned=False):
        """Return the accident years' cells at each of some valuations, and at the last ``month``."""
        year, rows = (self.accident // 12).astype(int), []
        for end in sorted({*range(every, month + 1, every), month}):
            paid = self.paid(end)
            reported = paid + (self.cost - paid) * self.estimate * (self.report <= end)
            n = -(-end // 12)
            share = np.minimum(end / 12 - np.arange(n), 1) if earned else 1
            date = str((pd.Period(f"{FIRST_YEAR}-01", "M") + end - 1).end_time.date())
            columns = {
                name: np.bincount(year, own, n)[:n] for name, own in (("paid", paid), ("reported", reported))
            }
            rows.append(
                pd.DataFrame(
                    {
                        "accident_year": FIRST_YEAR + np.arange(n),
                        "valuation_date": date,
                        **columns,
                        "premium": self.premium[:n] * share,
                    }
                )
            )
        return pd.concat(rows, ignore_index=True)


def claims(seed, tail, n_years=11, n_claims=2000, growth=0.05, size=1000.0):
    """Accidents fall evenly over each year, and cost 70% of its premium on average."""
    rng, (to_report, to_settle) = np.random.default_rng(seed), DELAYS[tail]
    expected = n_claims * (1 + growth) ** np.arange(n_years)
    year = np.repeat(np.arange(n_years), rng.poisson(expected))
    accident = 12 * (year + rng.random(year.size))
    report = accident + rng.exponential(to_report, year.size)
    open_for = rng.gamma(3, to_settle / 3, year.size)
    when = np.column_stack([rng.random((year.size, _PARTS - 1)), np.ones(year.size)])
    cost = size * rng.lognormal(-0.5, 1.0, year.size)
    estimate = 0.9 * rng.lognormal(-0.02, 0.2, year.size)
    return Claims(
        accident, report, report[:, None] + open_for[:, None] * when, cost, estimate, expected * size / 0.7
    )
