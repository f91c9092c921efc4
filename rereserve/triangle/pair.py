"""Paid and reported losses on the same origins and ages."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rereserve.errors import DataError
from rereserve.triangle import checks, frames
from rereserve.triangle.arrays import Floats
from rereserve.triangle.checks import last_ages
from rereserve.triangle.periods import Label, Periods
from rereserve.triangle.triangle import (
    MEASURES,
    Triangle,
    annotated,
    as_triangle,
    given_exposure,
    read_quietly,
    trimmed,
    with_measure,
    with_volume,
)


@dataclass(frozen=True, eq=False, repr=False)
class TrianglePair:
    """The paid and the reported triangle of one book.

    Parameters
    ----------
    paid, reported : Triangle
        They must have the same periods and shape, and each origin the same latest age. Where only one has
        exposure, it serves both. A row of prior origins must be in both or in neither.

    Examples
    --------
    >>> paid = Triangle.from_array([[40, 120], [50, None]], first_origin=2023, exposure=[200, 220])
    >>> X = TrianglePair(paid, Triangle.from_array([[100, 150], [110, None]], first_origin=2023))
    >>> X["reported"]
    <Triangle: 2 origins (2023 to 2024), 2 ages, valued 2024, with exposure>
    >>> X.to_frame()
       origin  development  valuation   paid  reported  exposure
    0    2023            1       2023   40.0     100.0     200.0
    1    2023            2       2024  120.0     150.0     200.0
    2    2024            1       2024   50.0     110.0     220.0
    """

    paid: Triangle
    reported: Triangle

    def __post_init__(self) -> None:
        paid, reported = self.paid, self.reported
        for measure, side in zip(MEASURES, (paid, reported), strict=True):
            if not isinstance(side, Triangle):
                raise DataError(
                    f"{measure} must be a Triangle, not a {type(side).__name__}. Read it with read_triangle first."
                )
        require_alike(paid, reported, "reported losses")
        if paid.exposure is None and reported.exposure is not None:
            paid = with_volume(paid, given_exposure(reported))
        elif reported.exposure is None and paid.exposure is not None:
            reported = with_volume(reported, given_exposure(paid))
        _require_same_exposure(paid, reported)
        if paid.notes.earning != reported.notes.earning:
            # What the premiums or the headings of one measure tell holds for both.
            told = max(
                (paid.notes.earning, reported.notes.earning),
                key=lambda own: (own.shares is not None, own.underwriting),
            )
            paid, reported = (
                annotated(side, replace(side.notes, earning=told), side.hindsight)
                for side in (paid, reported)
            )
        vars(self).update(paid=with_measure(paid, "paid"), reported=with_measure(reported, "reported"))

    def __getitem__(self, measure: str) -> Triangle:
        if not isinstance(measure, str) or measure not in MEASURES:
            raise KeyError(f'A TrianglePair holds X["paid"] and X["reported"], not X[{measure!r}].')
        return self.paid if measure == "paid" else self.reported

    @property
    def periods(self) -> Periods:
        """The calendar of the rows and diagonals."""
        return self.paid.periods

    @property
    def origins(self) -> tuple[Label, ...]:
        """The name of each row."""
        return self.paid.origins

    @property
    def valuation(self) -> Label:
        """The name of the latest diagonal."""
        return self.paid.valuation

    @property
    def last_diagonal(self) -> int:
        """The latest diagonal that holds a cell."""
        return self.paid.last_diagonal

    @property
    def exposure(self) -> Floats | None:
        """The latest exposure of each origin."""
        return self.paid.exposure

    @cached_property
    def hindsight(self) -> "TrianglePair | None":
        """The same data with the cells after the valuation, where both measures have the same ones."""
        if self.paid.hindsight and self.reported.hindsight:
            with suppress(DataError):  # a fault after the valuation must not stop the valuation
                return TrianglePair(self.paid.hindsight, self.reported.hindsight)
        return None

    @property
    def reading(self) -> tuple[tuple[str, str], ...]:
        """What was understood, as (name, text) pairs. What holds for one measure only is named for it."""
        paid, reported = self.paid.reading, self.reported.reading
        lines = [("measures", "paid and reported")]
        own = [line for line in reported if line not in paid]
        for name, text in paid:
            lines.append((name, text) if (name, text) in reported else (f"paid {name}", text))
            lines += [(f"reported {other}", words) for other, words in own if other == name]
            own = [line for line in own if line[0] != name]
        return (*lines, *((f"reported {name}", text) for name, text in own))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What is doubtful in the cells up to the valuation. What holds for one measure only is named for it."""
        return pair_warnings(self, self.paid.warnings, self.reported.warnings)

    def cut(self, diagonal: int) -> "TrianglePair":
        """Return the pair as it was known at a diagonal, without hindsight.

        An origin whose latest cell is then blank in one measure stops at the last age that both have.
        """
        paid, reported = self.paid.cut(diagonal), self.reported.cut(diagonal)
        ends = [last_ages(side.cumulative).tolist() for side in (paid, reported)]
        if paid.periods == reported.periods and ends[0] == ends[1]:
            return _of_checked(paid, reported)
        known = self.paid.diagonals <= diagonal
        cells = [np.where(known, self[measure].cumulative, np.nan) for measure in MEASURES]
        return _of_common_ages(cells, self.periods, given_exposure(self.paid))

    def digest(self) -> str:
        """Return the SHA-256 of both triangles' digests, the same on every platform."""
        return digest_of_both(self.paid, self.reported)

    def to_frame(self) -> pd.DataFrame:
        """Return a row per observed cell: origin, development (from 1), valuation, paid, reported and any exposure."""
        return frames.to_frame({measure: self[measure] for measure in MEASURES})

    def __eq__(self, other: object) -> bool:
        return self.digest() == other.digest() if isinstance(other, TrianglePair) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.digest())

    def __reduce__(self) -> tuple[Any, ...]:
        return TrianglePair, (self.paid, self.reported)

    def __repr__(self) -> str:
        return repr(self.paid).replace("<Triangle:", "<TrianglePair: paid and reported,")

    def _repr_html_(self) -> str:
        tables = "".join(f"<h4>{m.capitalize()}</h4>{frames.to_html(self[m])}" for m in MEASURES)
        return tables + frames.notes_to_html(self.reading, self.warnings)


def digest_of_both(paid: Triangle, reported: Triangle) -> str:
    return hashlib.sha256(f"paid {paid.digest()} reported {reported.digest()}".encode()).hexdigest()


def as_data(X: object) -> Triangle | TrianglePair:
    """Return a Triangle or a TrianglePair as it is, and rows of either's ``to_frame`` as what they came from.

    Any other DataFrame is read as one Triangle. No warnings are raised.

    >>> X = TrianglePair(Triangle.from_array([[40, 120], [50, None]]), Triangle.from_array([[90, 150], [99, None]]))
    >>> as_data(X.to_frame().iloc[[2, 0]])
    <TrianglePair: paid and reported, 2 origins (1 to 2), 1 age, valued 2>
    """
    if isinstance(X, TrianglePair):
        return X
    if not (isinstance(X, pd.DataFrame) and frames.has_own_columns(X, MEASURES)):
        return as_triangle(X)
    if parts := frames.from_own_frame(X, MEASURES):
        return _of_common_ages(*parts)
    return read_quietly(X, paid="paid", reported="reported")


def pair_warnings(pair: TrianglePair, paid: tuple[str, ...], reported: tuple[str, ...]) -> tuple[str, ...]:
    """Return any sign of a swap, and then the two measures' warnings, with those that they share given once."""
    return (
        *checks.swapped(pair.paid, pair.reported),
        *(text if text in reported else f"Paid: {text}" for text in paid),
        *(f"Reported: {text}" for text in reported if text not in paid),
    )


def require_alike(paid: Triangle, other: Triangle, what: str) -> None:
    """Refuse a triangle of ``what`` that does not end on the same cells as the paid losses."""
    ours, theirs = paid.periods, other.periods
    offset, rest = divmod(theirs.start - ours.start, ours.origin_months)
    if rest or ours.shifted(offset) != theirs:
        raise DataError(
            f"The paid losses have {ours.describe()} from origin {paid.origins[0]}, but the {what} have "
            f"{theirs.describe()} from origin {other.origins[0]}. Give both in the same periods, or bring them "
            "together with --grain."
        )
    own_ages, other_ages = last_ages(paid.cumulative).tolist(), last_ages(other.cumulative).tolist()
    if offset or own_ages != other_ages:
        ages = dict(enumerate(own_ages)), dict(enumerate(other_ages, offset))
        row = min(n for n in {*ages[0], *ages[1]} if ages[0].get(n, 0) != ages[1].get(n, 0))
        own, others = ages[0].get(row, 0), ages[1].get(row, 0)
        has, lacks = ("paid losses", what) if own > others else (what, "paid losses")
        raise DataError(
            f"Origin {ours.origin_label(row)} has {has} at development {max(own, others)}, but no {lacks}. Both "
            "must end on the same cells: fill it in, with 0 for nil, or cut both with --as-of."
        )
    prior = paid.prior_origins or other.prior_origins
    if prior and None in (paid.prior_origins, other.prior_origins):
        has, lacks = ("paid losses", what) if paid.prior_origins else (what, "paid losses")
        raise DataError(
            f"The {has} have the row {prior.label!r}, but the {lacks} have no amount for it. Give the row in "
            "both or in neither."
        )


def _require_same_exposure(paid: Triangle, reported: Triangle) -> None:
    if paid.exposure is None or reported.exposure is None:
        return
    ours, theirs = (np.c_[given_exposure(side)] for side in (paid, reported))
    if by_age := paid.exposure_history is not None or reported.exposure_history is not None:
        both = ~np.isnan(paid.cumulative + reported.cumulative)
        ours, theirs = np.where(both, ours, np.nan), np.where(both, theirs, np.nan)
    differs = (ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))
    if differs.any():
        row, age = np.argwhere(differs)[0]
        one, other = ("blank" if np.isnan(v) else f"{v:,.15g}" for v in (ours[row, age], theirs[row, age]))
        raise DataError(
            f"The exposure of origin {paid.origins[row]}{f' at development {age + 1}' * by_age} is {one} beside the "
            f"paid losses and {other} beside the reported. Give it on one side only, or with --exposure-file."
        )


def _of_checked(paid: Triangle, reported: Triangle) -> TrianglePair:
    pair = object.__new__(TrianglePair)
    vars(pair).update(paid=paid, reported=reported)
    return pair


def _of_common_ages(cells: list[Floats], periods: Periods, exposure: Floats | None) -> TrianglePair:
    """Return the pair in which each origin stops at the last age that both measures have."""
    shared = np.arange(cells[0].shape[1]) < last_ages(cells[0] + cells[1])[:, None]
    if not shared.any():
        raise DataError("No cell has both a paid and a reported amount.")
    sides = []
    for measure, own in zip(MEASURES, cells, strict=True):
        side = trimmed(np.where(shared, own, np.nan), periods, exposure)
        if lost := np.count_nonzero(~np.isnan(own[~shared])):
            text = f"Latest amounts that the other measure lacks were left out: {lost:,}."
            side = annotated(side, side.notes.plus(warnings=[text]), None)
        sides.append(with_measure(side, measure))
    return _of_checked(*sides)
