"""Schedules and sensors: capture around each quarter's end, estimate when the files arrive."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg

from pipelines.cbop.capture import Night, partner_name
from pipelines.common.errors import user_message
from pipelines.common.quarters import POLAND, Quarter, days_from_quarter_end, now
from pipelines.orchestration.alerts import alert_settings, send_alert
from pipelines.orchestration.resources import Project
from pipelines.publishing.readiness import input_state, run_key

# Every hour that the service is open: 14 tries, which leaves calls for the other feeds.
CAPTURE_CRON = "5 0-6,17-23 * * *"
QUARTERLY_CRON = "0 8 1 1,4,7,10 *"


def schedules(capture_job: Any, quarter_job: Any, running: bool) -> list[dg.ScheduleDefinition]:
    status = dg.DefaultScheduleStatus.RUNNING if running else dg.DefaultScheduleStatus.STOPPED

    @dg.schedule(
        job=capture_job,
        cron_schedule=CAPTURE_CRON,
        execution_timezone=POLAND.key,
        default_status=status,
    )
    def capture_schedule(
        context: dg.ScheduleEvaluationContext, project: Project
    ) -> dg.RunRequest | dg.SkipReason:
        """Tries each hour, on the nights around a quarter's end, until every feed is archived."""
        with _alerting(project, "capture_schedule"):
            settings = project.settings()
            night = Night(settings, context.scheduled_execution_time)
            missing, calls_left = night.missing_feeds(), night.calls_left
        if days_from_quarter_end(night.day) > settings.cbop.nights_around:
            return dg.SkipReason(f"{night.day} is not near a quarter's end.")
        if settings.inputs.offers and not partner_name(settings):
            return dg.SkipReason("This project uses saved downloads, and has no partner name.")
        if not missing:
            return dg.SkipReason(f"The offers of {night.day} are archived.")
        if calls_left <= 0:
            return dg.SkipReason("Tonight's calls are used up.")
        return dg.RunRequest(
            run_config={"ops": {"cbop_archive": {"config": {"only_missing": True}}}}
        )

    @dg.schedule(
        job=quarter_job,
        cron_schedule=QUARTERLY_CRON,
        execution_timezone=POLAND.key,
        default_status=status,
    )
    def quarterly_schedule(
        context: dg.ScheduleEvaluationContext, project: Project
    ) -> dg.RunRequest | dg.SkipReason:
        """The morning after a quarter ends: all of it if the survey is in, else just its offers.

        Either way a missed night fails the run, and so raises the alarm while it is still news.
        """
        with _alerting(project, "quarterly_schedule"):
            settings = project.settings()
        ended = Quarter.of(context.scheduled_execution_time.date()) - 1
        if ended not in settings.quarters:
            return dg.SkipReason(f"{ended} is not among this project's quarters.")
        selection = (
            None
            if input_state(settings, ended)
            else [dg.AssetKey("snapshot"), dg.AssetKey("offers")]
        )
        return dg.RunRequest(partition_key=str(ended), asset_selection=selection)

    return [capture_schedule, quarterly_schedule]


def sensors(quarter_job: Any, running: bool) -> list[dg.SensorDefinition]:
    status = dg.DefaultSensorStatus.RUNNING if running else dg.DefaultSensorStatus.STOPPED

    @dg.sensor(job=quarter_job, minimum_interval_seconds=30, default_status=status)
    def inputs_sensor(
        context: dg.SensorEvaluationContext, project: Project
    ) -> Iterator[dg.RunRequest | dg.SkipReason]:
        """Estimates a quarter when its files arrive or change, once two looks find them alike."""
        settings, earlier = project.settings(), json.loads(context.cursor or "{}")
        ended = (quarter for quarter in settings.quarters if quarter.last_day < now().date())
        states = {
            str(quarter): state for quarter in ended if (state := input_state(settings, quarter))
        }
        if not states:
            yield dg.SkipReason(
                "No quarter has settled files of its own. The path in inputs.survey must hold "
                "{quarter}."
            )
        for quarter, state in states.items():
            if earlier.get(quarter) == state and (key := run_key(settings, Quarter.parse(quarter))):
                yield dg.RunRequest(run_key=key, partition_key=quarter)
        context.update_cursor(json.dumps(states))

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
        subject = f"{context.dagster_run.job_name} {context.partition_key or ''}".strip()
        message = " ".join(reasons) or context.failure_event.message or ""
        if problem := send_alert(alert_settings(Path(project.config_file)), subject, message):
            raise dg.Failure(problem)

    return [inputs_sensor, failure_sensor]


@contextmanager
def _alerting(project: Project, subject: str) -> Iterator[None]:
    """A schedule that fails starts no run, so the failure sensor would never hear of it."""
    try:
        yield
    except Exception as error:
        settings = alert_settings(Path(project.config_file))
        send_alert(settings, subject, user_message(error) or repr(error))
        raise
