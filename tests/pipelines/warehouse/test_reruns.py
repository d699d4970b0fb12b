"""What makes a new release, what a fingerprint covers, and whose tables are whose."""

import shutil
import sys
from datetime import timedelta

import duckdb
import pandas as pd
import pytest

from pipelines.common.errors import InputError, WarehouseError
from pipelines.common.periods import Quarter
from pipelines.publishing import decisions, reports
from pipelines.publishing.publish import Request, publish
from pipelines.publishing.readiness import run_key
from pipelines.publishing.verify import verify
from pipelines.stages import build as stage_build
from pipelines.stages import code
from pipelines.stages.lists import STAGES, TABLES
from pipelines.tables.table import Column, Table
from pipelines.warehouse.ownership import record_names, stored_names
from tests.pipelines.warehouse.helpers import rewrite_survey

Q1 = Quarter(2022, 1)
# Imported by stages, but with no say in a number.
HARMLESS = {"pydantic", "pydantic_core", "filelock", "threadpoolctl", "matplotlib", "distributed"}
HARMLESS |= {"dask", "requests", "urllib3", "defusedxml", "cloudpickle"}


def modules_of(stage):
    paths, libraries = code.imported_by(getattr(stage.make, "func", stage.make).__module__)
    return {"/".join(path.parts[-2:]) for path in paths}, libraries


def test_a_fingerprint_covers_the_code_that_a_stage_runs_and_no_more():
    fits, frame = (modules_of(STAGES[Quarter][name])[0] for name in ("fits", "frame"))
    assert {"estimators/bridged.py", "estimating/calls.py"} <= fits
    assert "estimating/calls.py" not in frame
    for stage in (each for stages in STAGES.values() for each in stages.values()):
        files, libraries = modules_of(stage)
        assert not {name for name in files if name.startswith(("cli/", "pages/", "publishing/"))}
        assert libraries - sys.stdlib_module_names - HARMLESS <= code.LIBRARIES.keys(), stage.name


def test_equal_tables_make_no_new_release(published, command, monkeypatch):
    figures = published.query("FROM estimates")
    monkeypatch.setattr(stage_build, "code_fingerprint", lambda module: "edited")
    rewrite_survey(published, lambda survey: survey[::-1])
    assert run_key(published.settings, Q1)
    assert published.publish().number == 1
    assert run_key(published.settings, Q1) is None
    assert "Changed since" not in command(published, "status")[1]
    pd.testing.assert_frame_equal(published.query("FROM estimates"), figures)
    assert not verify(published.settings).damage

    rewrite_survey(published, lambda survey: survey[1:])
    assert published.publish().number == 2


@pytest.mark.slow
def test_replacing_only_recent_rows_gives_the_database_that_a_rebuild_would(published):
    published.publish("2022Q2")
    rewrite_survey(published, lambda survey: survey[1:])
    published.publish("2022Q1")
    decisions.withdraw(published.settings, Q1 + 1, "an approver", "A mistake.")
    published.publish("2022Q2")
    kept = {name: published.query(f"FROM {name} ORDER BY ALL") for name in TABLES}
    assert len(kept["changes"]) and len(kept["revisions"]) and len(kept["provenance"]) == 4
    published.database.unlink()
    published.publish("2022Q2")
    for name, table in kept.items():
        pd.testing.assert_frame_equal(published.query(f"FROM {name} ORDER BY ALL"), table, obj=name)


def test_a_draft_is_refused_once_the_excluded_contracts_have_changed(published):
    rewrite_survey(published, lambda survey: survey[1:])
    publish(published.build(), Request(draft=True))
    seven = "zlecenie|świadczenie usług|o dzieło|agencyjna|praktyka|wolontariat|nie dotyczy"
    published.append(f"[cleaning]\nexcluded_contracts = {seven.split('|')}")
    with pytest.raises(InputError, match="the settings changed"):
        decisions.approve(published.settings, Q1, "an approver")


def test_a_table_stays_wakats_whatever_its_columns_and_comments():
    with duckdb.connect() as connection:
        connection.execute(
            "CREATE TABLE validation (mine INTEGER); CREATE VIEW pooling AS SELECT 1"
        )
        names = stored_names(connection, TABLES)
        assert (names["validation"], names["pooling"]) == ("wakat_validation", "wakat_pooling")
        record_names(connection, names)
        connection.execute("CREATE TABLE sensitivity (bare INTEGER)")
        assert stored_names(connection, TABLES) == names


def test_a_table_leaves_the_office_only_as_far_as_it_says_so():
    rows = pd.DataFrame({"outcome": ["a", "b"], "estimate": [1.0, 2.0]})
    assert TABLES["survey_units"].withheld(rows).empty
    assert TABLES["estimates"].withheld(rows)["estimate"].isna().all()
    shown = TABLES["estimates"].withheld(rows.assign(suppressed=[False, None]))
    assert shown["estimate"].fillna(0).tolist() == [1, 0]
    assert shown["outcome"].tolist() == ["a", "b"]
    secret = {"estimate": Column("DOUBLE", "", office_only=True)}
    assert list(Table("t", "", secret, (), "public", "aggregate").withheld(rows)) == ["outcome"]


def test_a_withdrawal_does_not_depend_on_the_clock(published, monkeypatch):
    yesterday = decisions.now_in_utc() - timedelta(days=1)
    monkeypatch.setattr(decisions, "now_in_utc", lambda: yesterday)
    decisions.withdraw(published.settings, Q1, "an approver", "A mistake.")
    assert not list(published.warehouse.glob("reports/2022*"))
    assert (published.warehouse / "withdrawn/2022Q1-r1/report.html").exists()


@pytest.mark.parametrize("later", ["revision", "withdrawal"])
def test_reports_that_are_newer_than_restored_releases_are_kept(published, tmp_path, later):
    releases = published.warehouse / "releases"
    backup = shutil.copytree(releases, tmp_path / "backup")
    if later == "revision":
        rewrite_survey(published, lambda survey: survey[1:])
        published.publish(report=True)
    else:
        decisions.withdraw(published.settings, Q1, "an approver", "A mistake.")
    shutil.rmtree(releases)
    shutil.copytree(backup, releases)
    published.database.unlink()  # so that the reports are the only trace
    before = {path: path.read_bytes() for path in published.warehouse.glob("*/2022Q1*/*.html")}
    assert any("releases/ lacks" in fault for fault in verify(published.settings).damage)
    with pytest.raises(WarehouseError, match="releases/ lacks"):
        decisions.rebuild(published.settings)
    assert before and all(path.read_bytes() == content for path, content in before.items())


def test_a_rebuild_that_was_cut_off_before_the_index_is_finished_by_the_next(
    published, monkeypatch
):
    published.append('[labels]\noffice = "A renamed office"')
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(reports, "install_index", lambda *_: 1 / 0)
        decisions.rebuild(published.settings)
    decisions.rebuild(published.settings)
    assert "A renamed office" in (published.warehouse / "reports/index.html").read_text()
