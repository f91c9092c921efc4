"""The movement between two records."""

import html
import json
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rereserve.errors import ReserveError, SettingError
from rereserve.estimators.inputs import Inputs
from rereserve.evidence.portfolios import stored_segments, valuation_month
from rereserve.evidence.record import PortfolioRun, Run
from rereserve.evidence.settings import plan_of, search_again
from rereserve.evidence.store import PathLike, as_run
from rereserve.portfolio.segment import FAILED
from rereserve.search_spaces.files import estimator_from_plain
from rereserve.selection.movement import CLOSING, OPENING, STEPS, Members, movement
from rereserve.selection.outcome import Outcome, select
from rereserve.triangle.entries import Key, segment_name
from rereserve.triangle.triangle import Triangle

ADDED, REMOVED, UNEXPLAINED = "segments added", "segments removed or failed", "not analysed"
_AMOUNTS = ["ibnr", "ultimate"]


@dataclass(frozen=True)
class Comparison:
    """The movement between two valuations. Opening and the steps after it add up to closing.

    Attributes
    ----------
    steps : DataFrame
        ``ibnr`` and ``ultimate`` by step.
    detail : DataFrame
        The same by step and origin; for portfolios, by step and segment.
    warnings : tuple of str
    """

    steps: pd.DataFrame
    detail: pd.DataFrame
    warnings: tuple[str, ...]

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(text)}</p>" for text in self.warnings)
        return self.steps.to_html(float_format="{:,.2f}".format) + notes


def compare_runs(old: Run | PortfolioRun | PathLike, new: Run | PortfolioRun | PathLike) -> Comparison:
    """Explain the movement from one record's IBNR and ultimate to another's, for triangles or portfolios."""
    before, after = as_run(old), as_run(new)
    warnings = []
    for name in ("currency", "basis"):
        was, now = getattr(before.summary.about, name), getattr(after.summary.about, name)
        if was and now and was.casefold() != now.casefold():
            warnings.append(f"The runs differ in {name}: {was} and {now}. That shows as restated data.")
    if isinstance(before, Run) and isinstance(after, Run):
        carrying = before.summary.models[0]
        members = (
            _members(search_again(before)._outcome)
            if carrying.method == "blend"
            else [(1.0, carrying.estimator())]
        )
        closing = after.origins[after.origins["model"] == after.summary.models[0].label]
        detail = movement(before.triangle, members, after.triangle, _by_origin(closing, after.triangle))
        warnings += _unlike(before, detail)
    elif isinstance(before, PortfolioRun) and isinstance(after, PortfolioRun):
        detail = _portfolios(before, after, warnings)
    else:
        raise SettingError(
            "One run is a portfolio and the other a single triangle. Compare two of the same kind."
        )
    used = set(detail.index.get_level_values("step"))
    order = [*STEPS[:-1], *(step for step in (ADDED, REMOVED, UNEXPLAINED) if step in used), CLOSING]
    return Comparison(detail.groupby("step").sum().reindex(order, fill_value=0.0), detail, tuple(warnings))


def _members(outcome: Outcome) -> Members:
    weights = outcome.choice.weights.tolist()
    return [(weight, outcome.grid.estimator(number)) for number, weight in enumerate(weights) if weight]


def _by_origin(rows: pd.DataFrame, triangle: Triangle) -> pd.DataFrame:
    return rows[_AMOUNTS].set_axis(Inputs(triangle).origins)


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
    closings = dict(iter(after.origins.groupby("segment")))
    parts = {}
    for key in dict.fromkeys([*was, *now]):
        opening, closing = (
            pd.Series({n: side[key][n] if key in side else 0.0 for n in _AMOUNTS}) for side in (was, now)
        )
        lump = ADDED if key not in was else REMOVED if key not in now else UNEXPLAINED
        steps = pd.DataFrame({OPENING: opening, lump: closing - opening, CLOSING: closing}).T
        old, new = old_data.get(key), new_data.get(key)
        if lump == UNEXPLAINED and isinstance(old, Triangle) and isinstance(new, Triangle):
            try:
                if was[key]["method"] == "blend":
                    members = _members(select(plan_of(before.summary.settings), Inputs(old)))
                else:
                    members = [
                        (1.0, estimator_from_plain(was[key]["method"], json.loads(was[key]["params"])))
                    ]
                rows = _by_origin(closings[now[key]["segment"]], new)
                steps = movement(old, members, new, rows).groupby("step", sort=False).sum()
            except ReserveError as error:
                warnings.append(f"The movement of {segment_name(key)} is not analysed. {error}")
        parts[segment_name(key)] = steps
    if not parts:
        raise SettingError("Neither portfolio has a segment with a reserve, so there is nothing to compare.")
    return pd.concat(parts, names=["segment", "step"]).swaplevel()


def _reserved(run: PortfolioRun, by: list[str]) -> dict[Key, dict[Any, Any]]:
    rows = zip(map(tuple, run.keys[by].to_numpy().tolist()), run.segments.to_dict("records"), strict=True)
    return {key: row for key, row in rows if row["status"] != FAILED}


def _last_month(segments: dict[Key, Triangle | ReserveError]) -> int:
    return max(valuation_month(data) for data in segments.values() if isinstance(data, Triangle))
