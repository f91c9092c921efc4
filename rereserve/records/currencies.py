"""Segments keep their own currencies. Whatever is added up over them is first converted."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from rereserve.kernel.losses import Floats

#: The column of a segment's rate: units of the reporting currency for one unit of its own.
FX = "fx"
_MONEY = {
    "latest",
    "ibnr",
    "ultimate",
    "unearned",
    "exposure",
    "judgement",
    "selected_ultimate",
    "prior",
    "at_stake",
}
_MONEY |= {"paid", "reported", "case", "unpaid", "expected_paid", "paid_view", "reported_view", "case_view"}
_MONEY |= {
    "ibnr_low",
    "ibnr_high",
    "cl_ibnr",
    "gcc_ibnr",
    "fresh_ibnr",
    "rmsep",
    "score",
    "amount",
    "discounted",
}
_MONEY |= {
    f"{measure}_{part}" for measure in ("paid", "reported") for part in ("expected", "newly_earned", "actual")
}
#: The tables that are in each segment's own currency. The review list, the ranges and the movement are converted.
_OWN = ("segments", "origins", "priors", "cash_flows", "findings", "actual_vs_expected")
Tables = TypeVar("Tables")


def fx_of(segments: pd.DataFrame) -> Floats:
    """Return each segment's rate, by its number. It is 1 where there is none."""
    return np.asarray(segments[FX].fillna(1.0), dtype=float) if FX in segments else np.ones(len(segments))


def converted(tables: Tables) -> Tables:
    """Return a ledger or a record with every table in the reporting currency. One triangle's is left as it is."""
    segments = getattr(tables, "segments", None)
    if segments is None or ((rates := fx_of(segments)) == 1).all():
        return tables
    changes: dict[str, Any] = {}
    for name in _OWN:
        if len(table := getattr(tables, name, pd.DataFrame())):
            own = rates[table["segment"].to_numpy(dtype=int)]
            changes[name] = table.assign(
                **{column: table[column] * own for column in table if column in _MONEY}
            )
    changes["segments"][FX] = 1.0
    return replace(tables, **changes)  # type: ignore[type-var]
