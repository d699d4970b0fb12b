"""Stages that are built ahead of Dagster."""

from dataclasses import replace

import pytest

from pipelines.common.errors import InputError
from pipelines.common.periods import Quarter
from pipelines.orchestration.ahead import RUNS, building_ahead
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
