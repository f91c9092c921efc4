"""Settings that move the reserve and not the score. The first value listed is taken, as the user's judgement."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs, Params, Stack
from rereserve.estimators.parameters import is_list, value_words
from rereserve.kernel.losses import Floats, Ints, Mask
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Between, Dimension, Each, Space, inner
from rereserve.selection.metrics import Metric
from rereserve.selection.rules import ROUNDING
from rereserve.selection.scoring import Scores, score_stack

_MOST_SHOWN = 4


def first_alike(grid: Grid, scores: Scores, scale: Floats) -> tuple[Ints, Mask]:
    """Return for each segment and candidate the first one like it, and whether their reserves differ.

    One is like another if it has the same score on every diagonal, or differs only in a constant tail. No
    diagonal shows what comes after the oldest age, even where such a tail happens to scale the errors.
    """
    numbers, segments = np.arange(len(grid)), np.arange(len(scale))[:, None]
    score = np.where(grid.first_tail == numbers, scores.score, np.nan)
    order, noise = np.argsort(score, axis=-1), ROUNDING * (scale + score)
    starts = ~(np.diff(score[segments, order], prepend=np.nan) <= noise[segments, order]).ravel()
    first = np.empty_like(order)
    leaders = np.minimum.reduceat(order.ravel(), np.flatnonzero(starts))
    first[segments, order] = leaders[np.cumsum(starts) - 1].reshape(order.shape)

    def differ(values: Floats, margin: Floats) -> Mask:
        found, (segment, number) = np.zeros(first.shape, dtype=bool), np.nonzero(first != numbers)
        gaps = np.abs(values[segment, number] - values[segment, first[segment, number]])
        found[segment, number] = gaps.max(axis=-1) > np.broadcast_to(margin, first.shape)[segment, number]
        return found

    first = np.where(differ(scores.by_diagonal, noise), numbers, first)[:, grid.first_tail]
    return first, differ(scores.ibnr, 100 * ROUNDING * scale)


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


def unseen_settings(grid: Grid, chosen: int, alike: Ints, totals: Floats, least: float) -> Iterator[Unseen]:
    """Describe how the candidates ``alike`` differ from the ``chosen`` one, by the fewest settings that do.

    ``totals`` is each candidate's IBNR. A setting that is worth less than ``least`` is left out.
    """
    if np.abs(totals[alike] - totals[chosen]).max() < least:
        return

    def settings(number: int) -> dict[str, str]:
        model = grid.estimator(number)
        return {"method": model.code} | {
            n: "none" if v is None and n != "n_periods" else value_words(v)
            for n, v in model.get_params(deep=False).items()
        }

    own = settings(chosen)
    found: dict[tuple[str, ...], list[tuple[str, float]]] = {}
    # The first of them, and the two extremes, say enough of a long list.
    extremes = alike[[totals[alike].argmin(), totals[alike].argmax()]]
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
            unseen = Unseen(" and ".join(names), taken, float(totals[chosen]), tuple(others))
            if unseen.worth >= least:
                yield unseen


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
        scores = score_stack(grid, stack := Stack([inputs]), cuts, metric)
        first, moves = (found[0, 1:] for found in first_alike(grid, scores, stack.scale))
        seen = {change[:2] for change, leader in zip(changes, first, strict=True) if leader}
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
