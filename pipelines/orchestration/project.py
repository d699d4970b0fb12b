"""Everything that Dagster knows of one project."""

import dagster as dg

from pipelines.demo.simulations import STUDIES
from pipelines.orchestration import jobs, schedules, sensors
from pipelines.orchestration.assets.capture import CAPTURE_JOB, archive_asset
from pipelines.orchestration.assets.simulations import simulation_asset
from pipelines.settings.project import Settings


def project_definitions(settings: Settings) -> dg.Definitions:
    archive, running = archive_asset(settings), not settings.synthetic  # the demo is long past
    capture_job = dg.define_asset_job(CAPTURE_JOB, [archive], description="Archive today's offers.")
    always = dg.Definitions(
        assets=[archive, *map(simulation_asset, STUDIES)],
        jobs=[capture_job, jobs.approve_quarter, jobs.check_freshness, jobs.verify_job],
        schedules=schedules.schedules(settings, running),
        sensors=sensors.sensors(running),
    )
    parts = [jobs.quarter_definitions(settings), always]
    if settings.flash.enabled:
        automation = dg.Definitions(
            schedules=[schedules.flash_schedule(settings, running)],
            sensors=[sensors.flash_sensor(running)],
        )
        parts += [jobs.flash_definitions(settings), automation]
    return dg.Definitions.merge(*parts)
