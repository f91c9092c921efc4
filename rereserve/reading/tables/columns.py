"""Deciding which column of a table is what."""

import re
from collections.abc import Callable, Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.entries import Ints
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.amounts import is_amount
from rereserve.reading.tables.names import (
    column_called,
    is_named,
    is_whole_premium,
    matching,
    only,
    says_earned,
)
from rereserve.reading.tables.shorthand import development_order
from rereserve.reading.tables.table import INDEX, RawColumn, RawTable, shown
from rereserve.triangle.checks import listed
from rereserve.triangle.labels import any_span, is_dated, parse_age


def exposure_column(table: RawTable, free: Sequence[RawColumn], options: ReadOptions) -> RawColumn | None:
    """Return the column of exposure that was named, or else the one with a usual name."""
    if options.exposure is not None:
        return None if options.no_exposure else column_called(table, options.exposure, "--exposure")
    found = named_as(free, "exposure")
    return only(table, found, "exposure", "--exposure, or --exposure none") if found else None


class PremiumColumns(NamedTuple):
    """The exposure, and any earned premium beside it. ``refusal`` holds unless some origin may be incomplete."""

    exposure: RawColumn | None = None
    earned: RawColumn | None = None
    refusal: str = ""


def premium_columns(table: RawTable, free: Sequence[RawColumn], options: ReadOptions) -> PremiumColumns:
    """Return the exposure and the earned premium that was named, or that is the only one beside a whole premium."""
    wholes = [column for column in free if is_whole_premium(column.name)]
    if options.earned_premium is not None:
        earned = column_called(table, options.earned_premium, "--earned-premium")
        exposure = exposure_column(table, without(free, [earned]), options) or next(iter(wholes), None)
        if exposure in (None, earned):
            raise DataError(
                f"--earned-premium needs the whole premium in another column of {table.name}. Name that with "
                f"--exposure, or give {earned.title} alone with --exposure and --premium earned."
            )
        return PremiumColumns(exposure, earned)
    usual = named_as(free, "exposure")
    earneds = [column for column in usual if says_earned(column.name)]
    if len(wholes) != 1 or len(earneds) != 1:
        return PremiumColumns(exposure_column(table, free, options))
    try:
        exposure = exposure_column(table, free, options)
    except DataError as error:
        if options.exposure is not None or without(usual, [*wholes, *earneds]):
            raise
        return PremiumColumns(wholes[0], earneds[0], str(error))
    return PremiumColumns(exposure, earneds[0] if exposure is wholes[0] else None)


def origin_column(
    table: RawTable, free: Sequence[RawColumn], name: str | None, by_content: bool
) -> RawColumn:
    """Return the column of origins that was named, or has a usual name, or else holds periods."""
    if name is not None:
        return column_called(table, name, "--origin")
    found = named_as(free, "origin") or named_as(free, "vague origin")
    if by_content and not found:
        first = [c for c in free if c.position != INDEX and mostly(c, lambda v: re.search(r"\d", str(v)))][:1]
        index = [c for c in free if c.position == INDEX]
        # Amounts can look like years or counts, so only the first column and the index are trusted.
        found = [c for c in (*index, *first) if mostly(c, is_dated)][:1]
        found = found or [c for c in (*first, *index) if mostly(c, any_span)][:1]
    return only(table, found, "origin", "--origin")


def amount_columns(columns: Sequence[RawColumn]) -> list[RawColumn]:
    """Return the columns that mostly hold amounts."""
    return [column for column in columns if column.position != INDEX and mostly(column, is_amount)]


def by_their_periods(
    free: Sequence[RawColumn], options: ReadOptions, given: RawColumn | None
) -> tuple[RawColumn | None, RawColumn | None]:
    """Return the origins and any valuations, where a name does not tell them but labels like 202209 do."""
    origins = named_as(free, "origin") or named_as(free, "vague origin")
    if options.origin:
        origins = [free[n] for n in matching(options.origin, [column.name for column in free])]
    developments = [given] if given else named_as(free, "development") + named_as(free, "valuation")
    if origins and (developments or named_as(without(free, origins), "vague development")):
        return None, None
    dated = [c for c in free if c.name and all(_is_short_period(v) for v in c.values if v is not None)]
    dated = [column for column in dated if column.filled().any()]
    pair = dated + without([*origins, *developments], dated)
    if len(pair) != 2 or not dated or (options.origin and not origins):
        return None, None
    points = [column.each(development_order) for column in pair]
    both = (points[0] >= 0) & (points[1] >= 0)
    for (first, early), (second, late) in permutations(zip(pair, (p[both] for p in points), strict=True)):
        if without(origins, [first]) or without(developments, [second]) or not both.any():
            continue
        # The latest origin has fewer cells than the first, where the latest valuation has more.
        fewer = np.count_nonzero(early == early.max()) < np.count_nonzero(early == early.min())
        if fewer if mostly(second, parse_age) else (early <= late).all() and (early < late).any():
            return first, second
    return None, None


def _is_short_period(value: object) -> bool:
    span = any_span(value)
    return bool(span and span.naming == "calendar" and span.months < 12 and not span.day)


def development_columns(table: RawTable, free: Sequence[RawColumn]) -> tuple[RawColumn, RawColumn | None]:
    """Return the development column, and the valuations beside it if the table has both."""
    found = named_as(free, "development") + named_as(free, "valuation") or named_as(free, "vague development")
    ages = [c for c in named_as(free, "development") if mostly(c, parse_age)]
    if len(found) == 2 and len(ages) == 1:
        return ages[0], without(found, ages)[0]
    # One date for the whole table is no development.
    varying = [c for c in found if sum(value is not None for value in c.values) > 1]
    return only(table, ages or varying or found, "development period", "--development"), None


def refuse_overflow(table: RawTable, unnamed: Sequence[RawColumn], rows: Ints) -> None:
    for column in unnamed:
        if len(stray := rows[column.where(is_amount)[rows]]):
            raise DataError(
                f"{shown(column.at(stray[0]))} in {table.place(stray[0], column)} has no header. Give the "
                "column one. In a text file, also check that amounts containing the separator are in quotes."
            )


def columns_used(used: dict[str, RawColumn | None], unused: Sequence[RawColumn]) -> tuple[str, str]:
    text = ", ".join(f"{role} = {column.title}" for role, column in used.items() if column)
    ignored = listed(column.title for column in unused if column.name)
    return "columns", f"{text} (not used: {ignored})" if ignored else text


def named_as(columns: Sequence[RawColumn], role: str) -> list[RawColumn]:
    return [column for column in columns if is_named(column.header, role)]


def without(columns: Sequence[RawColumn], taken: Sequence[RawColumn | None]) -> list[RawColumn]:
    gone = set(taken)
    return [column for column in columns if column not in gone]


def mostly(column: RawColumn, test: Callable[[Any], object]) -> bool:
    values = [value for value in column.values[:1000] if value is not None]
    return 2 * sum(bool(test(value)) for value in values) >= len(values) > 0
