import shutil

import pandas as pd
import pytest

from pipelines.common import files
from pipelines.common.errors import CheckError, WakatError
from pipelines.common.periods import Quarter
from pipelines.orchestration.instance import dagster_home
from pipelines.orchestration.runner import run_quarter
from pipelines.publishing.publish import Request
from pipelines.stages.checking import check_stage
from pipelines.stages.lists import STAGES

STAGE_OF = {check.name: name for name, stage in STAGES[Quarter].items() for check in stage.checks}


@pytest.fixture(scope="module")
def template(project_template, project_in, tmp_path_factory):
    project = project_in(shutil.copytree(project_template, tmp_path_factory.mktemp("checks") / "p"))
    project.append("max_differing_counts = 1")  # the synthetic sources disagree on purpose
    project.publish("2022Q1")
    project.build("2022Q2").folder("estimates")
    return project


@pytest.fixture
def built(template, project_in, tmp_path):
    """2022Q1 is published, and 2022Q2 is estimated."""
    return project_in(shutil.copytree(template.folder, tmp_path / "built"))


def in_table(stage, change, table=None):
    return lambda build: change(build.table(stage, table)).to_parquet(build.path(stage, table))


def in_offer_facts(key, change, stage="offers"):
    def spoil(build):
        facts = build.facts(stage)
        files.write_json(build.folder(stage) / "facts.json", facts | {key: change(facts[key])})

    return spoil


def with_fate(fate, offers):
    def change(fates):
        return fates.assign(offers=fates["offers"].mask(fates["fate"] == fate, offers))

    return in_table("cleaned_offers", change, "offer_fates")


def far_from_headline(table):
    return table.assign(estimate=table["estimate"] + 0.2 * (table["estimator"] == "pmm_a"))


def with_unlisted_outcome(build):
    with build.settings.path.open("a") as file:
        file.write("[outcomes.forgotten]\nfield = 'staz'")


def with_unreadable(table):
    return pd.DataFrame([("ukrainian", "x", "unreadable", 99, 99, "może")], columns=table.columns)


def with_stricter_agreement(build):
    path = build.settings.path
    path.write_text(path.read_text().replace("differing_counts = 1", "differing_counts = 0.2"))


def with_failed_estimator(build):
    failure = pd.DataFrame({"estimator": ["ipw_mle"], "message": ["It did not converge."]})
    failure.to_parquet(build.path("fits", "estimator_failures"))


def with_failed_validation(build):
    pd.DataFrame({"regon": ["1"]}).to_parquet(build.path("survey_occupations"))
    rows = {"estimator": ["dr", "dr", "naive"], "category": ["8", "9", "8"]}
    pd.DataFrame(rows | {"failed": [False, True, True]}).to_parquet(build.path("validation"))


def moved_without_size(table):
    baseline = table["estimate"].where(table["scenario"] == "baseline")
    moved = baseline.groupby(table["statistic"]).transform("max") + 0.06
    return table.assign(estimate=table["estimate"].mask(table["scenario"] == "without size", moved))


FAULTS = [
    ("source_fields", in_offer_facts("source_fields", lambda old: [*old, "x"]), "New: 'x'"),
    ("source_fields", in_offer_facts("source_fields", lambda old: old[1:]), "Vanished"),
    ("rule_fields", in_offer_facts("filled", lambda old: sorted({*old} - {"title"})), "stanowisko"),
    ("outcomes_listed", with_unlisted_outcome, "'forgotten'"),
    (
        "outcomes_available",
        in_offer_facts("unavailable", lambda _: {"a": "b"}, "cbop_units"),
        "'a'",
    ),
    ("named_values", in_offer_facts("unmatched", lambda _: {"a": ["b"]}, "cbop_units"), "a: b"),
    ("missing_values", in_table("cbop_units", with_unreadable, "missing_values"), "such as 'może'"),
    ("offer_count", in_offer_facts("offers", lambda old: old // 3), "% on 2022Q1"),
    ("offer_count", in_offer_facts("offers", lambda old: old * 2), "% on 2022Q1"),
    (
        "snapshot_date",
        in_table("cleaned_offers", lambda table: table.assign(received=pd.Timestamp("2022-07-01"))),
        "100.0% of offers were received after 2022-06-30",
    ),
    (
        "snapshot_date",
        in_table("cleaned_offers", lambda table: table.assign(received=pd.Timestamp("2022-03-31"))),
        "The newest offer is of 2022-03-31",
    ),
    ("fates_add_up", in_offer_facts("offers", lambda old: old + 1), "fates for"),
    ("unreadable_offers", with_fate("unreadable", 100), "unreadable"),
    ("contract_types", in_table("cleaned_offers", lambda t: t.assign(contract="b2b")), "b2b"),
    ("link_rate", with_fate("linked", 0), "0.0% of eligible"),
    ("unique_keys", in_table("cbop_units", lambda t: pd.concat([t, t[:1]])), "1 keys"),
    ("unique_keys", in_table("survey_units", lambda t: pd.concat([t, t[:2]])), "2 keys"),
    ("missing_regions", in_table("cbop_units", lambda t: t[t["region"] != "14"]), "14"),
    ("categories_without_donor", in_table("cbop_units", lambda t: t[t["size"] != "L"]), "'size'"),
    ("sources_agree", with_stricter_agreement, "marked bias_risk"),
    ("estimators_fitted", with_failed_estimator, "'ipw_mle' failed"),
    ("validation_passes", with_failed_validation, "group(s) '9'."),
    ("covariate_sensitivity", in_table("sensitivity", moved_without_size), "6.0 points"),
    ("failed_replicates", in_table("estimates", lambda t: t.assign(failed_replicates=2)), "10.0%"),
    ("estimator_disagreement", in_table("estimates", far_from_headline), "pmm_a"),
]


def test_a_misspelt_blocking_check_is_refused(project):
    project.append('[checks]\nblocking = ["link_rat"]')
    with pytest.raises(WakatError, match=r"unknown check 'link_rat'\. Did you mean 'link_rate'"):
        project.build()


def test_every_check_passes_on_a_sound_quarter(template):
    build = template.build("2022Q2")
    results = [result for stage in build.stages for result in check_stage(build, stage)]
    assert [result for result in results if result.failed] == []
    # This project has no occupations file, so nothing can be validated.
    assert "validation_passes" in {result.name for result in results if result.passed is None}


@pytest.mark.parametrize(("name", "spoil", "words"), FAULTS, ids=[name for name, *_ in FAULTS])
def test_a_check_fails_on_its_fault(built, name, spoil, words):
    spoil(built.build("2022Q2"))
    results = check_stage(built.build("2022Q2"), STAGE_OF[name])
    (result,) = (each for each in results if each.name == name)
    assert result.failed
    assert words in result.message


def test_failed_replicates_are_a_share_of_those_that_were_drawn(built):
    built.append('variance = "mini_bootstrap"')
    in_table("estimates", lambda t: t.assign(failed_replicates=1))(built.build("2022Q2"))
    failed, *_ = check_stage(built.build("2022Q2"), "estimates")
    assert (failed.value, failed.passed) == (1 / 5, False)


def test_a_blocking_check_keeps_the_last_good_figures(built):
    before, survey = built.database.read_bytes(), built.folder / "synthetic/2022Q1/survey.csv"
    pd.read_csv(survey, dtype=str)[:-50].to_csv(survey, index=False)
    built.append("[checks]\nmin_link_rate = 0.99")
    with pytest.raises(CheckError, match="2022Q1 is not published: the check link_rate failed"):
        built.publish()
    steps = []
    dagster_home(built.settings, create=True)
    with pytest.raises(WakatError, match="2022Q1 is not published: the check link_rate failed"):
        run_quarter(built.settings, Quarter(2022, 1), Request(), lambda step, _: steps.append(step))
    assert "cleaned_offers" in steps and "warehouse" not in steps
    assert built.database.read_bytes() == before
    assert not (built.warehouse / "releases/2022Q1/0002").exists()


def test_a_check_that_does_not_block_is_published_as_failed(built):
    built.append("[checks]\nmin_link_rate = 0.99\nblocking = []")
    built.publish("2022Q2")
    failed = built.query("SELECT quarter, name, blocking FROM checks WHERE NOT passed")
    assert failed.values.tolist() == [["2022Q2", "link_rate", False]]
