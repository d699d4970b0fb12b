"""Quarters of real data, through `wakat run`, against independently computed results."""

import re
import shutil

import pandas as pd
import pytest

from pipelines.cli.init import create_project


@pytest.fixture(scope="module")
def accepted(acceptance_project):
    project = acceptance_project()
    finished = project.wakat("run", "2022Q2")
    assert finished.returncode == 0, finished.stderr
    assert "DEBUG" not in finished.stderr + finished.stdout
    assert "27.29" in finished.stdout
    return project


def expected(real_data, name):
    return pd.read_csv(real_data / "2022Q2" / f"expected_{name}.csv", dtype={"regon": str})


def test_fates_units_and_estimates(accepted, real_data):
    fates = accepted.query("SELECT fate, offers FROM offer_fates")
    assert dict(fates.to_numpy()) == dict(expected(real_data, "fates").to_numpy())

    units = expected(real_data, "units").sort_values("regon", ignore_index=True)
    found = accepted.query(f"SELECT {', '.join(units.columns)} FROM cbop_units ORDER BY regon")
    pd.testing.assert_frame_equal(found, units, rtol=0, atol=1e-12)

    means = accepted.query("FROM estimates WHERE statistic = 'mean'")
    both = expected(real_data, "estimates").merge(means, on=["outcome", "estimator"], how="outer")
    assert list(both["estimate_y"]) == pytest.approx(list(both["estimate_x"]), abs=1e-6)
    assert (means[["se", "se_analytic", "se_with_v2"]] > 0).all(axis=None)


def test_categorical_covariates_give_the_reference_values(real_data, acceptance_project):
    project = acceptance_project("region + private + nace + size")
    project.append('variance = "analytic"')
    means = project.publish("2022Q2").table("estimates")
    means = means.query("outcome == 'single_shift' and statistic == 'mean'")
    found = means.set_index("estimator")["estimate"]
    reference = pd.read_csv(real_data / "reference_values.csv").query("data == 'real'")
    reference = reference.set_index("case")["estimate"]
    shared = ["glm", "pmm_b", "ipw_mle", "ipw_gee"]
    assert list(found[shared]) == pytest.approx(list(reference[shared]), abs=1e-6)


@pytest.mark.slow
def test_a_new_project_publishes_the_quarter_in_which_the_sources_disagree(
    real_data, project_in, tmp_path
):
    """Only `offers` and `occupations` are switched on. Fewer replicates save time."""
    create_project(tmp_path)
    project, folder = project_in(tmp_path), real_data / "2022Q2-linked"
    shutil.copytree(folder, tmp_path / "in" / "2022Q2")
    for key in ("offers", "occupations"):
        project.edit(f"# {key} = ", f"{key} = ")
    project.edit("replicates = 500", "replicates = 100")
    finished = project.wakat("run", "2022Q2")
    assert finished.returncode == 0, finished.stderr
    assert "688 employers are in both" in " ".join(finished.stdout.split())
    both = project.query("""SELECT estimate FROM source_agreement
        WHERE measure = 'employers_in_both' AND domain IS DISTINCT FROM 'region' ORDER BY level""")
    assert list(both["estimate"]) == [587, 79, 22, 688]
    (elementary,) = project.query(
        "FROM validation WHERE estimator = 'bridged' AND category = '9'"
    ).itertuples()
    assert elementary.failed and elementary.survey_estimate == pytest.approx(0.077, abs=0.001)
    assert set(project.query("FROM headline_estimates")["estimator"]) == {"bridged"}
    failures = project.query("FROM estimator_failures")
    assert "dr" in set(failures["estimator"]) and failures["term"].notna().all()
    # So the entropy forms stand in, for every outcome that lost its weighting estimators.
    fitted = project.query("SELECT DISTINCT outcome, estimator FROM estimates WHERE se >= 0")
    for failed, stand_in in (("dr", "dr_entropy"), ("ipw_gee", "ipw_entropy")):
        lost = set(failures["outcome"][failures["estimator"] == failed])
        assert lost and set(fitted["outcome"][fitted["estimator"] == stand_in]) >= lost


@pytest.mark.slow
def test_the_real_download_publishes_no_impossible_figure_by_county(
    real_data, project_in, tmp_path
):
    create_project(tmp_path)
    project = project_in(tmp_path)
    shutil.copytree(real_data / "2018Q4-real", tmp_path / "in" / "2018Q4")
    for key in ("offers", "occupations"):
        project.edit(f"# {key} = ", f"{key} = ")
    settings = re.sub(r"\noutcomes = .*", '\noutcomes = ["contract"]', project.config.read_text())
    project.config.write_text(re.sub(r"\nestimators = .*", '\nestimators = ["bridged"]', settings))
    project.edit("replicates = 500", "replicates = 20")
    project.edit('domains = ["region", "size"]', 'domains = ["county"]')
    project.publish("2018Q4", report=True)
    assert project.query("SELECT sum(offers) AS n FROM offer_fates")["n"].item() == 21_666

    figures = project.query("FROM domain_estimates")
    impossible = figures[figures["estimate"] < -1e-6]
    assert len(impossible) and impossible["caveats"].str.contains("impossible").all()
    assert impossible["marks"].str.contains("unreliable").all()
    for path in project.warehouse.glob("reports/2018Q4/*estimates.csv"):
        public = pd.read_csv(path)
        assert not (public[["estimate", "ci_low"]] < 0).any(axis=None), path.name

    # With the offers that withhold their employer, another contract is the commonest.
    shares = project.query("FROM unidentified_offers").set_index("category")
    assert "próbny" in shares["headline"].idxmax()
    assert "czas określony" in shares["headline_with"].idxmax()
    assert shares["headline_with"].sum() == pytest.approx(1)
