"""The simulated company in ``examples/company.csv``. ``python -m tests.close.company`` writes it."""

from pathlib import Path

import pandas as pd

from tests.claims import claims

FILE = Path(__file__).parents[2] / "examples" / "company.csv"
#: Each class's currency, its tail, its claims a year and their mean cost.
CLASSES = {
    "Motor": ("GBP", "short", 3000, 2500),
    "Home": ("GBP", "short", 1200, 3000),
    "Liability": ("GBP", "long", 400, 20_000),
    "Liability EU": ("EUR", "long", 250, 18_000),
}
#: The months from the start of 2015 to the end of March 2025.
LAST_MONTH = 123


def company():
    parts = []
    for seed, (name, (currency, tail, n_claims, size)) in enumerate(CLASSES.items()):
        cells = claims(seed, tail, n_claims=n_claims, size=size).cells(LAST_MONTH, earned=True)
        cells = cells[cells["accident_year"] >= 2019].rename(columns={"premium": "earned_premium"})
        cells = cells.sort_values(["accident_year", "valuation_date"]).round()
        parts.append(pd.DataFrame({"class": name, "currency": currency, **cells}))
    return pd.concat(parts, ignore_index=True).astype(
        dict.fromkeys(["paid", "reported", "earned_premium"], int)
    )


if __name__ == "__main__":
    company().to_csv(FILE, index=False, lineterminator="\n")
