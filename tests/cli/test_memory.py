"""Too little memory gives an error that says so, and never a traceback."""

import errno
import subprocess
import sys

import pytest

from rereserve import memory
from rereserve.triangle import triangle


@pytest.mark.parametrize(
    "command", [["fit", "--method", "cl"], ["select"], ["risk"]], ids=lambda words: words[0]
)
@pytest.mark.parametrize(
    "error",
    [MemoryError(), RuntimeError("can't start new thread"), OSError(errno.ENOMEM, "Cannot allocate memory")],
    ids=["array", "thread", "system"],
)
def test_running_out_of_memory_is_an_error_message(cli, examples, monkeypatch, command, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(triangle.Triangle, "diagonals", property(fail))
    assert "not enough memory" in cli(*command, examples / "liability.csv", code=2).err


@pytest.fixture(scope="module")
def monthly(tmp_path_factory):
    """Write a triangle of ``size`` months."""

    def write(size):
        path = tmp_path_factory.mktemp("large") / "triangle.csv"
        rows = (
            f"{1920 + row // 12}-{row % 12 + 1:02},{age},{(1000 + row) * age + row * age % 7}\n"
            for row in range(size)
            for age in range(1, size - row + 1)
        )
        path.write_text("origin,development,paid\n" + "".join(rows))
        return path

    return write


@pytest.mark.parametrize(
    ("command", "work"),
    [
        (["select"], "The workbook"),
        (["select", "--no-workbook"], "A backtest of 24 diagonals"),
        (["risk", "--n-sims", "10000"], "A bootstrap"),
    ],
)
def test_work_beyond_the_limit_of_a_container_is_refused_first(
    cli, monthly, tmp_path, monkeypatch, command, work
):
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [limit := tmp_path / "memory.max"])
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    limit.write_text("1000000\n")
    assert f"Error: {work}" in cli(*command, monthly(36), code=2).err
    assert not (tmp_path / "runs").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on a process's addresses")
def test_the_largest_triangle_is_refused_under_a_cap_of_2_gb(monthly, tmp_path):
    # Each of BLAS's threads takes addresses, so the room that is left would depend on the cores.
    capped = 'ulimit -v 2097152; OPENBLAS_NUM_THREADS=2 exec "$0" -m rereserve select "$1" --splits 30'
    done = subprocess.run(
        ["bash", "-c", capped, sys.executable, monthly(1200)], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "A backtest of 30 diagonals of a triangle of 1,440,000 cells needs about" in done.stderr
