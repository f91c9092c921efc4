"""Whether losses over exposure are a loss ratio or, where the exposure is no premium, a rate for each unit of it."""

import re
from collections.abc import Iterable

import pandas as pd

from rereserve.triangle.labels import folded

#: Losses of more than this many times the exposure are no loss ratio, whatever the exposure is called.
HIGHEST_LOSS_RATIO = 20.0
_LINE = "exposure unit"
_NOT_PREMIUM = re.compile(
    r"MEMBER|VEHICLE|(?<![A-Z])CARS?(?![A-Z])|CAR.?YEAR|HOUSE.?YEAR|POLICIES|POLICY.?(?:YEAR|MONTH)|(?<!AC)COUNT(?!R)|"
    r"NUMBER|LIVES|EMPLOYEE|UNITS|BEDS|MILES|PAYROLL|WAGES|TURNOVER|SUMS?.?INSURED|EXPOSURE.?(?:YEAR|MONTH)"
)
Reading = Iterable[tuple[str, str]]


def unit_reading(name: str) -> list[tuple[str, str]]:
    """Return the line of a reading for an exposure whose name says that it is no premium, or none.

    >>> [len(unit_reading(name)) for name in ("Member months", "PolicyCount", "Vehicle premium", "Exposure")]
    [1, 1, 0, 0]
    """
    text = folded(name)
    if "PREM" in text or not _NOT_PREMIUM.search(text):
        return []
    return [(_LINE, f"{name!r} is not premium, so losses over it are a rate")]


def overall_rate(origins: pd.DataFrame) -> float:
    """Return the ``ultimate`` over the ``exposure`` of the rows that have a positive one, or 0 if none has."""
    rows = origins.reindex(columns=["ultimate", "exposure"]).astype(float)
    ultimate, exposure = rows[rows["exposure"] > 0].sum()
    return float(ultimate / exposure) if exposure else 0.0


def has_rates(reading: Reading, overall: float = 0.0) -> bool:
    """Return whether losses over exposure are rates, by the exposure's name or by their ``overall`` size."""
    return overall > HIGHEST_LOSS_RATIO or any(name.endswith(_LINE) for name, _ in reading)
