"""Process noise with mean zero, a given variance, and the skew of a gamma or Poisson amount."""

import numpy as np

from rereserve.kernel.losses import Floats, divide
from rereserve.uncertainty.streams import Chunk

# A gamma amount whose mean is under its standard deviation is nearly always 0 and now and then vast.
# Its shape is held at that of the exponential instead, and it is shifted to the right mean.
_LEAST_SHAPE, _MOST_SHAPE = 1.0, 1e12


class Noise:
    """Noise for cells whose fitted ``mean`` and ``variance``, both (cell,), set its skew.

    Its standard deviation is ``deviation``. The gamma is drawn as the cube of a normal (Wilson and
    Hilferty), scaled to the exact variance. Unlike a rejection sampler, that lets all models share the
    same random numbers.
    """

    def __init__(self, family: str, mean: Floats, variance: Floats, deviation: Floats) -> None:
        self.family = family
        self.shape = np.clip(divide(mean**2, variance, _MOST_SHAPE), _LEAST_SHAPE, _MOST_SHAPE)
        unit = _cube_loadings(self.shape) if family == "gamma" else np.ones((mean.size, 1))
        self.loadings = unit * deviation[:, None]

    def terms(self, chunk: Chunk) -> Floats:
        """Return uncorrelated random terms of mean zero: (term, cell, draw)."""
        size = (self.shape.size, chunk.size)
        if self.family == "odp":
            rate = self.shape[:, None]
            return np.asarray((chunk.process_generator().poisson(rate, size) - rate) / np.sqrt(rate))[None]
        return chunk.shared("normal terms", lambda: _hermite_terms(chunk, self.loadings.shape[1], size))

    def of(self, terms: Floats, cells: slice) -> Floats:
        """Return the noise of some cells: (cell, draw)."""
        return np.asarray(np.einsum("ck,kcn->cn", self.loadings[cells], terms[:, cells]))


def _hermite_terms(chunk: Chunk, n_terms: int, size: tuple[int, int]) -> Floats:
    """Return ``z``, and for three terms also ``z² − 1`` and ``z³ − 3z``."""
    terms = np.empty((n_terms, *size))
    chunk.process_generator().standard_normal(out=terms[0])
    if n_terms > 1:
        np.square(terms[0], out=terms[1])
        terms[1] -= 1
        np.subtract(terms[1], 2, out=terms[2])
        terms[2] *= terms[0]
    return terms


def _cube_loadings(shape: Floats) -> Floats:
    """Write the standardised ``(a + bz)³`` in Hermite terms, whose variances are 1, 2 and 6: (cell, 3)."""
    b = 1 / np.sqrt(9 * shape)
    a = 1 - b**2
    loadings = np.stack([3 * (a**2 + b**2), 3 * a * b, b**2], axis=1)
    return np.asarray(loadings / np.sqrt(loadings**2 @ np.array([1.0, 2.0, 6.0]))[:, None])
