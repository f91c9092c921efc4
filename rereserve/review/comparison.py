"""The movement between two booked reserves, of triangles or of portfolios."""

import html
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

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
    NEWLY_EARNED,
    OPENING,
    ORIGINS_REMOVED,
    PRIOR_ORIGINS,
    STEPS,
    Position,
    Steps,
    movement,
)
from rereserve.triangle.keys import UNNAMED, Key, segment_name
from rereserve.triangle.periods import Label

ADDED, REMOVED, UNEXPLAINED = "segments added", "segments removed or failed", "not analysed"
RATES = "exchange rates"
#: The steps that are shown only where they occur.
OCCASIONAL = (
    NEWLY_EARNED,
    ORIGINS_REMOVED,
    PRIOR_ORIGINS,
    CORRECTIONS,
    JUDGEMENTS,
    ADDED,
    REMOVED,
    UNEXPLAINED,
    RATES,
)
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
    by_origin : DataFrame
        The same by step, segment and origin. All three are in the reporting currency.
    actual_vs_expected : DataFrame
        As a record has it, by the segment's ``name`` and in its own currency.
    """

    steps: pd.DataFrame
    detail: pd.DataFrame
    warnings: tuple[str, ...]
    by_origin: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    actual_vs_expected: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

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
    parts: list[tuple[str, str, Label, Floats]] = []
    expected = []
    for key in dict.fromkeys([*was, *now]):
        old, new, name = was.get(key), now.get(key), segment_name(key)
        doubt = likeness(old, new) if alike and old and new else None
        if doubt and doubt.words:
            warnings.append(doubt.words if level == "origin" else f"{name}: {doubt.words}")
        steps = None
        if old and new and alike and not (doubt and doubt.other_book) and old.model and new.model:
            try:
                steps, columns = movement(old, new)
                expected.append(pd.DataFrame({"name": name or UNNAMED, **columns}))
            except ReserveError as error:
                if level == "origin":
                    raise
                warnings.append(f"The movement of {name} is not analysed. {error}")
        steps = _converted(steps or _in_one_step(old, new, n_amounts), old, new)
        parts += [(step, name, *row) for step, part in steps.items() for row in zip(*part, strict=True)]

    *labels, amounts = zip(*parts, strict=True)
    index = pd.MultiIndex.from_arrays(labels, names=["step", "segment", "origin"])
    by_origin = pd.DataFrame(np.array(amounts), index, list(AMOUNTS[:n_amounts]))
    detail = (
        by_origin.droplevel("segment")
        if level == "origin"
        else by_origin.groupby(["step", level], sort=False).sum()
    )
    used = set(labels[0])
    order = [*(STEPS[:-1] if alike else [OPENING]), *(step for step in OCCASIONAL if step in used), CLOSING]
    table = detail.groupby("step").sum().reindex(order, fill_value=0.0)
    ultimate = table["ultimate"]
    if level == "origin" and abs(restated := ultimate.get(STEPS[2], 0.0)) > 0.25 * abs(ultimate[OPENING]):
        warnings.append(
            f"Restated data moves the ultimate by {restated:,.0f}. Check that both runs are of the same business."
        )
    against = pd.concat(expected, ignore_index=True) if expected else pd.DataFrame()
    return Comparison(table, detail, tuple(warnings), by_origin, against)


def _converted(steps: Steps, old: Position | None, new: Position | None) -> Steps:
    """Return a segment's steps at its new exchange rate. It opens at the old one, and the difference is a step."""
    then, now = (side.fx for side in (old or new, new or old) if side)
    origins, opening = steps[OPENING]
    found = {
        step: (own, values * (then if step == OPENING else now)) for step, (own, values) in steps.items()
    }
    return found | ({RATES: (origins, opening * (now - then))} if now != then else {})


def _in_one_step(old: Position | None, new: Position | None, n_amounts: int) -> Steps:
    """Return a segment's steps without analysis. One that only a judgement brought in is no part of a selection."""
    origins = list(dict.fromkeys(origin for side in (old, new) if side for origin in side.rows["origin"]))

    def placed(side: Position | None, values: Callable[[Position, int], Floats]) -> Floats:
        table = np.zeros((len(origins), n_amounts))
        if side:
            table[[origins.index(origin) for origin in side.rows["origin"]]] = values(side, n_amounts)
        return table

    first, last = (placed(side, Position.amounts) for side in (old, new))
    steps, rest = {OPENING: first}, last - first
    if any(side and side.model is None for side in (old, new)):
        steps[JUDGEMENTS] = placed(new, Position.judged) - placed(old, Position.judged)
        rest = rest - steps[JUDGEMENTS]
    before, after = (side is not None and side.model is not None for side in (old, new))
    if before or after:
        steps[UNEXPLAINED if before and after else ADDED if after else REMOVED] = rest
    return {step: (origins, values) for step, values in (steps | {CLOSING: last}).items()}


def _measure(booked: Position) -> str | None:
    return _BOTH if "unpaid" in booked.rows else booked.measure
