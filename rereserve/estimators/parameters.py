"""How a parameter is declared, and the rules that its values must meet."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd

from rereserve.errors import SettingError, choices


@dataclass(frozen=True)
class CapeCodMultiple:
    """An a-priori that is ``multiple`` times the Cape Cod loss ratio of whatever triangle or cut it is fitted to."""

    multiple: float

    def __str__(self) -> str:
        return f"{self.multiple:g} × the Cape Cod's"


class EstimatedRatio(float):
    """The loss ratio that a :class:`CapeCodMultiple` came to on one triangle.

    Unlike a typed one it is of that triangle's measure, so on paid losses it leaves out the case reserves.
    """

    multiple: float

    def __new__(cls, ratio: float, multiple: float = 1.0) -> Self:
        self = super().__new__(cls, ratio)
        self.multiple = multiple
        return self


def is_typed_apriori(value: Any) -> bool:
    return not isinstance(value, CapeCodMultiple | EstimatedRatio)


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


def count_from(least: int, most: float = math.inf) -> Rule:
    upper = f" to {most:,}" if most < math.inf else ""
    return Rule(lambda value: is_count(value, least, most), f"a count from {least}{upper}")


def one_of(*names: str) -> Rule:
    return Rule(lambda value: isinstance(value, str) and value in names, " or ".join(map(repr, names)))


def by_age(holds: Callable[[Any], bool], words: str) -> Rule:
    def all_hold(value: Any) -> bool:
        return all(map(holds, value)) if is_list(value) else holds(value)

    return Rule(all_hold, f"{words}, or a list of those by age")


def optional(rule: Rule) -> Rule:
    return Rule(lambda value: value is None or rule.holds(value), f"None or {rule.words}")


FLAG = Rule(lambda value: isinstance(value, bool), "True or False")
SHARE = Rule(lambda value: is_number(value) and 0 <= value <= 1, "a number from 0 to 1")
FADING = Rule(lambda value: is_number(value) and 0 < value <= 1, "a number above 0, up to 1")


def unusual(low: float, high: float, usual: str) -> Callable[[Any], str]:
    """Return the ``slip`` of a number, or a table of numbers, that is rarely outside these limits."""

    def slip(value: Any) -> str:
        entries = value.items() if isinstance(value, Mapping | pd.Series) else [(None, value)]
        for key, number in entries:
            if is_number(number) and not low < number < high:
                return f"is {value_words(number)}{'' if key is None else f' for {key}'}. {usual}"
        return ""

    return slip


def value_words(value: Any) -> str:
    """Write a parameter's value."""
    if is_list(value):
        return f"[{', '.join(map(value_words, value))}]"
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    return "all" if value is None else str(value)


@dataclass(frozen=True)
class Parameter:
    """All that the rest of the package knows of one of a part's parameters.

    Attributes
    ----------
    phrase
        Its words in a model's description: a template, or a function of its value.
    title
        Its heading in a table, if that is not just its name.
    always_said, always_shown
        Whether it is in a description, and in the table of candidates, even at its default.
    batched
        Whether a pattern's settings may differ in it within one batch of the kernel.
    whole, by_position, listed
        Whether it is a count; may be a list by age or origin; or is always a list.
    optional, off
        Whether it makes a model less simple, unless its value is None or ``off``.
    judgement
        Whether it is the actuary's input, which last valuation's model takes from today's space.
    typed
        Whether it gives figures in place of the data's, so that no backtest can vouch for it.
    of_one_measure
        Whether its figures belong to paid or to reported losses. Given for both, it goes to the reported alone.
    slip
        Says why a valid value looks like a slip of unit, or gives "".
    keys
        The type of its keys in a file, if it is a table.
    tags
        The dataclasses of value that it takes, by their names in a file.
    """

    name: str
    rule: Rule
    phrase: str | Callable[[Any], str]
    title: str = ""
    always_said: bool = False
    always_shown: bool = False
    batched: bool = False
    whole: bool = False
    by_position: bool = False
    listed: bool = False
    optional: bool = False
    off: object = 0
    judgement: bool = False
    typed: bool = False
    of_one_measure: bool = False
    slip: Callable[[Any], str] | None = None
    keys: type | None = None
    tags: Mapping[str, type] = field(default_factory=dict)

    def words(self, value: Any) -> str:
        return self.phrase(value) if callable(self.phrase) else self.phrase.format(value_words(value))

    def complexity(self, value: Any) -> int:
        """Count the choices that ``value`` makes."""
        if self.typed:
            return int(value is not None)
        if self.by_position and (is_list(value) or isinstance(value, Mapping)):
            return len(value)
        return int(self.optional and value is not None and value != self.off)


#: The parameters of every method by name. A method adds its parts' when it is defined.
PARAMETERS: dict[str, Parameter] = {}


def check_names(given: Sequence[str], valid: Sequence[str], owner: str) -> None:
    """Refuse a parameter that ``owner`` does not have."""
    for name in given:
        if name not in valid:
            raise SettingError(f"{owner} has no parameter {name!r}. {choices(name, valid)}")


def check_values(params: Mapping[str, Any]) -> None:
    """Refuse a value that breaks its parameter's rule."""
    for name, value in params.items():
        PARAMETERS[name].rule.check(name, value)


def of_one_measure(names: Iterable[str]) -> list[str]:
    return [name for name in names if name in PARAMETERS and PARAMETERS[name].of_one_measure]


def slips(params: Mapping[str, Any]) -> Iterator[str]:
    """Yield a sentence for each value that looks like a slip of unit, whatever the data."""
    for name, value in params.items():
        if (slip := PARAMETERS[name].slip) and value is not None and (words := slip(value)):
            yield f"{name} {words}"
