"""The movement between two records."""

import json
from typing import Any

import pandas as pd

from rereserve.api.inputs import stored_segments, valuation_month
from rereserve.errors import ReserveError, SettingError
from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs
from rereserve.portfolio.results import FAILED
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.settings import plan_of, search_again
from rereserve.records.store import PathLike, as_run
from rereserve.review.comparison import (
    ADDED,
    AMOUNTS,
    OCCASIONAL,
    REMOVED,
    UNEXPLAINED,
    Comparison,
    booked_movement,
)
from rereserve.review.movement import CLOSING, OPENING, STEPS, Members
from rereserve.search_spaces.files import estimator_from_plain
from rereserve.selection.outcome import Outcome
from rereserve.selection.selecting import select
from rereserve.triangle.keys import Key, segment_name
from rereserve.triangle.triangle import Triangle


def compare_runs(old: Run | PortfolioRun | PathLike, new: Run | PortfolioRun | PathLike) -> Comparison:
    """Explain the movement from one record's IBNR and ultimate to another's, for triangles or portfolios."""
    before, after = as_run(old), as_run(new)
    warnings = []
    for name in ("currency", "basis"):
        was, now = getattr(before.summary.about, name), getattr(after.summary.about, name)
        if was and now and was.casefold() != now.casefold():
            warnings.append(f"The runs differ in {name}: {was} and {now}. That shows as restated data.")
    if isinstance(before, Run) and isinstance(after, Run):
        was_booked, is_booked = (run.summary.models[0] for run in (before, after))
        carrying, model = (_model(booked.method, booked.params) for booked in (was_booked, is_booked))
        members = _members(search_again(before)._outcome) if carrying is None else [(1.0, carrying)]
        opening = before.origins[before.origins["model"] == was_booked.label]
        closing = after.origins[after.origins["model"] == is_booked.label]
        detail = booked_movement(before.triangle, members, opening, after.triangle, model, closing)
        warnings += _unlike(before, detail)
    elif isinstance(before, PortfolioRun) and isinstance(after, PortfolioRun):
        detail = _portfolios(before, after, warnings)
    else:
        raise SettingError(
            "One run is a portfolio and the other a single triangle. Compare two of the same kind."
        )
    used = set(detail.index.get_level_values("step"))
    order = [*STEPS[:-1], *(step for step in OCCASIONAL if step in used), CLOSING]
    return Comparison(detail.groupby("step").sum().reindex(order, fill_value=0.0), detail, tuple(warnings))


def _members(outcome: Outcome) -> Members:
    weights = outcome.choice.weights.tolist()
    return [(weight, outcome.grid.estimator(number)) for number, weight in enumerate(weights) if weight]


def _model(method: str, params: dict[str, Any]) -> Method | None:
    return None if method == "blend" else estimator_from_plain(method, params)


def _unlike(before: Run, detail: pd.DataFrame) -> list[str]:
    restated = detail["ultimate"].loc[STEPS[2]].sum()
    if abs(restated) <= 0.25 * abs(before.summary.ultimate):
        return []
    return [
        f"Restated data moves the ultimate by {restated:,.0f}. Check that both runs are of the same business."
    ]


def _portfolios(before: PortfolioRun, after: PortfolioRun, warnings: list[str]) -> pd.DataFrame:
    by = list(before.summary.by)
    if sorted(by) != sorted(after.summary.by):
        raise SettingError(
            f"The portfolios are split by {by} and by {list(after.summary.by)}. They must be the same."
        )
    old_data, new_data = dict(stored_segments(before, by)), dict(stored_segments(after, by))
    if _last_month(old_data) > _last_month(new_data):
        raise SettingError(
            f"The old run is valued at {before.summary.valuation}, after the new one at {after.summary.valuation}. "
            "Give the earlier first."
        )
    was, now = _reserved(before, by), _reserved(after, by)
    openings, closings = (dict(iter(run.origins.groupby("segment"))) for run in (before, after))
    parts = {}
    for key in dict.fromkeys([*was, *now]):
        opening, closing = (
            pd.Series({n: side[key][n] if key in side else 0.0 for n in AMOUNTS}) for side in (was, now)
        )
        lump = ADDED if key not in was else REMOVED if key not in now else UNEXPLAINED
        steps = pd.DataFrame({OPENING: opening, lump: closing - opening, CLOSING: closing}).T
        old, new = old_data.get(key), new_data.get(key)
        if lump == UNEXPLAINED and isinstance(old, Triangle) and isinstance(new, Triangle):
            try:
                carrying, model = (
                    _model(row["method"], json.loads(row["params"])) for row in (was[key], now[key])
                )
                if carrying is None:
                    members = _members(select(plan_of(before.summary.settings), Inputs(old)))
                else:
                    members = [(1.0, carrying)]
                detail = booked_movement(
                    old, members, openings[was[key]["segment"]], new, model, closings[now[key]["segment"]]
                )
                steps = detail.groupby("step", sort=False).sum()
            except ReserveError as error:
                warnings.append(f"The movement of {segment_name(key)} is not analysed. {error}")
        parts[segment_name(key)] = steps
    if not parts:
        raise SettingError("Neither portfolio has a segment with a reserve, so there is nothing to compare.")
    return pd.concat(parts, names=["segment", "step"]).swaplevel()


def _reserved(run: PortfolioRun, by: list[str]) -> dict[Key, dict[Any, Any]]:
    rows = zip(map(tuple, run.keys[by].to_numpy().tolist()), run.segments.to_dict("records"), strict=True)
    return {key: row for key, row in rows if row["status"] != FAILED}


def _last_month(segments: dict[Key, Any]) -> int:
    return max(valuation_month(data) for data in segments.values() if isinstance(data, Triangle))
