"""A record's booked amounts by origin and by segment, as the tables and the plots both take them.

All are in the reporting currency, unless they say that they are in a segment's own.
"""

import re
from collections.abc import Iterable

import pandas as pd

from rereserve.estimators.joint import VIEWS
from rereserve.portfolio.rows import BOTH_AMOUNTS
from rereserve.records.currencies import FX, converted
from rereserve.records.ledger import departures
from rereserve.records.record import PortfolioRun, Run
from rereserve.reporting.wording import RUN_OFF, SURPRISE, reserve_field
from rereserve.review.movement import CLOSING, JUDGEMENTS, OPENING
from rereserve.selection.views import FAILED
from rereserve.triangle.labels import parse_label

BROUGHT_IN = "Less the losses to date of segments that had failed"


def _with_premium(rows: pd.DataFrame) -> pd.DataFrame:
    """Add the ``premium`` and the ``rated`` ultimate of the rows whose exposure is positive."""
    premium = rows.reindex(columns=["exposure"])["exposure"].astype(float)
    if rows.empty:  # Every segment failed, so none brought the columns of both measures.
        rows = rows.assign(**dict.fromkeys(BOTH_AMOUNTS, 0.0))
    return rows.assign(premium=premium.where(premium > 0), rated=rows["ultimate"].where(premium > 0))


def by_origin(run: Run | PortfolioRun) -> pd.DataFrame:
    """Return the booked amounts, indexed by origin as text, the oldest first."""
    if isinstance(run, Run):
        rows = run.booked_origins
        return _with_premium(rows).set_axis(rows["origin"].astype(str).tolist())
    rows = _with_premium(converted(run).origins)
    for view in views_in(rows):
        rows[f"{view}_view"] = view_ultimates(rows, view)
    sums = rows.select_dtypes("number").groupby(rows["origin"].astype(str)).sum(min_count=1)
    sums = sums.reindex(columns=rows.columns.drop("origin"))
    return sums.loc[oldest_first(sums.index)]


def oldest_first(origins: Iterable[str]) -> list[str]:
    # Padding the digits sorts origin 9 before origin 10. Prior origins, whose label is no period, come first.
    order = sorted(origins, key=lambda label: re.sub(r"\d+", lambda digits: digits[0].zfill(9), label))
    return sorted(order, key=lambda label: parse_label(label, split="/" in label) is not None)


def by_segment(run: PortfolioRun) -> pd.DataFrame:
    """Return the segments that have a reserve, the largest first."""
    run = converted(run)
    table = _with_premium(run.segments[run.segments["status"] != FAILED])
    origins = _with_premium(run.origins)
    # The origins tell which losses have a premium, and what judgement added.
    names = ["premium", "rated"] * ("exposure" in origins) + ["judgement"] * ("judgement" in origins)
    sums = origins.groupby("segment")[names].sum(min_count=1)
    return largest_first(run, table.assign(**{name: table["segment"].map(sums[name]) for name in names}))


def grouped(run: PortfolioRun, keys: "pd.Series[str]") -> pd.DataFrame:
    """Add up the segments by their ``keys``, the largest reserve first. ``n`` counts them."""
    table = by_segment(run)
    groups = table.select_dtypes("number").assign(n=1).groupby(keys[table.index], sort=False)
    return largest_first(run, groups.sum(min_count=1))


def by_key(run: PortfolioRun) -> dict[str, pd.DataFrame]:
    """Return the subtotals by each ``by`` column. Those of a single column would be the segments themselves."""
    several = run.keys.shape[1] > 1
    return {str(name): grouped(run, keys) for name, keys in run.keys.items() if several}


def in_own_currencies(run: PortfolioRun) -> pd.DataFrame:
    """Return :func:`by_segment` with each one's rate and its ``own`` reserve, from a record that is not converted."""
    own = run.segments.reindex(columns=[FX, reserve_field(run.summary)]).set_axis([FX, "own"], axis=1)
    return by_segment(run).drop(columns=FX).join(own)


def by_currency(run: PortfolioRun) -> pd.DataFrame:
    """Return each currency's rate, and its reserve both converted and as its ``own``."""
    how = {FX: "first", "own": "sum", reserve_field(run.summary): "sum"}
    return largest_first(run, in_own_currencies(run).groupby("currency").agg(how))


def largest_first(run: PortfolioRun, table: pd.DataFrame) -> pd.DataFrame:
    field = reserve_field(run.summary)
    return table.sort_values(field if field in table else "ibnr", key=abs, ascending=False, kind="stable")


def views_in(rows: pd.DataFrame) -> list[str]:
    return [view for view in VIEWS if f"{view}_view" in rows and rows[f"{view}_view"].notna().any()]


def view_ultimates(rows: pd.DataFrame, view: str) -> "pd.Series[float]":
    """Return a view's ultimates, which are of whole origins. The model's stand in where a row lacks the view."""
    return rows[f"{view}_view"].fillna(rows["ultimate"] - departures(rows))


def unpaid_by_view(rows: pd.DataFrame) -> "dict[str, pd.Series[float]]":
    """Return each view's unpaid amount on the earned part: its ultimate loses the same share as the booked one."""
    unearned = rows["unearned"].fillna(0.0) if "unearned" in rows else 0.0
    whole = rows["ultimate"] - departures(rows)
    earned = 1 - (unearned / whole.where(whole != 0)).fillna(0.0)
    return {view: view_ultimates(rows, view) * earned - rows["paid"] for view in views_in(rows)}


def steps(run: Run | PortfolioRun) -> pd.DataFrame:
    """Return the movement's amounts by step, without the occasional steps that moved nothing."""
    assert run.summary.movement is not None
    table = pd.DataFrame(list(run.summary.movement.steps)).set_index("step")
    moved = table.abs().max(axis=1) > 1e-9 * abs(run.summary.ultimate)
    return table[moved | table.index.isin([OPENING, RUN_OFF, SURPRISE, JUDGEMENTS, CLOSING])]


def by_step(
    run: Run | PortfolioRun, amount: str, steps: Iterable[str], origins: bool = False
) -> pd.DataFrame:
    """Return one amount of the movement by origin or segment, with a column for each of the ``steps``.

    A portfolio's is by segment, unless its ``origins`` are asked for.
    """
    detail = run.movement_by_origin if origins else run.movement
    labels = (detail["origin"] if origins else detail.iloc[:, 1]).astype(str)
    table = detail[amount].groupby([labels, detail["step"]], sort=False).sum().unstack(fill_value=0)
    order = oldest_first(labels.unique()) if origins else labels.unique()
    return table.reindex(index=order, columns=list(steps), fill_value=0.0)


def cash_by_period(run: Run | PortfolioRun) -> pd.DataFrame:
    """Return the expected ``amount`` and its ``discounted`` value by future period, the earliest first."""
    flows = converted(run).cash_flows.sort_values("years", kind="stable")
    return flows.groupby(flows["period"].astype(str), sort=False)[["amount", "discounted"]].sum()


def brought_in(run: Run | PortfolioRun) -> dict[str, float]:
    """Return what each reserve leaves out of the ultimates of segments that had none until a judgement."""
    if isinstance(run, Run):
        return {}
    segments = converted(run).segments
    if (rows := segments[segments["selected_ultimate"] == 0]).empty:
        return {}
    return {name: rows[part].sum() for name, part in (("ibnr", "latest"), ("unpaid", "paid")) if part in rows}
