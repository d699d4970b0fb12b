"""One asset for each stage of a quarter, and for capturing, publishing and simulating."""

import os
from collections.abc import Iterator
from typing import Any

import dagster as dg

from pipelines.cbop.capture import capture
from pipelines.common.quarters import Quarter
from pipelines.demo.simulations import STUDIES, readable_summary, simulate
from pipelines.orchestration import metadata
from pipelines.orchestration.resources import Project, plain_failures
from pipelines.publishing.publish import publish
from pipelines.quarterly.checks import CHECKS, check_stage, refuse_if_blocked
from pipelines.quarterly.stages import STAGES
from pipelines.reporting.formats import markdown
from pipelines.reporting.report import REPORT, write_reports
from pipelines.settings.project import Settings
from pipelines.warehouse.database import DATABASE

REPORTS_URL = "WAKAT_REPORTS_URL"
_GROUP = "quarter"  # one group, because the UI draws several as closed boxes
_SCHEMA = "dagster/column_schema"
_FILES = metadata.plain_schema(file="A file as the service sent it.", sha256="Its checksum.")
_PUBLISHED_AS = {"cbop_units": "cbop_units", "survey_units": "survey_units"}


class CaptureConfig(dg.Config):
    only_missing: bool = False


class SimulationConfig(dg.Config):
    runs: int | None = None
    seed: int = 0


@dg.asset(group_name="capture", metadata={_SCHEMA: _FILES})
def cbop_archive(
    context: dg.AssetExecutionContext, config: CaptureConfig, project: Project
) -> dg.MaterializeResult:
    """Today's CBOP offers, archived byte for byte. It has no quarter: CBOP has no history."""
    with plain_failures():
        settings = project.settings()
        if settings.synthetic and "url" not in settings.cbop.given():
            return dg.MaterializeResult(
                metadata={"note": "The synthetic offers are already archived."}
            )
        snapshots = capture(settings, context.log.info, only_missing=config.only_missing)
    found = {
        each.folder.parents[1].name: f"{each.day}, SHA-256 {each.checksum}" for each in snapshots
    }
    return dg.MaterializeResult(metadata={"dagster/row_count": len(snapshots), **found})


def quarterly_assets(
    settings: Settings, partitions: dg.PartitionsDefinition
) -> list[dg.AssetsDefinition]:
    # It does not depend on cbop_archive: a saved download, or `wakat capture`, serves as well.
    @dg.asset(partitions_def=partitions, group_name=_GROUP, metadata={_SCHEMA: _FILES})
    def snapshot(context: dg.AssetExecutionContext, project: Project) -> dg.MaterializeResult:
        """The archived download that stands for the quarter: a saved one, or its last night's."""
        with plain_failures():
            found = project.build(context.partition_key).snapshot
        facts = {
            "offers of": str(found.day or "undated"),
            "source": found.source,
            "sha256": found.checksum,
        }
        return dg.MaterializeResult(
            metadata={
                "dagster/row_count": len(found.paths),
                "folder": dg.MetadataValue.path(found.folder),
                **facts,
            }
        )

    @dg.asset(
        partitions_def=partitions,
        deps=["estimates"],
        group_name=_GROUP,
        kinds={"duckdb"},
        metadata={_SCHEMA: metadata.declared_schema("estimates")},
    )
    def warehouse(context: dg.AssetExecutionContext, project: Project) -> dg.MaterializeResult:
        """wakat.duckdb, holding every published quarter, replaced in one step."""
        with plain_failures():
            build = project.build(context.partition_key)
            release = publish(build)
        estimates = release.table("estimates")
        facts: dict[str, Any] = {
            "database": dg.MetadataValue.path(build.settings.root / DATABASE),
            "release": release.number,
            "synthetic": build.settings.synthetic,
        }
        return dg.MaterializeResult(
            metadata={
                "dagster/row_count": len(estimates),
                **metadata.estimate_metadata(estimates, release.facts["headline"]),
                **facts,
            }
        )

    @dg.asset(
        partitions_def=partitions,
        deps=[warehouse],
        group_name=_GROUP,
        metadata={_SCHEMA: metadata.plain_schema(file="The report, a CSV export or the workbook.")},
    )
    def report(context: dg.AssetExecutionContext, project: Project) -> dg.MaterializeResult:
        """The quarter's HTML report, and its CSV and xlsx exports. They hold aggregates only."""
        with plain_failures():
            path = write_reports(project.settings().root, Quarter.parse(context.partition_key))
        facts: dict[str, Any] = {
            "dagster/row_count": len(list(path.parent.iterdir())),
            "file": dg.MetadataValue.path(path),
        }
        if served_at := os.environ.get(REPORTS_URL):
            facts["open the report"] = dg.MetadataValue.url(
                f"{served_at}/{context.partition_key}/{REPORT}"
            )
        return dg.MaterializeResult(metadata=facts)

    return [
        snapshot,
        *(_stage_asset(name, settings, partitions) for name in STAGES),
        warehouse,
        report,
    ]


def _stage_asset(
    name: str, settings: Settings, partitions: dg.PartitionsDefinition
) -> dg.AssetsDefinition:
    stage, is_estimate = STAGES[name], name.startswith("estimates")
    table = "estimates" if is_estimate else _PUBLISHED_AS.get(name)

    @dg.asset(
        name=name,
        description=stage.description,
        deps=stage.upstream,
        partitions_def=partitions,
        group_name=_GROUP,
        metadata={_SCHEMA: metadata.declared_schema(table)} if table else None,
        check_specs=[
            dg.AssetCheckSpec(
                check.__name__,
                asset=name,
                description=check.__doc__,
                blocking=check.__name__ in settings.checks.blocking,
            )
            for check in CHECKS.get(name, ())
        ],
    )
    def asset(context: dg.AssetExecutionContext, project: Project) -> Iterator[Any]:
        with plain_failures():
            build = project.build(context.partition_key)
            facts, results = metadata.stage_metadata(build, name), check_stage(build, name)
        yield dg.MaterializeResult(metadata=facts)
        for result in results:
            severity = (
                dg.AssetCheckSeverity.ERROR if result.blocking else dg.AssetCheckSeverity.WARN
            )
            facts = {"quarter": context.partition_key, "value": result.value}
            yield dg.AssetCheckResult(
                check_name=result.name,
                passed=result.passed,
                severity=severity,
                description=result.message,
                metadata=facts,
            )
        with plain_failures():
            refuse_if_blocked(build, results)

    return asset


def simulation_asset(study: str) -> dg.AssetsDefinition:
    schema = metadata.plain_schema(
        estimator="With its scenario, outcome and variance.",
        bias="The mean error.",
        sd="The true standard deviation.",
        coverage="Of 95% intervals.",
    )

    @dg.asset(
        name=f"simulation_{study}",
        description=f"{STUDIES[study].description}, on synthetic data.",
        group_name="simulations",
        metadata={_SCHEMA: schema},
    )
    def asset(
        context: dg.AssetExecutionContext, config: SimulationConfig, project: Project
    ) -> dg.MaterializeResult:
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
        return dg.MaterializeResult(metadata={**metadata.frame_metadata(summary), "summary": table})

    return asset
