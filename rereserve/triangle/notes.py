"""What the reader notes on a triangle."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Notes:
    """What the reader understood, and what it found doubtful.

    ``serious`` warnings suggest a misreading. ``doubts`` are signs that the data means something else.
    ``length_stated`` says that the source gave the length of its numbered origins, and ``renumbered`` that it
    gave development other than as a count from 1.
    """

    reading: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()
    serious: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    length_stated: bool = False
    renumbered: bool = False

    def plus(
        self,
        reading: Iterable[tuple[str, str]] = (),
        warnings: Iterable[str] = (),
        serious: Iterable[str] = (),
        doubts: Iterable[str] = (),
    ) -> "Notes":
        """Return these notes and more; an empty warning is none."""
        return Notes(
            (*self.reading, *reading),
            (*self.warnings, *filter(None, warnings)),
            (*self.serious, *filter(None, serious)),
            (*self.doubts, *filter(None, doubts)),
            self.length_stated,
            self.renumbered,
        )

    def joined(self, other: "Notes") -> "Notes":
        """Return these notes and the lines of others."""
        return self.plus(other.reading, other.warnings, other.serious, other.doubts)
