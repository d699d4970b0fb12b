"""wakat's own tables in the database, made from the releases."""

from pipelines.common import sql
from pipelines.releases.release import Release, latest, of_kind
from pipelines.settings.project import Settings
from pipelines.stages.lists import TABLES
from pipelines.tables.figures import HEADLINE_ESTIMATES
from pipelines.tables.table import Table
from pipelines.tables.weighted_offers import WEIGHTED_OFFERS
from pipelines.warehouse.macros import create_macros
from pipelines.warehouse.ownership import record_names, stored_names

_VIEW = HEADLINE_ESTIMATES.name


def fill_tables(
    connection: sql.Connection, releases: list[Release], settings: Settings
) -> list[str]:
    """Make every table. Return a note for each whose name an analyst's own has taken."""
    current, names = latest(releases), stored_names(connection, TABLES)
    outcomes = {name for release in current for name in release.manifest.outcomes}
    connection.execute("BEGIN")
    for name, table in TABLES.items():
        if name == _VIEW:
            continue
        source = _stored_rows(table, current)
        if table.from_releases and not (rows := table.from_releases(releases, settings)).empty:
            connection.register(source := f"computed_{name}", rows)
        _create(connection, name, names[name], source, outcomes)
    connection.execute(
        f"CREATE OR REPLACE VIEW {names[_VIEW]} AS SELECT estimates.* FROM estimates "
        "JOIN provenance USING (quarter, release) WHERE estimator = headline"
    )
    _comment(connection, "VIEW", _VIEW, names[_VIEW], {})
    record_names(connection, names)
    rules, confidence = settings.publication, settings.estimation.confidence
    notes = create_macros(connection, names[WEIGHTED_OFFERS.name], rules, confidence)
    connection.execute("COMMIT; CHECKPOINT")
    return notes + [
        f"An analyst's own table is named {name}, so wakat's is {stored_as}."
        for name, stored_as in names.items()
        if name != stored_as
    ]


def _stored_rows(table: Table, current: list[Release]) -> str | None:
    """Return a table expression. A column that only newer releases have is NULL for the older."""
    own = of_kind(current, table.period) if table.period else []
    paths = [path for release in own if (path := release.path(table.name)).exists()]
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
