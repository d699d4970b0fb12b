"""From a built quarter to the public: its review, the warehouse and the reports."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from pipelines.common.errors import WarehouseError
from pipelines.common.periods import Quarter
from pipelines.orchestration import metadata
from pipelines.orchestration.assets.common import QUARTER_GROUP, SCHEMA, check_results
from pipelines.orchestration.report_server import served_at
from pipelines.orchestration.resources import Project, plain_failures
from pipelines.publishing.decisions import refresh
from pipelines.publishing.drafts import REPORT_FOLDER
from pipelines.publishing.plausibility import PLAUSIBILITY_CHECKS
from pipelines.publishing.publish import Request, draft_lines, needs_draft, plausibility, publish
from pipelines.releases.release import (
    Release,
    all_releases,
    current_releases,
    last_release,
    report_folder,
)
from pipelines.releases.revisions import TOTALS
from pipelines.reporting.report import REPORT, bulletin_name
from pipelines.settings.project import Settings
from pipelines.stages.contents import build_totals
from pipelines.warehouse.database import DATABASE


def publishing_assets(
    partitions: dg.PartitionsDefinition, asked: Request | None
) -> list[dg.AssetsDefinition]:
    """`asked` comes from the command line. Any other run is unattended."""

    def request(context: dg.AssetExecutionContext) -> Request:
        tags = context.run.tags
        automation = tags.get("dagster/sensor_name") or tags.get("dagster/schedule_name")
        return asked or Request(by=automation or "the Dagster UI", unattended=True)

    @dg.asset(
        partitions_def=partitions,
        deps=["estimates"],
        group_name=QUARTER_GROUP,
        metadata={SCHEMA: metadata.plain_schema(total="Of the survey or the frame.")},
        check_specs=[
            dg.AssetCheckSpec(
                check,
                asset="review",
                description=f"{TOTALS[name].capitalize()} is near that of the quarter's last "
                "release and of the previous quarter. If not, the quarter is held as a draft.",
            )
            for check, name in PLAUSIBILITY_CHECKS.items()
        ],
    )
    def review(context: dg.AssetExecutionContext, project: Project) -> Iterator[Any]:
        """Whether the totals are plausible and, if the quarter needs a person, its draft."""
        with plain_failures():
            build = project.build(context)
            releases, totals = all_releases(build.settings.root), build_totals(build)
            results = plausibility(build, releases)
            facts: dict[str, Any] = {"dagster/row_count": len(totals), **totals}
            if needs_draft(build, request(context), releases):
                draft = publish(build, request(context))
                facts |= _draft_metadata(build.settings, draft) if draft.is_draft else {}
        yield dg.MaterializeResult(metadata=facts)
        yield from check_results(results, context.partition_key)

    @dg.asset(
        partitions_def=partitions,
        deps=[review],
        group_name=QUARTER_GROUP,
        kinds={"duckdb"},
        metadata={SCHEMA: metadata.declared_schema("estimates")},
        output_required=False,
    )
    def warehouse(context: dg.AssetExecutionContext, project: Project) -> Iterator[Any]:
        """wakat.duckdb, holding every published quarter. It is skipped for a draft."""
        with plain_failures():
            build = project.build(context)
            release = publish(build, request(context))
        if release.is_draft:
            context.log.info(f"{release.period} is a draft. The job approve_quarter publishes it.")
        else:
            yield dg.MaterializeResult(metadata=warehouse_metadata(build.settings, release))

    @dg.asset(
        partitions_def=partitions,
        deps=[warehouse],
        group_name=QUARTER_GROUP,
        metadata={SCHEMA: metadata.plain_schema(file="A bulletin, the report or an export.")},
    )
    def report(context: dg.AssetExecutionContext, project: Project) -> dg.MaterializeResult:
        """The quarter's bulletins, quality report and exports. They hold aggregates only."""
        with plain_failures():
            settings, quarter = project.settings(), Quarter.parse(context.partition_key)
            if not (release := last_release(current_releases(settings.root), quarter)):
                raise WarehouseError(f"{quarter} is not published, so it has no report.")
            refresh(settings, quarter)
        return dg.MaterializeResult(metadata=report_metadata(settings, release))

    return [review, warehouse, report]


def warehouse_metadata(settings: Settings, release: Release) -> dict[str, Any]:
    estimates = release.table("estimates")
    return {
        "dagster/row_count": len(estimates),
        **_links(settings, release),
        **metadata.estimate_metadata(estimates, release.manifest.headline),
        "database": dg.MetadataValue.path(settings.root / DATABASE),
        "release": release.number,
        "published by": release.published_by,
        "synthetic": settings.synthetic,
    }


def report_metadata(settings: Settings, release: Release) -> dict[str, Any]:
    folder = report_folder(settings.root, release.period)
    return {
        "dagster/row_count": len(list(folder.glob("[!.]*"))),
        **_links(settings, release),
        "file": dg.MetadataValue.path(folder / REPORT),
    }


def _draft_metadata(settings: Settings, draft: Release) -> dict[str, Any]:
    return {
        "draft": draft.manifest.draft_id,
        **_links(settings, draft),
        "to decide on": dg.MetadataValue.text("\n".join(draft_lines(settings, draft))),
        "folder": dg.MetadataValue.path(draft.folder / REPORT_FOLDER),
    }


def _links(settings: Settings, release: Release) -> dict[str, Any]:
    pages = {f"bulletin ({each})": bulletin_name(each) for each in settings.publication.languages}
    pages["open the report"] = REPORT
    address = served_at(settings, release)
    return {title: dg.MetadataValue.url(f"{address}/{name}") for title, name in pages.items()}
