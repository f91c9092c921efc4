"""Reading paid and reported losses together: where each one lies, and how they are joined."""

import filecmp
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rereserve.errors import DataError, SettingError
from rereserve.reading.assembly.assembler import Assembler
from rereserve.reading.entries import Entries, segment_order
from rereserve.reading.options import ReadOptions, for_role
from rereserve.reading.sources import Opened, opened_source, read_entries
from rereserve.reading.tables.currencies import DIFFERENT_CURRENCIES
from rereserve.reading.tables.prior_rows import PriorRows
from rereserve.reading.valuation import settle
from rereserve.triangle.keys import Key
from rereserve.triangle.notes import Earning
from rereserve.triangle.pair import TrianglePair, require_alike
from rereserve.triangle.triangle import PriorOrigins, Triangle, annotated, given_exposure

_WORDS = {"paid": "paid losses", "reported": "reported losses", "case": "case reserves"}


@dataclass(frozen=True)
class Book:
    """The segments of one source: one measure under any name, or ``paid`` beside ``reported`` or ``case``."""

    assemblers: Mapping[str, Assembler]

    @property
    def keys(self) -> list[Key]:
        """The segments that any measure has, in order."""
        first, *others = (assembler.entries.segments for assembler in self.assemblers.values())
        same = all(other.keys() == first.keys() for other in others)
        return list(first) if same else sorted(set(first).union(*others), key=segment_order)

    def build(self, key: Key) -> Triangle | TrianglePair:
        """Return one segment; the key is ``()`` for a source that has none."""
        if len(self.assemblers) == 1:
            return next(iter(self.assemblers.values())).build(key)
        for role, assembler in self.assemblers.items():
            if key not in assembler.entries.segments:
                raise DataError(f"This segment has no rows of {_WORDS[role]}. Add them, with 0 for nil.")
        paid, other = self._in_one_currency([self._side(role, key) for role in self.assemblers])
        return TrianglePair(paid, _plus_case(paid, other) if "case" in self.assemblers else other)

    def _in_one_currency(self, sides: list[Triangle]) -> list[Triangle]:
        """Return both measures with their currency, which a column need give beside only one of them."""
        stated = [
            side.notes.currency
            for side, assembler in zip(sides, self.assemblers.values(), strict=True)
            if assembler.entries.currency and side.notes.currency != ""
        ]
        if len(set(stated)) > 1:
            paid, other = (name or "the currency of their heading" for name in stated)
            raise DataError(
                f"The measures are in {DIFFERENT_CURRENCIES}: the paid losses in {paid}, and the "
                f"{_WORDS[list(self.assemblers)[1]]} in {other}. Give both in one currency, under like headings."
            )
        if len(stated) != 1:
            return sides
        return [annotated(side, replace(side.notes, currency=stated[0]), side.hindsight) for side in sides]

    def _side(self, role: str, key: Key) -> Triangle:
        try:
            return self.assemblers[role].build(key)
        except DataError as error:
            raise DataError(f"In the {_WORDS[role]}: {error}") from None


def open_book(
    source: object,
    options: ReadOptions,
    by: Sequence[str] = (),
    screen: Callable[[Entries], Entries] = lambda entries: entries,
) -> Book:
    """Open each file once, and place each measure's entries. ``screen`` sees them before they are settled."""
    places = _places(source, options)
    opened = opened_source(source, options)
    if len(places) < 2:
        own = for_role(options, *next(iter(places.items()))) if places else options
        return Book({"": Assembler(*settle(screen(read_entries(opened, own, by)), own), own)})
    sources = dict.fromkeys(places, opened)
    for role, path in options.measure_files().items():
        if not _same_file(source, path):
            sources[role] = opened_source(path, options)
    read = _read_both(sources, opened, {role: for_role(options, role, places[role]) for role in places}, by)
    (entries, own), (others, theirs) = read.values()
    if "case" in read and (entries.summed or others.summed):
        raise DataError(
            "Case reserves are levels, so they cannot be summed like transactions. Give the movements in reported "
            "losses with --reported."
        )
    if "case" in read and isinstance(entries.prior, PriorRows) and isinstance(others.prior, PriorRows):
        levels = others.prior.as_case_reserves(others.segments, entries.prior, entries.segments)
        others = replace(others, prior=levels)
    # A measure that is nil throughout cannot tell its zeros from the future, and nor can case reserves, which may
    # all run off at once. The other measure shows how far they go.
    if np.nan_to_num(entries.losses).any():
        paid = Assembler(*settle(screen(entries), own), own)
        follows = "case" in read or not np.nan_to_num(others.losses).any()
        other = Assembler(*settle(screen(others), theirs, _reach(paid) if follows else None), theirs)
    else:
        other = Assembler(*settle(screen(others), theirs), theirs)
        paid = Assembler(*settle(screen(entries), own, _reach(other)), own)
    if entries.periods == others.periods and entries.has_exposure != others.has_exposure:
        paid, other = (replace(a, lender=paid if entries.has_exposure else other) for a in (paid, other))
    return Book(dict(zip(read, (paid, other), strict=True)))


def _reach(assembler: Assembler) -> int:
    return assembler.entries.periods.valuation_month(assembler.valuation.last)


def _places(source: object, options: ReadOptions) -> dict[str, str | None]:
    """Return each measure to read, paid first, with its name within its file if one was given."""
    files = options.measure_files()
    places = {role: None if role in files else name for role, name in options.measures().items()}
    if len(files) == len(places) == 1:
        places = {"paid": None, "reported" if "paid" in files else next(iter(files)): None}
    if list(places) == ["case"]:
        raise SettingError("case (--case) is added to the paid losses. Name those too, with paid (--paid).")
    if len(files) == 2 and not any(_same_file(source, path) for path in files.values()):
        raise SettingError(
            f"Both measures are in files of their own, {' and '.join(files.values())}, so the data given first would "
            "not be read. Give one of those two in its place."
        )
    return places


def _same_file(source: object, path: str) -> bool:
    """Compare by content, since a record keeps a copy of each file that was named."""
    with suppress(OSError, ValueError, RuntimeError):  # opening it says what is wrong
        if isinstance(source, str | os.PathLike):
            return filecmp.cmp(Path(source).expanduser(), Path(path).expanduser(), shallow=False)
    return False


def _read_both(
    sources: Mapping[str, Opened], first: Opened, options: Mapping[str, ReadOptions], by: Sequence[str]
) -> dict[str, tuple[Entries, ReadOptions]]:
    """Return each measure's entries and options. A named exposure need lie beside only one of them."""
    read, lacking = {}, None
    for role, own in options.items():
        if sources[role] is not first and not sources[role].has_sheet(own.sheet):
            own = replace(own, sheet=None)
        try:
            read[role] = read_entries(sources[role], own, by), own
        except DataError as error:
            named = {"--exposure": own.exposure, "--earned-premium": own.earned_premium}
            if (
                not any(name and flag in str(error) for flag, name in named.items())
                or own.exposure_file
                or lacking
            ):
                raise
            own, lacking = replace(own, exposure="none", earned_premium=None), error
            read[role] = read_entries(sources[role], own, by), own
    (one, _), (other, _) = read.values()
    if lacking and not (one.has_exposure or other.has_exposure):
        raise lacking
    # One measure's table may say that the origins are underwriting periods, and the other's be silent.
    if one.notes.earning.underwriting != other.notes.earning.underwriting:
        read = {
            role: (replace(entries, notes=replace(entries.notes, earning=Earning(underwriting=True))), own)
            for role, (entries, own) in read.items()
        }
    if len(set(sources.values())) == 1 and one.notes.reading == other.notes.reading:
        flags = " and ".join(f"--{role}" for role in read)
        raise DataError(
            f"Both measures would be read from {one.place(0)} on. Name different data with {flags}."
        )
    return read


def _plus_case(paid: Triangle, case: Triangle) -> Triangle:
    """Return the reported losses: the paid losses plus the case reserves."""
    prior = paid.prior_origins
    require_alike(paid, case, "case reserves")
    later = None
    if paid.hindsight and case.hindsight:
        with suppress(DataError):  # a fault after the valuation must not stop the valuation
            later = _plus_case(paid.hindsight, case.hindsight)
    if prior and case.prior_origins:
        prior = PriorOrigins(prior.label, prior.latest + case.prior_origins.latest)
    reported = Triangle(
        paid.cumulative + case.cumulative, paid.periods, given_exposure(case), prior_origins=prior
    )
    amounts = ("amounts", "paid plus case reserves")
    reading = tuple(amounts if line[0] == "amounts" else line for line in case.notes.reading)
    return annotated(reported, replace(case.notes, reading=reading), later)
