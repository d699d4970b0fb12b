"""Switching what analysts and the public see from one set of releases to another.

The database and the reports are made aside first. One rename in releases/ then decides the change,
and they follow it at once, each in one step. A marker outlives a crash between those renames, so
that the next command, or the sensor, finishes the work.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from pipelines.common import files
from pipelines.common.errors import WarehouseError
from pipelines.common.periods import Period, parse_period
from pipelines.publishing import reports
from pipelines.publishing.alerts import queue_alert
from pipelines.releases.checksums import record_older_checksums, refuse_if_damaged
from pipelines.releases.older import was_announced
from pipelines.releases.release import (
    Release,
    last_release,
    latest,
    previous_release,
    release_folder,
)
from pipelines.releases.revisions import revision
from pipelines.settings.project import Settings
from pipelines.stages.code import code_version
from pipelines.warehouse.database import DATABASE, fill_database, working_copy

_READ_BY_THE_DATABASE = (
    "labels",
    "classifications",
    "breaks",
    "publication",
    "country",
    "register",
)


def waiting_marker(warehouse: Path, period: Period) -> Path:
    """Present while the database or the reports lack a quarter's latest state."""
    return warehouse / "stages" / str(period) / "waiting"


def mark_waiting(warehouse: Path, period: Period) -> None:
    marker = waiting_marker(warehouse, period)
    files.make_folder(marker.parent)
    marker.touch(mode=files.FILE_MODE)


def switch(
    settings: Settings,
    period: Period,
    releases: list[Release],
    aside: Path,
    decide: Callable[[], None] | None = None,
    *,
    with_reports: bool = True,
) -> None:
    """The caller holds the warehouse's lock. What already fits `releases` is left untouched.

    `decide` makes the rename after which releases/ holds `releases`; None if it already does.
    """
    root, live = settings.root, settings.root / DATABASE
    refuse_if_damaged(latest(releases))
    if newer := reports.newer_than_releases(root, releases):
        raise WarehouseError(
            f"{newer[0]} Restore releases/ from a newer backup, or move that folder away to do "
            "without it."
        )
    outdated = reports.outdated_reports(settings, releases, period) if with_reports else []
    rendered = {each.period: aside / "reports" / str(each.period) for each in outdated}

    def render() -> None:
        for release in outdated:
            reports.render(rendered[release.period], release, releases, settings)

    if decide or not database_is_untouched(settings, releases):
        with working_copy(live, aside) as copy:
            with ThreadPoolExecutor(1) as pool:  # DuckDB leaves Python free while it writes
                rendering = pool.submit(render)
                since = _first_changed(settings, releases, copy)
                notes = fill_database(copy, live, releases, settings, since)
            rendering.result()
            record = {"made_from": _made_from(settings, releases), "sha256": files.checksum(copy)}
            if decide:
                mark_waiting(root, period)
                decide()
            files.move_into_place(copy, live)
        reports.install_reports(settings, releases, rendered, aside)
        record |= {"code": code_version(), "modified": str(live.stat().st_mtime_ns)}
        files.write_json(_record_path(root), record | {"notes": notes})
        record_older_checksums(releases)
    else:
        render()
        reports.install_reports(settings, releases, rendered, aside)

    is_news = waiting_marker(root, period).exists()
    if with_reports:  # always, since a run that was cut off may have left the index behind
        reports.install_index(settings, releases, aside)
    if is_news:
        _announce(settings, period, releases)
        waiting_marker(root, period).unlink()


def announcement(release: Release, releases: list[Release]) -> tuple[str, list[str]] | None:
    """Return what happened, and the details, if it was a withdrawal or a revision."""
    if withdrawal := release.withdrawal:
        return "was withdrawn", [f"By {withdrawal.by}. Reason: {withdrawal.reason}"]
    if not (before := previous_release(releases, release)):
        return None
    lines = [f"Release {release.number}, by {release.published_by}, replaces {before.number}."]
    lines += revision(before, release).lines()
    return "was revised", lines + [f"Reason: {release.reason}"] * bool(release.reason)


def database_record(warehouse: Path) -> dict[str, Any]:
    """Return what wakat last wrote: its checksum, what it was made from, and any `notes` on it."""
    try:
        return files.read_json(_record_path(warehouse))
    except (FileNotFoundError, WarehouseError):
        return {}


def database_is_untouched(settings: Settings, releases: list[Release]) -> bool:
    """Whether it is the very file that was made from these releases, with no log beside it."""
    record, live = database_record(settings.root), settings.root / DATABASE
    return (
        record.get("made_from") == _made_from(settings, releases)
        and live.exists()
        and not live.with_name(f"{DATABASE}.wal").exists()
        and record["sha256"] == files.checksum(live)
    )


def _announce(settings: Settings, period: Period, releases: list[Release]) -> None:
    release = last_release(releases, period)
    if not release or not (was_announced(release.manifest) or release.withdrawal):
        return
    # Read again, since a new release has moved from where it was made.
    moved = Release.read(release_folder(settings.root, period, release.number))
    if news := announcement(moved, releases):
        verb, lines = news
        once = f"{release.label} {release.published_at} {verb}"
        queue_alert(settings, str(period), "\n".join(lines), verb=verb, once=once)


def _made_from(settings: Settings, releases: list[Release]) -> dict[str, str]:
    """Return a digest of each period's state, and under "" one of what bears on every period."""
    states: dict[str, list[Any]] = {}
    for each in releases:
        state = each.number, each.published_at, each.withdrawal, each.has_settings(settings)
        states.setdefault(str(each.period), []).append(state)
    read: dict[str, Any] = dict.fromkeys(_READ_BY_THE_DATABASE, True)
    parts = {"inputs": {"merge"}, "estimation": {"confidence"}}
    states[""] = [settings.model_dump(mode="json", include=read | parts), code_version()]
    return {name: files.digest(state) for name, state in states.items()}


def _first_changed(settings: Settings, releases: list[Release], copy: Path) -> Period | None:
    """Return the first period whose rows must be replaced, or None if all of them must.

    Earlier rows are trusted only in the very file that wakat wrote, which no one has changed.
    """
    record, now = database_record(settings.root), _made_from(settings, releases)
    before = record.get("made_from")
    if not (
        isinstance(before, dict) and copy.exists() and record["sha256"] == files.checksum(copy)
    ):
        return None
    changed = [name for name in before | now if before.get(name) != now.get(name)]
    return None if "" in changed else min(map(parse_period, changed), default=None)


def _record_path(warehouse: Path) -> Path:
    return warehouse / "stages" / "database.json"
