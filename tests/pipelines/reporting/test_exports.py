import re
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from pipelines.reporting.exports import export_tables, write_exports
from pipelines.warehouse import history
from pipelines.warehouse.releases import current_releases

HOSTILE = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "{=1+1}", "\t=1", "\r=1", "http://127.0.0.1/", "02"]
KEY = ["outcome", "estimator", "statistic", "domain", "level"]


def exported(project):
    *earlier, release = current = current_releases(project.warehouse)
    return export_tables(release, history.changes(current, only=release.quarter), earlier)


@pytest.fixture(scope="module")
def fine(project_template, project_in, tmp_path_factory):
    """Two quarters, with domains so fine that some are sensitive."""
    project = project_in(shutil.copytree(project_template, tmp_path_factory.mktemp("fine") / "p"))
    project.edit(
        'domains = ["size"]', 'domains = ["size", "region", "region:size", "private:size"]'
    )
    project.publish("2022Q1")
    project.publish("2022Q2")
    return project


def test_exports_hold_no_microdata(fine, tmp_path):
    write_exports(exported(fine), tmp_path, "all.xlsx")
    names = {"estimates", "domain_estimates", "changes", "offer_fates", "paper_table", "all"}
    assert {path.stem for path in tmp_path.iterdir()} == names
    texts = [path.read_text() for path in tmp_path.glob("*.csv")]
    with zipfile.ZipFile(tmp_path / "all.xlsx") as workbook:
        texts += [workbook.read(name).decode() for name in workbook.namelist()]
    regons = fine.query("SELECT regon FROM cbop_units UNION SELECT regon FROM survey_units")
    assert not set(re.findall(r"[\d.]+", " ".join(texts))) & set(regons["regon"])


def test_a_suppressed_figure_keeps_only_its_name(fine):
    internal = fine.query("FROM domain_estimates WHERE quarter = '2022Q2'").set_index(KEY)
    public = exported(fine)["domain_estimates"].set_index(KEY).loc[internal.index]
    few = internal["n_survey"].between(1, 2) | internal["n_nonprob"].between(1, 2)
    assert {"region:size", "private:size"} <= set(internal.index.get_level_values("domain"))
    assert few.any() and public["suppressed"][few].all()
    hidden = public[public["suppressed"]].drop(columns=["quarter", "synthetic", "suppressed"])
    assert hidden.isna().all(axis=None)
    shown = public["estimate"][~public["suppressed"]]
    assert len(shown) and shown.equals(internal["estimate"][shown.index])


def test_only_national_changes_are_exported(fine):
    national = fine.query("FROM changes WHERE domain IS NULL")
    assert sorted(exported(fine)["changes"]["change"]) == sorted(national["change"])


def test_hostile_names_stay_text(tmp_path):
    table = pd.DataFrame({"level": HOSTILE, "value": [-1.5, np.inf, *[np.nan] * 7]})
    write_exports({"cells": table}, tmp_path, "all.xlsx")
    read = pd.read_csv(tmp_path / "cells.csv", dtype={"level": str})
    assert [level.removeprefix("'") for level in read["level"]] == HOSTILE
    assert not read["level"].str.startswith(tuple("=+-@\t\r")).any()
    assert read["value"][0] == -1.5
    _, *rows = CalamineWorkbook.from_path(tmp_path / "all.xlsx").get_sheet_by_index(0).to_python()
    assert [level for level, _ in rows] == HOSTILE
    assert [value for _, value in rows][:3] == [-1.5, "", ""]
    with zipfile.ZipFile(tmp_path / "all.xlsx") as workbook:
        assert not re.search("<f[ >]|hyperlink", workbook.read("xl/worksheets/sheet1.xml").decode())


def test_the_papers_table_with_and_without_the_mini_bootstrap(fine, project):
    means = fine.query("FROM estimates WHERE quarter = '2022Q2' AND statistic = 'mean'")
    percent = 100 * means.set_index("estimator")[["estimate", "se", "se_with_v2"]]
    table = exported(fine)["paper_table"].set_index(["estimator", "mini_bootstrap"])
    expected = {
        ("naive", "not applicable"): percent.loc["naive", "se"],
        ("dr", "not applicable"): percent.loc["dr", "se"],
        ("pmm_a", "with"): percent.loc["pmm_a", "se_with_v2"],
        ("pmm_a", "without"): percent.loc["pmm_a", "se"],
    }
    assert table["se_percent"].to_dict() == {key: round(se, 2) for key, se in expected.items()}
    assert expected["pmm_a", "with"] > expected["pmm_a", "without"]
    point, se = percent.loc["pmm_a", ["estimate", "se_with_v2"]]
    assert table.loc[("pmm_a", "with"), "ci_high_percent"] == round(point + 1.959964 * se, 2)

    project.append('variance = "algorithm3"')  # another `se`, and the same table
    project.publish("2022Q2")
    assert project.query("SELECT bool_and(se = se_with_v2) FROM estimates").iloc[0, 0]
    again = exported(project)["paper_table"].set_index(["estimator", "mini_bootstrap"])
    pd.testing.assert_frame_equal(again, table)


def totals(project):
    project.edit('covariates = "size + log(employees)"', 'covariates = "log(employees)"')
    project.edit('["naive", "pmm_a", "dr"]', '["naive", "glm", "ipw_gee"]')
    project.edit('domains = ["size"]', "population_size = { 2022Q2 = 2000 }")
    project.append('totals = { 2022Q2 = { "log(employees)" = 5000.0 } }')
    return {"naive", "glm", "ipw_gee"}


def analytic_without_domains(project):
    project.edit('domains = ["size"]', 'variance = "analytic"')
    return {"naive", "pmm_a", "dr"}


def own_estimators(project):
    project.edit('["naive", "pmm_a", "dr"]', '["mine"]')
    project.append('[estimators.mine]\nmethod = "nn"\nk = "auto"')
    return {"mine"}


@pytest.mark.parametrize("configure", [totals, analytic_without_domains, own_estimators])
def test_other_settings_publish_and_export(fine, project_in, tmp_path, configure):
    """As a revision, and after a quarter with the usual settings."""
    project = project_in(shutil.copytree(fine.folder, tmp_path / "project"))
    project.edit('["size", "region", "region:size", "private:size"]', '["size"]')
    estimators = configure(project)
    project.publish("2022Q2", report=True)
    folder = project.warehouse / "reports/2022Q2"
    published = project.query("FROM estimates WHERE quarter = '2022Q2'")
    read = pd.read_csv(folder / "estimates.csv", converters={"estimate": float})
    assert list(read["estimate"]) == list(published["estimate"])
    assert (read["se"] > 0).all()
    assert set(read["estimator"]) == estimators
    assert set(pd.read_csv(folder / "paper_table.csv")["estimator"]) == estimators
    assert (folder / "domain_estimates.csv").exists() == bool(project.settings.estimation.domains)
    assert len(project.query("FROM headline_estimates WHERE statistic = 'mean'")) == 2
    removed = project.query("FROM revisions WHERE domain = 'region'")
    assert len(removed) and removed["new_estimate"].isna().all()
    assert removed["cause"].str.contains("settings").all()
