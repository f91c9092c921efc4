"""Factors that the actuary gives: a few by development, or a whole pattern."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from rereserve.errors import SettingError
from rereserve.estimators.inputs import Inputs, Params
from rereserve.estimators.parameters import (
    Parameter,
    Rule,
    is_count,
    is_list,
    is_number,
    optional,
    value_words,
)
from rereserve.estimators.parts.sheet import ModelSheet, cell
from rereserve.estimators.parts.tails import is_constant
from rereserve.kernel.ages import between_ages
from rereserve.kernel.losses import Floats
from rereserve.kernel.patterns import developed_share
from rereserve.notebook import result_html

if TYPE_CHECKING:
    from rereserve.estimators.fitting import Fit

_MOST_SAID = 4
#: The key in ``ldf`` of the factor from an interim valuation to the youngest origin's first year end.
TO_YEAR_END = 0
_MOST_YEARS = 20
_NEGLIGIBLE = 5e-4
#: Typed factors are doubted if they move the reserve by this multiple, and by this share of the losses to date.
_FAR_RESERVE, _MATERIAL = 1.6, 0.02
#: A typed factor is doubted beyond this multiple of the triangle's own or, where that has none, beyond this value.
_FAR_FACTOR, _HIGH_FACTOR = 2.0, 50.0


def is_factor(value: Any) -> bool:
    return is_number(value) and value > 0


@dataclass(frozen=True)
class DevelopmentPattern:
    """A whole pattern from elsewhere, for an estimator's ``pattern``. It may run past the triangle's oldest age.

    Parameters
    ----------
    factors : list
        From development 1 to 2, 2 to 3, and so on.
    tail : float
        From the last of those ages to ultimate.
    first_age, development_months : int, optional
        In months. Where given, the pattern is carried to a triangle's other ages.

    Examples
    --------
    >>> import rereserve as rr
    >>> X = rr.Triangle.from_array([[100]])
    >>> rr.ChainLadder(pattern=rr.DevelopmentPattern([2, 1.25])).fit(X).ultimate_.tolist()
    [250.0]
    """

    factors: Sequence[float]
    tail: float = 1.0
    first_age: int | None = None
    development_months: int | None = None

    def __post_init__(self) -> None:
        if not (is_list(self.factors) and all(map(is_factor, [*self.factors, self.tail]))):
            raise SettingError(
                f"A pattern needs a list of factors and a tail, all above 0, not {self.factors!r} and {self.tail!r}."
            )
        for name in ("first_age", "development_months"):
            optional(Rule(lambda value: is_count(value, 1), "a number of months")).check(
                name, getattr(self, name)
            )
        vars(self).update(factors=tuple(map(float, self.factors)), tail=float(self.tail))

    @classmethod
    def from_model(cls, model: Any) -> Self:
        """Return the factors and tail of a fitted method, or of the one that a fitted search chose."""
        fitted = getattr(model, "best_estimator_", model)
        if not hasattr(fitted, "tail_"):
            raise SettingError(
                f"A pattern comes from one fitted method, such as ChainLadder().fit(other), not from {model!r}."
            )
        later, rest = fitted._result.later_factors()
        periods = fitted.triangle_.periods
        return cls([*fitted.ldf_, *later], rest, periods.first_age, periods.development_months)

    def __str__(self) -> str:
        first = np.prod([*self.factors, self.tail])
        return f"{len(self.factors) + 1} ages, {value_words(first)} to ultimate from the first"

    def _repr_html_(self) -> str:
        factors = {f"From development {age}": factor for age, factor in enumerate(self.factors, 1)}
        return result_html("Development pattern", factors | {"Tail": self.tail})


def table_of(holds_key: Callable[[Any], bool], holds: Callable[[Any], bool], words: str) -> Rule:
    def all_hold(table: Any) -> bool:
        return isinstance(table, Mapping | pd.Series) and all(
            holds_key(k) and holds(v) for k, v in table.items()
        )

    return optional(Rule(all_hold, words))


def table_words(title: str, link: str) -> Callable[[Any], str]:
    def words(table: Any) -> str:
        if len(table) > _MOST_SAID:
            return f"{len(table)} {title} (judgement)"
        entries = (f"{value_words(value)} {link} {key}" for key, value in table.items())
        return f"{title} {' and '.join(entries)} (judgement)"

    return words


LDF = Parameter(
    "ldf",
    table_of(
        lambda age: is_count(age, TO_YEAR_END, 1200),
        is_factor,
        "a table of factors above 0 by the development that each starts from, counted from 1, such as {1: 1.85}",
    ),
    table_words("typed factors", "from development"),
    "Typed factors",
    judgement=True,
    typed=True,
    of_one_measure=True,
    keys=int,
)
PATTERN = Parameter(
    "pattern",
    optional(
        Rule(
            lambda value: isinstance(value, DevelopmentPattern),
            "a DevelopmentPattern, as from_model and read_pattern give (in a file, { factors = [2, 1.1] })",
        )
    ),
    "a given pattern of {} (judgement)",
    "Given pattern",
    judgement=True,
    typed=True,
    of_one_measure=True,
    tags={"factors": DevelopmentPattern},
)


def pattern_conflict(params: Params) -> str:
    pattern, tail = params.get("pattern"), params["tail"]
    if pattern and (not is_constant(tail) or (pattern.tail != 1 and tail not in (None, 1))):
        return (
            f"The pattern has its own tail of {pattern.tail:g}, so tail cannot be {tail}. Set tail to none."
        )
    return ""


def first_factor(params: Params) -> float | None:
    """Return any factor that is typed from the youngest origin's age to its first year end."""
    return None if params.get("ldf") is None else params["ldf"].get(TO_YEAR_END)


def with_first_factor(params: Params, factor: float | None) -> dict[str, Any]:
    """Return the settings with another such factor, or none. It holds for one valuation only."""
    if "ldf" not in params or first_factor(params) == factor:
        return dict(params)
    ldf = (
        {}
        if params["ldf"] is None
        else {age: own for age, own in params["ldf"].items() if age != TO_YEAR_END}
    )
    return {**params, "ldf": ({} if factor is None else {TO_YEAR_END: factor}) | ldf or None}


def typed_factors(inputs: Inputs, params: Params) -> tuple[Floats | None, Floats | None]:
    """Return the ``typed`` and the ``later`` factors of a :class:`Development`."""
    pattern, ldf = params.get("pattern"), {} if params.get("ldf") is None else dict(params["ldf"].items())
    if ldf.pop(TO_YEAR_END, None) and not inputs.before_interim:
        raise SettingError(
            "ldf names developments counted from 1. Its key 0 is only for year ends with an interim valuation, "
            "where it is the factor from the youngest origin's age to its first year end."
        )
    if not (pattern or ldf):
        return None, None
    n_links, given = (
        inputs.losses.known.shape[1] - 1,
        _at_own_ages(pattern, inputs) if pattern else np.zeros(0),
    )
    factors = np.full(max(n_links, given.size, *ldf), np.nan)
    if pattern:
        factors[: max(n_links, given.size)] = 1.0
        factors[: given.size] = given
    factors[[age - 1 for age in ldf]] = list(ldf.values())
    if pattern:
        _check_early_ages(factors, inputs)
    later = factors[n_links:]
    if later.size and not inputs.partial and (np.isnan(later).any() or not is_constant(params["tail"])):
        remedy = (
            "Type those between too" if is_constant(params["tail"]) else "A tail curve covers the later ones"
        )
        raise SettingError(
            f"ldf names development {max(ldf)}, but the triangle's factors end at development {n_links}, counting "
            f"periods from 1 and not months. {remedy}, or correct it."
        )
    if not (pattern or later.size):
        return factors, None
    return factors[:n_links], np.append(np.nan_to_num(later, nan=1.0), pattern.tail if pattern else 1.0)


def _at_own_ages(pattern: DevelopmentPattern, inputs: Inputs) -> Floats:
    """Return the pattern's factors between the triangle's ages, and on to its end. NaN is below its first age."""
    periods, n_ages = inputs.triangle.periods, inputs.losses.known.shape[1]
    ages, cdf = knots_of(pattern, inputs)
    factors = np.array(pattern.factors)
    if (ages[0], pattern.development_months or periods.development_months) != (
        periods.first_age,
        periods.development_months,
    ):
        wanted = np.arange(
            periods.first_age, ages[-1] + periods.development_months, periods.development_months
        )
        carried = between_ages(ages, cdf, wanted)
        factors = carried[:-1] / carried[1:]
    if pattern.tail != 1 and factors.size + 1 < n_ages:
        raise SettingError(
            f"The pattern has {len(pattern.factors) + 1} ages and then a tail, but the triangle has {n_ages}. "
            "Give it a factor for each age, as its tail has no timing."
        )
    return factors


def knots_of(pattern: DevelopmentPattern, inputs: Inputs) -> tuple[Floats, Floats]:
    """Return a pattern's ages in months, by default the triangle's, and its factors to ultimate."""
    periods = inputs.triangle.periods
    step = pattern.development_months or periods.development_months
    first = pattern.first_age or (periods.first_age if step == periods.development_months else step)
    cdf = np.cumprod([pattern.tail, *pattern.factors[::-1]])[::-1]
    return np.asarray(first + step * np.arange(cdf.size), dtype=np.float64), cdf.astype(np.float64)


def _check_early_ages(factors: Floats, inputs: Inputs) -> None:
    """Refuse a pattern that starts after an origin's age, unless the triangle's own ratios lead up to it."""
    losses = inputs.losses
    needed = np.arange(factors.size) >= losses.age[losses.present].min()
    linked = np.pad(losses.linked.any(axis=0), (0, factors.size - losses.linked.shape[1]))
    if not inputs.partial and (lacking := np.isnan(factors) & needed & ~linked).any():
        link = int(lacking.argmax())
        age = inputs.ages.take(link, mode="clip")
        raise SettingError(
            f"The pattern starts after the age of {age:g} months, and the triangle has no ratio there. "
            f"Give a pattern with earlier ages, or type the factor from development {link + 1} with ldf."
        )


def typed_doubts(fit: "Fit", params: Params) -> Iterator[str]:
    """Yield a sentence for each way in which typed factors do not suit the triangle."""
    average, periods = fit.pattern.average, fit.inputs.triangle.periods
    own = np.where(average.bottom > 0, average.value, np.nan).tolist()
    typed: dict[int, tuple[str, float]] = {}
    if pattern := params.get("pattern"):
        n_given = (given := _at_own_ages(pattern, fit.inputs)).size
        typed = {age: ("The pattern", factor) for age, factor in enumerate(given.tolist(), 1) if factor > 0}
        if not np.array_equal(given, pattern.factors):
            first, second = knots_of(pattern, fit.inputs)[0][0], pattern.development_months
            early = " Before its first age, the triangle's own factors are used." * bool(
                np.isnan(given).any()
            )
            yield (
                f"The pattern starts at {first:g} months, in steps of {second}, and was carried to the triangle's "
                f"ages between those.{early}"
            )
        # Yearly ages are what a pattern has unless it says otherwise, but not dozens of them past the triangle's.
        yearly = (periods.first_age, periods.development_months) == (12, 12) and n_given < max(
            3 * len(own), _MOST_YEARS
        )
        if pattern.development_months is None and not yearly:
            first, step = periods.first_age, periods.development_months
            yield (
                f"The pattern does not give its ages in months, so they were taken to be the triangle's: {first}, "
                f"{first + step}, ... months. Give them in a column age, or as first_age and development_months."
            )
        padded = fit.pattern.factors[n_given:] == 1
        if abs((rest := np.nanprod(np.array(own[n_given:])[padded])) - 1) > _NEGLIGIBLE:
            yield (
                f"The pattern is shorter than the triangle: it ends at development {n_given + 1} of {len(own) + 1}. "
                f"Its later factors are taken as 1, where the triangle's own multiply to {rest:.3f}. "
                "Give one for each age."
            )
    typed |= {
        age: ("ldf", factor) for age, factor in (() if params.get("ldf") is None else params["ldf"].items())
    }
    typed.pop(TO_YEAR_END, None)
    for age, (name, factor) in typed.items():
        seen = own[age - 1] if age <= len(own) and own[age - 1] > 0 else None
        # A benchmark is often chosen because the triangle's own factors are wild.
        far = _FAR_FACTOR ** (1 if name == "ldf" else 3)
        if factor <= 1 / _FAR_FACTOR or (
            not 1 / far < factor / seen < far if seen else factor > _HIGH_FACTOR
        ):
            beside = f", where the triangle's own is {seen:.4g}" if seen else ""
            yield (
                f"{name} has a factor of {value_words(factor)} from development {age}{beside}. A factor runs to the "
                "next period, counted from 1, and growth of 85% is written 1.85."
            )
            return
    later = fit.development.later
    if params.get("ldf") is not None and not pattern and later is not None and later.prod() >= _FAR_FACTOR:
        yield f"ldf gives factors past the oldest age, which make a tail of {later.prod():.4g}. Check their ages."
    # Each factor may be plausible, and the whole still be of the other measure, or run to ultimate.
    factors = fit.pattern.factors
    reserve, usual = (
        float(fit.losses.latest @ (1 / developed_share(own_or_not, np.ones(1))[fit.losses.age] - 1))
        for own_or_not in (factors, np.where(np.array(own) > 0, own, factors))
    )
    material = abs(reserve - usual) > _MATERIAL * abs(fit.losses.latest.sum())
    if material and not (usual and 1 / _FAR_RESERVE < reserve / usual < _FAR_RESERVE):
        yield (
            f"The typed factors give a chain-ladder reserve of {reserve:,.0f} up to the oldest age, and the triangle's "
            f"own give {usual:,.0f}. Check that they are of the same measure, paid or reported, and that each "
            "runs from the period that it names, counted from 1, to the next."
        )


def write_typed(sheet: ModelSheet, links: int, typed: Floats, factors: Floats) -> int:
    """Write the typed factors as inputs over those in row ``links``, and return the row of the result."""
    row = sheet.by_age("Typed factor (judgement)", None, typed)
    return sheet.by_age(
        "Factor picked", lambda c: f"IF(ISNUMBER({cell(row, c)}),{cell(row, c)},{cell(links, c)})", factors
    )
