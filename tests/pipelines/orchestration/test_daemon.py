"""The real daemon and web server, driven as the UI drives them. One start serves many cases."""

import os
import re
import shutil
import time
from datetime import date, datetime

import dagster as dg
import psutil
import pytest
from dagster._core.definitions.run_request import InstigatorType
from dagster._core.remote_origin import RemoteInstigatorOrigin, RemoteRepositoryOrigin
from dagster._core.scheduler.instigation import InstigatorState, InstigatorStatus
from dagster._core.workspace.load import location_origin_from_module_name

from pipelines.demo.server import StandIn, serving
from pipelines.orchestration.instance import dagster_home
from pipelines.registers.cbop.service import TIMEZONE as POLAND
from pipelines.settings.last_good import load_and_remember
from tests.pipelines.services import running_ui, wait_for

MODULE = "pipelines.orchestration.definitions"
WHERE = {"repositoryName": "__repository__", "repositoryLocationName": MODULE}
RUNS = "{ runsOrError { ... on Runs { results { status jobName tags { key value } } } } }"
LAUNCH = "mutation($p: ExecutionParams!) { launchRun(executionParams: $p) { __typename } }"
BACKFILL = """mutation($p: LaunchBackfillParams!) {
    launchPartitionBackfill(backfillParams: $p) { __typename } }"""
TICK = """mutation($s: ScheduleSelector!, $t: Float) {
    scheduleDryRun(selectorData: $s, timestamp: $t) { ... on DryRunInstigationTick {
        evaluationResult { runRequests { runConfigYaml } } } } }"""
SENSOR = "query($s: SensorSelector!) { sensorOrError(sensorSelector: $s) { ... on Sensor { id } } }"
STOP = "mutation($id: String!) { stopSensor(id: $id) { __typename } }"


def switch_on_under_the_former_name(project, *sensors):
    """As a daemon that ran with the workspace.yaml of wakat 0.1 would have left them."""
    location = location_origin_from_module_name(MODULE, None, None, location_name="wakat")
    repository = RemoteRepositoryOrigin(location, "__repository__")
    home = dagster_home(project.settings, create=True)
    with dg.DagsterInstance.from_config(str(home)) as instance:
        for name in sensors:
            origin = RemoteInstigatorOrigin(repository, name)
            state = InstigatorState(origin, InstigatorType.SENSOR, InstigatorStatus.RUNNING)
            instance.add_instigator_state(state)


def statuses(ui, job_or_tag):
    return sorted(
        run["status"]
        for run in ui.graphql(RUNS)["results"]
        if job_or_tag in {run["jobName"], *(tag["key"] for tag in run["tags"])}
    )


def launch(ui, job, config):
    run = {"selector": WHERE | {"jobName": job}, "runConfigData": config}
    assert ui.graphql(LAUNCH, p=run)["__typename"] == "LaunchRunSuccess"
    assert wait_for(lambda: {"SUCCESS", "FAILURE"} & set(statuses(ui, job))) == {"SUCCESS"}


def posted(webhook, words):
    return wait_for(lambda: [post for post in webhook.posts if words in post["text"]])


def a_typo_costs_no_night_and_a_503_no_alert(ui, project, webhook):
    wait_for(lambda: webhook.refused)
    webhook.status = 200
    (post,) = posted(webhook, "wakat.toml is broken")
    assert "replicatse" in post["message"]
    evening = datetime(2022, 9, 30, 17, 5, tzinfo=POLAND).timestamp()
    tick = ui.graphql(TICK, s=WHERE | {"scheduleName": "capture_schedule"}, t=evening)
    (request,) = tick["evaluationResult"]["runRequests"]
    launch(ui, "capture", request["runConfigYaml"])
    assert (project.warehouse / "archive/pl/2022-09-30/0001").is_dir()
    assert statuses(ui, "estimate_quarter") == []


def the_sensor_stops_at_a_draft_and_a_failure_is_posted(ui, project, webhook):
    project.edit("replicatse", "replicates")
    wait_for(lambda: statuses(ui, "estimate_quarter") == ["FAILURE", "SUCCESS"])
    (post,) = posted(webhook, "estimate_quarter 2022Q2 failed")
    assert "survey.csv" in post["message"] and "weight" in post["message"]
    (post,) = posted(webhook, "2022Q1 is drafted")
    assert not project.database.exists()
    assert ui.session.get(f"{ui.reports}/2022Q1/report.html").status_code == 404
    return re.search(r"--id (\w+)", post["message"])[1]


def a_job_approves_the_draft(ui, project, draft):
    form = {"quarter": "2022Q1", "by": "head of unit", "draft": draft}
    launch(ui, "approve_quarter", {"ops": {"approve_draft": {"config": form}}})
    found = project.query("SELECT quarter, published_by FROM provenance")
    assert found.values.tolist() == [["2022Q1", "head of unit"]]
    assert ui.session.get(f"{ui.reports}/2022Q1/report.html").status_code == 200


def a_backfill_publishes(ui, project, survey):
    sensor = ui.graphql(SENSOR, s=WHERE | {"sensorName": "inputs_sensor"})
    ui.graphql(STOP, id=sensor["id"])
    (project.folder / "synthetic/2022Q2/survey.csv").write_text(survey)
    project.edit('"manual"', '"automatic"')
    partitions = {"partitionSetName": "estimate_quarter_partition_set", "repositorySelector": WHERE}
    backfill = {"selector": partitions, "partitionNames": ["2022Q1", "2022Q2"]}
    assert ui.graphql(BACKFILL, p=backfill)["__typename"] == "LaunchBackfillSuccess"
    wait_for(lambda: statuses(ui, "dagster/backfill") == ["SUCCESS", "SUCCESS"])
    assert list(project.query("FROM provenance ORDER BY ALL")["quarter"]) == ["2022Q1", "2022Q2"]


def the_daemons_death_ends_the_service(ui, project, webhook):
    said = project.wakat("status").stdout
    assert "running; last alive" in said and "Switched off: inputs_sensor" in said
    children = psutil.Process(ui.process.pid).children()
    next(child for child in children if "dagster._daemon" in child.cmdline()).kill()
    assert ui.process.wait(120) == 1
    assert not any(child.is_running() for child in children)
    posted(webhook, "Dagster's daemon ended by signal 9")


@pytest.mark.slow
def test_the_service(project, webhook):
    download = next(project.warehouse.glob("archive/pl/*/*/*.zip")).read_bytes()
    service = StandIn("partner", date(2022, 9, 30), {"pl": download})
    survey = (path := project.folder / "synthetic/2022Q2/survey.csv").read_text()
    path.write_text(survey.replace("weight", "mass"))
    (project.folder / "pipelines").mkdir()
    (project.folder / "pipelines/__init__.py").write_text("raise SystemExit('The user\\'s own.')")
    switch_on_under_the_former_name(project, "failure_sensor", "inputs_sensor")

    with serving(service) as url:
        project.append(f'[cbop]\nurl = "{url}"\npartner = "partner"')
        project.append(f'[publication]\napproval = "manual"\n[alerts]\nwebhook = "{webhook.url}"')
        load_and_remember(project.config)
        project.edit("\nreplicates", "\nreplicatse")
        webhook.status = 503
        with running_ui(project) as ui:
            a_typo_costs_no_night_and_a_503_no_alert(ui, project, webhook)
            draft = the_sensor_stops_at_a_draft_and_a_failure_is_posted(ui, project, webhook)
            a_job_approves_the_draft(ui, project, draft)
            a_backfill_publishes(ui, project, survey)
            the_daemons_death_ends_the_service(ui, project, webhook)
            assert not re.search("DEBUG|No heartbeat", said := ui.log.read_text())
            assert f"Ready: {ui.url}/locations/{MODULE}/asset-groups/quarter\n" in said
    assert len(webhook.posts) == 4


# Each of the service's processes loads this, and so tells the time as the file `shift` says.
SHIFTED_CLOCK = """
import datetime, pathlib, time, types
import dagster._time, pipelines.common.clock

def timestamp():
    return time.time() + float(pathlib.Path(__file__).with_name("shift").read_text())

def now(zone=datetime.UTC):
    return datetime.datetime.fromtimestamp(timestamp(), zone)

dagster._time._mockable_get_current_timestamp = timestamp
dagster._time._mockable_get_current_datetime = now
pipelines.common.clock.datetime = types.SimpleNamespace(now=now)
"""
SCHEDULE = """query($s: ScheduleSelector!, $t: Float) { scheduleOrError(scheduleSelector: $s) {
    ... on Schedule { scheduleState { typeSpecificData { ... on ScheduleData { startTimestamp } } }
                      futureTicks(limit: 1, cursor: $t) { results { timestamp } } } } }"""
PARTITIONS = """{ assetNodeOrError(assetKey: {path: ["report"]}) {
    ... on AssetNode { partitionKeys } } }"""


@pytest.mark.slow
def test_from_a_months_last_night_to_its_flash_unattended(project, webhook, tmp_path):
    def set_clock(*moment):
        (aside := tmp_path / "aside").write_text(
            str(datetime(*moment, tzinfo=POLAND).timestamp() - time.time())
        )
        aside.replace(tmp_path / "shift")

    def next_tick():
        """It is None until the daemon has taken the schedule up."""
        start = datetime(2022, 4, 10, tzinfo=POLAND).timestamp()
        schedule = ui.graphql(SCHEDULE, s=WHERE | {"scheduleName": "capture_schedule"}, t=start)
        tick = datetime.fromtimestamp(schedule["futureTicks"]["results"][0]["timestamp"], POLAND)
        return schedule["scheduleState"]["typeSpecificData"]["startTimestamp"] and tick

    download = next(project.warehouse.glob("archive/pl/2022-03-31/*/*.zip")).read_bytes()
    service = StandIn("partner", date(2022, 4, 30), {"pl": download})
    shutil.rmtree(project.folder / "synthetic/2022Q2")
    project.edit("synthetic = true", "")  # else nothing starts switched on
    project.edit('last_quarter = "2022Q2"', "")
    (tmp_path / "sitecustomize.py").write_text(SHIFTED_CLOCK)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))

    with serving(service) as url:
        project.append(f'[cbop]\nurl = "{url}"\npartner = "partner"\n[flash]\nenabled = true')
        project.append(f'[alerts]\nwebhook = "{webhook.url}"')
        project.publish("2022Q1")
        set_clock(2022, 4, 30, 22, 10)
        with running_ui(project, PYTHONPATH=path) as ui:
            assert f"{wait_for(next_tick):%F %H:%M}" == "2022-04-30 17:05"
            wait_for(lambda: statuses(ui, "check_freshness") == ["SUCCESS"])  # it sees 2022Q1
            set_clock(2022, 4, 30, 23, 5)
            wait_for(lambda: statuses(ui, "capture") == ["SUCCESS"])
            set_clock(2022, 5, 1, 0, 1)
            ended = wait_for(lambda: {"SUCCESS", "FAILURE"} & set(statuses(ui, "estimate_flash")))
            assert (ended, webhook.posts, service.calls) == ({"SUCCESS"}, [], 1)
            flash = project.query("SELECT DISTINCT date::TEXT, base_quarter FROM flash_estimates")
            assert flash.values.tolist() == [["2022-04-30", "2022Q1"]]
            assert ui.session.get(f"{ui.reports}/2022-04/bulletin.en.html").status_code == 200

            assert "2023Q3" not in ui.graphql(PARTITIONS)["partitionKeys"]
            set_clock(2022, 7, 5, 12)  # a new quarter needs no restart
            wait_for(lambda: "2023Q3" in ui.graphql(PARTITIONS)["partitionKeys"])
