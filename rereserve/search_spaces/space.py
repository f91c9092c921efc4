"""A method and the values that a search may try for it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from rereserve.errors import SettingError
from rereserve.estimators.base import Method
from rereserve.estimators.parameters import (
    PARAMETERS,
    check_names,
    check_values,
    is_count,
    is_list,
    is_number,
)

MAX_CANDIDATES = 1_000_000


@dataclass(frozen=True)
class Between:
    """Every value from ``low`` to ``high``, both included.

    A count moves in steps of 1 unless told otherwise. Any other parameter is continuous without a
    ``step``, and then needs an Optuna search.

    Examples
    --------
    >>> import rereserve as rr
    >>> rr.Space(rr.CapeCod(), decay=rr.Between(0, 1, step=0.05), n_periods=rr.Between(3, 5)).size
    63
    """

    low: float
    high: float
    step: float | None = None

    def __post_init__(self) -> None:
        advances = self.step is None or (is_number(self.step) and self.step > 0)
        if not (is_number(self.low) and is_number(self.high) and self.low <= self.high and advances):
            raise SettingError(f"A range needs numbers with low up to high, and a step above 0, not {self}.")


@dataclass(frozen=True)
class Each:
    """A separate choice from ``values`` for each of the first ``count`` ages, or for each origin.

    Examples
    --------
    >>> import rereserve as rr
    >>> rr.Space(rr.ChainLadder(), n_periods=rr.Each([3, 5, None], count=4)).size
    81
    """

    values: Sequence[Any] | Between
    count: int


Dimension = tuple[Any, ...] | Between | Each


class Space:
    """One method, and the values to try for some of its parameters.

    Parameters
    ----------
    estimator
        The method. Its own settings hold for every parameter that is not searched.
    **values
        For each searched parameter a list, a range, a :class:`Between` or an :class:`Each`. A grid runs
        through them in the order given, the last changing fastest.

    Examples
    --------
    >>> import rereserve as rr
    >>> rr.Space(rr.BornhuetterFerguson(), n_periods=range(10, 20), apriori=[0.55, 0.6]).size
    20
    """

    def __init__(self, estimator: Method, /, **values: Any) -> None:
        if not isinstance(estimator, Method):
            raise SettingError(f"A Space needs a reserving method, such as ChainLadder(), not {estimator!r}.")
        self.method = type(estimator)
        self.fixed: dict[str, Any] = estimator.get_params(deep=False)
        check_names(list(values), list(self.fixed), self.method.__name__)
        check_values(self.fixed)
        self.searched = {name: _dimension(name, given) for name, given in values.items()}

    @property
    def size(self) -> float:
        """The number of candidates; infinite if a range is continuous."""
        sizes = [size_of(dimension) for dimension in self.searched.values()]
        return math.inf if math.inf in sizes else math.prod(sizes)

    def estimator(self, **params: Any) -> Method:
        """Return an unfitted estimator with these values for the searched parameters."""
        return self.method(**{**self.fixed, **params})

    def __repr__(self) -> str:
        searched = "".join(f", {name}={values!r}" for name, values in self.searched.items())
        return f"Space({self.estimator()!r}{searched})"


def as_spaces(space: object) -> list[Space]:
    """Return a Space, an estimator, or a list of those, as a list of Spaces."""
    items: list[Any] = list(space) if isinstance(space, list | tuple) else [space]
    if not items:
        raise SettingError("The list of spaces is empty. Give at least one Space, or None for the default.")
    return [item if isinstance(item, Space) else Space(item) for item in items]


def given_models(spaces: Iterable[Space]) -> list[Method]:
    """Return estimators that between them have every value which the spaces give to an input of the actuary's."""
    found = []
    for space in spaces:
        found.append(space.estimator())
        for name, values in space.searched.items():
            if PARAMETERS[name].judgement and not isinstance(values, Each):
                listed = values if isinstance(values, tuple) else (values.low, values.high)
                found += [space.estimator(**{name: value}) for value in listed]
    return found


def size_of(dimension: Dimension) -> float:
    if isinstance(dimension, tuple):
        return len(dimension)
    if isinstance(dimension, Each):
        return size_of(inner(dimension)) ** dimension.count
    if dimension.step is None:
        return math.inf
    return int((_exact(dimension.high) - _exact(dimension.low)) / _exact(dimension.step)) + 1


def values_of(dimension: Dimension) -> tuple[Any, ...]:
    """List a finite dimension."""
    if isinstance(dimension, tuple):
        return dimension
    if isinstance(dimension, Each):
        return tuple(product(values_of(inner(dimension)), repeat=dimension.count))
    return stepped(dimension, range(int(size_of(dimension))))


def stepped(steps: Between, counts: Iterable[int]) -> tuple[float, ...]:
    """Return the values that lie ``counts`` steps from the start, free of rounding noise."""
    assert steps.step is not None
    low, step = _exact(steps.low), _exact(steps.step)
    kind = int if is_count(steps.step, 1) and is_count(steps.low, 0) else float
    return tuple(kind(low + n * step) for n in counts)


def inner(each: Each) -> tuple[Any, ...] | Between:
    return each.values if isinstance(each.values, Between) else tuple(each.values)


def _exact(number: float) -> Decimal:
    return Decimal(str(number))


def _dimension(name: str, given: Any) -> Dimension:
    parameter = PARAMETERS[name]
    if isinstance(given, Each):
        if not (parameter.by_position and is_count(given.count, 1, 1000)):
            suited = ", ".join(other.name for other in PARAMETERS.values() if other.by_position)
            raise SettingError(f"Each suits {suited} with a count from 1 to 1000, not {name}={given}.")
        values = _dimension(name, given.values)
        if isinstance(values, Each) or (isinstance(values, tuple) and any(map(is_list, values))):
            raise SettingError(f"Each needs single values to choose from, not {name}={given}.")
        return Each(values, given.count)
    if isinstance(given, range) and given and given.step > 0:
        given = Between(given[0], given[-1], given.step)
    if isinstance(given, Between):
        step = 1 if given.step is None and parameter.whole else given.step
        for value in (given.low, given.high, given.low + step if step and parameter.whole else given.low):
            parameter.rule.check(name, value)
        return Between(_plain(given.low), _plain(given.high), _plain(step))

    by_origin = isinstance(given, Mapping) or (name == "apriori" and isinstance(given, pd.Series))
    one_exclusion = parameter.listed and parameter.rule.holds(given)
    if not isinstance(given, Iterable) or isinstance(given, str) or by_origin or one_exclusion:
        given = [given]
    if isinstance(given, set | frozenset):
        raise SettingError(f"The values of {name} are a set, whose order would decide ties. Give a list.")
    listed = tuple(_plain(value) for value in islice(given, MAX_CANDIDATES + 1))
    if not 0 < len(listed) <= MAX_CANDIDATES:
        raise SettingError(
            f"{name} needs from 1 to {MAX_CANDIDATES:,} values to try. Give some, or leave it out."
        )
    for value in listed:
        parameter.rule.check(name, value)
    return listed


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
