"""One segment's premium as that of whole origins, with the notes that say what it was taken to be."""

from dataclasses import dataclass, replace
from functools import cached_property

from rereserve.reading.assembly.grossing import by_parts, by_time, lacks_later_parts
from rereserve.reading.assembly.telling import Verdict, losses_disagree, open_start, told
from rereserve.reading.entries import Entries, Exposures
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.names import says_earned
from rereserve.triangle.notes import Notes
from rereserve.triangle.triangle import Triangle
from rereserve.triangle.valuations import valuation_month

#: The name of the line of a reading that says what the premium was taken to be, and the words for grossing it up.
PREMIUM, GROSSED_UP = "premium", "grossed up to the whole origin"
_KINDS = {False: "that of the whole origin", True: "earned to date"}
_FLAGS = {False: "--premium whole", True: "--premium earned"}


@dataclass(frozen=True)
class WholePremium:
    """The premium ``given`` up to the valuation of the ``known`` cells, whose data starts in ``first_month``."""

    entries: Entries
    options: ReadOptions
    given: Exposures
    known: Triangle
    first_month: int

    @cached_property
    def _by_time(self) -> bool:
        """Underwriting origins are not earned by time, but the premium beside their earned one is written by it."""
        periods, entries = self.known.periods, self.entries
        timed = not entries.notes.earning.underwriting or entries.earned is not None
        return timed and periods.first_age < periods.origin_months and bool(self.given.by_start)

    @cached_property
    def _seen(self) -> Verdict | None:
        return self._told(self.given, self.known) if self._by_time else None

    @cached_property
    def _stated(self) -> bool | None:
        """Whether the premium is earned to date, if that is not for the data to tell."""
        if self.options.premium:
            return self.options.premium == "earned"
        return False if self.entries.own_form else None

    @cached_property
    def earned(self) -> bool:
        """Whether the premium is taken to be earned to date."""
        return self._seen is not None and (self._seen.earned if self._stated is None else self._stated)

    @cached_property
    def _in_parts(self) -> bool:
        return self._by_time and lacks_later_parts(self.given, self.known)

    @cached_property
    def _by_period(self) -> Exposures:
        return by_time(self.given, valuation_month(self.known)) if self.earned else self.given

    @cached_property
    def exposures(self) -> Exposures:
        """The premium of whole origins, as it was known up to the valuation."""
        return by_parts(self._by_period, self.known, self.first_month) if self._in_parts else self._by_period

    @property
    def explains_changes(self) -> bool:
        """Whether the premium changes only because it is earned while its origin runs."""
        months, revisions = self.given.months, self.given.revisions.items()
        later = ({value for month, value in pairs if month >= start + months} for start, pairs in revisions)
        return self.earned and all(len(values) < 2 for values in later)

    def later(self, given: Exposures, hindsight: Triangle) -> Exposures:
        """Return the premium of whole origins up to the last valuation of the data."""
        if not self._by_time:
            return given
        # A premium that never changes is dated once, at the valuation.
        settled = {
            start: whole
            for start, whole in self._by_period.by_start.items()
            if start not in given.revisions
            and given.by_start.get(start) == self.given.by_start[start] != whole
        }
        earned = self._stated
        if earned is None:
            own = self._told(replace(given, by_start={**given.by_start, **settled}), hindsight)
            verdict = self._seen if self._seen and self._seen.from_history else own
            earned = bool(verdict and verdict.earned)
        whole = by_time(given, valuation_month(hindsight)) if earned else given
        whole = replace(whole, by_start={**whole.by_start, **settled})
        in_parts = self._in_parts or lacks_later_parts(whole, hindsight)
        return by_parts(whole, hindsight, self.first_month) if in_parts else whole

    def notes(self, triangle: Triangle, hindsight: Triangle | None) -> Notes:
        """Return what the premium was taken to be and any doubt of that, given the triangles that now have it."""
        if not self._by_time or triangle.exposure is None:
            return Notes()
        text = f"taken as {_KINDS[True]}, and {GROSSED_UP} by the time gone by"
        line = (PREMIUM, text if self.earned or self._in_parts else f"taken as {_KINDS[False]}")
        return Notes((line,)).plus(serious=[self._doubt(triangle, hindsight)])

    def _told(self, exposures: Exposures, triangle: Triangle) -> Verdict | None:
        return told(exposures, valuation_month(triangle), says_earned(self.entries.exposure_name))

    def _doubt(self, triangle: Triangle, hindsight: Triangle | None) -> str:
        if (seen := self._seen) is None:
            return ""
        start = open_start(self.given, valuation_month(self.known))
        own = "The premium"
        if start is not None:
            row = (start - triangle.periods.start) // triangle.periods.origin_months
            own += f" of origin {triangle.periods.origin_label(row)}, {self.given.by_start[start]:,.10g},"
        taken = f"{own} was taken as {_KINDS[self.earned]}"
        remedy = f"If it is {_KINDS[not self.earned]}, give {_FLAGS[not self.earned]}"
        if self._stated is not None:
            contrary = seen.earned != self.earned and not seen.doubt
            # Once the user has spoken, only the premium's own history is reason to ask again.
            ask = contrary and (seen.from_history or not self.options.premium)
            return f"{taken}, but the data suggests otherwise. {remedy}." if ask else ""
        why = seen.doubt
        if not (why or seen.from_history):
            if self.options.role != "case" and losses_disagree(triangle, self.earned):
                why = "its loss ratio is then unlike that of the earlier origins at its age"
            elif start is not None and self._is_of_a_later_date(start, triangle, hindsight):
                why = "it seems to be earned to a date after the valuation, which neither choice mends"
        return (
            f"{taken}. That is a close call: {why}. {remedy}; if not, {_FLAGS[self.earned]}." if why else ""
        )

    def _is_of_a_later_date(self, start: int, triangle: Triangle, hindsight: Triangle | None) -> bool:
        """Return whether the later cells gross up the very premium that was taken as whole at the valuation."""
        if self.earned or hindsight is None or hindsight.exposure_history is not None:
            return False
        ours, theirs = triangle.exposure, hindsight.exposure
        same_origin = valuation_month(hindsight) < start + self.given.months
        return same_origin and ours is not None and theirs is not None and bool(theirs[-1] > ours[-1])
