"""The formulas that join the views of paid and reported into one ultimate."""

from collections.abc import Mapping
from typing import Any

from rereserve.estimators.access import (
    before_tail_of,
    expected_paid_of,
    fit_of,
    prior_of,
    typed_part_of,
    ultimate_of,
)
from rereserve.estimators.base import Method
from rereserve.estimators.inputs import PAID, REPORTED
from rereserve.estimators.joint import CASE, CaseDevelopment, Joint, joint_workings
from rereserve.estimators.parts.prior_formulas import write_typed_part
from rereserve.estimators.parts.sheet import PERCENT, OriginColumn, cell, down
from rereserve.kernel.losses import Floats
from rereserve.reporting.workbook.case import CaseWriter
from rereserve.reporting.workbook.formulas import FormulaSheet
from rereserve.reporting.workbook.model import LossesWriter, ModelWriter

_TAILS = {
    REPORTED: "The tail is what the reported view adds past that age.",
    PAID: "The tail is what the paid view adds past that age, less the case reserve left, which it pays first.",
    CASE: "The tail is the pool's development past that age, if there is any.",
}
_TYPED = "A typed a-priori is an ultimate. The part of the paid view that rests on it gets no case reserve and no tail."


class JointWriter:
    """Writes a fitted joint ``model`` on ``sheet``, from the sheets of its ``views``."""

    def __init__(self, sheet: FormulaSheet, model: Joint, views: Mapping[str, LossesWriter]) -> None:
        self.sheet, self.model, self.views = sheet, model, views
        self.workings = joint_workings(model)
        #: The view whose tail counts.
        self.lead = next(name for name in _TAILS if name in model.views_)
        #: The weight of a typed a-priori in the paid view, if it has one.
        self.typed: OriginColumn | None = None
        self.case: CaseWriter | None = None
        if isinstance(case := model.views_.get(CASE), CaseDevelopment):
            self.case = CaseWriter(sheet.book, case, views[PAID], views[REPORTED])
            self.case.write()

    def write(self) -> tuple[OriginColumn, OriginColumn]:
        """Return the columns of the ultimate and of the amount expected to be paid by the oldest age."""
        sheet, model = self.sheet, self.model
        sheet.heading(
            "The weight of each view",
            "A view is one way to reach the ultimate: from paid, from reported, or from the case reserves.",
            "Only the weights' shares of their sum count. Keep each above zero: a run leaves out a view with none.",
        )
        self._weights = {
            n: sheet.setting(f"Weight of the {n} view", w, PERCENT) for n, w in model.weights_.items()
        }
        ends, tail, left = self._write_oldest_age()

        def case_added(at: int) -> str:
            return f"(1-{self.typed(at)})*{left[PAID](at)}" if self.typed else left[PAID](at)

        def view(name: str) -> OriginColumn:
            parts: list[Any] = [ends[name], *([case_added] if name == PAID else []), tail]
            title, values = f"Ultimate of the {name} view", self.workings.ultimates[name]
            return sheet.by_origin(title, lambda i: "+".join(part(i) for part in parts), values)

        sheet.heading(
            "The views joined",
            "The paid view adds the case reserve left at the oldest age, and every view adds the tail.",
            "Expected paid, by the oldest age, is the ultimate less the tail and the case reserve left.",
        )
        sheet.start_table()
        ultimates = self._ultimates = {name: view(name) for name in model.weights_}
        ultimate = sheet.by_origin(
            "Weighted ultimate", lambda i: self._mean(ultimates, i), ultimate_of(model)
        )
        paid = sheet.by_origin(
            "Weighted expected paid",
            lambda i: f"{ultimate(i)}-{tail(i)}-{self._mean(left, i)}",
            expected_paid_of(model),
        )
        reported_before, paid_before = (self.views[name].carried_latest() for name in (REPORTED, PAID))
        for column in (*ultimates.values(), ultimate):
            sheet.total(column, *reported_before)
        sheet.total(paid, *paid_before)
        return ultimate, paid

    def write_prior(self) -> OriginColumn:
        """Add each view's prior to the sheet's latest table, and return the column of their weighted mean."""
        priors = {name: self._write_view_prior(name) for name in self._weights}
        return self.sheet.by_origin("Prior ultimate", lambda i: self._mean(priors, i), prior_of(self.model))

    def _write_view_prior(self, name: str) -> OriginColumn:
        sheet, model, joined = self.sheet, self.model.views_[name], self._ultimates[name]
        title = f"Prior of the {name} view"
        if name == CASE:
            return sheet.linked(title, sheet, joined)
        view = self._model_of(name)
        own = title if name == REPORTED else "Prior of the paid model"
        prior = (
            sheet.by_origin(own, None, prior_of(model))
            if view.is_blend
            else sheet.linked(own, view, view.prior)
        )
        if name == REPORTED:
            return prior
        ultimate = (
            sheet.by_origin("Ultimate of the paid model", None, ultimate_of(model))
            if view.is_blend
            else sheet.linked("Ultimate of the paid model", view, view.ultimate)
        )

        def text(at: int) -> str:
            added = f"{joined(at)}-{ultimate(at)}"
            return f"{prior(at)}+" + (f"IF({self.typed(at)}=0,{added},0)" if self.typed else added)

        values = prior.values + (joined.values - ultimate.values) * (typed_part_of(model)[0] == 0)
        return sheet.by_origin("Paid prior, plus what joining adds", text, values)

    def _mean(self, columns: Mapping[str, OriginColumn], at: int) -> str:
        terms = "+".join(f"{weight}*{columns[name](at)}" for name, weight in self._weights.items())
        return f"({terms})/({'+'.join(self._weights.values())})"

    def _write_oldest_age(self) -> tuple[dict[str, OriginColumn], OriginColumn, dict[str, OriginColumn]]:
        """Return each view's own amount at the oldest age, the tail, and the case reserve left in each view."""
        sheet, model, workings = self.sheet, self.model, self.workings
        is_typed = PAID in model.views_ and bool(typed_part_of(model.views_[PAID]).any())
        sheet.heading(
            "Each view at the oldest age",
            "The case reserve left at that age comes from case development."
            if self.case
            else "The case reserve left at that age follows from the oldest origin's ratio of paid to reported, kept "
            "within 50% and 100%, and is at most today's case reserve.",
            _TAILS[self.lead],
            *[_TYPED] * is_typed,
        )
        share = "" if self.case else self._write_paid_share()
        sheet.start_table()
        ends = {name: self._write_end(name) for name in model.views_}
        left = {}
        if case := self.case:
            found = sheet.by_origin(
                "Case reserve left",
                lambda i: f"{ends[CASE](i)}-{case.outside(case.paid_then(i))}",
                workings.left[CASE],
            )
            left = dict.fromkeys(ends, found)
        elif self.lead == PAID:
            title = "Case reserve that the tail pays first" if is_typed else ""
            left[PAID] = self._write_left(PAID, ends[PAID], share, workings.paid_first, title)
        tail = self._write_tail(ends, left)
        written = [*ends.values(), *left.values(), tail]
        if is_typed:
            ends[PAID] = self._write_typed(ends[PAID], tail)
        if not case and (is_typed or not left):
            left = {
                name: self._write_left(name, end, share, workings.left[name]) for name, end in ends.items()
            }
        for column in {c.number: c for c in (*written, *ends.values(), *left.values())}.values():
            sheet.total(column)
        return ends, tail, left

    def _write_typed(self, end: OriginColumn, tail: OriginColumn) -> OriginColumn:
        """Return the paid view at the oldest age, with the part that rests on its a-priori as reported by then."""
        sheet, view, model = self.sheet, self._model_of(PAID), self.model.views_[PAID]
        values, titles = typed_part_of(model), ("Weight of the typed a-priori", "Paid tail on that part")
        if isinstance(model, Method):
            last = cell(view.shares, view.columns[-1], fixed=True)
            own = write_typed_part(view, fit_of(model).priors, last, values)
            typed, more = (
                sheet.linked(titles[0], view, own[0], PERCENT),
                sheet.linked(titles[1], view, own[1]),
            )
        else:
            typed, more = (
                sheet.by_origin(titles[0], None, values[0], PERCENT),
                sheet.by_origin(titles[1], None, values[1]),
            )
        self.typed = typed
        return sheet.by_origin(
            "Paid, with that part less the tail",
            lambda i: f"{end(i)}+{more(i)}-{typed(i)}*{tail(i)}",
            end.values + more.values - typed.values * tail.values,
        )

    def _model_of(self, name: str) -> ModelWriter:
        view = self.views[name]
        assert isinstance(view, ModelWriter)
        return view

    def _write_end(self, name: str) -> OriginColumn:
        if self.case and name == CASE:
            return self.sheet.linked("Reported, by case development", self.case, self.case.reported_then)
        view, values = self._model_of(name), before_tail_of(self.model.views_[name])
        if view.is_blend:
            return self.sheet.by_origin(f"{name.capitalize()}, by the blend", None, values)
        last = view.outside(cell(view.shares, view.columns[-1], fixed=True))

        def text(at: int) -> str:
            return f"{view.outside(view.ultimate(at))}-{view.outside(view.prior(at))}*(1-{last})"

        return self.sheet.by_origin(f"{name.capitalize()}, by its model", text, values)

    def _write_tail(self, ends: Mapping[str, OriginColumn], left: Mapping[str, OriginColumn]) -> OriginColumn:
        sheet, values, pool = self.sheet, self.workings.tail, self.sheet.inputs.losses.pool
        if (lead := self.lead) == CASE:
            beyond = sheet.setting("Pool's factor past the oldest age", pool.beyond[0] if pool else 1.0)
            return sheet.by_origin("Tail", lambda i: f"{ends[CASE](i)}*({beyond}-1)", values)
        view = self._model_of(lead)

        def text(at: int) -> str:
            more = f"{view.outside(view.ultimate(at))}-{ends[lead](at)}"
            return more if lead == REPORTED else f"MAX({more}-MAX({left[PAID](at)},0),0)"

        return sheet.by_origin("Tail", None if view.is_blend else text, values)

    def _write_paid_share(self) -> str:
        def whole(name: str, column: str) -> str:
            own: OriginColumn = getattr(self.views[name], column)
            return self.views[name].outside(down(own.rows, own.number))

        paid, reported = (
            f"SUMIF({whole(REPORTED, 'age')},{self.views[REPORTED].oldest_age()},{whole(name, 'latest')})"
            for name in (PAID, REPORTED)
        )
        text = (
            f"IF({reported}>0,MEDIAN({self.sheet.inputs.constants.least_paid_share},{paid}/{reported},1),1)"
        )
        return self.sheet.figure("Paid over reported, oldest origin", text, self.workings.paid_share, PERCENT)

    def _write_left(
        self, name: str, end: OriginColumn, share: str, values: Floats, title: str = ""
    ) -> OriginColumn:
        paid, reported = self.views[PAID], self.views[REPORTED]

        def text(at: int) -> str:
            today = f"{reported.outside(reported.latest(at))}-{paid.outside(paid.latest(at))}"
            own = f"({share}+{self.typed(at)}*(1-{share}))" if self.typed else share
            usual = f"{end(at)}{f'/{own}' * (name == PAID)}*(1-{share})"
            is_oldest = f"{reported.outside(reported.age(at))}={reported.oldest_age()}"
            return f"IF({is_oldest},{today},MIN({usual},MAX({today},0)))"

        return self.sheet.by_origin(title or f"Case reserve left, {name} view", text, values)
