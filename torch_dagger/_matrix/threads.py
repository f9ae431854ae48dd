"""One BLAS thread for work that is too small to share.

NumPy and SciPy each keep a pool of spinning threads. On small matrices the two pools, and any other
busy process, make a solve several times slower than on one thread.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (its library must be loaded to be found)
from threadpoolctl import ThreadpoolController

_SHARED_FROM = 1000  # units of a dense matrix
_LOCK, _LIMIT = threading.Lock(), ExitStack()
_holders = 0


@contextmanager
def threads_for(dense_units: int) -> Iterator[None]:
    """Limit the pools, unless the work is on a large dense matrix, and restore them afterwards."""
    global _holders
    if dense_units >= _SHARED_FROM:
        yield
        return
    # Counted, because the pools belong to the process and calls may overlap.
    with _LOCK:
        if not _holders:
            _LIMIT.enter_context(_pools().limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _LOCK:
            _holders -= 1
            if not _holders:
                _LIMIT.close()


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
