"""A project that wakat 0.1 made, with that version's own code, opens whole and carries on."""

import os
import shutil
import signal
import subprocess
import sys

import duckdb
import pytest
from pandas.testing import assert_frame_equal

from pipelines.common.periods import Quarter
from pipelines.publishing.readiness import run_key
from pipelines.warehouse.storage import is_portable
from tests.pipelines.warehouse.helpers import install_duckdb

pytestmark = pytest.mark.slow  # the old version compiles its loops, and runs two quarters
RELEASED = "8090b92"
SETTINGS = """\
format = 1
synthetic = true
first_quarter = "2022Q1"
last_quarter = "2022Q3"

[inputs]
frame = "synthetic/frame.csv"
survey = "synthetic/{quarter}/survey.csv"

[survey]
strata = ["size"]

[estimation]
covariates = "size + private + log(employees) + log(vacancies)"
replicates = 20
mini_replicates = 5
domains = ["size"]
"""
MAKE_PROJECT = """
import pathlib, sys
from pipelines.cli.quarters import run_quarters
from pipelines.demo.project import prepare_demo

folder = pathlib.Path(sys.argv[1])
prepare_demo(folder, print, employers=6_000)
run_quarters(["2022Q1", "2022Q2"], folder / "wakat.toml", None)
"""
# `validation` is also the name of one of wakat's newer tables.
ANALYSTS_WORK = """
    CREATE TABLE notes AS SELECT quarter, 'żółć' AS note FROM provenance;
    COMMENT ON TABLE notes IS 'Mine.';
    CREATE TABLE validation AS SELECT 'mine too' AS note;
    CREATE SCHEMA own; CREATE TYPE mood AS ENUM ('glad', 'sad'); CREATE SEQUENCE ids START 7;
    CREATE TABLE own.moods (id INTEGER PRIMARY KEY DEFAULT nextval('ids'), feeling mood);
    INSERT INTO own.moods (feeling) VALUES ('glad'); CREATE INDEX by_feeling ON own.moods (feeling);
    CREATE MACRO twice(x) AS 2 * x;
    CREATE VIEW seen AS SELECT min(quarter) AS earliest FROM wakat.main.estimates;
"""
READ_THEIR_WORK = """
    SELECT notes.note, validation.note, twice(id), feeling::VARCHAR, earliest,
        (SELECT comment FROM duckdb_tables() WHERE table_name = 'notes'),
        (SELECT count(*) FROM duckdb_indexes() WHERE index_name = 'by_feeling')
    FROM notes, validation, own.moods, seen WHERE notes.quarter = earliest
"""
THEIR_WORK = ["żółć", "mine too", 14, "glad", "2022Q1", "Mine.", 1]


@pytest.fixture(scope="session")
def old_template(released_code, tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    (folder / "wakat.toml").write_text(SETTINGS)
    released_code(RELEASED)("-c", MAKE_PROJECT, folder)
    with duckdb.connect(folder / "warehouse/wakat.duckdb") as connection:
        connection.execute(ANALYSTS_WORK)
    assert not is_portable(folder / "warehouse/wakat.duckdb")
    return folder


@pytest.fixture
def old(old_template, project_in, tmp_path):
    return project_in(shutil.copytree(old_template, tmp_path / "old"))


def rows(project, like=None):
    """Every table's rows but the new quarter's, in the columns that `like` has."""
    names = like or project.query("FROM duckdb_tables() WHERE schema_name = 'main'")["table_name"]
    found = {}
    for name in names:
        table = project.query(f"FROM {name}")
        table = table[table["quarter"] != "2022Q3"] if "quarter" in table else table
        table = table[like[name].columns] if like else table
        found[name] = table.sort_values(list(table), ignore_index=True)
    return found


def test_it_gains_a_quarter_with_its_old_rows_and_the_analysts_work(old, command, on_record):
    before, stored = rows(old), on_record(old)
    del stored["wakat.duckdb"]
    report = (old.warehouse / "reports/2022Q2/report.html").read_bytes()
    status, said = command(old, "verify")
    assert status == 0 and "Only DuckDB 2 opens" in said, said
    assert "Changed since" not in command(old, "status")[1]
    assert run_key(old.settings, Quarter(2022, 2)) is None  # an upgrade revises nothing by itself

    status, said = command(old, "run", "2022Q3")
    assert status == 0 and "wakat's is wakat_validation" in said, said
    for name, table in rows(old, like=before).items():
        assert_frame_equal(table, before[name], check_exact=True, check_dtype=False, obj=name)
    assert old.query(READ_THEIR_WORK).values.tolist() == [THEIR_WORK]
    assert on_record(old).items() >= stored.items()
    assert (old.warehouse / "reports/2022Q2/report.html").read_bytes() == report
    assert old.query("SELECT caveats FROM estimates WHERE quarter < '2022Q3'").isna().all(axis=None)
    assert old.query("FROM changes WHERE quarter = '2022Q3'")["same_settings"].mean() == 1
    assert is_portable(old.database) and command(old, "verify")[0] == 0
    with duckdb.connect(old.database) as connection:
        assert connection.execute("SELECT nextval('ids')").fetchall() == [(8,)]

    os.truncate(old.warehouse / "releases/2022Q1/0001/balance.parquet", 10)
    assert "balance.parquet no longer matches" in command(old, "verify")[1]


def test_it_gives_the_same_point_estimates_as_before(old, command):
    key = "outcome, estimator, statistic, domain, level"
    query = f"""SELECT {key}, estimate FROM (FROM estimates UNION ALL BY NAME FROM domain_estimates)
        WHERE quarter = '2022Q2' ORDER BY {key}"""
    before, report = old.query(query), (old.warehouse / "reports/2022Q2/report.html").read_bytes()
    assert before["estimator"].nunique() == 9
    errors = """SELECT {} AS se FROM estimates WHERE quarter = '2022Q2'
        ORDER BY outcome, estimator, statistic"""
    old_errors = old.query(errors.format("se"))
    status, said = command(old, "run", "2022Q2")
    assert status == 0 and "What changed: code." in said, said
    assert_frame_equal(old.query(query), before, rtol=1e-9)
    assert list(old.query(errors.format("se_refit"))["se"]) == pytest.approx(list(old_errors["se"]))
    assert list(old.query("SELECT DISTINCT headline FROM provenance")["headline"]) == ["dr"]
    assert (old.warehouse / "reports/2022Q2-r1/report.html").read_bytes() == report


def test_a_quarter_with_categories_has_changes_against_an_old_one(old):
    old.append('outcomes = ["single_shift", "contract"]\nestimators = ["bridged", "dr"]')
    old.publish("2022Q3", report=True)
    national = "statistic = 'mean' AND estimator = 'dr' AND outcome = 'single_shift'"
    _, second, third = old.query(f"FROM estimates WHERE {national} ORDER BY quarter").itertuples()
    changes = old.query("FROM changes WHERE quarter = '2022Q3' AND domain IS NULL")
    (row,) = changes.query(national.replace(" = ", " == ").replace("AND", "and")).itertuples()
    assert row.change == third.estimate - second.estimate and row.se > 0 and not row.same_settings
    assert set(zip(changes["outcome"], changes["estimator"], strict=True)) == {
        ("single_shift", "dr")
    }


def test_rebuilding_gives_old_quarters_a_bulletin(old, command):
    assert command(old, "rebuild")[0] == 0
    assert len(list(old.warehouse.glob("reports/2022Q[12]/bulletin.*.html"))) == 4


def test_an_old_quarter_can_be_withdrawn(old, command):
    assert command(old, "withdraw", "2022Q1", "--reason", "Wrong frame.")[0] == 0
    assert set(old.query("FROM estimates")["quarter"]) == {"2022Q2"}
    assert sorted(path.name for path in old.warehouse.glob("reports/2*")) == ["2022Q2"]
    exports = old.warehouse.glob("reports/2022Q2/*.csv")
    assert not [path for path in exports if "2022Q1" in path.read_text()]


def test_what_the_old_format_cannot_hold_is_kept_and_reported(old, command):
    with duckdb.connect(old.database) as connection:
        connection.execute("CREATE TABLE modern AS SELECT 1::VARIANT AS anything")
    status, said = command(old, "rebuild")
    assert status == 0 and "only DuckDB 2 opens" in said and "VARIANT" in said
    assert len(old.query("FROM modern")) == 1


def test_death_while_converting_leaves_the_old_file(old, run):
    before, figures = old.database.read_bytes(), old.query("FROM estimates ORDER BY ALL")
    for moment in ({"kill_once_written": "converted.duckdb"}, {"kill_at": 1}):
        assert run(old, "2022Q1", action="rebuild", **moment)[0] == -signal.SIGKILL
        assert old.database.read_bytes() == before
    assert run(old, "2022Q1", action="rebuild", kill_at=2)[0] == -signal.SIGKILL
    assert is_portable(old.database)
    assert old.query(READ_THEIR_WORK).values.tolist() == [THEIR_WORK]
    assert run(old, "2022Q1", action="rebuild") == [0, ""]
    assert_frame_equal(old.query("FROM estimates ORDER BY ALL")[list(figures)], figures)


OLD_CLIENT = """
import sys, duckdb
assert duckdb.__version__.startswith(sys.argv[1])
with duckdb.connect(sys.argv[2]) as connection:
    for (name,) in connection.execute("SHOW TABLES").fetchall():
        connection.execute(f"FROM {name}").fetchall()
    connection.execute("CREATE TABLE from_an_old_client AS FROM headline_estimates")
    print(list(*connection.execute(sys.argv[3]).fetchall()))
"""


@pytest.mark.parametrize("version", ["1.1", "1.4"])
def test_real_old_clients_open_new_and_converted_files(old, published, command, tmp_path, version):
    install_duckdb(version, tmp_path / "client")

    def ask(project, query):
        arguments = [sys.executable, "-c", OLD_CLIENT, version, project.database, query]
        return subprocess.run(arguments, cwd=tmp_path / "client", capture_output=True, text=True)

    assert "version" in ask(old, "SELECT 1").stderr
    assert command(old, "rebuild")[0] == 0
    assert ask(old, READ_THEIR_WORK).stdout.strip() == str(THEIR_WORK)
    assert ask(published, "SELECT max(quarter) FROM estimates").stdout.strip() == "['2022Q1']"
    published.publish("2022Q2")
    assert is_portable(published.database) and len(published.query("FROM from_an_old_client"))
