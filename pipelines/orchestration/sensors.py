"""Sensors: estimate when inputs arrive, keep the UI true, and let no failure pass in silence."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import dagster as dg

from pipelines.common.clock import now
from pipelines.common.errors import SettingsError, WakatError
from pipelines.common.periods import Month, Period, Quarter, parse_period
from pipelines.orchestration.jobs import FLASH_JOB, QUARTER_JOB, check_freshness
from pipelines.orchestration.mirror import mirror, period_states
from pipelines.orchestration.resources import Project
from pipelines.publishing.alerts import send_alert
from pipelines.publishing.readiness import input_state, run_key
from pipelines.publishing.watch import alerting, keep_watch
from pipelines.registers.nights import describe_next_capture
from pipelines.registers.selection import snapshot_checksum
from pipelines.releases.release import all_releases, last_release, latest, of_kind
from pipelines.settings.last_good import alert_settings
from pipelines.settings.project import Settings

Ticks = Iterator[dg.RunRequest | dg.SkipReason]
_OBSERVED_AT_ONCE = 6  # periods, since their files are read and Dagster gives a sensor a minute


def sensors(running: bool) -> list[dg.SensorDefinition]:
    @_sensor(running, job_name=QUARTER_JOB, minimum_interval_seconds=30)
    def inputs_sensor(context: dg.SensorEvaluationContext, project: Project) -> Ticks:
        """Estimates a quarter when its files arrive or change, once two looks find them alike."""
        idle = "No quarter has settled files of its own. inputs.survey must hold {quarter}."
        yield from _run_when_settled(context, project, "inputs_sensor", _quarter_inputs, idle)

    # It estimates nothing, so the demo has it running too.
    @_sensor(running=True, job_name=check_freshness.name, minimum_interval_seconds=15)
    def freshness_sensor(context: dg.SensorEvaluationContext, project: Project) -> Ticks:
        """Observes the inputs, wakat.toml and the releases, so that what is stale shows so."""
        earlier = json.loads(context.cursor or "{}")
        under_way = dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED])
        busy = {run.tags.get("dagster/partition") for run in context.instance.get_runs(under_way)}
        try:
            settings = project.settings()
            states = {key: each for key, each in period_states(settings).items() if key not in busy}
            changed = [period for period, state in states.items() if earlier.get(period) != state]
            due = {period: states[period] for period in changed[-_OBSERVED_AT_ONCE:]}
            news = mirror(context.instance, settings, due) if due else []
        except WakatError as error:  # watch_sensor or verification raises the alarm
            yield dg.SkipReason(str(error))
            return
        context.update_cursor(json.dumps({key: earlier.get(key) for key in states} | due))
        yield dg.RunRequest() if news else dg.SkipReason("The UI shows what the warehouse holds.")

    @_sensor(running, minimum_interval_seconds=60)
    def watch_sensor(project: Project) -> dg.SkipReason:
        """Gives the next capture's time, reports a broken wakat.toml, and sends waiting alerts."""
        problem = keep_watch(project.config_file)
        coming = describe_next_capture(alert_settings(project.config_file), now())
        return dg.SkipReason(problem or f"All is well. Next capture: {coming}")

    @_sensor(running, dg.run_failure_sensor, minimum_interval_seconds=15)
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
        subject = context.dagster_run.job_name.replace("__ASSET_JOB", "a run from the UI")
        if key := context.partition_key:
            subject = f"{FLASH_JOB if isinstance(parse_period(key), Month) else QUARTER_JOB} {key}"
        message = " ".join(reasons) or context.failure_event.message or ""
        if problem := send_alert(alert_settings(project.config_file), subject, message):
            context.log.warning(problem)

    return [inputs_sensor, freshness_sensor, watch_sensor, failure_sensor]


def flash_sensor(running: bool) -> dg.SensorDefinition:
    @_sensor(running, job_name=FLASH_JOB, minimum_interval_seconds=30)
    def flash_sensor(context: dg.SensorEvaluationContext, project: Project) -> Ticks:
        """Makes a month's flash once the month is over and has its offers. It never revises one."""
        idle = "No month since the last published quarter has offers and lacks a flash."
        yield from _run_when_settled(context, project, "flash_sensor", _month_inputs, idle)

    return flash_sensor


def _run_when_settled(
    context: dg.SensorEvaluationContext,
    project: Project,
    name: str,
    look: Callable[[Settings], dict[Period, str]],
    idle: str,
) -> Ticks:
    """Request a run of each period whose inputs `look` finds as it did the last time."""
    try:
        settings, earlier = project.settings(), json.loads(context.cursor or "{}")
    except SettingsError as error:  # watch_sensor raises the alarm
        yield dg.SkipReason(str(error))
        return
    with alerting(project.config_file, name):
        states = look(settings)
        settled = [period for period, state in states.items() if earlier.get(str(period)) == state]
        keys = {period: key for period in settled if (key := run_key(settings, period))}
    if not keys:
        yield dg.SkipReason("No period needs a run." if states else idle)
    for period, key in keys.items():
        yield dg.RunRequest(run_key=key, partition_key=str(period))
    context.update_cursor(json.dumps({str(period): state for period, state in states.items()}))


def _quarter_inputs(settings: Settings) -> dict[Period, str]:
    today = now(settings.timezone).date()
    ended = (quarter for quarter in settings.quarters if quarter.last_day < today)
    return {each: state for each in ended if (state := input_state(settings, each))}


def _month_inputs(settings: Settings) -> dict[Period, str]:
    """Return the checksum of the offers of each month that is due a flash."""
    releases = all_releases(settings.root)
    if not (published := of_kind(latest(releases), Quarter)):
        return {}
    after, today = published[-1].period.last_day, now(settings.timezone).date()
    found: dict[Period, str] = {}
    for month in settings.months:
        if after < month.last_day < today and not last_release(releases, month):
            with suppress(WakatError, OSError):  # flash_schedule reports a missed night
                found[month] = snapshot_checksum(settings, month)
    return found


def _sensor(
    running: bool, kind: Callable[..., Any] = dg.sensor, **options: Any
) -> Callable[[Callable[..., Any]], dg.SensorDefinition]:
    """Return a decorator for a sensor that its docstring describes."""
    status = dg.DefaultSensorStatus.RUNNING if running else dg.DefaultSensorStatus.STOPPED
    return lambda look: kind(description=look.__doc__, default_status=status, **options)(look)
