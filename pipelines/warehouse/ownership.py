"""Which tables of the database are wakat's. Analysts may have taken any name before wakat did."""

from collections.abc import Iterable

from pipelines.common import sql
from pipelines.releases import older

_RECORD = "_wakat.own_tables"
_COLUMNS = """
    SELECT schema_name, lower(table_name), list(column_name) FROM duckdb_columns()
    WHERE database_name = current_database() GROUP BY ALL
"""


def stored_names(connection: sql.Connection, wanted: Iterable[str]) -> dict[str, str]:
    """Return the name under which each table is, or would be, stored in this database."""
    found = connection.execute(_COLUMNS).fetchall()
    columns = {table: names for schema, table, names in found if schema == "main"}
    if any(f"{schema}.{table}" == _RECORD for schema, table, _ in found):
        own = dict(connection.execute(f"SELECT name, stored_as FROM {_RECORD}").fetchall())
    else:
        own = older.own_tables(columns)
    names = {}
    for name in wanted:
        stored_as = name
        while stored_as in columns and stored_as != own.get(name):
            stored_as = f"wakat_{stored_as}"
        names[name] = stored_as
    return names


def record_names(connection: sql.Connection, names: dict[str, str]) -> None:
    rows = ", ".join(f"({sql.text(name)}, {sql.text(stored)})" for name, stored in names.items())
    connection.execute(
        f"CREATE SCHEMA IF NOT EXISTS _wakat; CREATE OR REPLACE TABLE {_RECORD} AS "
        f"FROM (VALUES {rows}) AS own (name, stored_as)"
    )
