"""wakat's checks as Dagster's. Each result belongs to its period."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import dagster as dg
import pandas as pd

from pipelines.orchestration.resources import Project
from pipelines.orchestration.sources import current_checksums
from pipelines.publishing.drafts import waiting_draft
from pipelines.releases.release import last_release
from pipelines.reporting.formats import markdown
from pipelines.stages.build import PeriodBuild
from pipelines.stages.checking import CheckResult

Compute = Callable[[dg.AssetExecutionContext, Project], Iterator[Any]]
UP_TO_DATE = "up_to_date"


def check_spec(
    name: str,
    description: str,
    asset: str,
    partitions: dg.PartitionsDefinition,
    *,
    blocking: bool = False,
) -> dg.AssetCheckSpec:
    # A check with partitions is a preview, which is safe since pyproject.toml pins Dagster.
    with warnings.catch_warnings(action="ignore", category=dg.PreviewWarning):
        return dg.AssetCheckSpec(
            name, asset=asset, description=description, blocking=blocking, partitions_def=partitions
        )


def checked_asset(
    spec: dg.AssetSpec, check_specs: list[dg.AssetCheckSpec], priority: int = 0
) -> Callable[[Compute], dg.AssetsDefinition]:
    """Return a decorator for an asset whose checks may be skipped, or be run without it.

    Dagster allows the first only with the second, so `compute` must publish nothing unless
    `context.selected_asset_keys` has the asset.
    """

    def decorate(compute: Compute) -> dg.AssetsDefinition:
        @dg.multi_asset(
            name=spec.key.path[0],
            specs=[spec],
            check_specs=check_specs,
            can_subset=True,
            op_tags={"dagster/priority": priority},
        )
        def asset(context: dg.AssetExecutionContext, project: Project) -> Iterator[Any]:
            wanted = {key.name for key in context.selected_asset_check_keys}
            for event in compute(context, project):
                is_check = isinstance(event, dg.AssetCheckResult)
                if event.check_name in wanted if is_check else context.selected_asset_keys:
                    yield event

        return asset

    return decorate


def check_results(
    context: dg.AssetExecutionContext, results: Iterable[CheckResult]
) -> Iterator[dg.AssetCheckResult]:
    """Yield the results, and log each failure. A check that was not made shows as skipped."""
    for result in results:
        if result.passed is None:
            context.log.info(f"{result.name} could not be made. {result.message}")
            continue
        if result.failed:
            context.log.warning(f"{result.name} failed. {_finding(result)}")
        facts: dict[str, Any] = {"period": context.partition_key, "value": result.value}
        facts |= {} if result.threshold is None else {"limit": result.threshold}
        yield dg.AssetCheckResult(
            check_name=result.name,
            passed=result.passed,
            severity=dg.AssetCheckSeverity.ERROR if result.blocking else dg.AssetCheckSeverity.WARN,
            description=f"{context.partition_key}: {_finding(result)}",
            metadata=facts | {"affects the headline": bool(result.affects_headline)},
        )


def check_summary(results: list[CheckResult]) -> dict[str, Any]:
    """Return the metadata that lists every check that failed or could not be made."""
    groups = {
        "warnings": [each for each in results if each.failed],
        "not checked": [each for each in results if each.passed is None],
    }
    facts: dict[str, Any] = {"checks passed": sum(each.passed is True for each in results)}
    for title, group in groups.items():
        rows = pd.DataFrame([{"check": each.name, "finding": _finding(each)} for each in group])
        facts[title] = dg.MetadataValue.md(markdown(rows)) if group else "none"
    return facts


def up_to_date_spec(asset: str, partitions: dg.PartitionsDefinition) -> dg.AssetCheckSpec:
    """Dagster's graph shows no partition as stale, so this check shows it there."""
    about = "The period is published, from the inputs and settings that it has now."
    return check_spec(UP_TO_DATE, about, asset, partitions)


def up_to_date(build: PeriodBuild) -> dg.AssetCheckResult:
    """Say what `wakat status` says of a period's publication, as a check's result."""
    settings, period = build.settings, build.period
    last, passed = last_release(build.releases, period), False
    draft = waiting_draft(settings.root, period, last)
    if not last:
        state = f"{period} is not published."
    elif done := last.withdrawal:
        state = f"{period} was withdrawn by {done.by}: {done.reason}"
    else:
        changed = last.changed(current_checksums(settings, period), settings)
        passed = not changed
        state = f"Changed since {last.label}: {' and '.join(changed) or 'nothing'}."
    return dg.AssetCheckResult(
        check_name=UP_TO_DATE,
        passed=passed,
        severity=dg.AssetCheckSeverity.WARN,
        description=state + " A draft waits for approval." * bool(draft),
    )


def _finding(result: CheckResult) -> str:
    if not result.failed:
        return result.message
    limit = "" if result.threshold is None else f", and the limit is {result.threshold:.4g}"
    effect = "casts doubt on" if result.affects_headline else "does not affect"
    return f"{result.message} Its value is {result.value:.4g}{limit}. This {effect} the headline."
