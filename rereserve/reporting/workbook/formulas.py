"""What the sheets of live formulas share: rows by age, and tables by origin."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rereserve.estimators.inputs import Inputs
from rereserve.estimators.parts.sheet import FACTOR, FIRST_AGE, GENERAL, CellFormula, OriginColumn, cell
from rereserve.kernel.losses import Floats
from rereserve.records.ledger import departures
from rereserve.records.record import Run
from rereserve.records.settings import recorded_inputs
from rereserve.reporting.workbook.sheets import OutputBook, Sheet

WHOLE_ORIGINS = (
    "This sheet is of whole origins, with accidents still to happen. The sheet Reserve takes those off."
)
_GUIDE = (
    "Shaded cells in blue type are inputs: change one, and the formulas follow. To redo the check, recalculate "
    "everything: Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice."
)


def before_judgement(origins: pd.DataFrame) -> pd.DataFrame:
    """Return a record's rows by origin as its model gives them: of whole origins, and without judgement."""
    added = departures(origins)
    return origins.assign(ibnr=origins["ibnr"] - added, ultimate=origins["ultimate"] - added)


def books_earned_part(run: Run) -> bool:
    """Whether an origin is booked in part. What is taken off it may still be nil, as when it has no losses yet."""
    if run.summary.settings.whole_origins:
        return False
    inputs = recorded_inputs(run)
    return bool((inputs.earned[inputs.losses.present] != 1).any())


def whole_origins_title(name: str, run: Run) -> str:
    """Tell a model's reserve from the booked one, where that is of the earned part."""
    return f"{name} of whole origins" if books_earned_part(run) else name


def weight_digits(weights: Floats) -> str:
    return GENERAL if np.isin(weights, (0, 1)).all() else FACTOR


class FormulaSheet(Sheet):
    """A sheet of formulas on the origins and ages of ``inputs``."""

    def __init__(self, book: OutputBook, name: str, inputs: Inputs) -> None:
        super().__init__(book, name)
        self.use(inputs)

    def use(self, inputs: Inputs) -> None:
        """Write on the origins and ages of ``inputs`` from here on."""
        self.inputs = inputs
        #: Each origin's place, by its label as text.
        self.place = {str(origin): at for at, origin in enumerate(inputs.triangle.origins)}
        self.columns = range(FIRST_AGE, FIRST_AGE + inputs.losses.known.shape[1])

    def opening(self, title: str, *notes: str) -> None:
        self.page.set_column(0, 0, 40)
        self.page.set_column(1, max(len(self.columns), 120) + 1, self.book.width)
        self.page.freeze_panes(0, 1)
        self.mark_live()
        super().opening(title, *notes, _GUIDE)

    def pool_note(self) -> None:
        pool = self.inputs.pool
        assert pool
        self.notes(
            f"The segment is one of {pool.n_segments:,} in the pool “{pool.name}”. The pool's figures and the volumes "
            "for half credibility are inputs, as recorded: they do not follow a change to this triangle.",
            "Credibility = V / (V + volume for half credibility), where V = (Σ weight × volume)² / Σ weight² × volume.",
        )

    def age_head(self) -> int:
        return self.head(["Development period", " ", *range(1, len(self.columns) + 1)])

    def by_age(
        self, title: str, text: CellFormula | None, values: Iterable[Any], digits: str = FACTOR
    ) -> int:
        row = self.line(title)
        for column, value in enumerate(values, FIRST_AGE):
            self._fill(row, column, text and text(column), value, digits)
        return row

    def origin_rows(self, *titles: str | int) -> range:
        """Write a block's head and its origins, and return their rows."""
        head = self.head(["Origin", *titles])
        for origin in self.place:
            self.line(origin)
        return range(head + 1, self.row)

    def start_table(self) -> None:
        """Begin a table for :meth:`by_origin` to fill, with a row for any prior origins and one for totals."""
        self._head, self._n_columns, triangle = self.head(["Origin"], height=48), 1, self.inputs.triangle
        if triangle.prior_origins:
            self.line(triangle.prior_origins.label)
        rows = [self.line(origin) for origin in self.place]
        self._table = range(rows[0], self.row)
        self._totals = self.line("Total", look="total")

    def by_origin(self, title: str, text: CellFormula | None, values: Any, digits: str = "") -> OriginColumn:
        title, digits = self._suited(title, digits)
        column = OriginColumn(self._table, self._n_columns, np.asarray(values, dtype=np.float64))
        self._n_columns += 1
        self.put(self._head, column.number, title, look="head")
        # An origin with no cells keeps a blank row.
        for at in np.flatnonzero(self.inputs.losses.present).tolist():
            self._fill(column.rows[at], column.number, text and text(at), column.values[at], digits)
        return column

    def move_to(self, column: int) -> None:
        """Put the table's next column here, to show columns in another order than they are worked out."""
        self._n_columns = column

    def linked(self, title: str, sheet: Sheet, column: OriginColumn, digits: str = "") -> OriginColumn:
        """Add a column that repeats one of another ``sheet``, or of an earlier table."""
        return self.by_origin(title, lambda at: sheet.outside(column(at)), column.values, digits)

    def carried(self, column: OriginColumn) -> str:
        """Return a column's cell for the prior origins."""
        return cell(column.rows.start - 1, column.number)

    def total(self, column: OriginColumn, carried: float | None = None, text: str | None = None) -> str:
        """Add up a column and return that cell. Any prior origins get ``carried``, by the formula ``text``."""
        value = column.values[self.inputs.losses.present].sum()
        if carried is not None and self.inputs.triangle.prior_origins:
            self._fill(self._head + 1, column.number, text, carried, "")
            value += carried
        self.add_up(self._totals, range(self._head + 1, self._totals), [value], column.number)
        return cell(self._totals, column.number)

    def on_grid(self, recorded: "pd.Series[float]") -> Floats:
        """Put a record's values by origin on the triangle's grid, without the prior origins."""
        present = self.inputs.losses.present
        values = np.zeros(len(present))
        values[present] = recorded.tail(present.sum())
        return values

    def figure(self, title: str, text: str, value: float, digits: str = FACTOR) -> str:
        title, digits = self._suited(title, digits)
        row = self.line(title)
        self.formula(row, 1, text, value, digits)
        return cell(row, 1, fixed=True)

    def setting(self, title: str, value: float, digits: str = GENERAL) -> str:
        title, digits = self._suited(title, digits)
        row = self.line(title)
        self.put(row, 1, value, digits, "input")
        return cell(row, 1, fixed=True)

    def listing(self, titles: Sequence[str], labels: range) -> range:
        head = self.head(titles, (), 32)
        for label in labels:
            self.line(label, look="right")
        return range(head + 1, self.row)

    def _suited(self, title: str, digits: str) -> tuple[str, str]:
        """Return the title and the format of a figure, which are those of a rate if it is one."""
        worded = self.book.ratio_style.worded(title)
        return worded, digits if worded == title else self.book.ratio_style.excel

    def _fill(self, row: int, column: int, text: str | None, value: Any, digits: str) -> None:
        if text is None:
            self.put(row, column, value, digits or self.book.amount, "input")
        else:
            self.formula(row, column, text, value, digits or self.book.amount)
