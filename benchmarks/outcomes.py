"""Schedule P as it stood in past years: each segment's profile for the ranges, and what then happened."""

import pickle
import warnings
from typing import NamedTuple

import pandas as pd
from harness import DATA

import rereserve as rr
from rereserve.api.range_checks import replayed
from rereserve.portfolio.pooling import build_pools
from rereserve.portfolio.segments import SegmentData
from rereserve.ranges.profiles import profile_of
from rereserve.selection.plan import make_plan

MEASURES = {"paid": ("paid",), "reported": ("reported",), "joint": ("paid", "reported")}
YEARS = (1997, 1996, 1995)
FIRST_ORIGIN = 1988


class Setup(NamedTuple):
    """``panel`` is "positive" as in the other benchmarks, "others" for the segments that it drops, or "meyers"."""

    measure: str
    pooled: bool
    year: int = 1997
    panel: str = "positive"


SETUPS = [
    *(Setup(measure, pooled, year) for year in YEARS for measure in MEASURES for pooled in (False, True)),
    Setup("joint", True, panel="meyers"),
    *(Setup(measure, False, panel="others") for measure in ("paid", "reported")),
]


def panel(cells, setup):
    """Yield each segment's line, company and rows."""
    measures = list(MEASURES[setup.measure])
    meyers = set(pd.read_csv(DATA / "meyers_200.csv").set_index(["line", "company"]).index)
    for key, rows in cells.groupby(["line", "company"]):
        amounts = rows[measures].to_numpy()
        final = (amounts[rows.development == 10].sum(axis=0) > 0).all()
        positive = (
            final and (rows.premium > 0).all() and (amounts[rows.origin + rows.development <= 1998] > 0).all()
        )
        if {"positive": positive, "others": final and not positive, "meyers": key in meyers}[setup.panel]:
            yield *key, rows


def outcomes(cells, setup):
    """Return a row for each segment: its ``profile``, the totals at the oldest age then known, and ``one_year``."""
    measures, rows, triangles = MEASURES[setup.measure], [], []
    with warnings.catch_warnings(action="ignore", category=rr.ReserveWarning):
        for line, company, own in panel(cells, setup):
            end = own[(own.development == setup.year - FIRST_ORIGIN + 1) & (own.origin <= setup.year)]
            totals = {measure: end[measure].sum() for measure in measures}
            rows.append({"name": f"{line} / {company}", "line": line, "company": company, **totals})
            known = own[["origin", "development", "premium", *measures]]
            named = {measure: measure for measure in measures}
            triangles.append(rr.Triangle.from_frame(known, exposure="premium", as_of=setup.year + 1, **named))
    table = pd.DataFrame(rows)
    pools = build_pools(triangles, table.line.tolist()) if setup.pooled else [{}] * len(table)
    members = [
        SegmentData((name,), X, own) for name, X, own in zip(table.name, triangles, pools, strict=True)
    ]
    found = pd.DataFrame(
        {"name": name, "profile": profile_of(name, model), "one_year": result}
        for name, model, result in replayed(members, make_plan(rr.ReserveSearch().get_params(deep=False)), 1)
    )
    tuning = sorted(cells.company[cells.positive].unique())[::2]
    others = sorted(set(cells.company) - set(cells.company[cells.positive]))[::2]
    return table.merge(found).assign(tuning=lambda table: table.company.isin(tuning + others))


def read_cells():
    """Return Schedule P, marking the segments that are positive on either measure."""
    cells = pd.read_csv(DATA / "schedule_p.csv.gz")
    kept = {key[:2] for measure in ("paid", "reported") for key in panel(cells, Setup(measure, False))}
    return cells.assign(positive=pd.MultiIndex.from_frame(cells[["line", "company"]]).isin(kept))


def all_outcomes(cache=None):
    """Return the outcomes of every setup. ``cache`` is a file that keeps them, as they take some minutes."""
    if cache and cache.exists():
        return pickle.loads(cache.read_bytes())
    cells = read_cells()
    found = {setup: outcomes(cells, setup) for setup in SETUPS}
    if cache:
        cache.write_bytes(pickle.dumps(found))
    return found
