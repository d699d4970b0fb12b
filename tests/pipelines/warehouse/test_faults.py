"""Real processes that die, run out of disk, race each other or hold the database."""

import contextlib
import shutil
import signal
import subprocess
import sys

import duckdb
import pytest
from pandas.testing import assert_frame_equal

from pipelines.common.errors import WarehouseError
from pipelines.common.periods import Quarter
from pipelines.publishing.readiness import run_key
from pipelines.stages.lists import STAGES
from pipelines.warehouse import database

Q1 = Quarter(2022, 1)
FIGURES = "SELECT * EXCLUDE (release) FROM estimates ORDER BY ALL"
SUCCESS = [0, ""]
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}


def releases(project):
    return project.query("SELECT quarter, release FROM provenance ORDER BY ALL").values.tolist()


@pytest.mark.slow
def test_kill_9_at_every_stage(published, run, on_record):
    """Each run gets one rename further than the last, so each is also the last one's recovery."""
    before, figures, survived = on_record(published), published.query(FIGURES), []
    published.append('headline = "pmm_a"')  # a new release, with the same figures
    shutil.rmtree(published.warehouse / "stages/2022Q1")
    while (result := run(published, "2022Q1", survived=survived)) != SUCCESS:
        code, place = result
        assert code == -signal.SIGKILL, place
        now = on_record(published)
        if "wakat.duckdb" in survived:  # tidying up, after the swap
            before["wakat.duckdb"] = now["wakat.duckdb"]
        assert now.items() >= before.items(), place
        if place == "wakat.duckdb":  # the release is in place, and the database lacks it
            assert run_key(published.settings, Q1) is not None
        survived.append(place)

    stages = {
        f"stages/2022Q1/{name}{end}"
        for name in STAGES[Quarter]
        for end in ("", "/stage/facts.json")
    }
    assert {*stages, "release/release.json", "releases/2022Q1/0002", "wakat.duckdb"} < {*survived}
    assert releases(published) == [["2022Q1", 1], ["2022Q1", 2]]
    assert_frame_equal(published.query(FIGURES), figures, check_exact=True)
    assert run_key(published.settings, Q1) is None
    assert list(published.warehouse.rglob(".aside-*")) == []


@pytest.mark.slow
def test_a_limit_on_file_size(published, run, on_record):
    before, whole = on_record(published), published.database.stat().st_size
    for size in (100, 20_000, whole // 2):
        code, message = run(published, "2022Q2", largest_file=size)
        assert code == 1 and "too large" in message, message
        assert on_record(published) == before
    for size in (whole // 2, whole + 4096):  # death in mid-write: of the copy, and of its tables
        assert run(published, "2022Q2", largest_file=size, die_at_limit=True)[0] == -signal.SIGXFSZ
        assert on_record(published) == before
    assert run(published, "2022Q2") == SUCCESS
    assert releases(published) == [["2022Q1", 1], ["2022Q2", 1]]


@pytest.fixture
def small_disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("Mounting a tmpfs needs root.")
    yield folder
    subprocess.run(["umount", folder], check=True)


@pytest.mark.slow
def test_a_full_disk(published, project_in, small_disk, run, on_record):
    project = project_in(shutil.copytree(published.folder, small_disk / "project"))
    before, ballast = on_record(project), small_disk / "ballast"
    for free in (0, 200_000, 2_000_000, project.database.stat().st_size + 1_000_000):
        ballast.write_bytes(bytes(shutil.disk_usage(small_disk).free - free))
        code, message = run(project, "2022Q2")
        assert code == 1 and "No space left" in message, message
        assert on_record(project) == before
        ballast.unlink()
    assert run(project, "2022Q2") == SUCCESS
    assert releases(project) == [["2022Q1", 1], ["2022Q2", 1]]


@pytest.mark.slow
def test_parallel_runs_of_two_quarters_and_of_the_same_one(project, published, run):
    assert run(project, "2022Q1", "2022Q2", "2022Q1") == [SUCCESS] * 3
    assert releases(project) == [["2022Q1", 1], ["2022Q2", 1]]
    first = project.query(FIGURES).query("quarter == '2022Q1'")
    assert_frame_equal(first, published.query(FIGURES), check_exact=True)


ANALYST = """
import sys, duckdb
connection = duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "True")
for line in sys.stdin:
    print(connection.execute(line).fetchall(), flush=True)
"""
OWN_WORK = (
    "CREATE TABLE notes AS SELECT 'mine' AS note; CREATE SCHEMA own; "
    "CREATE TABLE own.estimates AS SELECT 7 AS seven; CREATE MACRO twice(x) AS 2 * x; "
    "CREATE VIEW seen AS SELECT max(quarter) AS latest FROM estimates"
)


@contextlib.contextmanager
def analyst(project, *, read_only=False, crash=False):
    command = [sys.executable, "-c", ANALYST, project.database, str(read_only)]
    with subprocess.Popen(command, **PIPES) as process:

        def execute(statement):
            print(statement, file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        assert execute("SELECT 1") == "[(1,)]"
        yield execute
        if crash:
            process.kill()


def own_work(project):
    query = "SELECT note, twice(seven), latest FROM notes, own.estimates, seen"
    return project.query(query).values.tolist()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(database, "_PATIENCE_SECONDS", 0)


def test_a_reader_blocks_nothing_and_keeps_a_whole_database(published):
    with analyst(published, read_only=True) as execute:
        published.publish("2022Q2")
        assert execute("SELECT DISTINCT quarter FROM survey_units") == "[('2022Q1',)]"
        assert releases(published) == [["2022Q1", 1], ["2022Q2", 1]]


def test_a_notebook_sees_new_figures_only_after_closing_every_connection(published, run):
    def quarters():
        return len(published.query("FROM provenance"))  # on a connection of its own

    with duckdb.connect(published.database, read_only=True):
        assert run(published, "2022Q2") == SUCCESS
        assert quarters() == 1
    assert quarters() == 2


def test_a_writer_is_waited_for_and_loses_nothing(published, impatient):
    settings, quarter = published.settings, Q1 + 1
    first_attempt = run_key(settings, quarter)
    with analyst(published) as execute:
        execute(OWN_WORK)
        with pytest.raises(database.DatabaseHeldError, match="open for writing"):
            published.publish("2022Q2")
        assert run_key(settings, quarter) is None
    assert run_key(settings, quarter) not in (None, first_attempt)
    published.publish("2022Q2")
    assert own_work(published) == [["mine", 14, "2022Q2"]]
    assert run_key(settings, quarter) is None


def test_the_log_of_a_killed_writer_is_merged_once_no_one_reads_it(published, impatient):
    with analyst(published, crash=True) as execute:
        execute(OWN_WORK)
    log = published.warehouse / "wakat.duckdb.wal"
    assert log.stat().st_size
    with analyst(published, read_only=True):
        with pytest.raises(database.DatabaseHeldError):
            published.publish("2022Q2")
        assert run_key(published.settings, Q1 + 1) is None  # else the sensor would loop
    published.publish("2022Q2")
    assert own_work(published) == [["mine", 14, "2022Q2"]]
    assert not log.exists()


def test_a_log_that_cannot_be_merged_is_named_and_outlives_its_database(published):
    with analyst(published, crash=True) as execute:
        execute(OWN_WORK)
    log = (published.warehouse / "wakat.duckdb.wal").read_bytes()
    published.database.write_bytes(b"damaged" * 9000)
    with pytest.raises(WarehouseError, match="cannot be merged"):
        published.publish()
    published.database.unlink()
    published.publish()
    assert releases(published) == [["2022Q1", 1]]
    assert [path.read_bytes() for path in published.warehouse.glob("*.wal*")] == [log]
