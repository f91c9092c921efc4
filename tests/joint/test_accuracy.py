"""The accuracy on Schedule P, measured by the benchmark's own functions."""

import importlib
from pathlib import Path

import pytest

from tests.derivation import without_a_pattern


@pytest.fixture
def benchmark(shared, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("joint")


@pytest.mark.parametrize(("pool", "most"), [(None, [4.7, 4.8]), ("line", [4.35, 4.4])])
def test_the_errors_on_the_positive_segments(benchmark, pool, most):
    errors = benchmark.errors(benchmark.positive(benchmark.schedule_p()), pool=pool)
    assert errors.count().tolist() == [343, 343]
    assert (errors.abs().mean() <= most).all()
    assert (errors.mean().abs() < 1).all()


def test_it_beats_deep_triangle_in_each_line(benchmark):
    table = benchmark.beside_kuo(benchmark.schedule_p())
    assert table["segments"].tolist() == [50] * 4
    assert (table["rereserve"] < table["DeepTriangle"]).all()


def test_it_beats_ipi_overall(benchmark):
    overall = benchmark.beside_meyers(benchmark.schedule_p()).loc["all"]
    assert overall["IPI"] == pytest.approx(4.99, abs=0.005)
    assert overall["rereserve"] < overall["IPI"]


def test_in_pools_no_segment_fails(benchmark):
    table = benchmark.segments(benchmark.schedule_p(), pool="line", **benchmark.BOTH)
    assert (len(table), table["ultimate"].count()) == (779, 779)
    assert (table.query("status != 'selected'")["reason"] != "").all()


def test_without_a_pool_a_segment_fails_only_if_neither_measure_can_be_developed(benchmark):
    cells = benchmark.schedule_p()
    table = benchmark.segments(cells, **benchmark.BOTH).set_index("name")
    paid, reported = (without_a_pattern(cells, measure) for measure in ("paid", "reported"))
    ever_paid = benchmark.known(cells).query("paid != 0")
    has_paid = set(ever_paid["line"] + " / " + ever_paid["company"].astype(str))
    failed = set(table.index[table["status"] == "failed"])
    assert len(failed) == 36
    assert failed <= reported
    assert failed <= paid | (reported - has_paid)
    assert table["ultimate"]["medical_malpractice / 15865"] > 0
    assert table["ultimate"]["other_liability / 14443"] == table["reported_view"]["other_liability / 14443"]
