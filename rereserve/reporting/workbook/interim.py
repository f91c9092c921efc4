"""The model's sheet for year ends with an interim valuation: the yearly pattern, carried to today's ages."""

from dataclasses import replace

import numpy as np

from rereserve.estimators.base import kernel_fit
from rereserve.estimators.interim import knots
from rereserve.estimators.parts.sheet import (
    EXPOSURE,
    FIRST_AGE,
    PERCENT,
    CellFormula,
    across,
    cell,
)
from rereserve.estimators.parts.typed import TO_YEAR_END
from rereserve.kernel.averages import ROUNDING
from rereserve.kernel.losses import Floats, divide
from rereserve.portfolio.rows import factor_columns
from rereserve.records.record import Run
from rereserve.reporting.workbook.model import ModelWriter
from rereserve.reporting.workbook.sheets import OutputBook


class InterimWriter(ModelWriter):
    """The sheet is on the grid of the year ends down to their pattern, and on today's from there."""

    losses_title = "1. Cumulative losses at the year ends, by development year"
    reserves_number = 7

    def __init__(self, book: OutputBook, run: Run, name: str) -> None:
        super().__init__(book, run, name)
        # The record has only the carried pattern, so the yearly one is fitted again.
        self._fit = kernel_fit(self.model.estimator(), replace(self.inputs, needs_ratio=False, partial=True))
        self.priors = self._fit.priors

    def _write_pattern(self) -> None:
        today, carried, yearly = self.inputs, self.recorded, self._fit.learnt
        self.use(yearly.inputs)
        self.recorded = {name: np.array(values) for name, values in factor_columns(yearly).items()}
        super()._write_pattern()
        self._yearly_rows = self.losses
        known, ages, factors = self._write_knots(today.ages[-1])
        self.use(today)
        self.recorded = carried
        self._write_between(known, ages, factors)
        self._write_today()

    def _write_knots(self, oldest: float) -> tuple[tuple[Floats, Floats], str, str]:
        """Write the pattern where it is known. Return its ages and factors to ultimate, and their ranges."""
        ages, cdf = knots(self._fit.learnt, self.params)
        n_needed, n_own = int(np.searchsorted(ages, oldest)) + 1, len(self.columns)
        ages, cdf = ages[:n_needed], cdf[:n_needed]
        given = self.params.get("pattern")
        is_given = bool(given and given.development_months and self.params.get("ldf") is None)
        self.heading(
            "5. The pattern carried to today's ages",
            "Between two known ages, ln(factor − 1) is straight against ln(age). Where either factor is at most 1, the "
            "developed share is straight against age. Past the last known age the factor is level.",
            *["The given pattern is carried from its own ages, so these inputs count and section 4 does not."]
            * is_given,
        )
        months = self.by_age("Known age in months", None, ages, "0")
        # A pool's factors past the oldest age have no cells yet. A tail with no timing has no such factors.
        steps = cdf[:-1] / cdf[1:]
        later = self.later_factors or [
            self.setting(f"Pool's factor from {n_own + ahead}", factor)
            for ahead, factor in enumerate(() if is_given else steps[n_own - 1 :])
        ]
        row = self.row

        def factor(column: int) -> str:
            ahead = column - FIRST_AGE - n_own
            return (
                f"1/{cell(self.shares, column)}" if ahead < 0 else f"{cell(row, column - 1)}/{later[ahead]}"
            )

        self.by_age("Known factor to ultimate", None if is_given else factor, cdf)
        columns = range(FIRST_AGE, FIRST_AGE + ages.size)
        return (ages, cdf), across(months, columns), across(row, columns)

    def _write_between(self, known: tuple[Floats, Floats], ages: str, factors: str) -> None:
        """Write :func:`between_ages` at each of today's ages."""
        wanted, (own_ages, own_cdf) = self.inputs.ages, known
        is_early = wanted < own_ages[0]
        power = self._write_power(own_ages[0], own_cdf[0], f"INDEX({ages},1,1)") if is_early.any() else ""
        self.take(1)
        self.ages = self.age_head()
        age = self.months = self.by_age("Age in months", None, wanted, "0")
        last = np.searchsorted(own_ages, wanted, side="right")

        def side(word: str, step: int) -> tuple[int, int]:
            def picked(values: str) -> CellFormula:
                place = 'MAX(MIN(COUNTIF({},"<="&{})+{},{}),1)'
                return lambda c: f"INDEX({values},1,{place.format(ages, cell(age, c), step, own_ages.size)})"

            at = np.clip(last + step, 1, own_ages.size) - 1
            return (
                self.by_age(f"Known age {word}", picked(ages), own_ages[at], "0"),
                self.by_age(f"Factor to ultimate {word}", picked(factors), own_cdf[at]),
            )

        rows = (age, *side("before", 0), *side("after", 1))

        def carried(column: int) -> str:
            now, start, first, end, second = (cell(row, column) for row in rows)
            if is_early[column - FIRST_AGE]:
                return f"{second}*({end}/{now})^{power}"
            curved = f"1+({first}-1)*(({second}-1)/({first}-1))^(LN({now}/{start})/LN({end}/{start}))"
            straight = f"1/(1/{first}+(1/{second}-1/{first})*({now}-{start})/({end}-{start}))"
            return f"IF({start}={end},{first},IF(MIN({first},{second})>1+{ROUNDING:.3G},{curved},{straight}))"

        cdf = self.by_age("Factor to ultimate, carried", carried, self.recorded["cdf"])
        self.shares = self.by_age(
            "Developed share, carried", lambda c: f"1/{cell(cdf, c)}", self.recorded["developed"], PERCENT
        )

    def _write_power(self, first_age: float, first_cdf: float, first: str) -> str:
        """Write the power of its age by which an origin's share grows up to the ``first`` known age."""
        ages, losses, title = self.inputs.ages, self.inputs.losses, "Power of the age, in the first year"
        power = np.log(self.recorded["cdf"][0] / first_cdf) / np.log(first_age / ages[0])
        youngest = ages[losses.age[losses.present].min()]
        self.notes("Below the first known age, the developed share grows like a power of the age.")
        typed = self.params.get("ldf") is not None and self.params["ldf"].get(TO_YEAR_END)
        if typed and youngest < first_age:
            factor = self.setting("Typed factor to the first year end", typed)
            return self.figure(title, f"LN({factor})/LN({first}/{youngest:g})", power)
        self.notes("The power is an input, as recorded: it does not follow a change to the losses.")
        return self.setting(title, power, "0.0000")

    def _write_today(self) -> None:
        losses, yearly, rows = self.inputs.losses, self._fit.learnt.inputs, self._yearly_rows
        self.heading("6. Losses at today's valuation", "What section 1 has already is taken from there.")
        self.losses = self.origin_rows("Exposure", "Latest period", "Latest")
        exposure = self.inputs.triangle.exposure
        for at in np.flatnonzero(losses.present).tolist():
            row, is_yearly = self.losses[at], at < len(rows)
            if exposure is not None:
                same = is_yearly and exposure[at] == yearly.losses.exposure[at]
                self._fill(row, EXPOSURE, cell(rows[at], EXPOSURE) if same else None, exposure[at], "")
            self._fill(row, FIRST_AGE, None, losses.age[at] + 1.0, "0")
            (same_age,) = np.nonzero(yearly.ages == self.inputs.ages[losses.age[at]])
            text = cell(rows[at], FIRST_AGE + int(same_age[0])) if is_yearly and same_age.size else None
            self._fill(row, FIRST_AGE + 1, text, losses.latest[at], "")

    def _write_latest(self) -> None:
        losses, months = self.inputs.losses, across(self.months, self.columns)
        self.start_table()
        age = self.age = self.by_origin(
            "Latest period", lambda i: cell(self.losses[i], FIRST_AGE), losses.age + 1, "0"
        )
        self.by_origin(
            "Age in months", lambda i: f"INDEX({months},1,{age(i)})", self.inputs.ages[losses.age], "0"
        )
        self.latest = self.by_origin("Latest", lambda i: cell(self.losses[i], FIRST_AGE + 1), losses.latest)

    def _prior_notes(self) -> list[str]:
        if self.priors.given is None:
            return []
        note = (
            "An origin that is younger than the first known age takes its expected losses, and not its own."
        )
        return [note] + [
            "Its expected loss ratio is an input, as recorded. It is a Cape Cod's on the older origins, and does not "
            "follow a change to them."
        ] * self._needs_expected_ratio

    @property
    def _needs_expected_ratio(self) -> bool:
        """An a-priori and the additive method's loss ratio give the expected losses by their own formulas."""
        return not self.parts.prior.has_apriori and self._fit.pattern.loss_ratio is None

    def _write_prior(self) -> CellFormula:
        own, given = super()._write_prior(), self.priors.given
        if given is None or not self._needs_expected_ratio:
            return own
        values = np.where(np.isnan(given), np.nan, divide(given, self.inputs.losses.exposure, 0.0))
        ratio = self.by_origin("Expected loss ratio, first year", None, values, PERCENT)
        return lambda i: own(i) if np.isnan(given[i]) else f"{ratio(i)}*{cell(self.losses[i], EXPOSURE)}"
