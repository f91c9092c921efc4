"""Time and memory of ``select_portfolio`` on all 779 Schedule P segments on one core, beside commit 8ab2a10.

Run it from a git checkout. Exits with 1 if a target is missed.
"""

import tempfile
from pathlib import Path

import pandas as pd
from harness import DATA, PEAK, RELEASE, figures_from, machine, require, sources_in

FILE = DATA / "schedule_p.csv.gz"
RUN = """
import time, rereserve as rr
select = rr.select_portfolio
{before}
start = time.process_time()
select({file!r}, ["line", "company"], as_of=1997, {arguments})
print(time.process_time() - start)
"""
# The release has no ranges, so the like-for-like run leaves them out. No setting does that and keeps the bootstrap.
NO_RANGES = "rr.api.portfolios.range_options = lambda *_: None"


def run(source, file=FILE, before="", arguments="loss='paid'"):
    return figures_from(source, RUN.format(file=str(file), before=before, arguments=arguments) + PEAK)


def main():
    print(f"{machine()}\n\n| Run | CPU seconds | Times the release's rate | Peak MB |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        (old, new), tenfold = sources_in(scratch), Path(scratch, "tenfold.csv")
        cells = pd.read_csv(FILE)
        for n in range(10):
            copy = cells.assign(company=cells["company"] + 100_000 * n)
            copy.to_csv(tenfold, index=False, header=not n, mode="a")
        cases = {
            RELEASE: (old,),
            "Without ranges": (new, FILE, NO_RANGES),
            "Defaults": (new,),
            "Without risk": (new, FILE, "", "loss='paid', risk=False"),
            "Both measures, pooled": (new, FILE, "", "paid='paid', reported='reported', pool='line'"),
            "Ten times the segments": (new, tenfold),
        }
        seconds = {}
        for name, case in cases.items():
            seconds[name], memory = run(*case)
            rate = seconds[RELEASE] / seconds[name] * (10 if tenfold in case else 1)
            print(f"| {name} | {seconds[name]:.1f} | {rate:.1f} | {memory:.0f} |", flush=True)
    like_for_like, default = seconds["Without ranges"], seconds["Defaults"]
    require(
        {
            "five times the release's rate for the same work": seconds[RELEASE] >= 5 * like_for_like,
            "ranges that at most double the time": default <= 2 * like_for_like,
            "ten times the segments in eleven times as long": seconds["Ten times the segments"]
            <= 11 * default,
        }
    )


if __name__ == "__main__":
    main()
