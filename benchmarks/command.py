"""Time the README's main command beside commit 8ab2a10, each time in a new runs folder.

Run it from a git checkout. CPU time includes the command's child processes, and is 0 on Windows.
"""

import argparse
import compileall
import io
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from harness import machine, require

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "8ab2a10"


def timed(source, scratch):
    """Return the wall and CPU seconds of one command, having checked that it made the whole pack."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    variables = {name: value for name, value in os.environ.items() if not name.startswith("MLFLOW_")}
    command = [sys.executable, "-m", "rereserve", "select", ROOT / "examples" / "liability.csv"]
    cpu, start = sum(os.times()[2:4]), time.perf_counter()
    done = subprocess.run(
        command, cwd=folder, env=variables | {"PYTHONPATH": str(source)}, capture_output=True, check=True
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
        sources = {RELEASE: Path(scratch, "release"), "this checkout": Path(scratch, "checkout")}
        archive = subprocess.check_output(["git", "archive", RELEASE, "rereserve"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(sources[RELEASE], filter="data")
        shutil.copytree(ROOT / "rereserve", sources["this checkout"] / "rereserve")
        # Both are compiled, as an installed package is.
        compileall.compile_dir(scratch, quiet=1)
        rounds = [[timed(source, scratch) for source in sources.values()] for _ in range(repeats)]
    print(f"{machine()}; medians of {repeats} runs, taken in turn")
    medians = [[statistics.median(row[side][clock] for row in rounds) for clock in (0, 1)] for side in (0, 1)]
    for name, (wall, cpu) in zip(sources, medians, strict=True):
        print(f"{name:<14} wall {wall:5.1f} s   CPU {cpu:5.1f} s")
    wall, cpu = (new / old if old else float("nan") for old, new in zip(*medians, strict=True))
    print(f"{'ratio':<14} wall {wall:7.0%}   CPU {cpu:7.0%}")
    require({"at most 60% of the release's wall time": wall <= 0.6})


if __name__ == "__main__":
    main()
