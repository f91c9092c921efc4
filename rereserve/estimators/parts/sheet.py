"""What a part needs of the workbook's model sheet to write its own formulas there."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from rereserve.estimators.inputs import Inputs, Params
from rereserve.kernel.losses import Floats
from rereserve.kernel.priors import Priors

#: What a formula gives where a figure does not exist. Arithmetic on it fails, which a blank would hide.
UNDEFINED = "n/a"
FACTOR, PERCENT, GENERAL = "0.0000", "0.00%", "General"
#: The columns of the exposure and of the first age, in every block by origin and age.
EXPOSURE, FIRST_AGE = 1, 2
#: Gives a formula, without its "=", from a column of the sheet or from an origin's place.
CellFormula = Callable[[int], str]


def cell(row: int, column: int, fixed: bool = False) -> str:
    """Return the address of a cell, counting from 0.

    >>> cell(0, 2), cell(4, 26, fixed=True)
    ('C1', '$AA$5')
    """
    mark = "$" if fixed else ""
    return f"{mark}{_letters(column)}{mark}{row + 1}"


def down(rows: range, column: int) -> str:
    return f"{cell(rows[0], column, True)}:{cell(rows[-1], column, True)}"


def across(row: int, columns: range) -> str:
    return f"{cell(row, columns[0], True)}:{cell(row, columns[-1], True)}"


def _letters(column: int) -> str:
    return "" if column < 0 else _letters(column // 26 - 1) + chr(ord("A") + column % 26)


class OriginColumn(NamedTuple):
    """A column of the table by origin. Calling it with an origin's place gives that cell's address."""

    rows: range
    number: int
    values: Floats

    def __call__(self, at: int) -> str:
        return cell(self.rows[at], self.number)


class AgeRows(Protocol):
    def by_age(
        self, title: str, text: CellFormula | None, values: Iterable[Any], digits: str = FACTOR
    ) -> int:
        """Add a row of formulas by column, or of inputs if there is no ``text``, and return it.

        Empty ``digits`` are those of an amount.
        """


class ModelSheet(AgeRows, Protocol):
    """The sheet, filled from the top. Each formula comes with the values that it should give.

    Attributes
    ----------
    row : int
        The next free one.
    priors : Priors
        Those of the fitted model, in which an origin too young for the pattern has no iterations.
    recorded : mapping
        The record's ``ldf``, ``cdf`` and ``developed`` by age.
    ages, columns
        The row that numbers the development periods, and their columns.
    losses, ratios, weights : range
        The rows of the three blocks by origin and age. ``weight_values`` is (origin, age).
    cells : dict
        The address of each of the prior's settings that is one number, and of what the pattern leaves for it.
    later_factors : list
        The address of each factor for one period past the oldest age, as the tail leaves them.
    latest, developed : OriginColumn
        Written before the prior is.
    first_prior
        The formula of a loss ratio times the exposure, before any iteration or switch.
    """

    row: int
    inputs: Inputs
    params: Params
    priors: Priors
    recorded: Mapping[str, Floats]
    ages: int
    columns: range
    losses: range
    ratios: range
    weights: range
    weight_values: Floats
    cells: dict[str, str]
    later_factors: list[str]
    latest: OriginColumn
    developed: OriginColumn
    first_prior: CellFormula

    def by_origin(self, title: str, text: CellFormula | None, values: Any, digits: str = "") -> OriginColumn:
        """Add a column of formulas by origin, or of inputs if there is no ``text``."""

    def figure(self, title: str, text: str, value: float, digits: str = FACTOR) -> str:
        """Add one formula, and return its address."""

    def setting(self, title: str, value: float) -> str:
        """Add one input, and return its address."""

    def heading(self, title: str, *notes: str) -> None: ...

    def listing(self, titles: Sequence[str], labels: range) -> range:
        """Add a table with ``labels`` down its first column, and return its rows for :meth:`formula` to fill."""

    def formula(self, row: int, column: int, text: str, value: Any, digits: str) -> None: ...
