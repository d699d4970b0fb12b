"""Whether a database can be read whole, and holds what the releases say."""

from pathlib import Path

import duckdb

from pipelines.common import sql
from pipelines.releases.release import Release
from pipelines.settings.project import Settings
from pipelines.stages.lists import TABLES
from pipelines.tables.figures import HEADLINE_ESTIMATES
from pipelines.warehouse.contents import fill_tables
from pipelines.warehouse.ownership import stored_names

# This table and this column follow wakat.toml, which may have been edited since they were made.
_TABLE_OF_SETTINGS, _COLUMN_OF_SETTINGS = "labels", "settings_current"
# These are worked out when the database is made, so another version of wakat may differ in them.
_COMPUTED = {name for name, table in TABLES.items() if table.from_releases} - {"provenance"}
_COLUMNS = """
    SELECT table_name, list(column_name) FROM duckdb_columns()
    WHERE database_name = $name AND schema_name = 'main' GROUP BY 1
"""


def differences(
    copy: Path, releases: list[Release] | None, settings: Settings, is_same_code: bool
) -> list[str]:
    """Return a sentence for each fault. With no `releases`, the database is only read.

    That alone finds decay, since DuckDB checks each block's checksum as it reads it.
    """
    try:
        with sql.connect(copy.parent, copy) as connection:
            for schema, table in connection.execute(
                "SELECT schema_name, table_name FROM duckdb_tables()"
            ).fetchall():
                name = f"{sql.name(schema)}.{sql.name(table)}"
                connection.execute(f"SELECT max(hash(COLUMNS(*))) FROM {name}").fetchall()
            if releases is None:
                return []
            return _compare(connection, releases, settings, is_same_code)
    except duckdb.OutOfMemoryException:
        raise
    except duckdb.Error as error:
        return [f"it cannot be read ({str(error).replace(str(copy), copy.name).splitlines()[0]})."]


def _compare(
    connection: sql.Connection, releases: list[Release], settings: Settings, is_same_code: bool
) -> list[str]:
    [(own,)] = connection.execute("SELECT current_database()").fetchall()
    names = stored_names(connection, TABLES)
    connection.execute("ATTACH ':memory:' AS expected; USE expected")
    fill_tables(connection, releases, settings)
    found, expected = (
        dict(connection.execute(_COLUMNS, {"name": name}).fetchall()) for name in (own, "expected")
    )
    skipped = {_TABLE_OF_SETTINGS, HEADLINE_ESTIMATES.name, *(() if is_same_code else _COMPUTED)}
    faults = []
    for name, stored_as in names.items():
        if name in skipped:
            continue
        columns = set(expected[name]) - {_COLUMN_OF_SETTINGS}
        shared = columns & set(found.get(stored_as, ()))
        if not shared or (is_same_code and shared != columns):
            if is_same_code or connection.execute(f"FROM expected.{name} LIMIT 1").fetchall():
                faults.append(f"the table {stored_as} is missing, or lacks columns.")
            continue
        listed = ", ".join(map(sql.name, sorted(shared)))
        first = f"SELECT {listed} FROM {sql.name(own)}.main.{stored_as}"
        second = f"SELECT {listed} FROM expected.{name}"
        query = f"({first} EXCEPT ALL {second}) UNION ALL ({second} EXCEPT ALL {first})"
        column = sql.name(next(iter(TABLES[name].columns)))  # the first one names the period
        if periods := connection.execute(f"SELECT DISTINCT {column} FROM ({query})").fetchall():
            where = ", ".join(sorted(str(period) for (period,) in periods))
            faults.append(f"the table {stored_as} differs from the releases, in {where}.")
    return faults
