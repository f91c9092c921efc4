"""The immutable triangle of cumulative losses."""

import hashlib
import html
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from rereserve.errors import DataError
from rereserve.triangle import checks, frames
from rereserve.triangle.limits import check_grid
from rereserve.triangle.options import ReadOptions
from rereserve.triangle.periods import Label, Periods

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Notes:
    """What the reader understood, and what it found doubtful. ``serious`` doubts suggest a misreading."""

    reading: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()
    serious: tuple[str, ...] = ()

    def plus(
        self,
        reading: Iterable[tuple[str, str]] = (),
        warnings: Iterable[str] = (),
        serious: Iterable[str] = (),
    ) -> "Notes":
        """Return these notes and more; an empty warning is none."""
        return Notes(
            (*self.reading, *reading),
            (*self.warnings, *filter(None, warnings)),
            (*self.serious, *filter(None, serious)),
        )


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Triangle:
    """Cumulative losses by origin and age, with their calendar and exposure.

    Parameters
    ----------
    cumulative : array of shape (origin, age)
        NaN marks a cell that is not observed. The first row, the last row and the last column must each
        hold a cell. Column 0 is the first development period.
    periods : Periods
        The calendar of the rows and diagonals.
    exposure : array of shape (origin,), optional
        Premium or another measure of volume, NaN where unknown.
    hindsight : Triangle, optional
        The same data with the cells after the valuation, on the same first origin.
    notes : Notes, optional
        How the data was read.

    Examples
    --------
    >>> X = Triangle.from_array([[100, 150], [110, None]], first_origin=2023, exposure=[200, 220])
    >>> X
    <Triangle: 2 origins (2023 to 2024), 2 ages, valued 2024, with exposure>
    >>> X.to_frame()
       origin  development  valuation   loss  exposure
    0    2023            1       2023  100.0     200.0
    1    2023            2       2024  150.0     200.0
    2    2024            1       2024  110.0     220.0
    """

    cumulative: Floats
    periods: Periods
    exposure: Floats | None
    hindsight: "Triangle | None"
    notes: Notes
    present: NDArray[np.bool_] = field(init=False)

    def __init__(
        self,
        cumulative: ArrayLike,
        periods: Periods,
        exposure: ArrayLike | None = None,
        *,
        hindsight: "Triangle | None" = None,
        notes: Notes | None = None,
    ) -> None:
        cells = as_amounts(cumulative, "losses", ndim=2)
        if not isinstance(periods, Periods):
            raise DataError(f"periods must be a Periods, such as Periods.starting(2010), not {periods!r}.")
        observed = ~np.isnan(cells)
        present = np.asarray(observed.any(axis=1))
        if not (observed.any() and present[0] and present[-1] and observed[:, -1].any()):
            raise DataError(
                "The first origin, the last origin and the last age must each hold an amount. "
                "Triangle.from_array trims empty edges."
            )
        volume = None if exposure is None else _exposure(exposure, periods, present)
        vars(self).update(
            cumulative=_read_only(cells),
            periods=periods,
            exposure=volume,
            hindsight=hindsight,
            notes=notes or Notes(),
            present=_read_only(present),
        )

    @cached_property
    def origins(self) -> tuple[Label, ...]:
        """The name of each row."""
        return tuple(self.periods.origin_label(row) for row in range(len(self.cumulative)))

    @cached_property
    def diagonals(self) -> NDArray[np.int64]:
        """The diagonal of each cell, of shape (origin, age); the first cell is on diagonal 0."""
        return _read_only(self.periods.diagonals(self.cumulative.shape))

    @cached_property
    def last_diagonal(self) -> int:
        """The latest diagonal that holds a cell."""
        return int(self.diagonals[~np.isnan(self.cumulative)].max())

    @property
    def valuation(self) -> Label:
        """The name of the latest diagonal."""
        return self.periods.valuation_label(self.last_diagonal)

    @property
    def reading(self) -> tuple[tuple[str, str], ...]:
        """What was understood, as (name, text) pairs."""
        later = f" (later cells, to {self.hindsight.valuation}, are hindsight only)" if self.hindsight else ""
        return (
            *self.notes.reading,
            ("periods", self.periods.describe()),
            ("size", self._size()),
            ("valuation", f"{self.valuation}{later}"),
        )

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What is doubtful in the cells up to the valuation."""
        return (
            *checks.serious_warnings(self),
            *self.notes.serious,
            *self.notes.warnings,
            *checks.data_warnings(self),
        )

    def cut(self, diagonal: int) -> "Triangle":
        """Return the triangle as it was known at a diagonal, without hindsight."""
        cells = np.where(self.diagonals <= diagonal, self.cumulative, np.nan)
        if np.isnan(cells).all():
            raise DataError(f"The triangle has no cells up to {self.periods.valuation_label(diagonal)}.")
        return trimmed(cells, self.periods, self.exposure)

    def to_grain(self, grain: str, *, year_end: int | None = None) -> "Triangle":
        """Return the triangle in longer periods, at the same valuation and without hindsight.

        Parameters
        ----------
        grain : {"year", "half-year", "quarter", "month"}
            The new length of a development period, and of an origin where that is shorter.
        year_end : int, optional
            The month in which a year of merged origins ends. By default December.

        Examples
        --------
        >>> halves = Triangle.from_array([[1, 2, 3], [10, 20, None], [100, None, None]], first_origin="2023H1")
        >>> years = halves.to_grain("year")
        >>> years.cumulative.tolist(), years.valuation
        ([[1.0, 23.0], [100.0, nan]], '2024-06-30')
        """
        from rereserve.triangle.reader import read_quietly

        return read_quietly(self, ReadOptions(grain=grain, year_end=year_end))

    def digest(self) -> str:
        """Return the SHA-256 of the cells, the exposure and the periods, the same on every platform."""
        shape = {"periods": self.periods.to_dict(), "shape": self.cumulative.shape}
        digest = hashlib.sha256(json.dumps(shape, sort_keys=True).encode())
        for values in (self.cumulative, self.exposure):
            if values is not None:
                known = ~np.isnan(values)
                # Adding zero turns -0.0 into 0.0; NaN is left out because its bits vary.
                digest.update(known.astype("u1").tobytes() + (values[known] + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()

    def to_frame(self) -> pd.DataFrame:
        """Return a row per observed cell: origin, development (from 1), valuation, loss and any exposure."""
        return frames.to_frame(self)

    def to_chainladder(self) -> Any:
        """Return the losses as a cumulative ``chainladder.Triangle``."""
        from rereserve.triangle.interchange import to_chainladder

        return to_chainladder(self)

    @staticmethod
    def from_frame(frame: pd.DataFrame, **options: Any) -> "Triangle":
        """Read a long or wide DataFrame. The options are those of :func:`read_triangle`."""
        from rereserve.triangle.reader import read_aloud

        return read_aloud(frame, options)

    @staticmethod
    def from_chainladder(triangle: Any, **options: Any) -> "Triangle":
        """Read one segment of a ``chainladder.Triangle``; ``loss`` and ``exposure`` name its columns."""
        from rereserve.triangle.reader import read_aloud

        return read_aloud(triangle, options)

    @staticmethod
    def from_array(
        values: ArrayLike,
        *,
        first_origin: Label = 1,
        development_months: int | None = None,
        exposure: ArrayLike | None = None,
        **options: Any,
    ) -> "Triangle":
        """Read an array of shape (origin, age), with NaN for the cells that are not observed.

        ``first_origin`` names the first row and so sets the length of an origin. Development periods are
        as long, unless ``development_months`` is given. The other options are ``as_of``, ``incremental``,
        ``grain`` and ``year_end``.
        """
        from rereserve.triangle.interchange import Grid
        from rereserve.triangle.reader import read_aloud

        return read_aloud(Grid(values, Periods.starting(first_origin, development_months), exposure), options)

    def __eq__(self, other: object) -> bool:
        return self.digest() == other.digest() if isinstance(other, Triangle) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.digest())

    def __reduce__(self) -> tuple[Any, ...]:
        # Going through the constructor makes the copy's arrays read-only again.
        build = partial(Triangle, hindsight=self.hindsight, notes=self.notes)
        return build, (self.cumulative, self.periods, self.exposure)

    def _size(self) -> str:
        n_origins, n_ages = self.cumulative.shape
        origins = f"{n_origins} origins ({self.origins[0]} to {self.origins[-1]})"
        return f"{origins if n_origins > 1 else f'1 origin ({self.origins[0]})'}, {n_ages} age{'s' * (n_ages > 1)}"

    def __repr__(self) -> str:
        exposure = "" if self.exposure is None else ", with exposure"
        return f"<Triangle: {self._size()}, valued {self.valuation}{exposure}>"

    def _repr_html_(self) -> str:
        table = pd.DataFrame(self.cumulative, index=list(self.origins)).rename(columns=lambda age: age + 1)
        decimals = 0 if np.nanmax(np.abs(self.cumulative)) >= 1000 else 2
        if self.exposure is not None:
            table.insert(0, "exposure", self.exposure)
        cells = table.to_html(na_rep="", float_format=f"{{:,.{decimals}f}}".format, max_rows=40, max_cols=40)
        lines = [f"{name}: {text}" for name, text in self.reading] + [f"warning: {w}" for w in self.warnings]
        return f"{cells}<p>{'<br>'.join(html.escape(line) for line in lines)}</p>"


def as_triangle(X: object) -> Triangle:
    """Return a Triangle as it is, and a DataFrame as a Triangle, without raising warnings.

    Any rows of :meth:`Triangle.to_frame`, in any order, are rebuilt quickly and keep their labels.

    >>> cells = Triangle.from_array([[100, 150], [110, None]], first_origin="2024Q1").to_frame()
    >>> as_triangle(cells.iloc[[2, 0]])
    <Triangle: 2 origins (2024Q1 to 2024Q2), 1 age, valued 2024Q2>
    """
    if isinstance(X, Triangle):
        return X
    if not isinstance(X, pd.DataFrame):
        raise DataError(
            f"Expected a Triangle or its long DataFrame, but got {type(X).__name__}. "
            "Read the data with read_triangle first."
        )
    if parts := frames.from_own_frame(X):
        return Triangle(*parts)
    from rereserve.triangle.reader import read_quietly

    return read_quietly(X)


def trimmed(cells: Floats, periods: Periods, exposure: Floats | None) -> Triangle:
    """Return the triangle without its empty first origins, last origins and last ages."""
    observed = ~np.isnan(cells)
    rows, ages = np.flatnonzero(observed.any(axis=1)), np.flatnonzero(observed.any(axis=0))
    if not len(rows):
        raise DataError("There are no loss amounts: every cell is blank.")
    kept = slice(rows[0], rows[-1] + 1)
    volume = None if exposure is None else exposure[kept]
    return Triangle(cells[kept, : ages[-1] + 1], periods.shifted(int(rows[0])), volume)


def annotated(triangle: Triangle, notes: Notes, hindsight: Triangle | None) -> Triangle:
    """Return the same cells with the reader's notes and the later cells."""
    return _sharing(triangle, hindsight=hindsight, notes=notes)


def with_volume(triangle: Triangle, exposure: Floats | None) -> Triangle:
    """Return the same cells with another exposure."""
    return _sharing(
        triangle,
        exposure=None if exposure is None else _exposure(exposure, triangle.periods, triangle.present),
    )


def _sharing(triangle: Triangle, **changes: object) -> Triangle:
    """Return a changed copy. The cells are read-only and already checked, so they are shared."""
    copy = object.__new__(Triangle)
    vars(copy).update(vars(triangle), **changes)
    vars(copy).pop("warnings", None)
    return copy


def as_amounts(values: ArrayLike, what: str, ndim: int) -> Floats:
    """Return a checked copy as floats."""
    try:
        given = values if isinstance(values, np.ndarray) else np.asarray(values)
        if given.ndim == ndim:
            check_grid(*(*given.shape, 1)[:2])
        if given.dtype.kind not in "iufO":
            raise TypeError(f"their type is {given.dtype}")
        amounts: Floats = np.array(np.ma.filled(given.astype(float), np.nan), order="C")
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(f"The {what} must be an array of numbers, with NaN for a blank: {error}") from error
    if amounts.ndim != ndim:
        raise DataError(f"The {what} must have {ndim} dimension(s), but the shape is {amounts.shape}.")
    if np.isinf(amounts).any():
        position = tuple(np.argwhere(np.isinf(amounts))[0].tolist())
        raise DataError(f"The {what} are infinite at position {position}. Use NaN for a blank.")
    return amounts


def as_exposure(exposure: ArrayLike, periods: Periods, n_origins: int) -> Floats:
    """Return a checked copy of one exposure per origin. A Series with an index of its own is matched by that."""
    volume = as_amounts(exposure, "exposures", ndim=1)
    if len(volume) != n_origins:
        raise DataError(f"There are {n_origins} origins but {len(volume)} exposures. Give one per origin.")
    if not isinstance(exposure, pd.Series) or exposure.index.equals(pd.RangeIndex(n_origins)):
        return volume
    try:
        rows = [periods.origin_index(label) for label in exposure.index]
    except DataError:
        rows = []
    if sorted(rows) != list(range(n_origins)):
        raise DataError(
            f"The index of the exposure does not name the origins {periods.origin_label(0)} to "
            f"{periods.origin_label(n_origins - 1)}. Correct it or first_origin, or pass its values alone, "
            "oldest first."
        )
    return volume[np.argsort(rows)]


def _exposure(exposure: ArrayLike, periods: Periods, present: NDArray[np.bool_]) -> Floats | None:
    volume = as_exposure(exposure, periods, len(present))
    # An origin without cells has no row in the long form, so it cannot keep an exposure either.
    volume[~present] = np.nan
    return None if np.isnan(volume).all() else _read_only(volume)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array.view()
