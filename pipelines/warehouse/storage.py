"""Converting a database to the storage format that every DuckDB since 1.0 opens."""

from pathlib import Path

import duckdb

from pipelines.common import sql

_VERSION_BYTES = slice(12, 20)  # in the file's header, after a checksum and "DUCK"
_PORTABLE = 64  # what DuckDB 1.0 writes there
_OBJECTS = """
    SELECT 'table', schema_name, table_name FROM duckdb_tables() WHERE database_name = $name
    UNION ALL SELECT 'view', schema_name, view_name FROM duckdb_views()
        WHERE database_name = $name AND NOT internal
    UNION ALL SELECT 'macro', schema_name, function_name FROM duckdb_functions()
        WHERE database_name = $name AND NOT internal
"""


def is_portable(database: Path) -> bool:
    with database.open("rb") as file:
        return int.from_bytes(file.read(20)[_VERSION_BYTES], "little") == _PORTABLE


def make_portable(copy: Path) -> str | None:
    """Convert a working copy. If the old format cannot hold all of it, leave it and say why."""
    if is_portable(copy):
        return None
    converted, target = copy.with_name("converted.duckdb"), sql.name(copy.stem)
    with sql.connect(copy.parent) as connection:
        connection.execute(f"ATTACH {sql.text(copy)} AS original (READ_ONLY)")
        # It is attached under the file's usual name, since analysts' views may mention that.
        connection.execute(
            f"ATTACH {sql.text(converted)} AS {target} (STORAGE_VERSION '{sql.STORAGE_VERSION}')"
        )
        try:
            connection.execute(f"COPY FROM DATABASE original TO {target}; CHECKPOINT {target}")
        except duckdb.OperationalError:
            raise  # the disk or memory failed, which says nothing of the format
        except duckdb.Error as error:
            return str(error).splitlines()[0]
        before, after = (
            set(connection.execute(_OBJECTS, {"name": name}).fetchall())
            for name in ("original", copy.stem)
        )
    if lost := before - after:
        return "the {} {}.{} cannot be copied.".format(*min(lost))
    converted.replace(copy)
    return None
