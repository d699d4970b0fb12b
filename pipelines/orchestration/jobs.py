"""The jobs: a quarter, a flash, the approval of a draft, and two kinds of check."""

import dagster as dg
from pydantic import Field

from pipelines.common.periods import parse_period
from pipelines.orchestration.assets.publishing import FLASH, flash_assets, publishing_assets
from pipelines.orchestration.assets.stages import stage_assets
from pipelines.orchestration.mirror import mirror, period_states
from pipelines.orchestration.resources import Project, plain_failures
from pipelines.orchestration.sources import quarter_sources, source_spec
from pipelines.publishing.decisions import approve
from pipelines.publishing.publish import Request
from pipelines.publishing.verify import verify
from pipelines.settings.project import Settings

QUARTER_JOB, FLASH_JOB = "estimate_quarter", "estimate_flash"


def quarter_definitions(settings: Settings, asked: Request | None = None) -> dg.Definitions:
    """Return a quarter's assets and their job, which is all that `wakat run` needs."""
    partitions = dg.StaticPartitionsDefinition(list(map(str, settings.quarters)))
    assets = [*stage_assets(settings, partitions), *publishing_assets(partitions, asked)]
    about = "A quarter, from its snapshot to its bulletin, or to a draft if it needs a person."
    project = Project(config_file=str(settings.path), scheduler=settings.estimation.scheduler)
    return dg.Definitions(
        assets=[*assets, *(source_spec(key, partitions) for key in quarter_sources())],
        jobs=[dg.define_asset_job(QUARTER_JOB, assets, description=about)],
        resources={"project": project},
        executor=dg.in_process_executor,  # estimation uses every core by itself
    )


def flash_definitions(settings: Settings) -> dg.Definitions:
    months = dg.StaticPartitionsDefinition(list(map(str, settings.months)))
    about = "A month's provisional figures, from its last night and the latest published quarter."
    return dg.Definitions(
        assets=flash_assets(months), jobs=[dg.define_asset_job(FLASH_JOB, FLASH, description=about)]
    )


def _mirror(context: dg.OpExecutionContext, settings: Settings, periods: list[str]) -> None:
    for result in mirror(context.instance, settings, periods):
        context.log_event(result)  # type: ignore[arg-type]  # its annotation omits evaluations


class Approval(dg.Config):
    quarter: str = Field(description="Such as 2022Q2 or, for a flash, 2022-07.")
    by: str = Field(description="Your name. It is recorded.")
    reason: str = Field("", description="Needed if the draft is held. It is kept, and published.")
    draft: str = Field("", description="The id of the draft that you read. Any other is refused.")


@dg.op
def approve_draft(context: dg.OpExecutionContext, config: Approval, project: Project) -> None:
    with plain_failures():
        settings, period = project.settings(), parse_period(config.quarter)
        release = approve(settings, period, config.by, config.reason, config.draft)
        context.log.info(f"{period} is published, as release {release.number}.")
        _mirror(context, settings, [str(period)])


_BLANK_FORM = {"quarter": "", "by": "", "reason": "", "draft": ""}


@dg.job(config={"ops": {"approve_draft": {"config": _BLANK_FORM}}})
def approve_quarter() -> None:
    """Publish a draft as it is. Fill in the quarter or month, and your name, in the Launchpad."""
    approve_draft()


@dg.op
def compare_with_inputs(context: dg.OpExecutionContext, project: Project) -> None:
    with plain_failures():
        settings = project.settings()
        _mirror(context, settings, list(period_states(settings)))


@dg.job
def check_freshness() -> None:
    """Record whether each published period is up to date. It changes nothing in the warehouse."""
    compare_with_inputs()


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
