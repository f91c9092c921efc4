"""The sheet that redoes the working model, from the triangle to the reserve. The model's parts give their own formulas.

A formula's stored value is the record's wherever the record has that figure. Only the steps in between,
such as the sums behind a factor, are worked out, to show what their formulas come to.
"""

import math
from collections.abc import Mapping

import numpy as np

from rereserve.estimators.inputs import Params
from rereserve.estimators.parameters import is_number
from rereserve.estimators.parts.sheet import (
    EXPOSURE,
    FACTOR,
    FIRST_AGE,
    PERCENT,
    CellFormula,
    OriginColumn,
    across,
    cell,
    down,
)
from rereserve.estimators.wording import RESERVE_WORDS
from rereserve.kernel.losses import Floats
from rereserve.records.record import Run
from rereserve.records.settings import recorded_inputs
from rereserve.reporting.formatting import Digits
from rereserve.reporting.wording import blend_note, parameter_title, working_parts
from rereserve.reporting.workbook.formulas import (
    WHOLE_ORIGINS,
    FormulaSheet,
    before_judgement,
    books_earned_part,
    weight_digits,
    whole_origins_title,
)
from rereserve.reporting.workbook.sheets import OutputBook

_AVERAGES = {"volume": "volume-weighted average", "simple": "simple average"}


class LossesWriter(FormulaSheet):
    """One measure's triangle and its latest amounts. This is all that a measure without a model has."""

    losses_title = "1. Cumulative losses by development period"

    def __init__(self, book: OutputBook, run: Run, name: str) -> None:
        super().__init__(book, name, recorded_inputs(run))
        self.run = run

    def write(self) -> None:
        self.opening(self.name, f"These losses give no reserve. {self.run.summary.omitted['model']}")
        self._write_losses()
        self.heading("2. Latest amounts")
        self._write_latest()
        self.total(self.latest, self.carried_latest()[0])

    def carried_latest(self) -> tuple[float, str]:
        """Return the latest amount of any prior origins, and its address for another sheet."""
        carried = self.run.triangle.prior_origins
        return carried.latest if carried else 0.0, self.outside(self.carried(self.latest))

    def oldest_age(self) -> str:
        """Return the formula of the oldest origin's age, for another sheet."""
        return f"MAX({self.outside(down(self.age.rows, self.age.number))})"

    def _write_losses(self) -> None:
        triangle = self.inputs.triangle
        self.heading(self.losses_title, "A blank is not observed. A zero is.")
        self.ages = self.row
        self.losses = self.origin_rows("Exposure", *range(1, len(self.columns) + 1))
        for first, block in ((FIRST_AGE, triangle.cumulative), (EXPOSURE, triangle.exposure)):
            if block is not None:
                digits = Digits.suiting(block).excel
                for row, amounts in zip(self.losses, block.reshape(len(block), -1).tolist(), strict=True):
                    for column, amount in enumerate(amounts, first):
                        if not math.isnan(amount):
                            self.put(row, column, amount, digits, "input")

    def _write_latest(self) -> None:
        """Start the table by origin with each one's latest period and amount."""
        losses, ages = self.inputs.losses, across(self.ages, self.columns)

        def observed(at: int) -> str:
            return across(self.losses[at], self.columns)

        self.start_table()
        age = self.age = self.by_origin(
            "Latest period", lambda i: f"SUMPRODUCT(MAX(ISNUMBER({observed(i)})*{ages}))", losses.age + 1, "0"
        )
        self.latest = self.by_origin("Latest", lambda i: f"INDEX({observed(i)},1,{age(i)})", losses.latest)


class ModelWriter(LossesWriter):
    """The :class:`ModelSheet` of a record."""

    first_prior: CellFormula
    reserves_number = 5

    def __init__(self, book: OutputBook, run: Run, name: str) -> None:
        super().__init__(book, run, name)
        self.model, self.parts = run.summary.working, working_parts(run.summary)
        self.reserve, self._meaning = RESERVE_WORDS[run.summary.measure]
        self.params: Params = self.model.estimator().get_params(deep=False)
        self.recorded: Mapping[str, Floats] = {str(n): values.to_numpy() for n, values in run.factors.items()}
        self.is_blend = run.summary.models[0].method == "blend"
        self.priors = self.parts.prior.priors(self.inputs, [self.params])
        self.cells: dict[str, str] = {}
        self.later_factors: list[str] = []
        self._own = before_judgement(run.origins[run.origins["model"] == self.model.label])

    def write(self) -> None:
        model = self.model
        self.opening(f"{self.name}, {model.label.lower()}: {model.description}", self._meaning)
        if note := blend_note(self.run.summary):
            self.notes(f"{note} The blend has a sheet of its own.")
        if books_earned_part(self.run):
            self.notes(WHOLE_ORIGINS)
        check = self.take(3)
        self._write_pattern()
        total = self._write_reserves(across(self.shares, self.columns))
        scale = float(np.abs(self._own[["latest", "ibnr"]].to_numpy()).sum())
        name = whole_origins_title(self.reserve, self.run)
        self.check(check, name, total, self._own["ibnr"].sum(), scale)

    def _write_pattern(self) -> None:
        """Go from the triangle to the row of developed ``shares``."""
        self._write_losses()
        self._write_ratios()
        average = self.params["average"]
        self.heading(f"4. Development pattern, by the {_AVERAGES.get(average, average)}")
        if self.inputs.pool and self.parts.pattern.averages_factors:
            self.pool_note()
        self.age_head()
        self.shares = self.parts.pattern.write(self)

    def _write_ratios(self) -> None:
        pattern = self.parts.pattern
        self.weight_values: Floats = np.zeros(pattern.ratios(self.inputs.losses).top.shape)
        ages = range(1, len(self.weight_values[0]) + 1)
        self.heading(f"2. {pattern.ratio_title} by origin and development period", pattern.ratios_note)
        self.ratios = self.origin_rows(" ", *ages)
        self.heading(
            "3. Weight of each ratio",
            "0 leaves a ratio out. These are the outcome of the window, drops, exclusions and fading, as recorded.",
            "They are inputs: if a change to the triangle makes another ratio the highest or lowest, change them too.",
        )
        self.weights = self.origin_rows(" ", *ages)

        table = self.run.ratios[["origin", "development", "ratio", "weight"]]
        digits = weight_digits(table["weight"].to_numpy())
        for origin, development, ratio, weight in table.itertuples(index=False):
            at, column = self.place[str(origin)], FIRST_AGE + development - 1
            text = pattern.ratio_formula(self.losses[at], column)
            self.formula(self.ratios[at], column, text, ratio, FACTOR)
            self.put(self.weights[at], column, weight, digits, "input")
            self.weight_values[at, development - 1] = weight
        first = cell(self.weights[0], FIRST_AGE)
        left_out = {"type": "formula", "criteria": f"=AND(ISNUMBER({first}),{first}=0)"}
        corners = self.ratios[0], FIRST_AGE, self.ratios[-1], FIRST_AGE + len(ages) - 1
        self.page.conditional_format(*corners, left_out | {"format": self.book.fill("#fbe3e1")})

    def _write_reserves(self, shares: str) -> str:
        """Go from each origin's latest amount, through its prior, to its reserve. Return the cell of the total."""

        def add(name: str, title: str, text: CellFormula, digits: str = "") -> OriginColumn:
            return self.by_origin(title, text, self.on_grid(self._own[name]), digits)

        words = f"{self.reserve} = {self.parts.prior.reserve_words(self)}"
        self.heading(f"{self.reserves_number}. Priors and the reserve", words, *self._prior_notes())
        for parameter in self.parts.prior.parameters:
            # A count decides which formulas there are, so it cannot be an input.
            if is_number(value := self.params[parameter.name]) and not parameter.whole:
                self.cells[parameter.name] = self.setting(parameter_title(parameter.name), value)
        self._write_latest()
        age, latest = self.age, self.latest
        self.developed = add("developed", "Developed share", lambda i: f"INDEX({shares},1,{age(i)})", PERCENT)
        prior = self.prior = add("prior", "Prior ultimate", self._write_prior())
        ibnr = add("ibnr", self.reserve, self.parts.prior.write_reserve(self, prior))
        self.ultimate = add("ultimate", "Ultimate", lambda i: f"{latest(i)}+{ibnr(i)}")
        amount = self.carried_latest()[0]
        self.total(latest, amount)
        self.total(self.ultimate, amount, "+".join(map(self.carried, (latest, ibnr))))
        return self.total(ibnr, 0.0)

    def _prior_notes(self) -> list[str]:
        return []

    def _write_prior(self) -> CellFormula:
        return self.parts.prior.write(self)
