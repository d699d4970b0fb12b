"""A quarter's snapshot, and an asset for each of its stages."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from pipelines.common.periods import Quarter
from pipelines.orchestration import metadata
from pipelines.orchestration.assets.common import (
    ARCHIVED_FILES,
    QUARTER_GROUP,
    SCHEMA,
    check_results,
)
from pipelines.orchestration.resources import Project, plain_failures
from pipelines.settings.project import Settings
from pipelines.stages.checking import check_stage, refuse_if_blocked
from pipelines.stages.lists import STAGES, TABLES


def stage_assets(
    settings: Settings, partitions: dg.PartitionsDefinition
) -> list[dg.AssetsDefinition]:
    # It does not depend on cbop_archive: a saved download, or `wakat capture`, serves as well.
    @dg.asset(
        partitions_def=partitions, group_name=QUARTER_GROUP, metadata={SCHEMA: ARCHIVED_FILES}
    )
    def snapshot(context: dg.AssetExecutionContext, project: Project) -> dg.MaterializeResult:
        """The archived download that stands for the quarter: a saved one, or its last night's."""
        with plain_failures():
            found = project.build(context).snapshot
            found.verify()
        return dg.MaterializeResult(
            metadata={
                "dagster/row_count": len(found.paths),
                "folder": dg.MetadataValue.path(found.folder),
                "offers of": str(found.day or "undated"),
                "source": found.source,
                "sha256": found.checksum,
            }
        )

    return [snapshot, *(_stage_asset(name, settings, partitions) for name in STAGES[Quarter])]


def _stage_asset(
    name: str, settings: Settings, partitions: dg.PartitionsDefinition
) -> dg.AssetsDefinition:
    stage, table = STAGES[Quarter][name], "estimates" if name.startswith("estimates") else name

    @dg.asset(
        name=name,
        description=stage.description,
        deps=stage.upstream,
        partitions_def=partitions,
        group_name=QUARTER_GROUP,
        metadata={SCHEMA: metadata.declared_schema(table)} if table in TABLES else None,
        check_specs=[
            dg.AssetCheckSpec(
                check.name,
                asset=name,
                description=check.description,
                blocking=check.name in settings.checks.blocking,
            )
            for check in stage.checks
        ],
    )
    def asset(context: dg.AssetExecutionContext, project: Project) -> Iterator[Any]:
        with plain_failures():
            build = project.build(context)
            facts, results = metadata.stage_metadata(build, name), check_stage(build, name)
        yield dg.MaterializeResult(metadata=facts)
        yield from check_results(results, context.partition_key)
        with plain_failures():
            refuse_if_blocked(build, results)

    return asset
