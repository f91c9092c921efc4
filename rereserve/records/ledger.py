"""The tidy tables that every record has, by segment, view and origin. One triangle is a portfolio of one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from rereserve.constants import Constants
from rereserve.estimators.cash_flows import timing_words
from rereserve.memory import without_collection
from rereserve.portfolio.rows import BOTH_AMOUNTS, SEGMENT_COLUMNS, SegmentRows
from rereserve.records.currencies import converted
from rereserve.records.schema import CashFlows
from rereserve.selection.verdict import Finding
from rereserve.selection.views import FAILED
from rereserve.triangle.keys import UNNAMED, Key, segment_name

#: The columns of each table while it has no rows.
_LEAST_COLUMNS = {
    "origins": ("origin", "latest", "ibnr", "ultimate"),
    "findings": Finding._fields,
    "tried": ("valuation", "space"),
    "credibility": ("rate", "development", "own", "pool", "weight", "pooled"),
}
_AMOUNTS = [name for name, value in SEGMENT_COLUMNS.items() if value is None]


@dataclass(frozen=True)
class Ledger:
    """Each table starts with the number of its ``segment``, whose key is that item of ``keys``.

    :class:`PortfolioRun` describes the tables. Those that a record does not keep are empty.
    """

    keys: Sequence[Key]
    segments: pd.DataFrame
    origins: pd.DataFrame
    selection: pd.DataFrame
    factors: pd.DataFrame
    priors: pd.DataFrame
    cash_flows: pd.DataFrame
    credibility: pd.DataFrame = field(default_factory=pd.DataFrame)
    findings: pd.DataFrame = field(default_factory=pd.DataFrame)
    tried: pd.DataFrame = field(default_factory=pd.DataFrame)
    profiles: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: table for name, table in vars(self).items() if name != "keys"}

    @property
    def reserved(self) -> pd.DataFrame:
        """The rows of the segments that have a reserve."""
        return self.segments[self.segments["status"] != FAILED]

    def replacing(self, rows: Mapping[int, SegmentRows]) -> "Ledger":
        """Return the ledger with new rows for some segments. A search's trials stay, as it was not run again."""
        new, numbers = ledger_from(self.keys, rows).tables, list(rows)
        spliced = {
            name: _spliced(old, new[name], numbers) for name, old in self.tables.items() if name != "tried"
        }
        return _tidied(Ledger(self.keys, **spliced, tried=self.tried))


def name_of(key: Key) -> str:
    return segment_name(key) if key else UNNAMED


@without_collection()
def ledger_from(keys: Sequence[Key], rows: Mapping[int, SegmentRows]) -> Ledger:
    """Return the tables of the segments that have these numbers."""
    segments = pd.DataFrame(
        {"segment": n, "name": name_of(keys[n]), **own.segment} for n, own in rows.items()
    )
    names = [own.name for own in fields(Ledger) if own.name not in ("keys", "segments")]
    tables = {name: _table(name, rows) for name in names}
    return _tidied(Ledger(keys, segments.astype(dict.fromkeys(_AMOUNTS, float)), **tables))


def _table(name: str, rows: Mapping[int, SegmentRows]) -> pd.DataFrame:
    """Stack the segments' columns of one table. A column that a segment lacks is blank there."""
    columns: dict[str, list[Any]] = {"segment": []} | {column: [] for column in _LEAST_COLUMNS.get(name, ())}
    for number, own in rows.items():
        part, above = own.tables.get(name, {}), len(columns["segment"])
        n_rows = len(next(iter(part.values()), ()))
        columns |= {column: [math.nan] * above for column in part if column not in columns}
        for column, values in columns.items():
            values += part.get(column) or [number if column == "segment" else math.nan] * n_rows
    return pd.DataFrame({column: _typed(column, values) for column, values in columns.items()}, copy=False)


def _typed(name: str, values: list[Any]) -> Any:
    """Give pandas a column of amounts as an array, which spares it a look at each value."""
    amounts = name in ("at_stake", *_AMOUNTS) or (
        values and isinstance(values[0], float) and math.isfinite(values[0])
    )
    return np.array(values, dtype=float) if amounts else values


def _spliced(old: pd.DataFrame, new: pd.DataFrame, numbers: list[int]) -> pd.DataFrame:
    kept = old[~old["segment"].isin(numbers)] if len(old) else old
    if kept.empty or new.empty:
        return (new if kept.empty else kept).reset_index(drop=True)
    # A stored column of labels is all text if any is, as beside a row of prior origins.
    if "origin" in new and pd.api.types.infer_dtype(kept["origin"]) == "string":
        new = new.astype({"origin": str})
    columns = dict.fromkeys([*kept, *new])
    stacked = {name: [*_values(kept, name), *_values(new, name)] for name in columns}
    return pd.DataFrame(stacked).sort_values("segment", kind="stable", ignore_index=True)


def _values(table: pd.DataFrame, name: str) -> list[Any]:
    return table[name].tolist() if name in table else [math.nan] * len(table)


def _tidied(ledger: Ledger) -> Ledger:
    def tidy(table: pd.DataFrame) -> pd.DataFrame:
        unused = [name for name in table if str(name).endswith("_view") and table[name].isna().all()]
        return table.drop(columns=unused).fillna(
            {"pool_name": "", "selected": "", "currency": "", "judgement": 0.0}
        )

    return replace(ledger, segments=tidy(ledger.segments), origins=tidy(ledger.origins))


def rows_by_segment(table: pd.DataFrame) -> dict[int, dict[str, Any]]:
    """Return each segment's part of a table, as arrays by column."""
    if table.empty:
        return {}
    columns = {str(name): values.to_numpy() for name, values in table.items()}
    return {
        int(str(number)): {name: values[rows] for name, values in columns.items()}
        for number, rows in table.groupby("segment").indices.items()
    }


def booked_figures(ledger: Ledger, constants: Constants) -> dict[str, Any]:
    """Return the totals that every record states. They leave out the failed segments."""
    ledger = converted(ledger)
    reserved = ledger.reserved
    names = [
        "latest",
        "ibnr",
        "ultimate",
        *(name for name in (*BOTH_AMOUNTS, "unearned") if name in reserved and len(reserved)),
    ]
    figures: dict[str, Any] = {name: math.fsum(reserved[name]) for name in names}
    figures["selected_ultimate"] = figures["cash_flows"] = None
    if "selected_ultimate" in reserved:
        figures["selected_ultimate"] = math.fsum(reserved["selected_ultimate"].fillna(reserved["ultimate"]))
    if "amount" in ledger.cash_flows:
        total = math.fsum(ledger.cash_flows["amount"])
        figures["cash_flows"] = CashFlows(undiscounted=total, timing=timing_words(constants.tail_years))
    return figures


def undiscounted(ledger: Ledger) -> pd.DataFrame:
    """Return the table of cash flows, before any rate is applied."""
    flows = ledger.cash_flows
    return flows.assign(discounted=flows["amount"]) if "amount" in flows else pd.DataFrame()


def departures(rows: pd.DataFrame) -> "pd.Series[float]":
    """Return by how much each row's booked ultimate exceeds its model's, which is that of the whole origin."""
    own = rows.reindex(columns=["judgement", "unearned"]).astype(float).fillna(0.0)
    return own["judgement"] - own["unearned"]
