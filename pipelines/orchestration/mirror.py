"""Keeping the UI true between runs, when a file is edited or a person publishes or withdraws."""

from collections.abc import Iterable
from contextlib import suppress

import dagster as dg
from dagster._core.definitions.asset_checks.asset_check_evaluation import (
    AssetCheckEvaluationTargetMaterializationData,
)
from dagster._core.event_api import PartitionKeyFilter

from pipelines.common import files
from pipelines.common.periods import Period, Quarter, parse_period
from pipelines.orchestration import checks, metadata, sources
from pipelines.orchestration.assets.publishing import FLASH, version_of
from pipelines.publishing.readiness import watched_paths
from pipelines.registers.archive import Archive
from pipelines.releases.release import Release, all_releases, last_release
from pipelines.settings.project import Settings
from pipelines.stages.build import PeriodBuild
from pipelines.stages.lists import period_build


def period_states(settings: Settings) -> dict[str, str]:
    """Return a digest for each period that has been run, which changes when `mirror` is due.

    It reads no input, since a sensor asks for it twice a minute.
    """
    root = settings.root
    records = [*root.glob("releases/2*/[0-9]*"), *root.glob("drafts/2*")]
    shared = [files.checksum(settings.path), sorted(records), Archive(root).entries()]
    begun = {path.name for kind in ("stages", "releases") for path in root.glob(f"{kind}/2*")}
    return {
        str(period): files.digest([shared, _file_times(settings, period)])
        for period in sorted(map(parse_period, begun))
        if isinstance(period, Quarter) or settings.flash.enabled
    }


def mirror(
    instance: dg.DagsterInstance, settings: Settings, periods: Iterable[str]
) -> list[dg.AssetCheckEvaluation]:
    """Tell Dagster the periods' sources and releases, and return each new result of `up_to_date`.

    A run must record those results, since Dagster keeps only one for a partition outside a run.
    """
    releases, news = all_releases(settings.root), []
    for period in map(parse_period, periods):
        build = period_build(settings, period)
        build.releases = releases  # read once for them all
        sources.observe(instance, build)
        if release := last_release(releases, period):
            finding = checks.up_to_date(build)
            if not release.withdrawal:
                _record_release(instance, build, release, is_current=finding.passed)
            news.append(_if_new(instance, period, finding))
    return [each for each in news if each]


def _record_release(
    instance: dg.DagsterInstance, build: PeriodBuild, release: Release, *, is_current: bool
) -> None:
    """Record a release that no run has, with the tags by which Dagster will see it go stale."""
    settings, key, version = build.settings, str(build.period), version_of(release).value
    if isinstance(build.period, Quarter):
        assets = {
            "warehouse": (metadata.warehouse_metadata, [dg.AssetKey("review"), sources.QUARTER]),
            "report": (metadata.report_metadata, [dg.AssetKey("warehouse"), sources.QUARTER]),
        }
    else:
        assets = {FLASH: (metadata.warehouse_metadata, [sources.FLASH])}
    if _version(_latest(instance, dg.AssetKey(next(iter(assets))), key)) == version:
        return
    for asset, (describe, parents) in assets.items():
        tags = {sources.VERSION_TAG: version, "dagster/code_version": "unversioned"}
        for parent in parents if is_current else ():  # with no parents noted, it shows as stale
            used, name = _latest(instance, parent, key), parent.to_user_string()
            tags[f"dagster/input_event_pointer/{name}"] = str(used.storage_id) if used else "NULL"
            tags[f"dagster/input_data_version/{name}"] = _version(used) or "INITIAL"
        facts = describe(settings, release)
        instance.report_runless_asset_event(
            dg.AssetMaterialization(asset, metadata=facts, partition=key, tags=tags)
        )


def _if_new(
    instance: dg.DagsterInstance, period: Period, finding: dg.AssetCheckResult
) -> dg.AssetCheckEvaluation | None:
    asset, key = "warehouse" if isinstance(period, Quarter) else FLASH, str(period)
    if not (made := _latest(instance, dg.AssetKey(asset), key)):
        return None
    target = AssetCheckEvaluationTargetMaterializationData(
        storage_id=made.storage_id, run_id=made.run_id, timestamp=made.timestamp
    )
    history = instance.event_log_storage.get_asset_check_execution_history(
        dg.AssetCheckKey(dg.AssetKey(asset), checks.UP_TO_DATE),
        limit=1,
        partition_filter=PartitionKeyFilter(key=key),
    )
    last = history[0].evaluation if history and history[0].status.name != "PLANNED" else None
    if last and last.description == finding.description:
        return None
    return dg.AssetCheckEvaluation(
        dg.AssetKey(asset),
        checks.UP_TO_DATE,
        finding.passed,
        target_materialization_data=target,
        severity=finding.severity,
        description=finding.description,
        partition=key,
    )


def _latest(instance: dg.DagsterInstance, asset: dg.AssetKey, key: str) -> dg.EventLogRecord | None:
    """Return a partition's latest materialisation or, for a source, its latest observation."""
    wanted = dg.AssetRecordsFilter(asset, asset_partitions=[key])
    is_source = asset in (sources.QUARTER, sources.FLASH)
    fetch = instance.fetch_observations if is_source else instance.fetch_materializations
    return next(iter(fetch(wanted, limit=1).records), None)


def _version(record: dg.EventLogRecord | None) -> str | None:
    event = record.asset_event if record else None
    return (event.tags or {}).get(sources.VERSION_TAG) if event else None


def _file_times(settings: Settings, period: Period) -> list[object]:
    times: list[object] = []
    for path in watched_paths(settings, period):
        with suppress(OSError):
            status = path.stat()
            times.append([path, status.st_size, status.st_mtime_ns, status.st_ctime_ns])
    return times
