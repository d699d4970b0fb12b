"""Tonight's download."""

import dagster as dg

from pipelines.orchestration.assets.common import ARCHIVED_FILES, SCHEMA
from pipelines.orchestration.resources import Project, plain_failures
from pipelines.registers.capture import capture


class CaptureConfig(dg.Config):
    only_missing: bool = False


@dg.asset(group_name="capture", metadata={SCHEMA: ARCHIVED_FILES})
def cbop_archive(
    context: dg.AssetExecutionContext, config: CaptureConfig, project: Project
) -> dg.MaterializeResult:
    """Today's CBOP offers, archived byte for byte. It has no quarter: CBOP has no history."""
    with plain_failures():
        settings = project.service_settings()
        if settings.synthetic and not settings.cbop.is_local:
            return dg.MaterializeResult(
                metadata={"note": "The synthetic offers are already archived."}
            )
        snapshots = capture(settings, context.log.info, only_missing=config.only_missing)
    found = {
        each.folder.parents[1].name: f"{each.day}, SHA-256 {each.checksum}" for each in snapshots
    }
    return dg.MaterializeResult(metadata={"dagster/row_count": len(snapshots), **found})
