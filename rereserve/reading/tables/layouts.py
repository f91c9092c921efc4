"""Telling a long table from a wide one, and laying it out as one row per cell."""

import re
from collections.abc import Sequence
from dataclasses import replace

from rereserve.errors import DataError
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.columns import (
    PremiumColumns,
    amount_columns,
    by_their_periods,
    columns_used,
    development_columns,
    named_as,
    origin_column,
    premium_columns,
    refuse_overflow,
    without,
)
from rereserve.reading.tables.header import development_headers
from rereserve.reading.tables.names import both_measures, column_called, is_named, key, measure_named, only
from rereserve.reading.tables.picking import added_columns
from rereserve.reading.tables.rows import data_rows
from rereserve.reading.tables.shorthand import (
    filled_down,
    with_bands_as_ages,
    with_names_repeated,
    with_numbered_quarters,
)
from rereserve.reading.tables.stacked import Stacked
from rereserve.reading.tables.table import INDEX, RawColumn, RawTable, combined_codes
from rereserve.reading.tables.wide import stack_wide


def stack(table: RawTable, options: ReadOptions, by: Sequence[str], own_exposure: bool) -> Stacked:
    """Return the table's entries. ``own_exposure`` is False when the exposure is kept elsewhere."""
    keys = [column_called(table, name, "--by") for name in by]
    keys += [column_called(table, name, "--add-up") for name in added_columns(table, options)]
    if len(set(keys)) < len(keys):
        raise DataError("--by and --add-up must name different columns.")
    free = without(table.columns, keys)
    keys = [with_names_repeated(column, table) for column in keys]
    across = [free[n] for n in development_headers([column.header for column in free])]
    in_a_row = len(across) > 1 and options.exposure and _names_a_row(free, options.exposure)
    has_columns = own_exposure and not in_a_row
    exposure, earned, refusal = premium_columns(table, free, options) if has_columns else PremiumColumns()
    free = without(free, [exposure, earned])
    has_development = any(is_named(column.header, "development", "valuation") for column in free)
    if has_development and named_as(free, "loss"):
        across = [column for column in across if not re.fullmatch(r"V\d+", column.name)]
    # In a table of ages down the side and nothing else, --development can only name that side.
    turned = len(across) > 1 and sum(bool(column.name) for column in without(free, across)) == 1
    looks_wide = len(across) > has_development and (turned or not options.development)
    if options.layout == "wide" or (options.layout is None and looks_wide):
        stacked = stack_wide(table, options, without(free, across), across, exposure, keys, own_exposure)
    else:
        stacked = _stack_long(table, options, free, exposure, keys)
    return replace(stacked, earned=earned, two_premiums=refusal)


def _stack_long(
    table: RawTable,
    options: ReadOptions,
    free: list[RawColumn],
    exposure: RawColumn | None,
    keys: list[RawColumn],
) -> Stacked:
    loss = column_called(table, options.loss, options.loss_flag) if options.loss else None
    given = column_called(table, options.development, "--development") if options.development else None
    origin, later = by_their_periods(without(free, [loss]), options, given)
    given = given or later
    origin = origin or origin_column(table, without(free, [loss, given]), options.origin, by_content=False)
    free = without(free, [origin, loss])
    development, valuation = (given, None) if given else development_columns(table, free)
    free = without(free, [development, valuation])
    if loss is None:
        named = named_as(free, "loss")
        found = amount_columns(named) or named or [c for c in amount_columns(free) if c.name]
        amounts = [c for c in amount_columns(free) if c.name] if options.role or len(found) > 1 else []
        wanted = [c for c in amounts if options.role and measure_named([c.name]) == options.role]
        both = "" if options.role else both_measures(column.name for column in amounts)
        loss = only(table, wanted or found, "losses", options.loss_flag + both)
    used = {"origin": origin, "development": development, "loss": loss, "exposure": exposure}
    if len(set(filter(None, used.values()))) < sum(c is not None for c in used.values()):
        raise DataError(
            f"--origin, --development, {options.loss_flag} and --exposure must each name a different column."
        )
    development = replace(development, values=with_bands_as_ages(development.values))
    origin = filled_down(origin, development, combined_codes(keys, len(table.rows)))
    origin, spare = with_numbered_quarters(origin), without(free, [loss])
    rows, skipped, warnings = data_rows(table, origin, development, [loss], exposure)
    if table.kind == "text":
        last = max(column.position for column in table.columns if column.name)
        refuse_overflow(table, [column for column in table.columns if column.position > last], rows)
    reading = (columns_used({**used, "valuation": valuation}, spare), *skipped)
    origin, development, loss = (column.take(rows) for column in (origin, development, loss))
    valuation, exposure = (column and column.take(rows) for column in (valuation, exposure))
    keys = [column.take(rows) for column in keys]
    layout = options.layout or "long"
    return Stacked(
        table,
        layout,
        rows,
        [loss],
        origin,
        development,
        loss,
        valuation,
        exposure,
        keys,
        reading,
        warnings,
        spare,
    )


def _names_a_row(free: Sequence[RawColumn], name: str) -> bool:
    side = next((column for column in free if column.position != INDEX and column.filled().any()), None)
    return side is not None and bool(side.where(lambda value: key(value) == key(name)).any())
