"""Between the results of segments and the totals and tables of a portfolio's record."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import pandas as pd

from rereserve.errors import SettingError
from rereserve.estimators.joint import Joint
from rereserve.estimators.parameters import is_number
from rereserve.portfolio.results import (
    BOTH_AMOUNTS,
    FAILED,
    FALLBACK,
    POOLED,
    SELECTED,
    Finding,
    SegmentResult,
)
from rereserve.portfolio.segment import History
from rereserve.records.record import PortfolioRun
from rereserve.records.schema import backtested_model
from rereserve.records.settings import tried_from
from rereserve.selection.previous import Previous
from rereserve.triangle.keys import Key, segment_name

_AMOUNTS = [f.name for f in fields(SegmentResult) if f.type == float | None]
#: The fields of a result that are no column of the table of segments.
_APART = ("origins", "findings", "tried", "more", "credibility", "effects", "profile", "cash_flows")
_CREDIBILITY = ["segment", "rate", "development", "own", "pool", "weight", "pooled"]


def choices_of(run: object, by: list[str]) -> dict[Key, History]:
    """Return the model that each segment of a portfolio run selected."""
    if not isinstance(run, PortfolioRun):
        raise SettingError(f"previous must be the run of a portfolio, or its folder, not {run!r}.")
    if sorted(by) != sorted(run.summary.by):
        raise SettingError(
            f"The previous run is split by {list(run.summary.by)}, not by {by}. They must be the same."
        )
    if run.summary.settings.rule == "blend":
        raise SettingError("The previous run's segments are blends, which have no one model to keep.")
    choices = {}
    for key, row in zip(run.keys[by].to_numpy().tolist(), run.segments.to_dict("records"), strict=True):
        # The entries of a judgements file are renewed or dropped one by one, so they do not carry over.
        chosen = row | (
            json.loads(row["selected"]) if row.get("selected") else {"params": json.loads(row["params"])}
        )
        entries = chosen["params"] if chosen["method"] == Joint.code else {"": chosen}
        models = {
            name: backtested_model(
                entry["method"],
                entry["params"],
                multiple if is_number(multiple := entry.get("apriori_multiple")) else None,
            )
            for name, entry in entries.items()
            if entry.get("status") == SELECTED
        }
        if models:
            views, summary = tuple(models.items()) if "" not in models else (), run.summary
            made = summary.valuation, summary.id if run.path else None, None if views else summary.measure
            choices[tuple(key)] = History(Previous(next(iter(models.values())), *made, views))
    return choices


def histories_of(run: PortfolioRun) -> dict[Key, History]:
    """Return what each segment of a record brought to its search."""
    tried = dict(iter(run.tried.groupby("segment"))) if len(run.tried) else {}
    given, histories = run.summary.previous, {}
    for key, row in zip(run.keys.to_numpy().tolist(), run.segments.to_dict("records"), strict=True):
        previous = None
        if given and row["previous"]:
            previous = Previous.from_json(row["previous"], None, given.run)
        histories[tuple(key)] = History(
            previous, tried_from(tried[row["segment"]]) if row["segment"] in tried else {} if tried else None
        )
    return histories


def portfolio_totals(results: list[SegmentResult]) -> dict[str, Any]:
    counts = Counter(result.status for result in results)
    kept = [result for result in results if result.status != FAILED]
    omitted = [result.latest for result in results if result.status == FAILED]
    errors = [result.rmsep for result in kept if result.rmsep is not None]
    return {
        "n_segments": len(results),
        **{f"n_{status}": counts[status] for status in (SELECTED, POOLED, FALLBACK, FAILED)},
        **{
            name: math.fsum(getattr(result, name) for result in kept)
            for name in ("latest", "ibnr", "ultimate")
        },
        **{
            name: math.fsum(r.more[name] for r in kept)
            for name in BOTH_AMOUNTS
            if kept and name in kept[0].more
        },
        "omitted_latest": None if None in omitted else math.fsum(filter(None, omitted)),
        "n_measured": len(errors),
        "rmsep_independent": math.hypot(*errors) if errors else None,
        "rmsep_correlated": math.fsum(errors) if errors else None,
    }


def standings(results: list[SegmentResult]) -> dict[str, Any]:
    counts = Counter(result.choice for result in results)
    fresh = math.fsum((result.fresh_ibnr if result.choice else result.ibnr) or 0.0 for result in results)
    return {"n_kept": counts["kept"], "n_changed": counts["changed"], "fresh_ibnr": fresh}


def payment_table(results: Iterable[SegmentResult]) -> pd.DataFrame:
    """Return the cash flows of all the segments, with each one's number first."""
    columns: dict[str, list[Any]] = {"segment": []}
    for number, result in enumerate(results):
        columns["segment"] += [number] * len(result.cash_flows.get("amount", ()))
        for name, values in result.cash_flows.items():
            columns.setdefault(name, []).extend(values)
    return pd.DataFrame(columns)


def segment_tables(results: Mapping[Key, SegmentResult], by: list[str]) -> dict[str, Any]:
    """Return the tables of a portfolio's record by name, with every finding in its ``review``."""
    segments, origins, flagged, tried, credibility = [], [], [], [], []
    for number, (key, result) in enumerate(results.items()):
        head = {"segment": number, "name": segment_name(key)}
        row = {name: value for name, value in vars(result).items() if name not in _APART}
        segments.append(head | row | {"params": json.dumps(result.params)} | result.more)
        origins += [
            dict(zip(("segment", *result.origins), (number, *row), strict=True))
            for row in zip(*result.origins.values(), strict=True)
        ]
        flagged += [(*head.values(), *finding) for finding in result.findings]
        tried += [(number, *row) for row in result.tried]
        credibility += [(number, *row) for row in result.credibility]
    review = pd.DataFrame(flagged, columns=["segment", "name", *Finding._fields]).astype({"at_stake": float})
    # A segment that could not be read has an unknown amount at stake, and comes first.
    review = review.sort_values("at_stake", ascending=False, na_position="first", kind="stable")
    table = pd.DataFrame(segments).astype(dict.fromkeys(_AMOUNTS, float))
    columns = None if origins else ["segment", "origin", "latest", "ibnr", "ultimate"]
    return {
        "keys": pd.DataFrame(list(results), columns=by),
        "segments": table.fillna({"pool_name": "", "selected": "", "judgement": 0.0}),
        "origins": pd.DataFrame(origins, columns=columns).fillna({"judgement": 0.0}),
        "review": review.reset_index(drop=True),
        "tried": pd.DataFrame(tried, columns=["segment", "valuation", "space"]),
        "credibility": pd.DataFrame(credibility, columns=_CREDIBILITY),
    }
