"""Dagster's event log in SQLite, made cheap to write to for the length of one run."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.sqlite import SQLITE_BUSY_TIMEOUT_SECONDS


@contextmanager
def kept_open(instance: dg.DagsterInstance) -> Iterator[None]:
    """Keep the event log's databases open. Any other kind of storage is left as it is.

    Dagster opens a database, compiles its statement and flushes the disk for each of a run's
    hundreds of events, which is half of what recording a run costs.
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
        return engines[-1]

    def connect(shard: str) -> Any:
        return engine(shard).begin()

    storage._connect = connect  # type: ignore[method-assign]
    try:
        yield
    finally:
        del storage._connect
        for each in engines:
            each.dispose()
