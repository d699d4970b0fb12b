"""The largest case of `benchmarks.scale` on Dask's worker processes, one of which is killed.

python -m benchmarks.cluster
"""

import os
import signal
import sys
import tempfile
import time
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import distributed
import numpy as np
import pandas as pd

from benchmarks.measuring import isolated
from benchmarks.replicates import run
from benchmarks.scale import MODELS, write_units
from benchmarks.synthetic import Units
from estimation import Bootstrap

_REPLICATES, _BEFORE_THE_KILL = 32, 8  # at this size, each replicate is one task


def _figures(units: Units, workers: int | str) -> tuple[pd.DataFrame, Any, float]:
    start = time.perf_counter()
    result = run(units, MODELS, Bootstrap(replicates=_REPLICATES, workers=workers))
    return result.to_frame(), result.deviations(), time.perf_counter() - start


def _kill_one(cluster: Any, call: Future[Any]) -> str:
    """Wait until some replicates are done, and kill a worker that is busy with the next."""
    while not call.done():
        time.sleep(0.1)
        done = sum(task.state == "memory" for task in list(cluster.scheduler.tasks.values()))
        for nanny in cluster.workers.values():
            worker = cluster.scheduler.workers.get(nanny.worker_address)
            if done > _BEFORE_THE_KILL and worker and worker.processing:
                held = f"{len(worker.has_what)} results and {len(worker.processing)} tasks"
                os.kill(nanny.pid, signal.SIGKILL)
                return held
    call.result()
    sys.exit("The call ended before a worker could be killed.")


def main() -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        isolated(write_units, path := Path(folder, "units"), 100)
        units = pd.read_pickle(path)
    table, deviations, spent = _figures(units, 2)
    print(f"{len(units[0]):,} donors, {_REPLICATES} replicates: {spent:.0f} s on two threads.")
    dask: Any = distributed
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": None}
    with dask.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        with ThreadPoolExecutor(1) as pool:
            remote = pool.submit(_figures, units, cluster.scheduler_address)
            held = _kill_one(cluster, remote)
        other_table, other_deviations, spent = remote.result()
    print(f"{spent:.0f} s on two worker processes. The one that was killed held {held}.")
    if not (table.equals(other_table) and np.array_equal(deviations, other_deviations)):
        sys.exit("The figures differ.")
    print("Every figure and every replicate is the same, to the last bit.")


if __name__ == "__main__":
    main()
