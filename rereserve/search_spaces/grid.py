"""The candidates of finite spaces, numbered, and arranged in blocks for the kernel."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rereserve.errors import SettingError
from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs, Params
from rereserve.estimators.parameters import (
    BATCHED,
    PRIOR,
    UNBATCHED,
    CapeCodMultiple,
    is_count,
    is_list,
    is_number,
)
from rereserve.estimators.wording import is_default
from rereserve.kernel.losses import Floats, Ints
from rereserve.kernel.priors import Source
from rereserve.search_spaces.files import to_plain
from rereserve.search_spaces.space import MAX_CANDIDATES, Space, values_of

_ALWAYS_SHOWN = (
    "n_periods",
    "drop_high",
    "drop_low",
    "drop_rule",
    "average",
    "tail",
    "apriori",
    "decay",
    "trend",
)
_METHOD_COMPLEXITY = {"cl": 0, "gcc": 1, "bf": 1, "additive": 1, "benktander": 2}
_OPTIONAL = (*BATCHED, "average", "min_ratio", "max_ratio", "trend", "switch_at")


@dataclass(frozen=True)
class Block:
    """Every pairing of some priors with some development settings. ``numbers`` is (prior, setting)."""

    source: Source
    shared: Params
    settings: list[Params]
    priors: list[Params]
    numbers: Ints


class Grid:
    """All the candidates of some spaces, numbered from 0 in the order given."""

    def __init__(self, spaces: Sequence[Space]) -> None:
        sizes = [space.size for space in spaces]
        if math.inf in sizes:
            raise SettingError(
                "A grid cannot run through a continuous range. Give the range a step, or use --search optuna."
            )
        if (total := sum(sizes)) > MAX_CANDIDATES:
            count = f"{total:,}" if total < 10**15 else "over 10^15"
            raise SettingError(
                f"The space has {count} candidates, and a grid takes at most {MAX_CANDIDATES:,}. "
                "Use fewer values, --search two-step or --search optuna."
            )
        self.spaces = list(spaces)
        self._values = [{name: values_of(d) for name, d in space.searched.items()} for space in spaces]
        self._starts = np.cumsum([0, *sizes], dtype=np.int64)

    def __len__(self) -> int:
        return int(self._starts[-1])

    def params(self, number: int) -> dict[str, Any]:
        """Return a candidate's values of the searched parameters."""
        which = self._space_of(number)
        values = self._values[which]
        position = np.unravel_index(number - self._starts[which], [len(v) for v in values.values()])
        return {name: values[name][at] for name, at in zip(values, position, strict=True)}

    def estimator(self, number: int) -> Method:
        return self.spaces[self._space_of(number)].estimator(**self.params(number))

    def values(self, name: str) -> list[Any]:
        """Return the values that each space tries for a parameter."""
        return self._factorised(name)[0]

    def labels(self, name: str, label: Callable[[Any], str]) -> Ints:
        """Number the candidates so that two are equal where ``label`` gives the same for their value of ``name``."""
        distinct, codes = self._factorised(name)
        return np.unique([label(value) for value in distinct], return_inverse=True)[1][codes]

    def method_numbers(self) -> Ints:
        """Number the candidates so that two are equal where their method is."""
        numbers = np.unique([space.method.code for space in self.spaces], return_inverse=True)[1]
        return np.repeat(numbers, np.diff(self._starts))

    def find(self, model: Method) -> int | None:
        """Return the number of the first candidate with the settings of ``model``, if there is one."""
        wanted = {name: to_plain(value) for name, value in model.get_params(deep=False).items()}
        for space, values, start in zip(self.spaces, self._values, self._starts, strict=False):
            if space.method is type(model):
                listed = values | {
                    name: (value,) for name, value in space.fixed.items() if name not in values
                }
                plain = {name: [to_plain(value) for value in listed[name]] for name in listed}
                if all(wanted[name] in plain[name] for name in plain):
                    position = [plain[name].index(wanted[name]) for name in plain]
                    return int(start + np.ravel_multi_index(position, [len(v) for v in plain.values()]))
        return None

    def blocks(self) -> Iterator[Block]:
        for space, values, start in zip(self.spaces, self._values, self._starts, strict=False):
            kinds = (UNBATCHED, BATCHED, PRIOR)
            shared, settings, priors = (_combinations(space, values, kind) for kind in kinds)
            axes = [
                n for kind in (UNBATCHED, PRIOR, BATCHED) for n, name in enumerate(values) if name in kind
            ]
            shape = [len(v) for v in values.values()]
            numbers = (start + np.arange(math.prod(shape))).reshape(shape).transpose(axes)
            for common, block in zip(shared, numbers.reshape(-1, len(priors), len(settings)), strict=True):
                yield Block(space.method._source, common, settings, priors, block)

    def columns(self, inputs: Inputs) -> dict[str, NDArray[Any]]:
        """Return the method and each parameter by candidate. None, or no such parameter, is NaN in numbers."""
        sizes = np.diff(self._starts)
        columns = {"method": np.repeat(np.array([s.method.code for s in self.spaces], dtype=object), sizes)}
        for name in (*BATCHED, *UNBATCHED, *PRIOR):
            if any(_is_shown(space, name) for space in self.spaces):
                distinct, codes = self._factorised(name)
                columns[name] = _column([inputs.typed({name: value})[name] for value in distinct])[codes]
                multiples = [
                    value.multiple if isinstance(value, CapeCodMultiple) else None for value in distinct
                ]
                if any(multiples):
                    columns[f"{name}_multiple"] = _column(multiples)[codes]
        return columns

    def complexity(self) -> Floats:
        """Count each candidate's choices: its prior's, and each optional setting that it turns on."""
        total = np.repeat(
            [float(_METHOD_COMPLEXITY[s.method.code]) for s in self.spaces], np.diff(self._starts)
        )
        for name in (*_OPTIONAL, "apriori"):
            distinct, codes = self._factorised(name)
            total += np.array([_cost(name, value) for value in distinct])[codes]
        return total

    def _space_of(self, number: int) -> int:
        if not is_count(number, 0, len(self) - 1):
            raise SettingError(
                f"There is no candidate {number!r}. They are numbered from 0 to {len(self) - 1}."
            )
        return int(np.searchsorted(self._starts, number, side="right")) - 1

    def _factorised(self, name: str) -> tuple[list[Any], Ints]:
        """Return a list of values, and the position in it of each candidate's."""
        distinct: list[Any] = []
        codes = np.empty(len(self), dtype=np.intp)
        for n, (space, values) in enumerate(zip(self.spaces, self._values, strict=True)):
            own = codes[self._starts[n] : self._starts[n + 1]]
            if name in values:
                faster = math.prod(len(v) for v in list(values.values())[list(values).index(name) + 1 :])
                own.reshape(-1, len(values[name]), faster)[:] = (
                    len(distinct) + np.arange(len(values[name]))[:, None]
                )
            else:
                own[:] = len(distinct)
            distinct.extend(values.get(name, [space.fixed.get(name)]))
        return distinct, codes


def _combinations(space: Space, values: Mapping[str, tuple[Any, ...]], kind: Sequence[str]) -> list[Params]:
    fixed = {name: space.fixed[name] for name in kind if name in space.fixed}
    names = [name for name in values if name in kind]
    return [fixed | dict(zip(names, row, strict=True)) for row in product(*(values[name] for name in names))]


def _is_shown(space: Space, name: str) -> bool:
    if name not in space.fixed:
        return False
    return (
        name in _ALWAYS_SHOWN
        or name in space.searched
        or not is_default(space.method, name, space.fixed[name])
    )


def _column(values: list[Any]) -> NDArray[Any]:
    if all(isinstance(value, bool) or is_count(value, 0, 2**62) for value in values):
        return np.array(values, dtype=np.int64)
    if all(value is None or is_number(value) for value in values):
        return np.array(values, dtype=np.float64)
    column = np.empty(len(values), dtype=object)
    for n, value in enumerate(values):
        column[n] = value.to_dict() if isinstance(value, pd.Series) else value
    return column


def _cost(name: str, value: Any) -> int:
    if is_list(value) or isinstance(value, Mapping):
        return len(value)
    off = {"fade": 1, "average": "volume"}.get(name, 0)
    return int(name != "apriori" and value is not None and value != off)
