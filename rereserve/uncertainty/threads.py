"""Sharing the chunks of a simulation among threads."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from rereserve.uncertainty.streams import Chunk

T = TypeVar("T")

_libraries = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[object]:
    """Our matrix products are too small to gain from BLAS's own threads, which then spin and crowd out ours."""
    limit: AbstractContextManager[object] = _libraries().limit(limits=1, user_api="blas")
    return limit


def in_order(run: Callable[[Chunk], T], work: Iterable[Chunk], n_jobs: int | None) -> Iterator[T]:
    if n_jobs in (None, 1):
        return map(run, work)
    from joblib import Parallel, delayed

    # NumPy releases the interpreter lock, so threads scale and nothing has to be copied to a process.
    parallel = Parallel(n_jobs=n_jobs, require="sharedmem", return_as="generator")
    results: Iterator[T] = parallel(delayed(run)(chunk) for chunk in work)
    return results
