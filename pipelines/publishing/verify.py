"""Checking the archive, the releases and the database for damage. It repairs nothing."""

from dataclasses import dataclass, field
from pathlib import Path

import pyarrow.parquet

from pipelines.common import files
from pipelines.common.errors import WarehouseError
from pipelines.publishing.reports import newer_than_releases
from pipelines.registers.archive import Archive, read_entry
from pipelines.releases.checksums import damage
from pipelines.releases.older import has_own_checksums
from pipelines.releases.release import Release, in_order
from pipelines.settings.project import Settings
from pipelines.stages.code import code_version
from pipelines.warehouse.comparison import differences
from pipelines.warehouse.database import (
    DATABASE,
    DatabaseHeldError,
    copy_to_read,
    has_decayed,
    is_untouched,
)
from pipelines.warehouse.record import DatabaseRecord
from pipelines.warehouse.storage import is_portable

_NAMED_IN_AN_ALERT = 5
_UNREADABLE = (ValueError, LookupError, TypeError, OSError)  # a manifest or a table, damaged


@dataclass
class Findings:
    damage: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    downloads: int = 0
    releases: int = 0

    @property
    def summary(self) -> str:
        return (
            f"Checked {self.downloads} archived download(s), {self.releases} release(s) and the "
            f"database: {f'{len(self.damage)} fault(s)' if self.damage else 'no damage'}."
        )

    def raise_if_damaged(self) -> None:
        if self.damage:
            more = len(self.damage) - _NAMED_IN_AN_ALERT
            raise WarehouseError(
                " ".join(self.damage[:_NAMED_IN_AN_ALERT])
                + f" And {more} more." * (more > 0)
                + " Restore the archive and the releases from a backup; `wakat rebuild` makes the "
                "database again."
            )


def verify(settings: Settings) -> Findings:
    found = Findings()
    files.forget_checksums()  # decay changes neither a file's size nor its times
    for folder in Archive(settings.root).entries():
        found.downloads += 1
        try:
            found.damage += read_entry(folder).damage()
        except _UNREADABLE:
            found.damage.append(f"{folder} has a manifest that is missing or damaged.")
    # The lock is taken only now, since reading a large archive must not hold up a publication.
    with files.lock(settings.root), files.scratch(settings.root) as aside:
        before = len(found.damage)
        releases = _releases(settings.root, found)
        if len(found.damage) == before:
            _database(settings, releases, aside, found)
            found.damage += newer_than_releases(settings.root, releases)
        else:
            found.notes.append("The database was not compared with the damaged releases.")
        for release in releases:
            if not (folder := settings.root / release.manifest.snapshot_path).is_dir():
                found.damage.append(f"{folder}, the offers of {release.label}, is missing.")
    return found


def _releases(root: Path, found: Findings) -> list[Release]:
    releases = []
    for folder in sorted(root.glob("releases/2*/[0-9][0-9][0-9][0-9]")):
        found.releases += 1
        try:
            release = Release.read(folder)
            found.damage += damage(release)
        except _UNREADABLE as error:
            reason = str(error) if isinstance(error, WarehouseError) else "Its manifest is lost."
            found.damage.append(f"{folder} cannot be read. {reason}")
            continue
        releases.append(release)
        if release.number > 1 and not folder.with_name(f"{release.number - 1:04}").is_dir():
            found.damage.append(f"The release before {folder} is missing.")
        if has_own_checksums(release.manifest):
            continue
        for path in folder.glob("*.parquet"):  # with no checksums, only reading them shows damage
            try:
                pyarrow.parquet.ParquetFile(path).read()
            except _UNREADABLE:
                found.damage.append(f"{path} cannot be read.")
    return in_order(releases)


def _database(settings: Settings, releases: list[Release], aside: Path, found: Findings) -> None:
    live, record = settings.root / DATABASE, DatabaseRecord.read(settings.root)
    if cut_off := sorted(path.parent.name for path in settings.root.glob("stages/*/waiting")):
        found.notes.append(f"A change to {', '.join(cut_off)} is not finished; see `wakat status`.")
    if not live.exists():
        found.damage += [f"{live} is missing."] * bool(releases and not cut_off)
        return
    if is_untouched(settings, releases, thorough=True):
        return
    if has_decayed(live):
        found.damage.append(f"{live} no longer matches its checksum, though no one wrote to it.")
        return
    # Analysts may write to it, so its checksum proves nothing; its contents must.
    try:
        copy = copy_to_read(live, aside)
    except DatabaseHeldError:
        found.notes.append(f"{live} is open for writing, so it was not checked.")
        return
    is_same_code = record.code == code_version()
    faults = differences(copy, None if cut_off else releases, settings, is_same_code)
    found.damage += [f"{live}: {fault}" for fault in faults]
    if not faults and not is_portable(copy):
        found.notes += record.notes or [f"Only DuckDB 2 opens {live}. `wakat rebuild` converts it."]
