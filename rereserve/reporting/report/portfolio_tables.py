"""The tables of a portfolio's report."""

import re

import pandas as pd

from rereserve.portfolio.results import FAILED, SELECTED
from rereserve.records.record import PortfolioRun
from rereserve.reporting.formatting import MISSING, count, is_known, shorten
from rereserve.reporting.report.table import Marked, Row, Table, cut_note
from rereserve.reporting.wording import METHOD_TITLES, amounts
from rereserve.triangle.labels import parse_label

_MOST_GROUPS, _MOST_ORIGINS, _MOST_SEGMENTS, _LONGEST_NAME = 30, 120, 10_000, 120
_SUMMED = ["latest", "ibnr", "ultimate"]


def _reserved(run: PortfolioRun) -> pd.DataFrame:
    return run.segments[run.segments["status"] != FAILED]


def _by_size(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("ibnr", key=abs, ascending=False, kind="stable")


def baselines(run: PortfolioRun) -> Table:
    """Compare each baseline with the choices, over the segments for which it gives a reserve."""
    amount, rows = amounts(run.summary), []
    for column, title in (("cl_ibnr", "Plain chain ladder"), ("gcc_ibnr", "Cape Cod with decay 0.75")):
        both = _reserved(run).dropna(subset=column)
        fixed, chosen = both[column].sum(min_count=1), both["ibnr"].sum(min_count=1)
        rows.append(
            Row([title, count(len(both)), amount(fixed), amount(chosen), amount.signed(fixed - chosen)])
        )
    return Table(["Baseline", "Segments", "Its IBNR", "Chosen IBNR, same segments", "Difference"], rows)


def largest(run: PortfolioRun, most: int = 5) -> Table:
    amount = amounts(run.summary)
    shown = _by_size(_reserved(run)).head(most)[["name", "method", "latest", "ibnr"]]
    rows = [
        Row([shorten(name, 50), METHOD_TITLES[method], amount(latest), amount(ibnr)])
        for name, method, latest, ibnr in shown.itertuples(index=False)
    ]
    return Table(["Segment", "Method", "Latest", "IBNR"], rows, (0, 1))


def flags(run: PortfolioRun) -> Table:
    amount = amounts(run.summary)
    groups = run.review.groupby("flag", sort=False)
    rows = [
        Row([str(flag).capitalize(), count(own["segment"].nunique()), amount(own["at_stake"].max())])
        for flag, own in groups
    ]
    return Table(["Finding", "Segments", "Largest amount at stake"], rows)


def review(run: PortfolioRun, most: int) -> Table:
    amount = amounts(run.summary)
    shown = run.review.head(most)[["name", "flag", "at_stake", "detail"]]
    rows = [
        Row(
            [
                shorten(name, _LONGEST_NAME),
                flag,
                amount(stake) if is_known(stake) else "unknown",
                shorten(detail, 600),
            ]
        )
        for name, flag, stake, detail in shown.itertuples(index=False)
    ]
    note = cut_note(len(rows), len(run.review), "findings", "review.csv")
    return Table(["Segment", "Finding", "At stake", "Detail"], rows, (0, 1, 3), note)


def _subtotals(run: PortfolioRun, title: str, keys: "pd.Series[str]") -> Table:
    amount, table = amounts(run.summary), _reserved(run)
    groups = table.groupby(keys[table.index], sort=False)
    sums = _by_size(groups[_SUMMED].sum().assign(n=groups.size()))
    rows = [
        Row([shorten(key, _LONGEST_NAME), count(n), *map(amount, values)])
        for key, *values, n in sums.head(_MOST_GROUPS).itertuples()
    ]
    note = cut_note(len(rows), len(sums), "groups in the total", "segments.csv")
    total = Row(["Total", count(len(table)), *(amount(getattr(run.summary, n)) for n in _SUMMED)], "total")
    return Table([title, "Segments", "Latest", "IBNR", "Ultimate"], [*rows, total], note=note)


def by_key(run: PortfolioRun) -> list[Table]:
    """Return subtotals for each ``by`` column that groups the segments into a few."""
    few = min(_MOST_GROUPS, len(run.keys) - 1)
    return [_subtotals(run, str(name), keys) for name, keys in run.keys.items() if 1 < keys.nunique() <= few]


def by_method(run: PortfolioRun) -> Table:
    titles = run.segments["method"].map(METHOD_TITLES)
    return _subtotals(run, "Method", titles.where(run.segments["status"] == SELECTED, "Fallback"))


def by_origin(run: PortfolioRun) -> Table:
    amount = amounts(run.summary)
    sums = run.origins.groupby(run.origins["origin"].astype(str))[_SUMMED].sum()
    # Padding the digits sorts origin 9 before origin 10.
    order = sorted(sums.index, key=lambda label: re.sub(r"\d+", lambda digits: digits[0].zfill(9), label))
    order.sort(
        key=lambda label: parse_label(label, split="/" in label) is not None
    )  # prior origins come first
    rows = [
        Row([origin, *map(amount, values)])
        for origin, *values in sums.loc[order[-_MOST_ORIGINS:]].itertuples()
    ]
    note = cut_note(len(rows), len(sums), "origins in the total", "origins.csv")
    total = Row(["Total", *(amount(getattr(run.summary, name)) for name in _SUMMED)], "total")
    return Table(["Origin", "Latest", "IBNR", "Ultimate"], [*rows, total], note=note)


def with_status(run: PortfolioRun, status: str, most: int = 500) -> Table:
    """List the failed or the fallback segments with their reasons, the largest first."""
    amount, own = amounts(run.summary), run.segments[run.segments["status"] == status]
    shown = own.sort_values("latest", key=abs, ascending=False, na_position="first", kind="stable").head(most)
    rows = [
        Row([shorten(name, _LONGEST_NAME), amount(latest), amount(ibnr), shorten(reason, 600)])
        for name, latest, ibnr, reason in shown[["name", "latest", "ibnr", "reason"]].itertuples(index=False)
    ]
    note = cut_note(len(rows), len(own), f"{status} segments", "segments.csv")
    return Table(["Segment", "Latest", "IBNR", "Reason"], rows, (0, 3), note)


def segments(run: PortfolioRun, most: int = _MOST_SEGMENTS) -> Table:
    """List each segment's choice, the largest IBNR first."""
    amount, rows = amounts(run.summary), []
    shown = _by_size(run.segments).head(most)
    for row in shown.to_dict("records"):
        tied = (
            f"{amount(row['ibnr_low'])} to {amount(row['ibnr_high'])}"
            if is_known(row["ibnr_low"])
            else MISSING
        )
        choice = shorten(row["description"] or row["reason"], 200)
        cells: list[str | Marked] = [
            shorten(row["name"], _LONGEST_NAME),
            Marked(row["status"], row["status"]),
            choice,
        ]
        rows.append(Row([*cells, amount(row["latest"]), amount(row["ibnr"]), tied, amount(row["rmsep"])]))
    head = ["Segment", "Status", "Choice", "Latest", "IBNR", "Range over tied candidates", "rMSEP"]
    return Table(head, rows, (0, 1, 2), cut_note(len(rows), len(run.segments), "segments", "segments.csv"))
