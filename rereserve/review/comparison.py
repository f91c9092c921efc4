"""The movement between two booked reserves, of triangles or of portfolios."""

import html
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rereserve.errors import ReserveError, SettingError
from rereserve.kernel.losses import Floats
from rereserve.review.likeness import OTHER_BOOK, likeness
from rereserve.review.movement import (
    AMOUNTS,
    CLOSING,
    CORRECTIONS,
    JUDGEMENTS,
    OPENING,
    ORIGINS_REMOVED,
    PRIOR_ORIGINS,
    STEPS,
    Position,
    Steps,
    movement,
)
from rereserve.triangle.keys import Key, segment_name
from rereserve.triangle.periods import Label

ADDED, REMOVED, UNEXPLAINED = "segments added", "segments removed or failed", "not analysed"
#: The steps that are shown only where they occur.
OCCASIONAL = (ORIGINS_REMOVED, PRIOR_ORIGINS, CORRECTIONS, JUDGEMENTS, ADDED, REMOVED, UNEXPLAINED)
_BOTH = "both"
_MEASURE_WORDS = {None: "one measure", "paid": "paid", "reported": "reported", _BOTH: "paid and reported"}


@dataclass(frozen=True)
class Comparison:
    """The movement between two valuations. Opening and the steps after it add up to closing.

    Attributes
    ----------
    steps : DataFrame
        ``ibnr`` and ``ultimate`` by step, and on both measures ``unpaid``.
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


def compare_positions(was: Mapping[Key, Position], now: Mapping[Key, Position], level: str) -> Comparison:
    """Explain the movement of the segments that have a reserve, in detail by "segment" or, for one, by "origin"."""
    if not was and not now:
        raise SettingError("Neither portfolio has a segment with a reserve, so there is nothing to compare.")
    measures = [_measure(next(iter(side.values()))) for side in (was, now) if side]
    n_amounts = 2 + (set(measures) == {_BOTH})
    alike = len(set(measures)) == 1 or (None in measures and _BOTH not in measures)
    warnings = []
    if not alike:
        warnings.append(
            f"The runs are on different measures: the old on {_MEASURE_WORDS[measures[0]]}, and the new on "
            f"{_MEASURE_WORDS[measures[1]]}. Their IBNR may not mean the same, and the movement is not analysed."
        )
    if was and now and not was.keys() & now.keys():
        warnings.append(f"{OTHER_BOOK} They have no segment in common.")
    rows: dict[tuple[str, Label], Floats] = {}
    for key in dict.fromkeys([*was, *now]):
        old, new = was.get(key), now.get(key)
        doubt = likeness(old, new) if alike and old and new else None
        if doubt and doubt.words:
            warnings.append(doubt.words if level == "origin" else f"{segment_name(key)}: {doubt.words}")
        analysed = alike and not (doubt and doubt.other_book)
        if level == "origin" and old and new:
            steps = movement(old, new) if analysed else _by_origin_only(old, new, n_amounts)
            rows |= {(step, o): row for step, part in steps.items() for o, row in zip(*part, strict=True)}
            continue
        totals = _in_one_step(old, new, n_amounts)
        if analysed and old and new and UNEXPLAINED in totals:
            try:
                totals = {step: part.sum(axis=0) for step, (_, part) in movement(old, new).items()}
            except ReserveError as error:
                warnings.append(f"The movement of {segment_name(key)} is not analysed. {error}")
        rows |= {(step, segment_name(key)): row for step, row in totals.items()}

    index = pd.MultiIndex.from_tuples(rows, names=["step", level])
    detail = pd.DataFrame(np.array(list(rows.values())), index, list(AMOUNTS[:n_amounts]))
    used = {step for step, _ in rows}
    order = [*(STEPS[:-1] if alike else [OPENING]), *(step for step in OCCASIONAL if step in used), CLOSING]
    table = detail.groupby("step").sum().reindex(order, fill_value=0.0)
    ultimate = table["ultimate"]
    if level == "origin" and abs(restated := ultimate.get(STEPS[2], 0.0)) > 0.25 * abs(ultimate[OPENING]):
        warnings.append(
            f"Restated data moves the ultimate by {restated:,.0f}. Check that both runs are of the same business."
        )
    return Comparison(table, detail, tuple(warnings))


def _in_one_step(old: Position | None, new: Position | None, n_amounts: int) -> dict[str, Floats]:
    """Return a segment's totals without analysis. One that only a judgement brought in is no part of a selection."""
    nothing = np.zeros(n_amounts)
    first, last = (side.amounts(n_amounts).sum(axis=0) if side else nothing for side in (old, new))
    steps, rest = {OPENING: first}, last - first
    if any(side and side.model is None for side in (old, new)):
        released, added = (side.judged(n_amounts) if side else nothing for side in (old, new))
        steps[JUDGEMENTS], rest = added - released, rest - (added - released)
    before, after = (side is not None and side.model is not None for side in (old, new))
    if before or after:
        steps[UNEXPLAINED if before and after else ADDED if after else REMOVED] = rest
    return steps | {CLOSING: last}


def _measure(booked: Position) -> str | None:
    return _BOTH if "unpaid" in booked.rows else booked.measure


def _by_origin_only(old: Position, new: Position, n_amounts: int) -> Steps:
    first, last = (pd.DataFrame(side.amounts(n_amounts), list(side.rows["origin"])) for side in (old, new))
    tables = {OPENING: first, UNEXPLAINED: last.sub(first, fill_value=0.0), CLOSING: last}
    return {step: (list(table.index), table.to_numpy()) for step, table in tables.items()}
