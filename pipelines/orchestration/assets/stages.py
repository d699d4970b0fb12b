"""A quarter's snapshot, and an asset for each of its stages. Their versions are fingerprints."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from pipelines.common.periods import Quarter
from pipelines.orchestration import metadata
from pipelines.orchestration.assets.common import QUARTER_GROUP
from pipelines.orchestration.checks import check_results, check_spec, checked_asset
from pipelines.orchestration.resources import Project, plain_failures
from pipelines.orchestration.sources import source_of
from pipelines.settings.project import Settings
from pipelines.stages.build import code_of
from pipelines.stages.checking import check_stage, refuse_if_blocked
from pipelines.stages.lists import STAGES, TABLES
from pipelines.tables.stage import Stage


def stage_assets(
    settings: Settings, partitions: dg.PartitionsDefinition
) -> list[dg.AssetsDefinition]:
    # It does not depend on the capture: a saved download, or `wakat capture`, serves as well.
    @dg.asset(
        deps=[source_of("snapshot")],
        partitions_def=partitions,
        group_name=QUARTER_GROUP,
        metadata={metadata.SCHEMA: metadata.ARCHIVED_FILES},
    )
    def snapshot(context: dg.AssetExecutionContext, project: Project) -> dg.MaterializeResult:
        """The archive's copy of the quarter's download, checked against its checksums."""
        with plain_failures():
            build = project.build_after(context, "snapshot")
            build.snapshot.verify()
        return dg.MaterializeResult(
            metadata=metadata.snapshot_metadata([build.snapshot]),
            data_version=dg.DataVersion(build.fingerprint("snapshot")),
        )

    stages = STAGES[Quarter].values()
    return [snapshot, *(_stage_asset(stage, settings, partitions) for stage in stages)]


def _stage_asset(
    stage: Stage, settings: Settings, partitions: dg.PartitionsDefinition
) -> dg.AssetsDefinition:
    name, blocking = stage.name, settings.checks.blocking
    spec = dg.AssetSpec(
        name,
        description=stage.description,
        deps=[*stage.upstream, source_of(name)],
        partitions_def=partitions,
        group_name=QUARTER_GROUP,
        code_version=code_of(stage),
        metadata={metadata.SCHEMA: metadata.schema(TABLES[name])} if name in TABLES else None,
    )
    check_specs = [
        check_spec(each.name, each.description, name, partitions, blocking=each.name in blocking)
        for each in stage.checks
    ]

    # Of the steps that are ready, Dagster then takes the one that is built first.
    @checked_asset(spec, check_specs, priority=-1 - list(STAGES[Quarter]).index(name))
    def asset(context: dg.AssetExecutionContext, project: Project) -> Iterator[Any]:
        with plain_failures():
            build = project.build_after(context, name)
            facts, results = metadata.stage_metadata(build, stage), check_stage(build, name)
        yield dg.MaterializeResult(
            metadata=facts, data_version=dg.DataVersion(build.fingerprint(name))
        )
        yield from check_results(context, results)
        with plain_failures():
            refuse_if_blocked(build, results)

    return asset
