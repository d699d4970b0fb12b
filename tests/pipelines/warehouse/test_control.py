"""Drafts, sign-off, plausibility, revisions, withdrawal and status, through the commands."""

import os
import re
import shutil
import urllib.error
import urllib.request
from datetime import UTC, datetime
from pathlib import Path

import duckdb
import pytest
from pandas.testing import assert_frame_equal

from pipelines.common.periods import Quarter
from pipelines.orchestration.report_server import served_at, serving_reports
from pipelines.publishing.drafts import read_draft
from pipelines.publishing.plausibility import check_plausibility
from pipelines.publishing.publish import Request, publish
from pipelines.publishing.readiness import run_key
from pipelines.releases.manifest import Manifest, Withdrawal
from pipelines.releases.release import Release
from pipelines.settings.service import Plausibility
from pipelines.stages.lists import TABLES
from tests.pipelines.warehouse.helpers import scale_weights

Q1, Q2 = Quarter(2022, 1), Quarter(2022, 2)
SENSOR = Request(by="inputs_sensor", unattended=True, reports=False)


def fetch(url):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as reply:
            return reply.status
    except urllib.error.HTTPError as error:
        error.close()
        return error.code


def test_a_draft_changes_nothing_and_is_published_exactly(published, command, in_view, webhook):
    published.append(f'[alerts]\nwebhook = "{webhook.url}"')
    before, reports = in_view(published), published.warehouse / "reports"
    first_report = (reports / "2022Q1/report.html").read_bytes()
    old, new = scale_weights(published, 1.1)

    status, said = command(published, "run", "2022Q1", "--draft")
    assert status == 0 and f"from {old} to {new} (+10.0%)" in said
    assert in_view(published) == before and webhook.posts == []
    assert run_key(published.settings, Q1) is None  # the sensor does not publish it either
    draft = read_draft(published.warehouse, Q1)
    assert "draft" in (draft.folder / "report/report.html").read_text().lower()
    figures = draft.table("estimates")
    with serving_reports(published.warehouse, "127.0.0.1", 0) as address:
        assert fetch(f"{served_at(published.settings, draft)}/report.html") == 200
        hidden = ("drafts/2022Q1/guess/report.html", "drafts/", "2022Q1/.made-from.json")
        assert [fetch(f"{address}/{path}") for path in hidden] == [404] * 3

    shutil.rmtree(published.warehouse / "stages/2022Q1")
    assert "not other" in command(published, "publish", "2022Q1", "--id", "other")[1]
    start = datetime.now(UTC).replace(tzinfo=None, microsecond=0)
    status, said = command(published, "publish", "2022Q1", "--by", "head of unit")
    assert status == 0 and "was revised" in said and "What changed: survey." in said
    assert not (published.warehouse / "stages/2022Q1/estimates").exists()
    assert_frame_equal(
        published.query("SELECT estimate, se FROM estimates"), figures[["estimate", "se"]]
    )
    (row,) = published.query("FROM provenance WHERE is_current").itertuples()
    assert (row.release, row.published_by) == (2, "head of unit") and row.published_at >= start
    (post,) = webhook.posts
    assert "2022Q1 was revised" in post["text"] and f"from {old} to {new}" in post["message"]
    assert (reports / "2022Q1-r1/report.html").read_bytes() == first_report
    assert new in (reports / "2022Q1/report.html").read_text()
    assert "has no draft" in command(published, "publish", "2022Q1")[1]


@pytest.fixture(scope="module")
def held_template(published_template, project_in, tmp_path_factory):
    project = project_in(shutil.copytree(published_template, tmp_path_factory.mktemp("h") / "held"))
    scale_weights(project, 10)
    assert publish(project.build(), SENSOR).held
    return project.folder


@pytest.fixture
def held(held_template, project_in, tmp_path):
    """2022Q1 is published, and its survey has come again with weights ten times too large."""
    return project_in(shutil.copytree(held_template, tmp_path / "held"))


def test_an_implausible_survey_is_held_until_a_person_accepts_it(
    held, published, command, in_view, webhook
):
    held.append(f'[alerts]\nwebhook = "{webhook.url}"')
    for _ in range(2):
        status, said = command(held, "run", "2022Q1")
        assert status == 1 and re.search(r"the sum of the weights went .* \(\+900.0%\)", said)
    assert in_view(held) == in_view(published)
    (post,) = webhook.posts
    assert "is held as a draft" in post["text"] and "the stock of vacancies" in post["message"]
    assert "the number of respondents" not in post["message"]
    assert "A held draft" in command(held, "status")[1]

    for no_reason in ((), ("--reason", " ")):
        status, said = command(held, "publish", "2022Q1", *no_reason)
        assert status == 1 and "--reason" in said
    reason = "A wider frame; 'checked' <twice>"
    assert command(held, "publish", "2022Q1", "--reason", reason)[0] == 0
    (row,) = held.query("FROM provenance WHERE is_current").itertuples()
    assert row.reason == reason and "+900.0%" in row.accepted
    failed = held.query("SELECT name FROM checks WHERE NOT passed AND blocking")
    assert set(failed["name"]) == {"plausible_weights", "plausible_vacancies"}
    assert "&lt;twice&gt;" in (held.warehouse / "reports/2022Q1/report.html").read_text()
    assert run_key(held.settings, Q1) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda project: scale_weights(project, 0.1), "the survey changed"),
        (lambda project: (project.folder / "synthetic/frame.csv").unlink(), "the frame changed"),
        (lambda project: project.edit("replicates = 20", "replicates = 21"), "settings changed"),
        (lambda p: (p.warehouse / "drafts/2022Q1/estimates.parquet").write_text(""), "damaged"),
    ],
    ids=["survey", "frame", "settings", "the draft itself"],
)
def test_a_draft_is_refused_once_anything_has_changed(held, command, on_record, change, message):
    before = on_record(held)
    change(held)
    status, said = command(held, "publish", "2022Q1", "--reason", "It is right.")
    assert status == 1 and message in said
    assert on_record(held) == before


def test_putting_the_right_file_back_ends_the_hold(held, published, command):
    survey = "synthetic/2022Q1/survey.csv"
    shutil.copyfile(published.folder / survey, held.folder / survey)
    said = command(held, "status")[1]
    assert "is out of date (survey)" in said and "+900" not in said
    assert held.publish().number == 1
    assert "draft" not in command(held, "status")[1].partition("\n")[2]


USUAL = {"respondents": 1000, "weights": 6000, "vacancies": 2000, "frame_size": 6000}
DOUBLED = {name: 2 * total for name, total in USUAL.items()}


class WithoutTables(Release):
    def checked_path(self, table):
        return None


def release(quarter, number, totals, withdrawn=False):
    withdrawal = Withdrawal(at=datetime(2022, 8, 1), by="", reason="") if withdrawn else None
    manifest = Manifest.model_construct(period=str(quarter), release=number, totals=totals)
    return WithoutTables(Path("nowhere"), manifest, withdrawal)


def failures(totals, *releases, **limits):
    results = check_plausibility(Q2, totals, list(releases), Plausibility(**limits))
    return [result.name for result in results if result.failed]


@pytest.mark.parametrize("name", USUAL)
@pytest.mark.parametrize("reference", [Q1 - 1, Q1, Q2], ids=str)
def test_each_total_is_compared_in_both_directions(name, reference):
    earlier = release(reference, 1, USUAL)
    for factor, failed in ((0.5, True), (0.8, False), (1.2, False), (1.5, True)):
        moved = USUAL | {name: factor * USUAL[name]}
        assert failures(moved, earlier) == [f"plausible_{name}"] * failed
        assert failures(moved, earlier, **{f"max_{name}_change": 0.6}) == []


def test_which_releases_a_quarter_is_compared_with():
    usual, mistake = release(Q1, 1, USUAL), release(Q2, 1, DOUBLED, withdrawn=True)
    assert failures(DOUBLED) == []
    assert failures(DOUBLED, usual, release(Q2, 1, DOUBLED)) == []  # it was accepted once
    assert failures(USUAL, usual, mistake) == []
    assert len(failures(DOUBLED, usual, mistake)) == 4
    assert len(failures(USUAL, mistake)) == 4  # there is nothing else to go by


def test_a_withdrawn_quarter_leaves_everything_but_the_history(
    published, command, on_record, webhook
):
    published.publish("2022Q2", report=True)
    scale_weights(published, 1.01, Q2)
    published.publish("2022Q2", report=True)  # its first report is kept, with 2022Q1 in its series
    published.append(f'[alerts]\nwebhook = "{webhook.url}"')
    with duckdb.connect(published.database) as connection:
        connection.execute("CREATE TABLE notes AS SELECT '2022Q1' AS quarter")
    kept = {name: sha for name, sha in on_record(published).items() if name != "wakat.duckdb"}
    reports = published.warehouse / "reports"
    (reports / "2022Q2/press release.txt").write_text("The office's own.")
    assert "2022Q1" in (reports / "2022Q2/changes.csv").read_text()

    assert command(published, "withdraw", "2022Q1", "--reason", " ")[0] == 1
    assert "not published" in command(published, "withdraw", "2021Q4", "--reason", "x")[1]
    assert (
        command(published, "withdraw", "2022Q1", "--reason", "Wrong frame.", "--by", "me")[0] == 0
    )
    quarterly = {name for name, table in TABLES.items() if table.period is Quarter}
    for name in quarterly - {"provenance", "revisions"}:
        assert published.query(f"FROM {name} WHERE quarter = '2022Q1'").empty, name
    assert published.query("FROM changes").empty and len(published.query("FROM notes")) == 1
    (row,) = published.query("FROM provenance WHERE quarter = '2022Q1'").itertuples()
    assert (row.is_current, row.withdrawn_by, row.withdrawal_reason) == (
        False,
        "me",
        "Wrong frame.",
    )
    assert on_record(published).items() >= kept.items()
    assert sorted(path.name for path in reports.glob("[!.]*")) == [
        "2022Q2",
        "index.html",
        "sdmx_withdrawn.csv",
    ]
    assert not [path for path in reports.glob("2022Q2/*.csv") if "2022Q1" in path.read_text()]
    assert (reports / "2022Q2/press release.txt").exists()
    assert (published.warehouse / "withdrawn/2022Q1-r1/report.html").exists()
    assert "Wrong frame." in (reports / "index.html").read_text()
    assert "Wrong frame." in command(published, "status")[1]
    assert [post["text"].split(".")[0] for post in webhook.posts] == ["wakat: 2022Q1 was withdrawn"]
    assert command(published, "verify")[0] == 0

    assert run_key(published.settings, Q1) is None
    assert publish(published.build(), SENSOR).is_draft
    assert published.query("FROM estimates WHERE quarter = '2022Q1'").empty
    assert published.publish().number == 2  # a person may
    assert not published.query("FROM changes").empty


def test_the_only_quarter_can_be_withdrawn_and_no_old_backup_brings_it_back(published, command):
    assert command(published, "withdraw", "2022Q1", "--reason", "Too early.")[0] == 0
    assert published.query("FROM headline_estimates").empty
    (published.warehouse / "releases/2022Q1/0001.withdrawn.json").unlink()
    assert "releases/ lacks that withdrawal" in command(published, "rebuild")[1]
    shutil.rmtree(published.warehouse / "withdrawn")  # the database still knows
    assert "holds the withdrawal of release 1" in command(published, "rebuild")[1]


def test_a_rerun_with_nothing_changed_writes_nothing(published, command):
    def times():
        paths = [path for path in published.warehouse.rglob("*") if path.name != ".lock"]
        return {path: path.stat().st_mtime_ns for path in paths if path.is_file()}

    before = times()
    assert "Nothing has changed" in command(published, "run", "2022Q1")[1]
    assert times() == before
    (report := published.warehouse / "reports/2022Q1/report.html").unlink()
    command(published, "run", "2022Q1")
    assert report.exists()


def test_status_names_every_input_that_a_quarter_lacks(published, command):
    published.edit('last_quarter = "2022Q2"', 'last_quarter = "2022Q3"')
    published.edit("[inputs]", '[inputs]\noccupations = "synthetic/{quarter}/jobs.csv"')
    (published.folder / "synthetic/2022Q2/jobs.csv").touch()
    status, said = command(published, "status")
    assert status == 0 and "2022Q1    published: release 1" in said
    assert "2022Q2    ready to run" in said
    assert "2022Q3    waiting for: offers, survey, occupations" in said
    assert "2022Q3/survey.csv" in said and "2022Q3/jobs.csv" in said
    assert "never calls the service" in said and "never seen alive" in said


def test_status_gives_a_long_run_of_empty_quarters_one_line(published, command):
    published.edit('first_quarter = "2022Q1"', 'first_quarter = "2020Q1"')
    said = command(published, "status")[1]
    assert "2020Q1 to 2021Q4  waiting for: offers, survey" in said and "Lacks" not in said


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        (["run", "--help"], {"pandas", "pydantic"}),
        (["run", "2022Q1"], {"dagster", "numba", "statsmodels", "matplotlib", "requests"}),
        (["status"], {"dagster", "numba", "statsmodels", "matplotlib"}),
    ],
    ids=["help", "a rerun", "status"],
)
def test_a_command_imports_only_what_it_uses(published, arguments, unused):
    finished = published.wakat(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}
    assert finished.returncode == 0 and "click" in imported and not imported & unused


def test_a_report_that_cannot_be_written_publishes_nothing(published, in_view, monkeypatch):
    def fail(*_, **__):
        raise OSError("No space left on device")

    before = in_view(published)
    monkeypatch.setattr("pipelines.publishing.reports.write_report", fail)
    with pytest.raises(OSError, match="No space"):
        published.publish("2022Q2", report=True)
    assert in_view(published) == before and not (published.warehouse / "releases/2022Q2").exists()
