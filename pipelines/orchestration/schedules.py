"""Schedules: capture around each period's end, look at it the morning after, and verify daily."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import date
from typing import Any

import dagster as dg

from pipelines.common.periods import Month, Quarter
from pipelines.orchestration.assets.capture import CAPTURE_JOB, archive_name
from pipelines.orchestration.jobs import FLASH_JOB, QUARTER_JOB, verify_job
from pipelines.orchestration.resources import Project
from pipelines.publishing.readiness import input_state
from pipelines.publishing.watch import alerting
from pipelines.registers.nights import CAPTURE_MINUTE, Night, capture_times
from pipelines.registers.service import service_of
from pipelines.releases.release import all_releases, last_release
from pipelines.settings.project import Settings

Tick = dg.RunRequest | dg.SkipReason


def schedules(settings: Settings, running: bool) -> list[dg.ScheduleDefinition]:
    @_schedule(settings, running, CAPTURE_JOB, capture_crons(settings))
    def capture_schedule(context: dg.ScheduleEvaluationContext, project: Project) -> Tick:
        """Tries each hour of the nights that are captured, until that night's feeds are archived.

        `watch_sensor` gives the time of the next call, or why there will be none.
        """
        current = project.service_settings()  # which raises its own alarm
        with alerting(project.config_file, "capture_schedule"):
            if reason := Night(current, context.scheduled_execution_time).reason_not_to_capture():
                return dg.SkipReason(reason)
        config = {archive_name(settings): {"config": {"only_missing": True}}}
        return dg.RunRequest(run_config={"ops": config})

    @_schedule(settings, running, QUARTER_JOB, "0 8 1 1,4,7,10 *")
    def quarterly_schedule(context: dg.ScheduleEvaluationContext, project: Project) -> Tick:
        """Runs a quarter the morning after it ends or, if its survey is not in, reads its offers.

        Either way a missed night fails the run, and so raises the alarm while it is still news.
        """
        with alerting(project.config_file, "quarterly_schedule"):
            current = project.settings()
            ended = Quarter.of(context.scheduled_execution_time.date()) - 1
            if ended not in current.quarters:
                return dg.SkipReason(f"{ended} is not among this project's quarters.")
            offers_only = [dg.AssetKey("snapshot"), dg.AssetKey("offers")]
            selection = None if input_state(current, ended) else offers_only
        return dg.RunRequest(partition_key=str(ended), asset_selection=selection)

    @_schedule(settings, running, verify_job.name, "30 9 * * *")  # when someone can be told
    def verify_schedule() -> Tick:
        """Checks the archive, the releases and the database every morning."""
        return dg.RunRequest()

    return [capture_schedule, quarterly_schedule, verify_schedule]


def flash_schedule(settings: Settings, running: bool) -> dg.ScheduleDefinition:
    @_schedule(settings, running, FLASH_JOB, "0 8 1 * *")
    def flash_schedule(context: dg.ScheduleEvaluationContext, project: Project) -> Tick:
        """Runs the past month's flash if it is still not out, so that the cause is reported."""
        with alerting(project.config_file, "flash_schedule"):
            current = project.settings()
            ended = Month.of(context.scheduled_execution_time.date()) - 1
            if ended not in current.months:
                return dg.SkipReason(f"{ended} is not among this project's months.")
            if last_release(all_releases(current.root), ended):
                return dg.SkipReason(f"The flash of {ended} has been made.")
        return dg.RunRequest(partition_key=str(ended))

    return flash_schedule


def capture_crons(settings: Settings) -> list[str]:
    """Return cron lines for just the nights that are captured, so that "Next tick" is one."""
    hours: dict[tuple[int, int], set[int]] = defaultdict(set)
    # A common year and a leap year between them have every date that can be such a night.
    for at in capture_times(service_of(settings), date(2023, 1, 1), days=365 + 366):
        hours[at.month, at.day].add(at.hour)
    days: dict[tuple[str, int], set[int]] = defaultdict(set)
    for (month, day), own in hours.items():
        days[_listed(own), month].add(day)
    months: dict[tuple[str, str], set[int]] = defaultdict(set)
    for (times, month), own in days.items():
        months[times, _listed(own)].add(month)
    return [
        f"{CAPTURE_MINUTE} {times} {dates} {_listed(own)} *"
        for (times, dates), own in months.items()
    ]


def _listed(numbers: Iterable[int]) -> str:
    """Write numbers as a cron field, such as 0-6,17-23."""
    chosen = set(numbers)
    starts = sorted(number for number in chosen if number - 1 not in chosen)
    ends = sorted(number for number in chosen if number + 1 not in chosen)
    return ",".join(f"{a}-{b}" if a < b else str(a) for a, b in zip(starts, ends, strict=True))


def _schedule(
    settings: Settings, running: bool, job: str, cron: str | list[str]
) -> Callable[[Callable[..., Any]], dg.ScheduleDefinition]:
    """Return a decorator for a schedule in the register's time, described by its docstring."""
    status = dg.DefaultScheduleStatus.RUNNING if running else dg.DefaultScheduleStatus.STOPPED
    return lambda evaluate: dg.schedule(
        cron,
        job_name=job,
        description=" ".join((evaluate.__doc__ or "").split()),
        execution_timezone=service_of(settings).timezone.key,
        default_status=status,
    )(evaluate)
