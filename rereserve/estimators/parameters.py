"""What each parameter may be. Estimators and spaces check their values here."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from rereserve.errors import SettingError, choices
from rereserve.kernel.tails import ExponentialTail

DROP_RULES = ("window", "column")
AVERAGES = ("volume", "simple", "median")

#: Parameters that shape the pattern and may differ within one batch of the kernel.
BATCHED = ("n_periods", "drop_high", "drop_low", "fade")
#: Parameters that shape the pattern and are the same throughout a batch.
UNBATCHED = (
    "drop_rule",
    "preserve",
    "average",
    "tail",
    "exclude",
    "exclude_diagonals",
    "min_ratio",
    "max_ratio",
)
#: Parameters that shape the prior.
PRIOR = ("apriori", "decay", "trend", "n_iters", "switch_at")


@dataclass(frozen=True)
class CapeCodMultiple:
    """An a-priori that is ``multiple`` times the Cape Cod loss ratio of whatever triangle or cut it is fitted to."""

    multiple: float


@dataclass(frozen=True)
class Rule:
    """A test of a value, and the same in words."""

    holds: Callable[[Any], bool]
    words: str

    def check(self, name: str, value: object) -> None:
        if not self.holds(value):
            raise SettingError(f"{name} must be {self.words}, not {value!r}.")


def apriori_multiple(params: Mapping[str, Any]) -> float | None:
    apriori = params.get("apriori")
    return apriori.multiple if isinstance(apriori, CapeCodMultiple) else None


def is_list(value: object) -> bool:
    """Whether ``value`` is an ordered collection rather than one value."""
    if value is None or isinstance(value, (int, float, str, bytes)):
        return False
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence | pd.Series | pd.Index)


def is_number(value: Any) -> bool:
    try:
        # The built-in types come first here and below, since a test against an abstract class is slow.
        return isinstance(value, (float, int, Real)) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:
        return False


def is_count(value: Any, least: int, most: float = math.inf) -> bool:
    return isinstance(value, (int, Integral)) and not isinstance(value, bool) and least <= int(value) <= most


def one_of(*names: str) -> Rule:
    return Rule(lambda value: isinstance(value, str) and value in names, " or ".join(map(repr, names)))


def _by_age(holds: Callable[[Any], bool], words: str) -> Rule:
    def all_hold(value: Any) -> bool:
        return all(map(holds, value)) if is_list(value) else holds(value)

    return Rule(all_hold, f"{words}, or a list of those by age")


def _optional(rule: Rule) -> Rule:
    return Rule(lambda value: value is None or rule.holds(value), f"None or {rule.words}")


def _is_apriori(value: Any) -> bool:
    if isinstance(value, CapeCodMultiple):
        return is_number(value.multiple) and value.multiple >= 0
    if is_number(value):
        return bool(value >= 0)
    values = list(value.values()) if isinstance(value, Mapping) else value
    return is_list(values) and all(is_number(ratio) and ratio >= 0 for ratio in values)


def _is_tail(value: Any) -> bool:
    if isinstance(value, ExponentialTail):
        return is_count(value.n_periods, 1, 1200)
    return is_number(value) and value > 0


def _is_cell(value: Any) -> bool:
    return is_list(value) and len(value) == 2 and not is_list(value[0]) and is_count(value[1], 1)


FLAG = Rule(lambda value: isinstance(value, bool), "True or False")
SHARE = Rule(lambda value: is_number(value) and 0 <= value <= 1, "a number from 0 to 1")
FADING = Rule(lambda value: is_number(value) and 0 < value <= 1, "a number above 0, up to 1")
_DROPS = _by_age(lambda value: isinstance(value, bool | np.bool_) or is_count(value, 0), "a count from 0")
_THRESHOLD = _optional(Rule(is_number, "a number"))

RULES: Mapping[str, Rule] = {
    "n_periods": _by_age(lambda value: value is None or is_count(value, 1), "None (all) or a count from 1"),
    "drop_high": _DROPS,
    "drop_low": _DROPS,
    "fade": FADING,
    "drop_rule": one_of(*DROP_RULES),
    "preserve": Rule(lambda value: is_count(value, 1, 1200), "a count from 1 to 1200"),
    "average": one_of(*AVERAGES),
    "tail": _optional(Rule(_is_tail, "a factor above 0 or an ExponentialTail of 1 to 1200 periods")),
    "exclude": _optional(
        Rule(
            lambda value: is_list(value) and all(map(_is_cell, value)),
            "a list of (origin, development) pairs, with development counted from 1",
        )
    ),
    "exclude_diagonals": _optional(
        Rule(
            lambda value: is_list(value) and not any(label is None or is_list(label) for label in value),
            "a list of valuation periods",
        )
    ),
    "min_ratio": _THRESHOLD,
    "max_ratio": _THRESHOLD,
    "apriori": Rule(_is_apriori, "a loss ratio of 0 or more, such as 0.6, or one for each origin"),
    "decay": SHARE,
    "trend": Rule(lambda value: is_number(value) and -1 < value <= 1, "a yearly rate above -1, up to 1"),
    "n_iters": Rule(lambda value: is_count(value, 1, 100), "a count from 1 to 100"),
    "switch_at": _optional(FADING),
}


def check_names(given: Sequence[str], valid: Sequence[str], owner: str) -> None:
    """Refuse a parameter that ``owner`` does not have."""
    for name in given:
        if name not in valid:
            raise SettingError(f"{owner} has no parameter {name!r}. {choices(name, valid)}")


def check_values(params: Mapping[str, Any]) -> None:
    """Refuse a value that breaks its parameter's rule."""
    for name, value in params.items():
        RULES[name].check(name, value)


def check_together(params: Mapping[str, Any]) -> None:
    """Refuse values that are each valid, but not with one another."""
    if params.get("average") == "median" and params.get("fade", 1) != 1:
        raise SettingError(
            "fade weights the ratios, which a median cannot do. Use another average, or fade=1."
        )
    low, high = params.get("min_ratio"), params.get("max_ratio")
    if low is not None and high is not None and low > high:
        raise SettingError(
            f"min_ratio {low} is above max_ratio {high}, which excludes every ratio. Swap them."
        )
