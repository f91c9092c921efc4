"""Real outcomes fall inside the default ranges as often as they should."""

from importlib import import_module
from pathlib import Path

import pytest

import rereserve as rr


@pytest.fixture(scope="module")
def benchmark(shared):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
        outcomes = import_module("outcomes")
        return outcomes, import_module("calibration"), outcomes.read_cells()


@pytest.mark.parametrize(
    "setup", [("paid", False), ("paid", True), ("reported", False), ("joint", True, 1997, "meyers")], ids=str
)
def test_the_targets_are_met(benchmark, setup):
    outcomes, calibration, cells = benchmark
    setup = outcomes.Setup(*setup)
    on = calibration.targets_of(setup)[0]
    row = calibration.coverage(calibration.measured(outcomes.outcomes(cells, setup), on, rr.RangeOptions()))
    assert row["n"] >= (200 if setup.panel == "meyers" else 352)
    assert calibration.missed(setup, on, row) == [], row
