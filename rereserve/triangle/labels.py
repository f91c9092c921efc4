"""Reading one label, such as ``2010``, ``Q1 2010``, ``FY2010`` or ``31/03/2010``, as a span of months."""

import calendar
import datetime
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

from rereserve.triangle.limits import FIRST_YEAR, LAST_YEAR, MAX_PERIODS

GRAINS = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}
DASHES = "[‐-―−]"
LETTER_MONTHS = {"H": 6, "S": 6, "Q": 3, "T": 3, "M": 1}
_MONTH_NAMES = [
    "JANUARY JANUAR JANVIER ENERO ENE",
    "FEBRUARY FEBRUAR FEVRIER FEBRERO",
    "MARCH MARZ MRZ MARS MARZO",
    "APRIL AVRIL ABRIL",
    "MAY MAI MAYO",
    "JUNE JUNI JUIN JUNIO",
    "JULY JULI JUILLET JULIO",
    "AUGUST AOUT AGOSTO",
    "SEPTEMBER SEPTEMBRE SEPTIEMBRE",
    "OCTOBER OKTOBER OCTOBRE OCTUBRE",
    "NOVEMBER NOVEMBRE NOVIEMBRE",
    "DECEMBER DEZEMBER DECEMBRE DICIEMBRE",
]
_UNIT = r"(MONTHS?|MTHS?|MOS?|M|QUARTERS?|QTRS?|Q|YEARS?|YRS?|Y|H)"
_AGE = re.compile(
    r"(?:(?:CUM[A-Z]*[ _.]?)?(?:PAID|INCURRED|REPORTED)[ _.@-]{0,3})?"
    rf"(?:DEVELOPMENT|DEV|LAG|AGE|DELAY|DP?|X|V|\+)?[ _.-]{{0,2}}(?:PERIOD|{_UNIT})?[ _.-]{{0,2}}"
    rf"(\d{{1,4}})(?:ST|ND|RD|TH)? ?{_UNIT}?\+?",
    re.ASCII,
)
_PREFIX = r"^(?:AY|UWY|UY|PY|CY|YOA|(?:ACCIDENT |UNDERWRITING |POLICY )?YEAR|ORIGIN|AS (?:AT|OF))[ _-]*(?=\d)"
_TWO_DIGIT_PIVOT = 60  # '59 is 2059 and '60 is 1960


@dataclass(frozen=True)
class Span:
    """The months that a label stands for, counted from January of year 0.

    ``naming`` is ``"calendar"`` when the dates are known. Otherwise it is ``"count"`` (1, 2, 3),
    ``"fiscal"`` (FY2010) or ``"split"`` (2010/11), and the months run from the start of that year.
    A date has ``day`` set and spans its month.
    """

    naming: str
    start: int
    months: int
    day: int = 0

    def __str__(self) -> str:
        return f"{month_name(self.start)}/{month_name(self.end - 1)}"

    @property
    def end(self) -> int:
        """The first month after the span."""
        return self.start + self.months

    @property
    def is_month_end(self) -> bool:
        """Whether this is a date on the last day of its month. 28 February always counts."""
        return self.day >= min(last_day(self.start), 28 if self.start % 12 == 1 else 31)


def month_name(month: int) -> str:
    """Return a month counted from January of year 0, written like 2010-03."""
    return f"{month // 12:04d}-{month % 12 + 1:02d}"


def last_day(month: int) -> int:
    """Return the number of days in a month counted from January of year 0."""
    return calendar.monthrange(month // 12, month % 12 + 1)[1]


def closing_month(date: Span) -> int:
    """Return the month whose books a valuation date closes: its own or, in its first week, the one before."""
    return date.start - (0 < date.day <= 7)


def parse_label(value: object, *, day_first: bool = True, split: bool = False) -> Span | None:
    """Return the span that a label stands for, or None if it is no period or date.

    ``day_first`` settles ``01/02/2010``, and ``split`` reads ``2010-11`` as a year and not as November.

    >>> parse_label("Q2 2010") == parse_label("2010-04/2010-06")
    True
    """
    if isinstance(value, Span):
        return value
    if isinstance(value, datetime.date):
        return _date(value.year, value.month, value.day) if value == value else None
    return _parse_text(str(value), day_first, split)


@lru_cache(maxsize=2**16)
def _parse_text(text: str, day_first: bool, split: bool) -> Span | None:
    if len(text) > 60:
        return None
    text = _tidy(text)
    if found := re.fullmatch(r"(\d{4})[-/](\d\d)(?: ?([HQM])(\d\d?)|\+(\d\d?)M)?", text):
        follows = int(found[2]) == (int(found[1]) + 1) % 100
        if follows and (split or found[3] or found[5]):
            return _within("split", _year(found[1]), found[3], found[4], found[5])
    if found := re.fullmatch(r"(.{6,}?\d)(?: - | TO )(.{7,})", text):
        return _between(*(_parse_text(end, day_first, False) for end in found.groups()))
    if found := re.fullmatch(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)", text):
        day, month = (found[1], found[2]) if day_first else (found[2], found[1])
        return _date(_year(found[3]), int(month), int(day))
    for pattern, build in _FORMS:
        if (found := pattern.fullmatch(text)) and (span := build(found)):
            return span
    return None


def any_span(value: object, *, split: bool = False) -> Span | None:
    """Return a label's span with the day first or, failing that, the month first."""
    return parse_label(value, split=split) or parse_label(value, day_first=False)


def is_dated(value: object) -> bool:
    """Return whether a label names a year or a date, and is not just a number in a sequence."""
    return bool((span := any_span(value)) and span.naming != "count")


def in_financial_year(span: Span, year_end: int | None) -> Span:
    """Return the dates of a label like FY2010, 2009/10 or 2010, for years that end in month ``year_end``."""
    is_year = span.naming == "calendar" and span.months == 12 and span.start % 12 == 0
    if year_end is None or not (is_year or span.naming in ("fiscal", "split")):
        return span
    shift = year_end % 12 if span.naming == "split" else year_end - 12
    return replace(span, naming="calendar", start=span.start + shift)


def valuation_span(value: object, year_end: int | None) -> Span | None:
    """Return the calendar period at whose end a label is valued, or None if its dates are not known."""
    span = any_span(value)
    span = span and in_financial_year(span, year_end)
    if span is None or span.naming != "calendar":
        return None
    return Span(span.naming, closing_month(span), 1) if span.day else span


def parse_age(value: object) -> tuple[int, int] | None:
    """Return a development label's number, and the months of the unit that it names (or 0).

    >>> parse_age("Dev 3"), parse_age("24 months"), parse_age(2010)
    ((3, 0), (24, 1), None)
    """
    found = _AGE.fullmatch(_tidy(str(value)[:60], prefixes=False))
    if not found or found[0][0] in "-." or int(found[2]) >= FIRST_YEAR:
        return None
    unit = (found[1] or found[3] or "").removeprefix("D")[:1]
    return int(found[2]), {**LETTER_MONTHS, "Y": 12}.get(unit, 0)


def folded(text: str) -> str:
    """Return text in capitals, without accents, invisible characters or repeated spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFKD", re.sub(DASHES, "-", text))
        text = "".join(c for c in text if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(text.upper().split())


def _tidy(text: str, *, prefixes: bool = True) -> str:
    text = folded(text).removeprefix("'").rstrip("*")
    if re.fullmatch(r"\d(?:\.\d+)?E\+?0?\d", text, re.ASCII):
        text = str(float(text))
    if prefixes:
        text = re.sub(r"(?:QUARTER|QTR)\.? ?(?=\d)", "Q", re.sub(_PREFIX, "", text))
    text = re.sub(
        r"(?<=\d),?[T ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|[-+]\d\d:?\d\d)?$", "", text
    )
    text = re.sub(r"^([12])[,.' ](\d{3})(?=$|[.,]0+$)", r"\1\2", text)  # a year formatted as an amount
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def _year(digits: str) -> int | None:
    year = int(digits)
    if len(digits) == 2:
        return year + (2000 if year < _TWO_DIGIT_PIVOT else 1900)
    return year if FIRST_YEAR <= year <= LAST_YEAR else None


def _month(name: str) -> int:
    """Return the month's number, or 0 if the name fits none or several."""
    fits = [n for n, names in enumerate(_MONTH_NAMES, 1) if any(w.startswith(name) for w in names.split())]
    return fits[0] if len(fits) == 1 else 0


def _date(year: int | None, month: int, day: int) -> Span | None:
    if year is None or not (FIRST_YEAR <= year <= LAST_YEAR and 1 <= month <= 12):
        return None
    start = year * 12 + month - 1
    return Span("calendar", start, 1, day) if 1 <= day <= last_day(start) else None


def _within(
    naming: str,
    year: int | None,
    letter: str | None = None,
    part: str | int | None = None,
    to: str | None = None,
) -> Span | None:
    """Return a year, its numbered half, quarter or month, or the point ``to`` months into it."""
    if year is None:
        return None
    if to:
        return Span(naming, year * 12 + int(to) - 1, 1, day=31)
    months, number = (LETTER_MONTHS[letter], int(part or 0)) if letter else (12, 1)
    return Span(naming, year * 12 + (number - 1) * months, months) if 1 <= number <= 12 // months else None


def _between(first: Span | None, last: Span | None) -> Span | None:
    if first is None or last is None or last.end - first.start not in (1, 3, 6, 12):
        return None
    if first.day > 1 or (last.day and not last.is_month_end):
        return None
    return Span("calendar", first.start, last.end - first.start)


def _count(digits: str, months: int) -> Span | None:
    return Span("count", int(digits) * months, months) if int(digits) <= MAX_PERIODS else None


_Y, _YY, _GAP, _NAME = r"(\d{4})", r"'?(\d{4}|\d\d)", r"[-/._, ]*", r"([A-Z]{3,10})"
_DAY = r"(\d\d?)(?:ST|ND|RD|TH)?"
_BUILDERS: dict[str, Callable[[re.Match[str]], Span | None]] = {
    _Y: lambda m: _within("calendar", _year(m[1])),
    r"(\d{1,4})": lambda m: _count(m[1], 12),
    r"([HQM])(\d{1,4})": lambda m: _count(m[2], LETTER_MONTHS[m[1]]) if len(m[2]) < 4 else None,
    rf"{_Y}{_GAP}([HSQTM]) ?(\d\d?)": lambda m: _within("calendar", _year(m[1]), m[2], m[3]),
    rf"([HSQT])(\d){_GAP}{_YY}": lambda m: _within("calendar", _year(m[3]), m[1], m[2]),
    rf"(\d)([HQT]){_GAP}{_YY}": lambda m: _within("calendar", _year(m[3]), m[2], m[1]),
    r"(\d{1,3})(?:([HQM])(\d\d?)|\+(\d\d?)M)": lambda m: _within("count", int(m[1]), m[2], m[3], m[4]),
    rf"{_Y}[-/](\d\d?)|{_Y}\.?(\d\d)": lambda m: _within("calendar", _year(m[1] or m[3]), "M", m[2] or m[4]),
    rf"(\d\d?)[-/.]{_Y}": lambda m: _within("calendar", _year(m[2]), "M", m[1]),
    rf"{_NAME}{_GAP}{_YY}": lambda m: _within("calendar", _year(m[2]), "M", _month(m[1])),
    rf"{_Y}{_GAP}{_NAME}": lambda m: _within("calendar", _year(m[1]), "M", _month(m[2])),
    rf"{_Y}[-/. ]+(\d\d?)[-/. ]+(\d\d?)": lambda m: _date(_year(m[1]), int(m[2]), int(m[3])),
    rf"{_Y}(\d\d)(\d\d)": lambda m: _date(_year(m[1]), int(m[2]), int(m[3])),
    rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YY}": lambda m: _date(_year(m[3]), _month(m[2]), int(m[1])),
    rf"{_NAME}{_GAP}{_DAY}[-/, ]+{_YY}": lambda m: _date(_year(m[3]), _month(m[1]), int(m[2])),
    rf"FY ?{_YY}(?:{_GAP}([HQM])(\d\d?)|\+(\d\d?)M)?": lambda m: _within(
        "fiscal", _year(m[1]), m[2], m[3], m[4]
    ),
    rf"{_Y} ?FY": lambda m: _within("fiscal", _year(m[1])),
    rf"([HQ])(\d){_GAP}FY ?{_YY}": lambda m: _within("fiscal", _year(m[3]), m[1], m[2]),
    rf"(?:FY ?)?{_YY}[-/](\d\d|\d{{4}})": lambda m: (
        _within("split", _year(m[1])) if (int(m[1]) + 1 - int(m[2])) % 100 == 0 else None
    ),
    rf"{_NAME}(?: ?{_YY})? ?[-/] ?{_NAME} ?{_YY}": lambda m: _between(
        _within("calendar", _year(m[2] or m[4]), "M", _month(m[1])),
        _within("calendar", _year(m[4]), "M", _month(m[3])),
    ),
    rf"{_Y}-(\d\d) ?/ ?{_Y}-(\d\d)": lambda m: _between(
        _within("calendar", _year(m[1]), "M", m[2]), _within("calendar", _year(m[3]), "M", m[4])
    ),
}
_FORMS = [(re.compile(pattern, re.ASCII), build) for pattern, build in _BUILDERS.items()]
