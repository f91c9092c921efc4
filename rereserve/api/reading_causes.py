"""Whether the input of a stored record is of a kind that an earlier release misread."""

from rereserve.api.causes import Subject, refused_with
from rereserve.errors import ReserveError
from rereserve.reading.assembly.premium import GROSSED_UP
from rereserve.reading.tables.currencies import DIFFERENT_CURRENCIES
from rereserve.reading.tables.measure_rows import EXPOSURE_ROWS
from rereserve.reading.tables.ratios import MULTIPLIED
from rereserve.reading.tables.stamps import STAMPED
from rereserve.triangle.checks import INTERIM


def _reading_has(subject: Subject, line: str) -> bool:
    """Whether today's reading has a line of this name, for either measure."""
    data = subject.today.data
    return not isinstance(data, ReserveError) and any(name.endswith(line) for name, _ in data.reading)


def holds_loss_ratios(subject: Subject) -> bool:
    return _reading_has(subject, MULTIPLIED)


def has_one_valuation_date(subject: Subject) -> bool:
    """The date may also stand beside only one of two measures, whose periods then differ."""
    return _reading_has(subject, STAMPED) or refused_with(subject, "Give both in the same periods")


def has_premium_in_rows(subject: Subject) -> bool:
    return _reading_has(subject, EXPOSURE_ROWS) or refused_with(subject, "has two exposures")


def has_premium_to_date(subject: Subject) -> bool:
    data = subject.today.data
    if isinstance(data, ReserveError):
        return False
    return any(GROSSED_UP in text for _, text in data.reading)


def has_interim_valuations(subject: Subject) -> bool:
    return _reading_has(subject, INTERIM)


def has_uncalculated_formula(subject: Subject) -> bool:
    return refused_with(subject, "has no saved result")


def adds_up_currencies(subject: Subject) -> bool:
    return refused_with(subject, DIFFERENT_CURRENCIES)


def adds_up_views(subject: Subject) -> bool:
    return refused_with(subject, "Leave that column out of --add-up")
