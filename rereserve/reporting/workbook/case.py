"""The sheet that redoes case development, from the triangles on the sheets of the two views."""

import numpy as np

from rereserve.estimators.access import inputs_of
from rereserve.estimators.joint import CaseDevelopment, case_workings
from rereserve.estimators.methods import ChainLadder
from rereserve.estimators.parts.patterns import LINK_RATIOS
from rereserve.estimators.parts.pooling import write_pooled
from rereserve.estimators.parts.sheet import FIRST_AGE, OriginColumn, across, cell, down
from rereserve.estimators.pools import CHANGES, PAYMENTS
from rereserve.kernel.averages import Ratios, average, weighted_average
from rereserve.kernel.case import case_paths
from rereserve.kernel.losses import Floats
from rereserve.reporting.workbook.formulas import FormulaSheet, weight_digits
from rereserve.reporting.workbook.model import LossesWriter
from rereserve.reporting.workbook.sheets import OutputBook


class CaseWriter(FormulaSheet):
    """Once written, ``paid_then`` and ``reported_then`` are the amounts expected at the oldest age."""

    def __init__(
        self, book: OutputBook, model: CaseDevelopment, paid: LossesWriter, reported: LossesWriter
    ) -> None:
        super().__init__(book, "Case development", inputs_of(model))
        self.model, self.paid, self.reported = model, paid, reported
        self.workings = case_workings(model)
        self._known = paid.inputs.losses.known & reported.inputs.losses.known
        self._case = reported.inputs.losses.cumulative - paid.inputs.losses.cumulative

    def write(self) -> None:
        self.opening(
            self.model.describe(),
            "Next period's payments, and its change in reported losses, are each a rate on the case reserve before.",
        )
        self._write_blocks()
        self.heading("3. Payments for each unit of case reserve")
        if self.inputs.pool:
            self.pool_note()
        paying = self._write_rate(PAYMENTS, "payment rate", "Weighted payments", self.paid)
        self.heading("4. Change in reported for each unit of case reserve")
        changing = self._write_rate(CHANGES, "rate of change", "Weighted changes in reported", self.reported)

        self.heading("5. What a unit of case reserve adds by the oldest age")
        self.age_head()
        payments, changes = (self.workings.rates[kind] for kind in (PAYMENTS, CHANGES))
        kept = self.by_age(
            "Case reserve a period later",
            lambda c: f"1+{cell(changing, c)}-{cell(paying, c)}",
            1 + changes - payments,
        )
        paths = case_paths(payments, changes, np.arange(len(self.columns)))
        to_pay = self._write_run_off("To paid", paying, kept, paths[0][:, -1])
        to_report = self._write_run_off("To reported", changing, kept, paths[1][:, -1])
        self._write_origins(to_pay, to_report)

    def _write_blocks(self) -> None:
        paid, reported, ages = self.paid, self.reported, range(1, len(self.columns) + 1)
        self.heading(
            "1. Case reserves by development period", "Reported less paid, from the sheets of those models."
        )
        self.reserves = self.origin_rows(" ", *ages)
        for at, age in np.argwhere(self._known).tolist():
            text = "-".join(view.outside(cell(view.losses[at], FIRST_AGE + age)) for view in (reported, paid))
            self.formula(self.reserves[at], FIRST_AGE + age, text, self._case[at, age], self.book.amount)

        self.heading(
            "2. Weight of each step to the next period",
            "These are the outcome of the window and fading. A step counts only if its case reserve is above zero.",
        )
        self.weights = self.origin_rows(" ", *ages[:-1])
        paired, ones = self._known[:, 1:] & self._known[:, :-1], np.ones(self._case[:, 1:].shape)
        settings = ChainLadder(**self.model.get_params(deep=False)).get_params(deep=False)
        how = LINK_RATIOS.single_development(self.inputs, settings).averaging
        self._steps = average(Ratios(ones, ones, self._known[:, 1:], paired), how, 0.0)
        digits = weight_digits(self._steps.weights)
        for at, age in np.argwhere(paired).tolist():
            self.put(self.weights[at], FIRST_AGE + age, self._steps.weights[at, age], digits, "input")

    def _write_rate(self, kind: str, name: str, moves: str, view: LossesWriter) -> int:
        counted = self._steps.weights * (self._case[:, :-1] > 0)
        moved = np.diff(view.inputs.losses.cumulative)
        ratios = Ratios(moved, self._case[:, :-1], self._known[:, 1:], counted > 0)
        own = weighted_average(ratios, counted, "volume", 0.0, self._steps.undropped)

        def weighted(column: int, amounts: str, power: int = 1) -> str:
            weights = ",".join([down(self.weights, column)] * power)
            return f"SUMPRODUCT({weights},--({down(self.reserves, column)}>0),{amounts})"

        def volume(column: int, power: int = 1) -> str:
            return weighted(column, down(self.reserves, column), power)

        def increments(c: int) -> str:
            return weighted(c, "-".join(view.outside(down(view.losses, end)) for end in (c + 1, c)))

        def rate(c: int) -> str:
            return f"IF({cell(bottom, c)}=0,0,{cell(top, c)}/{cell(bottom, c)})"

        self.age_head()
        top = self.by_age(moves, increments, own.top, "")
        bottom = self.by_age("Weighted case reserves", volume, own.bottom, "")
        row = self.by_age(name.capitalize(), rate, own.value)
        pool = self.workings.pools[kind]
        return write_pooled(self, name, row, own, ratios, pool, 0.0, volume) if pool else row

    def _write_run_off(self, title: str, rates: int, kept: int, values: Floats) -> str:
        row = self.row

        def text(c: int) -> str:
            return "0" if c == self.columns[-1] else f"{cell(rates, c)}+{cell(kept, c)}*{cell(row, c + 1)}"

        return across(self.by_age(title, text, values), self.columns)

    def _write_origins(self, to_pay: str, to_report: str) -> None:
        self.heading("6. Paid and reported at the oldest age")
        self.start_table()
        age = self.linked("Latest period", self.reported, self.reported.age, "0")
        paid = self.linked("Paid", self.paid, self.paid.latest)
        reported = self.linked("Reported", self.reported, self.reported.latest)
        held = reported.values - paid.values
        case = self.by_origin("Case reserve", lambda i: f"{reported(i)}-{paid(i)}", held)

        def then(title: str, latest: OriginColumn, unit: str, added: Floats) -> OriginColumn:
            values = latest.values + added[:, -1]
            return self.by_origin(title, lambda i: f"{latest(i)}+{case(i)}*INDEX({unit},1,{age(i)})", values)

        self.paid_then = then("Paid at the oldest age", paid, to_pay, self.workings.to_pay)
        self.reported_then = then("Reported at the oldest age", reported, to_report, self.workings.to_report)
        for column in (paid, reported, case, self.paid_then, self.reported_then):
            self.total(column)
