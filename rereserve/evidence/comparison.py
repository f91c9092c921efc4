"""The movement between two records."""

import html
import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from rereserve.errors import ReserveError, SettingError
from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs
from rereserve.evidence.portfolios import stored_segments, valuation_month
from rereserve.evidence.record import PortfolioRun, Run
from rereserve.evidence.settings import plan_of, search_again
from rereserve.evidence.store import PathLike, as_run
from rereserve.portfolio.segment import FAILED
from rereserve.reading.entries import Key, segment_name
from rereserve.review.movement import CLOSING, OPENING, ORIGINS_REMOVED, STEPS, Members, movement
from rereserve.search_spaces.files import estimator_from_plain
from rereserve.selection.outcome import Outcome
from rereserve.selection.selecting import select
from rereserve.triangle.triangle import Triangle

ADDED, REMOVED, UNEXPLAINED = "segments added", "segments removed or failed", "not analysed"
CORRECTIONS, PRIOR_ORIGINS = "corrections", "prior origins"
#: The steps that are shown only where they occur.
_OCCASIONAL = (ORIGINS_REMOVED, PRIOR_ORIGINS, CORRECTIONS, ADDED, REMOVED, UNEXPLAINED)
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
        was_booked, is_booked = (run.summary.models[0] for run in (before, after))
        carrying, model = (_model(booked.method, booked.params) for booked in (was_booked, is_booked))
        members = _members(search_again(before)._outcome) if carrying is None else [(1.0, carrying)]
        opening = before.origins[before.origins["model"] == was_booked.label]
        closing = after.origins[after.origins["model"] == is_booked.label]
        detail = _booked_movement(before.triangle, members, opening, after.triangle, model, closing)
        warnings += _unlike(before, detail)
    elif isinstance(before, PortfolioRun) and isinstance(after, PortfolioRun):
        detail = _portfolios(before, after, warnings)
    else:
        raise SettingError(
            "One run is a portfolio and the other a single triangle. Compare two of the same kind."
        )
    used = set(detail.index.get_level_values("step"))
    order = [*STEPS[:-1], *(step for step in _OCCASIONAL if step in used), CLOSING]
    return Comparison(detail.groupby("step").sum().reindex(order, fill_value=0.0), detail, tuple(warnings))


def _members(outcome: Outcome) -> Members:
    weights = outcome.choice.weights.tolist()
    return [(weight, outcome.grid.estimator(number)) for number, weight in enumerate(weights) if weight]


def _booked_movement(
    old: Triangle,
    members: Members,
    opening: pd.DataFrame,
    new: Triangle,
    model: Method | None,
    closing: pd.DataFrame,
) -> pd.DataFrame:
    """Return the movement between two records' rows by origin. ``model`` is the new one, or None for a blend.

    Where a fault has since been corrected, a model no longer gives what was booked. That gap is its own step.
    """
    carried = _carried(old), _carried(new)
    opening, closing = (
        rows[_AMOUNTS].tail(int(X.present.sum())).set_axis(Inputs(X).origins)
        for rows, X in ((opening, old), (closing, new))
    )
    today, tail = closing, None
    if model is not None:
        fitted = clone(model)._fit(Inputs(new, needs_ratio=False))
        today, tail = fitted.summary()[_AMOUNTS].tail(len(closing)).set_axis(closing.index), fitted.tail_
    detail = movement(*_from_first_age(old, members, new.periods.first_age), new, today, tail)
    steps = {step: rows.droplevel("step") for step, rows in detail.groupby("step", sort=False)}
    gaps = steps[OPENING].sub(opening, fill_value=0.0), closing.sub(steps[CLOSING], fill_value=0.0)
    if max(gap.abs().to_numpy().max() for gap in gaps) > 1e-8 * opening.abs().to_numpy().max():
        steps |= {OPENING: opening, CORRECTIONS: gaps[0].add(gaps[1], fill_value=0.0), CLOSING: closing}
    if old.prior_origins or new.prior_origins:
        steps[PRIOR_ORIGINS] = carried[1].sub(carried[0], fill_value=0.0)
        steps |= {
            end: pd.concat([rows, steps[end]]) for end, rows in zip((OPENING, CLOSING), carried, strict=True)
        }
    last = steps.pop(CLOSING)
    return pd.concat({**steps, CLOSING: last}, names=detail.index.names)


def _from_first_age(old: Triangle, members: Members, first_age: int) -> tuple[Triangle, Members]:
    """Drop the empty ages that format 1 put before ages such as 15, 27, 39, and renumber the settings by age."""
    n_empty, rest = divmod(first_age - old.periods.first_age, old.periods.development_months)
    if rest or n_empty <= 0 or not np.isnan(old.cumulative[:, :n_empty]).all():
        return old, members

    def renumbered(model: Method) -> Method:
        params = model.get_params(deep=False)
        by_age = {
            n: params[n][n_empty:] for n in ("n_periods", "drop_high", "drop_low") if np.ndim(params[n])
        }
        cells = [(origin, age - n_empty) for origin, age in params["exclude"] or () if age > n_empty]
        moved: Method = clone(model).set_params(**by_age, exclude=cells or None)
        return moved

    trimmed = Triangle(old.cumulative[:, n_empty:], replace(old.periods, first_age=first_age), old.exposure)
    return trimmed, [(weight, renumbered(model)) for weight, model in members]


def _carried(triangle: Triangle) -> pd.DataFrame:
    """Return the row of a triangle's prior origins, or no row."""
    prior = [triangle.prior_origins] if triangle.prior_origins else []
    amounts = {"ibnr": 0.0, "ultimate": [row.latest for row in prior]}
    return pd.DataFrame(amounts, index=[row.label for row in prior], dtype=float)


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
            pd.Series({n: side[key][n] if key in side else 0.0 for n in _AMOUNTS}) for side in (was, now)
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
                detail = _booked_movement(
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


def _last_month(segments: dict[Key, Triangle | ReserveError]) -> int:
    return max(valuation_month(data) for data in segments.values() if isinstance(data, Triangle))
