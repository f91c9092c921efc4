"""The errors and warnings that rereserve raises on purpose."""

import difflib
from collections.abc import Iterable


class ReserveError(ValueError):
    """Input that cannot give a trustworthy figure. The message names the cause and the remedy."""


class DataError(ReserveError):
    """A file or table that cannot be read as a triangle, or lacks what a method needs."""


class SettingError(ReserveError):
    """A parameter, space or option that is not valid."""


class RecordError(ReserveError):
    """A run record that is missing, damaged or from a newer format, or that cannot be written."""


class ReserveWarning(UserWarning):
    """A result was given, but something about it needs the actuary's attention."""


class InputWarning(ReserveWarning):
    """A doubt about a flag or a file of assumptions, which no result holds. The command prints it as it arises."""


def choices(given: object, valid: Iterable[object]) -> str:
    """Return the remedy for a name that is not among the valid ones.

    >>> choices("decy", ["decay", "trend"])
    "Did you mean 'decay'? Choose from: decay, trend."
    """
    names = [str(name) for name in valid]
    close = difflib.get_close_matches(str(given), names, n=1)
    guess = f"Did you mean {close[0]!r}? " if close else ""
    return f"{guess}Choose from: {', '.join(names)}."


def counted(number: int, noun: str) -> str:
    """Return a count with its noun, for a message.

    >>> counted(1, "segment"), counted(1200, "segment")
    ('1 segment', '1,200 segments')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
