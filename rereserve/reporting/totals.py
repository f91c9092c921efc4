"""A record's booked amounts by origin and by segment, as the tables and the plots both take them."""

import re
from collections.abc import Iterable

import pandas as pd

from rereserve.estimators.joint import VIEWS
from rereserve.portfolio.rows import BOTH_AMOUNTS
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
    rows = _with_premium(run.origins)
    for view in views_in(rows):
        rows[f"{view}_view"] = rows[f"{view}_view"].fillna(rows["ultimate"])
    sums = rows.select_dtypes("number").groupby(rows["origin"].astype(str)).sum(min_count=1)
    sums = sums.reindex(columns=rows.columns.drop("origin"))
    # Padding the digits sorts origin 9 before origin 10. Prior origins, whose label is no period, come first.
    order = sorted(sums.index, key=lambda label: re.sub(r"\d+", lambda digits: digits[0].zfill(9), label))
    order.sort(key=lambda label: parse_label(label, split="/" in label) is not None)
    return sums.loc[order]


def by_segment(run: PortfolioRun) -> pd.DataFrame:
    """Return the segments that have a reserve, the largest first."""
    table = _with_premium(run.segments[run.segments["status"] != FAILED])
    origins = _with_premium(run.origins)
    # The origins tell which losses have a premium, and what judgement added.
    names = ["premium", "rated"] * ("exposure" in origins) + ["judgement"] * ("judgement" in origins)
    sums = origins.groupby("segment")[names].sum(min_count=1)
    return largest_first(run, table.assign(**{name: table["segment"].map(sums[name]) for name in names}))


def largest_first(run: PortfolioRun, table: pd.DataFrame) -> pd.DataFrame:
    field = reserve_field(run.summary)
    return table.sort_values(field if field in table else "ibnr", key=abs, ascending=False, kind="stable")


def views_in(rows: pd.DataFrame) -> list[str]:
    return [view for view in VIEWS if f"{view}_view" in rows and rows[f"{view}_view"].notna().any()]


def steps(run: Run | PortfolioRun) -> pd.DataFrame:
    """Return the movement's amounts by step, without the occasional steps that moved nothing."""
    assert run.summary.movement is not None
    table = pd.DataFrame(list(run.summary.movement.steps)).set_index("step")
    moved = table.abs().max(axis=1) > 1e-9 * abs(run.summary.ultimate)
    return table[moved | table.index.isin([OPENING, RUN_OFF, SURPRISE, JUDGEMENTS, CLOSING])]


def by_step(run: Run | PortfolioRun, amount: str, steps: Iterable[str]) -> pd.DataFrame:
    """Return one amount of the movement by origin or segment, with a column for each of the ``steps``."""
    detail, labels = run.movement, run.movement.iloc[:, 1].astype(str)
    table = detail[amount].groupby([labels, detail["step"]], sort=False).sum().unstack(fill_value=0)
    return table.reindex(index=labels.unique(), columns=list(steps), fill_value=0.0)


def cash_by_period(run: Run | PortfolioRun) -> pd.DataFrame:
    """Return the expected ``amount`` and its ``discounted`` value by future period, the earliest first."""
    flows = run.cash_flows.sort_values("years", kind="stable")
    return flows.groupby(flows["period"].astype(str), sort=False)[["amount", "discounted"]].sum()


def brought_in(run: Run | PortfolioRun) -> dict[str, float]:
    """Return what each reserve leaves out of the ultimates of segments that had none until a judgement."""
    if isinstance(run, Run) or (rows := run.segments[run.segments["selected_ultimate"] == 0]).empty:
        return {}
    return {name: rows[part].sum() for name, part in (("ibnr", "latest"), ("unpaid", "paid")) if part in rows}
