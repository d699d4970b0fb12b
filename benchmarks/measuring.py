"""Timing a task in a fresh process, so that its peak memory is its own."""

import io
import multiprocessing
import os
import pickle
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

CHECKOUT = Path(__file__).parents[1]
_MEGABYTE = 1e6 if sys.platform == "darwin" else 1e3  # in the unit of ru_maxrss
_CALL = """
import importlib, pickle, sys
module, name, arguments = pickle.load(open(sys.argv[1], "rb"))
result = getattr(importlib.import_module(module), name)(*arguments)
pickle.dump(result, open(sys.argv[1], "wb"))
"""


class Usage(NamedTuple):
    seconds: float
    megabytes: float


def seconds(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def isolated(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Its result, and the process's peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def python(arguments: list[str], folder: Path, code: Path = CHECKOUT) -> Usage:
    """Run Python in `folder`, with the wakat that is in `code`."""
    start, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(code)}
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            [sys.executable, *arguments], cwd=folder, env=environment, stdout=log, stderr=log
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            sys.exit(log.read())
    return Usage(time.perf_counter() - start, usage.ru_maxrss / _MEGABYTE)


def called_in(code: Path, module: str, name: str, *arguments: Any) -> tuple[Any, float]:
    """Call a function of the wakat in `code`, and return its result and its peak MB."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "call")).write_bytes(pickle.dumps((module, name, arguments)))
        peak = python(["-W", "ignore", "-c", _CALL, str(path)], Path(folder), code).megabytes
        return pickle.loads(path.read_bytes()), peak


@contextmanager
def versions(commit: str | None) -> Iterator[dict[str, Path]]:
    """Yield the folders of this checkout's code and of any `commit`'s, to be timed side by side."""
    with tempfile.TemporaryDirectory() as folder:
        if commit:
            packed = subprocess.check_output(["git", "-C", CHECKOUT, "archive", commit])
            with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
                archive.extractall(folder, filter="data")
            python(["-m", "compileall", "-q", "."], Path(folder))
        yield {"now": CHECKOUT} | ({commit: Path(folder)} if commit else {})


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    warnings.simplefilter("ignore")
    return function(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _MEGABYTE
