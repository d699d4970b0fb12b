"""A built quarter written down as a release, or as a draft of one."""

import secrets
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.common import files
from pipelines.common.errors import InputError, WarehouseError
from pipelines.common.quarters import Quarter
from pipelines.publishing import reports
from pipelines.publishing.plausibility import PLAUSIBILITY_CHECKS, build_totals
from pipelines.quarterly.build import QuarterBuild
from pipelines.quarterly.checks import CheckResult
from pipelines.quarterly.contents import release_facts, release_tables
from pipelines.warehouse.checksums import damage, record_checksums
from pipelines.warehouse.releases import MANIFEST, Release, draft_folder, last_release

REPORT_FOLDER = "report"  # within a draft's


def now_in_utc() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def input_checksums(build: QuarterBuild) -> dict[str, str]:
    """To compare with `Release.sources`."""
    return {name: build.checksum(name) for name in build.sources}


def next_number(releases: list[Release], quarter: Quarter) -> int:
    return last.number + 1 if (last := last_release(releases, quarter)) else 1


def write_release(
    folder: Path, build: QuarterBuild, checks: list[CheckResult], number: int, **more: Any
) -> Release:
    facts = release_facts(build) | {"release": number, "totals": build_totals(build)} | more
    files.make_folder(folder)
    for name, table in release_tables(build).items():
        if name in ("estimates", "domain_estimates"):
            offset = pd.array([facts["snapshot_offset_days"]] * len(table), dtype="Int32")
            table = table.assign(release=number, snapshot_offset_days=offset)
        _write_table(folder, name, table, facts)
    return finish_release(folder, facts, checks)


def finish_release(folder: Path, facts: dict[str, Any], checks: list[CheckResult]) -> Release:
    """Add the checks, the manifest and the checksums to a folder that has the other tables."""
    _write_table(folder, "checks", pd.DataFrame(map(asdict, checks)), facts)
    stamped = facts | {"published_at": now_in_utc(), "implausible": implausible(checks)}
    files.write_json(folder / MANIFEST, stamped)
    record_checksums(folder)
    return Release.read(folder)


def implausible(checks: list[CheckResult]) -> list[str]:
    return [each.message for each in checks if each.name in PLAUSIBILITY_CHECKS and not each.passed]


def read_draft(warehouse: Path, quarter: Quarter) -> Release | None:
    folder = draft_folder(warehouse, quarter)
    return Release.read(folder) if (folder / MANIFEST).exists() else None


def save_draft(
    build: QuarterBuild, checks: list[CheckResult], releases: list[Release], by: str, aside: Path
) -> Release:
    """In place of the quarter's draft, unless that is the same. The caller holds the lock."""
    settings, number = build.settings, next_number(releases, build.quarter)
    try:
        old = read_draft(settings.root, build.quarter)
        if (
            old
            and (old.facts["fingerprint"], old.number) == (build.fingerprint("estimates"), number)
            and old.held == implausible(checks)
            and not (damage(old) or changed_since(old, build))
            and reports.is_rendered(old.folder / REPORT_FOLDER, old, releases, settings)
        ):
            return old
    except WarehouseError:
        pass  # a damaged draft is simply made again
    facts = {"draft": True, "draft_id": secrets.token_hex(8), "drafted_by": by}
    draft = write_release(aside / "draft", build, checks, number, **facts)
    reports.render(draft.folder / REPORT_FOLDER, draft, releases, settings)
    files.move_into_place(draft.folder, folder := draft_folder(settings.root, build.quarter))
    return Release.read(folder)


def changed_since(release: Release, build: QuarterBuild) -> list[str]:
    """The inputs that are no longer the release's, with "settings" among them."""
    changed = []
    for name in dict.fromkeys([*build.sources, *release.sources]):
        try:
            found = build.checksum(name) if name in build.sources else None
        except InputError:
            found = None
        changed += [name] * (found != release.sources.get(name))
    return changed + ["settings"] * (not release.has_settings(build.settings))


def discard_draft(warehouse: Path, quarter: Quarter) -> None:
    if (folder := draft_folder(warehouse, quarter)).exists():
        files.discard(folder)


def _write_table(folder: Path, name: str, table: pd.DataFrame, facts: dict[str, Any]) -> None:
    table = table.assign(quarter=facts["quarter"], synthetic=facts["synthetic"])
    table.to_parquet(folder / f"{name}.parquet", index=False)
