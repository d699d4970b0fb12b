"""wakat's own tables in the database, made from the releases."""

import pandas as pd

from pipelines.common import sql
from pipelines.settings.names import labels_table
from pipelines.settings.project import Settings
from pipelines.warehouse import history
from pipelines.warehouse.releases import Release, latest
from pipelines.warehouse.schema import HEADLINE_VIEW, TABLES

# These names have always been wakat's. An analyst may have taken any other before wakat did.
_FIRST_TABLES = frozenset(
    "estimates domain_estimates changes offer_fates cbop_units survey_units imputed_values "  # noqa: SIM905
    "donor_weights donor_links coefficients balance overlap effective_sample_size match_distances "
    "donor_reuse variance_components k_sensitivity warnings checks provenance revisions".split()
)
_COMMENTED = """
    SELECT lower(table_name), list(column_name) FILTER (comment IS NOT NULL)
    FROM duckdb_columns()
    WHERE database_name = current_database() AND schema_name = 'main' GROUP BY 1
"""


def fill_tables(
    connection: sql.Connection, releases: list[Release], settings: Settings
) -> list[str]:
    """Returns a note for each table whose name an analyst's own has taken."""
    current = latest(releases)
    computed = {
        "changes": history.changes(current),
        "revisions": history.revisions(releases),
        "provenance": _provenance(releases, current, settings),
        "labels": labels_table(settings),
    }
    outcomes = {name for release in current for name in release.facts["outcomes"]}
    names = stored_names(connection)
    connection.execute("BEGIN")
    for name, stored_as in names.items():
        source = from_releases(name, current)
        if name in computed and not computed[name].empty:
            connection.register(source := f"computed_{name}", computed[name])
        _create(connection, name, stored_as, source, outcomes)
    connection.execute(
        f"CREATE OR REPLACE VIEW {HEADLINE_VIEW} AS SELECT estimates.* FROM estimates "
        "JOIN provenance USING (quarter, release) WHERE estimator = headline"
    )
    _comment(connection, "VIEW", HEADLINE_VIEW, HEADLINE_VIEW, {})
    connection.execute("COMMIT; CHECKPOINT")
    return [
        f"An analyst's own table is named {name}, so wakat's is {stored_as}."
        for name, stored_as in names.items()
        if name != stored_as
    ]


def stored_names(connection: sql.Connection) -> dict[str, str]:
    """Each table's name in this database. wakat's own have its columns, each with a comment."""
    taken = {
        name
        for name, commented in connection.execute(_COMMENTED).fetchall()
        if name in TABLES.keys() - _FIRST_TABLES
        and 2 * len(TABLES[name].columns.keys() & (commented or ())) <= len(TABLES[name].columns)
    }
    return {
        name: f"wakat_{name}" if name in taken else name for name in TABLES if name != HEADLINE_VIEW
    }


def from_releases(name: str, current: list[Release]) -> str | None:
    """A table expression. A column that only newer releases have is NULL for the older."""
    paths = [release.path(name) for release in current if release.path(name).exists()]
    return sql.parquet(*paths) if paths else None


def _create(
    connection: sql.Connection, name: str, stored_as: str, source: str | None, outcomes: set[str]
) -> None:
    types = {key: column.type for key, column in TABLES[name].columns.items()}
    found = connection.execute(f"DESCRIBE FROM {source}").fetchall() if source else []
    own = {key: kind for key, kind, *_ in found if key not in types}
    columns = ", ".join(f"{sql.name(key)} {kind}" for key, kind in (types | own).items())
    connection.execute(f"CREATE OR REPLACE TABLE {stored_as} ({columns})")
    if source:
        connection.execute(f"INSERT INTO {stored_as} BY NAME FROM {source}")
    outcome = "The share of its vacancies that meet the outcome. NULL if that is unavailable."
    covariate = "A covariate or design variable from the input files."
    comments = {key: outcome if key in outcomes else covariate for key in own}
    _comment(connection, "TABLE", name, stored_as, comments)


def _comment(
    connection: sql.Connection, kind: str, name: str, stored_as: str, own: dict[str, str]
) -> None:
    comments = {key: column.description for key, column in TABLES[name].columns.items()} | own
    statements = [
        f"COMMENT ON COLUMN {stored_as}.{sql.name(key)} IS {sql.text(text)}"
        for key, text in comments.items()
    ]
    about = f"COMMENT ON {kind} {stored_as} IS {sql.text(TABLES[name].description)}"
    connection.execute("; ".join([about, *statements]))


def _provenance(
    releases: list[Release], current: list[Release], settings: Settings
) -> pd.DataFrame:
    rows = [
        release.facts
        | {
            "is_current": release in current,
            "settings_current": release.has_settings(settings),
            "published_at": release.published_at,
            "accepted": " ".join(release.accepted) or None,
            "withdrawn_at": release.withdrawal and release.withdrawal.at,
            "withdrawn_by": release.withdrawal and release.withdrawal.by,
            "withdrawal_reason": release.withdrawal and release.withdrawal.reason,
        }
        for release in releases
    ]
    columns = TABLES["provenance"].columns
    return pd.DataFrame([{key: row.get(key) for key in columns} for row in rows])
