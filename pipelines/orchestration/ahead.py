"""Building a run's stages ahead of Dagster, which then only records them.

Importing Dagster and writing its events take seconds, in which the work would otherwise wait.
"""

import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from pipelines.common.errors import CheckError
from pipelines.stages.build import PeriodBuild, muted_library
from pipelines.stages.checking import check_stage, refuse_if_blocked


class Ahead(NamedTuple):
    build: PeriodBuild
    steps: dict[str, Future[None]]


RUNS: dict[str, Ahead] = {}  # by Dagster's id of the run


@contextmanager
def building_ahead(build: PeriodBuild, run_id: str) -> Iterator[None]:
    """Take every step in turn on another thread, up to one that fails or that a check blocks."""
    stopped = threading.Event()

    def take(name: str) -> None:
        if stopped.is_set():
            return
        try:
            if name == "snapshot":
                build.snapshot.verify()
            else:
                build.start(name)
                refuse_if_blocked(build, check_stage(build, name))
        except CheckError:  # its asset raises this again, once it has recorded the results
            stopped.set()
        except BaseException:
            stopped.set()
            raise

    with muted_library():
        warnings.filterwarnings("ignore", ".* is currently in preview")
        pool = ThreadPoolExecutor(1)
        try:
            steps = {name: pool.submit(take, name) for name in ("snapshot", *build.stages)}
            RUNS[run_id] = Ahead(build, steps)
            yield
        finally:
            RUNS.pop(run_id, None)
            is_interrupted = isinstance(sys.exception(), KeyboardInterrupt)
            pool.shutdown(wait=not is_interrupted, cancel_futures=True)
