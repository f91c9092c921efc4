"""The candidates of finite spaces, numbered, and arranged in blocks for the kernel."""

import math
import pickle
from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, compress, product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rereserve.errors import SettingError
from rereserve.estimators.access import parts_of
from rereserve.estimators.base import Method
from rereserve.estimators.fitting import Parts
from rereserve.estimators.inputs import Inputs, Params
from rereserve.estimators.parameters import (
    PARAMETERS,
    CapeCodMultiple,
    is_count,
    is_number,
)
from rereserve.estimators.parts.tails import is_constant
from rereserve.estimators.wording import is_default
from rereserve.kernel.losses import Floats, Ints
from rereserve.search_spaces.files import to_plain
from rereserve.search_spaces.space import MAX_CANDIDATES, Space, values_of


@dataclass(frozen=True)
class Block:
    """Every pairing of some priors with some development settings. ``numbers`` is (prior, setting)."""

    parts: Parts
    shared: Params
    settings: Sequence[Params]
    priors: Sequence[Params]
    numbers: Ints
    #: Why these settings cannot go together, if they cannot.
    conflict: str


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
        self._starts = [int(start) for start in accumulate(sizes, initial=0)]
        self.needs_exposure = any(parts_of(space.method).prior.needs_exposure for space in spaces)

    def __len__(self) -> int:
        return self._starts[-1]

    def params(self, number: int) -> dict[str, Any]:
        """Return a candidate's values of the searched parameters."""
        which = self._space_of(number)
        rest, found = int(number - self._starts[which]), {}
        for name, values in reversed(self._values[which].items()):
            rest, at = divmod(rest, len(values))
            found[name] = values[at]
        return dict(reversed(found.items()))

    def estimator(self, number: int) -> Method:
        return self.spaces[self._space_of(number)].estimator(**self.params(number))

    def values(self, name: str) -> list[Any]:
        """Return the values that each space tries for a parameter."""
        return self._factorised(name)[0]

    def find(self, space: Space) -> Ints | None:
        """Return the numbers of the candidates of ``space``, from the first space here that holds them all."""
        if space in self.spaces:
            return self._starts[self.spaces.index(space)] + np.arange(int(space.size))
        wanted = _plain_values(space)
        for own, listed, start in zip(self.spaces, self._plain, self._starts, strict=False):
            if own.method is space.method and all(v in listed[n] for n in listed for v in wanted[n]):
                numbers = [start]
                for name, values in wanted.items():
                    if len(listed[name]) > 1 or len(values) > 1:
                        steps = [listed[name].index(value) * _stride(listed, name) for value in values]
                        numbers = [number + step for number in numbers for step in steps]
                return np.array(numbers)
        return None

    def numbers_of(self, other: "Grid") -> Ints | None:
        """Return the number here of each candidate of ``other``, if they are all here."""
        found = [numbers for numbers in map(self.find, other.spaces) if numbers is not None]
        return np.concatenate(found) if len(found) == len(other.spaces) else None

    @cached_property
    def has_typed_apriori(self) -> bool:
        return not all(v is None or isinstance(v, CapeCodMultiple) for v in self.values("apriori"))

    @cached_property
    def has_typed_inputs(self) -> bool:
        """Whether any candidate has an a-priori, a factor or a level that is typed in place of the data's."""
        typed = [name for name, parameter in PARAMETERS.items() if parameter.typed]
        return self.has_typed_apriori or any(v is not None for name in typed for v in self.values(name))

    @cached_property
    def _plain(self) -> list[dict[str, list[Any]]]:
        return list(map(_plain_values, self.spaces))

    @cached_property
    def blocks(self) -> list[Block]:
        """Those that differ only in their settings are joined: on a small triangle, time goes by calls."""
        alike: dict[bytes, list[Block]] = {}
        for space, values, start in zip(self.spaces, self._values, self._starts, strict=False):
            parts = parts_of(space.method)
            kinds = [
                [p.name for p in parts.pattern.parameters if p.batched == batched]
                for batched in (False, True)
            ]
            kinds.insert(1, [parameter.name for parameter in parts.prior.parameters])
            shared, priors, settings = (_combinations(space, values, kind) for kind in kinds)
            axes = [n for kind in kinds for n, name in enumerate(values) if name in kind]
            shape = [len(v) for v in values.values()]
            numbers = (start + np.arange(math.prod(shape))).reshape(shape).transpose(axes)
            for common, block in zip(shared, numbers.reshape(-1, len(priors), len(settings)), strict=True):
                conflicts = [parts.pattern.conflict(common | setting) for setting in settings]
                for conflict in dict.fromkeys(conflicts):
                    kept = [own == conflict for own in conflicts]
                    new = Block(
                        parts, common, list(compress(settings, kept)), priors, block[:, kept], conflict
                    )
                    key = pickle.dumps((space.method.code, common, priors, conflict))
                    alike.setdefault(key, []).append(new)
        return [
            replace(
                group[0],
                settings=[setting for block in group for setting in block.settings],
                numbers=np.hstack([block.numbers for block in group]),
            )
            for group in alike.values()
        ]

    @cached_property
    def blocks_by_pattern(self) -> list[list[Block]]:
        """Methods that have the same pattern settings share their factors."""
        groups: dict[bytes, list[Block]] = {}
        for block in self.blocks:
            key = (type(block.parts.pattern), block.shared, block.settings)
            groups.setdefault(pickle.dumps(key), []).append(block)
        return list(groups.values())

    def columns(self, inputs: Inputs) -> dict[str, NDArray[Any]]:
        """Return the method and each parameter by candidate. None, or no such parameter, is NaN in numbers."""
        spaces = np.repeat(np.arange(len(self.spaces)), np.diff(self._starts))
        columns = {"method": _column([space.method.code for space in self.spaces]).take(spaces)}
        for name in PARAMETERS:
            if any(_is_shown(space, name) for space in self.spaces):
                distinct, codes = self._factorised(name)
                if any(multiples := [getattr(value, "multiple", None) for value in distinct]):
                    columns[name] = _column([inputs.typed({name: v})[name] for v in distinct]).take(codes)
                    name, distinct = f"{name}_multiple", multiples
                columns[name] = _column(distinct).take(codes)
        return columns

    @cached_property
    def complexity(self) -> Floats:
        """Count each candidate's choices: its prior's, and each optional setting that it turns on."""
        total = np.repeat(
            [float(parts_of(s.method).prior.complexity) for s in self.spaces], np.diff(self._starts)
        )
        for name, parameter in PARAMETERS.items():
            distinct, codes = self._factorised(name)
            total += np.array([parameter.complexity(value) for value in distinct])[codes]
        return total

    @cached_property
    def first_tail(self) -> Ints:
        """For each candidate, the first one that differs from it at most in a constant tail."""
        if len(set(filter(is_constant, self.values("tail")))) < 2:
            return np.arange(len(self))
        keys = [
            np.repeat(
                np.unique([s.method.code for s in self.spaces], return_inverse=True)[1], np.diff(self._starts)
            )
        ]
        for name in PARAMETERS:
            distinct, codes = self._factorised(name)
            texts = [
                "" if name == "tail" and is_constant(value) else repr(to_plain(value)) for value in distinct
            ]
            keys.append(np.unique(texts, return_inverse=True)[1][codes])
        _, earliest, group = np.unique(np.column_stack(keys), axis=0, return_index=True, return_inverse=True)
        return np.asarray(earliest[group.ravel()])

    def _space_of(self, number: int) -> int:
        if not is_count(number, 0, len(self) - 1):
            raise SettingError(
                f"There is no candidate {number!r}. They are numbered from 0 to {len(self) - 1}."
            )
        return bisect(self._starts, number) - 1

    def _factorised(self, name: str) -> tuple[list[Any], Ints]:
        """Return a list of values, and the position in it of each candidate's."""
        distinct: list[Any] = []
        codes = np.empty(len(self), dtype=np.intp)
        for n, (space, values) in enumerate(zip(self.spaces, self._values, strict=True)):
            own = codes[self._starts[n] : self._starts[n + 1]]
            if name in values:
                own.reshape(-1, len(values[name]), _stride(values, name))[:] = (
                    len(distinct) + np.arange(len(values[name]))[:, None]
                )
            else:
                own[:] = len(distinct)
            distinct.extend(values.get(name, [space.fixed.get(name)]))
        return distinct, codes


def _plain_values(space: Space) -> dict[str, list[Any]]:
    """List the values of every parameter in a form that can be compared, the searched ones last and in order."""
    fixed = {name: [to_plain(value)] for name, value in space.fixed.items() if name not in space.searched}
    return fixed | {name: list(map(to_plain, values_of(values))) for name, values in space.searched.items()}


def _stride(values: Mapping[str, Sequence[Any]], name: str) -> int:
    """Return how far apart two candidates are that differ by one step in a parameter."""
    return math.prod(map(len, list(values.values())[list(values).index(name) + 1 :]))


def _combinations(
    space: Space, values: Mapping[str, tuple[Any, ...]], kind: Sequence[str]
) -> list[dict[str, Any]]:
    fixed = {name: space.fixed[name] for name in kind if name in space.fixed}
    names = [name for name in values if name in kind]
    return [fixed | dict(zip(names, row, strict=True)) for row in product(*(values[name] for name in names))]


def _is_shown(space: Space, name: str) -> bool:
    if name not in space.fixed:
        return False
    shown = PARAMETERS[name].always_shown or name in space.searched
    return shown or not is_default(space.method, name, space.fixed[name])


def _column(values: list[Any]) -> NDArray[Any]:
    if all(isinstance(value, bool) or is_count(value, 0, 2**62) for value in values):
        return np.array(values, dtype=np.int64)
    if all(value is None or is_number(value) for value in values):
        return np.array(values, dtype=np.float64)
    column = np.empty(len(values), dtype=object)
    for n, value in enumerate(values):
        column[n] = value.to_dict() if isinstance(value, pd.Series) else value
    return column
