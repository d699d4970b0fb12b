"""Tonight's download."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from pipelines.orchestration import metadata
from pipelines.orchestration.assets.common import is_chosen_alone
from pipelines.orchestration.resources import Project, plain_failures
from pipelines.registers.capture import capture
from pipelines.registers.service import service_of
from pipelines.settings.project import Settings

CAPTURE_JOB = "capture"


class CaptureConfig(dg.Config):
    only_missing: bool = False


def archive_name(settings: Settings) -> str:
    return f"{settings.register.kind}_archive"


def archive_asset(settings: Settings) -> dg.AssetsDefinition:
    name = archive_name(settings)

    @dg.asset(
        name=name,
        description=f"Today's offers from {settings.register.name}, archived as they came. It "
        "spends the night's calls, so it runs only when it is selected on its own.",
        group_name="capture",
        metadata={metadata.SCHEMA: metadata.ARCHIVED_FILES},
        output_required=False,
    )
    def asset(
        context: dg.AssetExecutionContext, config: CaptureConfig, project: Project
    ) -> Iterator[Any]:
        if context.job_name != CAPTURE_JOB and not is_chosen_alone(context, name):
            context.log.warning("Skipped: a capture runs only when nothing else is selected.")
            return
        with plain_failures():
            current = project.service_settings()
            if service_of(current).is_off_limits:
                context.log.warning("Skipped: a synthetic project never calls the service.")
                return
            snapshots = capture(current, context.log.info, only_missing=config.only_missing)
        yield dg.MaterializeResult(metadata=metadata.snapshot_metadata(snapshots))

    return asset
