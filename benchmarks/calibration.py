"""How often did the real outcome on Schedule P fall inside the bootstrap's ranges?

    python benchmarks/calibration.py [--n-sims 5000]

Each segment is cut at 1997. Its outcome is what the origins added from then to age 10, and its percentile
is the share of draws below that outcome. If the bootstrap is right, the percentiles are uniform.
"""

import argparse
import warnings

import numpy as np
from harness import schedule_p
from scipy import stats

import rereserve as rr

RANGES = (0.5, 0.9, 0.99)
BOOTSTRAPS = {
    "odp": {"kind": "odp"},
    "odp, constant scale": {"kind": "odp", "scale": "constant"},
    "mack": {"kind": "mack"},
}


def percentile(model, X, seed, **settings):
    """Return where the outcome fell among the draws, counting ties as half; None if refused."""
    try:
        reserves = rr.bootstrap(model, X, random_state=seed, **settings).reserves
    except rr.ReserveError:
        return None
    final = (X.hindsight or X).cumulative[:, -1].sum()
    outcome = final - np.fliplr(X.cumulative).diagonal().sum()
    tied = np.isclose(reserves, outcome, rtol=0, atol=1e-6)
    return np.mean((reserves < outcome) & ~tied) + tied.mean() / 2


def describe(percentiles):
    found = np.array([value for value in percentiles if value is not None])
    inside = [np.mean(np.abs(found - 0.5) <= width / 2) for width in RANGES]
    shares = [*inside, np.mean(found < 0.005), np.mean(found > 0.995)]
    distance = stats.kstest(found, "uniform").statistic
    return [f"{found.size} of {len(percentiles)}", *(f"{share:.0%}" for share in shares), f"{distance:.2f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--n-sims", type=int, default=5000)
    n_sims = parser.parse_args().n_sims
    warnings.simplefilter("ignore", rr.ReserveWarning)

    print("| Basis | Model | Bootstrap | Segments | In 50% | In 90% | In 99% | Below 99% | Above 99% | KS |")
    print("|---|---|---|" + "--:|" * 7)
    for basis in ("paid", "reported"):
        triangles = list(schedule_p(basis).values())
        for model in (rr.ChainLadder(), rr.CapeCod()):
            for name, settings in BOOTSTRAPS.items():
                found = [
                    percentile(model, X, seed, n_sims=n_sims, **settings) for seed, X in enumerate(triangles)
                ]
                print("|", " | ".join([basis, model.code.upper(), name, *describe(found)]), "|", flush=True)
    limit = stats.kstwo.ppf(0.95, len(triangles))
    print(f"\nWith independent segments, a calibrated method has KS under {limit:.2f} in 95% of samples.")


if __name__ == "__main__":
    main()
