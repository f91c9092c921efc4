"""Tables in which a column says what each row holds: paid losses, reported losses or premium."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rereserve.reading.entries import Ints, Mask
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.columns import named_as
from rereserve.reading.tables.names import column_called, has_words, is_measure, is_named, key, matching, only
from rereserve.reading.tables.picking import only_rows, picked, rows_called, wanted_values
from rereserve.reading.tables.stacked import HEADER, Stacked
from rereserve.reading.tables.table import RawColumn, RawTable
from rereserve.triangle.checks import listed
from rereserve.triangle.labels import parse_age

#: The name of the line of a reading that says that rows gave the exposure.
EXPOSURE_ROWS = "exposure rows"


@dataclass(frozen=True)
class MeasureRows:
    """The rows to read, and the options that remain.

    ``label`` is the column and the value that named the measure, and ``others`` are all that column's values.
    The rows numbered ``exposure_rows`` have the value ``exposure``, and hold no losses.
    """

    table: RawTable
    options: ReadOptions
    label: tuple[str, ...] = ()
    others: Sequence[str] = ()
    exposure: str = ""
    exposure_rows: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    warnings: tuple[str, ...] = ()

    def with_exposure(self, stacked: Stacked) -> Stacked:
        """Return the entries with the amounts of the rows of exposure moved out of the losses."""
        stacked = replace(stacked, warnings=(*stacked.warnings, *self.warnings))
        if not self.exposure:
            return stacked
        volumes = np.isin(stacked.table.rows[stacked.rows], self.exposure_rows)

        def shared(column: RawColumn) -> RawColumn:
            """An age that only the exposure has, such as 0, must not decide how the losses are counted."""
            return column.blanked(~np.isin(column.codes, column.codes[~volumes]))

        exposure = replace(stacked.loss.blanked(~volumes), header=self.exposure, position=HEADER)
        return replace(
            stacked,
            loss=stacked.loss.blanked(volumes),
            development=shared(stacked.development),
            valuation=stacked.valuation and shared(stacked.valuation),
            exposure=exposure,
            reading=(*stacked.reading, (EXPOSURE_ROWS, repr(self.exposure))),
        )


def measure_rows(table: RawTable, options: ReadOptions, own_exposure: bool) -> MeasureRows:
    """Return the rows of the segment and the measure being read, with any rows of exposure beside them.

    The measure is given as a value, such as ``Paid``, with its column, as ``basis=Paid``, or by --segment.
    """
    wanted = wanted_values(options)
    by_segment = [pair for pair in wanted if _names_measures(table, *pair)][:1]
    rest = picked(table, [pair for pair in wanted if pair not in by_segment])
    if by_segment and _label(rest, options):
        rest, by_segment = picked(rest, by_segment), []
    label = _label(rest, options)
    if not (label or by_segment):
        return _among_the_ages(rest, options) if own_exposure else MeasureRows(rest, options)
    flag, (header, value) = ("--segment", by_segment[0]) if by_segment else (options.loss_flag, label)
    column = column_called(rest, header, flag)
    rows = rows_called(rest, column, value, flag)
    texts = [text for text in column.values if isinstance(text, str)]
    options = replace(options, loss=None) if label else options
    found = _exposure_values(rest, column, rows, options) if own_exposure else []
    # Among movements, rows of premium may be instalments, so they count only when they are asked for.
    unasked = not options.exposure and (options.incremental or options.layout == "transactions")
    if len(found) != 1 or unasked:
        warning = f"These rows could hold the exposure, and were not used: {listed(found)}. Pick one with --exposure."
        return MeasureRows(
            only_rows(rest, column, rows), options, label, texts, warnings=(warning,) if found else ()
        )
    volumes = rows_called(rest, column, found[0], "--exposure")
    table, options = only_rows(rest, column, rows | volumes), replace(options, exposure=None)
    return MeasureRows(table, options, label, texts, found[0], rest.rows[volumes])


def _among_the_ages(table: RawTable, options: ReadOptions) -> MeasureRows:
    """Find rows that have Premium in place of their development, as a wide table has once it is unpivoted."""
    has_losses = bool(named_as(table.columns, "loss") or options.loss)
    for column in named_as(table.columns, "development") if has_losses else ():
        aged = column.where(parse_age)
        if aged.any() and len(found := _exposure_values(table, column, aged, options)) == 1:
            rows = table.rows[rows_called(table, column, found[0], "--exposure")]
            return MeasureRows(table, replace(options, exposure=None), exposure=found[0], exposure_rows=rows)
    return MeasureRows(table, options)


def _names_measures(table: RawTable, header: str, value: str) -> bool:
    return is_measure(value) and len(matching(header, table.names)) == 1


def _label(table: RawTable, options: ReadOptions) -> tuple[str, ...]:
    """Return the column and the value that --paid or the like names, or nothing if it names no rows."""
    name = options.loss
    if not name or matching(name, table.names):
        return ()
    if not options.role and any(
        has_words(other, name) or key(other).startswith(key(name)) for other in table.names
    ):
        return ()
    header, _, value = (part.strip() for part in name.rpartition("="))
    if header:
        return header, value
    texts = {c: [v for v in c.values if isinstance(v, str)] for c in table.columns if c.name}
    found = [column for column in texts if matching(value, texts[column])]
    if not found:
        return ()
    return only(table, found, f"word {value!r}", f"{options.loss_flag} COLUMN={value}").name, value


def _exposure_values(table: RawTable, column: RawColumn, losses: Mask, options: ReadOptions) -> list[str]:
    """Return the values of the column that --exposure names or, unless a column has it, that are named like it."""
    texts = list(dict.fromkeys(text for text in column.take(~losses).values if isinstance(text, str)))
    if options.no_exposure or (options.exposure and matching(options.exposure, table.names)):
        return []
    if options.exposure:
        return [texts[n] for n in matching(options.exposure.removeprefix(f"{column.name}="), texts)]
    if any(is_named(other.header, "exposure") for other in table.columns):
        return []
    return [text for text in texts if is_named(text, "exposure")]
