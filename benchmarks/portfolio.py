"""Time and memory of ``select_portfolio`` on all 779 Schedule P segments on one core, beside commit 8ab2a10.

Run it from a git checkout. Exits with 1 if a target is missed.
"""

import argparse
import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import DATA, PEAK, RELEASE, figures_from, machine, require, sources_in

FILE = DATA / "schedule_p.csv.gz"
RUN = """
import time, rereserve as rr
select = rr.select_portfolio
start = time.process_time()
select({file!r}, ["line", "company"], as_of=1997, {arguments})
print(time.process_time() - start)
"""
TENFOLD = "Ten times the segments"


def run(source, file=FILE, arguments="loss='paid'", times=1):
    """Return the mean CPU seconds and peak memory of some new processes."""
    code = RUN.format(file=str(file), arguments=arguments) + PEAK
    return np.mean([figures_from(source, code) for _ in range(times)], axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as scratch:
        (old, new), tenfold = sources_in(scratch), Path(scratch, "tenfold.csv")
        cells = pd.read_csv(FILE)
        for n in range(10):
            copy = cells.assign(company=cells["company"] + 100_000 * n)
            copy.to_csv(tenfold, index=False, header=not n, mode="a")
        cases = {
            RELEASE: (old,),
            # Five runs last about as long as the release's one, so both meet as much of the machine's noise.
            "Defaults": (new, FILE, "loss='paid'", 5),
            TENFOLD: (new, tenfold),
            "Without risk": (new, FILE, "loss='paid', risk=False"),
            "Both measures, pooled": (new, FILE, "paid='paid', reported='reported', pool='line'"),
        }
        rounds = [{name: run(*case) for name, case in cases.items()} for _ in range(repeats)]
    print(f"{machine()}; medians of {repeats} runs, taken in turn\n")
    print("| Run | CPU seconds | Range | Times the release's rate | Peak MB |\n|---|--:|--:|--:|--:|")
    seconds = {}
    for name in cases:
        times, memory = zip(*(found[name] for found in rounds), strict=True)
        seconds[name] = statistics.median(times)
        rate = seconds[RELEASE] / seconds[name] * (10 if name == TENFOLD else 1)
        print(
            f"| {name} | {seconds[name]:.1f} | {min(times):.1f}–{max(times):.1f} | {rate:.1f} | {max(memory):.0f} |"
        )
    require(
        {
            "five times the release's rate": seconds[RELEASE] >= 5 * seconds["Defaults"],
            "ten times the segments in eleven times as long": seconds[TENFOLD] <= 11 * seconds["Defaults"],
        }
    )


if __name__ == "__main__":
    main()
