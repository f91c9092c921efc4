"""Time ibnr's bootstrap. `bootstrap.py` runs this in ibnr's own environment, with the cells on standard input."""

import json
import sys
import time
import warnings

import ibnr
import pyarrow as pa
from ibnr.methods import odp_bootstrap


def main():
    task = json.load(sys.stdin)
    cells = pa.table(task["cells"])
    premium = {int(origin): amount for origin, amount in task["premium"].items()}
    warnings.simplefilter("ignore")
    times = []
    for seed in range(task["repeats"]):
        start = time.perf_counter()
        odp_bootstrap(
            cells,
            method="cape_cod",
            premium=premium,
            decay=task["decay"],
            n_draws=task["n_sims"],
            seed=seed,
            negative_increments="reflect",
        )
        times.append(time.perf_counter() - start)
    print(json.dumps({"seconds": min(times), "version": ibnr.__version__}))


if __name__ == "__main__":
    main()
