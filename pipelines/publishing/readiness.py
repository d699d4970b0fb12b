"""Whether a quarter's inputs are all there, completely written, and not yet published."""

import time
from pathlib import Path

from pipelines.cbop.selection import saved_downloads
from pipelines.common import files
from pipelines.common.errors import WakatError
from pipelines.common.quarters import Quarter, now
from pipelines.publishing.drafts import changed_since, input_checksums, read_draft
from pipelines.publishing.switch import waiting_marker
from pipelines.quarterly.build import input_files
from pipelines.quarterly.stages import quarter_build
from pipelines.settings.project import Settings
from pipelines.warehouse.database import DATABASE, is_held
from pipelines.warehouse.releases import all_releases, last_release


def input_state(settings: Settings, quarter: Quarter) -> str | None:
    """A digest of the input files' sizes and times. None if one is missing or was just written."""
    if "{quarter}" not in settings.inputs.survey and len(settings.quarters) > 1:
        return None  # else each new survey would pass for a correction of every earlier quarter
    paths: list[Path] = list(input_files(settings, quarter).values())
    for saved in saved_downloads(settings, quarter):
        paths += [saved, *sorted(saved.rglob("*"))]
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


def run_key(settings: Settings, quarter: Quarter) -> str | None:
    """Names the run that this quarter needs; None if its published inputs are the current ones.

    The key changes, and so a failed run is tried again, when an input or wakat.toml changes, when
    an analyst lets go of the database, and once a day. A change of settings alone never revises a
    published quarter. A withdrawn quarter stays so, and a draft is left to the person it waits for.
    """
    build, marker = quarter_build(settings, quarter), waiting_marker(settings.root, quarter)
    try:
        waiting_since = marker.stat().st_mtime_ns
    except FileNotFoundError:
        waiting_since = None
    try:
        if waiting_since and is_held(settings.root / DATABASE):
            return None
        checksums, last = input_checksums(build), last_release(all_releases(settings.root), quarter)
        draft = read_draft(settings.root, quarter)
        is_done = (last and last.sources == checksums) or (
            draft and not changed_since(draft, build)
        )
        if is_done and not waiting_since:
            return None
        state: object = [checksums, last and last.number, draft and draft.facts["draft_id"]]
    except (WakatError, OSError) as error:
        # The run fails with this message and raises the alarm. A failed sensor would tell no one,
        # and would hold up every other quarter.
        state = str(error)
    attempt = [state, waiting_since, files.checksum(settings.path), now().date()]
    return f"{quarter}-{files.digest(attempt)[:16]}"
