"""Rows such as "2015 & prior", which hold all the origins before the first."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.entries import CellParts, Ints, Mask
from rereserve.reading.tables.table import RawColumn, shown
from rereserve.triangle.arrays import Floats
from rereserve.triangle.keys import Key
from rereserve.triangle.labels import any_span, folded, in_financial_year
from rereserve.triangle.triangle import PriorOrigins

NO_PRIOR_AMOUNT = "The row of prior origins has no amount at the valuation, so the totals leave it out."
_EARLIER = r"(?:PRIOR|EARLIER|BEFORE|OLDER|PREVIOUS|PREV|PRE|ANTERIEURE?S?|AVANT|FRUHER|VORJAHRE|ALTER)"
_YEARS = r"(?: (?:ACCIDENT |UNDERWRITING |POLICY )?(?:YEARS?|YRS?|AYS?|PERIODS?|QUARTERS?))?\.?"
_PRIOR = re.compile(
    rf"(?:ALL )?{_EARLIER}{_YEARS}|(?P<short>.*\d) ?& ?P|"
    rf"(?P<through>.*\d) ?(?:&|\+|/|AND|OR|ET|UND)? ?\(?{_EARLIER}{_YEARS}\)?|"
    rf"(?:<=|=<|≤|UP TO|THROUGH|BIS|{_EARLIER} ?(?:&|AND|-) ?(?<!PRE-)) ?(?P<to>.*\d)|"
    rf"(?:<|VOR|{_EARLIER}(?: TO| THAN)?)[ -]?(?P<before>.*\d)"
)


def is_prior(value: object) -> bool:
    """Return whether a label stands for all the origins up to some date.

    >>> [is_prior(label) for label in ("2015 & prior", "Pre-2016", "<=2015", "Prior", "Premium 2015")]
    [True, True, True, True, False]
    """
    found = isinstance(value, str) and len(value) < 60 and _PRIOR.fullmatch(folded(value).rstrip("*:"))
    return bool(found and (not found.lastgroup or any_span(found[found.lastgroup])))


def prior_end(label: str, year_end: int | None) -> int | None:
    """Return the first month after the origins that such a label covers, or None if it does not say."""
    found = _PRIOR.fullmatch(folded(label).rstrip("*:"))
    text = found[found.lastgroup] if found and found.lastgroup else ""
    if not found or not (span := any_span(text, split="/" in text)):
        return None
    span = in_financial_year(span, year_end)
    return span.start if found.lastgroup == "before" else span.end


@dataclass(frozen=True)
class PriorRows:
    """The entries in such rows. Their diagonals are those of an origin just before the first."""

    entries: Mask
    labels: RawColumn
    diagonals: Ints
    losses: Floats
    incremental: bool
    summed: bool
    dated: bool
    parts: CellParts | None
    nil_counts: bool = False

    def as_case_reserves(
        self, segments: Mapping[Key, Ints], paid: "PriorRows", paid_segments: Mapping[Key, Ints]
    ) -> "PriorRows":
        """Return the rows with their zeros as amounts, but for those that fill the future in the paid row too."""
        losses = self.losses.copy()
        for key in segments.keys() & paid_segments.keys():
            own, theirs = segments[key], paid_segments[key]
            amounts = paid.losses[theirs]
            given = paid.entries[theirs] & (~np.isnan(amounts) if paid.incremental else np.abs(amounts) > 0)
            later = self.diagonals[own] > paid.diagonals[theirs[given]].max() if given.any() else True
            losses[own[self.entries[own] & (losses[own] == 0) & later]] = np.nan
        return replace(self, losses=losses, nil_counts=True)

    def __call__(self, members: Ints, cut: int, last: int) -> tuple[PriorOrigins | None, str]:
        """Return one segment's prior origins at a diagonal, and a warning or ``""``."""
        members = members[self.entries[members] & ~np.isnan(self.losses[members])]
        members = members[np.argsort(self.diagonals[members], kind="stable")]
        codes = self.parts.codes[members] if self.parts else np.zeros_like(members)
        counting = np.unique(codes[(self.losses[members] != 0) | self.nil_counts])
        rows = [members[codes == code] for code in counting]
        amounts = [self._amount(row, cut, last) for row in rows]
        if not rows or np.isnan(amounts).any():
            return None, NO_PRIOR_AMOUNT if rows else ""
        return PriorOrigins(self.labels.at(members[0]), sum(amounts)), ""

    def _amount(self, members: Ints, cut: int, last: int) -> float:
        if not self.nil_counts:  # zeros after the last amount fill the future
            members = members[: np.flatnonzero(self.losses[members])[-1] + 1]
        label, diagonals = self.labels.at(members[0]), self.diagonals[members]
        if not self.summed and not np.diff(diagonals).all():
            raise DataError(
                f"There are several rows of prior origins, such as {shown(label)}. Add them up into one or, if "
                "they are segments, name their columns with --segment, --add-up or --by."
            )
        if not self.dated:  # a mix of origins has no true age, so its last amount is at most the latest
            diagonals = diagonals - max(diagonals[-1] - last, 0)
        known = self.losses[members[diagonals <= cut]]
        return float(known.sum() if self.incremental else known[-1]) if len(known) else np.nan
