"""Stages that are built side by side."""

import threading

import pytest

from pipelines.common.errors import InputError
from pipelines.common.periods import Quarter
from pipelines.stages.build import PeriodBuild
from pipelines.stages.lists import STAGES
from pipelines.tables.stage import Stage


def build_of(project, first, second):
    stages = {
        "first": Stage("first", "", first, settings=(), meanwhile=("second", "absent")),
        "second": Stage("second", "", second, settings=()),
    }
    return PeriodBuild(project.settings, Quarter(2022, 1), stages)


def test_both_are_under_way_at_once_and_each_is_built_once(project):
    both, made = threading.Barrier(2, timeout=60), []

    def make(build, folder):
        made.append(both.wait())
        return {}

    build = build_of(project, make, make)
    build.start("first")
    build.start("second")
    assert sorted(made) == [0, 1]


def test_a_failure_of_the_second_is_raised_in_its_own_turn(project):
    tried = threading.Event()

    def unreadable(build, folder):
        tried.set()
        raise InputError("The file is unreadable.")

    build = build_of(project, lambda *_: {"met": tried.wait(60)}, unreadable)
    build.start("first")
    assert build.facts("first")["met"]
    with pytest.raises(InputError, match="unreadable"):
        build.start("second")


def test_one_worker_builds_one_stage_at_a_time(project):
    project.edit("[estimation]", "[estimation]\nworkers = 1")
    tried = threading.Event()
    build = build_of(project, lambda *_: {"met": tried.wait(0.2)}, lambda *_: tried.set() or {})
    build.start("first")
    assert not build.facts("first")["met"]


def test_a_quarters_stages_name_later_ones_whose_inputs_are_checked_already():
    stages, pairs = STAGES[Quarter], 0
    for place, stage in enumerate(stages.values()):
        done = {"snapshot", *list(stages)[:place]}
        for other in stage.meanwhile:
            assert other not in done and done.issuperset(stages[other].upstream)
            pairs += 1
    assert pairs


@pytest.mark.parametrize("spare_bytes", [0, -1])
def test_a_second_stage_runs_only_while_files_and_offers_together_are_small(
    project, monkeypatch, spare_bytes
):
    whole = project.build()
    size = sum(path.stat().st_size for path in (*whole.snapshot.paths, *whole.files.values()))
    monkeypatch.setattr("pipelines.stages.build._MOST_BYTES_FOR_TWO_STAGES", size + spare_bytes)
    assert whole._has_room("frame") == (spare_bytes == 0)
