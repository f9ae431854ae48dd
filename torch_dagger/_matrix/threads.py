"""One BLAS thread for work that is too small to share.

NumPy and SciPy each keep a pool of spinning threads. On small matrices the two pools, and any other
busy process, make a solve several times slower than on one thread.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (its library must be loaded to be found)
from threadpoolctl import ThreadpoolController

_SHARED_FROM = 1000  # units of a dense matrix
_LIMITING = threading.Lock()


@contextmanager
def threads_for(dense_units: int) -> Iterator[None]:
    """Limit the pools, unless the work is on a large dense matrix, and restore them afterwards."""
    # The pools belong to the process, so of overlapping calls only the first touches them.
    if dense_units >= _SHARED_FROM or not _LIMITING.acquire(blocking=False):
        yield
        return
    try:
        with _pools().limit(limits=1):
            yield
    finally:
        _LIMITING.release()


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
