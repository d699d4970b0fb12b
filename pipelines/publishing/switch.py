"""Switching what analysts and the public see from one set of releases to another.

The database and the reports are made aside first. One rename in releases/ then decides the change,
and they follow it at once, each in one step. A marker outlives a crash between those renames, so
that the next command, or the sensor, finishes the work.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pipelines.common import files
from pipelines.common.errors import WarehouseError
from pipelines.common.periods import Period
from pipelines.publishing import reports
from pipelines.publishing.alerts import queue_alert
from pipelines.releases.checksums import record_older_checksums, refuse_if_damaged
from pipelines.releases.older import was_announced
from pipelines.releases.release import (
    MANIFEST,
    Release,
    last_release,
    latest,
    previous_release,
    release_folder,
)
from pipelines.releases.revisions import revision
from pipelines.settings.project import Settings
from pipelines.warehouse.contents import rests_on
from pipelines.warehouse.database import is_untouched, working_copy


def waiting_marker(warehouse: Path, period: Period) -> Path:
    """Return the file that exists while the database or the reports lag behind a period."""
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
    thorough: bool = False,
) -> None:
    """Make the database and the reports fit `releases`, leaving untouched what already does.

    The caller holds the warehouse's lock. `decide` makes the rename after which releases/ holds
    `releases`, and is None if it already does.

    With `thorough`, every release and all of the database are read for damage. Otherwise only
    what the change rests on is read, so that its cost does not grow with the years.
    """
    root, near = settings.root, rests_on(period)
    for release in latest(releases):
        # A table of any other release is checked only if it comes to be read.
        refuse_if_damaged(release, None if thorough or release.period in near else [MANIFEST])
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

    if decide or not is_untouched(settings, releases, thorough=thorough):
        with working_copy(settings, releases, aside, thorough=thorough) as copy:
            with ThreadPoolExecutor(1) as pool:  # DuckDB leaves Python free while it writes
                rendering = pool.submit(render)
                record = copy.fill(releases, settings)
            rendering.result()
            if decide:
                mark_waiting(root, period)
                decide()
            copy.swap_in()
        reports.install_reports(settings, releases, rendered, aside)
        record.write(root)
        record_older_checksums(releases)
    else:
        render()
        reports.install_reports(settings, releases, rendered, aside)

    is_news = waiting_marker(root, period).exists()
    if with_reports:  # a run that was cut off may have left only the index out of date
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
