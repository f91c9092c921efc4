"""Serving the searches at past valuations from one backtest."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from rereserve.errors import ReserveError
from rereserve.estimators.inputs import Inputs, Stack
from rereserve.kernel.losses import Ints
from rereserve.search_spaces.grid import Grid
from rereserve.selection.metrics import Metric
from rereserve.selection.scoring import GridBacktest, Scores

#: Segments times candidates, origins and cuts, which is about the count of numbers that are kept.
_MOST_KEPT = 10_000_000


class _Kept(NamedTuple):
    """Where a triangle's scores are. Holding its ``inputs`` keeps any other triangle from taking its id."""

    backtest: GridBacktest
    row: int
    inputs: Inputs


class PastScores:
    """Backtests that are kept for the searches at their triangles' earlier valuations.

    A fit at a cut sees only the cells up to it, so a diagonal's score is the same at every later valuation. That is
    not so for a typed input, which is read against the valuation's own triangle, and is therefore scored anew.
    """

    def __init__(self) -> None:
        self._kept: dict[int, _Kept] = {}
        self._room, self._numbers = _MOST_KEPT, cache(Grid.numbers_of)

    def take(self, members: Sequence[Inputs]) -> "PastScores":
        """Move these triangles' backtests to a new store, with which they are let go."""
        taken, keys = PastScores(), [id(member.triangle) for member in members]
        taken._kept = {key: self._kept.pop(key) for key in keys if key in self._kept}
        taken._numbers = self._numbers
        return taken

    def backtest_of(self, inputs: Inputs) -> GridBacktest | None:
        kept = self._kept.get(id(inputs.triangle))
        return kept.backtest if kept else None

    def keep(self, grid: Grid, stack: Stack, cuts: Ints, metric: Metric) -> None:
        """Backtest today's triangles at ``cuts``, unless that has been done."""
        done = self.backtest_of(stack.first)
        size = len(stack.members) * len(grid) * len(stack.first.triangle.present) * len(cuts)
        if (done and done.cuts[0] <= cuts[0]) or size > self._room or grid.has_typed_inputs:
            return
        self._room -= size
        with suppress(ReserveError):
            backtest = GridBacktest(grid, stack, cuts, metric, n_valued=len(cuts))
            if not backtest.refused:
                self._kept |= {
                    id(one.triangle): _Kept(backtest, row, one) for row, one in enumerate(stack.members)
                }

    def today(self, grid: Grid, stack: Stack, cuts: Ints, metric: Metric) -> Scores:
        """Return what :func:`score_stack` does, and keep the backtest."""
        self.keep(grid, stack, cuts, metric)
        return self.scores(grid, stack, cuts, metric)

    def cut(self, members: Sequence[Inputs], diagonal: int) -> list[Inputs]:
        """Return today's ``members`` as they stood at ``diagonal``."""
        earlier = [member.cut(diagonal) for member in members]
        for member, known in zip(members, earlier, strict=True):
            if kept := self._kept.get(id(member.triangle)):
                self._kept[id(known.triangle)] = _Kept(kept.backtest, kept.row, known)
        return earlier

    def scores(
        self,
        grid: Grid,
        stack: Stack,
        cuts: Ints,
        metric: Metric,
        needs_ratio: bool = True,
        own: Ints | None = None,
    ) -> Scores:
        """Return what :func:`score_stack` does, or with ``own`` just that one candidate of each segment."""
        first, backtest = stack.first, self.backtest_of(stack.first)
        start = int(np.searchsorted(backtest.cuts, cuts[0])) if backtest else 0
        if (
            backtest
            and metric == backtest.metric
            and first.triangle.periods == backtest.periods
            and np.array_equal(cuts, backtest.cuts[start : start + len(cuts)])
            and not (grid.needs_exposure and first.exposure_problem)
            and all(self.backtest_of(member) is backtest for member in stack.members)
            and (numbers := self._numbers(backtest.grid, grid)) is not None
        ):
            rows = np.array([self._kept[id(member.triangle)].row for member in stack.members])
        else:
            backtest, start = GridBacktest(grid, stack, cuts, metric), 0
            rows, numbers = np.arange(len(stack.members)), np.arange(len(grid))
        at = (rows[:, None], numbers) if own is None else (rows, numbers[own])
        return backtest.scores(start, start + len(cuts), needs_ratio and first.needs_ratio, at)
