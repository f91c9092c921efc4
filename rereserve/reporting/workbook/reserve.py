"""The sheet that goes from the models to the booked figures: the views joined, the earned part, and judgements."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from rereserve.estimators.access import prior_of
from rereserve.estimators.inputs import PAID, REPORTED
from rereserve.estimators.joint import Joint
from rereserve.estimators.parts.sheet import OriginColumn
from rereserve.estimators.wording import RESERVE_WORDS
from rereserve.records.record import Run
from rereserve.records.restoring import stored_model
from rereserve.records.settings import recorded_inputs
from rereserve.reporting.workbook.booking import UNEARNED, amount_titles
from rereserve.reporting.workbook.earning import write_earned
from rereserve.reporting.workbook.formulas import FormulaSheet, before_judgement, books_earned_part
from rereserve.reporting.workbook.joint import JointWriter
from rereserve.reporting.workbook.model import LossesWriter, ModelWriter
from rereserve.reporting.workbook.sheets import OutputBook


class ReserveWriter(FormulaSheet):
    """The result stands at the top, and the steps that lead to it below."""

    def __init__(self, book: OutputBook, run: Run) -> None:
        super().__init__(book, "Reserve", recorded_inputs(run))
        self.run, self._booked = run, run.booked_origins
        self._titles = amount_titles(run.summary.measure)
        if run.summary.joint:
            self._titles["expected_paid"] = "Expected paid by the oldest age"
        self._titles["unearned"] = UNEARNED

    def write(self, models: Mapping[str, LossesWriter]) -> None:
        summary, lead = self.run.summary, next(iter(models.values()))
        name, meaning = RESERVE_WORDS[summary.measure]
        title = "The reserve from paid and reported" if summary.joint else "The reserve of the earned part"
        self.opening("The booked reserve" if summary.judgements else title, meaning)
        check = self.take(3)
        self.heading("By origin")
        top = self.take(len(self.inputs.triangle.origins) + 2 + bool(self.inputs.triangle.prior_origins))

        source: FormulaSheet = self
        ultimate: OriginColumn | None
        expected = unearned = joint = None
        if summary.joint:
            model = stored_model(self.run)
            assert isinstance(model, Joint)
            joint = JointWriter(self, model, models)
            ultimate, expected = joint.write()
        else:
            assert isinstance(lead, ModelWriter)
            source, ultimate = lead, None if lead.is_blend else lead.ultimate
        if books_earned_part(self.run):
            paid_sheet = models.get(PAID, None if summary.measure == REPORTED else lead)
            whole = partial(self._write_whole, source, ultimate, joint)
            recorded = self.on_grid(self._booked["unearned"])
            ultimate, unearned, expected = write_earned(self, whole, recorded, lead, paid_sheet, expected)
            source = self
        added = to_pay = None
        if summary.judgements:
            ultimate, added = self._write_judgements(source, ultimate, lead)
            to_pay = expected and self._write_to_pay(added, lead)
        assert ultimate

        self.row = top.start
        self.start_table()
        latest = self._latest("latest", lead)
        booked = self._combined("ultimate", ultimate, "+", added)[0]
        total = self._combined("ibnr", booked, "-", latest)[1]
        if expected:
            paid = self._latest("paid", models[PAID])
            self._combined("case", latest, "-", paid)
            self._combined("unpaid", booked, "-", paid)
            self._combined("expected_paid", expected, "+", to_pay)
        if unearned:
            self._combined("unearned", unearned, "+", None)
        scale = float(np.abs(self._booked[["latest", "ibnr"]].to_numpy()).sum())
        self.check(check, name, total, summary.ibnr, scale)

    def _write_whole(
        self, source: FormulaSheet, ultimate: OriginColumn | None, joint: JointWriter | None
    ) -> tuple[OriginColumn, OriginColumn]:
        """Add the whole origins' ultimate and prior. A blend's are inputs."""
        if ultimate is None:
            whole = self._write_blended("Blend's ultimate of the whole origin")
            return whole, self.by_origin("Blend's prior ultimate", None, prior_of(stored_model(self.run)))
        whole = self.linked("Ultimate of the whole origin", source, ultimate)
        if joint:
            return whole, joint.write_prior()
        assert isinstance(source, ModelWriter)
        return whole, self.linked("Prior ultimate", source, source.prior)

    def _write_blended(self, title: str) -> OriginColumn:
        return self.by_origin(title, None, self.on_grid(before_judgement(self._booked)["ultimate"]))

    def _title(self, name: str) -> str:
        """Move to the column of the result that ``name`` has, and return its title."""
        self.move_to(1 + list(self._titles).index(name))
        return self._titles[name]

    def _latest(self, name: str, model: LossesWriter) -> OriginColumn:
        column = self.linked(self._title(name), model, model.latest)
        self.total(column, *model.carried_latest())
        return column

    def _combined(
        self, name: str, first: OriginColumn, sign: str, second: OriginColumn | None
    ) -> tuple[OriginColumn, str]:
        """Add the record's column ``name`` as a sum or a difference, and return it and its total."""
        terms, values = [first, second] if second else [first], self.on_grid(self._booked[name])
        column = self.by_origin(self._title(name), lambda i: sign.join(term(i) for term in terms), values)
        return column, self.total(column, self._booked[name].iloc[0], sign.join(map(self.carried, terms)))

    def _write_to_pay(self, added: OriginColumn, lead: LossesWriter) -> OriginColumn:
        """Add the part of each judgement that is paid by the oldest age: none, for an origin already there."""
        losses = self.inputs.losses
        column = self.by_origin(
            "Of it, paid by the oldest age",
            lambda i: f"IF({lead.outside(lead.age(i))}<{lead.oldest_age()},{added(i)},0)",
            added.values * (losses.age < losses.last_age),
        )
        self.total(column, 0.0)
        return column

    def _write_judgements(
        self, source: FormulaSheet, ultimate: OriginColumn | None, lead: LossesWriter
    ) -> tuple[OriginColumn, OriginColumn]:
        """Return the columns of the model's ultimate and of what judgement adds. A blend's ultimate is an input."""
        amounts, fixings = np.zeros(len(self.place)), np.full(len(self.place), np.nan)
        for judgement in self.run.summary.judgements:
            for origin, amount in judgement.entry.add.items():
                amounts[self.place[origin]] += amount
            for origin, amount in judgement.entry.ultimate.items():
                fixings[self.place[origin]] = amount
        self.heading(
            "Amounts by judgement",
            "A fixed ultimate takes the place of the model's. Judgements on settings are already in the model.",
            *["A fixed ultimate is that of the earned part."] * books_earned_part(self.run),
            "The sheet Judgements has the reasons.",
        )
        self.start_table()
        if ultimate:
            title = "Model's earned ultimate" if books_earned_part(self.run) else "Model's ultimate"
            own = self.linked(title, source, ultimate)
        else:
            own = self._write_blended("Blend's ultimate")
        added = self.by_origin("Amount added", None, amounts)
        fixed = self.by_origin("Fixed ultimate", None, fixings)
        effect = self.by_origin(
            "Judgement",
            lambda i: f"IF(ISNUMBER({fixed(i)}),{fixed(i)}-{own(i)},{added(i)})",
            self.on_grid(self._booked["judgement"]),
        )
        self.total(own, *lead.carried_latest())
        self.total(effect, 0.0)
        return own, effect
