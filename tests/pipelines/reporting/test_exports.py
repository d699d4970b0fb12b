import shutil

import pandas as pd
import pytest

from pipelines.releases.release import current_releases
from pipelines.reporting.content.edition import Edition
from pipelines.reporting.exports.csv_files import export_tables
from tests.pipelines.reporting.projects import rendered, reports

_FIGURE = (
    "estimate se ci_low ci_high cv se_with_v2 se_analytic se_v1 se_v2 n_nonprob n_survey "
    "failed_replicates quality suppressed release snapshot_offset_days synthetic"
)
# The files of wakat 0.1, which were the sheets of its workbook too.
RELEASED = {
    "estimates": f"quarter outcome estimator statistic {_FIGURE}",
    "domain_estimates": f"quarter outcome estimator statistic domain level {_FIGURE}",
    "changes": "quarter outcome estimator statistic period base_quarter change se ci_low ci_high "
    "correlation paired same_settings synthetic",
    "offer_fates": "quarter fate step meaning offers vacancies synthetic",
    "paper_table": "quarter outcome mini_bootstrap estimator point_percent se_percent cv_percent "
    "ci_low_percent ci_high_percent synthetic",
}


@pytest.mark.parametrize("name", RELEASED)
def test_released_files_and_sheets_keep_their_columns_in_place(fine, name):
    columns = RELEASED[name].split()
    table = pd.read_csv(reports(fine) / f"{name}.csv")
    sheet = pd.read_excel(reports(fine) / "wakat_2022Q2.xlsx", name, engine="calamine")
    assert list(table)[: len(columns)] == columns
    assert (list(sheet), len(sheet)) == (list(table), len(table))


def test_later_files_keep_their_columns_in_place_too(office):
    last_of_release = {"estimates": 25, "survey_estimates": 25, "changes": 17, "validation": 13}
    names = [
        pd.read_csv(reports(office) / f"{name}.csv", nrows=0).columns[count - 1]
        for name, count in last_of_release.items()
    ]
    assert names == ["se_refit", "synthetic", "caveats", "synthetic"]


def test_csv_for_polish_excel(office, tmp_path):
    folder = rendered(office, tmp_path, '[labels]\ncsv = "excel_pl"')
    name, codes = "domain_estimates.csv", {"level": str, "category": str}
    assert (folder / name).read_bytes().startswith(b"\xef\xbb\xbfquarter;outcome;")
    polish = pd.read_csv(folder / name, sep=";", decimal=",", dtype=codes, encoding="utf-8-sig")
    standard = pd.read_csv(reports(office) / name, dtype=codes)
    pd.testing.assert_frame_equal(polish[standard.columns], standard)
    assert set(polish.query("level == '10'")["level_name"]) == {"Łódzkie"}
    assert set(polish.query("category == '52'")["category_name"]) == {"Sprzedawcy i pokrewni"}
    assert (folder / "sdmx.csv").read_bytes() == (reports(office) / "sdmx.csv").read_bytes()


def test_one_language_writes_one_bulletin(fine, tmp_path):
    folder = rendered(fine, tmp_path, '[publication]\nlanguages = ["en"]')
    assert [path.name for path in folder.glob("bulletin*")] == ["bulletin.en.html"]
    assert not list(folder.glob("*.pl.*")) and ".pl." not in (folder / "report.html").read_text()


def paper_table(project):
    edition = Edition(current_releases(project.warehouse)[-1], settings=project.settings)
    table = export_tables(edition)["paper_table"]
    return table.set_index(["estimator", "mini_bootstrap"])


def test_the_papers_table_with_and_without_the_mini_bootstrap(fine, project):
    means = fine.query("FROM estimates WHERE quarter = '2022Q2' AND statistic = 'mean'")
    percent = 100 * means.set_index("estimator")[["estimate", "se", "se_refit", "se_with_v2"]]
    table = paper_table(fine)
    expected = {
        ("naive", "not applicable"): percent.loc["naive", "se"],
        ("dr", "not applicable"): percent.loc["dr", "se"],
        ("pmm_a", "with"): percent.loc["pmm_a", "se_with_v2"],
        ("pmm_a", "without"): percent.loc["pmm_a", "se_refit"],
    }
    assert table["se_percent"].to_dict() == {key: round(se, 2) for key, se in expected.items()}
    assert expected["pmm_a", "with"] > expected["pmm_a", "without"]
    point, se = percent.loc["pmm_a", ["estimate", "se_with_v2"]]
    assert table.loc[("pmm_a", "with"), "ci_high_percent"] == round(point + 1.959964 * se, 2)

    project.append('variance = "algorithm3"')  # another `se`, and the same table
    project.publish("2022Q2")
    assert project.query("SELECT bool_and(se = se_with_v2) FROM estimates").iloc[0, 0]
    again = paper_table(project)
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
    project.edit('["size", "region", "region:size", "group"]', '["size"]')
    project.edit(', "stuck"]', "]")
    project.config.write_text(project.config.read_text().partition("[estimators.stuck]")[0])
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
