"""From any supported source to its entries."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rereserve.errors import DataError, SettingError
from rereserve.reading.entries import Entries
from rereserve.reading.files.opening import exposure_source, loss_sheet, only_sheet, open_file
from rereserve.reading.files.workbooks import Workbook
from rereserve.reading.interchange import ArraySource, array_entries, chainladder_source
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.amounts import complaint
from rereserve.reading.tables.blocks import chosen_table
from rereserve.reading.tables.bulk import bulk_beside
from rereserve.reading.tables.exposure import beside, with_exposure
from rereserve.reading.tables.forms import with_plain_labels
from rereserve.reading.tables.names import says_underwriting
from rereserve.reading.tables.parse import parse_table
from rereserve.reading.tables.placement import OWN_LENGTH
from rereserve.reading.tables.table import UNCALCULATED, RawTable
from rereserve.triangle.labels import GRAINS
from rereserve.triangle.notes import Earning, Notes
from rereserve.triangle.periods import Periods
from rereserve.triangle.triangle import Triangle, given_exposure

_FOR_ANY_SOURCE = {
    "as_of",
    "incremental",
    "grain",
    "year_end",
    "origin_length",
    "exposure_file",
    "premium",
    "origin_basis",
}


@dataclass(frozen=True, eq=False)
class Opened:
    """A source whose file, if it has one, is read: a table, a workbook, or any other object as it was given."""

    data: object
    notes: Notes

    def has_sheet(self, name: str | None) -> bool:
        return isinstance(self.data, Workbook) and bool(self.data.called(name))


def opened_source(source: object, options: ReadOptions) -> Opened:
    """Open a path or a DataFrame, once for all the measures in it."""
    if isinstance(source, str | os.PathLike):
        return Opened(*open_file(source, options))
    data = RawTable.of_frame("the DataFrame", source) if isinstance(source, pd.DataFrame) else source
    return Opened(data, Notes())


def read_entries(source: Opened, options: ReadOptions, by: Sequence[str] = ()) -> Entries:
    """Return the entries of a file, a DataFrame, an array or a triangle."""
    opened = source.data
    if isinstance(opened, Workbook):
        entries = _workbook_entries(opened, options, by)
    elif isinstance(opened, RawTable):
        if options.sheet is not None:
            raise SettingError(f"{opened.name} is not a workbook, so it has no sheets. Leave out --sheet.")
        entries = _table_entries(opened, options, by, own_exposure=not options.exposure_file)
    elif by:
        raise SettingError("Segments can be read only from a file or a DataFrame.")
    else:
        entries = array_entries(_of_given_length(_grid(opened, options), options), options)
    entries = _with_exposure_file(_within(source.notes, entries), options, by)
    if options.earned_premium is not None and entries.earned is None:
        raise DataError(
            f"The earned premium {options.earned_premium!r} (--earned-premium) must be a column beside that of the "
            "whole premium. Give both in one table, such as an --exposure-file with a row per origin."
        )
    return _with_basis(entries, options)


def _with_basis(entries: Entries, options: ReadOptions) -> Entries:
    """Return the entries with a note of whether their origins are underwriting periods."""
    earning = entries.notes.earning
    underwriting = earning.underwriting or says_underwriting(entries.origin_names, entries.names)
    if options.origin_basis:
        underwriting = options.origin_basis == "underwriting"
    if underwriting != earning.underwriting:
        earning = Earning(underwriting)
    return replace(entries, notes=replace(entries.notes, earning=earning))


def _within(outer: Notes, entries: Entries) -> Entries:
    """Return the entries with the notes on their file or their sheet before their own."""
    own = entries.notes
    own = replace(own, reading=(*outer.reading, *own.reading), warnings=(*outer.warnings, *own.warnings))
    return replace(entries, notes=own)


def _grid(source: object, options: ReadOptions) -> ArraySource:
    is_chainladder = any(kind.__module__.startswith("chainladder.") for kind in type(source).__mro__)
    is_grid = isinstance(source, ArraySource | Triangle | np.ndarray)
    if not (is_grid or (is_chainladder and hasattr(source, "origin_grain"))):
        raise DataError(
            f"A triangle cannot be read from a {type(source).__name__}. Give a path, a DataFrame, a NumPy "
            "array or a chainladder.Triangle."
        )
    allowed = _FOR_ANY_SOURCE | ({"loss", "exposure"} if is_chainladder else set())
    if useless := set(options.given()) - allowed - ({"exposure"} if options.exposure_file else set()):
        raise SettingError(f"These options apply only to files and DataFrames: {', '.join(sorted(useless))}.")
    if isinstance(source, Triangle):
        return ArraySource(
            source.cumulative,
            source.periods,
            given_exposure(source),
            "Triangle",
            incremental=False,
            prior_origins=source.prior_origins,
            name=source.measure or "",
            length_stated=source.notes.length_stated,
            currency=source.notes.currency,
            earning=source.notes.earning,
        )
    if isinstance(source, np.ndarray):
        return ArraySource(source, Periods.starting(1), None)
    return source if isinstance(source, ArraySource) else chainladder_source(source, options)


def _of_given_length(grid: ArraySource, options: ReadOptions) -> ArraySource:
    periods, months = grid.periods, GRAINS[options.origin_length or "year"]
    if options.origin_length is None or months == periods.origin_months:
        return grid
    if periods != Periods(periods.start, naming="count"):
        raise DataError(OWN_LENGTH)
    return replace(grid, periods=Periods(periods.start // 12 * months, months, months, naming="count"))


def _table_entries(table: RawTable, options: ReadOptions, by: Sequence[str], own_exposure: bool) -> Entries:
    with _naming_formulas(table):
        chosen = chosen_table(with_plain_labels(table), options, by)
        options = chosen.options
        table, side = beside(chosen.table, options)
        entries = parse_table(table, options, by, own_exposure and side is None)
    names = (*entries.names[:-1], chosen.title, entries.names[-1])
    bulk = bulk_beside(names, chosen.all_titles, "table")
    notes = entries.notes.plus([("table", chosen.reading)] if chosen.reading else [], serious=[bulk])
    entries = replace(entries, notes=notes, names=names)
    if side and own_exposure and not options.no_exposure:
        return with_exposure(entries, side, options, by)
    return entries


@contextmanager
def _naming_formulas(table: RawTable) -> Iterator[None]:
    """Add to a refusal any formula without a result, which in a header or among the origins is often its cause."""
    try:
        yield
    except DataError as error:
        for column in table.columns:
            if (rows := column.where(lambda value: value == UNCALCULATED)).any() and "formula" not in str(
                error
            ):
                raise DataError(
                    f"{complaint(UNCALCULATED, table.place(int(rows.argmax()), column))} {error}"
                ) from None
        raise


def _workbook_entries(book: Workbook, options: ReadOptions, by: Sequence[str]) -> Entries:
    sheet, options = loss_sheet(book, options)
    declined = options.exposure_file or options.no_exposure
    others, column = ([], None) if declined else exposure_source(book, options, sheet)
    own_exposure = not options.exposure_file and not (others and options.exposure)
    entries = _table_entries(book.load(sheet), options, by, own_exposure)
    entries = replace(_within(Notes((("sheet", sheet),)), entries), names=(*entries.names, sheet))
    entries = replace(
        entries, notes=entries.notes.plus(serious=[bulk_beside(entries.names, book.visible, "sheet")])
    )
    if others and entries.exposure is None:
        other = only_sheet(book, others, "the exposure", "--exposure")
        return with_exposure(entries, book.load(other), replace(options, exposure=column), by)
    return entries


def _with_exposure_file(entries: Entries, options: ReadOptions, by: Sequence[str]) -> Entries:
    if not options.exposure_file:
        return entries
    if options.no_exposure:
        raise SettingError("--exposure none and --exposure-file contradict each other. Give one of them.")
    opened, notes = open_file(options.exposure_file, options)
    if isinstance(opened, Workbook):
        sheets, column = exposure_source(opened, options)
        options = replace(options, exposure=column)
        opened = opened.load(only_sheet(opened, sheets or opened.visible, "the exposure", "--exposure"))
    entries = replace(
        entries, exposure=None, own_form=False, notes=entries.notes.plus(warnings=notes.warnings)
    )
    return with_exposure(entries, opened, options, by)
