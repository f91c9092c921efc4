"""Speed and memory of the bootstrap on the Swiss triangle, beside ibnr and chainladder.

    python benchmarks/bootstrap.py PATH

PATH is the interpreter of an environment that has ibnr. Exits with 1 if a target is missed.
"""

import warnings
from functools import partial

import numpy as np
from harness import DATA, best_time, ibnr_time, machine, peak_memory_mb, peer_interpreter, require

import rereserve as rr
from rereserve.estimators.inputs import Inputs
from rereserve.uncertainty.sweep import sweep

N_SIMS, DECAY = 50_000, 0.75
CHAINLADDER_SIMS = 5_000

MILLION = f"""
import rereserve as rr
X = rr.read_triangle({str(DATA / "swiss.csv")!r}, as_of=1997)
draws = rr.bootstrap(rr.CapeCod(), X, n_sims=1_000_000, random_state=0, n_jobs=2, progress=True)
"""


def ours(X, n_sims=N_SIMS, decay=DECAY, **settings):
    return rr.bootstrap(rr.CapeCod(decay), X, n_sims, random_state=0, **settings)


def chainladder_time(X):
    """Time the resampling and the Cape Cod refit, on fewer draws since all are held in memory at once."""
    import chainladder as cl

    losses = X.to_chainladder()
    premium = losses.latest_diagonal.copy()
    premium.values = X.exposure.reshape(premium.shape).copy()

    def run():
        samples = cl.BootstrapODPSample(n_sims=CHAINLADDER_SIMS, random_state=0).fit_transform(losses)
        return cl.CapeCod(decay=DECAY).fit(samples, sample_weight=premium).ibnr_.sum("origin")

    with warnings.catch_warnings(action="ignore"):
        return best_time(run, 2), cl.__version__


def compare(X, peer_python):
    """Print the rates, and return ours on one core over ibnr's."""
    rates = {
        "rereserve, 1 core": N_SIMS / best_time(partial(ours, X), 9),
        "rereserve, 2 cores": N_SIMS / best_time(partial(ours, X, n_jobs=2), 9),
        "rereserve, 1 core, constant scale": N_SIMS / best_time(partial(ours, X, scale="constant")),
        "rereserve, 1 core, mack": N_SIMS / best_time(partial(ours, X, kind="mack")),
    }
    seconds, version = ibnr_time(peer_python, "bootstrap", X, 3, decay=DECAY, n_sims=N_SIMS)
    peer = rates[f"ibnr {version}"] = N_SIMS / seconds
    seconds, version = chainladder_time(X)
    slowest = rates[f"chainladder {version}, scaled from {CHAINLADDER_SIMS:,} draws"] = (
        CHAINLADDER_SIMS / seconds
    )
    print(
        f"| {N_SIMS:,} Cape Cod draws | Seconds | Times ibnr's rate | Times chainladder's |\n|---|--:|--:|--:|"
    )
    for name, rate in rates.items():
        print(f"| {name} | {N_SIMS / rate:.3f} | {rate / peer:.2f} | {rate / slowest:.1f} |")
    return rates["rereserve, 1 core"] / peer


def sweep_cost(X, kind):
    """Return the time of a sweep over 21 decays, and of the same 21 as single runs."""
    inputs, decays = Inputs(X), np.linspace(0, 1, 21).tolist()
    settings = [rr.CapeCod(decay).get_params() for decay in decays]
    parts = rr.CapeCod._parts
    batch = (
        parts,
        inputs,
        parts.pattern.single_development(inputs, settings[0]),
        parts.prior.priors(inputs, settings),
    )
    together = best_time(partial(sweep, *batch, closed_form=False, n_sims=N_SIMS, kind=kind, seed=0), 3)
    return together, best_time(lambda: [ours(X, decay=decay, kind=kind) for decay in decays], 3)


def main():
    peer_python = peer_interpreter(__doc__)
    warnings.simplefilter("ignore", rr.ReserveWarning)
    # Measured first: on some systems a child's peak starts from what its parent holds.
    memory, with_cdr = peak_memory_mb(MILLION), peak_memory_mb(MILLION + "draws.cdr\n")
    X = rr.read_triangle(DATA / "swiss.csv", as_of=1997)
    print(f"{machine()}\n")
    over_ibnr = compare(X, peer_python)

    print()
    for kind in ("odp", "mack"):
        together, apart = sweep_cost(X, kind)
        print(f"Sweep over 21 decays, {kind}: {together:.2f} s, or {21 * together / apart:.1f} single runs")
    # Ten short runs are timed as one, since the best of many short timings is biased low on a busy machine.
    pairs = [
        (
            best_time(lambda: [ours(X, 100_000) for _ in range(10)], 1) / 10,
            best_time(partial(ours, X, 1_000_000), 1),
        )
        for _ in range(5)
    ]
    small, large = np.min(pairs, axis=0)
    both = best_time(partial(ours, X, 1_000_000, n_jobs=2), 3)
    print(
        f"100,000 draws: {small:.2f} s. 1,000,000: {large:.2f} s ({large / small:.1f} times); {both:.2f} s on 2 cores"
    )
    print(f"Peak memory of 1,000,000 draws: {memory:.0f} MB; {with_cdr:.0f} MB with the CDR of every horizon")
    risk = best_time(partial(rr.measure_risk, rr.CapeCod(), X, rr.RiskOptions(n_sims=5000)))
    print(f"measure_risk with 5,000 draws: {risk:.2f} s")

    targets = {
        "4 times ibnr's rate": over_ibnr >= 4,
        "ten times the draws in eleven times as long": large <= 11 * small,
        "a million draws under 1 GB": with_cdr < 1000,
    }
    require(targets)


if __name__ == "__main__":
    main()
