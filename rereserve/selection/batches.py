"""Running a grid through the kernel in batches of bounded size."""

import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from rereserve.errors import ReserveError
from rereserve.estimators.inputs import Inputs, are_multiples
from rereserve.kernel.losses import Floats, Ints, Losses
from rereserve.kernel.patterns import Pattern, fit_pattern
from rereserve.kernel.projection import Projection, project
from rereserve.search_spaces.grid import Block, Grid

# Array elements in one batch. The first bounds memory; the second keeps the errors in the processor's cache.
_RATIOS = 3_000_000
_ORIGINS = 250_000


@dataclass(frozen=True)
class Batch:
    """Fits of the candidates ``numbers`` (prior, setting), at every cut.

    A cut's pattern ends at the oldest age then known. In ``matched_prior``, a typed a-priori ends there too.
    """

    numbers: Ints
    pattern: Pattern
    fits: Projection
    matched_prior: Floats


@dataclass
class Batches:
    """The fits of a grid to ``losses``, whose one batch axis is the cut.

    Candidates whose settings do not suit the triangle are set aside in ``refused``, with the error.
    """

    grid: Grid
    inputs: Inputs
    losses: Losses
    refused: list[tuple[Ints, ReserveError]] = field(default_factory=list)

    def __iter__(self) -> Iterator[Batch]:
        # Methods that share development settings share their factors.
        groups: dict[bytes, list[Block]] = {}
        for block in _parted(_joined(self.grid.blocks())):
            key = pickle.dumps((block.source == "rates", block.shared, block.settings))
            groups.setdefault(key, []).append(block)
        n_settings = max(1, _RATIOS // self.losses.known.size)
        for blocks in groups.values():
            for start in range(0, len(blocks[0].settings), n_settings):
                yield from self._fits(blocks, slice(start, start + n_settings))

    def _fits(self, blocks: list[Block], settings: slice) -> Iterator[Batch]:
        first = blocks[0]
        try:
            development = self.inputs.development(first.shared, first.settings[settings], first.source)
        except ReserveError as error:
            self.refused += [(block.numbers[:, settings], error) for block in blocks]
            return
        pattern = fit_pattern(self.losses, development)
        n_cuts, n_origins = self.losses.present.shape
        for block in blocks:
            numbers = block.numbers[:, settings]
            n_priors = max(1, _ORIGINS // (max(numbers.shape[1] * n_cuts, n_origins) * n_origins))
            for start in range(0, len(numbers), n_priors):
                part = slice(start, start + n_priors)
                yield from self._project(block, pattern, part, numbers)

    def _project(self, block: Block, pattern: Pattern, part: slice, numbers: Ints) -> Iterator[Batch]:
        try:
            priors = self.inputs.priors(block.priors[part], block.source, self.losses)
        except ReserveError as error:
            if len(numbers[part]) == 1 or self.inputs.exposure_problem:
                self.refused.append((numbers[part], error))
                return
            # One bad a-priori must not take its neighbours in the batch with it.
            for n in range(part.start, part.start + len(numbers[part])):
                yield from self._project(block, pattern, slice(n, n + 1), numbers)
        else:
            matched = fits = project(self.losses, pattern, priors)
            if block.source == "apriori" and (typed := ~are_multiples(block.priors[part])).any():
                shares = np.where(typed[:, None, None], self.inputs.horizon_shares(self.losses), 1.0)
                apriori = priors.apriori.reshape(len(typed), -1, priors.apriori.shape[-1]) * shares
                matched = project(self.losses, pattern, replace(priors, apriori=apriori))
            yield Batch(numbers[part], pattern, fits, matched.prior)


def _joined(blocks: Iterable[Block]) -> Iterator[Block]:
    """Join blocks that differ only in their settings. On a small triangle, time goes by calls and not by cells."""
    alike: dict[bytes, list[Block]] = {}
    for block in blocks:
        alike.setdefault(pickle.dumps((block.source, block.shared, block.priors)), []).append(block)
    for group in alike.values():
        settings = [setting for block in group for setting in block.settings]
        yield replace(group[0], settings=settings, numbers=np.hstack([block.numbers for block in group]))


def _parted(blocks: Iterable[Block]) -> Iterator[Block]:
    """Part a median's fading settings from its others, as their refusal takes the whole batch with it."""
    for block in blocks:
        if block.shared["average"] != "median":
            yield block
            continue
        fades = np.array([setting["fade"] != 1 for setting in block.settings])
        for part in filter(np.any, (~fades, fades)):
            yield replace(
                block, settings=list(compress(block.settings, part)), numbers=block.numbers[:, part]
            )
