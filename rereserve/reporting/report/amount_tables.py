"""The tables of booked amounts that both reports have."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from rereserve.records.basis import of_whole_origins
from rereserve.records.record import PortfolioRun, Run
from rereserve.reporting.formatting import Digits, percent
from rereserve.reporting.loss_ratios import RatioStyle
from rereserve.reporting.report.table import Column, Row, Table, by_label, oldest_first
from rereserve.reporting.totals import by_origin, cash_by_period, view_ultimates, views_in
from rereserve.reporting.wording import amounts, ibnr_title, latest_title, view_title

_MOST_PERIODS = 5
_ADDED = "Of which added"
_BOTH = {"paid": "Paid", "case": "Case", "ibnr": "IBNR", "unpaid": "Unpaid"}
_ColumnsOf = Callable[[Run | PortfolioRun, pd.DataFrame], dict[str, Column]]


def columns(run: Run | PortfolioRun, rows: pd.DataFrame) -> dict[str, Column]:
    """Return premium, the parts of the ultimate and the loss ratio, for origins, segments or their sums."""
    summary, style = run.summary, RatioStyle.of(run)
    amount, premium = amounts(summary), rows["premium"]
    of_one = {"latest": latest_title(summary), "ibnr": ibnr_title(summary)}
    titles = (_BOTH if summary.measure == "both" else of_one) | {"ultimate": "Ultimate"}
    found = {style.exposure: Column(premium, Digits.suiting(premium))}
    found |= {title: Column(rows[name], amount) for name, title in titles.items()}
    if "judgement" in rows and rows["judgement"].fillna(0).any():
        found[_ADDED] = Column(rows["judgement"].fillna(0), amount.signed)
    if premium.notna().any():
        overall = rows["rated"].sum() / premium.sum()
        found[style.worded("Loss ratio")] = Column(rows["rated"] / premium, style, style(overall))
    if "developed" in rows:
        found["Developed"] = Column(rows["developed"], percent, "")
    return found


def view_columns(run: Run | PortfolioRun, rows: pd.DataFrame) -> dict[str, Column]:
    amount, found = amounts(run.summary), {}
    for view in views_in(rows):
        found[view_title(view)] = Column(view_ultimates(rows, view), amount)
        if f"{view}_weight" in rows:
            weights = rows[f"{view}_weight"].fillna(0)
            found[f"{view.capitalize()} weight"] = Column(weights, lambda share: percent(share, 0), "")
    for name, title, sign in (("unearned", "Unearned part", -1), ("judgement", "Judgement", 1)):
        if name in rows and rows[name].fillna(0).any():
            found[title] = Column(sign * rows[name].fillna(0), amount.signed)
    return found | {"Ultimate": Column(rows["ultimate"], amount)}


def _of_origins(run: Run | PortfolioRun, columns_of: _ColumnsOf) -> Table:
    rows = by_origin(run).iloc[::-1]
    return oldest_first(by_label("Origin", rows.index, columns_of(run, rows)))


def origins(run: Run | PortfolioRun) -> Table:
    table = _of_origins(run, columns)
    note = f" “{_ADDED}” is the amounts added or fixed by judgement. A model changed by judgement is not part of it."
    note = note if _ADDED in table.head else ""
    if run.summary.unearned:
        note += " Of an origin that is not over, every amount is the earned part alone."
        note += " “Developed” is still the share of the whole origin." if "Developed" in table.head else ""
    return replace(table, note=table.note + note)


def views_by_origin(run: Run | PortfolioRun) -> Table:
    return _of_origins(run, view_columns)


def views(run: Run) -> Table:
    """List each view's model, weight and result, and what they come to."""
    summary, amount, own = run.summary, amounts(run.summary), run.views
    assert summary.joint is not None
    assert summary.paid is not None
    rows = []
    for view, weight in summary.joint.weights.items():
        ultimate = summary.joint.ultimates[view]
        model = own[view].summary.models[0].description if view in own else "Rates of the case reserves"
        figures = percent(weight, 0), amount(ultimate), amount(ultimate - summary.paid)
        rows.append(Row([view_title(view) + of_whole_origins(summary), model, *figures]))
    if summary.unearned:
        taken_off = [amount.signed(-summary.unearned)] * 2
        rows.append(Row(["Unearned part", "Accidents after the valuation", "", *taken_off]))
    if added := by_origin(run).reindex(columns=["judgement"])["judgement"].sum():
        rows.append(Row(["Judgement", "Amounts added or fixed", "", *[amount.signed(added)] * 2]))
    rows.append(Row(["Together", "", "", amount(summary.ultimate), amount(summary.unpaid)], "total"))
    note = (
        "The paid view includes what is still unpaid at the oldest age, so it can differ from the paid model's own "
        "ultimate in the later sections."
    )
    return Table(["View", "Model", "Weight", "Ultimate", "Unpaid"], rows, (0, 1), note)


def credibility(run: Run) -> pd.DataFrame:
    """Return the pooled rates of every view."""
    return pd.concat([run.paid.credibility, run.credibility]) if run.paid else run.credibility


def cash_flows(run: Run | PortfolioRun) -> Table:
    flows, amount, table = run.summary.cash_flows, amounts(run.summary), cash_by_period(run)
    found = {"Expected payments": Column(table["amount"], amount)}
    if total := table["amount"].sum():
        found["Share paid by then"] = Column(table["amount"].cumsum() / total, percent, "")
    if flows and flows.discounted is not None:
        found["Discounted"] = Column(table["discounted"], amount)
    return by_label("Period", table.index, found)


def cash_flows_by_origin(run: Run | PortfolioRun) -> Table:
    """Split the first periods' payments by origin, and sum the later ones."""
    flows, amount, periods = run.cash_flows, amounts(run.summary), cash_by_period(run).index
    grid = flows["amount"].groupby([flows["origin"].astype(str), flows["period"].astype(str)]).sum().unstack()
    grid = grid.reindex(index=by_origin(run).index[::-1], columns=periods).fillna(0.0)
    found = {period: Column(grid[period], amount) for period in periods[:_MOST_PERIODS]}
    if len(periods) > _MOST_PERIODS:
        found["Later"] = Column(grid.iloc[:, _MOST_PERIODS:].sum(axis=1), amount)
    return oldest_first(by_label("Origin", grid.index, found | {"Total": Column(grid.sum(axis=1), amount)}))
