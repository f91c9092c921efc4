"""Speed and memory of the search: the 1,720 Swiss candidates beside ibnr, and a large monthly triangle.

    python benchmarks/search.py PATH

PATH is the interpreter of an environment that has ibnr. Exits with 1 if a target is missed.
"""

import time
from functools import partial

import numpy as np
from harness import DATA, best_time, ibnr_time, machine, peak_memory_mb, peer_interpreter, require
from sklearn.model_selection import GridSearchCV

import rereserve as rr

N_CANDIDATES, N_SPLITS = 1720, 13


def monthly():
    """Search 10,000 candidates over 24 splits of a 120 x 120 triangle."""
    rates = np.exp(-np.arange(120) / 25)
    cells = np.random.default_rng(0).gamma(10, 60 * rates / rates.sum(), (120, 120)).cumsum(axis=1)
    cells[np.add.outer(range(120), range(120)) >= 120] = np.nan
    X = rr.Triangle.from_array(cells, first_origin="2010-01", exposure=np.full(120, 1000.0))
    development = {"n_periods": range(12, 112, 2), "drop_high": [0, 1], "drop_low": [0, 1]}
    space = [
        rr.Space(rr.BornhuetterFerguson(), **development, apriori=np.linspace(0.5, 0.7, 25)),
        rr.Space(rr.CapeCod(), **development, decay=np.linspace(0, 1, 25)),
    ]
    start = time.perf_counter()
    found = rr.ReserveSearch(space, cv=24).fit(X)
    return len(found.results_), time.perf_counter() - start


def search(X, space="paper-swiss"):
    return rr.ReserveSearch(space, metric="cdr", rule="best", cv=rr.DiagonalSplit(N_SPLITS)).fit(X)


def main():
    python = peer_interpreter(__doc__)
    memory = peak_memory_mb("import search; search.monthly()")
    X = rr.read_triangle(DATA / "swiss.csv", as_of=1997)
    # The peer runs once, for minutes, so our typical time is the fair match and not our best.
    ours = np.median([best_time(partial(search, X), 1) for _ in range(500)])
    peer, version = ibnr_time(python, "replay", X, 1, n_splits=N_SPLITS)
    scoring = {"ave": rr.ave_scorer, "cdr": rr.cdr_scorer}
    stock = GridSearchCV(
        rr.CapeCod(),
        {"decay": np.linspace(0, 1, 20)},
        cv=rr.DiagonalSplit(N_SPLITS),
        scoring=scoring,
        refit="cdr",
    )
    times = {
        "`ReserveSearch.fit`": ours,
        "Our estimators in `GridSearchCV`, scaled from 20 candidates": best_time(
            partial(stock.fit, X.to_frame()), 2
        )
        * N_CANDIDATES
        / 20,
        f"ibnr {version}, `replay_conventional`": peer,
    }
    print(machine())
    print(
        f"\n| {N_CANDIDATES:,} candidates, {N_SPLITS} splits | Seconds | Times ibnr's rate |\n|---|--:|--:|"
    )
    for name, seconds in times.items():
        print(f"| {name} | {seconds:.3g} | {peer / seconds:,.1f} |")

    def time_of(n_decays):
        space = rr.Space(
            rr.CapeCod(), n_periods=range(10, 20), drop_high=[0, 1], decay=np.linspace(0, 1, n_decays)
        )
        return best_time(partial(search, X, space))

    small, large = time_of(500), time_of(5000)
    print(f"\n10,000 candidates: {small:.3f} s. 100,000: {large:.3f} s ({large / small:.1f} times)")
    count, seconds = monthly()
    print(f"120 x 120 months, {count:,} candidates, 24 splits: {seconds:.2f} s, peak memory {memory:.0f} MB")
    require(
        {
            "5,000 times ibnr's rate": peer / ours >= 5000,
            "ten times the candidates in eleven times as long": large <= 11 * small,
            "the monthly triangle under 1 GB": memory < 1000,
        }
    )


if __name__ == "__main__":
    main()
