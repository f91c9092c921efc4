"""Selecting, booking and a segment's pack on one core, beside commit ff8db5c.

Run it from a git checkout. Exits with 1 if a target is missed.
"""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import DATA, figures_from, machine, require, sources_in

RELEASE = "ff8db5c"
SETUP = """
import contextlib, io, sys, tempfile, time, rereserve as rr
from rereserve.cli.main import main
select, book, save = rr.select_portfolio, rr.book, rr.save_run
folder, BARE = tempfile.TemporaryDirectory(), {"report": False, "workbook": False}
def timed(work):
    start = time.process_time()
    found = work()
    print(time.process_time() - start, file=sys.__stdout__)
    return found
"""
SCHEDULE_P = f"select({str(DATA / 'schedule_p.csv.gz')!r}, ['line', 'company'], as_of=1997, paid='paid'"
PAID = f"""
run = timed(lambda: {SCHEDULE_P}))
run = timed(lambda: save(run, folder.name, **BARE))
entry = {{"segment": "commercial_auto / 353", "reason": "A large claim.", "add": {{1997: 300}}}}
timed(lambda: book(run.path, judgements=[entry], **BARE))
"""
BOTH = f"timed(lambda: {SCHEDULE_P}, reported='reported'))"
SEGMENT = """
run = save(select({file!r}, "line", paid="paid"), folder.name, **BARE)
sys.argv = ["rereserve", "segment", str(run.path), "a", "--no-mlflow"]
def command():
    sys.stdout = sys.stderr = io.StringIO()
    with contextlib.suppress(SystemExit):
        main()
    assert len(list(run.path.parent.glob("*/report.html"))) == 1
timed(command)
"""
NAMES = ("Paid alone", "Saving it", "Booking one judgement", "Both measures", "`segment`, 120 × 120")


def monthly(size=120):
    rates, rows = np.exp(-4 * np.arange(size) / size), []
    for seed, line in enumerate("ab"):
        paid = np.random.default_rng(seed).gamma(30, 20 * rates / rates.sum(), (size, size)).cumsum(axis=1)
        for i in range(size):
            rows += [
                (line, f"{2010 + i // 12}-{i % 12 + 1:02d}", j + 1, paid[i, j], 1000) for j in range(size - i)
            ]
    return pd.DataFrame(rows, columns=["line", "origin", "development", "paid", "premium"])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        sources, file = sources_in(scratch, RELEASE), Path(scratch, "monthly.csv")
        monthly().to_csv(file, index=False)
        rounds = [
            np.hstack(
                [
                    [figures_from(source, SETUP + job) for source in sources]
                    for job in (PAID, BOTH, SEGMENT.format(file=str(file)))
                ]
            )
            for _ in range(repeats)
        ]
    old, new = (dict(zip(NAMES, side, strict=True)) for side in np.median(rounds, axis=0))
    print(f"{machine()}; medians of {repeats} runs, taken in turn\n")
    print(f"| CPU seconds | {RELEASE} | This checkout | Ratio |\n|---|--:|--:|--:|")
    for name in NAMES:
        print(f"| {name} | {old[name]:.2f} | {new[name]:.2f} | {new[name] / old[name]:.0%} |")
    paid, _, booking, both, segment = new.values()
    print(
        f"\nBoth measures take {both / paid:.2f} times paid alone, and a booking {booking / paid:.0%} of it."
    )
    require(
        {
            "paid alone no slower": paid <= old[NAMES[0]],
            "both measures in 2.4 times paid alone": both <= 2.4 * paid,
            "a booking in 30% of its selection": booking <= 0.3 * paid,
            "a pack in half the time": segment <= 0.5 * old[NAMES[-1]],
        }
    )


if __name__ == "__main__":
    main()
