"""Time the ibnr package. The benchmarks run this in that package's own environment, with a task on standard input."""

import datetime
import json
import sys
import time
import warnings

import ibnr
import pyarrow as pa
from ibnr.kernels import conventional_grid, replay_conventional
from ibnr.methods import odp_bootstrap


def bootstrap(cells, decay, n_sims):
    table = pa.table(
        {
            "origin_period": cells["origin"],
            "dev_lag": [12 * n for n in cells["development"]],
            "value": cells["loss"],
        }
    )
    premium = dict(zip(cells["origin"], cells["exposure"], strict=True))
    return lambda: odp_bootstrap(
        table,
        method="cape_cod",
        premium=premium,
        decay=decay,
        n_draws=n_sims,
        seed=0,
        negative_increments="reflect",
    )


def replay(cells, n_splits):
    """Replay the Swiss grid."""
    table = {
        "origin_period": [datetime.date(year, 1, 1) for year in cells["origin"]],
        "dev_lag": [12 * n for n in cells["development"]],
        "eval_date": [datetime.date(year, 12, 31) for year in cells["valuation"]],
        "paid_loss": cells["loss"],
        "earned_premium": cells["exposure"],
    }
    triangle = ibnr.Triangle.from_long(pa.table(table), fields=["paid_loss", "earned_premium"])
    grid = conventional_grid(
        history_periods=tuple(range(10, 20)),
        drop_high=(False, True),
        drop_low=(False, True),
        expected_loss_ratios=tuple(n / 100 for n in range(50, 71)),
        decays=tuple(n / 20 for n in range(21)),
        horizon=max(table["dev_lag"]),
        unsupported_factor="unity",
        exhausted_exclusions="keep",
    )
    candidates = {str(n): candidate for n, candidate in enumerate(grid)}
    dates = sorted(set(table["eval_date"]))[-n_splits - 1 :]
    return lambda: replay_conventional(triangle, candidates, dates)


def main():
    task = json.load(sys.stdin)
    warnings.simplefilter("ignore")
    work = {"bootstrap": bootstrap, "replay": replay}[task["job"]](task["cells"], **task["settings"])
    times = []
    for _ in range(task["repeats"]):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    print(json.dumps({"seconds": min(times), "version": ibnr.__version__}))


if __name__ == "__main__":
    main()
