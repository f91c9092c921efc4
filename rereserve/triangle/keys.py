"""What names one triangle among those of a portfolio."""

import re

from rereserve.triangle.labels import folded

#: A segment's value in each of the columns that split the file.
Key = tuple[str, ...]
_TOTAL = re.compile(
    r"\b(?:(?:SUB)?TOTA(?:L|LS|LE|UX)|SUMS?|SUMME|GESAMT|OVERALL|AVERAGE|AVG|MEAN)\b|^ALL(?: YEARS)?$"
)
#: The name of a triangle that is no segment of a file.
UNNAMED = "total"


def segment_name(key: Key) -> str:
    return " / ".join(key)


def is_total(value: object) -> bool:
    """Return whether a cell labels a row of totals or averages."""
    return isinstance(value, str) and bool(_TOTAL.search(folded(value)))


def named_like_a_total(key: Key) -> bool:
    return any(map(is_total, key))
