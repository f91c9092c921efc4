"""A small company in two currencies, closed at a year end and at the two quarters after it."""

import warnings
from functools import cache

import pandas as pd

import rereserve as rr
from tests.claims import claims

BOTH = {"paid": "paid", "reported": "reported"}
#: Each valuation's month, counted from the start of 2015, and the rate of the euro then.
YEAR_END, MARCH, JUNE = 72, 75, 78
EURO = {YEAR_END: 0.5, MARCH: 0.6, JUNE: 0.6}
#: Each segment's line, country and currency.
SEGMENTS = (("motor", "UK", "GBP"), ("motor", "France", "EUR"), ("home", "France", "EUR"))
QUICK = {"risk": rr.RiskOptions(n_sims=100), "validate": False}
UNPRESENTED = {"report": False, "workbook": False}


@cache
def cells(month, every=3):
    parts = [
        claims(seed, "short", 7, 300)
        .cells(month, every)
        .assign(line=line, country=country, currency=currency)
        for seed, (line, country, currency) in enumerate(SEGMENTS)
    ]
    return pd.concat(parts, ignore_index=True)


def one_segment(month, every=3):
    return cells(month, every).query("country == 'UK'").drop(columns=["line", "country", "currency"])


def to_date(month, measure, rate):
    """Return the amounts at a valuation in pounds, at this ``rate``, by segment and origin."""
    rows = cells(month)
    rows = rows[rows["valuation_date"] == rows["valuation_date"].max()]
    pounds = rows[measure] * rows["currency"].map({"GBP": 1, "EUR": rate})
    return pounds.groupby([rows["line"] + " / " + rows["country"], rows["accident_year"]]).sum()


def came(start, end, measure):
    """Return the movement of the origins that had begun at the ``start``, at the rate of the ``end``."""
    return (to_date(end, measure, EURO[end]) - to_date(start, measure, EURO[end])).dropna()


def close(month, runs, previous=None, every=3):
    with warnings.catch_warnings(action="ignore", category=rr.ReserveWarning):
        run = rr.select_portfolio(
            cells(month, every),
            ["line", "country"],
            rr.ReserveSearch([rr.CapeCod()]),
            fx={"GBP": 1, "EUR": EURO[month]},
            previous=previous,
            n_jobs=1,
            **BOTH,
            **QUICK,
        )
        return rr.save_run(run, runs, **UNPRESENTED)
