import itertools
import shutil
from collections import Counter
from datetime import UTC, date, datetime, timedelta

import dagster as dg
import pytest
from dagster._utils.schedules import schedule_execution_time_iterator

from pipelines.common.errors import SettingsError
from pipelines.common.periods import Month, Quarter
from pipelines.orchestration import sensors
from pipelines.orchestration.jobs import QUARTER_JOB
from pipelines.orchestration.project import project_definitions
from pipelines.orchestration.resources import Project
from pipelines.publishing import readiness
from pipelines.registers.cbop.service import TIMEZONE as POLAND
from pipelines.registers.nights import Night


class Automation:
    """Evaluates a project's schedules and sensors as the daemon would. It launches nothing."""

    def __init__(self, project, instance):
        self.project, self.instance, self.cursor = project, instance, None
        self.definitions = project_definitions(project.settings)
        self.resources = {"project": Project(config_file=str(project.config))}
        self.repository = self.definitions.get_repository_def()

    def ticks(self, name, start, end):
        schedule = self.repository.get_schedule_def(name)
        times = schedule_execution_time_iterator(
            start.timestamp(), schedule.cron_schedule, schedule.execution_timezone
        )
        return list(itertools.takewhile(lambda tick: tick < end, times))

    def tick(self, name, moment):
        with dg.build_schedule_context(
            self.instance, moment, self.resources, self.repository
        ) as context:
            return self.repository.get_schedule_def(name).evaluate_tick(context)

    def look(self):
        """The sensor's run keys, by quarter."""
        with dg.build_sensor_context(
            self.instance, self.cursor, repository_def=self.repository, resources=self.resources
        ) as context:
            result = self.repository.get_sensor_def("inputs_sensor").evaluate_tick(context)
        self.cursor = result.cursor
        return {request.partition_key: request.run_key for request in result.run_requests}

    def watch(self):
        with dg.build_sensor_context(
            self.instance, repository_def=self.repository, resources=self.resources
        ) as context:
            return self.repository.get_sensor_def("watch_sensor").evaluate_tick(context)

    def approve(self, **form):
        return self.definitions.resolve_job_def("approve_quarter").execute_in_process(
            {"ops": {"approve_draft": {"config": form}}}, self.instance, raise_on_error=False
        )

    def execute(self, quarter, **options):
        return self.definitions.resolve_job_def(QUARTER_JOB).execute_in_process(
            instance=self.instance, partition_key=quarter, raise_on_error=False, **options
        )

    def report_failure(self, result):
        context = dg.build_run_status_sensor_context(
            "failure_sensor",
            result.get_run_failure_event(),
            self.instance,
            result.dagster_run,
            resources=self.resources,
            partition_key="2022Q1",
        )
        self.repository.get_sensor_def("failure_sensor")(context.for_run_failure())


@pytest.fixture
def automate():
    with dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}}) as instance:
        yield lambda project: Automation(project, instance)


def stock_date(tick):
    return (tick.astimezone(POLAND) - timedelta(hours=12)).date()


def polish(*parts):
    return datetime(*parts, tzinfo=POLAND)


@pytest.mark.parametrize(
    ("last_day", "first_tick_in_utc"),
    [(date(2024, 3, 31), 15), (date(2024, 6, 30), 15), (date(2024, 12, 31), 16)],
    ids=["clocks go forward", "summer", "new year"],
)
def test_capture_is_tried_hourly_on_the_nights_around_a_quarters_end(
    project, automate, last_day, first_tick_in_utc
):
    project.append("[cbop]\nnights_around = 1")
    daemon, noon = automate(project), polish(*last_day.timetuple()[:3], 12)
    ticks = daemon.ticks("capture_schedule", noon - timedelta(days=2), noon + timedelta(days=3))
    assert all(not 7 <= tick.astimezone(POLAND).hour < 17 for tick in ticks)
    assert Counter(map(stock_date, ticks))[last_day] == 14
    edges = [tick for tick in ticks if tick.astimezone(POLAND).hour in (17, 0, 6)]
    runs = [tick for tick in edges if daemon.tick("capture_schedule", tick).run_requests]
    nights = [last_day + timedelta(days=offset) for offset in (-1, 0, 1)]
    assert Counter(map(stock_date, runs)) == dict.fromkeys(nights, 3)
    first = next(tick for tick in runs if stock_date(tick) == last_day).astimezone(UTC)
    assert (first.date(), first.hour) == (last_day, first_tick_in_utc)


def test_the_next_tick_is_a_night_that_is_captured(project, automate):
    def nights(year):
        start, end = polish(year, 1, 10), polish(year + 1, 1, 10)
        return Counter(map(stock_date, automate(project).ticks("capture_schedule", start, end)))

    project.append("[cbop]\nnights_around = 0")
    assert nights(2025) == {Quarter(2025, number).last_day: 14 for number in (1, 2, 3, 4)}
    project.edit("nights_around = 0", "nights_around = 0\n[flash]\nenabled = true")
    ends = {Month(2024, number).last_day for number in range(1, 13)}
    found = nights(2024)
    assert found.keys() == ends | {date(2024, 2, 28)}  # which is skipped in a leap year
    assert {found[each] for each in ends} == {14}


def test_the_night_when_clocks_go_back_is_one_night_within_the_budget(project, automate):
    project.append("[flash]\nenabled = true\n[cbop]\nnights_around = 5\ntolerance_days = 5")
    start, end = polish(2024, 10, 26, 12), polish(2024, 10, 27, 12)
    ticks = automate(project).ticks("capture_schedule", start, end)
    assert set(map(stock_date, ticks)) == {date(2024, 10, 26)}
    assert len({tick.timestamp() for tick in ticks}) == len(ticks) in (14, 15)


def test_capture_stops_once_archived_or_out_of_calls(project, automate):
    daemon, night = automate(project), polish(2023, 1, 1, 3, 5)
    assert "archived" in daemon.tick("capture_schedule", polish(2022, 7, 1, 0, 5)).skip_message
    Night(project.settings, night).record("answered", "pl")
    (request,) = daemon.tick("capture_schedule", night).run_requests  # for the ua feed
    assert dg.validate_run_config(daemon.definitions.resolve_job_def("capture"), request.run_config)
    for _ in range(20):
        Night(project.settings, polish(2022, 12, 31, 18)).spend("ua")
    assert "used up" in daemon.tick("capture_schedule", night).skip_message


def test_the_quarterly_schedule_takes_the_quarter_that_has_just_ended(project, automate):
    project.edit('last_quarter = "2022Q2"', 'last_quarter = "2024Q1"')
    daemon = automate(project)
    ticks = daemon.ticks("quarterly_schedule", polish(2021, 12, 1), polish(2024, 8, 1))
    assert {(tick.day, tick.hour) for tick in ticks} == {(1, 8)}
    before, *results, after = (daemon.tick("quarterly_schedule", tick) for tick in ticks)
    assert not before.run_requests and not after.run_requests
    requests = {result.run_requests[0].partition_key: result.run_requests[0] for result in results}
    assert list(requests) == [str(each) for each in Quarter(2022, 1).through(Quarter(2024, 1))]
    assert requests["2022Q2"].asset_selection is None
    # With no survey yet it reads only the offers, and so fails only if the night was missed.
    offers_only = requests["2022Q3"].asset_selection
    assert daemon.execute("2022Q2", asset_selection=offers_only).success
    assert not daemon.execute("2022Q3", asset_selection=offers_only).success


def test_automation_starts_stopped_only_in_a_synthetic_project(project):
    def statuses():
        definitions = project_definitions(project.settings)
        found = {each.name: each for each in (*definitions.schedules, *definitions.sensors)}
        # It estimates nothing, so it always runs.
        assert found.pop("freshness_sensor").default_status.name == "RUNNING"
        return {each.default_status.name for each in found.values()}

    assert statuses() == {"STOPPED"}
    project.edit("synthetic = true", "")
    assert statuses() == {"RUNNING"}


def test_the_sensor_follows_a_file_from_arrival_to_correction(project, automate):
    shutil.rmtree(project.folder / "synthetic/2022Q2")
    survey, daemon = project.folder / "synthetic/2022Q1/survey.csv", automate(project)
    lines = survey.read_text().splitlines(keepends=True)
    survey.unlink()
    assert daemon.look() == daemon.look() == {}
    for written in (100, 200, len(lines)):
        survey.write_text("".join(lines[:written]))
        assert daemon.look() == {}
    arrival = daemon.look()
    assert list(arrival) == ["2022Q1"]
    assert daemon.look() == arrival  # Dagster launches a key once

    project.publish()
    assert daemon.look() == {}
    survey.write_text("".join(lines))
    project.append("seed = 1")
    assert daemon.look() == daemon.look() == {}  # neither is a correction

    survey.write_text("".join(lines[:-1]))
    assert daemon.look() == {}
    correction = daemon.look()
    project.publish()
    assert daemon.look() == {}
    survey.write_text("".join(lines))
    project.edit("\nseed = 1\n", "")
    assert daemon.look() == {}
    assert len({each["2022Q1"] for each in (arrival, correction, daemon.look())}) == 3


def test_the_sensor_waits_for_files_to_settle_and_for_the_quarter_to_end(
    project, automate, monkeypatch
):
    daemon = automate(project)
    monkeypatch.setattr(sensors, "now", lambda *_: polish(2022, 6, 30, 23, 59))
    daemon.look()
    assert list(daemon.look()) == ["2022Q1"]
    project.edit("settle_seconds = 0", "settle_seconds = 3600")
    assert daemon.look() == daemon.look() == {}


def test_the_sensor_leaves_a_survey_that_names_no_quarter(project, automate):
    project.edit("synthetic/{quarter}/survey.csv", "synthetic/2022Q1/survey.csv")
    daemon = automate(project)
    assert daemon.look() == daemon.look() == {}


def test_a_failing_quarter_is_tried_once_a_day_and_holds_up_no_other(
    project, automate, monkeypatch
):
    (project.warehouse / "archive/pl/2022-03-31/0001/snapshot.json").write_text("damaged")
    daemon, keys = automate(project), []
    daemon.look()
    for moment in (polish(2022, 8, 1, 1), polish(2022, 8, 1, 23), polish(2022, 8, 2, 1)):
        monkeypatch.setattr(readiness, "now", lambda *_, at=moment: at)
        keys.append(daemon.look())
    assert list(keys[0]) == ["2022Q1", "2022Q2"]
    assert keys[0]["2022Q1"] == keys[1]["2022Q1"] != keys[2]["2022Q1"]


def test_a_failed_run_reaches_the_webhook(project, automate, webhook):
    project.append(f'[alerts]\nwebhook = "{webhook.url}"')
    (survey := project.folder / "synthetic/2022Q1/survey.csv").unlink()
    daemon = automate(project)
    from_the_graph = daemon.definitions.resolve_implicit_global_asset_job_def()
    result = from_the_graph.execute_in_process(
        instance=daemon.instance,
        partition_key="2022Q1",
        asset_selection=[dg.AssetKey("survey")],
        raise_on_error=False,
    )
    project.edit("replicates = 20", "replicatse = 20")  # no reason for the alert to be lost
    daemon.report_failure(result)
    (post,) = webhook.posts
    assert post["subject"] == "estimate_quarter 2022Q1"
    assert post["message"] == f"The survey file of 2022Q1, {survey}, does not exist."
    webhook.status = 503
    daemon.report_failure(result)
    webhook.status, webhook.posts = 200, []
    daemon.watch()
    assert [each["message"] for each in webhook.posts].count(post["message"]) == 1


@pytest.mark.parametrize("name", ["capture_schedule", "quarterly_schedule"])
def test_a_schedule_that_cannot_read_its_settings_raises_the_alarm(
    project, automate, webhook, monkeypatch, name
):
    daemon = automate(project)
    monkeypatch.setenv("WAKAT_WEBHOOK", webhook.url)
    project.append("not toml")
    with pytest.raises((SettingsError, dg.DagsterError)):
        daemon.tick(name, polish(2022, 9, 30, 17, 5))
    (post,) = webhook.posts
    assert "not valid TOML" in post["message"]


def test_a_typo_costs_no_night_and_is_reported_once(project, automate, webhook):
    project.append(f'[alerts]\nwebhook = "{webhook.url}"')
    daemon = automate(project)
    assert daemon.watch().skip_message.startswith("All is well. Next capture: none.")
    project.edit("replicates = 20", "replicates = = 20")
    assert daemon.tick("capture_schedule", polish(2022, 9, 30, 17, 5)).run_requests
    assert "last good settings" in daemon.watch().skip_message
    assert daemon.look() == daemon.look() == {}
    (post,) = webhook.posts
    assert post["text"].startswith("wakat: wakat.toml is broken.")
    assert not daemon.execute("2022Q1").success  # no figure comes from the last good settings


def test_manual_approval_stops_a_run_at_a_draft_that_a_job_approves(project, automate, webhook):
    project.append(f'[publication]\napproval = "manual"\n[alerts]\nwebhook = "{webhook.url}"')
    daemon = automate(project)
    result = daemon.execute("2022Q1")
    made = {
        event.asset_key.to_user_string(): event.materialization.metadata
        for event in result.get_asset_materialization_events()
    }
    assert result.success and not made.keys() & {"warehouse", "report"}
    assert not project.database.exists() and not (project.warehouse / "reports/2022Q1").exists()
    (post,), draft = webhook.posts, made["review"]["draft"].value
    assert "waits for approval" in post["text"] and draft in post["message"]
    daemon.look()
    assert list(daemon.look()) == ["2022Q2"]  # the draft is left to its approver
    for alone in ("warehouse", "report"):
        daemon.execute("2022Q1", asset_selection=[dg.AssetKey(alone)])
    assert not daemon.approve(quarter="2022Q1", by=" ").success
    assert not project.database.exists() and len(webhook.posts) == 1

    approved = daemon.approve(quarter="2022Q1", by="head of unit", draft=draft)
    assert project.query("SELECT published_by FROM provenance").values.tolist() == [
        ["head of unit"]
    ]
    assert approved.success
    for asset in ("warehouse", "report"):
        (record,) = daemon.instance.fetch_materializations(dg.AssetKey(asset), limit=9).records
        link = record.asset_materialization.metadata["bulletin (pl)"].value
        assert (record.partition_key, link[-24:]) == ("2022Q1", "/2022Q1/bulletin.pl.html")


def test_verification_runs_daily_and_fails_on_damage(project, automate):
    daemon = automate(project)
    (tick,) = daemon.ticks("verify_schedule", polish(2024, 5, 6), polish(2024, 5, 7))
    assert daemon.tick("verify_schedule", tick).run_requests
    job = daemon.definitions.resolve_job_def("verify")
    assert job.execute_in_process(instance=daemon.instance).success
    next(project.warehouse.glob("archive/ua/*/*/*.zip")).unlink()
    with pytest.raises(dg.Failure, match="zip is missing"):
        job.execute_in_process(instance=daemon.instance)
