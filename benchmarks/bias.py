"""The default choice's mean IBNR over the true reserve on simulated triangles, beside a fixed Cape Cod.

    python benchmarks/bias.py

Each model meets each pattern at each noise level, and the sizes rotate so that each meets every one of those.
"""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
from harness import machine, require

import rereserve as rr

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests import simulated

MODELS = (simulated.odp, simulated.additive, simulated.mack)
SIZES = (7, 10, 16)
N_TRIANGLES = 200


def ratios(model, cases):
    """Return the mean IBNR over the mean true reserve, and its standard error."""
    found = np.array([model.fit(case.triangle).ibnr_.sum() for case in cases])
    truth = np.array([case.reserve for case in cases])
    ratio = found.mean() / truth.mean()
    return ratio, (found - ratio * truth).std(ddof=1) / truth.mean() / np.sqrt(len(cases))


def main():
    warnings.simplefilter("ignore", rr.ReserveWarning)
    print(f"{machine()}\n\n| Model | Pattern | Noise | Size | Default | Standard error | Cape Cod 0.75 |")
    print("|---|---|---|--:|--:|--:|--:|")
    targets = {}
    cells = itertools.product(*map(enumerate, (MODELS, simulated.PATTERNS, simulated.NOISES)))
    for (i, model), (j, pattern), (k, noise) in cells:
        size = SIZES[(i + j + k) % len(SIZES)]
        cases = [model([i, j, k, n], size, pattern, simulated.NOISES[noise]) for n in range(N_TRIANGLES)]
        (default, error), (fixed, _) = ratios(rr.ReserveSearch(), cases), ratios(rr.CapeCod(0.75), cases)
        cell = f"{model.__name__} | {pattern} | {noise} | {size}"
        print(f"| {cell} | {default:.3f} | {error:.3f} | {fixed:.3f} |", flush=True)
        targets[f"within 3% on {cell}"] = abs(default - 1) <= 0.03
    require(targets)


if __name__ == "__main__":
    main()
