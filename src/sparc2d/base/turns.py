"""Calls from several threads take turns, as BLAS's thread count and netCDF are the process's."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_turn = [threading.RLock()]
# A forked process does not inherit the thread that may hold the lock.
os.register_at_fork(after_in_child=lambda: _turn.append(threading.RLock()))


@contextmanager
def alone_on_one_blas_thread() -> Iterator[None]:
    """Threaded BLAS sums in an order that depends on the core count. The solver does not."""
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before its threads are limited)
    from threadpoolctl import threadpool_info, threadpool_limits

    with _turn[-1], threadpool_limits(1):
        if any(pool["num_threads"] > 1 for pool in threadpool_info()):
            message = "another thread keeps BLAS on several threads, so the rounding may differ"
            warnings.warn(message, stacklevel=4)
        yield
