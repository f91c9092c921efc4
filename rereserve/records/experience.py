"""A record's actual against expected in the reporting currency, with the surprise, of which a plus is adverse."""

from collections.abc import Mapping

import pandas as pd

from rereserve.estimators.inputs import PAID, REPORTED
from rereserve.records.currencies import converted
from rereserve.records.record import PortfolioRun, Run
from rereserve.review.expected import PARTS


def with_surprise(parts: pd.DataFrame) -> pd.DataFrame:
    return parts.assign(surprise=parts["actual"] - parts["expected"] - parts["newly_earned"])


def recorded_experience(run: Run | PortfolioRun) -> dict[str, pd.DataFrame]:
    """Return the parts and the ``surprise`` by ``segment`` name and ``origin``, for each measure that has them."""
    if (table := converted(run).actual_vs_expected).empty:
        return {}
    table = table.set_index([table["name"].astype(str).rename("segment"), table["origin"].astype(str)])
    found = {
        measure: table[[f"{measure}_{part}" for part in PARTS]].set_axis(PARTS, axis=1).dropna()
        for measure in (PAID, REPORTED)
    }
    return {measure: with_surprise(parts) for measure, parts in found.items() if len(parts)}


def in_total(experience: Mapping[str, pd.DataFrame]) -> dict[str, dict[str, float]]:
    """Add up each measure's parts."""
    return {
        measure: {str(part): float(values.sum()) for part, values in rows.items()}
        for measure, rows in experience.items()
    }
