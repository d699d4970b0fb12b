"""Publishing a quarter: check it, record a release, and replace wakat.duckdb in one step."""

from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from pipelines.common import files
from pipelines.common.errors import InputError, SettingsError
from pipelines.common.quarters import Quarter
from pipelines.quarterly.build import (
    SOURCES,
    QuarterBuild,
    settings_text,
)
from pipelines.quarterly.checks import (
    CHECKS,
    CheckResult,
    check_stage,
    refuse_if_blocked,
)
from pipelines.quarterly.contents import release_facts, release_tables
from pipelines.settings.project import load_settings
from pipelines.warehouse.database import DATABASE, DatabaseHeldError, fill_database, working_copy
from pipelines.warehouse.releases import (
    MANIFEST,
    Release,
    all_releases,
    latest,
    release_folder,
    report_folder,
)


def waiting_marker(warehouse: Path, quarter: Quarter) -> Path:
    """Present while the database lacks a quarter's latest figures, though they passed."""
    return warehouse / "stages" / str(quarter) / "waiting"


def publish(build: QuarterBuild) -> Release:
    """The checks run here too, so that materialising this step alone cannot bypass them."""
    root, live = build.settings.root, build.settings.root / DATABASE
    marker = waiting_marker(root, build.quarter)
    with files.lock(build.root):
        results: list[CheckResult] = []
        for stage in CHECKS:
            results += check_stage(build, stage)
            refuse_if_blocked(build, results)
        with files.lock(root), files.scratch(root) as aside:
            _confirm_current(build)
            releases = all_releases(root)
            _refuse_reused_survey(build, releases)
            own = [release for release in releases if release.quarter == build.quarter]
            is_new = not own or own[-1].facts["fingerprint"] != build.fingerprint("estimates")
            release = (
                _write_release(build, results, own[-1].number + 1 if own else 1, aside / "release")
                if is_new
                else own[-1]
            )
            releases = sorted(
                [*releases, *[release] * is_new], key=lambda each: (each.quarter, each.number)
            )
            folder = release_folder(root, build.quarter, release.number)
            try:
                with working_copy(live, aside) as copy:
                    fill_database(copy, live, releases, build.settings_checksum)
                    if is_new:
                        # Two renames are not one step: a crash between them must call for a rerun.
                        marker.touch(mode=files.FILE_MODE)
                        files.move_into_place(release.folder, folder)
                    files.move_into_place(copy, live)
            except DatabaseHeldError:
                marker.touch(mode=files.FILE_MODE)
                raise
        if is_new and (report := report_folder(root, build.quarter)).exists():
            with files.lock(report.parent):  # no report is better than one of replaced figures
                files.discard(report)
        marker.unlink(missing_ok=True)
        build.discard_outdated()
    return Release.read(folder)


def _confirm_current(build: QuarterBuild) -> None:
    for source in SOURCES:
        build.confirm_unchanged(source)
    if settings_text(load_settings(build.settings.path)) != settings_text(build.settings):
        raise SettingsError(
            f"{build.settings.path} changed during the run. Run {build.quarter} again."
        )


def _refuse_reused_survey(build: QuarterBuild, releases: list[Release]) -> None:
    if "{quarter}" in build.settings.inputs.survey:
        return
    for other in latest(releases):
        is_same = other.facts["survey_sha256"] == build.checksum("survey")
        if is_same and other.quarter != build.quarter:
            raise InputError(
                f"{build.files['survey']} is the survey of {other.quarter}, so it cannot be that "
                f"of {build.quarter} too. Put {{quarter}} in inputs.survey."
            )


def _write_release(
    build: QuarterBuild, checks: list[CheckResult], number: int, folder: Path
) -> Release:
    facts = release_facts(build) | {
        "release": number,
        "published_at": datetime.now(UTC).isoformat(timespec="milliseconds"),
    }
    tables = release_tables(build) | {"checks": pd.DataFrame(map(asdict, checks))}
    files.make_folder(folder)
    for name, table in tables.items():
        if name in ("estimates", "domain_estimates"):
            offset = pd.array([facts["snapshot_offset_days"]] * len(table), dtype="Int32")
            table = table.assign(release=number, snapshot_offset_days=offset)
        table.assign(quarter=facts["quarter"], synthetic=facts["synthetic"]).to_parquet(
            folder / f"{name}.parquet", index=False
        )
    files.write_json(folder / MANIFEST, facts)
    return Release.read(folder)
