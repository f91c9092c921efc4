"""Where a stored record and a recomputed one disagree.

Wording is not compared, since a later release may phrase the same result better. Nor are fields and
columns that the stored record does not have.
"""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rereserve.errors import counted
from rereserve.records.csv_tables import from_csv, to_csv
from rereserve.records.payments import discounted, rates_of
from rereserve.records.record import PortfolioRun, Run, tables_of
from rereserve.review.flags import DATA_WARNING, DOUBTFUL_READING

#: Relative. Another processor or NumPy adds in another order.
TOLERANCE = 1e-8
_WORDING = {"description", "verdict", "warnings", "reading", "omitted", "reason", "detail", "meaning", "name"}
_WORDING |= {"timing", "why", "setting", "taken", "reported_warnings", "stakes"}
# These describe how the record came about, and cannot be worked out again.
_HISTORY = {"id", "created", "command", "versions", "about", "source", "settings", "judgement", "importances"}
_HISTORY |= {"format", "earlier_judgements", "movement"}
_STATUSES = ("ok", "selected", "fallback", "failed")


def differences(stored: Run | PortfolioRun, again: Run | PortfolioRun) -> Iterator[str]:
    """Name each figure of ``stored`` that ``again`` does not bear out."""
    # What should be zero may come out as the rounding error of the losses.
    floor = 1e-14 * max(abs(again.summary.latest), abs(again.summary.ultimate))
    again = discounted(again, rates_of(stored.summary)) if again.summary.cash_flows else again  # type: ignore[type-var]
    was = stored.summary.model_dump(mode="json", exclude_unset=True, exclude=_HISTORY)
    yield from _values("run.json: ", was, again.summary.model_dump(mode="json"), floor)
    if isinstance(stored, Run) and isinstance(again, Run) and stored.paid and again.paid:
        yield from (f"paid/{text}" for text in differences(stored.paid, again.paid))
    for name in tables_of(type(stored)):
        older = name == "cash_flows" and name not in was
        if name not in ("trials", "tried", "movement") and not older:
            recomputed = from_csv(to_csv(getattr(again, name)), all_text=name == "keys")
            kept = getattr(stored, name)
            if name == "review":
                kept, recomputed = _findings(kept, floor), _findings(recomputed, floor)
            yield from _table(name, kept, recomputed, floor)


def _findings(review: pd.DataFrame, floor: float) -> pd.DataFrame:
    """Leave out what rounding decides: the order of equal amounts, and a finding with nothing at stake.

    Doubts about the data are warnings like any other, to which a later release may add.
    """
    if review.empty:
        return review
    unchecked = (review["at_stake"] <= 100 * floor) | review["flag"].isin([DATA_WARNING, DOUBTFUL_READING])
    return review[~unchecked].sort_values(["segment", "flag"]).reset_index(drop=True)


def _is_wording(where: str, key: str) -> bool:
    return key in _WORDING or (where, key) in (
        ("run.json: risk.", "apriori"),
        ("validation", "model"),
        ("run.json: previous.", "digest"),
    )


def _status(text: object) -> object:
    return text if text in _STATUSES else "a failure"


def _values(where: str, was: Any, now: Any, floor: float) -> Iterator[str]:
    if isinstance(was, dict) and isinstance(now, dict):
        for key, value in was.items():
            if key == "status":
                yield from _values(f"{where}{key}.", _status(value), _status(now.get(key)), floor)
            elif not _is_wording(where, key):
                yield from _values(f"{where}{key}.", value, now.get(key), floor)
    elif isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
        for n, (left, right) in enumerate(zip(was, now, strict=True)):
            yield from _values(f"{where}{n}.", left, right, floor)
    elif not _same(was, now, floor):
        yield f"{where.rstrip('.')} is {was!r:.80}, but recomputes as {now!r:.80}."


def _same(was: object, now: object, floor: float) -> bool:
    if isinstance(was, float) and isinstance(now, float):
        return math.isclose(was, now, rel_tol=TOLERANCE, abs_tol=floor)
    return was == now


def _table(name: str, was: pd.DataFrame, now: pd.DataFrame, floor: float) -> Iterator[str]:
    if len(was) != len(now):
        yield f"{name}.csv has {len(was):,} rows, but recomputes with {len(now):,}."
        return
    for column in was.columns:
        if _is_wording(name, column) and name != "keys":
            continue
        if column not in now:
            yield f"{name}.csv has a column {column!r} that is not recomputed."
            continue
        left, right = was[column], now[column]
        if column == "status" and name != "keys":
            left, right = left.map(_status), right.map(_status)
        if name == "segments" and column in ("params", "previous"):
            # As in run.json, a parameter that was added since is not compared.
            models = ([json.loads(text or "null") for text in side.fillna("")] for side in (left, right))
            agree = np.array(
                [not any(_values("", a, b, floor)) for a, b in zip(*models, strict=True)], dtype=bool
            )
        elif left.dtype.kind in "if" and right.dtype.kind in "if":
            agree = np.isclose(left, right, rtol=TOLERANCE, atol=floor, equal_nan=True)
        else:
            agree = ((left == right) | (left.isna() & right.isna())).to_numpy()
        if (rows := np.flatnonzero(~agree)).size:
            more = f", and so on in {counted(rows.size - 1, 'more row')}" if rows.size > 1 else ""
            first = int(rows[0])
            yield (
                f"{name}.csv, row {first + 2}: {column} is {left.tolist()[first]!r}, "
                f"but recomputes as {right.tolist()[first]!r}{more}."
            )
