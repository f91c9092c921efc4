"""How large an input may be. Each limit is checked before the memory is allocated."""

from rereserve.errors import DataError

MAX_FILE_BYTES = 256 * 2**20
"""A file on disk, and also the contents of a gzip file, a workbook or a Parquet file once unpacked."""
MAX_TABLE_CELLS = 30_000_000
"""Rows times columns of one text file, Parquet file or DataFrame."""
MAX_SHEET_CELLS = 10_000_000
"""Rows times columns of one sheet, up to its last filled cell."""
MAX_PERIODS = 1_200
"""Origins, and development periods, of one triangle: a century of months."""
FIRST_YEAR, LAST_YEAR = 1800, 2200
"""The whole numbers that are read as years."""


def check_grid(n_origins: int, n_ages: int) -> None:
    """Refuse a triangle with too many origins or development periods."""
    for count, what in ((n_origins, "origins"), (n_ages, "development periods")):
        if count > MAX_PERIODS:
            raise DataError(
                f"The triangle would have {count:,} {what}, and the limit is {MAX_PERIODS:,}. "
                "Look for a mistyped period, or choose longer periods with --grain."
            )


def check_bytes(size: int, what: str) -> None:
    """Refuse a file, or its unpacked contents, that is too large."""
    if size > MAX_FILE_BYTES:
        raise DataError(
            f"{what} is over the limit of {MAX_FILE_BYTES / 2**20:,.0f} MB. "
            "Save only the rows and columns that are needed, or split the file."
        )


def check_cells(n_rows: int, n_columns: int, what: str, *, sheet: bool = False) -> None:
    """Refuse a table or a sheet with too many cells."""
    limit = MAX_SHEET_CELLS if sheet else MAX_TABLE_CELLS
    if n_rows * n_columns > limit:
        raise DataError(
            f"{what} spans {n_rows:,} rows and {n_columns:,} columns, and the limit is {limit:,} cells. "
            "Delete stray cells far from the table, or split the file."
        )
