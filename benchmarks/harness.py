"""What the benchmarks share: where the data is, and how time and memory are measured."""

import argparse
import compileall
import io
import json
import os
import platform
import shutil
import subprocess
import sys
import tarfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import rereserve as rr

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("RERESERVE_DATA", ROOT.parent / "shared" / "data"))
RELEASE = "8ab2a10"

PEAK = """
import sys
try:
    import resource
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
except ImportError:
    import psutil
    peak = psutil.Process().memory_info().peak_wset
print(peak / 1e6)
"""


def machine():
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}"


def best_time(work, repeats=5):
    """Return the shortest of several runs of ``work()``, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peer_interpreter(description):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("python", help="the interpreter of an environment that has ibnr")
    return parser.parse_args().python


def ibnr_time(python, job, X, repeats, **settings):
    """Return the best time of one of peer.py's jobs, and ibnr's version."""
    task = {"job": job, "cells": X.to_frame().to_dict("list"), "repeats": repeats, "settings": settings}
    script = Path(__file__).with_name("peer.py")
    run = subprocess.run(
        [python, script], input=json.dumps(task), stdout=subprocess.PIPE, text=True, check=True
    )
    result = json.loads(run.stdout)
    return result["seconds"], result["version"]


def require(targets):
    """Exit with 1 unless every named target is met."""
    if missed := [name for name, met in targets.items() if not met]:
        sys.exit(f"Missed: {'; '.join(missed)}")


def peak_memory_mb(code):
    """Run ``code`` in a new interpreter, and return that process's peak resident memory in MB."""
    run = subprocess.run(
        [sys.executable, "-c", code + PEAK],
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        cwd=Path(__file__).parent,
    )
    return float(run.stdout.split()[-1])


def sources_in(scratch, commit=RELEASE):
    """Return a folder with a release's package and one with this checkout's, compiled as pip leaves them."""
    release, checkout = Path(scratch, "release"), Path(scratch, "checkout")
    archive = subprocess.check_output(["git", "archive", commit, "rereserve"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(release, filter="data")
    shutil.copytree(ROOT / "rereserve", checkout / "rereserve")
    compileall.compile_dir(scratch, quiet=1)
    return release, checkout


def figures_from(source, code):
    """Run ``code`` on the package in the folder ``source``, and return the numbers that it prints."""
    printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], cwd=source, text=True)
    return [float(word) for word in printed.split()]


def schedule_p(basis):
    """Return {(line, company): Triangle at 1997, with hindsight} for ``basis`` "paid" or "reported".

    A segment is kept if its premiums, its cells up to 1997 and its final total are all positive.
    """
    kept = {}
    for key, rows in pd.read_csv(DATA / "schedule_p.csv.gz").groupby(["line", "company"]):
        known = rows[rows.origin + rows.development <= 1998]
        if (
            (rows.premium > 0).all()
            and (known[basis] > 0).all()
            and rows[rows.development == 10][basis].sum() > 0
        ):
            with warnings.catch_warnings(action="ignore", category=rr.ReserveWarning):
                cells = rows[["origin", "development", basis, "premium"]]
                kept[key] = rr.Triangle.from_frame(cells, loss=basis, exposure="premium", as_of=1997)
    return kept
