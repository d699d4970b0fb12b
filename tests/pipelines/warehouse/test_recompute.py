"""A release holds all that its figures need."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from pipelines.common.errors import WarehouseError
from pipelines.common.periods import Month
from pipelines.publishing.publish import Request, publish
from pipelines.publishing.recompute import recompute
from pipelines.stages.lists import period_build


def keep_only(project, release):
    """Remove the inputs, the archive, the cache, the other releases and the settings."""
    for path in (project.folder / "synthetic", *project.warehouse.glob("releases/2*")):
        if path != release.folder.parent:
            shutil.rmtree(path)
    for name in ("archive", "stages"):
        shutil.rmtree(project.warehouse / name)
    project.config.write_text("")


@pytest.mark.filterwarnings("error::estimation.errors.EstimationWarning")  # none reaches the user
def test_figures_come_back_from_the_release_alone_and_a_changed_one_is_named(project):
    release = project.publish()
    keep_only(project, release)
    found = recompute(project.settings)
    assert (found.summary, found.notes) == ("Recomputed 1 release(s): the same figures.", [])
    assert list(project.warehouse.glob(".recompute*")) == []

    rows = pd.read_parquet(path := release.path("domain_estimates"))
    rows.assign(se=rows["se"] * (1 + 1e-4 * (rows.index == 3))).to_parquet(path)
    with pytest.raises(WarehouseError, match=r"other figures in 'domain_estimates.se'\.$"):
        recompute(project.settings).raise_if_different()


@pytest.mark.slow
def test_a_release_from_before_is_passed_over_with_a_note(project):
    path = project.publish().folder / "release.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"stage_facts": {}}))
    found = recompute(project.settings)
    assert found.same == 0 and not found.faults and "A new run" in found.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("period", ["2022Q2", "flash"])
def test_what_it_took_from_other_quarters_is_in_it(project, period):
    project.edit("[inputs]", '[inputs]\noccupations = "synthetic/{quarter}/occupations.csv"')
    project.edit('["ukrainian"]', '["ukrainian", "occupation", "pay", "long"]')
    project.edit('["naive", "pmm_a", "dr"]', '["bridged", "mine"]\nheadline = "bridged"')
    project.append(
        'overlap_quarters = 2\n[estimators.mine]\nmethod = "nn"\nk = 2\n'
        '[outcomes.long]\nfield = "lGodzinWTygodniu"\nat_least = 40\n'
        "[outcomes.occupation]\nmin_employers = 10"
    )
    project.publish("2022Q1")
    if period == "flash":
        release = publish(period_build(project.settings, Month(2022, 6)), Request(reports=False))
    else:
        release = project.publish(period)
    assert len(release.table("earlier_offers"))
    keep_only(project, release)
    found = recompute(project.settings)
    assert (found.same, found.faults) == (1, [])


@pytest.mark.slow
def test_the_command_recomputes_a_survey_with_joint_probabilities(project):
    survey = pd.read_csv(
        path := project.folder / "synthetic/2022Q1/survey.csv", dtype={"regon": str}
    )
    survey[:600].to_csv(path, index=False)
    chances = 1 / survey["weight"][:600].to_numpy()
    joint = np.outer(chances, chances) + np.diag(chances * (1 - chances))
    np.save(project.folder / "synthetic/joint.npy", joint)
    project.edit('["naive", "pmm_a", "dr"]', '["glm"]')
    project.edit('strata = ["size"]', 'joint_probabilities = "synthetic/joint.npy"')
    project.publish()
    shutil.rmtree(project.folder / "synthetic")
    finished = project.wakat("verify", "--recompute")
    assert finished.returncode == 0, finished.stderr
    assert "Recomputed 1 release(s): the same figures." in finished.stdout
