"""The tables of a portfolio's report."""

from dataclasses import replace

import pandas as pd

from rereserve.errors import counted
from rereserve.records.basis import of_whole_origins
from rereserve.records.record import PortfolioRun
from rereserve.reporting import totals
from rereserve.reporting.formatting import MISSING, count, is_known, shorten
from rereserve.reporting.report import amount_tables, triangle_tables
from rereserve.reporting.report.table import LONGEST_NAME, Column, Marked, Row, Table, by_label, cut_note
from rereserve.reporting.totals import by_segment, largest_first
from rereserve.reporting.wording import METHOD_TITLES, amounts, ibnr_title, latest_title
from rereserve.review.flags import SHARED
from rereserve.selection.views import FALLBACK, POOLED

_MOST_GROUPS, _MOST_SEGMENTS, _MOST_POOLED, _MOST_EXCEPTIONS = 30, 10_000, 3, 500


def baselines(run: PortfolioRun) -> Table:
    """Compare each baseline with the choices, over the segments for which it gives a reserve."""
    amount, name, rows = amounts(run.summary), ibnr_title(run.summary), []
    for column, title in (("cl_ibnr", "Plain chain ladder"), ("gcc_ibnr", "Cape Cod with decay 0.75")):
        both = by_segment(run).dropna(subset=column)
        fixed, chosen = both[column].sum(min_count=1), both["ibnr"].sum(min_count=1)
        figures = amount(fixed), amount(chosen), amount.signed(fixed - chosen)
        rows.append(Row([title, count(len(both)), *figures]))
    return Table(["Baseline", "Segments", name, f"{name} here, same segments", "Difference"], rows)


def leading_findings(run: PortfolioRun, most: int) -> Table:
    """List the largest finding of each of the segments with the most at stake."""
    return _findings(run, run.review.drop_duplicates("segment").head(most), 40, 190)


def _n_segments(run: PortfolioRun, lines: pd.DataFrame) -> int:
    """Count the segments behind some lines of one flag. A shared line stands for all that have the flag."""
    if (lines["segment"] == SHARED).any():
        lines = run.findings[run.findings["flag"].isin(lines["flag"])]
    return lines["segment"].nunique()


def flagged(run: PortfolioRun) -> str:
    """Say how many segments have a line of their own, and how many lines are shared."""
    shared = run.review["segment"] == SHARED
    own = f"{count(run.review['segment'][~shared].nunique())} of {counted(len(run.segments), 'segment')} were flagged"
    return (
        f"{own}, apart from {counted(int(shared.sum()), 'finding')} in common." if shared.any() else f"{own}."
    )


def flags(run: PortfolioRun) -> Table:
    amount = amounts(run.summary)
    rows = [
        Row([str(flag).capitalize(), count(_n_segments(run, own)), amount(own["at_stake"].max())])
        for flag, own in run.review.groupby("flag", sort=False)
    ]
    return Table(["Finding", "Segments", "Largest amount at stake"], rows)


def review(run: PortfolioRun, most: int) -> Table:
    table = _findings(run, run.review.head(most), LONGEST_NAME, 600)
    return replace(table, note=cut_note(len(table.rows), len(run.review), "findings", "review.csv"))


def _findings(run: PortfolioRun, shown: pd.DataFrame, longest_name: int, longest_detail: int) -> Table:
    amount, rows = amounts(run.summary), []
    for name, flag, stake, detail in shown[["name", "flag", "at_stake", "detail"]].itertuples(index=False):
        at_stake = amount(stake) if is_known(stake) else "unknown"
        rows.append(Row([shorten(name, longest_name), flag, at_stake, shorten(detail, longest_detail)]))
    return Table(["Segment", "Finding", "At stake", "Detail"], rows, (0, 1, 3))


def _subtotals(run: PortfolioRun, title: str, sums: pd.DataFrame) -> Table:
    columns = {"Segments": Column(sums["n"], count)} | amount_tables.columns(run, sums)
    return by_label(title, sums.index, columns, _MOST_GROUPS)


def by_key(run: PortfolioRun) -> list[Table]:
    return [_subtotals(run, name, sums) for name, sums in totals.by_key(run).items()]


def by_method(run: PortfolioRun) -> Table:
    unselected = run.segments["status"].map({FALLBACK: "Fallback", POOLED: "Pool's pattern"})
    methods = unselected.fillna(run.segments["method"].map(METHOD_TITLES))
    return _subtotals(run, "Method", totals.grouped(run, methods))


def results(run: PortfolioRun, most: int = _MOST_SEGMENTS) -> Table:
    table = by_segment(run)
    return by_label("Segment", table["name"], amount_tables.columns(run, table), most)


def views(run: PortfolioRun) -> Table:
    """List each view's ultimate and weight in the largest segments."""
    table = by_segment(run)
    return by_label("Segment", table["name"], amount_tables.view_columns(run, table), _MOST_GROUPS)


def pooled(run: PortfolioRun) -> list[tuple[str, list[Table]]]:
    """Return the name and the credibility tables of the largest segments that are in a pool."""
    table, rates = by_segment(run), run.credibility
    shown = table[table["segment"].isin(rates["segment"])].head(_MOST_POOLED)
    return [
        (name, triangle_tables.credibility(rates[rates["segment"] == number]))
        for number, name in zip(shown["segment"], shown["name"], strict=True)
    ]


def with_status(run: PortfolioRun, status: str) -> Table:
    """List the failed or the fallback segments with their reasons, the largest first."""
    amount, own = amounts(run.summary), run.segments[run.segments["status"] == status]
    ranked = own.sort_values("latest", key=abs, ascending=False, na_position="first", kind="stable")
    shown = ranked.head(_MOST_EXCEPTIONS)
    rows = [
        Row([shorten(name, LONGEST_NAME), amount(latest), amount(ibnr), shorten(reason, 600)])
        for name, latest, ibnr, reason in shown[["name", "latest", "ibnr", "reason"]].itertuples(index=False)
    ]
    head = ["Segment", latest_title(run.summary), ibnr_title(run.summary), "Reason"]
    return Table(head, rows, (0, 3), cut_note(len(rows), len(own), f"{status} segments", "segments.csv"))


def segments(run: PortfolioRun) -> Table:
    """List each segment's choice, the largest reserve first."""
    amount, rows = amounts(run.summary), []
    for row in largest_first(run, run.segments).head(_MOST_SEGMENTS).to_dict("records"):
        low, high, status = row["ibnr_low"], row["ibnr_high"], Marked(row["status"], row["status"])
        tied = f"{amount(low)} to {amount(high)}" if is_known(low) else MISSING
        name, choice = shorten(row["name"], LONGEST_NAME), shorten(row["description"] or row["reason"], 300)
        rows.append(Row([name, status, choice, amount(row["ibnr"]), tied, amount(row["rmsep"])]))
    head = ["Segment", "Status", "Choice", ibnr_title(run.summary), "Range over tied candidates"]
    head.append(f"rMSEP{of_whole_origins(run.summary)}")
    return Table(head, rows, (0, 1, 2), cut_note(len(rows), len(run.segments), "segments", "segments.csv"))
