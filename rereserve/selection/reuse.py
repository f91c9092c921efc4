"""Serving the searches at past valuations from one backtest."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from rereserve.errors import ReserveError
from rereserve.estimators.inputs import Inputs, Stack
from rereserve.kernel.arithmetic import batch_arithmetic
from rereserve.kernel.losses import Ints
from rereserve.search_spaces.grid import Grid
from rereserve.selection.metrics import Metric
from rereserve.selection.scoring import GridBacktest, Scored, Scores, score_stack

#: Candidates times cells times cuts, of which a kept backtest may hold about one number each.
_MOST_KEPT = 15_000_000


class PastScores:
    """The backtest of a grid on a stack, kept for the searches at each of the stack's earlier valuations.

    A fit at a cut sees only the cells up to it, so a diagonal's score is the same at every later valuation. That is
    not so for a typed input, which is read against the valuation's own triangle, and is therefore scored anew.
    """

    def __init__(self, grid: Grid, stack: Stack, cuts: Ints, metric: Metric) -> None:
        self.grid, self.stack, self.cuts, self.metric = grid, stack, cuts, metric
        self._rows: dict[int, int] = {}
        self._numbers, self._window = cache(grid.numbers_of), cache(self._window_scores)

    def cut(self, diagonal: int) -> Sequence[Inputs]:
        """Return the stack's members as they stood at ``diagonal``. :meth:`scores` takes the latest of these."""
        self._members = [member.cut(diagonal) for member in self.stack.members]
        self._rows = {id(member.triangle): row for row, member in enumerate(self._members)}
        return self._members

    def scores(
        self, grid: Grid, stack: Stack, cuts: Ints, metric: Metric, needs_ratio: bool = True
    ) -> Scores:
        """Return what :func:`score_stack` does."""
        first, today = stack.first, self.stack.first
        start = int(np.searchsorted(self.cuts, cuts[0]))
        if (
            metric == self.metric
            and first.triangle.periods == today.triangle.periods
            and np.array_equal(cuts, self.cuts[start : start + len(cuts)])
            and not (grid.needs_exposure and first.exposure_problem)
            and (numbers := self._numbers(grid)) is not None
            and self._kept
        ):
            rows = np.array([self._rows[id(member.triangle)] for member in stack.members])
            scores = self._window(start, start + len(cuts), needs_ratio and first.needs_ratio)
            return scores[rows[:, None], numbers]
        return score_stack(grid, stack, cuts, metric, needs_ratio)

    def _window_scores(self, start: int, stop: int, needs_ratio: bool) -> Scores:
        assert self._kept
        backtest, scored = self._kept
        return backtest.scores(scored, slice(start, stop), needs_ratio)

    @cached_property
    def _kept(self) -> tuple[GridBacktest, list[Scored]] | None:
        size = len(self.stack.members) * len(self.grid) * self.stack.first.layout.diagonals.size
        if size * len(self.cuts) > _MOST_KEPT or self.grid.has_typed_inputs:
            return None
        try:
            backtest = GridBacktest(self.grid, self.stack, self.cuts, self.metric)
        except ReserveError:
            return None
        with batch_arithmetic():
            scored = list(backtest.scored())
        return None if backtest.batches.refused else (backtest, scored)
