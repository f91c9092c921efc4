"""A valuation date that holds for a whole table: a column with one value, or "as at" in its title."""

import re
from dataclasses import replace
from datetime import date, timedelta

from rereserve.reading.entries import Mask
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.names import is_named
from rereserve.reading.tables.placement import Placement
from rereserve.reading.tables.stacked import Stacked
from rereserve.reading.tables.table import day_number_hint, shown
from rereserve.triangle.labels import any_span, valuation_span
from rereserve.triangle.notes import Notes

#: The name of the line of a reading that says that such a date was used.
STAMPED = "valued by"
_AS_AT = re.compile(
    r"\b(?:as (?:at|of)|valu(?:ed|ation)(?: date)?(?: at| on)?|evaluated at):? +(?=\w)", re.IGNORECASE
)
_MOST_WORDS = 3
#: The day from which spreadsheets count.
_DAY_ZERO = date(1899, 12, 30)
#: Data is often drawn, and dated, in the weeks after its valuation.
_MONTHS_TO_EXTRACT = 2


def valued_by_stamp(
    stacked: Stacked, placed: Placement, moving: Mask, options: ReadOptions
) -> tuple[Placement, Notes]:
    """Return the timeline with its last diagonal on the table's own date, or warn that the two differ."""
    periods, cells = placed.periods, moving & (placed.ages >= 0)
    if periods.naming != "calendar" or not cells.any() or not (found := _stamp(stacked)):
        return placed, Notes()
    value, where, is_column = found
    if not (stamp := valuation_span(value, options.year_end)):
        return placed, Notes()
    last = int((placed.rows * periods.step + placed.ages)[cells].max())
    last = max(last, int(placed.rows[placed.ages >= 0].max()) * periods.step)
    end, said = periods.valuation_month(last), f"{where} dates the data {shown(value)}"
    early, cut = end - stamp.end, valuation_span(options.as_of, options.year_end)
    if (
        stamp.start < end <= stamp.end
        or -min(_MONTHS_TO_EXTRACT, periods.development_months - 1) <= early <= 0
    ):
        return placed, Notes()
    # Counts say only in which period a cell lies, so the date can say where in that period.
    if is_column and placed.unit.startswith("count") and 0 < early < periods.first_age:
        moved = replace(periods, first_age=periods.first_age - early)
        if cut is None or (cut.end - stamp.end) % periods.development_months == 0:
            warning = (
                f"{said}, so the ages were read as {moved.first_age}, {moved.first_age + moved.development_months} "
                "months and so on. If only the last diagonal is a part period, leave it out with --as-of "
                f"{periods.valuation_label(last - 1)}. For financial years, give --year-end."
            )
            return replace(placed, periods=moved), Notes(((STAMPED, shown(value)),), doubts=(warning,))
    if cut and cut.end == stamp.end:
        return placed, Notes()
    warning = (
        f"{said}, but that date was not used: by their development the cells run to {periods.valuation_label(last)}. "
        "If the date is right, give each cell's own valuation date or its age in months, such as 6, 18, 30."
    )
    return placed, Notes(serious=(warning,))


def _stamp(stacked: Stacked) -> tuple[object, str, bool] | None:
    """Return the date, where it stands, and whether that is a column."""
    spare = [c.take(stacked.rows) for c in stacked.spare if is_named(c.header, "stamp")]
    for column in filter(None, [stacked.valuation, *spare]):
        values = [value for value in column.values if value is not None]
        if len(values) == 1 and day_number_hint(column):
            values = [_DAY_ZERO + timedelta(days=int(float(values[0])))]
        if len(values) == 1 and any_span(values[0]):
            return values[0], f"Column {column.title}", True
    caption = stacked.table.caption
    for found in _AS_AT.finditer(caption):
        words = caption[found.end() :].split()[:_MOST_WORDS]
        texts = (" ".join(words[:n]).strip(".,;:()") for n in range(len(words), 0, -1))
        if text := next((text for text in texts if any_span(text)), None):
            return text, "The title", False
    return None
