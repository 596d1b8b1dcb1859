"""This module makes a short-lived process start and end sooner."""

import atexit
import gc

# Threaded BLAS sums in an order that depends on the core count. NumPy reads this on import.
ONE_BLAS_THREAD = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def collect_less() -> None:
    """Run the garbage collector less, as imports make many objects and no garbage."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
