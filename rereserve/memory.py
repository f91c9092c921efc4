"""Refusing work that would not fit in memory, before it starts."""

import errno
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_REMEDY = "choose longer periods with --grain, or allow the command more memory."
_ALWAYS_FITS = 50_000_000
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# How a lack of memory shows when a thread starts, or when a library is loaded.
_SIGNS = ("can't start new thread", "failed to map segment", "cannot allocate memory")


class TooLargeError(MemoryError):
    """Not a ``ReserveError``: those may leave a part out of a record, which must not depend on the machine."""


def check_backtest(n_cells: int, n_splits: int) -> None:
    """A backtest holds about five arrays of every cell at every cut."""
    work = f"A backtest of {n_splits:,} diagonals of a triangle of {n_cells:,} cells"
    _check(40 * n_cells * (n_splits + 1), work, "Use fewer --splits")


def check_bootstrap(n_cells: int, n_sims: int, n_horizons: int) -> None:
    """A draw works on about twenty arrays of cells, and four figures are held for each draw and horizon."""
    work = f"A bootstrap of {n_sims:,} draws of a triangle of {n_cells:,} cells"
    _check(160 * n_cells + 32 * n_sims * n_horizons, work, "Lower --n-sims")


def check_draws(n_sims: int, n_columns: int) -> None:
    """A table of calibrated draws holds one number for each draw and column."""
    work = f"A table of {n_sims:,} draws in {n_columns:,} columns"
    _check(8 * n_sims * n_columns, work, "Lower n_sims, use the total and the summaries")


def check_workbook(n_cells: int) -> None:
    """The model's sheet has several formulas for each cell, all held until the file is written."""
    _check(550 * n_cells, f"The workbook of a triangle of {n_cells:,} cells", "Add --no-workbook")


def _check(n_bytes: int, work: str, remedy: str) -> None:
    """Refuse ``work`` if it needs more than this process could ever be given."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (room := max(_room(), 0)):
        raise TooLargeError(
            f"{work} needs about {n_bytes / 1e6:,.0f} MB of memory, and {room / 1e6:,.0f} MB is left. "
            f"{remedy}, {_REMEDY}"
        )


def _room() -> int:
    import psutil

    held = psutil.Process().memory_info()
    rooms = [psutil.virtual_memory().total + psutil.swap_memory().total - held.rss]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            rooms.append(int(Path(path).read_text()) - held.rss)
    if sys.platform == "linux":
        import resource

        for kind, used in ((resource.RLIMIT_AS, held.vms), (resource.RLIMIT_DATA, held.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                rooms.append(limit - used)
    return int(min(rooms))


def lack_of_memory(error: BaseException) -> str:
    """Return what to tell the user if ``error`` comes of too little memory, and otherwise nothing."""
    if isinstance(error, TooLargeError):
        return str(error)
    told = isinstance(error, RuntimeError | ImportError) and any(
        sign in str(error).lower() for sign in _SIGNS
    )
    if told or isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return f"There is not enough memory for this. Lower --splits, --n-sims or --jobs, {_REMEDY}"
    return ""


@contextmanager
def without_collection() -> Iterator[None]:
    """Pause the garbage collector for work that makes many objects and few cycles.

    Each full collection would scan the imported libraries too.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
