"""The jobs: a quarter, a capture, the approval of a draft, and verification."""

import dagster as dg
from pydantic import Field

from pipelines.common.periods import Quarter
from pipelines.orchestration.assets.publishing import (
    publishing_assets,
    report_metadata,
    warehouse_metadata,
)
from pipelines.orchestration.assets.stages import stage_assets
from pipelines.orchestration.resources import Project, plain_failures
from pipelines.publishing.decisions import approve
from pipelines.publishing.publish import Request
from pipelines.publishing.verify import verify
from pipelines.settings.project import Settings

QUARTER_JOB = "estimate_quarter"


def quarter_definitions(settings: Settings, asked: Request | None = None) -> dg.Definitions:
    """A quarter's assets and their job, which is all that `wakat run` needs."""
    partitions = dg.StaticPartitionsDefinition(list(map(str, settings.quarters)))
    assets = [*stage_assets(settings, partitions), *publishing_assets(partitions, asked)]
    about = "A quarter, from its snapshot to its bulletin, or to a draft if it needs a person."
    project = Project(config_file=str(settings.path), scheduler=settings.estimation.scheduler)
    return dg.Definitions(
        assets=assets,
        jobs=[dg.define_asset_job(QUARTER_JOB, assets, description=about)],
        resources={"project": project},
        executor=dg.in_process_executor,  # estimation uses every core by itself
    )


class Approval(dg.Config):
    quarter: str = Field(description="Such as 2022Q2.")
    by: str = Field(description="Your name. It is recorded.")
    reason: str = Field("", description="Needed if the draft is held. It is kept, and published.")
    draft: str = Field("", description="The id of the draft that you read. Any other is refused.")


@dg.op
def approve_draft(context: dg.OpExecutionContext, config: Approval, project: Project) -> None:
    with plain_failures():
        settings, quarter = project.settings(), Quarter.parse(config.quarter)
        release = approve(settings, quarter, config.by, config.reason, config.draft)
    for asset, describe in (("warehouse", warehouse_metadata), ("report", report_metadata)):
        facts = describe(settings, release)
        context.log_event(dg.AssetMaterialization(asset, partition=str(quarter), metadata=facts))


_BLANK_FORM = {"quarter": "", "by": "", "reason": "", "draft": ""}


@dg.job(config={"ops": {"approve_draft": {"config": _BLANK_FORM}}})
def approve_quarter() -> None:
    """Publish a quarter's draft as it is. Fill in the quarter and your name in the Launchpad."""
    approve_draft()


@dg.op
def verify_checksums(context: dg.OpExecutionContext, project: Project) -> None:
    with plain_failures():
        found = verify(project.service_settings())
        for line in (*found.notes, found.summary):
            context.log.info(line)
        found.raise_if_damaged()


@dg.job(name="verify")
def verify_job() -> None:
    """Check the archive, the releases and the database against their checksums."""
    verify_checksums()
