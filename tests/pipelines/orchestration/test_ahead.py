"""Stages that are built ahead of Dagster."""

import signal
import subprocess
import sys
from dataclasses import replace

import pytest

from pipelines.common.errors import InputError
from pipelines.common.periods import Quarter
from pipelines.orchestration.ahead import RUNS, building_ahead
from pipelines.orchestration.instance import dagster_home
from pipelines.stages.build import PeriodBuild
from pipelines.tables.stage import Check, Finding, Stage


def link_rate(build):
    """A check that blocks by default."""
    return Finding(False, 0, "No offer is linked.")


def unreadable(build, folder):
    raise InputError("The file is unreadable.")


@pytest.mark.parametrize(
    ("second", "expected", "failed"),
    [
        ({}, ["a", "b", "c"], {}),
        ({"checks": (Check(link_rate),)}, ["a", "b"], {}),
        ({"make": unreadable}, ["a"], {"b": "The file is unreadable."}),
    ],
)
def test_it_goes_as_far_as_a_plain_run_would(project, second, expected, failed):
    chain = {"a": (), "b": ("a",), "c": ("b",)}
    stages = {
        name: Stage(name, "", lambda *_: {}, upstream=chain[name], settings=()) for name in chain
    }
    stages["b"] = replace(stages["b"], **second)
    build = PeriodBuild(project.settings, Quarter(2022, 1), stages)
    with building_ahead(build, "run"):
        errors = {name: step.exception() for name, step in RUNS["run"].steps.items()}
    assert {name: str(error) for name, error in errors.items() if error} == failed
    assert [name for name in stages if any(build.root.glob(f"{name}/*/facts.json"))] == expected
    assert not RUNS


# `wakat`, with a stage that says when Dagster waits for it, and then never ends.
ENDLESS = """
import signal, threading
from pipelines.cli.main import main
from pipelines.orchestration.resources import Project
from pipelines.tables import fits

def build_after(self, context, step, real=Project.build_after):
    if step == "fits":
        print("waiting", flush=True)
    return real(self, context, step)

signal.signal(signal.SIGINT, signal.default_int_handler)
Project.build_after, fits.fit_quarter = build_after, lambda _: threading.Event().wait()
main()
"""


@pytest.mark.slow
def test_ctrl_c_ends_a_recorded_run_in_mid_stage_and_the_next_run_publishes(project):
    dagster_home(project.settings, create=True)
    command = [sys.executable, "-c", ENDLESS, "run", "2022Q1", "--config", project.config]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as run:
        try:
            assert run.stdout.readline() == "waiting\n"
            run.send_signal(signal.SIGINT)
            _, said = run.communicate(timeout=120)
        finally:
            run.kill()
    assert run.returncode == 1 and said.endswith("Aborted!\n") and "Traceback" not in said
    assert not project.database.exists()
    assert project.publish().number == 1
