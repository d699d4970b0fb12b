"""Everything that Dagster knows of one project."""

import dagster as dg

from pipelines.demo.simulations import STUDIES
from pipelines.orchestration.assets.capture import cbop_archive
from pipelines.orchestration.assets.simulations import simulation_asset
from pipelines.orchestration.jobs import approve_quarter, quarter_definitions, verify_job
from pipelines.orchestration.schedules import schedules
from pipelines.orchestration.sensors import sensors
from pipelines.registers.service import service_of
from pipelines.settings.project import Settings


def project_definitions(settings: Settings) -> dg.Definitions:
    quarterly = quarter_definitions(settings)
    (quarter_job,) = quarterly.jobs or ()
    capture_job = dg.define_asset_job(
        "capture", [cbop_archive], description="Archive today's offers."
    )
    running = not settings.synthetic  # the demo's quarters are long past
    return dg.Definitions.merge(
        quarterly,
        dg.Definitions(
            assets=[cbop_archive, *map(simulation_asset, STUDIES)],
            jobs=[capture_job, approve_quarter, verify_job],
            schedules=schedules(
                service_of(settings), capture_job, quarter_job, verify_job, running
            ),
            sensors=sensors(quarter_job, running),
        ),
    )
