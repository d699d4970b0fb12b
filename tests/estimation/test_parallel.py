"""Processes, and a real Dask scheduler on loopback, give the figures of one core."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from estimation import Bootstrap, MassImputation, SurveyDesign, estimate
from estimation.parallel import single_threaded_blas
from estimation.simulation.study import Study, rows_of, run_study

distributed = pytest.importorskip("distributed")
METHODS = ["glm", "nn", "pmm_a", "ipw_mle", "dr_joint"]


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as running:
        yield running


def die_once(marker, spared):
    """Kill the first worker process that gets here, in the middle of its task."""
    if os.getpid() != spared:
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return
        os.kill(os.getpid(), signal.SIGKILL)


class Mean:
    def __init__(self, on_fit):
        self.on_fit = on_fit

    def fit(self, x, y):
        self.on_fit()
        self.mean = y.mean()

    def predict(self, x):
        return np.full(len(x), self.mean)


def population(rng):
    return pd.DataFrame(rng.normal(size=(400, 2)), columns=["x", "y"]).assign(weight=9.0)


def draw(on_run, units, rng, run):
    if run == 7:
        on_run()
    donors, survey = (units.sample(50, random_state=rng) for _ in range(2))
    result = estimate("y ~ x", donors, SurveyDesign(survey, "weight"), method=["glm", "pmm_a"])
    yield from rows_of(result, "all", {"y": 0})


@pytest.mark.parametrize("kill", [False, True])
def test_bootstrap_on_dask(cluster, few_donors, few_units, tmp_path, kill):
    marker = tmp_path / "killed"
    fatal = [MassImputation(model=Mean(partial(die_once, marker, os.getpid())))] * kill
    local, remote = (
        estimate(
            "y ~ x + g + I(z^2)",
            few_donors,
            SurveyDesign(few_units, "weight", strata="stratum"),
            method=METHODS + fatal,
            by="g",
            variance=Bootstrap(replicates=300, mini_bootstrap="report", workers=workers),
        )
        for workers in (1, cluster.scheduler_address)
    )
    assert marker.exists() == kill
    pd.testing.assert_frame_equal(local.to_frame(), remote.to_frame(), check_exact=True)
    np.testing.assert_array_equal(local.deviations(), remote.deviations())


@pytest.mark.slow
def test_a_study_on_dask_survives_a_killed_worker(cluster, tmp_path):
    marker = tmp_path / "killed"
    study = Study("", population, partial(draw, partial(die_once, marker, os.getpid())))
    local, remote = (run_study(study, 20, workers=each) for each in (1, cluster.scheduler_address))
    assert marker.exists()
    pd.testing.assert_frame_equal(local, remote, check_exact=True)


@pytest.mark.slow
def test_a_study_on_processes():
    study, done = Study("", population, partial(draw, os.getpid)), []
    found = run_study(study, 12, workers=2, progress=done.append)
    pd.testing.assert_frame_equal(found, run_study(study, 12, workers=1), check_exact=True)
    assert sum(done) == 12


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def threads_inside():
    with single_threaded_blas():
        return blas_threads()


def test_any_thread_limits_blas_and_restores_it():
    with threadpool_limits(2), ThreadPoolExecutor(1) as other:
        assert threads_inside() == {1}
        assert other.submit(threads_inside).result() == {1}
        assert blas_threads() == {2}


@pytest.mark.slow
def test_workers_end_when_their_parent_is_killed(tmp_path):
    """The workers share the parent's output, so the pipe closes only when all of them are gone."""
    (script := tmp_path / "parent.py").write_text(
        "import time\n"
        "from estimation.parallel import run_all\n"
        "def work(seconds):\n"
        "    print('working', flush=True)\n"
        "    time.sleep(seconds)\n"
        "if __name__ == '__main__':\n"
        "    list(run_all(work, [120, 120], 2, processes=True))\n"
    )
    parent = subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, text=True)
    assert parent.stdout.readline().startswith("working")
    parent.kill()
    parent.communicate(timeout=60)
