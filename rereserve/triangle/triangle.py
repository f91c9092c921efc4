"""The immutable triangle of cumulative losses."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from rereserve.errors import DataError
from rereserve.triangle import checks, frames
from rereserve.triangle.arrays import (
    Floats,
    as_amounts,
    as_exposure,
    attributes_of_volume,
    trimmed_attributes,
)
from rereserve.triangle.notes import Earning, Notes
from rereserve.triangle.periods import Label, Periods, origin_labels, shared_diagonals

MEASURES = ("paid", "reported")
_NO_NOTES = Notes()


@dataclass(frozen=True)
class PriorOrigins:
    """A row such as "2015 & prior": its label, and its amount at the valuation.

    It mixes origins of many ages, so it gives no link ratios and gets no IBNR, but it counts in the totals.
    """

    label: str
    latest: float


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
    exposure : array of shape (origin,) or (origin, age), optional
        Premium or another measure of volume, NaN where unknown. By age, it is what was known at each cell's
        valuation.
    hindsight : Triangle, optional
        The same data with the cells after the valuation, on the same first origin.
    notes : Notes, optional
        How the data was read.
    prior_origins : PriorOrigins, optional
        The origins before the first, where the data gives them as one row.
    measure : {"paid", "reported"}, optional
        What the losses are, if that is known. It is no part of the digest.

    Attributes
    ----------
    exposure : array of shape (origin,), or None
        The latest exposure of each origin.
    exposure_history : array of shape (origin, age), or None
        The exposure known at each observed cell, and NaN at the others. None unless it varies with age.
    last_diagonal : int
        The latest diagonal that holds a cell.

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
    prior_origins: PriorOrigins | None
    measure: str | None
    exposure_history: Floats | None = field(init=False)
    present: NDArray[np.bool_] = field(init=False)
    last_diagonal: int = field(init=False)

    def __init__(
        self,
        cumulative: ArrayLike,
        periods: Periods,
        exposure: ArrayLike | None = None,
        *,
        hindsight: "Triangle | None" = None,
        notes: Notes | None = None,
        prior_origins: PriorOrigins | None = None,
        measure: str | None = None,
    ) -> None:
        cells = as_amounts(cumulative, "losses", ndim=2)
        if not isinstance(periods, Periods):
            raise DataError(f"periods must be a Periods, such as Periods.starting(2010), not {periods!r}.")
        grid = trimmed_attributes(cells, periods, None)
        if grid is None or grid["cumulative"].shape != cells.shape:
            raise DataError(
                "The first origin, the last origin and the last age must each hold an amount. "
                "Triangle.from_array trims empty edges."
            )
        vars(self).update(grid, hindsight=hindsight, notes=notes or _NO_NOTES)
        vars(self).update(prior_origins=prior_origins, measure=_checked_measure(measure))
        if exposure is not None:
            volume = as_exposure(exposure, periods, cells.shape)
            vars(self).update(attributes_of_volume(volume, cells, self.present))

    @cached_property
    def origins(self) -> tuple[Label, ...]:
        """The name of each row."""
        return origin_labels(self.periods, len(self.cumulative))

    @cached_property
    def diagonals(self) -> NDArray[np.int64]:
        """The diagonal of each cell, of shape (origin, age); the first cell is on diagonal 0."""
        return shared_diagonals(self.periods, self.cumulative.shape)

    @property
    def valuation(self) -> Label:
        """The name of the latest diagonal."""
        return self.periods.valuation_label(self.last_diagonal)

    @property
    def reading(self) -> tuple[tuple[str, str], ...]:
        """What was understood, as (name, text) pairs."""
        later = f" (later cells, to {self.hindsight.valuation}, are hindsight only)" if self.hindsight else ""
        prior = self.prior_origins
        carried = "is left out of the factors, and carried in the totals with no IBNR"
        return (
            *self.notes.reading,
            *([("prior origins", f"{prior.label!r}, at {prior.latest:,.10g}, {carried}")] if prior else []),
            ("periods", self.periods.describe()),
            ("size", self._size()),
            ("valuation", f"{self.valuation}{later}"),
            *checks.incomplete_origin(self),
        )

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What is doubtful in the cells up to the valuation."""
        return (
            *checks.serious_warnings(self),
            *self.notes.serious,
            *self.reading_doubts,
            *self.notes.warnings,
            *checks.unusual_features(self),
        )

    @cached_property
    def reading_doubts(self) -> tuple[str, ...]:
        """Those of the ``warnings`` that are signs that the data means something else."""
        return (*self.notes.doubts, *checks.hump(self), *checks.part_premium(self))

    def exposure_at(self, diagonals: ArrayLike) -> Floats:
        """Return the exposure known at each diagonal, of shape (cut, origin) and NaN where there is none.

        An origin that has no cell yet at a diagonal has the exposure of its first cell.

        >>> X = Triangle.from_array([[100, 150], [110, None]], exposure=[[200, 210], [220, None]])
        >>> X.exposure_at([0, 1]).tolist()
        [[200.0, 220.0], [210.0, 220.0]]
        """
        cuts, rows = np.atleast_1d(diagonals), np.arange(len(self.cumulative))
        if self.exposure_history is None:
            latest = np.full(len(rows), np.nan) if self.exposure is None else self.exposure
            return np.tile(latest, (len(cuts), 1))
        observed = ~np.isnan(self.cumulative)
        ages = np.where(observed, np.arange(observed.shape[1]), observed.argmax(axis=1)[:, None])
        reached = (cuts[:, None] - rows * self.periods.step).clip(0, observed.shape[1] - 1)
        return np.asarray(self.exposure_history[rows, np.maximum.accumulate(ages, axis=1)[rows, reached]])

    def cut(self, diagonal: int) -> "Triangle":
        """Return the triangle as it was known at a diagonal, without hindsight.

        The amount of any prior origins is that at the valuation, so an earlier cut has none.
        """
        cells = np.where(self.diagonals <= diagonal, self.cumulative, np.nan)
        prior = self.prior_origins if self.prior_origins and diagonal >= self.last_diagonal else None
        if grid := trimmed_attributes(cells, self.periods, given_exposure(self)):
            notes = Notes(earning=Earning(self.notes.earning.underwriting), currency=self.notes.currency)
            return _made(grid, prior_origins=prior, measure=self.measure, hindsight=None, notes=notes)
        raise DataError(f"The triangle has no cells up to {self.periods.valuation_label(diagonal)}.")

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
        return read_quietly(self, grain=grain, year_end=year_end)

    def digest(self) -> str:
        """Return the SHA-256 of the amounts, the exposure and the periods, the same on every platform."""
        shape: dict[str, object] = {"periods": self.periods.to_dict(), "shape": self.cumulative.shape}
        if prior := self.prior_origins:
            shape["prior_origins"] = [prior.label, (prior.latest + 0.0).hex()]
        digest = hashlib.sha256(json.dumps(shape, sort_keys=True).encode())
        for values in (self.cumulative, self.exposure, self.exposure_history):
            if values is not None:
                known = ~np.isnan(values)
                # Adding zero turns -0.0 into 0.0; NaN is left out because its bits vary.
                digest.update(known.astype("u1").tobytes() + (values[known] + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()

    def to_frame(self) -> pd.DataFrame:
        """Return a row per observed cell: origin, development (from 1), valuation, loss and any exposure."""
        return frames.to_frame({"loss": self})

    def to_chainladder(self) -> Any:
        """Return the losses as a cumulative ``chainladder.Triangle``."""
        from rereserve.reading import reader

        return reader.to_chainladder(self)

    @staticmethod
    def from_frame(frame: pd.DataFrame, **options: Any) -> "Triangle | Any":
        """Read a long or wide DataFrame. The options and the result are those of :func:`read_triangle`."""
        from rereserve.reading import reader

        return reader.read_aloud(frame, options)

    @staticmethod
    def from_chainladder(triangle: Any, **options: Any) -> "Triangle | Any":
        """Read one segment of a ``chainladder.Triangle``.

        ``loss`` and ``exposure`` name its columns. ``paid`` with ``reported`` or ``case`` gives a TrianglePair.
        """
        from rereserve.reading import reader

        return reader.read_aloud(triangle, options)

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
        ``premium``, ``origin_basis``, ``origin_length``, ``grain`` and ``year_end``.
        """
        from rereserve.reading import reader

        periods = Periods.starting(first_origin, development_months)
        return reader.read_aloud(reader.ArraySource(values, periods, exposure), options)

    def __eq__(self, other: object) -> bool:
        return self.digest() == other.digest() if isinstance(other, Triangle) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.digest())

    def __reduce__(self) -> tuple[Any, ...]:
        # Going through the constructor makes the copy's arrays read-only again.
        labels = {name: getattr(self, name) for name in ("hindsight", "notes", "prior_origins", "measure")}
        return partial(Triangle, **labels), (self.cumulative, self.periods, given_exposure(self))

    def _size(self) -> str:
        n_origins, n_ages = self.cumulative.shape
        origins = f"{n_origins} origins ({self.origins[0]} to {self.origins[-1]})"
        return f"{origins if n_origins > 1 else f'1 origin ({self.origins[0]})'}, {n_ages} age{'s' * (n_ages > 1)}"

    def __repr__(self) -> str:
        exposure = "" if self.exposure is None else ", with exposure"
        return f"<Triangle: {self._size()}, valued {self.valuation}{exposure}>"

    def _repr_html_(self) -> str:
        return frames.to_html(self) + frames.notes_to_html(self.reading, self.warnings)


def as_triangle(X: object) -> Triangle:
    """Return a Triangle as it is, and a DataFrame as a Triangle, without raising warnings.

    Any rows of :meth:`Triangle.to_frame`, in any order, are rebuilt quickly and keep their labels.

    >>> cells = Triangle.from_array([[100, 150], [110, None]], first_origin="2024Q1").to_frame()
    >>> as_triangle(cells.iloc[[2, 0]])
    <Triangle: 2 origins (2024Q1 to 2024Q2), 1 age, valued 2024Q2>
    """
    if isinstance(X, Triangle):
        return X
    # A TrianglePair is known by its attributes, since its module lies above this one.
    if (
        frames.has_own_columns(X, MEASURES)
        if isinstance(X, pd.DataFrame)
        else all(hasattr(X, m) for m in MEASURES)
    ):
        raise DataError(
            'This takes one triangle, but the data holds both paid and reported losses. Pick X["paid"] or '
            'X["reported"] of the TrianglePair.'
        )
    if not isinstance(X, pd.DataFrame):
        raise DataError(
            f"Expected a Triangle or its long DataFrame, but got {type(X).__name__}. "
            "Read the data with read_triangle first."
        )
    if parts := frames.from_own_frame(X, ["loss"]):
        return Triangle(parts[0][0], *parts[1:])
    return read_quietly(X)


def read_quietly(source: object, **options: Any) -> Triangle | Any:
    """Read any source, without raising warnings. The reader lies above this package, so it is imported late."""
    from rereserve.reading import reader

    return reader.read_quietly(source, reader.ReadOptions(**options))


def trimmed(
    cells: Floats, periods: Periods, exposure: Floats | None, prior_origins: PriorOrigins | None = None
) -> Triangle:
    """Return the triangle without its empty first origins, last origins and last ages.

    ``exposure`` has the shape (origin,), or that of the cells.
    """
    if grid := trimmed_attributes(as_amounts(cells, "losses", ndim=2), periods, exposure):
        return _made(grid, prior_origins=prior_origins, measure=None, hindsight=None, notes=_NO_NOTES)
    raise DataError("There are no loss amounts: every cell is blank.")


def annotated(triangle: Triangle, notes: Notes, hindsight: Triangle | None) -> Triangle:
    """Return the same cells with the reader's notes and the later cells."""
    return _made(vars(triangle), hindsight=hindsight, notes=notes)


def with_volume(triangle: Triangle, exposure: Floats | None) -> Triangle:
    """Return the same cells with another exposure."""
    volume = None if exposure is None else as_amounts(exposure, "exposures", exposure.ndim)
    return _made(vars(triangle), **attributes_of_volume(volume, triangle.cumulative, triangle.present))


def with_measure(triangle: Triangle, measure: str | None) -> Triangle:
    """Return the same cells, and any hindsight, marked as "paid", "reported" or neither."""
    later = triangle.hindsight and with_measure(triangle.hindsight, measure)
    if triangle.measure == _checked_measure(measure) and later is triangle.hindsight:
        return triangle
    return _made(vars(triangle), measure=measure, hindsight=later)


def _checked_measure(measure: str | None) -> str | None:
    if measure is not None and measure not in MEASURES:
        raise DataError(f'measure must be "paid", "reported" or None, not {measure!r}.')
    return measure


def with_prior_origins(triangle: Triangle, prior_origins: PriorOrigins | None) -> Triangle:
    """Return the same cells with other prior origins."""
    return _made(vars(triangle), prior_origins=prior_origins)


def _made(attributes: dict[str, Any], **changes: object) -> Triangle:
    """Return the triangle with these attributes. Its arrays are read-only and already checked, so are shared."""
    triangle = object.__new__(Triangle)
    vars(triangle).update(attributes, **changes)
    for cached in ("warnings", "reading_doubts"):
        vars(triangle).pop(cached, None)
    return triangle


def given_exposure(triangle: Triangle) -> Floats | None:
    """Return the exposure as the constructor takes it: by age where it varies."""
    return triangle.exposure if triangle.exposure_history is None else triangle.exposure_history
