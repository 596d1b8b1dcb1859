"""What makes a short-lived process start and end sooner."""

import atexit
import gc


def collect_less() -> None:
    """Imports make a great many objects and no garbage, and none needs collecting at the end."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
