"""The unpaid amount at each quarter, over the true one.

python benchmarks/close.py
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import rereserve as rr

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))
from tests.claims import DELAYS  # noqa: E402
from tests.close.test_known_truth import against_truth  # noqa: E402

DATA = ROOT.parent / "shared" / "data"
RATES = {"GBP": 1, "EUR": 0.85}
N_BOOKS = 40


def company(every_quarter: bool, keep: bool = False, **options: bool) -> dict[str, tuple[float, float]]:
    """Return by valuation the total of every class but Cyber over the truth, and the class that is furthest out."""
    cells, truth = pd.read_csv(DATA / "close.csv"), pd.read_csv(DATA / "close_truth.csv")
    found, run = {}, None
    for date in ("2024-12-31", "2025-03-31", "2025-06-30", "2025-09-30"):
        dates = cells["valuation_date"]
        own = cells[(dates <= date) & (every_quarter | dates.str.endswith("12-31") | (dates == date))]
        reading = {"paid": "paid", "case": "case", "fx": RATES, "previous": run if keep else None}
        run = rr.select_portfolio(own, "class", risk=False, validate=False, **reading, **options)
        true = truth[truth["valuation_date"] == date].groupby("class")["true_unpaid"].sum().drop("Cyber")
        booked = run.segments.set_index("name").loc[true.index]
        ratios = booked["unpaid"] / true
        found[date] = (
            booked["unpaid"] @ booked["fx"] / (true @ booked["fx"]),
            ratios[(ratios - 1).abs().idxmax()],
        )
    return found


def main() -> None:
    warnings.simplefilter("ignore", rr.ReserveWarning)
    runs = {
        "Every quarter": company(True),
        "Every quarter, with --previous": company(True, keep=True),
        "Year ends and one interim diagonal": company(False),
        "Every quarter, --whole-origins": company(True, whole_origins=True),
    }
    for name, found in runs.items():
        print(f"| {name} |", *(f"{total:.3f} ({worst:.3f}) |" for total, worst in found.values()))
    for every, name in ((3, "every quarter"), (12, "year ends and one interim diagonal")):
        for tail in DELAYS:
            found = (
                against_truth(tail, month, every, N_BOOKS) if month > 120 or every == 3 else None
                for month in range(120, 130, 3)
            )
            print(
                f"| {tail.capitalize()}, {name} |",
                *("|" if own is None else "{:.3f} / {:.3f} |".format(*own) for own in found),
            )


if __name__ == "__main__":
    main()
