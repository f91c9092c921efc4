"""Settings that move the reserve and not the score. The first value listed is taken, as the user's judgement."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs, Params
from rereserve.estimators.parameters import RULES, is_list, is_number
from rereserve.estimators.wording import value_words
from rereserve.kernel.losses import Floats, Ints, Mask
from rereserve.search_spaces.files import to_plain
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Between, Dimension, Each, Space, inner
from rereserve.selection.metrics import Metric
from rereserve.selection.rules import ROUNDING
from rereserve.selection.scoring import Scores, score_grid

_MOST_SHOWN = 4


def first_alike(grid: Grid, scores: Scores, scale: float) -> Ints:
    """Return for each candidate the first one that the backtest cannot tell from it, which may be itself.

    That is one with the same score on every diagonal, or one that differs only in a constant tail. No
    diagonal shows what comes after the oldest age, even where such a tail happens to scale the errors.
    """
    numbers = first_tail = np.arange(len(grid))
    if len({tail for tail in grid.values("tail") if _is_constant(tail)}) > 1:
        keys = [grid.labels(name, _tail_kind if name == "tail" else _plain_text) for name in RULES]
        table = np.column_stack([grid.method_numbers(), *keys])
        _, earliest, group = np.unique(table, axis=0, return_index=True, return_inverse=True)
        first_tail = earliest[group.ravel()]
    score = np.where(first_tail == numbers, scores.score, np.nan)
    order, noise = np.argsort(score), ROUNDING * (scale + score)
    starts = np.concatenate([[True], ~(np.diff(score[order]) <= noise[order[1:]])])
    first = np.empty_like(numbers)
    first[order] = np.minimum.reduceat(order, np.flatnonzero(starts))[np.cumsum(starts) - 1]
    same = (np.abs(scores.by_diagonal - scores.by_diagonal[first]) <= noise[:, None]).all(axis=1)
    return np.where(same, first, numbers)[first_tail]


def overruled(first: Ints, ibnr: Floats, scale: float) -> Mask:
    """Mark the candidates whose reserves differ from those of the first one like them."""
    return np.asarray((np.abs(ibnr - ibnr[first]) > 100 * ROUNDING * scale).any(axis=1))


def _is_constant(tail: Any) -> bool:
    return tail is None or is_number(tail)


def _plain_text(value: Any) -> str:
    return repr(to_plain(value))


def _tail_kind(tail: Any) -> str:
    return "constant" if _is_constant(tail) else _plain_text(tail)


@dataclass(frozen=True)
class Unseen:
    """A setting of the chosen model that the backtest cannot see, and the IBNR under its other values."""

    setting: str
    taken: str
    ibnr: float
    others: tuple[tuple[str, float], ...]

    @property
    def worth(self) -> float:
        """The most that another value moves the IBNR by."""
        return max(abs(ibnr - self.ibnr) for _, ibnr in self.others)

    def __str__(self) -> str:
        ordered = sorted(self.others, key=lambda other: other[1])
        shown = ordered if len(ordered) <= _MOST_SHOWN else [ordered[0], ordered[-1]]
        decimals = 0 if self.worth >= 10 else 2 if self.worth >= 0.1 else 4
        others = "; ".join(
            f"{ibnr:,.{decimals}f} ({ibnr - self.ibnr:+,.{decimals}f}) with {value}" for value, ibnr in shown
        )
        return (
            f"The backtest cannot see the effect of {self.setting}, so the first value listed, {self.taken}, is "
            f"taken. That is your judgement and is not backtested. The IBNR would be {others}."
        )


def unseen_settings(grid: Grid, chosen: int, alike: Ints, ibnr: Floats) -> Iterator[Unseen]:
    """Describe how the candidates ``alike`` differ from the ``chosen`` one, by the fewest settings that do."""

    def settings(number: int) -> dict[str, str]:
        model = grid.estimator(number)
        return {"method": model.code} | {
            n: value_words(n, v) for n, v in model.get_params(deep=False).items()
        }

    own, totals = settings(chosen), ibnr.sum(axis=1)
    found: dict[tuple[str, ...], list[tuple[str, float]]] = {}
    # The first of them, and the two extremes, say enough of a long list.
    extremes = alike[[totals[alike].argmin(), totals[alike].argmax()]] if alike.size else alike
    for number in np.union1d(alike[:200], extremes).tolist():
        other = settings(number)
        names = tuple(name for name in own if other.get(name, own[name]) != own[name])
        found.setdefault(names, []).append(
            (" and ".join(other[name] for name in names), float(totals[number]))
        )
    fewest = min(map(len, filter(None, found)), default=0)
    for names, others in found.items():
        if len(names) == fewest > 0:
            taken = " and ".join(own[name] for name in names)
            yield Unseen(" and ".join(names), taken, float(totals[chosen]), tuple(others))


class Probe:
    """What the backtest cannot see in one space, for the searches that do not run through all of it.

    Each searched value, or each entry of an :class:`Each`, is varied in turn around the first candidate.
    Without ``look``, nothing is.
    """

    def __init__(self, space: Space, inputs: Inputs, cuts: Ints, metric: Metric, look: bool) -> None:
        self.space = space
        self.first = {name: _first(values) for name, values in space.searched.items()}
        changes = [
            (name, position, value)
            for name, values in (space.searched.items() if look else ())
            for position in (range(values.count) if isinstance(values, Each) else [None])
            for value in _others(inner(values) if isinstance(values, Each) else values)
        ]
        grid = Grid([self._point(self.first), *(self._point(_changed(self.first, *c)) for c in changes)])
        scores, scale = score_grid(grid, inputs, cuts, metric), inputs.scale
        first = first_alike(grid, scores, scale)
        moves = overruled(first, scores.ibnr, scale)[1:]
        seen = {change[:2] for change, leader in zip(changes, first[1:], strict=True) if leader}
        self.unseen = [c for c, moved in zip(changes, moves, strict=True) if moved and c[:2] not in seen]

    def narrowed(self) -> Space:
        """Return the space with only the first value of each parameter that is wholly unseen."""
        fixed = {name: [self.first[name]] for name, position, _ in self.unseen if position is None}
        return Space(self.space.estimator(), **(self.space.searched | fixed))

    def settled(self, params: Params) -> Space:
        """Return the candidate ``params``, with the first value wherever the backtest cannot see."""
        for name, position, _ in self.unseen:
            first = self.first[name]
            params = _changed(params, name, position, first if position is None else first[position])
        return self._point(params)

    def alternatives(self, model: Method) -> list[Space]:
        """Return ``model`` under each other value of what is unseen."""
        params = model.get_params(deep=False)
        return [
            Space(model, **{name: [_changed(params, name, position, value)[name]]})
            for name, position, value in self.unseen
            if position is None or is_list(params[name])
        ]

    def _point(self, params: Params) -> Space:
        return Space(self.space.estimator(), **{name: [value] for name, value in params.items()})


def _first(values: Dimension) -> Any:
    if isinstance(values, Each):
        return (_first(inner(values)),) * values.count
    return values.low if isinstance(values, Between) else values[0]


def _others(values: tuple[Any, ...] | Between) -> tuple[Any, ...]:
    if isinstance(values, Between):
        return (values.high,) if values.high > values.low else ()
    return values[1:] if len(values) <= 1 + _MOST_SHOWN else (*values[1:_MOST_SHOWN], values[-1])


def _changed(params: Params, name: str, position: int | None, value: Any) -> Params:
    if position is not None:
        value = (*params[name][:position], value, *params[name][position + 1 :])
    return {**params, name: value}
