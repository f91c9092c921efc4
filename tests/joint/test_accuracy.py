"""The accuracy on Schedule P, measured by the benchmark's own functions."""

import importlib
from pathlib import Path

import pytest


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


def test_every_segment_has_a_result_or_a_reason(benchmark):
    table = benchmark.segments(benchmark.schedule_p(), pool="line", **benchmark.BOTH)
    assert len(table) == 779
    assert table["ultimate"].notna().equals(table["status"] != "failed")
    assert (table.query("status != 'selected'")["reason"] != "").all()
    assert not table["reason"].str.contains("A fault in rereserve").any()
