"""Time this checkout beside commit 8ab2a10: the whole command on one triangle, a search and a bootstrap.

Run it from a git checkout. Exits with 1 if a target is missed.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import DATA, RELEASE, ROOT, figures_from, machine, require, sources_in

#: Two runs of the same code differ by about this much.
NOISE = 1.05
WORK = f"""
import timeit, rereserve as rr
X = rr.read_triangle({str(DATA / "swiss.csv")!r}, as_of=1997)
search = rr.ReserveSearch("paper-swiss", metric="cdr", rule="best", cv=rr.DiagonalSplit(13))
print(
    min(timeit.repeat(lambda: search.fit(X), number=1, repeat=60)),
    min(timeit.repeat(lambda: rr.bootstrap(rr.CapeCod(), X, 50_000, random_state=0), number=1, repeat=5)),
)
"""


def command(source, scratch):
    """Return the wall and CPU seconds of one command with its children, having checked that it made the pack."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    variables = {name: value for name, value in os.environ.items() if not name.startswith("MLFLOW_")}
    words = [sys.executable, "-m", "rereserve", "select", ROOT / "examples" / "liability.csv"]
    cpu, start = sum(os.times()[2:4]), time.perf_counter()
    done = subprocess.run(
        words, cwd=folder, env=variables | {"PYTHONPATH": str(source)}, capture_output=True, check=True
    )
    seconds = time.perf_counter() - start, sum(os.times()[2:4]) - cpu
    pack = {path.name for path in folder.glob("runs/2*/*")}
    require({"a whole pack": b"logged; see" in done.stdout and {"report.html", "workbook.xlsx"} <= pack})
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as scratch:
        sources = sources_in(scratch)
        rounds = [
            [[*command(source, scratch), *figures_from(source, WORK)] for source in sources]
            for _ in range(repeats)
        ]
    print(f"{machine()}; medians of {repeats} runs, taken in turn\n")
    print(f"| Seconds | {RELEASE} | This checkout | Ratio |\n|---|--:|--:|--:|")
    names, ratios = ("The command", "The command's CPU time", "Search", "Bootstrap"), {}
    for n, name in enumerate(names):
        old, new = (statistics.median(row[side][n] for row in rounds) for side in (0, 1))
        ratios[name] = new / old if old else float("nan")
        print(f"| {name} | {old:.3g} | {new:.3g} | {ratios[name]:.0%} |")
    require(
        {
            "the command in 60% of the release's time": ratios["The command"] <= 0.6,
            "a search no slower": ratios["Search"] <= NOISE,
            "a bootstrap no slower": ratios["Bootstrap"] <= NOISE,
        }
    )


if __name__ == "__main__":
    main()
