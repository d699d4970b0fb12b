"""`wakat verify` finds each kind of damage, and takes an analyst's work for none."""

import os
import shutil

import duckdb
import pytest

from tests.pipelines.warehouse.helpers import flip_a_bit


def cut(pattern):
    def damage(project):
        (path := next(project.warehouse.glob(pattern))).chmod(0o640)
        os.truncate(path, path.stat().st_size // 2)

    return damage


def remove(pattern):
    def damage(project):
        path = next(project.warehouse.glob(pattern))
        shutil.rmtree(path) if path.is_dir() else path.unlink()

    return damage


def execute(statement):
    def damage(project):
        with duckdb.connect(project.database) as connection:
            connection.execute(statement)

    return damage


def decay(project):
    flip_a_bit(project.database)


def edit_manifest(project):
    path = project.warehouse / "releases/2022Q1/0001/release.json"
    path.write_text(path.read_text().replace('"seed": 2022', '"seed": 2023'))


DAMAGE = {
    "truncated download": (cut("archive/ua/2022-06-30/*/*.zip"), "zip no longer matches"),
    "lost manifest": (remove("archive/pl/2022-06-30/*/snapshot.json"), "manifest"),
    "lost night": (remove("archive/pl/2022-03-31"), "the offers of release 1 of 2022Q1"),
    "truncated table": (cut("releases/*/*/estimates.parquet"), "estimates.parquet no longer"),
    "lost table": (remove("releases/*/*/checks.parquet"), "checks.parquet is missing"),
    "edited manifest": (edit_manifest, "release.json no longer matches"),
    "lost release": (remove("releases/2022Q1"), "differs from the releases"),
    "lost database": (remove("wakat.duckdb"), "wakat.duckdb is missing"),
    "truncated database": (cut("wakat.duckdb"), "cannot be read"),
    "decayed database": (decay, "no longer matches its checksum"),
    "edited figure": (
        execute("UPDATE estimates SET estimate = estimate + 1e-9 WHERE estimator = 'dr'"),
        "the table estimates differs from the releases, in 2022Q1",
    ),
    "dropped table": (execute("DROP TABLE cbop_units"), "cbop_units is missing"),
}


@pytest.mark.parametrize(("damage", "message"), DAMAGE.values(), ids=DAMAGE)
def test_damage_is_named(published, command, on_record, damage, message):
    damage(published)
    before = on_record(published)
    status, said = command(published, "verify")
    assert status == 1 and message in said, said
    assert on_record(published) == before


def test_an_analysts_work_is_no_damage_and_an_edit_is_undone_by_rebuilding(published, command):
    assert command(published, "verify") == (
        0,
        "Checked 4 archived download(s), 1 release(s) and the database: no damage.\n",
    )
    execute("CREATE TABLE notes AS SELECT 1 AS note")(published)
    published.append("seed = 1")
    assert command(published, "verify")[0] == 0
    execute("DELETE FROM domain_estimates")(published)
    assert command(published, "verify")[0] == 1
    assert command(published, "rebuild")[0] == command(published, "verify")[0] == 0
    assert len(published.query("FROM notes")) == 1


def test_a_run_from_the_cache_notices_a_truncated_download(published, command):
    cut("archive/pl/2022-03-31/*/*.zip")(published)
    status, said = command(published, "run", "2022Q1")
    assert status == 1 and "no longer matches its checksum" in said


def test_a_damaged_release_never_reaches_the_database(published, command):
    release = published.warehouse / "releases/2022Q1/0001"
    shutil.copyfile(release / "domain_estimates.parquet", release / "estimates.parquet")
    status, said = command(published, "rebuild")
    assert status == 1 and "estimates.parquet no longer matches" in said
