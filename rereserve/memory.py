"""Refusing work that would not fit in memory, before it starts."""

import errno
import sys
from contextlib import suppress
from pathlib import Path

REMEDY = "Choose longer periods with --grain, or allow the command more memory."
_ALWAYS_FITS = 50_000_000
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# How a lack of memory shows when a thread starts, or when a library is loaded.
_SIGNS = ("can't start new thread", "failed to map segment", "cannot allocate memory")


class TooLargeError(MemoryError):
    """Not a ``ReserveError``: those may leave a part out of a record, which must not depend on the machine."""


def check_memory(n_bytes: int, work: str, remedy: str = REMEDY) -> None:
    """Refuse ``work`` if it needs more than this process could ever be given."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (room := _room()):
        raise TooLargeError(
            f"{work} needs about {n_bytes / 1e6:,.0f} MB of memory, and {max(room, 0) / 1e6:,.0f} MB is left. {remedy}"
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
        return f"There is not enough memory for this. Ask for fewer --splits, --n-sims or --jobs. {REMEDY}"
    return ""
