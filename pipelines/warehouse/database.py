"""Building wakat.duckdb aside, with whatever analysts have added to it, and swapping it in."""

import contextlib
import fcntl
import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import duckdb
import pandas as pd

from pipelines.common import clock, files, sql
from pipelines.common.errors import WarehouseError
from pipelines.common.periods import Month, Quarter
from pipelines.releases.release import Release, of_kind
from pipelines.settings.project import Settings
from pipelines.stages.code import code_version
from pipelines.tables.flash_history import FLASH_PROVENANCE
from pipelines.tables.history import PROVENANCE
from pipelines.warehouse.contents import fill_tables
from pipelines.warehouse.ownership import stored_names
from pipelines.warehouse.record import (
    DatabaseRecord,
    Origin,
    Written,
    block_checksums,
    origins,
    stamp,
)
from pipelines.warehouse.spare import keep_as_spare, take_spare
from pipelines.warehouse.storage import make_portable

DATABASE = "wakat.duckdb"
_PATIENCE_SECONDS = 10
_SIGNS_OF_DAMAGE = ("not a valid duckdb", "corrupt", "could not read enough")


class DatabaseHeldError(WarehouseError):
    """Replacing a database that someone is writing to would lose their work."""


@dataclass
class WorkingCopy:
    """The next database, while it is made aside."""

    path: Path
    live: Path
    wanted: frozenset[Origin]
    # These describe the copy and the live file. Each is None unless that is as wakat left it.
    holds: Written | None = None
    replaces: Written | None = None

    def fill(self, releases: list[Release], settings: Settings) -> DatabaseRecord:
        """Replace wakat's own tables, and nothing else."""
        changed = self.holds.changed_periods(self.wanted) if self.holds else None
        with _open(self.path, self.live) as connection:
            _refuse_to_lose_releases(connection, releases, self.live)
            notes = fill_tables(connection, releases, settings, changed)
        if problem := make_portable(self.path):
            notes.append(f"{self.live.name} stays in a format that only DuckDB 2 opens: {problem}")
        with self.path.open("rb") as file:
            blocks = block_checksums(file, self.holds.blocks if self.holds else ())
            written = Written(origins=self.wanted, stamp=stamp(file), blocks=blocks)
        return DatabaseRecord(live=written, spare=self.replaces, code=code_version(), notes=notes)

    def swap_in(self) -> None:
        if self.replaces:
            keep_as_spare(self.live)
        files.move_into_place(self.path, self.live)


@contextlib.contextmanager
def working_copy(
    settings: Settings, releases: list[Release], aside: Path, *, thorough: bool
) -> Iterator[WorkingCopy]:
    """Give a copy to work on. Until the block ends, only readers may open the live database.

    With `thorough`, all of the live file is read, so that decay in it is noticed.
    """
    root, record = settings.root, DatabaseRecord.read(settings.root)
    copy = WorkingCopy(aside / DATABASE, root / DATABASE, origins(settings, releases))
    # Only the live file can tell that releases/ has lost its latest release, so the spare serves
    # only where releases have been added.
    live = record.live if record.live and record.live.origins <= copy.wanted else None
    has_spare = take_spare(root, None if thorough else record.spare, copy.path)
    with _locked(copy.live, aside) as source:
        if has_spare and live and source and stamp(source) == live.stamp:
            copy.holds, copy.replaces = record.spare, live
        else:
            copy.path.unlink(missing_ok=True)
            if source:
                # It is read through the locked handle, since closing another would drop the lock.
                with copy.path.open("wb") as target:
                    shutil.copyfileobj(source, target)
                if record.live and record.live.blocks == block_checksums(source):
                    copy.holds = record.live
                    copy.replaces = record.live.model_copy(update={"stamp": stamp(source)})
        yield copy


def is_untouched(settings: Settings, releases: list[Release], *, thorough: bool) -> bool:
    """Say whether the live file is the very one that was made from these releases."""
    written, live = DatabaseRecord.read(settings.root).live, settings.root / DATABASE
    if not (written and live.exists()) or _log(live).exists():
        return False
    with live.open("rb") as file:
        return written.origins == origins(settings, releases) and (
            (not thorough and stamp(file) == written.stamp)
            or block_checksums(file) == written.blocks
        )


def has_decayed(live: Path) -> bool:
    """Say whether the file has changed though no one wrote to it."""
    if not (written := DatabaseRecord.read(live.parent).live):
        return False
    with live.open("rb") as file:
        return stamp(file) == written.stamp and block_checksums(file) != written.blocks


@contextlib.contextmanager
def _locked(live: Path, aside: Path) -> Iterator[IO[bytes] | None]:
    """Wait for any writer, and open the live database with a reader's lock, if there is one."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while live.exists():
        if _log(live).exists() and not is_held(live):
            _merge_log(live, aside)
        with live.open("rb") as source:
            if _try_lock(source, fcntl.LOCK_SH) and not _log(live).exists():
                yield source
                return
        if time.monotonic() > deadline:
            raise DatabaseHeldError(
                f"{live} is open for writing, or its log {_log(live).name} is in use, so it was "
                "left as it is. Close it and run again; the estimates are kept. A read-only "
                "connection opened after that blocks nothing."
            )
        time.sleep(0.25)
    if _log(live).exists():  # a deleted database's log must not be replayed on the new one
        _set_aside(_log(live), _log(live))
    yield None


def copy_to_read(live: Path, aside: Path) -> Path:
    """Copy the database and any crashed writer's log, so that opening it changes neither."""
    with live.open("rb") as source, (copy := aside / DATABASE).open("wb") as target:
        if not _try_lock(source, fcntl.LOCK_SH):
            raise DatabaseHeldError(f"{live} is open for writing.")
        shutil.copyfileobj(source, target)
        if _log(live).exists():
            shutil.copyfile(_log(live), _log(copy))
    return copy


def is_held(live: Path) -> bool:
    """Say whether a writer has it open. While a crashed writer's log waits, a reader counts too."""
    mode, lock = ("r+b", fcntl.LOCK_EX) if _log(live).exists() else ("rb", fcntl.LOCK_SH)
    try:
        with live.open(mode) as file:
            return not _try_lock(file, lock)
    except FileNotFoundError:
        return False


def _merge_log(live: Path, aside: Path) -> None:
    """A writer that crashed left commits in its log. Opening the database merges them in."""
    try:
        with sql.connect(aside, live) as connection:
            connection.execute("CHECKPOINT")
    except duckdb.Error as error:
        if "could not set lock" not in str(error).lower():
            raise WarehouseError(
                f"{_log(live)}, left by an analyst's session, cannot be merged into the "
                f"database: {error}"
            ) from None


def _open(copy: Path, live: Path) -> sql.Connection:
    """Open the copy. If it is damaged, keep it beside the live file and start an empty one."""
    try:
        return sql.connect(copy.parent, copy)
    except duckdb.Error as error:
        reason = str(error).replace(str(copy), "").lower()
        if not any(sign in reason for sign in _SIGNS_OF_DAMAGE):
            raise
    _set_aside(copy, live)
    return sql.connect(copy.parent, copy)


def _refuse_to_lose_releases(
    connection: sql.Connection, releases: list[Release], live: Path
) -> None:
    """Without this, restoring an old backup of releases/ would bring back replaced figures."""
    for kind, table in ((Quarter, PROVENANCE), (Month, FLASH_PROVENANCE)):
        kept = {
            (str(each.period.value), each.number, each.published_at): each
            for each in of_kind(releases, kind)
        }
        stored_as = stored_names(connection, [table.name])[table.name]
        query = f"SELECT {kind.column}::VARCHAR AS period, * FROM {stored_as} ORDER BY ALL"
        with contextlib.suppress(duckdb.CatalogException):
            for row in connection.execute(query).df().itertuples():
                release = kept.get((row.period, row.release, row.published_at))
                was_withdrawn = pd.notna(getattr(row, "withdrawn_at", None))
                if not release or (was_withdrawn and not release.withdrawal):
                    raise WarehouseError(
                        f"{live} holds {'the withdrawal of ' * bool(release)}release {row.release} "
                        f"of {row.period}, but releases/ beside it does not. Restore that folder "
                        f"from a backup, or move {live.name} away to do without it."
                    )


def _try_lock(file: IO[Any], kind: int) -> bool:
    """Take a lock as DuckDB does: a shared one to read, and an exclusive one to write."""
    try:
        fcntl.lockf(file, kind | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _log(live: Path) -> Path:
    return live.with_name(f"{live.name}.wal")


def _set_aside(file: Path, beside: Path) -> None:
    name = f"{beside.name}.unusable-{clock.now():%Y%m%d-%H%M%S-%f}"
    files.move_into_place(file, beside.with_name(name))
