"""Running a grid through the kernel in batches of bounded size."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from rereserve.errors import ReserveError, SettingError
from rereserve.estimators.fitting import Parts
from rereserve.estimators.inputs import Inputs, Stack
from rereserve.estimators.layout import Layout
from rereserve.kernel.losses import Floats, Ints, Losses, Mask
from rereserve.kernel.patterns import Pattern, fit_pattern
from rereserve.kernel.priors import Priors
from rereserve.kernel.projection import Projection, project
from rereserve.search_spaces.grid import Block, Grid

Job = TypeVar("Job")
Result = TypeVar("Result")

# Array elements in one batch. The first bounds memory; the second keeps the errors in the processor's cache.
_RATIOS = 3_000_000
_ORIGINS = 250_000
#: Candidates times cells of the triangles that go through the kernel together.
_STACKED = 600_000


def each(work: Callable[[Job], Result], jobs: Iterable[Job]) -> list[Result | ReserveError]:
    """Do ``work`` on each job. One that is refused has its error as its result."""
    results: list[Result | ReserveError] = []
    for job in jobs:
        try:
            results.append(work(job))
        except ReserveError as error:
            results.append(error.with_traceback(None))
    return results


def after(
    jobs: Sequence[Job | ReserveError], work: Callable[[list[Job]], Iterable[Result | ReserveError]]
) -> list[Result | ReserveError]:
    """Do ``work`` on all the jobs that have not already failed. The others keep their errors."""
    results = iter(work([job for job in jobs if not isinstance(job, ReserveError)]))
    return [job if isinstance(job, ReserveError) else next(results) for job in jobs]


def in_stacks(
    jobs: Sequence[Job],
    place: Callable[[Job], tuple[Inputs, Grid, Hashable]],
    work: Callable[[list[Job]], Iterable[Result | ReserveError]],
) -> list[Result | ReserveError]:
    """Do the ``work`` on like jobs together, and return the results in the jobs' order.

    ``place`` gives a job's triangle, its grid, and whatever else it must share with the others in its stack.
    """
    results: dict[int, Result | ReserveError] = {}
    groups: dict[tuple[Grid, Layout, Hashable], list[int]] = defaultdict(list)
    for number, job in enumerate(jobs):
        inputs, grid, shared = place(job)
        refusal = grid.needs_exposure and inputs.exposure_problem
        alike = inputs.partial, inputs.needs_ratio, inputs.pool is None, refusal, shared
        groups[grid, inputs.layout, alike].append(number)
    for (grid, layout, _), group in groups.items():
        size = max(1, _STACKED // (len(grid) * layout.diagonals.size))
        for numbers in (group[start : start + size] for start in range(0, len(group), size)):
            try:
                results.update(zip(numbers, work([jobs[number] for number in numbers]), strict=True))
            except ReserveError as error:
                results.update(dict.fromkeys(numbers, error))
    return [results[number] for number in range(len(jobs))]


def only(results: Iterable[Result | ReserveError]) -> Result:
    """Return the result of a batch of one, or raise its error."""
    if isinstance(result := next(iter(results)), ReserveError):
        raise result
    return result


@dataclass(frozen=True)
class Batch:
    """Fits of the candidates ``numbers`` (prior, setting). Their batch axes are (prior, segment, setting, cut).

    A cut's pattern ends at the oldest age then known. In ``matched_prior``, a typed a-priori ends there too.
    """

    numbers: Ints
    parts: Parts
    pattern: Pattern
    priors: Priors
    fits: Projection
    matched_prior: Floats


@dataclass
class Batches:
    """The fits of a grid, or of the candidates ``wanted``, to the ``losses`` of a stack at some cuts.

    Candidates whose settings do not suit the triangles are set aside in ``refused``, with the error.
    """

    grid: Grid
    stack: Stack
    losses: Losses
    wanted: Mask | None = None
    refused: list[tuple[Ints, ReserveError]] = field(default_factory=list)

    def __iter__(self) -> Iterator[Batch]:
        n_settings = max(1, _RATIOS // self.losses.known.size)
        for blocks in self.grid.blocks_by_pattern:
            for start in range(0, len(blocks[0].settings), n_settings):
                settings = slice(start, start + n_settings)
                if some := [block for block in blocks if self._wants(block.numbers[:, settings])]:
                    yield from self._fits(some, settings)

    def _wants(self, numbers: Ints) -> bool:
        return self.wanted is None or bool(self.wanted[numbers].any())

    @cached_property
    def _horizon_shares(self) -> Floats:
        return self.stack.horizon_shares(self.losses)

    def _shares(self, pattern: Pattern) -> Floats:
        """Typed factors carry a cut's pattern past its oldest age, and so its a-priori too."""
        if pattern.replaced is None:
            return self._horizon_shares
        past = pattern.replaced & (np.arange(pattern.factors.shape[-1]) >= self.losses.last_age)
        return np.asarray(
            self._horizon_shares * np.where(past, pattern.factors, 1.0).prod(axis=-1, keepdims=True)[:, :1]
        )

    def _fits(self, blocks: list[Block], settings: slice) -> Iterator[Batch]:
        first = blocks[0]
        try:
            if first.conflict:
                raise SettingError(first.conflict)
            development = first.parts.pattern.development(
                self.stack.first, first.shared, first.settings[settings]
            )
        except ReserveError as error:
            self.refused += [(block.numbers[:, settings], error) for block in blocks]
            return
        pattern = fit_pattern(self.losses, development)
        n_cuts, n_origins = self.losses.present.shape
        for block in blocks:
            numbers = block.numbers[:, settings]
            n_priors = max(1, _ORIGINS // (max(numbers.shape[1] * n_cuts, n_origins) * n_origins))
            for start in range(0, len(numbers), n_priors):
                if self._wants(numbers[part := slice(start, start + n_priors)]):
                    yield from self._project(block, pattern, part, numbers)

    def _project(self, block: Block, pattern: Pattern, part: slice, numbers: Ints) -> Iterator[Batch]:
        prior, settings = block.parts.prior, block.priors[part]
        try:
            priors = prior.priors(self.stack.first, settings, self.losses)
        except ReserveError as error:
            if len(settings) == 1 or self.stack.first.exposure_problem:
                self.refused.append((numbers[part], error))
                return
            # One bad a-priori must not take its neighbours in the batch with it.
            for n in range(part.start, part.start + len(settings)):
                yield from self._project(block, pattern, slice(n, n + 1), numbers)
        else:
            matched = fits = project(self.losses, pattern, priors)
            if shorter := prior.at_horizon(
                priors, settings, lambda: self._shares(pattern), lambda: self.stack.reach
            ):
                matched = project(self.losses, pattern, shorter)
            yield Batch(numbers[part], block.parts, pattern, priors, fits, matched.prior)
