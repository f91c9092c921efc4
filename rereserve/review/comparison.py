"""The movement between two booked reserves, with the steps that only some pairs have."""

import html
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.base import clone

from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs
from rereserve.review.movement import CLOSING, OPENING, ORIGINS_REMOVED, Members, movement
from rereserve.triangle.triangle import Triangle

ADDED, REMOVED, UNEXPLAINED = "segments added", "segments removed or failed", "not analysed"
CORRECTIONS, PRIOR_ORIGINS = "corrections", "prior origins"
#: The steps that are shown only where they occur.
OCCASIONAL = (ORIGINS_REMOVED, PRIOR_ORIGINS, CORRECTIONS, ADDED, REMOVED, UNEXPLAINED)
AMOUNTS = ["ibnr", "ultimate"]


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


def booked_movement(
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
        rows[AMOUNTS].tail(int(X.present.sum())).set_axis(Inputs(X).origins)
        for rows, X in ((opening, old), (closing, new))
    )
    today, tail = closing, None
    if model is not None:
        fitted = clone(model)._fit(Inputs(new, needs_ratio=False))
        today, tail = fitted.summary()[AMOUNTS].tail(len(closing)).set_axis(closing.index), fitted.tail_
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
