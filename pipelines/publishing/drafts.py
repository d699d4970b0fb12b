"""A built period written down as a release, or as a draft of one."""

import secrets
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet

from pipelines.common import files
from pipelines.common.errors import InputError, WarehouseError
from pipelines.common.periods import Period, parse_period
from pipelines.publishing import reports
from pipelines.releases.checksums import damage, record_checksums
from pipelines.releases.manifest import Manifest, Meaning, now_in_utc
from pipelines.releases.release import MANIFEST, Release, draft_folder, last_release, write_record
from pipelines.stages.build import PeriodBuild
from pipelines.stages.checking import CheckResult
from pipelines.stages.contents import release_manifest, release_tables

REPORT_FOLDER = "report"  # within a draft's


def next_number(releases: list[Release], period: Period) -> int:
    return last.number + 1 if (last := last_release(releases, period)) else 1


def write_release(
    folder: Path, build: PeriodBuild, checks: list[CheckResult], number: int, **more: Any
) -> Release:
    manifest = release_manifest(build, number, **more)
    files.make_folder(folder)
    for name, rows in release_tables(build, manifest):
        _write_table(rows, folder / f"{name}.parquet")
    return finish_release(folder, manifest, checks)


def _write_table(rows: pyarrow.RecordBatchReader, path: Path) -> None:
    """Replicate weights hardly repeat, so no time is spent on a dictionary of a list's items."""
    plain = [field.name for field in rows.schema if not pyarrow.types.is_list(field.type)]
    with pyarrow.parquet.ParquetWriter(path, rows.schema, use_dictionary=plain) as writer:
        for batch in rows:
            writer.write_batch(batch)


def finish_release(folder: Path, manifest: Manifest, checks: list[CheckResult]) -> Release:
    """Add the checks, the manifest and the checksums to a folder that has the other tables."""
    period = parse_period(manifest.period)
    rows = pd.DataFrame(map(asdict, checks)).astype(
        {"passed": "boolean", "affects_headline": "boolean", "threshold": float}
    )
    rows = rows.assign(**{period.column: period.value}, synthetic=manifest.synthetic)
    rows.to_parquet(folder / "checks.parquet", index=False)
    stamps = {"published_at": now_in_utc(), "implausible": implausible(checks)}
    write_record(folder / MANIFEST, manifest.model_copy(update=stamps))
    record_checksums(folder)
    return Release.read(folder)


def stored_checks(release: Release) -> list[CheckResult]:
    rows = release.table("checks").drop(columns=[release.period.column, "synthetic"]).astype(object)
    return [CheckResult(**row) for row in rows.where(rows.notna(), None).to_dict("records")]


def implausible(checks: list[CheckResult]) -> list[str]:
    """Return the findings that hold a period as a draft."""
    return [each.message for each in checks if each.holds and each.failed]


def would_repeat(release: Release, build: PeriodBuild) -> bool:
    """Say whether a release of `build` would tell analysts and readers just what this one does."""
    if release.basis.fingerprint == build.release_fingerprint:
        return True
    manifest, meaning = release_manifest(build, release.number), set(Meaning.model_fields)
    if manifest.model_dump(include=meaning) != release.manifest.model_dump(include=meaning):
        return False
    unmatched = {path.stem for path in release.folder.glob("*.parquet")} - {"checks"}
    for name, rows in release_tables(build, manifest):
        if name not in unmatched or not rows.read_all().equals(
            pyarrow.parquet.read_table(release.path(name))
        ):
            return False
        unmatched.remove(name)
    return not unmatched


def read_draft(warehouse: Path, period: Period) -> Release | None:
    folder = draft_folder(warehouse, period)
    return Release.read(folder) if (folder / MANIFEST).exists() else None


def waiting_draft(warehouse: Path, period: Period, last: Release | None) -> Release | None:
    """Return the period's draft, unless a crash left it behind after `last` was published."""
    draft = read_draft(warehouse, period)
    return None if draft and last and draft.number <= last.number else draft


def save_draft(
    build: PeriodBuild, checks: list[CheckResult], releases: list[Release], by: str, aside: Path
) -> Release:
    """Replace the period's draft, unless it would be the same. The caller holds the lock."""
    settings, number = build.settings, next_number(releases, build.period)
    with suppress(WarehouseError):  # a damaged draft is simply made again
        old = read_draft(settings.root, build.period)
        if (
            old
            and (old.manifest.fingerprint, old.number) == (build.release_fingerprint, number)
            and old.held == implausible(checks)
            and not (damage(old) or changed_since(old, build))
            and reports.is_rendered(old.folder / REPORT_FOLDER, old, releases, settings)
        ):
            return old
    marks = {"draft": True, "draft_id": secrets.token_hex(8), "drafted_by": by}
    draft = write_release(aside / "draft", build, checks, number, **marks)
    reports.render(draft.folder / REPORT_FOLDER, draft, releases, settings)
    files.move_into_place(draft.folder, folder := draft_folder(settings.root, build.period))
    return Release.read(folder)


def changed_since(release: Release, build: PeriodBuild) -> list[str]:
    """Return the inputs that are no longer the release's, with "settings" among them."""
    checksums: dict[str, str | None] = dict.fromkeys([*build.sources, *release.sources])
    for name in build.sources:
        with suppress(InputError):  # an input that is missing has no checksum
            checksums[name] = build.checksum(name)
    return release.changed(checksums, build.settings)


def discard_draft(warehouse: Path, period: Period) -> None:
    if (folder := draft_folder(warehouse, period)).exists():
        files.discard(folder)
