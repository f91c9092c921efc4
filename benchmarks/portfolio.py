"""Time and memory of the command on all 779 Schedule P segments, and of its start.

    python benchmarks/portfolio.py

Times are of the whole command, with its record, report and workbook but without MLflow. Exits with 1 if a
target is missed.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from harness import DATA, machine, peak_memory_mb, require

FILE = DATA / "schedule_p.csv.gz"
EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "liability.csv"
SPACE = """[[space]]
method = "gcc"
n_periods = ["all", 7, 5, 3]
drop_high = [0, 1]
decay = {{ low = 0.01, high = {high}, step = {step} }}
"""
COMMAND = """
import contextlib, io, sys
from rereserve.cli.main import main
sys.argv = {words!r}
try:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        main()
except SystemExit as stop:
    assert stop.code in (0, 1), stop.code
"""


def run(folder, file, *flags):
    """Return the seconds and the main process's peak memory."""
    words = [
        "rereserve",
        "select",
        file,
        "--by",
        "line,company",
        "--as-of",
        1997,
        "--no-mlflow",
        "--runs",
        folder,
    ]
    start = time.perf_counter()
    memory = peak_memory_mb(COMMAND.format(words=[str(word) for word in (*words, *flags)]))
    return time.perf_counter() - start, memory


def until(text, *words):
    """Return the seconds from starting Python until it prints ``text``."""
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *words], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        next(line for line in process.stdout if text in line)
        seconds = time.perf_counter() - start
        process.kill()
    return seconds


def main():
    print(f"{machine()}\n\n| Run | Seconds | Peak MB of the main process |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cells = pd.read_csv(FILE)
        copies = (cells.assign(company=cells["company"] + 100_000 * n) for n in range(10))
        pd.concat(copies).to_csv(folder / "tenfold.csv.gz", index=False)
        for name, high, step in (("few", 0.91, 0.03), ("many", 0.937, 0.003)):
            (folder / f"{name}.toml").write_text(SPACE.format(high=high, step=step))
        paid = (FILE, "--loss", "paid")
        cases = {
            "Paid": paid,
            "Reported": (FILE, "--loss", "reported"),
            "Paid, one core": (*paid, "--jobs", 1),
            "Paid, without validation and risk": (*paid, "--no-validate", "--no-risk"),
            "Paid, ten times the segments": (folder / "tenfold.csv.gz", "--loss", "paid"),
            "Paid, ten times the draws": (*paid, "--n-sims", 10_000),
            "Paid, 248 Cape Cod candidates": (*paid, "--space", folder / "few.toml"),
            "Paid, 2,480 Cape Cod candidates": (*paid, "--space", folder / "many.toml"),
        }
        seconds = {}
        for name, case in cases.items():
            seconds[name], memory = run(folder, *case)
            print(f"| {name} | {seconds[name]:.1f} | {memory:.0f} |", flush=True)

        starts = {
            "`rereserve --help`": (b"Usage", "-m", "rereserve", "--help"),
            "Importing pandas and scikit-learn": (
                b"done",
                "-uc",
                "import pandas, sklearn.base; print('done')",
            ),
            "`rereserve select` until the choice is printed": (
                b"Selected",
                "-m",
                "rereserve",
                "select",
                EXAMPLE,
                "--runs",
                folder,
            ),
        }
        print("\n| Start | Seconds |\n|---|--:|")
        for name, words in starts.items():
            print(f"| {name} | {min(until(*words) for _ in range(5)):.2f} |")
    require(
        {
            "under 20 seconds": max(seconds["Paid"], seconds["Reported"]) < 20,
            "ten times the segments in eleven times as long": seconds["Paid, ten times the segments"]
            <= 11 * seconds["Paid"],
            "ten times the draws in eleven times as long": seconds["Paid, ten times the draws"]
            <= 11 * seconds["Paid"],
            "ten times the candidates in eleven times as long": seconds["Paid, 2,480 Cape Cod candidates"]
            <= 11 * seconds["Paid, 248 Cape Cod candidates"],
        }
    )


if __name__ == "__main__":
    main()
