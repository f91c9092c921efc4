"""A portfolio's reserves in their own currencies, beside what they come to in the reporting one."""

import pandas as pd

from rereserve.records import basis
from rereserve.records.record import PortfolioRun
from rereserve.reporting import totals
from rereserve.reporting.formatting import Digits
from rereserve.reporting.report.table import Column, Table, by_label
from rereserve.reporting.wording import amounts, reserve_field, reserve_title


def _columns(run: PortfolioRun, rows: pd.DataFrame) -> dict[str, Column]:
    summary, title = run.summary, reserve_title(run.summary)
    return {
        f"{title} in its own currency": Column(rows["own"], Digits.suiting(rows["own"]), ""),
        "Rate": Column(rows["fx"], "{:.10g}".format, ""),
        f"{title} in {basis.currency(summary) or 'the reporting currency'}": Column(
            rows[reserve_field(summary)], amounts(summary)
        ),
    }


def by_currency(run: PortfolioRun) -> Table:
    rows = totals.by_currency(run)
    return by_label("Currency", rows.index, _columns(run, rows))


def by_segment(run: PortfolioRun, most: int) -> Table:
    rows = totals.in_own_currencies(run)
    columns = {"Currency": Column(rows["currency"], str, "")} | _columns(run, rows)
    return by_label("Segment", rows["name"], columns, most)
