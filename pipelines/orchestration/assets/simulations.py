"""An asset for each simulation study."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from pipelines.demo.simulations import STUDIES, readable_summary, simulate
from pipelines.orchestration import metadata
from pipelines.orchestration.assets.common import is_chosen_alone
from pipelines.orchestration.resources import Project, plain_failures
from pipelines.reporting.formats import markdown

_SUMMARY = metadata.plain_schema(
    scenario="How the synthetic samples were drawn.",
    outcome="What was estimated.",
    estimator="The estimator.",
    variance="How its standard error was estimated.",
    runs="The number of simulated samples.",
    bias="The mean error.",
    sd="The true standard deviation.",
    coverage="The share of 95% intervals that held the truth.",
)


class SimulationConfig(dg.Config):
    runs: int | None = None
    seed: int = 0


def simulation_asset(study: str) -> dg.AssetsDefinition:
    @dg.asset(
        name=f"simulation_{study}",
        description=f"{STUDIES[study].description}, on synthetic data. Select it on its own.",
        group_name="simulations",
        metadata={metadata.SCHEMA: _SUMMARY},
        output_required=False,
    )
    def asset(
        context: dg.AssetExecutionContext, config: SimulationConfig, project: Project
    ) -> Iterator[Any]:
        if not is_chosen_alone(context, "simulation_"):  # a study takes every core for long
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
        yield dg.MaterializeResult(metadata={metadata.ROWS: len(summary), "summary": table})

    return asset
