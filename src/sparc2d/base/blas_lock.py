"""This module makes threads take turns, as they share BLAS's thread count and netCDF's state."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.RLock()


def _renew_lock() -> None:
    """Give a forked process its own lock, as it does not inherit the thread that may hold it."""
    global _lock
    _lock = threading.RLock()


os.register_at_fork(after_in_child=_renew_lock)


@contextmanager
def alone_on_one_blas_thread() -> Iterator[None]:
    """Hold the lock, and limit BLAS to one thread.

    Threaded BLAS sums in an order that depends on the core count, which would change the last bits.
    The solver's own threads do not have that effect.
    """
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before its threads are limited)
    from threadpoolctl import threadpool_info, threadpool_limits

    with _lock, threadpool_limits(1):
        if any(pool["num_threads"] > 1 for pool in threadpool_info()):
            message = "another thread keeps BLAS on several threads, so the rounding may differ"
            warnings.warn(message, stacklevel=4)
        yield
