"""What the reader notes on a triangle."""

from collections.abc import Iterable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Earning:
    """What tells how much of each origin is earned at the valuation.

    ``shares`` are those that the premiums give, by origin as text, for the origins that are not wholly earned.
    Without them, accident origins are earned by the time gone by, and ``underwriting`` origins count as whole.
    """

    underwriting: bool = False
    shares: tuple[tuple[str, float], ...] | None = None


@dataclass(frozen=True)
class Notes:
    """What the reader understood, and what it found doubtful.

    ``serious`` warnings suggest a misreading. ``doubts`` are signs that the data means something else.
    ``length_stated`` says that the source gave the length of its numbered origins, and ``renumbered`` that it
    gave development other than as a count from 1. ``currency`` is that of the amounts, if a column gives it.
    """

    reading: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()
    serious: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    length_stated: bool = False
    renumbered: bool = False
    earning: Earning = Earning()
    currency: str | None = None

    def plus(
        self,
        reading: Iterable[tuple[str, str]] = (),
        warnings: Iterable[str] = (),
        serious: Iterable[str] = (),
        doubts: Iterable[str] = (),
    ) -> "Notes":
        """Return these notes and more; an empty warning is none."""
        return replace(
            self,
            reading=(*self.reading, *reading),
            warnings=(*self.warnings, *filter(None, warnings)),
            serious=(*self.serious, *filter(None, serious)),
            doubts=(*self.doubts, *filter(None, doubts)),
        )

    def joined(self, other: "Notes") -> "Notes":
        """Return these notes and the lines of others."""
        return self.plus(other.reading, other.warnings, other.serious, other.doubts)
