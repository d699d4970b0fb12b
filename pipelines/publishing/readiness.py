"""Whether a period's inputs are all there, completely written, and not yet published."""

import time
from pathlib import Path

from pipelines.common import files
from pipelines.common.clock import now
from pipelines.common.errors import WakatError
from pipelines.common.periods import Period
from pipelines.publishing.drafts import changed_since, read_draft
from pipelines.publishing.switch import waiting_marker
from pipelines.registers.selection import saved_downloads
from pipelines.releases.release import all_releases, last_release
from pipelines.settings.project import Settings
from pipelines.stages.build import input_files
from pipelines.stages.lists import period_build
from pipelines.warehouse.database import DATABASE, is_held


def watched_paths(settings: Settings, period: Period) -> list[Path]:
    """Return a period's input files, and its saved downloads with all that is in them."""
    paths = list(input_files(settings, period).values())
    for saved in saved_downloads(settings, period):
        paths += [saved, *sorted(saved.rglob("*"))]
    return paths


def input_state(settings: Settings, period: Period) -> str | None:
    """Return a digest of the input files' times and sizes, or None if one is missing or new."""
    if "{quarter}" not in settings.inputs.survey and len(settings.quarters) > 1:
        return None  # else each new survey would pass for a correction of every earlier period
    paths = watched_paths(settings, period)
    try:
        statuses = [path.stat() for path in paths]
    except OSError:
        return None
    # A copy can carry an old modification time, but not an old change time.
    if time.time() - max(status.st_ctime for status in statuses) < settings.inputs.settle_seconds:
        return None
    return files.digest(
        [(status.st_size, status.st_mtime_ns, status.st_ctime_ns) for status in statuses]
    )


def run_key(settings: Settings, period: Period) -> str | None:
    """Name the run that a period needs, or return None if its published inputs are current.

    The key changes, and so a failed run is tried again, when an input or wakat.toml changes, when
    an analyst lets go of the database, and once a day. A change of settings alone never revises a
    published quarter. A withdrawn quarter stays so, and a draft is left to the person it waits for.
    """
    build, marker = period_build(settings, period), waiting_marker(settings.root, period)
    try:
        waiting_since = marker.stat().st_mtime_ns
    except FileNotFoundError:
        waiting_since = None
    try:
        if waiting_since and is_held(settings.root / DATABASE):
            return None
        checksums, last = build.checksums(), last_release(all_releases(settings.root), period)
        draft = read_draft(settings.root, period)
        is_done = (last and last.sources == checksums) or (
            draft and not changed_since(draft, build)
        )
        if is_done and not waiting_since:
            return None
        state: object = [checksums, last and last.number, draft and draft.manifest.draft_id]
    except (WakatError, OSError) as error:
        # The run fails with this message and raises the alarm. A failed sensor would tell no one,
        # and would hold up every other quarter.
        state = str(error)
    attempt = [state, waiting_since, files.checksum(settings.path), now(settings.timezone).date()]
    return f"{period}-{files.digest(attempt)[:16]}"
