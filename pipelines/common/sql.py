"""DuckDB connections, and quoting that keeps users' text from becoming SQL."""

from pathlib import Path

import duckdb
import pyarrow as pa

Connection = duckdb.DuckDBPyConnection
STORAGE_VERSION = "v1.0.0"  # of new database files, so that analysts' older clients open them
_SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "memory_limit": "1GB",
    "storage_compatibility_version": STORAGE_VERSION,
    "TimeZone": "UTC",
}


def connect(spill_to: Path | None, database: Path | None = None) -> Connection:
    """In memory unless `database` is given. Work beyond the memory limit spills to any folder."""
    pa.default_memory_pool().release_unused()  # else DuckDB's memory comes on top of Arrow's peak
    spilling = {"temp_directory": str(spill_to / ".spill") if spill_to else ""}
    connection = duckdb.connect(database or ":memory:", config=_SETTINGS | spilling)
    connection.execute("SET enable_progress_bar = false")
    return connection


def name(identifier: str) -> str:
    return '"' + identifier.replace('"', '""') + '"'


def text(value: object) -> str:
    return "'" + str(value).replace("'", "''").replace("\0", "") + "'"


def parquet(*paths: Path) -> str:
    """A table expression. DuckDB would read brackets and stars in a path as a pattern."""
    literal = (text("".join(f"[{c}]" if c in "[*?" else c for c in str(path))) for path in paths)
    return f"read_parquet([{', '.join(literal)}], union_by_name = true, hive_partitioning = false)"


def write(connection: Connection, query: str, path: Path) -> None:
    connection.execute(f"COPY ({query}) TO {text(path)} (FORMAT parquet)")
