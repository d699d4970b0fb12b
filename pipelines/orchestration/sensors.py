"""Sensors: estimate when the files arrive, and let no failure pass in silence."""

import json
from collections.abc import Iterator
from typing import Any

import dagster as dg

from pipelines.common.clock import now
from pipelines.common.errors import SettingsError
from pipelines.common.periods import Quarter
from pipelines.orchestration.jobs import QUARTER_JOB
from pipelines.orchestration.resources import Project
from pipelines.publishing.alerts import send_alert
from pipelines.publishing.readiness import input_state, run_key
from pipelines.publishing.watch import alerting, keep_watch
from pipelines.settings.last_good import alert_settings


def sensors(quarter_job: Any, running: bool) -> list[dg.SensorDefinition]:
    status = dg.DefaultSensorStatus.RUNNING if running else dg.DefaultSensorStatus.STOPPED

    @dg.sensor(job=quarter_job, minimum_interval_seconds=30, default_status=status)
    def inputs_sensor(
        context: dg.SensorEvaluationContext, project: Project
    ) -> Iterator[dg.RunRequest | dg.SkipReason]:
        """Estimates a quarter when its files arrive or change, once two looks find them alike."""
        try:
            settings, earlier = project.settings(), json.loads(context.cursor or "{}")
        except SettingsError as error:  # watch_sensor raises the alarm
            yield dg.SkipReason(str(error))
            return
        with alerting(project.config_file, "inputs_sensor"):
            ended = (quarter for quarter in settings.quarters if quarter.last_day < now().date())
            states = {str(each): state for each in ended if (state := input_state(settings, each))}
            settled = [
                quarter for quarter, state in states.items() if earlier.get(quarter) == state
            ]
            keys = {quarter: run_key(settings, Quarter.parse(quarter)) for quarter in settled}
        if not states:
            yield dg.SkipReason(
                "No quarter has settled files of its own. The path in inputs.survey must hold "
                "{quarter}."
            )
        for quarter, key in keys.items():
            if key:
                yield dg.RunRequest(run_key=key, partition_key=quarter)
        context.update_cursor(json.dumps(states))

    @dg.sensor(minimum_interval_seconds=60, default_status=status)
    def watch_sensor(project: Project) -> dg.SkipReason:
        """Raises the alarm if wakat.toml is broken, and sends what the webhook has not taken."""
        return dg.SkipReason(keep_watch(project.config_file) or "All is well.")

    @dg.run_failure_sensor(minimum_interval_seconds=15, default_status=status)
    def failure_sensor(context: dg.RunFailureSensorContext, project: Project) -> None:
        """Posts each failed run to the webhook."""
        failures: list[Any] = [
            event.event_specific_data for event in context.get_step_failure_events()
        ]
        reasons = [
            each.error.message.strip().removeprefix("dagster._core.definitions.events.Failure: ")
            for each in failures
            if each.error
        ]
        # A run from the graph's page has a job name that means nothing to the office.
        job = context.dagster_run.job_name.replace("__ASSET_JOB", "a run from the UI")
        subject = f"{QUARTER_JOB} {context.partition_key}" if context.partition_key else job
        message = " ".join(reasons) or context.failure_event.message or ""
        if problem := send_alert(alert_settings(project.config_file), subject, message):
            context.log.warning(problem)

    return [inputs_sensor, watch_sensor, failure_sensor]
