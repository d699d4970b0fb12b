"""The entry point: every command, and one plain message for a failure that is no bug."""

import ctypes
import gc
import importlib
import os
import pkgutil
import platform
import sys

from pipelines.cli import commands
from pipelines.cli.group import wakat
from pipelines.common.errors import user_message

for module in pkgutil.iter_modules(commands.__path__):
    importlib.import_module(f"{commands.__name__}.{module.name}")


def _reuse_freed_memory() -> None:
    """By default glibc gives large arrays back to the system, and asks again for the next block."""
    if platform.libc_ver()[0] == "glibc":
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # Arrow shares that heap
        set_option = ctypes.CDLL(None).mallopt
        set_option(-8, 1)  # M_ARENA_MAX: all threads share one heap
        set_option(-3, 32 << 20)  # M_MMAP_THRESHOLD: arrays up to this size come from it
        set_option(-1, 256 << 20)  # M_TRIM_THRESHOLD: it keeps this much free


def main() -> None:
    _reuse_freed_memory()
    # Imports and parsing make millions of objects, and few cycles.
    gc.set_threshold(50_000, 20, 100)
    # After each call to DuckDB or numpy, a thread may wait this long for Python to be free.
    sys.setswitchinterval(0.0005)
    try:
        wakat()
    except Exception as error:
        if not (message := user_message(error)):
            raise
        notes = (f"Warning: {note}" for note in getattr(error, "__notes__", ()))
        sys.exit("\n".join([*notes, f"Error: {message}"]))
    finally:
        gc.freeze()  # else Python would search them all once more as it exits
