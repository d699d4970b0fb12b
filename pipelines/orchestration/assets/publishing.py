"""From a built period to the public: a quarter's review, warehouse and reports, and a flash."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from pipelines.common.errors import WarehouseError
from pipelines.common.periods import Month, Quarter
from pipelines.orchestration import checks, metadata, sources
from pipelines.orchestration.assets.common import QUARTER_GROUP
from pipelines.orchestration.resources import Project, plain_failures
from pipelines.publishing.decisions import refresh
from pipelines.publishing.plausibility import PLAUSIBILITY_CHECKS
from pipelines.publishing.publish import Request, needs_draft, plausibility, publish
from pipelines.releases.release import Release, all_releases, current_releases, last_release
from pipelines.releases.revisions import TOTALS
from pipelines.settings.project import Settings
from pipelines.stages.checking import CheckResult, check_stage, refuse_if_blocked
from pipelines.stages.contents import build_totals
from pipelines.stages.lists import STAGES, TABLES, period_build

FLASH = "flash_estimates"


def publishing_assets(
    partitions: dg.PartitionsDefinition, asked: Request | None
) -> list[dg.AssetsDefinition]:
    """Return a quarter's last three assets. Only the command line has `asked` for a run."""
    stages = STAGES[Quarter]
    read = {name for stage in stages.values() for name in stage.upstream}

    review_spec = dg.AssetSpec(
        "review",
        description="All of the quarter's checks, with each warning, and its draft if it has one.",
        deps=[*(name for name in stages if name not in read), sources.QUARTER],
        metadata={metadata.SCHEMA: metadata.schema(TABLES["checks"])},
        partitions_def=partitions,
        group_name=QUARTER_GROUP,
    )
    near = "is near that of the quarter's last release and of the previous quarter, or it is held."
    review_checks = [
        checks.check_spec(check, f"{TOTALS[name].capitalize()} {near}", "review", partitions)
        for check, name in PLAUSIBILITY_CHECKS.items()
    ]

    @checks.checked_asset(review_spec, review_checks)
    def review(context: dg.AssetExecutionContext, project: Project) -> Iterator[Any]:
        with plain_failures():
            build, request = project.build(context), asked or _unattended(context)
            releases = all_releases(build.settings.root)
            plausible = plausibility(build, releases)
            results = [each for stage in build.stages for each in check_stage(build, stage)]
            results += plausible
            facts = metadata.rows_of("checks", len(results)) | checks.check_summary(results)
            facts |= {TOTALS[name]: total for name, total in build_totals(build).items()}
            if context.selected_asset_keys and needs_draft(build, request, results, releases):
                made = publish(build, request)
                facts |= metadata.draft_metadata(build.settings, made) if made.is_draft else {}
        version = dg.DataVersion(build.release_fingerprint)
        yield dg.MaterializeResult(metadata=facts, data_version=version)
        yield from checks.check_results(context, plausible)

    @dg.asset(
        deps=[review, sources.QUARTER],
        kinds={"duckdb"},
        metadata={metadata.SCHEMA: metadata.schema(TABLES["estimates"])},
        check_specs=[checks.up_to_date_spec("warehouse", partitions)],
        output_required=False,
        partitions_def=partitions,
        group_name=QUARTER_GROUP,
    )
    def warehouse(context: dg.AssetExecutionContext, project: Project) -> Iterator[Any]:
        """The quarter's rows in wakat.duckdb. It is skipped for a draft."""
        with plain_failures():
            build = project.build(context)
            release = publish(build, asked or _unattended(context))
        yield from _outcome(context, build.settings, release, {})
        yield checks.up_to_date(period_build(build.settings, build.period))

    @dg.asset(
        deps=[warehouse, sources.QUARTER],
        metadata={metadata.SCHEMA: metadata.REPORT_FILES},
        partitions_def=partitions,
        group_name=QUARTER_GROUP,
    )
    def report(context: dg.AssetExecutionContext, project: Project) -> dg.MaterializeResult:
        """The quarter's bulletins, quality report and exports. They hold aggregates only."""
        with plain_failures():
            current, quarter = project.settings(), Quarter.parse(context.partition_key)
            if not (release := last_release(current_releases(current.root), quarter)):
                raise WarehouseError(f"{quarter} is not published, so it has no report.")
            refresh(current, quarter)
        return dg.MaterializeResult(
            metadata=metadata.report_metadata(current, release), data_version=version_of(release)
        )

    return [review, warehouse, report]


def flash_assets(months: dg.PartitionsDefinition) -> list[dg.AssetsDefinition | dg.AssetSpec]:
    """Return a month's inputs and its flash, which takes all of its stages in one step."""
    inputs = sources.source_spec(sources.FLASH, months)
    spec = dg.AssetSpec(
        FLASH,
        description=TABLES[FLASH].description,
        deps=[inputs],
        kinds={"duckdb"},
        metadata={metadata.SCHEMA: metadata.schema(TABLES[FLASH])},
        partitions_def=months,
        group_name="flash",
    )
    check_specs = [
        checks.check_spec(check.name, check.description, FLASH, months)
        for stage in STAGES[Month].values()
        for check in stage.checks
    ]

    @checks.checked_asset(spec, [checks.up_to_date_spec(FLASH, months), *check_specs])
    def flash(context: dg.AssetExecutionContext, project: Project) -> Iterator[Any]:
        results: list[CheckResult] = []
        try:
            with plain_failures():
                build = project.build(context)
                for stage in build.stages:
                    results += check_stage(build, stage)
                    refuse_if_blocked(build, results)
                asked = context.selected_asset_keys
                release = publish(build, _unattended(context)) if asked else None
        except dg.Failure:
            yield from checks.check_results(context, results)
            raise
        if release:
            yield from _outcome(context, build.settings, release, checks.check_summary(results))
        yield checks.up_to_date(period_build(build.settings, build.period))
        yield from checks.check_results(context, results)

    return [inputs, flash]


def version_of(release: Release) -> dg.DataVersion:
    return dg.DataVersion(release.label)


def _outcome(
    context: dg.AssetExecutionContext, settings: Settings, release: Release, facts: dict[str, Any]
) -> Iterator[Any]:
    """Yield the materialisation of a published release, or say that it is only a draft."""
    if release.is_draft:
        message = f"{release.period} is a draft. The job approve_quarter publishes it."
        context.log.info(message)
        if isinstance(release.period, Month):  # a quarter's draft is shown on `review`
            facts |= metadata.draft_metadata(settings, release)
            key = context.partition_key
            context.log_event(dg.AssetObservation(FLASH, message, facts, partition=key))
    else:
        facts = metadata.warehouse_metadata(settings, release) | facts
        yield dg.MaterializeResult(metadata=facts, data_version=version_of(release))


def _unattended(context: dg.AssetExecutionContext) -> Request:
    tags = context.run.tags
    automation = tags.get("dagster/sensor_name") or tags.get("dagster/schedule_name")
    return Request(by=automation or "the Dagster UI", unattended=True)
