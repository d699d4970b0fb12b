"""Dagster's event log in SQLite, made cheap to write to for the length of one run."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.sqlite import SQLITE_BUSY_TIMEOUT_SECONDS

_ABOUT_THE_SCHEMA = ("has_table", "has_secondary_index", "has_asset_key_col")


@contextmanager
def kept_open(instance: dg.DagsterInstance) -> Iterator[None]:
    """Keep the event log's databases open. Any other kind of storage is left as it is.

    For each of a run's hundreds of events, Dagster opens a database, asks which tables and columns
    it has, compiles its statement and flushes the disk.
    """
    storage, engines = instance.event_log_storage, []
    if type(storage) is not SqliteEventLogStorage:
        yield
        return
    connect_anew = storage._connect

    @cache
    def engine(shard: str) -> sqlalchemy.Engine:
        with connect_anew(shard):  # which creates the database if need be
            address = storage.conn_string_for_shard(shard)
        patience = {"timeout": SQLITE_BUSY_TIMEOUT_SECONDS}
        engines.append(sqlalchemy.create_engine(address, connect_args=patience))
        sqlalchemy.event.listen(engines[-1], "connect", _flush_at_the_end)
        return engines[-1]

    # Only `dagster instance migrate` changes the answers to these questions.
    replaced: dict[str, Any] = {name: cache(getattr(storage, name)) for name in _ABOUT_THE_SCHEMA}
    replaced["_connect"] = lambda shard: engine(shard).begin()
    vars(storage).update(replaced)
    try:
        yield
    finally:
        for name in replaced:
            delattr(storage, name)
        for each in engines:
            each.dispose()


def _flush_at_the_end(connection: sqlite3.Connection, _: object) -> None:
    """With a write-ahead log, a power cut may then lose the last events, but damages nothing."""
    if connection.execute("PRAGMA journal_mode").fetchone() == ("wal",):
        connection.execute("PRAGMA synchronous = NORMAL")
