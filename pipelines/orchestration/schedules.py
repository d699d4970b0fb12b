"""Schedules: capture around each quarter's end, look at it the morning after, verify daily."""

from typing import Any

import dagster as dg

from pipelines.common.periods import Quarter
from pipelines.orchestration.resources import Project
from pipelines.publishing.readiness import input_state
from pipelines.publishing.watch import alerting
from pipelines.registers.nights import CAPTURE_MINUTE, Night
from pipelines.registers.service import Service

QUARTERLY_CRON = "0 8 1 1,4,7,10 *"
VERIFY_CRON = "30 9 * * *"  # when the service is closed, and someone is there to be told


def schedules(
    service: Service, capture_job: Any, quarter_job: Any, verify_job: Any, running: bool
) -> list[dg.ScheduleDefinition]:
    status = dg.DefaultScheduleStatus.RUNNING if running else dg.DefaultScheduleStatus.STOPPED
    shared: dict[str, Any] = {"execution_timezone": service.timezone.key, "default_status": status}
    hourly = f"{CAPTURE_MINUTE} {','.join(map(str, sorted(service.hours)))} * * *"

    @dg.schedule(job=capture_job, cron_schedule=hourly, **shared)
    def capture_schedule(
        context: dg.ScheduleEvaluationContext, project: Project
    ) -> dg.RunRequest | dg.SkipReason:
        """Tries each hour, on the nights around a quarter's end, until every feed is archived."""
        settings = project.service_settings()  # which raises its own alarm
        with alerting(project.config_file, "capture_schedule"):
            night = Night(settings, context.scheduled_execution_time)
            if reason := night.reason_not_to_capture():
                return dg.SkipReason(reason)
        return dg.RunRequest(
            run_config={"ops": {"cbop_archive": {"config": {"only_missing": True}}}}
        )

    @dg.schedule(job=quarter_job, cron_schedule=QUARTERLY_CRON, **shared)
    def quarterly_schedule(
        context: dg.ScheduleEvaluationContext, project: Project
    ) -> dg.RunRequest | dg.SkipReason:
        """The morning after a quarter ends: all of it if the survey is in, else just its offers.

        Either way a missed night fails the run, and so raises the alarm while it is still news.
        """
        with alerting(project.config_file, "quarterly_schedule"):
            settings = project.settings()
            ended = Quarter.of(context.scheduled_execution_time.date()) - 1
            if ended not in settings.quarters:
                return dg.SkipReason(f"{ended} is not among this project's quarters.")
            offers_only = [dg.AssetKey("snapshot"), dg.AssetKey("offers")]
            selection = None if input_state(settings, ended) else offers_only
        return dg.RunRequest(partition_key=str(ended), asset_selection=selection)

    verify_schedule = dg.ScheduleDefinition(
        name="verify_schedule",
        job=verify_job,
        cron_schedule=VERIFY_CRON,
        description="Checks the archive, the releases and the database every morning.",
        **shared,
    )
    return [capture_schedule, quarterly_schedule, verify_schedule]
