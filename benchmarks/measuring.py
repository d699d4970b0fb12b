"""Timing a task in a fresh process, so that its peak memory is its own."""

import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any


def seconds(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def isolated(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Its result, and the process's peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    warnings.simplefilter("ignore")
    result = function(*arguments)
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
