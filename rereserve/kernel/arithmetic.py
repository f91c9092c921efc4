"""NumPy's settings for work on a batch."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def batch_arithmetic() -> Iterator[None]:
    """Set NumPy up, in this thread only, for one batch after another. The caller checks for NaN and infinity."""
    # Once a block this large has been freed, the C library keeps freed memory for the next batch. Otherwise
    # it hands the pages back each time, and mapping them again can take as long as the arithmetic.
    np.empty(3 * 2**20)
    with np.errstate(all="ignore"):
        # NumPy copies a broadcast operand whose rows are shorter than its buffer. errstate restores the size.
        np.setbufsize(256)
        yield
