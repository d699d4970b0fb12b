"""Everything that Dagster knows of one project."""

import dagster as dg

from pipelines.demo.simulations import STUDIES
from pipelines.orchestration.assets import cbop_archive, quarterly_assets, simulation_asset
from pipelines.orchestration.automation import schedules, sensors
from pipelines.orchestration.resources import Project
from pipelines.settings.project import Settings

QUARTER_JOB = "estimate_quarter"


def project_definitions(settings: Settings) -> dg.Definitions:
    quarterly = quarterly_assets(
        settings, dg.StaticPartitionsDefinition(list(map(str, settings.quarters)))
    )
    quarter_job = dg.define_asset_job(
        QUARTER_JOB, quarterly, description="A quarter, from its snapshot to its report."
    )
    capture_job = dg.define_asset_job(
        "capture", [cbop_archive], description="Archive today's offers."
    )
    running = not settings.synthetic  # the demo's quarters are long past
    return dg.Definitions(
        assets=[cbop_archive, *quarterly, *map(simulation_asset, STUDIES)],
        jobs=[quarter_job, capture_job],
        schedules=schedules(capture_job, quarter_job, running),
        sensors=sensors(quarter_job, running),
        resources={
            "project": Project(
                config_file=str(settings.path), scheduler=settings.estimation.scheduler
            )
        },
        executor=dg.in_process_executor,  # estimation uses every core by itself
    )
