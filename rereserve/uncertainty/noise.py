"""Process noise with mean zero, a given variance, and the skew of a gamma or Poisson amount."""

import numpy as np

from rereserve.kernel.losses import Floats, divide
from rereserve.uncertainty.streams import Chunk

# A gamma amount whose mean is under its standard deviation is nearly always 0 and now and then vast.
# Its shape is held at that of the exponential instead, and it is shifted to the right mean.
_LEAST_SHAPE, _MOST_SHAPE = 1.0, 1e12


class Noise:
    """Noise of standard deviation ``deviation``, whose skew is set by a fitted ``mean`` and ``variance``.

    All three are (cell,). The noise is a polynomial in one variate per cell. For the gamma that is the
    cube of a normal (Wilson and Hilferty), scaled to the exact variance: unlike a rejection sampler, it
    lets all models use the same random numbers.
    """

    def __init__(self, family: str, mean: Floats, variance: Floats, deviation: Floats) -> None:
        self.family = family
        self.shape = np.minimum(np.maximum(divide(mean**2, variance, _MOST_SHAPE), _LEAST_SHAPE), _MOST_SHAPE)
        standard = _standard_cube(self.shape) if family == "gamma" else np.array([[0.0], [1.0]])
        self.coefficients = standard * deviation

    def draw(self, chunk: Chunk) -> Floats:
        """Return the noise of every cell: (cell, draw)."""
        if self.family == "odp":
            rate = self.shape[:, None]
            variates = (chunk.process_generator().poisson(rate, (rate.size, chunk.size)) - rate) / np.sqrt(
                rate
            )
        else:
            variates = chunk.process_normals(self.shape.size)
        constant, *middle, leading = self.coefficients[..., None]
        noise: Floats = variates * leading
        for coefficient in reversed(middle):
            noise += coefficient
            noise *= variates
        noise += constant
        return noise

    def total(self, chunk: Chunk) -> Floats:
        """Return the noise summed over the cells, from powers of the normals that models share: (draw,)."""
        if self.family != "gamma":
            return np.asarray(self.draw(chunk).sum(axis=0))

        def powers() -> Floats:
            normals = chunk.process_normals(self.shape.size)
            return np.concatenate([normals, squares := normals * normals, squares * normals])

        varying = self.coefficients[1:].ravel() @ chunk.shared("powers", self.shape.size, powers)
        return np.asarray(varying + self.coefficients[0].sum())


def _standard_cube(shape: Floats) -> Floats:
    """Return the coefficients of ``(a + bz)³``, less its mean and over its deviation: (power, cell)."""
    b = 1 / np.sqrt(9 * shape)
    a = 1 - b**2
    deviation = np.sqrt(9 * a**4 + 36 * (a * b) ** 2 + 15 * b**4)
    return np.asarray(np.array([-3 * a * b, 3 * a**2, 3 * a * b, b**2]) / deviation)
