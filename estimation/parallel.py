"""Running independent tasks on threads, processes or a Dask cluster, with identical results."""

import multiprocessing
import os
import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from typing import Any, TypeVar

from threadpoolctl import OpenBLASController, ThreadpoolController

from estimation.errors import OptionError

Task = TypeVar("Task")
Answer = TypeVar("Answer")
Workers = int | str | None

_blas_lock = threading.Lock()
_blas_users: list[Any] = []


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _control_of_blas() -> Iterator[None]:
    """threadpoolctl silently ignores every thread but the one that first set a limit."""
    with _blas_lock:
        OpenBLASController.clear_controlling_thread(force=True)
        try:
            yield
        finally:
            OpenBLASController.clear_controlling_thread()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """A threaded BLAS rounds differently on every core count, and is slower on small matrices."""
    with _control_of_blas():
        _blas_users.append(_blas_users[0] if _blas_users else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _control_of_blas():
            limit = _blas_users.pop()
            if not _blas_users:
                limit.restore_original_limits()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(
    job: Callable[[Task], Answer],
    tasks: Sequence[Task],
    workers: Workers,
    *,
    processes: bool = False,
) -> Iterator[Answer]:
    """Answers in the order of `tasks`. `processes` suits jobs that mostly hold the GIL."""
    if isinstance(workers, str):
        yield from _on_dask(job, tasks, workers)
        return
    count = min(workers or core_count(), len(tasks))
    if count <= 1:
        yield from map(partial(_run, job), tasks)
        return
    pool = (
        ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _end_with_parent)
        if processes
        else ThreadPoolExecutor(count)
    )
    try:
        yield from pool.map(partial(_run, job), tasks)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def meanwhile(job: Callable[[], Answer], workers: Workers) -> Iterator[Future[Answer]]:
    """Do `job` on a thread while the block runs. With one worker, or with Dask, do it first."""
    if isinstance(workers, str) or (workers or core_count()) == 1:
        done: Future[Answer] = Future()
        done.set_result(job())
        yield done
        return
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(job)


def _end_with_parent() -> None:
    """Make this worker exit with the process that started it, which cannot tell it if killed."""
    parent = multiprocessing.parent_process()
    assert parent

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _run(job: Callable[[Task], Answer], task: Task) -> Answer:
    with single_threaded_blas():
        return job(task)


def _on_dask(
    job: Callable[[Task], Answer], tasks: Sequence[Task], address: str
) -> Iterator[Answer]:
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise OptionError("A Dask scheduler needs the 'dask' extra: install wakat[dask].") from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(f"No Dask scheduler answers at '{address}': {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=120)
        except TimeoutError:
            raise OptionError(f"The Dask scheduler at '{address}' has no workers.") from None
        # As a task, not as scattered data, the job outlives the worker that first held it.
        shared = client.submit(bytes, cloudpickle.dumps(job), pure=False)
        for future in [client.submit(_run_pickled, shared, task, pure=False) for task in tasks]:
            yield future.result()


def _run_pickled(job: bytes, task: object) -> Any:
    return _run(_unpickled(job), task)


@lru_cache(maxsize=1)
def _unpickled(job: bytes) -> Any:
    return pickle.loads(job)
