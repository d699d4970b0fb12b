"""What each asset rests on, as external assets whose versions tell Dagster what is stale.

Dagster compares an asset only with its direct parents. So each has a parent `inputs/NAME`, whose
version covers every file and setting that it rests on, however far upstream that is read.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import dagster as dg

from pipelines.common import files
from pipelines.common.errors import WakatError
from pipelines.common.periods import Period, Quarter
from pipelines.registers.selection import snapshot_checksum
from pipelines.releases.release import settings_text
from pipelines.settings.project import Settings
from pipelines.stages.build import PeriodBuild, input_files, settings_of
from pipelines.stages.lists import STAGES
from pipelines.tables.stage import Stage

QUARTER, FLASH = dg.AssetKey(["inputs", "quarter"]), dg.AssetKey(["inputs", "flash"])
VERSION_TAG = "dagster/data_version"
Parts = dict[str, str]  # a checksum for each file or setting


def source_of(name: str) -> dg.AssetKey:
    """Return a stage's source. One that reads nothing but its parent shares the parent's."""
    stage = STAGES[Quarter].get(name)
    is_bare = stage and stage.settings == () and not (stage.file or stage.context)
    if stage and is_bare and len(stage.upstream) == 1:
        return source_of(stage.upstream[0])
    return dg.AssetKey(["inputs", name])


def source_spec(key: dg.AssetKey, partitions: dg.PartitionsDefinition) -> dg.AssetSpec:
    about = f"The files, settings and earlier releases behind {key.path[-1]}, as last observed."
    return dg.AssetSpec(key, description=about, group_name="inputs", partitions_def=partitions)


def quarter_sources() -> list[dg.AssetKey]:
    return list(dict.fromkeys([*map(source_of, ("snapshot", *STAGES[Quarter])), QUARTER]))


def current_checksums(settings: Settings, period: Period) -> Parts:
    """Return the checksums of a period's own inputs, named as in a release. Nothing is archived."""
    paths = input_files(settings, period) if isinstance(period, Quarter) else {}
    return {
        "snapshot": _or_missing(partial(snapshot_checksum, settings, period)),
        **{kind: _or_missing(partial(files.checksum, path)) for kind, path in paths.items()},
    }


def observe(instance: dg.DagsterInstance, build: PeriodBuild) -> None:
    """Record a new version of each of the period's sources that has changed since it was seen."""
    period = str(build.period)
    for key, parts in _versions(build).items():
        wanted = dg.AssetRecordsFilter(key, asset_partitions=[period])
        seen = [each.asset_observation for each in instance.fetch_observations(wanted, 1).records]
        before = seen[0].metadata["checksums"].value if seen and seen[0] else {}
        if before == parts or not isinstance(before, dict):
            continue
        changed = [name for name in before | parts if before.get(name) != parts.get(name)]
        facts: dict[str, Any] = {"checksums": parts}
        facts["changed"] = ", ".join(changed) if before else "first seen"
        tags = {VERSION_TAG: files.digest(parts)}
        instance.report_runless_asset_event(dg.AssetObservation(key, None, facts, period, tags))


def _versions(build: PeriodBuild) -> dict[dg.AssetKey, Parts]:
    checksums = current_checksums(build.settings, build.period)
    whole = checksums | {"settings": files.digest(settings_text(build.settings))}
    if not isinstance(build.period, Quarter):
        return {FLASH: whole}
    parts = {"snapshot": {"snapshot": checksums["snapshot"]}}
    for name, stage in build.stages.items():
        inherited = {key: value for each in stage.upstream for key, value in parts[each].items()}
        read = {stage.file: checksums[stage.file]} if stage.file in checksums else {}
        if stage.settings != ():
            title = f"settings of {name}" if stage.settings else "settings"
            read[title] = files.digest(settings_of(stage, build.settings))
        parts[name] = inherited | read | _taken_by(build, stage)
        whole |= parts[name]
    return {source_of(name): parts[name] for name in parts} | {QUARTER: whole}


def _taken_by(build: PeriodBuild, stage: Stage) -> Parts:
    """Return a digest of a stage's context, if earlier releases decide it. Nothing is built."""
    bare = PeriodBuild(build.settings, build.period, stages={})
    bare.releases = build.earlier
    # With no stages, a context that needs the quarter's own tables fails, and is left out.
    with suppress(KeyError, WakatError, OSError):
        if stage.context:
            return {f"earlier quarters in {stage.name}": files.digest(stage.context(bare))}
    return {}


def _or_missing(checksum: Callable[[], str]) -> str:
    with suppress(WakatError, OSError):  # the run that needs it says what is wrong
        return checksum()
    return "missing"
