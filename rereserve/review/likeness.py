"""Whether two runs are of one book, going by the cells that both have."""

from typing import NamedTuple

import numpy as np

from rereserve.estimators.base import Reserver
from rereserve.kernel.losses import Floats
from rereserve.review.movement import Position
from rereserve.triangle.triangle import Triangle

#: How the two warnings begin.
OTHER_BOOK, MOSTLY_RESTATED = "The two runs do not look like one book.", "Most of the history has changed."
#: A cell has changed beyond the first share of itself. Two books are apart if, once they are brought to one scale,
#: most cells still differ by the second.
_CHANGED, _APART = 0.01, 0.1
_FEWEST_CELLS = 3


class Likeness(NamedTuple):
    other_book: bool = False
    words: str = ""


def likeness(old: Position, new: Position) -> Likeness:
    """Tell another book from a restatement. Another unit or currency moves every cell alike, and is a restatement."""
    if not (isinstance(old.model, Reserver) and isinstance(new.model, Reserver)):
        return Likeness()
    was, now = _shared_cells(old.model.triangle_, new.model.triangle_)
    with np.errstate(all="ignore"):
        gaps = np.log(now / was)[(was != 0) | (now != 0)]
    changed = int((~(np.abs(gaps) <= _CHANGED)).sum())
    if gaps.size < _FEWEST_CELLS or changed <= gaps.size / 2:
        return Likeness()
    facts = f"Of the {gaps.size:,} cells that both have, {changed:,} differ."
    scale = np.median(finite) if (finite := gaps[np.isfinite(gaps)]).size else 0.0
    renamed = bool(old.name and new.name and old.name != new.name)
    if renamed or np.mean(np.abs(gaps - scale) <= _APART) < 0.5:
        names = f" The old is of {old.name}, and the new of {new.name}." * renamed
        advice = "The movement is not analysed. Check that the previous run is this book's."
        return Likeness(True, f"{OTHER_BOOK}{names} {facts} {advice}")
    return Likeness(
        False,
        f"{MOSTLY_RESTATED} {facts} That shows as restated data, so check that both runs are of the same business.",
    )


def _shared_cells(old: Triangle, new: Triangle) -> Floats:
    """Return the amounts of each origin and age that both triangles have: (2, cell)."""

    def cells(triangle: Triangle) -> dict[tuple[int, int, int], float]:
        periods, (rows, ages) = triangle.periods, np.nonzero(~np.isnan(triangle.cumulative))
        starts = (periods.start + rows * periods.origin_months).tolist()
        months = (periods.first_age + ages * periods.development_months).tolist()
        places = ((start, periods.origin_months, age) for start, age in zip(starts, months, strict=True))
        return dict(zip(places, triangle.cumulative[rows, ages].tolist(), strict=True))

    was, now = cells(old), cells(new)
    return np.array([(amount, now[place]) for place, amount in was.items() if place in now]).reshape(-1, 2).T
