"""A project of wakat 0.2, made with that version's own code, carries on."""

import shutil

import duckdb
import pytest
from pandas.testing import assert_frame_equal

from pipelines.common.periods import Quarter
from pipelines.publishing.readiness import run_key

pytestmark = pytest.mark.slow  # the old version compiles its loops, and runs four quarters
SETTINGS = """\
synthetic = true
first_quarter = "2022Q1"
last_quarter = "2022Q4"

[inputs]
frame = "synthetic/frame.csv"
survey = "synthetic/{quarter}/survey.csv"
occupations = "synthetic/{quarter}/occupations.csv"

[survey]
strata = ["size"]

[estimation]
outcomes = ["single_shift", "contract"]
estimators = ["bridged", "dr"]
headline = "bridged"
covariates = "size + log(vacancies)"
replicates = 20
mini_replicates = 5
domains = ["size"]
"""
# 2022Q1 is withdrawn, 2022Q2 is published and 2022Q3 is a draft.
MAKE_PROJECT = """
import pathlib, sys
from pipelines.cli.quarters import run_quarters, withdraw_quarter
from pipelines.demo.project import prepare_demo

folder = pathlib.Path(sys.argv[1])
config = folder / "wakat.toml"
prepare_demo(folder, print, employers=6_000)
run_quarters(["2022Q1", "2022Q2"], config, None, False, "an approver")
withdraw_quarter("2022Q1", config, "an approver", "A mistake.")
run_quarters(["2022Q3"], config, None, True, "an approver")
"""
# Both names have become wakat's since.
ANALYSTS_WORK = """
    CREATE TABLE weighted_offers AS SELECT 'mine' AS note; CREATE MACRO svy_mean(x) AS 2 * x
"""


@pytest.fixture(scope="module")
def run_old(released_code):
    return released_code("09f56d8")


@pytest.fixture(scope="module")
def old_template(run_old, tmp_path_factory):
    (folder := tmp_path_factory.mktemp("old")).joinpath("wakat.toml").write_text(SETTINGS)
    run_old("-c", MAKE_PROJECT, folder)
    with duckdb.connect(folder / "warehouse/wakat.duckdb") as connection:
        connection.execute(ANALYSTS_WORK)
    return folder


@pytest.fixture
def old(old_template, project_in, tmp_path):
    return project_in(shutil.copytree(old_template, tmp_path / "old"))


def test_it_opens_whole_and_its_draft_can_still_be_published(old, command, on_record):
    names = old.query("FROM duckdb_tables() WHERE schema_name = 'main'")["table_name"]
    before = {name: old.query(f"FROM {name} ORDER BY ALL") for name in names}
    stored = {name: sha for name, sha in on_record(old).items() if name != "wakat.duckdb"}
    status, said = command(old, "status")
    assert "withdrawn at" in said and "waits for approval" in said and "Changed since" not in said
    assert command(old, "verify")[0] == 0 and run_key(old.settings, Quarter(2022, 2)) is None

    status, said = command(old, "rebuild")
    assert status == 0 and "wakat's is wakat_weighted_offers" in said, said
    for name, table in before.items():
        listed = ", ".join(f'"{column}"' for column in table)
        found = old.query(f"SELECT {listed} FROM {name} ORDER BY ALL")
        if name == "labels":  # there are more names now
            found = found.merge(table[["variable", "code"]].drop_duplicates())
            table, found = (each[["variable", "code", "label_en"]] for each in (table, found))
        assert_frame_equal(found, table, check_exact=True, check_dtype=False, obj=name)
    assert old.query("SELECT svy_mean(2) AS own")["own"].item() == 4
    assert sorted(path.name for path in old.warehouse.glob("reports/2*")) == ["2022Q2"]

    status, said = command(old, "publish", "2022Q3")
    assert status == 0, said
    status, said = command(old, "run", "2022Q4")
    assert status == 0, said
    assert old.query("FROM changes WHERE quarter = '2022Q4'")["same_settings"].mean() == 1
    assert on_record(old).items() >= stored.items() and command(old, "verify")[0] == 0


def test_its_draft_is_refused_once_the_excluded_contracts_have_changed(old, command):
    seven = "zlecenie|świadczenie usług|o dzieło|agencyjna|praktyka|wolontariat|nie dotyczy"
    old.append(f"[cleaning]\nexcluded_contracts = {seven.split('|')}")
    status, said = command(old, "publish", "2022Q3")
    assert status == 1 and "the settings changed" in said


def test_a_rerun_gives_the_same_figures_but_for_the_corrected_pooling(old):
    query = """SELECT outcome, category, statistic, level, estimate, se
        FROM (FROM estimates UNION ALL BY NAME FROM domain_estimates
            UNION ALL BY NAME FROM survey_estimates)
        WHERE quarter = '2022Q2' AND estimator != 'bridged' ORDER BY ALL"""
    before = old.query(query)
    assert old.publish("2022Q2").number == 2
    assert_frame_equal(old.query(query), before, rtol=1e-9)
