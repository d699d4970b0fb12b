"""weighted_offers in a published project: its weights, its domains, and its export to R."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from click.testing import CliRunner

from pipelines.cli.export import write_offers
from pipelines.cli.init import create_project
from pipelines.cli.main import wakat
from pipelines.common.errors import InputError, SettingsError
from pipelines.tables.weighted_offers import weights_meet_targets

pytestmark = pytest.mark.slow
IN_R = """
source("design.R")
shares <- svyby(~ukrainian, ~size, design, svymean)
total <- svytotal(~I(1 * (region == "02")), design)
paid <- subset(design, !is.na(pay))
gap <- svyglm(pay ~ I(size == "L"), paid)
median <- coef(svyquantile(~pay, paid, 0.5, qrule = "math"))
write.csv(data.frame(
  estimate = c(coef(shares), coef(total), coef(gap)[2], median),
  se = c(SE(shares), SE(total), SE(gap)[2], NA)
))
"""


@pytest.fixture(scope="module")
def weighted(project_template, project_in, tmp_path_factory):
    project = project_in(shutil.copytree(project_template, tmp_path_factory.mktemp("w") / "it"))
    project.edit("[inputs]", '[inputs]\noccupations = "synthetic/{quarter}/occupations.csv"')
    project.edit('["ukrainian"]', '["ukrainian", "contract", "pay"]')
    project.edit('["naive", "pmm_a", "dr"]', '["bridged"]')
    project.edit(
        'domains = ["size"]', 'domains = ["size", "region", "size:ukrainian", "occupation_2"]'
    )
    project.append('[analysis]\nfields = ["zmianowosc"]')
    for quarter in ("2022Q1", "2022Q2"):
        project.publish(quarter)
    return project


def ask(project, call, rest="WHERE quarter = '2022Q2'"):
    found = project.query(f"SELECT {call} AS figure FROM weighted_offers o {rest}")
    return pd.DataFrame(list(found["figure"]))


def export(project, quarter, folder):
    arguments = ["export", quarter, str(folder), "--config", str(project.config)]
    return CliRunner().invoke(wakat, arguments, catch_exceptions=False).output


def test_every_linked_offer_has_positive_weights_and_no_other_column(weighted):
    offers = weighted.query("FROM weighted_offers WHERE quarter = '2022Q2'")
    linked = weighted.query("FROM offer_fates WHERE quarter = '2022Q2' AND fate = 'linked'")
    assert [len(offers), offers["places"].sum()] == list(linked[["offers", "vacancies"]].iloc[0])
    assert offers["weight"].min() > 0 and np.stack(offers["replicates"]).min() > 0
    assert offers["occupation"].dropna().str.fullmatch(r"\d{6}").all()
    of_wakat = "quarter offer employer legal_unit occupation work_region work_county places weight "
    of_wakat += "replicates resampling headline_quality release synthetic"
    of_settings = "size employees region ukrainian contract pay zmianowosc"
    assert set(offers) == {*of_wakat.split(), *of_settings.split()}


def test_the_macros_give_the_headline_and_the_surveys_margins(weighted):
    headline = weighted.query(
        "FROM headline_estimates WHERE quarter = '2022Q2' "
        "AND statistic IN ('vacancy_share', 'vacancy_mean')"
    )
    assert len(headline) > 3
    for row in headline.itertuples():
        value = row.outcome if pd.isna(row.category) else f"{row.outcome} = '{row.category}'"
        [found] = ask(weighted, f"svy_mean({value}, o)").itertuples()
        assert found.estimate == pytest.approx(row.estimate, rel=1e-6)
        assert found.se == pytest.approx(row.se, rel=0.08)
    survey = weighted.query(
        "FROM survey_estimates WHERE quarter = '2022Q2' AND outcome = 'survey_occupation' "
        "AND statistic = 'vacancy_total' AND domain IS NULL ORDER BY category"
    )
    by_group = "WHERE quarter = '2022Q2' GROUP BY occupation[1] ORDER BY occupation[1]"
    found = ask(weighted, "svy_total(1, o)", by_group)
    assert list(found["estimate"]) == pytest.approx(list(survey["estimate"]), rel=1e-6)
    assert list(found["se"]) == pytest.approx(list(survey["se"] * (19 / 20) ** 0.5), rel=1e-4)


def test_a_change_between_quarters_is_the_published_one(weighted):
    [change] = weighted.query(
        "FROM changes WHERE outcome = 'ukrainian' AND statistic = 'vacancy_share' "
        "AND domain IS NULL"
    ).itertuples()
    [found] = ask(weighted, "svy_diff(ukrainian, quarter = '2022Q2', o)", "").itertuples()
    assert found.estimate == pytest.approx(change.change, abs=1e-6)
    assert found.se == pytest.approx(change.se, rel=0.08)
    # An error that left the covariance out would not have passed.
    ends = weighted.query(
        "FROM estimates WHERE outcome = 'ukrainian' AND statistic = 'vacancy_share'"
    )
    assert (ends["se"] ** 2).sum() ** 0.5 != pytest.approx(change.se, rel=0.08)


def test_a_domain_of_offers_is_what_the_macros_give_and_adds_up(weighted):
    cells = weighted.query("FROM domain_estimates WHERE quarter = '2022Q2' ORDER BY level")
    pay = cells.query("outcome == 'pay' and domain == 'size:ukrainian'")
    grouped = "WHERE quarter = '2022Q2' GROUP BY size, ukrainian ORDER BY size, ukrainian"
    found, own = (
        ask(weighted, "svy_mean(pay, o)", grouped),
        pay.query("statistic == 'vacancy_mean'"),
    )
    assert list(own["level"]) == ["L:0", "L:1", "M:0", "M:1", "S:0", "S:1"]
    assert list(own["estimate"]) == pytest.approx(list(found["estimate"]))
    assert list(own["se"]) == pytest.approx(list(found["se"]), rel=0.25)  # these are linearised
    assert list(own["n_nonprob"]) == list(found["employers"])
    totals = cells.query("outcome == 'ukrainian' and statistic == 'vacancy_total'")
    sums = totals.groupby("domain")["estimate"].sum()
    assert sums["occupation_2"] == pytest.approx(sums["region"], rel=1e-6)
    assert cells[cells["n_nonprob"] < 3]["suppressed"].all()
    changes = weighted.query("FROM changes WHERE domain = 'size:ukrainian' AND outcome = 'pay'")
    assert changes["paired"].all() and changes["correlation"].median() > 0.3


def test_real_offers_meet_every_target(real_data, project_in, tmp_path):
    create_project(tmp_path)
    project = project_in(tmp_path)
    shutil.copytree(real_data / "2018Q4-real", tmp_path / "in" / "2018Q4")
    for key in ('offers = "', 'occupations = "'):
        project.edit(f"# {key}", key)
    project.edit('estimators = ["bridged", ', 'estimators = ["bridged"]  # ')
    project.edit('domains = ["region", ', "domains = [")
    build = project.build("2018Q4")
    targets = build.table("weighted_offers", "weight_targets").query("within.isna()")
    assert len(targets) > 80 and not targets["relaxed"].any()
    assert build.path("weighted_offers").stat().st_size < 15e6


def test_a_project_with_no_bootstrap_and_clashing_names_has_weights_too(project):
    project.edit('["ukrainian"]', '["places"]')
    project.append('variance = "analytic"\n[outcomes.places]\nfield = "zgodNaTlumaczenieUA"')
    project.publish()
    [headline] = project.query(
        "FROM headline_estimates WHERE statistic = 'vacancy_share'"
    ).itertuples()
    [found] = ask(project, "svy_mean(outcome_places, o)", "").itertuples()
    assert found.estimate == pytest.approx(headline.estimate, rel=1e-6)
    assert found.se == pytest.approx(headline.se, rel=0.5)  # 20 replicates against a formula


def test_population_totals_leave_the_weights_no_headline_to_follow(project):
    project.edit('"size + log(employees)"', '"log(employees)"')
    project.edit('["naive", "pmm_a", "dr"]', '["glm"]')
    project.edit('domains = ["size"]', "population_size = { 2022Q1 = 1000 }")
    project.append('totals = { 2022Q1 = { "log(employees)" = 3000.0 } }')
    build = project.build()
    assert set(build.table("weighted_offers")["headline_quality"]) == {"bias_risk"}
    assert set(build.table("weighted_offers", "weight_targets")["source"]) == {"survey"}


def test_the_check_names_a_target_that_the_weights_miss(project):
    project.edit('["ukrainian"]', '["ukrainian", "occupation"]')
    project.edit("[inputs]", '[inputs]\noccupations = "synthetic/{quarter}/occupations.csv"')
    project.edit('["naive", "pmm_a", "dr"]', '["bridged"]')
    project.append('[cleaning.exclude.elementary]\nfield = "kodZawodu"\ncontains = "|9"')
    found = weights_meet_targets(project.build())
    assert not found.passed and "'occupation 9" in found.message


def test_weights_can_be_switched_off_unless_a_domain_needs_them(project):
    project.append("[analysis]\nreplicates = 0")
    assert not project.build().path("weighted_offers").exists()
    project.edit('domains = ["size"]', 'domains = ["work_region"]')
    with pytest.raises(SettingsError, match="'work_region' rests on the offers' weights"):
        project.build().folder("weighted_offers")


def test_r_gives_the_macros_figures_from_the_export(weighted, tmp_path):
    if not shutil.which("Rscript") or subprocess.call(["Rscript", "-e", "find.package('survey')"]):
        pytest.skip("R's survey package is not installed.")
    assert "SYNTHETIC" in export(weighted, "2022Q2", tmp_path)
    printed = subprocess.check_output(["Rscript", "-e", IN_R], cwd=tmp_path, text=True)
    in_r = pd.read_csv(io.StringIO(printed))
    found = pd.concat(
        [
            ask(
                weighted,
                "svy_mean(ukrainian, o)",
                "WHERE quarter = '2022Q2' GROUP BY size ORDER BY size",
            ),
            ask(weighted, "svy_total(region = '02', o)"),
            ask(weighted, "svy_diff(pay, size = 'L', o)"),
            ask(weighted, "svy_quantile(pay, 0.5, o)"),
        ]
    )
    assert list(found["estimate"]) == pytest.approx(list(in_r["estimate"]), rel=1e-6)
    assert list(found["se"][:-1]) == pytest.approx(list(in_r["se"][:-1]), rel=1e-5)


def test_the_three_files_hold_the_same_rows_and_text_stays_text(tmp_path):
    rows = pd.DataFrame(
        {
            "region": ["02", None],
            'pay.a "kind"': ["=1+1", "żółw,\n"],
            "weight": [1.5, 2.0],
            "replicate_1": np.float32([0.5, 3]),
            "synthetic": True,
        }
    )
    write_offers(rows, 1, "About.", tmp_path)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "weighted_offers.parquet"), rows)
    as_csv = pd.read_csv(tmp_path / "weighted_offers.csv", dtype=str, na_filter=False)
    assert as_csv.iloc[:, :2].to_numpy().tolist() == [["02", "'=1+1"], ["", "żółw,\n"]]
    in_stata = pyreadstat.read_dta(tmp_path / "weighted_offers.dta")[0]
    assert list(in_stata.iloc[0]) == ["02", "=1+1", 1.5, 0.5, 1]
    assert "brrweight(replicate_1-replicate_1) fay(0.5)" in (tmp_path / "design.do").read_text()


def test_an_export_needs_a_published_quarter_and_a_folder_outside_the_warehouse(weighted, tmp_path):
    with pytest.raises(InputError, match="2021Q4 is not published"):
        export(weighted, "2021Q4", tmp_path)
    with pytest.raises(InputError, match="inside the warehouse"):
        export(weighted, "2022Q2", weighted.warehouse / "reports" / "data")
