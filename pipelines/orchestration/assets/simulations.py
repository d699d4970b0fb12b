"""An asset for each simulation study."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from pipelines.demo.simulations import STUDIES, readable_summary, simulate
from pipelines.orchestration import metadata
from pipelines.orchestration.assets.common import SCHEMA
from pipelines.orchestration.resources import Project, plain_failures
from pipelines.reporting.formats import markdown


class SimulationConfig(dg.Config):
    runs: int | None = None
    seed: int = 0


def simulation_asset(study: str) -> dg.AssetsDefinition:
    schema = metadata.plain_schema(
        estimator="With its scenario, outcome and variance.",
        bias="The mean error.",
        sd="The true standard deviation.",
        coverage="Of 95% intervals.",
    )

    @dg.asset(
        name=f"simulation_{study}",
        description=f"{STUDIES[study].description}, on synthetic data. Select it on its own.",
        group_name="simulations",
        metadata={SCHEMA: schema},
        output_required=False,
    )
    def asset(
        context: dg.AssetExecutionContext, config: SimulationConfig, project: Project
    ) -> Iterator[Any]:
        if not _is_on_its_own(context):
            context.log.warning("Skipped: a simulation runs only when nothing else is selected.")
            return
        done = 0

        def progress(runs: int) -> None:
            nonlocal done
            if (done := done + runs) % 50 == 0:
                context.log.info(f"{done} runs done")

        with plain_failures():
            settings = project.settings()
            workers = settings.estimation.scheduler or settings.estimation.workers
            summary = simulate(
                study, settings.root / "simulations", config.runs, config.seed, workers, progress
            )
        table = dg.MetadataValue.md(markdown(readable_summary(summary)))
        yield dg.MaterializeResult(metadata={**metadata.frame_metadata(summary), "summary": table})

    return asset


def _is_on_its_own(context: dg.AssetExecutionContext) -> bool:
    """A study takes every core for a long time, so "Materialize all" must not start one."""
    selected = context.run.asset_selection or ()
    # A backfill of quarters gives the assets that have no quarter a run of their own.
    return (
        bool(selected)
        and all(key.path[0].startswith("simulation_") for key in selected)
        and not context.run.tags.keys() & {"dagster/backfill", "dagster/partition"}
    )
