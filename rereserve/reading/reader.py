"""Reading one triangle from a file, a table or an array."""

import warnings
from collections.abc import Mapping
from typing import Any

from rereserve.errors import ReserveWarning
from rereserve.reading.interchange import ArraySource as ArraySource
from rereserve.reading.interchange import to_chainladder as to_chainladder
from rereserve.reading.measures import open_book
from rereserve.reading.options import ReadOptions as ReadOptions
from rereserve.triangle import checks
from rereserve.triangle.pair import TrianglePair, pair_warnings
from rereserve.triangle.triangle import Triangle


# Any stands for a TrianglePair, so that a caller who reads one measure need not narrow the type.
def read_triangle(source: Any, **options: Any) -> Triangle | Any:
    """Read a triangle, working out its layout, number format and periods.

    Parameters
    ----------
    source : path, DataFrame, ndarray or chainladder.Triangle
        A local CSV, TSV, gzip, xlsx, xls, ods or Parquet file, or data in memory.
    as_of : int, str or date, optional
        The valuation to cut at. Later cells are kept in ``hindsight`` only.
    origin, development, loss, exposure : str, optional
        Column names, where the usual ones do not settle it. ``exposure`` may name a sheet, or be ``"none"``.
    paid, reported, case : str or path, optional
        In place of ``loss``: the column, sheet, table or file of each measure. ``paid`` with ``reported``, or
        with the ``case`` reserves, gives a :class:`TrianglePair`.
    incremental : bool, optional
        Whether the amounts are those of each period. By default they are cumulative, unless the loss
        column's name says otherwise.
    **options
        ``sheet``, ``segment``, ``add_up``, ``exposure_file``, ``premium``, ``earned_premium``,
        ``origin_basis``, ``layout``, ``development_unit``,
        ``origin_length``, ``grain``, ``year_end``, ``decimal``, ``date_order`` and ``encoding``; see
        :class:`ReadOptions`.

    Returns
    -------
    Triangle or TrianglePair
        Its ``reading`` says what was understood, and its ``warnings`` what is doubtful.

    Raises
    ------
    DataError
        If the data is faulty or ambiguous. The message names the cell, and the option that settles it.

    Warns
    -----
    ReserveWarning
        If the amounts may have been misread, as when they look incremental.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"AY": [2023, 2024], "Premium": [200, 220], "12": [100, 110], "24": [150, None]})
    >>> X = read_triangle(table)
    >>> X
    <Triangle: 2 origins (2023 to 2024), 2 ages, valued 2024, with exposure>
    >>> dict(X.reading)["development"]
    'ages in months'
    """
    return read_aloud(source, options)


def read_aloud(source: object, options: Mapping[str, Any]) -> Triangle | Any:
    """Read a triangle for a public function, warning its caller of any sign of a misreading."""
    settings = ReadOptions.of(**options)
    data = read_quietly(source, settings)

    def signs(triangle: Triangle) -> tuple[str, ...]:
        if settings.incremental is not None:
            return triangle.notes.serious
        return (*(checks.serious_warnings(triangle) or checks.hump(triangle)), *triangle.notes.serious)

    if isinstance(data, TrianglePair):
        messages = pair_warnings(data, signs(data.paid), signs(data.reported))
    else:
        messages = signs(data)
    for message in messages:
        warnings.warn(message, ReserveWarning, stacklevel=3)
    return data


def read_quietly(source: object, options: ReadOptions | None = None) -> Triangle | Any:
    """Read a triangle, leaving every doubt in its ``warnings``."""
    options = options or ReadOptions()
    if isinstance(source, Triangle | TrianglePair) and not options.given():
        return source
    if isinstance(source, TrianglePair):
        return TrianglePair(read_quietly(source.paid, options), read_quietly(source.reported, options))
    return open_book(source, options).build(())
