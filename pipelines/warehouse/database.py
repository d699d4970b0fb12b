"""Building wakat.duckdb aside, with whatever analysts have added to it, and swapping it in."""

import contextlib
import fcntl
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import duckdb
import pandas as pd

from pipelines.common import files, quarters, sql
from pipelines.common.errors import WarehouseError
from pipelines.warehouse import history
from pipelines.warehouse.releases import Release, latest
from pipelines.warehouse.schema import HEADLINE_VIEW, TABLES

DATABASE = "wakat.duckdb"
_PATIENCE_SECONDS = 10
_SIGNS_OF_DAMAGE = ("not a valid duckdb", "corrupt", "could not read enough")


class DatabaseHeldError(WarehouseError):
    """Replacing a database that someone is writing to would lose their work."""


@contextlib.contextmanager
def working_copy(live: Path, aside: Path) -> Iterator[Path]:
    """A copy of the live database. Until the block ends, only readers may open the live one."""
    copy, deadline = aside / DATABASE, time.monotonic() + _PATIENCE_SECONDS
    while live.exists():
        if _log(live).exists() and not is_held(live):
            _merge_log(live, aside)
        with live.open("rb") as source:
            if _try_lock(source, fcntl.LOCK_SH) and not _log(live).exists():
                # From the locked handle, since closing any other would drop the lock.
                with copy.open("wb") as target:
                    shutil.copyfileobj(source, target)
                yield copy
                return
        if time.monotonic() > deadline:
            raise DatabaseHeldError(
                f"{live} is open for writing, or its log {_log(live).name} is in use, so it was "
                "left as it is. Close it and run again; the estimates are kept. A read-only "
                "connection opened after that blocks nothing."
            )
        time.sleep(0.25)
    if _log(live).exists():  # of a deleted database; it must not be replayed on the new one
        _set_aside(_log(live), _log(live))
    yield copy


def is_held(live: Path) -> bool:
    """By a writer or, while a crashed writer's log waits to be merged, by a reader too."""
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


def fill_database(copy: Path, live: Path, releases: list[Release], settings_checksum: str) -> None:
    """Replace wakat's own tables, and nothing else."""
    current = latest(releases)
    computed = {
        "changes": history.changes(current),
        "revisions": history.revisions(releases),
        "provenance": _provenance(releases, current, settings_checksum),
    }
    outcomes = {name for release in current for name in release.facts["outcomes"]}
    with _open(copy, live) as connection:
        _refuse_to_lose_releases(connection, releases, live)
        connection.execute("BEGIN")
        for name in (name for name in TABLES if name != HEADLINE_VIEW):
            paths = [release.path(name) for release in current if release.path(name).exists()]
            source = sql.parquet(*paths) if paths else None
            if name in computed and not computed[name].empty:
                connection.register(source := f"computed_{name}", computed[name])
            _create(connection, name, source, outcomes)
        connection.execute(
            f"CREATE OR REPLACE VIEW {HEADLINE_VIEW} AS SELECT estimates.* FROM estimates "
            "JOIN provenance USING (quarter, release) WHERE estimator = headline"
        )
        _comment(connection, "VIEW", HEADLINE_VIEW, {})
        connection.execute("COMMIT; CHECKPOINT")


def _open(copy: Path, live: Path) -> sql.Connection:
    try:
        return sql.connect(copy.parent, copy)
    except duckdb.Error as error:
        reason = str(error).replace(str(copy), "").lower()
        if not any(sign in reason for sign in _SIGNS_OF_DAMAGE):
            raise
    _set_aside(copy, live)  # and start afresh from the releases
    return sql.connect(copy.parent, copy)


def _refuse_to_lose_releases(
    connection: sql.Connection, releases: list[Release], live: Path
) -> None:
    """Without this, restoring an old backup of releases/ would bring back replaced figures."""
    kept = {(str(each.quarter), each.number, each.published_at) for each in releases}
    with contextlib.suppress(duckdb.CatalogException):
        published = connection.execute("SELECT quarter, release, published_at FROM provenance")
        if lost := set(published.fetchall()) - kept:
            quarter, number, _ = min(lost)
            raise WarehouseError(
                f"{live} holds release {number} of {quarter}, but releases/ beside it does not. "
                f"Restore that folder from a backup, or move {live.name} away to do without it."
            )


def _create(connection: sql.Connection, name: str, source: str | None, outcomes: set[str]) -> None:
    types = {key: column.type for key, column in TABLES[name].columns.items()}
    found = connection.execute(f"DESCRIBE FROM {source}").fetchall() if source else []
    own = {key: kind for key, kind, *_ in found if key not in types}
    columns = ", ".join(f"{sql.name(key)} {kind}" for key, kind in (types | own).items())
    connection.execute(f"CREATE OR REPLACE TABLE {name} ({columns})")
    if source:
        connection.execute(f"INSERT INTO {name} BY NAME FROM {source}")
    outcome = "The share of its vacancies that meet the outcome. NULL if that is unavailable."
    _comment(
        connection,
        "TABLE",
        name,
        {
            key: outcome
            if key in outcomes
            else "A covariate or design variable from the input files."
            for key in own
        },
    )


def _comment(connection: sql.Connection, kind: str, name: str, own: dict[str, str]) -> None:
    comments = {key: column.description for key, column in TABLES[name].columns.items()} | own
    statements = [
        f"COMMENT ON COLUMN {name}.{sql.name(key)} IS {sql.text(text)}"
        for key, text in comments.items()
    ]
    connection.execute(
        "; ".join(
            [f"COMMENT ON {kind} {name} IS {sql.text(TABLES[name].description)}", *statements]
        )
    )


def _provenance(
    releases: list[Release], current: list[Release], settings_checksum: str
) -> pd.DataFrame:
    table = pd.DataFrame([release.facts for release in releases])
    table = table.assign(
        is_current=[release in current for release in releases],
        settings_current=table["settings_sha256"] == settings_checksum,
        published_at=[release.published_at for release in releases],
    )
    return table[list(TABLES["provenance"].columns)]


def _try_lock(file: IO[Any], kind: int) -> bool:
    """The locks that DuckDB takes: shared to read, and exclusive to write."""
    try:
        fcntl.lockf(file, kind | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _log(live: Path) -> Path:
    return live.with_name(f"{live.name}.wal")


def _set_aside(file: Path, beside: Path) -> None:
    name = f"{beside.name}.unusable-{quarters.now():%Y%m%d-%H%M%S-%f}"
    files.move_into_place(file, beside.with_name(name))
