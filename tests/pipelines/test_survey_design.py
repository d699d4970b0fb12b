"""Each key of [survey] reaches the estimates, from the survey file's own columns and row order."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from estimation import ReplicateWeights, SurveyDesign
from pipelines.common.periods import Quarter
from pipelines.estimating.design import survey_design
from pipelines.settings.survey import Survey

STRATA = 'strata = ["size"]'


@pytest.fixture
def surveyed(project):
    """The survey file, shuffled and with more columns. Its `size` is not the frame's."""
    path = project.folder / "synthetic" / "2022Q1" / "survey.csv"
    table = pd.read_csv(path, dtype={"regon": str}).sample(300, random_state=0, ignore_index=True)
    row, weight = table.index, 2.0 + table.index % 7
    table = table[["regon", "vacancies"]].assign(
        weight=weight * (row > 2),
        base=weight + row % 2,
        size=np.where(row % 3, "x", "y"),
        psu=row // 10,
        lonely=np.minimum(row, 20),
        n1=40,
        n2=25,
        turnover=row**0.5,
        REP1=weight * (row > 2) * (0.5 + row % 2),
        REP2=weight * (row > 2) * (1.5 - row % 2),
    )
    table.to_csv(path, index=False)
    first = 1 / weight.to_numpy()
    np.save(path.with_name("joint.npy"), np.outer(first, first) + np.diag(first - first**2))
    return table


DESIGNS = {
    "stages": ('clusters = "psu"\nfpc = ["n1", "n2"]', {"clusters": "psu", "fpc": ["n1", "n2"]}),
    "strata of a later stage": (
        'clusters = "psu"\nfpc = ["n1", "n2"]\nstage_strata = "size"',
        {"clusters": "psu", "fpc": ["n1", "n2"], "stage_strata": "size"},
    ),
    "calibration": (
        'calibrated_on = "size + log1p(turnover)"\ndesign_weights = "base"\npoststrata = "psu"',
        {"calibrated_on": "size + log1p(turnover)", "design_weights": "base", "poststrata": "psu"},
    ),
    "pattern": (
        'replicate_weights = { pattern = "rep[0-9]", scale = [1, 3] }',
        {"replicate_weights": ReplicateWeights(columns=["REP1", "REP2"], scale=[1, 3])},
    ),
    "joint": ('joint_probabilities = "synthetic/{quarter}/joint.npy"', {"poisson": True}),
    "poisson": ("poisson = true", {"poisson": True}),
    "strata": ('strata = ["size", "psu"]\nfpc = "n1"', {"strata": ["size", "psu"], "fpc": "n1"}),
    "single units": (
        'strata = "lonely"\nsingle_unit_strata = "average"',
        {"strata": "lonely", "single_unit_strata": "average"},
    ),
}


@pytest.mark.parametrize(("keys", "options"), DESIGNS.values(), ids=DESIGNS)
def test_keys(project, surveyed, keys, options):
    project.edit(STRATA, keys)
    project.edit('["naive", "pmm_a", "dr"]', '["bridged", "dr_entropy"]')
    units = project.build().table("survey_units")
    designs = (
        survey_design(project.settings, Quarter.parse("2022Q1"), units),
        SurveyDesign(surveyed, "weight", **options),
    )
    found, expected = (
        d.variance(d.data[["vacancies"]].to_numpy() * d.weights[:, None])
        for d in (each.subset(each.data["vacancies"] > 0) for each in designs)
    )
    assert found == pytest.approx(expected)
    own = project.build().table("survey_estimates").query("outcome == 'vacancies'")
    assert own[own["domain"].isna()]["se_analytic"].item() ** 2 == pytest.approx(expected.item())
    assert (project.build().table("estimates")[["se", "se_analytic"]] > 0).all(axis=None)


def test_every_key_is_tried_here():
    tried = {key for keys, _ in DESIGNS.values() for key in tomllib.loads(keys)}
    tried |= {"probabilities", "missing"}  # in inputs/test_survey_slips.py
    assert tried == Survey.model_fields.keys()


def test_another_matrix_of_joint_probabilities_makes_new_estimates(project, surveyed):
    project.edit(STRATA, 'joint_probabilities = "synthetic/{quarter}/joint.npy"')
    before = project.build().fingerprint("estimates")
    np.save(project.folder / "synthetic" / "2022Q1" / "joint.npy", np.eye(300))
    assert project.build().fingerprint("estimates") != before
