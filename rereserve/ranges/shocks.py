"""The random numbers of each segment, which depend on the seed and its name alone."""

import hashlib
from collections.abc import Sequence

import numpy as np

from rereserve.errors import SettingError, choices
from rereserve.kernel.losses import Floats
from rereserve.ranges.options import RangeOptions

COMMON, OWN, ORIGINS, ORIGINS_IN_A_YEAR = range(4)


class Shocks:
    """Standard normals that are correlated between segments: two independent sets for each."""

    def __init__(self, options: RangeOptions, names: Sequence[str]) -> None:
        self.options, correlation = options, options.correlation
        if not isinstance(correlation, dict):
            self._common = correlation**0.5 * self._normals(COMMON, "")
            self._own_weight = (1 - correlation) ** 0.5
            return
        for name in names:
            if name not in correlation:
                raise SettingError(
                    f"The correlation matrix lacks the segment {name!r}. Select with a matrix that has it, as it must "
                    f"have every segment that gets a reserve. {choices(name, list(correlation))}"
                )
        # The symmetric root is unique, so the draws do not depend on how the eigenvectors come out.
        values, vectors = np.linalg.eigh([list(row.values()) for row in correlation.values()])
        root = vectors * np.sqrt(np.where(values > 1e-12, values, 0.0)) @ vectors.T
        self._loadings = dict(zip(correlation, root, strict=True))
        self._common = np.array([self._normals(OWN, name) for name in correlation])

    def of(self, name: str) -> Floats:
        """Return a segment's shocks: (2, draw)."""
        if isinstance(self.options.correlation, dict):
            return np.tensordot(self._loadings[name], self._common, axes=1)
        shocks = self._normals(OWN, name)
        shocks *= self._own_weight
        shocks += self._common
        return shocks

    def generator(self, purpose: int, name: str) -> np.random.Generator:
        key = int.from_bytes(hashlib.sha256(name.encode(errors="replace")).digest()[:16])
        sequence = np.random.SeedSequence(self.options.seed, spawn_key=(purpose, key))
        return np.random.Generator(np.random.SFC64(sequence))

    def _normals(self, purpose: int, name: str) -> Floats:
        return self.generator(purpose, name).standard_normal((2, self.options.n_sims))
