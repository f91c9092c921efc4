"""Too little memory gives an error that says so, and never a traceback."""

import errno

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


def test_the_limit_of_a_container_is_respected(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [limit := tmp_path / "memory.max"])
    limit.write_text("max\n")
    memory.check_memory(100_000_000, "This")
    limit.write_text("100000000\n")
    with pytest.raises(MemoryError, match="This needs about 100 MB"):
        memory.check_memory(100_000_000, "This")
