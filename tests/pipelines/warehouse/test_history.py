"""Publishing neither copies nor reads all of history, and is no less safe for that."""

import os
import sys

import duckdb
import pandas as pd
import pytest

from pipelines.common.errors import WarehouseError
from pipelines.common.periods import Quarter
from pipelines.publishing.decisions import rebuild, withdraw
from pipelines.publishing.verify import verify
from pipelines.releases.release import all_releases
from pipelines.stages.lists import TABLES
from tests.pipelines.warehouse.helpers import flip_a_bit

Q1 = Quarter(2022, 1)
needs_leases = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux uses the spare.")


@pytest.fixture(autouse=True)
def no_reports(monkeypatch):
    """These tests are of the database, and reports would take most of their time."""
    monkeypatch.setattr("pipelines.publishing.reports.write_report", lambda *_, **__: None)


def take_down(project):
    """It is the quickest change, and leaves the file that was live as the spare."""
    withdraw(project.settings, Q1, "an approver", "A mistake.")


def tables(project):
    with duckdb.connect(project.database, read_only=True) as connection:
        return {name: connection.execute(f"FROM {name} ORDER BY ALL").df() for name in TABLES}


@needs_leases
def test_the_spare_is_brought_up_to_what_a_new_database_would_hold(published):
    first = published.database.stat().st_ino
    published.publish("2022Q2")
    take_down(published)
    assert published.database.stat().st_ino == first
    published.publish("2022Q1")
    assert not verify(published.settings).damage
    kept = tables(published)
    assert len(kept["changes"]) and len(kept["provenance"]) == 3
    published.database.unlink()
    published.publish()
    for name, table in tables(published).items():
        pd.testing.assert_frame_equal(kept[name], table, obj=name)


@pytest.mark.parametrize("holder", ["a reader", "a backup's link"])
def test_a_replaced_file_is_not_changed_under_whoever_has_it(published, tmp_path, holder):
    before, link = published.database.read_bytes(), tmp_path / "backup.duckdb"
    with published.database.open("rb") as reader:
        if holder != "a reader":
            link.hardlink_to(published.database)
            reader.close()
        take_down(published)
        published.publish()
        assert (link.read_bytes() if reader.closed else reader.read()) == before
    assert published.query("SELECT DISTINCT release FROM estimates").values.tolist() == [[2]]


def test_an_analysts_work_is_not_lost_to_the_spare_even_if_the_clock_misses_it(published):
    take_down(published)
    status = published.database.stat()
    with duckdb.connect(published.database) as connection:
        connection.execute("CREATE VIEW notes AS SELECT 'mine'")
    os.utime(published.database, ns=(status.st_atime_ns, status.st_mtime_ns))
    published.publish()
    take_down(published)
    assert published.query("FROM notes").values.tolist() == [["mine"]]


def test_decay_is_found_in_a_file_that_was_the_spare_and_is_repaired(published):
    take_down(published)
    published.publish()
    flip_a_bit(published.database)
    assert "no longer matches its checksum" in verify(published.settings).damage[0]
    rebuild(published.settings)
    assert not verify(published.settings).damage


def test_a_damaged_table_is_refused_whenever_it_is_read(published):
    (release,) = all_releases(published.warehouse)
    flip_a_bit(release.path("offer_values"))
    release.path("cbop_units").unlink()
    with pytest.raises(WarehouseError, match=r"offer_values\.parquet no longer matches"):
        release.table("offer_values")
    with pytest.raises(WarehouseError, match=r"cbop_units\.parquet is missing"):
        release.table("cbop_units")
    assert release.table("flash_estimates").empty
