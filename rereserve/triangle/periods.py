"""Where a triangle's rows and diagonals lie in time, and what they are called."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rereserve.errors import DataError
from rereserve.triangle.labels import GRAINS, Span, last_day, month_name, parse_label

Label = int | str
GRAIN_NAMES = {months: name for name, months in GRAINS.items()}
_LETTERS = {6: "H", 3: "Q", 1: "M"}
#: Policies are taken to last a year, so an underwriting origin earns for this many months after its end.
_POLICY_MONTHS = 12
_NAMINGS = ("calendar", "count", "fiscal", "split")


@dataclass(frozen=True)
class Periods:
    """The calendar of a triangle.

    Parameters
    ----------
    start : int
        The month in which the first origin starts: ``12 * year + month - 1``.
    origin_months, development_months : int
        The length of an origin and of a development period: 12, 6, 3 or 1.
    first_age : int, optional
        Months from an origin's start to its first valuation; 6 for ages 6, 18, 30, and 15 for 15, 27, 39.
        By default one development period.
    naming : str
        ``"calendar"`` when the dates are known. Origins that are only numbered (``"count"``) or named
        like FY2010 (``"fiscal"``) or 2010/11 (``"split"``) keep those names.

    Examples
    --------
    >>> periods = Periods.starting("2010", development_months=3)
    >>> periods.step, periods.origin_label(2), periods.valuation_label(5), periods.diagonal(2011)
    (4, 2012, '2011Q2', 7)
    """

    start: int
    origin_months: int = 12
    development_months: int = 12
    first_age: int = 0
    naming: str = "calendar"

    def __post_init__(self) -> None:
        object.__setattr__(self, "first_age", self.first_age or self.development_months)
        for name in ("start", "origin_months", "development_months", "first_age"):
            object.__setattr__(self, name, int(getattr(self, name)))
        lengths = (self.origin_months, self.development_months)
        if not set(lengths) <= set(GRAIN_NAMES) or self.development_months > self.origin_months:
            raise DataError(
                f"Origins of {lengths[0]} months with development periods of {lengths[1]} months are not "
                "supported. Each must be 12, 6, 3 or 1, and development may not be the longer."
            )
        if self.first_age < 1 or self.naming not in _NAMINGS:
            raise DataError(f"These are not valid periods: {self}.")
        shifted = self.first_age % self.development_months != 0
        if (self.naming != "calendar" and shifted and self.step > 1) or (
            self._counts_parts and (shifted or self.step > 1)
        ):
            raise DataError(
                "These development ages need dated origins. Label the origins like 2010 or 2010Q1."
            )

    @classmethod
    def starting(cls, origin: object, development_months: int | None = None, first_age: int = 0) -> "Periods":
        """Return the periods whose first origin has this label."""
        span = parse_label(origin, split="/" in str(origin))
        if span is None or span.day:
            raise DataError(f"{origin!r} is not an origin period. Write it like 2010, 2010Q1 or 2010-03.")
        return cls(span.start, span.months, development_months or span.months, first_age, span.naming)

    @property
    def step(self) -> int:
        """Development periods per origin period."""
        return self.origin_months // self.development_months

    @property
    def _counts_parts(self) -> bool:
        return self.naming == "count" and self.origin_months < 12

    def shifted(self, n_origins: int) -> "Periods":
        """Return the same calendar, starting ``n_origins`` later."""
        return replace(self, start=self.start + n_origins * self.origin_months) if n_origins else self

    def diagonals(self, shape: tuple[int, ...]) -> NDArray[np.int64]:
        """Return the diagonal of each cell of a grid of shape (origin, age)."""
        return np.arange(shape[0], dtype=np.int64)[:, None] * self.step + np.arange(shape[1])

    def valuation_month(self, diagonal: int) -> int:
        """Return the first month after a diagonal's valuation date, counted like ``start``."""
        return self.start + self.first_age + int(diagonal) * self.development_months

    def origin_label(self, index: int) -> Label:
        """Return the name of row ``index``, which may lie beyond the triangle."""
        return self._name(self.start + int(index) * self.origin_months, self.origin_months)

    def valuation_label(self, diagonal: int) -> Label:
        """Return the name of a diagonal: the period that it closes, or else its date."""
        return self.label_before(self.valuation_month(diagonal))

    def label_before(self, end: int) -> Label:
        """Return the name of the valuation that comes just before the month ``end``, on a diagonal or not."""
        if end % self.development_months == 0 or self.step > 1:
            return self._name(end - self.development_months, self.development_months)
        if self.naming == "calendar":
            return f"{month_name(end - 1)}-{last_day(end - 1)}"
        return f"{self._year_name(end // 12)}+{end % 12}m"

    def origin_index(self, label: object) -> int:
        """Return the row that has this name. A date stands for the origin that it falls in."""
        span = self.span(label, self.origin_label(0))
        index, offset = divmod(span.start - self.start, self.origin_months)
        if not span.day and (offset or span.months != self.origin_months):
            raise DataError(
                f"{label} is not an origin of this triangle, whose origins are written like "
                f"{self.origin_label(index)}."
            )
        return index

    def diagonal(self, label: object) -> int:
        """Return the diagonal valued on this date, or at the end of this period."""
        span = self.span(label, self.valuation_label(0))
        diagonal, offset = divmod(span.end - self.valuation_month(0), self.development_months)
        if offset or (span.day and not span.is_month_end):
            before = diagonal if offset else diagonal - 1
            raise DataError(
                f"{label} is not a valuation date of this triangle. The nearest are "
                f"{self.valuation_label(before)} and {self.valuation_label(before + 1)}."
            )
        return diagonal

    def describe(self) -> str:
        """Return the periods in plain words."""
        text = f"origins by {GRAIN_NAMES[self.origin_months]}"
        if self.naming == "count" and self.origin_months == 12:
            text = "numbered origins, assumed to be 12 months each"
        ages = ", ".join(str(self.first_age + j * self.development_months) for j in range(3))
        return f"{text}; development by {GRAIN_NAMES[self.development_months]} (ages {ages}, ... months)"

    def to_dict(self) -> dict[str, int | str]:
        """Return plain JSON values that :meth:`from_dict` reads back."""
        return {**vars(self), "start": month_name(self.start)}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Periods":
        """Return the periods that :meth:`to_dict` wrote."""
        try:
            year, month = values["start"].split("-")
            return cls(**{**values, "start": int(year) * 12 + int(month) - 1})
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise DataError(f"These are not valid periods: {values!r}.") from error

    def _year_name(self, year: int) -> Label:
        if self.naming == "split":
            return f"{year}/{(year + 1) % 100:02d}"
        return f"FY{year}" if self.naming == "fiscal" else year

    def _name(self, start: int, months: int) -> Label:
        if self._counts_parts:
            return f"{_LETTERS[months]}{start // months}"
        if start % months:
            return str(Span(self.naming, start, months))
        if months == 12:
            return self._year_name(start // 12)
        if months == 1 and self.naming == "calendar":
            return month_name(start)
        number = start % 12 // months + 1
        return f"{self._year_name(start // 12)}{_LETTERS[months]}{number:0{2 if months == 1 else 1}d}"

    def span(self, label: object, example: Label) -> Span:
        spans = {parse_label(label, day_first=first, split=self.naming == "split") for first in (True, False)}
        # Of a date's two readings, at most one is the end of a month.
        found = [span for span in spans if span and (len(spans - {None}) == 1 or span.is_month_end)]
        if len(found) == 1:
            span = found[0]
            if self._counts_parts and (span.naming, span.months) == ("count", 12):
                return Span("count", span.start // 12 * self.origin_months, self.origin_months)
            plain_year = self.naming == "fiscal" and span.naming == "calendar" and span.months == 12
            if span.naming == self.naming or plain_year:
                return span
        raise DataError(f"{label!r} is not a period of this triangle. Write it like {example}.")


def may_be_incomplete(
    age: int | NDArray[np.float64], origin_months: int, underwriting: bool
) -> bool | np.ndarray:
    """Return whether an origin of this age in months may not yet be wholly earned."""
    return age < origin_months + (_POLICY_MONTHS if underwriting else 0)


# The segments of a portfolio have few calendars between them.
@lru_cache(maxsize=64)
def origin_labels(periods: Periods, n_origins: int) -> tuple[Label, ...]:
    return tuple(map(periods.origin_label, range(n_origins)))


@lru_cache(maxsize=32)
def shared_diagonals(periods: Periods, shape: tuple[int, ...]) -> NDArray[np.int64]:
    """Return a read-only :meth:`Periods.diagonals`."""
    diagonals = periods.diagonals(shape)
    diagonals.setflags(write=False)
    return diagonals.view()
