"""Random numbers that depend on the seed and the draw, and never on the worker or the model."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np

from rereserve.kernel.losses import Floats, Ints

T = TypeVar("T")

_CHUNK_CELLS = 2**19
_CHUNK_DRAWS = 2048
_RESIDUALS, _PARAMETERS, _PROCESS = range(3)


class Chunk:
    """The random numbers of a run of draws. Models that share a chunk generate them only once."""

    def __init__(self, seed: int, number: int, draws: slice) -> None:
        self.seed, self.number, self.draws = seed, number, draws
        self.size: int = draws.stop - draws.start
        self._kept: dict[Hashable, Any] = {}

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return what ``make`` gave when it was first asked for under ``key``."""
        if key not in self._kept:
            self._kept[key] = make()
        result: T = self._kept[key]
        return result

    def picks(self, n_cells: int, n_residuals: int, attempt: int, draws: Ints | None) -> Ints:
        """Return positions in a pool of residuals: (cell, draw). ``draws`` is None at the first attempt.

        A position grows with one uniform number, so sorted pools of any length give like residuals.
        """

        def bits() -> Ints:
            words = self._generator(_RESIDUALS, attempt).bit_generator.random_raw(
                (self.size, (n_cells + 1) // 2)
            )
            return np.asarray(words.view(np.uint32)[:, :n_cells])

        def positions() -> Ints:
            # A few attempts serve nearly every redraw, and keeping all of them would take much memory.
            uniform = self.shared(("bits", attempt), bits) if attempt < 4 else bits()
            scaled = (uniform.reshape(n_cells, -1) if draws is None else uniform[draws].T).astype(
                np.int64, "C"
            )
            scaled *= n_residuals
            scaled >>= 32
            return scaled

        return self.shared(("picks", n_residuals), positions) if draws is None else positions()

    def parameter_normals(self, attempt: int, draws: Ints | None) -> Floats:
        """Return a standard normal for the tail and one for the a-priori: (2, draw, 1)."""
        normals = self._generator(_PARAMETERS, attempt).standard_normal((2, self.size, 1))
        return normals if draws is None else normals[:, draws]

    def process_generator(self) -> np.random.Generator:
        return self._generator(_PROCESS, 0)

    def _generator(self, purpose: int, attempt: int) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.seed, spawn_key=(self.number, purpose, attempt))
        return np.random.Generator(np.random.SFC64(sequence))


def chunks(seed: int, n_sims: int, n_cells: int) -> Iterator[Chunk]:
    """Split the draws into runs small enough to stay in the processor's cache."""
    size = min(max(_CHUNK_CELLS // n_cells, 2), _CHUNK_DRAWS)
    for number, start in enumerate(range(0, n_sims, size)):
        yield Chunk(seed, number, slice(start, min(start + size, n_sims)))


def lognormal(mean: Floats, deviation: Floats | float, normals: Floats) -> Floats:
    """Turn standard normals into lognormals of this mean and standard deviation. A mean of 0 stays 0."""
    variance = np.log1p((deviation / np.where(mean > 0, mean, np.inf)) ** 2)
    return np.asarray(mean * np.exp(np.sqrt(variance) * normals - variance / 2))
