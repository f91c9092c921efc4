"""Random numbers that depend on the seed and the draw, and never on the worker or the model."""

from collections.abc import Callable, Hashable, Iterator
from functools import cache, partial
from statistics import NormalDist
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from rereserve.constants import Constants
from rereserve.kernel.losses import Floats, Ints

T = TypeVar("T")

_KEPT_BITS = 2**22
_RESIDUALS, _PARAMETERS, _PROCESS, _TAIL, _N_PURPOSES = range(5)


class Redraw(NamedTuple):
    """Further ``attempts`` at some ``draws`` of a chunk, which are made as one batch, attempt by attempt."""

    attempts: range
    draws: Ints

    def gather(self, numbers: Callable[[int], NDArray[Any]]) -> NDArray[Any]:
        """Take these draws' columns from the random ``numbers`` of each attempt."""
        return np.concatenate(
            [numbers(attempt).take(self.draws, axis=1) for attempt in self.attempts], axis=1
        )


class Chunk:
    """The random numbers of a run of draws. Models that share a chunk generate them only once."""

    def __init__(self, seed: int, number: int, draws: slice, stream: int = 0) -> None:
        self.seed, self.number, self.draws, self.stream = seed, number, draws, stream
        self.size: int = draws.stop - draws.start
        self._kept: dict[Hashable, tuple[Hashable, Any]] = {}

    def independent(self) -> "Chunk":
        """Return the same draws with other random numbers."""
        return Chunk(self.seed, self.number, self.draws, self.stream + 1)

    def shared(self, key: Hashable, made_for: Hashable, make: Callable[[], T]) -> T:
        """Return what is kept under ``key``, replacing it by ``make()`` unless it was ``made_for`` the same."""
        kept = self._kept.get(key)
        if kept is None or kept[0] != made_for:
            kept = self._kept[key] = made_for, make()
        result: T = kept[1]
        return result

    def picks(self, n_cells: int, n_residuals: int, redraw: Redraw | None) -> Ints:
        """Return positions in a pool of residuals: (cell, draw).

        A position grows with one uniform number, so sorted pools of any length give like residuals.
        """

        def uniform(attempt: int) -> Ints:
            make = partial(self._bits, _RESIDUALS, attempt, n_cells, np.uint32)
            # A few attempts serve nearly every redraw, and keeping all those of a large chunk takes much memory.
            kept = attempt < max(4, _KEPT_BITS // (n_cells * self.size))
            return self.shared(attempt, n_cells, make) if kept else make()

        width = np.uint32(-(-(2**32) // n_residuals))
        if redraw is None:
            return self.shared("picks", (n_cells, width), lambda: (uniform(0) // width).astype(np.intp))
        return np.asarray(redraw.gather(uniform) // width)

    def parameter_normals(self, redraw: Redraw | None, count: int = 2) -> Floats:
        """Return a standard normal for the tail, one for the a-priori, and any more: (count, draw, 1)."""

        def normals(attempt: int) -> Floats:
            return self._generator(_PARAMETERS, attempt).standard_normal((count, self.size, 1))

        return normals(0) if redraw is None else redraw.gather(normals)

    def process_normals(self, n_cells: int) -> Floats:
        """Return standard normals (cell, draw), looked up in a table: several times faster than sampling."""

        def look_up() -> Floats:
            return _normal_table().take(self._bits(_PROCESS, 0, n_cells, np.uint16), mode="wrap")

        return self.shared("normals", n_cells, look_up)

    def tail_normals(self, n_origins: int) -> Floats:
        """Return standard normals for the development beyond the oldest age: (draw, origin)."""
        return self._generator(_TAIL, 0).standard_normal((n_origins, self.size)).T

    def process_generator(self) -> np.random.Generator:
        return self._generator(_PROCESS, 0)

    def _bits(self, purpose: int, attempt: int, n_cells: int, kind: type[np.unsignedinteger[Any]]) -> Ints:
        count = n_cells * self.size
        n_words = -(-count * np.dtype(kind).itemsize // 8)
        words = self._generator(purpose, attempt).bit_generator.random_raw(n_words)
        return words.view(kind)[:count].reshape(n_cells, self.size)

    def _generator(self, purpose: int, attempt: int) -> np.random.Generator:
        sequence = np.random.SeedSequence(
            self.seed, spawn_key=(self.number, self.stream * _N_PURPOSES + purpose, attempt)
        )
        return np.random.Generator(np.random.SFC64(sequence))


def chunks(seed: int, n_sims: int, n_cells: int, constants: Constants) -> Iterator[Chunk]:
    """Split the draws into runs small enough to stay in the processor's cache."""
    # Under some 32 draws NumPy's loops are too short to be quick, which matters more than the cache.
    fewest = min(32, 8 * constants.chunk_cells // n_cells + 1)
    size = min(max(constants.chunk_cells // n_cells, fewest), constants.chunk_draws)
    for number, start in enumerate(range(0, n_sims, size)):
        yield Chunk(seed, number, slice(start, min(start + size, n_sims)))


def lognormal(mean: Floats, deviation: Floats | float, normals: Floats) -> Floats:
    """Turn standard normals into lognormals of this mean and standard deviation. A mean of 0 stays 0."""
    variance = np.log1p((deviation / np.where(mean > 0, mean, np.inf)) ** 2)
    return np.asarray(mean * np.exp(np.sqrt(variance) * normals - variance / 2))


@cache
def _normal_table() -> Floats:
    """Return the middle of each of 65,536 equally likely slices of the normal, scaled to variance 1."""
    lower = np.array(list(map(NormalDist().inv_cdf, ((np.arange(2**15) + 0.5) / 2**16).tolist())))
    table = np.concatenate([lower, -lower[::-1]])
    return np.asarray(table / table.std())
