"""Settings of the whole process that make a quarter quicker, and change none of its figures."""

import ctypes
import gc
import os
import platform
import sys


def tune_process() -> None:
    """Set how this process reuses memory, collects garbage and switches threads.

    This is for processes that wakat has to itself, and not for a user's program.
    """
    _reuse_freed_memory()
    # Imports and parsing make millions of objects, and few cycles.
    gc.set_threshold(50_000, 20, 100)
    # After each call to DuckDB or numpy, a thread may wait this long for Python to be free.
    sys.setswitchinterval(0.0005)


def _reuse_freed_memory() -> None:
    """Make glibc keep freed arrays for the next block, and not give them back to the system."""
    if platform.libc_ver()[0] == "glibc":
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # Arrow shares that heap
        set_option = ctypes.CDLL(None).mallopt
        set_option(-8, 1)  # M_ARENA_MAX: all threads share one heap
        set_option(-3, 32 << 20)  # M_MMAP_THRESHOLD: arrays up to this size come from it
        set_option(-1, 256 << 20)  # M_TRIM_THRESHOLD: it keeps this much free
