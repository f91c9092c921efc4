"""Reading whole columns of labels as periods, with one convention for all of them."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.entries import Faults, Ints, Mask
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.amounts import complaint
from rereserve.reading.tables.table import UNCALCULATED, RawColumn, day_number_hint, shown
from rereserve.triangle.labels import Span, closing_month, in_financial_year, parse_label

_SMALLEST_ODD_GAP = 10
_IF_TRANSACTIONS = (
    " If each row is a transaction, sum them with --layout transactions --grain year (or shorter)."
)


@dataclass(frozen=True)
class Labels:
    """A column of periods. The arrays have an item per entry, which means nothing where it is not ``valid``.

    ``form`` is ``"period"``, or for dates ``"first"`` (of the month), ``"last"`` or ``"scattered"``.
    """

    naming: str
    form: str
    months: int
    starts: Ints
    valid: Mask

    def of_length(self, months: int) -> "Labels":
        """Return periods that are only numbered, and so were taken for years, as periods of this length."""
        return replace(self, months=months, starts=self.starts // 12 * months)


@dataclass(frozen=True)
class Dater:
    """Reads the columns of one table, and notes the entries at fault."""

    options: ReadOptions
    day_first: bool
    faults: Faults
    place: Callable[[int, RawColumn], str]
    may_be_summed: Callable[[], bool] = bool

    def summing_advice(self) -> str:
        """Return a sentence that points to transactions, unless the amounts may be running totals."""
        return _IF_TRANSACTIONS if self.may_be_summed() else ""

    def at_month_ends(self, column: RawColumn, labels: Labels) -> tuple[Labels, frozenset[Span]]:
        """Return evenly spaced valuations, such as each 15 December, as month ends, and the dates as given."""
        spans = self._spans(column)
        dates = frozenset(span for span in spans if span and span.day)
        gaps = set(np.diff(sorted(map(closing_month, dates))).tolist())
        if len(gaps) > 1 or not gaps <= {1, 3, 6, 12}:
            raise DataError(
                f"Column {column.title} holds dates that are neither month ends nor evenly spaced. Correct "
                f"them.{self.summing_advice()}"
            )
        starts = np.array([closing_month(span) if span else 0 for span in spans], dtype=np.intp)
        return replace(labels, form="last", starts=starts[column.codes]), dates

    def refuse(self, entries: Mask, column: RawColumn, rule: str) -> None:
        """Note that these entries of a column break a rule."""
        self.refuse_unreadable(column, entries & column.where(lambda value: value == UNCALCULATED))
        self.faults.add(
            entries, lambda n: f"There is {shown(column.at(n))} in {self.place(n, column)}, {rule}"
        )

    def refuse_unreadable(self, column: RawColumn, entries: Mask) -> None:
        """Note that these entries of a column should be amounts and are not."""
        self.faults.add(entries, lambda n: complaint(column.at(n), self.place(n, column)))

    def labels(self, column: RawColumn, needed: Mask, what: str) -> Labels:
        """Read a column whose labels should all be of one kind. A blank is a fault only where ``needed``."""
        spans = self._spans(column)
        kinds = [span and (span.naming, span.months, span.day > 0) for span in spans]
        counts = Counter(kind for kind in kinds if kind)
        if not counts:
            advice = day_number_hint(column) or " Write it like 2010, 2010Q1 or 2010-03-31."
            raise DataError(
                f"There is {shown(column.at(0))} in {self.place(0, column)}, which is no {what}.{advice}"
            )
        naming, months, is_date = usual = counts.most_common(1)[0][0]
        valid = np.array([kind == usual for kind in kinds])[column.codes]
        example = shown(column.values[kinds.index(usual)])
        rule = f"which is no {what} like the others, such as {example}. Correct it, or remove the row."
        self.refuse(~valid & (needed | column.filled()), column, rule)
        starts = np.array([span.start if span else 0 for span in spans], dtype=np.intp)[column.codes]
        dates = [span for span, kind in zip(spans, kinds, strict=True) if span and kind == usual]
        return Labels(naming, _form(dates) if is_date else "period", months, starts, valid)

    def spacing(self, points: Ints, valid: Mask, column: RawColumn, remedy: str = "") -> tuple[int, Mask]:
        """Return the months between successive points (0 if there is one point), and which fit that grid."""
        distinct = np.unique(points[valid])
        gaps = np.diff(distinct)
        if not len(gaps):
            return 0, valid
        months = next(months for months in (12, 6, 3, 1) if not (gaps % months).any())
        usual, count = Counter(gaps.tolist()).most_common(1)[0]
        if usual in (3, 6, 12) and usual > months and count > max(2, 0.6 * len(gaps)):
            off = valid & (points % usual != np.bincount(distinct % usual).argmax())
            rule = f"but the others are {usual} months apart. Periods must be evenly spaced.{remedy}"
            self.refuse(off, column, rule)
            return usual, valid & ~off
        return months, valid

    def without_strays(self, points: Ints, valid: Mask, column: RawColumn) -> Mask:
        """Return ``valid`` less the points, counted in periods, that lie far from the rest."""
        distinct = np.unique(points[valid])
        breaks = np.flatnonzero(np.diff(distinct) > max(len(distinct), _SMALLEST_ODD_GAP))
        if not len(breaks):
            return valid
        main = max(np.split(distinct, breaks + 1), key=len)
        far: Mask = valid & ((points < main[0]) | (points > main[-1]))
        rule = "which lies far from all the others. Correct it, writing years with four digits."
        self.refuse(far, column, rule)
        return valid & ~far

    def _spans(self, column: RawColumn) -> list[Span | None]:
        labels = [value for value in column.values if value is not None]
        as_years = [v for v in labels if (span := parse_label(v, split=True)) and span.naming == "split"]
        split = 2 * len(as_years) > len(labels) and (len(labels) > 1 or "/" in str(labels[0]))
        spans = [parse_label(value, day_first=self.day_first, split=split) for value in column.values]
        return [span and in_financial_year(span, self.options.year_end) for span in spans]


def is_day_first(columns: Sequence[RawColumn], options: ReadOptions) -> bool:
    """Return whether the dates in these columns have the day before the month."""
    if options.date_order:
        return options.date_order == "dmy"
    texts = [value for column in columns for value in column.values if isinstance(value, str)]
    pairs = [(text, parse_label(text), parse_label(text, day_first=False)) for text in texts]
    differing = [pair for pair in pairs if pair[1] != pair[2]]
    only_day = sum(month_first is None for _, _, month_first in differing)
    only_month = sum(day_first is None for _, day_first, _ in differing)
    if only_day or only_month or not differing:
        return only_day >= only_month
    # 01/04/2010 and 01/07/2010 open quarters one way, and are odd days of January the other way.
    day_regular = all(span and span.day == 1 for _, span, _ in differing)
    if day_regular != all(span and span.day == 1 for _, _, span in differing):
        return day_regular
    raise DataError(
        f"Dates like {shown(differing[0][0])} could have the day or the month first. "
        "Say which with --date-order dmy or --date-order mdy."
    )


def origin_periods(
    dater: Dater, column: RawColumn, labels: Labels, valuations: Labels | None
) -> tuple[Labels, str]:
    """Return the origin periods that labels stand for, and a warning or ``""``.

    Dates and months that are further apart than a month mark the start or the end of longer periods.
    """
    if labels.form == "scattered":
        raise DataError(
            f"Column {column.title} holds dates within periods, not their first or last days. Give the origin "
            f"period instead, like 2010 or 2010Q1.{dater.summing_advice()}"
        )
    warning = ""
    if labels.months == 1 and labels.naming == "calendar":
        months, valid = dater.spacing(labels.starts, labels.valid, column)
        months = months or (1 if labels.form == "period" else 12)
        labels = replace(labels, months=months, valid=valid)
        closes = _month_closes(dater, labels, valuations)
        if closes is None:
            warning = (
                f"Origins like {shown(column.at(int(valid.argmax())))} were read as the first month of a period "
                f"of {months} months. If they are the last, give the financial year's last month with --year-end."
            )
        labels = replace(labels, starts=labels.starts - (months - 1 if closes else 0))
    offsets = labels.starts % labels.months
    odd = labels.valid & (offsets != np.bincount(offsets[labels.valid]).argmax())
    dater.refuse(odd, column, "which overlaps the other origins. Correct it.")
    valid = dater.without_strays(labels.starts // labels.months, labels.valid & ~odd, column)
    return replace(labels, form="period", valid=valid), warning


def _month_closes(dater: Dater, origins: Labels, valuations: Labels | None) -> bool | None:
    """Return whether a label like 2010-03 is the last month of its origin, or None if nothing tells."""
    if origins.form != "period":
        return origins.form == "last"
    months, month = origins.months, int(origins.starts[origins.valid][0])
    lag = None
    if valuations and valuations.months == 1 and (both := origins.valid & valuations.valid).any():
        lag = int((valuations.starts - origins.starts)[both].min())
        if lag > 0 and lag % months and not dater.options.year_end:
            return False
    into_period = (month - (dater.options.year_end or 12)) % months
    if into_period in (0, months - 1):
        return into_period > 0
    return True if lag == 0 and valuations and valuations.form == "last" else None


def _form(dates: Sequence[Span]) -> str:
    if all(date.day == 1 for date in dates):
        return "first"
    return "last" if all(date.is_month_end for date in dates) else "scattered"
