"""The sheet that redoes the working model, from the triangle to IBNR. The model's parts give their own formulas.

A formula's stored value is the record's wherever the record has that figure. Only the steps in between,
such as the sums behind a factor, are worked out, to show what their formulas come to.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rereserve.estimators.inputs import Inputs, Params
from rereserve.estimators.parameters import is_number
from rereserve.estimators.parts.sheet import (
    EXPOSURE,
    FACTOR,
    FIRST_AGE,
    GENERAL,
    PERCENT,
    CellFormula,
    OriginColumn,
    across,
    cell,
    down,
)
from rereserve.kernel.losses import Floats
from rereserve.records.record import Run
from rereserve.reporting.formatting import Digits
from rereserve.reporting.wording import blend_note, parameter_title, parts_of
from rereserve.reporting.workbook.sheets import OutputBook, Sheet

_GUIDE = (
    "Shaded cells in blue type are inputs: change one, and the formulas follow. To redo the check, recalculate "
    "everything: Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice."
)
_AVERAGES = {"volume": "volume-weighted average", "simple": "simple average"}


class ModelWriter(Sheet):
    """The :class:`ModelSheet` of a record."""

    def __init__(self, book: OutputBook, run: Run) -> None:
        super().__init__(book, "Model")
        self.run, self.model, self.parts = run, run.summary.working, parts_of(run.summary)
        self.inputs = Inputs(run.triangle, partial=True)
        self.params: Params = self.model.estimator().get_params(deep=False)
        self.recorded: Mapping[str, Floats] = {
            n: run.factors[n].to_numpy() for n in ("ldf", "cdf", "developed")
        }
        self.columns = range(FIRST_AGE, FIRST_AGE + run.triangle.cumulative.shape[1])
        self.cells: dict[str, str] = {}
        self._own = run.origins[run.origins["model"] == self.model.label]

    def write(self) -> None:
        model = self.model
        assert model.ibnr is not None
        self.page.set_column(0, 0, 30)
        self.page.set_column(1, max(len(self.columns), 120) + 1, self.book.width)
        self.page.freeze_panes(0, 1)
        self.line(f"{model.label}: {model.description}", look="title")
        self.line(_GUIDE, look="note")
        if note := blend_note(self.run.summary):
            self.line(f"{note} The sheet Blend has the reserve itself.", look="note")
        check = self.take(3)

        self._write_losses()
        self._write_ratios()
        average = self.params["average"]
        self.heading(f"4. Development pattern, by the {_AVERAGES.get(average, average)}")
        self.head(["Development period", " ", *range(1, len(self.columns) + 1)])
        total = self._write_reserves(across(self.parts.pattern.write(self), self.columns))
        self.check(check, total, model.ibnr, float(np.abs(self._own[["latest", "ibnr"]].to_numpy()).sum()))

    def by_age(self, title: str, text: CellFormula, values: Iterable[Any], digits: str = FACTOR) -> int:
        row = self.line(title)
        for column, value in enumerate(values, FIRST_AGE):
            self.formula(row, column, text(column), value, digits or self.book.amount)
        return row

    def by_origin(self, title: str, text: CellFormula | None, values: Any, digits: str = "") -> OriginColumn:
        column = OriginColumn(self._table, self._n_columns, np.asarray(values, dtype=np.float64))
        self._n_columns += 1
        self.put(column.rows[0] - 1, column.number, title, look="head")
        # An origin with no cells keeps a blank row.
        for at in np.flatnonzero(self.inputs.losses.present).tolist():
            row, value = column.rows[at], column.values[at]
            if text is None:
                self.put(row, column.number, value, digits, "input")
            else:
                self.formula(row, column.number, text(at), value, digits or self.book.amount)
        return column

    def figure(self, title: str, text: str, value: float, digits: str = FACTOR) -> str:
        row = self.line(title)
        self.formula(row, 1, text, value, digits)
        return cell(row, 1, fixed=True)

    def setting(self, title: str, value: float) -> str:
        row = self.line(title)
        self.put(row, 1, value, look="input")
        return cell(row, 1, fixed=True)

    def listing(self, titles: Sequence[str], labels: range) -> range:
        self.page.set_row(head := self.head(titles), 32)
        for label in labels:
            self.line(label, look="right")
        return range(head + 1, self.row)

    def _origin_rows(self, *titles: str | int) -> range:
        """Write a block's head and its origins, and return their rows."""
        head = self.head(["Origin", *titles])
        for origin in self.run.triangle.origins:
            self.line(str(origin))
        return range(head + 1, self.row)

    def _write_losses(self) -> None:
        triangle = self.run.triangle
        self.heading("1. Cumulative losses by development period", "A blank is not observed. A zero is.")
        self.ages = self.row
        self.losses = self._origin_rows("Exposure", *range(1, len(self.columns) + 1))
        for first, block in ((FIRST_AGE, triangle.cumulative), (EXPOSURE, triangle.exposure)):
            if block is not None:
                digits = Digits.suiting(block).excel
                for row, amounts in zip(self.losses, block.reshape(len(block), -1).tolist(), strict=True):
                    for column, amount in enumerate(amounts, first):
                        self.put(row, column, amount, digits, "input")

    def _write_ratios(self) -> None:
        pattern = self.parts.pattern
        self.weight_values: Floats = np.zeros(pattern.ratios(self.inputs.losses).top.shape)
        ages = range(1, len(self.weight_values[0]) + 1)
        self.heading(f"2. {pattern.ratio_title} by origin and development period", pattern.ratios_note)
        self.ratios = self._origin_rows(" ", *ages)
        self.heading(
            "3. Weight of each ratio",
            "0 leaves a ratio out. These are the outcome of the window, drops, exclusions and fading, as recorded.",
            "They are inputs: if a change to the triangle makes another ratio the highest or lowest, change them too.",
        )
        self.weights = self._origin_rows(" ", *ages)

        place = {str(origin): at for at, origin in enumerate(self.run.triangle.origins)}
        table = self.run.ratios[["origin", "development", "ratio", "weight"]]
        for origin, development, ratio, weight in table.itertuples(index=False):
            at, column = place[str(origin)], FIRST_AGE + development - 1
            self.formula(
                self.ratios[at], column, pattern.ratio_formula(self.losses[at], column), ratio, FACTOR
            )
            self.put(self.weights[at], column, weight, GENERAL, "input")
            self.weight_values[at, development - 1] = weight
        first = cell(self.weights[0], FIRST_AGE)
        left_out = {
            "type": "formula",
            "criteria": f"=AND(ISNUMBER({first}),{first}=0)",
            "format": self.book.fill("#fbe3e1"),
        }
        self.page.conditional_format(
            self.ratios[0], FIRST_AGE, self.ratios[-1], FIRST_AGE + len(ages) - 1, left_out
        )

    def _write_reserves(self, shares: str) -> str:
        """Go from each origin's latest amount, through its prior, to IBNR. Return the cell of the total."""
        losses, ages = self.inputs.losses, across(self.ages, self.columns)

        def add(name: str, title: str, text: CellFormula, digits: str = "") -> OriginColumn:
            values = np.zeros(len(losses.present))
            values[losses.present] = self._own[name].tail(losses.present.sum())
            return self.by_origin(title, text, values, digits)

        def observed(at: int) -> str:
            return across(self.losses[at], self.columns)

        self.heading("5. Priors and IBNR", "IBNR = prior ultimate × (1 − developed share)")
        for parameter in self.parts.prior.parameters:
            # A count decides which formulas there are, so it cannot be an input.
            if is_number(value := self.params[parameter.name]) and not parameter.whole:
                self.cells[parameter.name] = self.setting(parameter_title(parameter.name), value)
        self.page.set_row(self.row, 48)
        self._table, self._n_columns = self._origin_rows(), 1
        carried = self.run.triangle.prior_origins
        carried_row = self.line(carried.label) if carried else 0
        totals = self.line("Total", look="total")

        age = self.by_origin(
            "Latest period", lambda i: f"SUMPRODUCT(MAX(ISNUMBER({observed(i)})*{ages}))", losses.age + 1, "0"
        )
        latest = self.latest = add("latest", "Latest", lambda i: f"INDEX({observed(i)},1,{age(i)})")
        self.developed = add("developed", "Developed share", lambda i: f"INDEX({shares},1,{age(i)})", PERCENT)
        prior = add("prior", "Prior ultimate", self.parts.prior.write(self))
        ibnr = add("ibnr", "IBNR", lambda i: f"{prior(i)}*(1-{self.developed(i)})")
        ultimate = add("ultimate", "Ultimate", lambda i: f"{latest(i)}+{ibnr(i)}")
        amount, digits = carried.latest if carried else 0.0, self.book.amount
        if carried:
            self.put(carried_row, latest.number, amount, digits, "input")
            self.put(carried_row, ibnr.number, 0.0, digits, "input")
            both = "+".join(cell(carried_row, column.number) for column in (latest, ibnr))
            self.formula(carried_row, ultimate.number, both, amount, digits)
        for column, more in ((latest, amount), (ibnr, 0.0), (ultimate, amount)):
            whole = down(range(column.rows.start, totals), column.number)
            self.formula(totals, column.number, f"SUM({whole})", column.values.sum() + more, digits, "total")
        return cell(totals, ibnr.number)
