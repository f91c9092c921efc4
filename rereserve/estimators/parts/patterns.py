"""The development pattern: which ratios count, and how they are averaged."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rereserve.errors import SettingError
from rereserve.estimators.inputs import Inputs, Params
from rereserve.estimators.parameters import (
    FADING,
    Parameter,
    Rule,
    by_age,
    count_from,
    is_count,
    is_list,
    is_number,
    one_of,
    optional,
    unusual,
    value_words,
)
from rereserve.estimators.parts.pooling import write_pooled
from rereserve.estimators.parts.sheet import (
    EXPOSURE,
    FIRST_AGE,
    PERCENT,
    UNDEFINED,
    CellFormula,
    ModelSheet,
    across,
    cell,
    down,
)
from rereserve.estimators.parts.tails import NO_CURVE, TAIL, is_constant, write_constant_tail, write_curve
from rereserve.estimators.parts.typed import LDF, PATTERN, pattern_conflict, typed_factors, write_typed
from rereserve.kernel.averages import ALL_PERIODS, Average, Averaging, Ratios, weighted_average
from rereserve.kernel.credibility import credible
from rereserve.kernel.losses import Floats, Ints, Losses, Mask
from rereserve.kernel.patterns import Development, incremental_rates, link_ratios


def _window_words(value: Any) -> str:
    return (
        "all periods"
        if value is None
        else f"latest {value_words(value)} periods" + " by age" * is_list(value)
    )


def _drops(name: str, end: str) -> Parameter:
    def words(value: Any) -> str:
        if is_list(value):
            return f"{end} {value_words(value)} dropped by age"
        return f"{end} {'ratio' if value == 1 else f'{value} ratios'} dropped"

    rule = by_age(lambda value: isinstance(value, bool | np.bool_) or is_count(value, 0), "a count from 0")
    return Parameter(name, rule, words, f"{end} dropped".capitalize(), **_BY_AGE)


def _is_cell(value: Any) -> bool:
    return is_list(value) and len(value) == 2 and not is_list(value[0]) and is_count(value[1], 1)


def _cell_words(cells: Any) -> str:
    return f"ratio of {' and '.join(f'{origin} from development {age}' for origin, age in cells)} excluded"


_BY_AGE: dict[str, Any] = dict.fromkeys(("batched", "whole", "by_position", "always_shown", "optional"), True)
_WINDOW = by_age(lambda value: value is None or is_count(value, 1), "None (all) or a count from 1")
_CELLS = Rule(
    lambda value: is_list(value) and all(map(_is_cell, value)),
    "a list of (origin, development) pairs, with development counted from 1",
)
_VALUATIONS = Rule(
    lambda value: is_list(value) and not any(label is None or is_list(label) for label in value),
    "a list of valuation periods",
)
_RATIO_WORDS = "It is a link ratio, so growth of 50% is written 1.5."
_THRESHOLD = optional(Rule(is_number, "a number"))


class LinkRatios:
    """A pattern from the ratios of each cumulative amount to the one before."""

    parameters: tuple[Parameter, ...] = (
        Parameter("n_periods", _WINDOW, _window_words, "Periods averaged", always_said=True, **_BY_AGE),
        _drops("drop_high", "highest"),
        _drops("drop_low", "lowest"),
        Parameter("fade", FADING, "older ratios faded by {} a period", batched=True, optional=True, off=1),
        Parameter("drop_rule", one_of("window", "column"), "drops by {}", always_shown=True),
        Parameter(
            "preserve",
            count_from(1, 1200),
            "drops only where {} ratios remain",
            "Fewest ratios after drops",
            whole=True,
        ),
        Parameter(
            "average",
            one_of("volume", "simple", "median"),
            "{} average",
            always_shown=True,
            optional=True,
            off="volume",
        ),
        TAIL,
        Parameter("exclude", optional(_CELLS), _cell_words, "Ratios excluded", judgement=True, listed=True),
        Parameter(
            "exclude_diagonals",
            optional(_VALUATIONS),
            "diagonals {} excluded",
            "Diagonals excluded",
            judgement=True,
            listed=True,
        ),
        Parameter(
            "min_ratio",
            _THRESHOLD,
            "ratios below {} excluded",
            "Lowest ratio allowed",
            optional=True,
            slip=unusual(-math.inf, 5, _RATIO_WORDS),
        ),
        Parameter(
            "max_ratio",
            _THRESHOLD,
            "ratios above {} excluded",
            "Highest ratio allowed",
            optional=True,
            slip=unusual(1 - 1e-9, 100, _RATIO_WORDS),
        ),
        LDF,
        PATTERN,
    )
    #: The method that judges this pattern's settings by themselves, in a two-step search.
    plain_method = "cl"
    #: What an age with nothing to average is taken to bring, in words and as its average.
    assumed, neutral = "a factor of 1", 1
    #: Whether an age's average is its development factor.
    averages_factors = True
    ratio_title, age_title = "Link ratio", "From development period"
    ratios_note = "Each link ratio runs from the development period shown to the next."
    #: The workbook's titles for an age's average, and for the two volumes whose quotient it is.
    average_titles = "Factor", "Weighted losses, next period", "Weighted losses, this period"

    def ratios(self, losses: Losses) -> Ratios:
        return link_ratios(losses)

    def conflict(self, params: Params) -> str:
        """Say why values that are each valid cannot go together; empty if they can."""
        if params["average"] == "median" and params["fade"] != 1:
            return "fade weights the ratios, which a median cannot do. Use another average, or fade=1."
        low, high = params.get("min_ratio"), params.get("max_ratio")
        if low is not None and high is not None and low > high:
            return f"min_ratio {low} is above max_ratio {high}, which excludes every ratio. Swap them."
        if getattr(params["tail"], "attach_at", None) and not self.averages_factors:
            return "The additive method has no factors for a tail curve to replace. Leave out attach_at."
        return pattern_conflict(params)

    def idle(self, params: Params) -> tuple[str, ...]:
        """Name the parameters that have no effect beside the others."""
        dropping = any(is_list(params[name]) or params[name] for name in ("drop_high", "drop_low"))
        return () if dropping else ("drop_rule", "preserve")

    def development(self, inputs: Inputs, shared: Params, settings: Sequence[Params]) -> Development:
        """Return a batch (setting, 1, ...) of ``settings``, which leaves one axis for cuts or draws."""
        n_links = inputs.losses.known.shape[1] - 1

        def counts(name: str, default: int) -> Ints:
            table = np.full((len(settings), 1, 1, n_links), default, dtype=np.int16)
            for row, setting in enumerate(settings):
                if is_list(value := setting[name]):
                    given = [default if n is None else min(n, ALL_PERIODS) for n in value][:n_links]
                    table[row, ..., : len(given)] = given
                elif value is not None and value != default:
                    table[row] = min(value, ALL_PERIODS)
            return table

        averaging = Averaging(
            window=counts("n_periods", ALL_PERIODS),
            drop_high=counts("drop_high", 0),
            drop_low=counts("drop_low", 0),
            fade=np.array([setting["fade"] for setting in settings], dtype=np.float64)[:, None, None, None],
            excluded=_excluded(inputs, shared["exclude"], shared["exclude_diagonals"]),
            **{
                n: shared[n]
                for n in ("drop_rule", "preserve", "average", "min_ratio", "max_ratio")
                if n in shared
            },
        )
        tail, (typed, later) = (
            1.0 if shared["tail"] is None else shared["tail"],
            typed_factors(inputs, shared),
        )
        if (attach_at := getattr(tail, "attach_at", None) or 0) > n_links + 1 and not inputs.partial:
            raise SettingError(
                f"attach_at is development {attach_at}, but the triangle ends at {n_links + 1}, counting periods "
                "from 1 and not months. Lower it."
            )
        return Development(averaging, tail, typed=typed, later=later)

    def single_development(self, inputs: Inputs, params: Params) -> Development:
        """Return one setting with no batch axes, to be fitted to any batch of data."""
        if conflict := self.conflict(params):
            raise SettingError(conflict)
        batch = self.development(inputs, params, [params])
        how = vars(batch.averaging)
        arrays = {name: how[name][0, 0] for name in ("window", "drop_high", "drop_low", "fade")}
        return replace(batch, averaging=Averaging(**how | arrays))

    def undefined(self, losses: Losses) -> int:
        """Count the ratios that are left out because they start from zero."""
        ratios = self.ratios(losses)
        return int((ratios.paired & ~ratios.defined).sum())

    def why_no_reserve(self, factors: Floats, tail: float) -> str:
        """Explain why one pattern gives no finite reserve."""
        if math.isnan(tail):
            return NO_CURVE
        if bad := [link for link, factor in enumerate(factors.tolist()) if factor <= 0]:
            return (
                f"The factor from development {bad[-1] + 1} to {bad[-1] + 2} is {factors[bad[-1]]:z.4g}, and only a "
                "positive factor gives a pattern. Check the zero or negative amounts there, or exclude those ratios."
            )
        return "The projection overflows, or its a-priori cannot be had. Check the amounts and the settings."

    def ratio_formula(self, row: int, column: int) -> str:
        """Return the workbook's formula for one ratio, from the losses in ``row``."""
        start, end = cell(row, column), cell(row, column + 1)
        return f'IF(AND(COUNT({start}:{end})=2,{start}<>0),{end}/{start},"{UNDEFINED}")'

    def write(self, sheet: ModelSheet) -> int:
        """Write the formulas from the ratios to the developed shares, and return the row of those."""
        losses, own = sheet.inputs.losses, self._average(sheet)
        typed, later = typed_factors(sheet.inputs, sheet.params)
        links, factors, pool = self._write_average(sheet, own.value), own.value, losses.pool

        def volume(column: int, power: int) -> str:
            more = [down(sheet.weights, column)] * (power - 1)
            return _weighted(sheet, column, *more, down(sheet.losses, column))

        if pool:
            links = write_pooled(sheet, "factor", links, own, self.ratios(losses), pool, 1.0, volume)
            factors = credible(own.value, self.ratios(losses), own.weights, pool, 1.0)[0]
        if typed is not None:
            factors = np.where(np.isnan(typed), factors, typed)
            links = write_typed(sheet, links, typed, factors)
        if is_constant(sheet.params["tail"]):
            tail = write_constant_tail(sheet, later, pool.beyond[0] if pool else 1.0)
        else:
            tail, links = write_curve(sheet, links, factors, typed)
        chained = sheet.row

        def chain(column: int) -> str:
            factor, rest = cell(links, column), cell(chained, column + 1)
            product = f'IF(AND({factor}>0,ISNUMBER({rest})),{factor}*{rest},"{UNDEFINED}")'
            return tail if column == sheet.columns[-1] else product

        sheet.by_age("Factor to ultimate", chain, sheet.recorded["cdf"])
        return _write_shares(sheet, lambda c: _quotient("1", cell(chained, c)))

    def _volumes(self, sheet: ModelSheet, column: int) -> tuple[str, str]:
        """Return the ranges whose weighted sums are above and below the line of a volume-weighted average."""
        return down(sheet.losses, column + 1), down(sheet.losses, column)

    def _average(self, sheet: ModelSheet) -> Average:
        ratios, kind = self.ratios(sheet.inputs.losses), sheet.params["average"]
        return weighted_average(ratios, sheet.weight_values, kind, self.neutral, np.zeros((), dtype=bool))

    def _write_average(self, sheet: ModelSheet, values: Floats) -> int:
        """Write each age's average of the ratios that are defined and have weight, and return its row."""
        title, above, below = self.average_titles

        def median(column: int) -> str:
            ratios = down(sheet.ratios, column)
            used = f"({down(sheet.weights, column)}>0)*ISNUMBER({ratios})"
            return f"{{=IF(SUM({used})=0,{self.neutral},MEDIAN(IF({used},{ratios})))}}"

        weighted = partial(_weighted, sheet)
        if sheet.params["average"] == "median":
            return sheet.by_age(title, median, values)
        average = self._average(sheet)
        if sheet.params["average"] == "simple":
            top = sheet.by_age("Weighted ratios", lambda c: weighted(c, down(sheet.ratios, c)), average.top)
            bottom = sheet.by_age("Weights", weighted, average.bottom)
        else:
            top = sheet.by_age(above, lambda c: weighted(c, self._volumes(sheet, c)[0]), average.top, "")
            bottom = sheet.by_age(
                below, lambda c: weighted(c, self._volumes(sheet, c)[1]), average.bottom, ""
            )
        return sheet.by_age(
            title,
            lambda c: f"IF({cell(bottom, c)}=0,{self.neutral},{cell(top, c)}/{cell(bottom, c)})",
            values,
        )


class IncrementalRates(LinkRatios):
    """A pattern from each increment over its exposure. Windows, drops and exclusions act on those rates."""

    parameters = tuple(
        p for p in LinkRatios.parameters if p.name not in ("min_ratio", "max_ratio", "ldf", "pattern")
    )
    plain_method = "additive"
    assumed, neutral = "no loss", 0
    averages_factors = False
    ratio_title, age_title = "Increment over exposure", "Development period"
    ratios_note = "Each ratio is a period's increment over the origin's exposure."
    average_titles = "Average rate", "Weighted increments", "Weighted exposure"

    def ratios(self, losses: Losses) -> Ratios:
        return incremental_rates(losses)

    def development(self, inputs: Inputs, shared: Params, settings: Sequence[Params]) -> Development:
        return replace(super().development(inputs, shared, settings), additive=True)

    def undefined(self, losses: Losses) -> int:
        return 0

    def why_no_reserve(self, factors: Floats, tail: float) -> str:
        if np.isnan(tail):
            return NO_CURVE
        return "The additive method's loss ratio is not positive, so it gives no pattern. Check the losses."

    def ratio_formula(self, row: int, column: int) -> str:
        start, end, exposure = cell(row, column - 1), cell(row, column), cell(row, EXPOSURE, fixed=True)
        known, increment = f"COUNT({start}:{end})=2", f"({end}-{start})"
        if column == FIRST_AGE:
            known, increment = f"COUNT({end})=1", end
        return f'IF(AND({known},{exposure}<>0),{increment}/{exposure},"{UNDEFINED}")'

    def write(self, sheet: ModelSheet) -> int:
        values, ldf = self._average(sheet).value, sheet.recorded["ldf"]
        rates, to_date = self._write_average(sheet, values), values.cumsum()
        summed = sheet.by_age(
            "Rate to date", lambda c: f"SUM({across(rates, range(FIRST_AGE, c + 1))})", to_date
        )
        links = sheet.by_age("Factor", lambda c: _quotient(cell(summed, c + 1), cell(summed, c)), ldf[:-1])
        constant = is_constant(sheet.params["tail"])
        tail = write_constant_tail(sheet) if constant else write_curve(sheet, links, ldf[:-1])[0]
        with_tail = f"{cell(summed, sheet.columns[-1])}*{tail}"
        sheet.cells["loss_ratio"] = sheet.figure(
            "Ultimate loss ratio", with_tail, to_date[-1] * ldf[-1], PERCENT
        )
        return _write_shares(sheet, lambda c: f"{cell(summed, c)}/{sheet.cells['loss_ratio']}")

    def _volumes(self, sheet: ModelSheet, column: int) -> tuple[str, str]:
        exposure = down(sheet.losses, EXPOSURE)
        return f"{down(sheet.ratios, column)},{exposure}", exposure


LINK_RATIOS, INCREMENTAL_RATES = LinkRatios(), IncrementalRates()


def _weighted(sheet: ModelSheet, column: int, *terms: str) -> str:
    """Return the sum of weight × ``terms`` over the ratios that are defined."""
    counts = f"{down(sheet.weights, column)},--ISNUMBER({down(sheet.ratios, column)})"
    return f"SUMPRODUCT({','.join([counts, *terms])})"


def _quotient(top: str, bottom: str) -> str:
    return f'IF(N({bottom})=0,"{UNDEFINED}",{top}/{bottom})'


def _write_shares(sheet: ModelSheet, text: CellFormula) -> int:
    return sheet.by_age("Developed share", text, sheet.recorded["developed"], PERCENT)


def _excluded(inputs: Inputs, cells: Any, valuations: Any) -> Mask | None:
    if cells is None and valuations is None:
        return None
    triangle, known = inputs.triangle, inputs.losses.known
    ends_on = triangle.diagonals
    rows, ages = np.indices(ends_on.shape)
    named = {}
    for origin, development in () if cells is None else cells:
        row = triangle.periods.origin_index(origin)
        words = f"exclude names the ratio of origin {origin} from development {development}"
        ends = row * triangle.periods.step + development
        named[words] = (ends, (rows == row) & (ages == development))
    for valuation in () if valuations is None else valuations:
        ends = triangle.periods.diagonal(valuation)
        named[f"exclude_diagonals names the ratios that end at {valuation}"] = (ends, ends_on == ends)

    excluded = np.zeros(ends_on.shape, dtype=bool)
    for words, (ends, mask) in named.items():
        if not (mask & known)[:, 1:].any() and not (inputs.partial and ends > triangle.last_diagonal):
            raise SettingError(
                f"{words}, which the triangle valued at {triangle.valuation} does not have. "
                "Correct it or remove it."
            )
        excluded |= mask
    return excluded
