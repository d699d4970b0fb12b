"""The real daemon and web server, driven as the UI drives them."""

import contextlib
import os
import signal
import socket
import subprocess
import time

import pytest
import requests

LOCATION = (
    "{ repositoriesOrError { ... on RepositoryConnection { nodes { name location { name } } } } }"
)
START = "mutation($s: SensorSelector!) { startSensor(sensorSelector: $s) { __typename } }"
BACKFILL = """mutation($p: LaunchBackfillParams!) {
    launchPartitionBackfill(backfillParams: $p) { __typename } }"""
RUNS = "{ runsOrError { ... on Runs { results { status tags { key value } } } } }"
SENSOR = "query($s: SensorSelector!) { sensorOrError(sensorSelector: $s) { ... on Sensor { id } } }"
STOP = "mutation($id: String!) { stopSensor(id: $id) { __typename } }"


def free_port():
    """The next one, which serves the reports, is free too."""
    while True:
        with socket.socket() as first, socket.socket() as second, contextlib.suppress(OSError):
            first.bind(("127.0.0.1", 0))
            second.bind(("127.0.0.1", first.getsockname()[1] + 1))
            return first.getsockname()[1]


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with contextlib.suppress(requests.ConnectionError):
            if found := condition():
                return found
        time.sleep(2)
    pytest.fail("The daemon never got there.")


@contextlib.contextmanager
def running_ui(project):
    port, session = free_port(), requests.Session()
    session.trust_env = False

    def graphql(query, **variables):
        request = {"query": query, "variables": variables}
        reply = session.post(f"http://127.0.0.1:{port}/graphql", json=request, timeout=120).json()
        assert "errors" not in reply, reply
        return next(iter(reply["data"].values()))

    command = project.command("ui", "--port", str(port))
    with subprocess.Popen(command, start_new_session=True) as process:
        try:
            yield graphql
        finally:
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(30)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.slow
def test_the_daemon_publishes_backfills_and_raises_the_alarm(project, webhook):
    project.append(f'[alerts]\nwebhook = "{webhook.url}"\n[cbop]\nurl = "{webhook.url}/unused"')
    survey = project.folder / "synthetic/2022Q2/survey.csv"
    good = survey.read_text()
    survey.write_text(good.replace("weight", "mass"))

    with running_ui(project) as graphql:

        def statuses(tag):
            runs = graphql(RUNS)["results"]
            return sorted(run["status"] for run in runs if tag in {t["key"] for t in run["tags"]})

        (found,) = wait_for(lambda: graphql(LOCATION).get("nodes"))
        where = {
            "repositoryName": found["name"],
            "repositoryLocationName": found["location"]["name"],
        }
        for name in ("failure_sensor", "inputs_sensor"):
            assert graphql(START, s=where | {"sensorName": name})["__typename"] == "Sensor"
        wait_for(lambda: statuses("dagster/sensor_name") == ["FAILURE", "SUCCESS"])
        assert list(project.query("FROM provenance")["quarter"]) == ["2022Q1"]
        (post,) = wait_for(lambda: webhook.posts)
        assert post["subject"] == "estimate_quarter 2022Q2"
        assert post["message"].startswith(str(survey)) and "weight" in post["message"]

        graphql(STOP, id=graphql(SENSOR, s=where | {"sensorName": "inputs_sensor"})["id"])
        survey.write_text(good)
        backfill = {
            "selector": {
                "partitionSetName": "estimate_quarter_partition_set",
                "repositorySelector": where,
            },
            "partitionNames": ["2022Q1", "2022Q2"],
        }
        assert graphql(BACKFILL, p=backfill)["__typename"] == "LaunchBackfillSuccess"
        wait_for(lambda: statuses("dagster/backfill") == ["SUCCESS", "SUCCESS"])

    assert set(project.query("FROM estimates")["quarter"]) == {"2022Q1", "2022Q2"}
    assert (project.warehouse / "reports/2022Q2/report.html").exists()
    assert len(webhook.posts) == 1
