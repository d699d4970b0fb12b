"""wakat's own tables in the database, made from the releases."""

from dataclasses import dataclass

from pipelines.common import sql
from pipelines.common.periods import Month, Period
from pipelines.releases.release import Release, latest, of_kind
from pipelines.settings.breaks import breaks_between
from pipelines.settings.project import Settings
from pipelines.stages.lists import TABLES
from pipelines.tables.figures import HEADLINE_ESTIMATES
from pipelines.tables.table import Table
from pipelines.tables.weighted_offers import WEIGHTED_OFFERS
from pipelines.warehouse.macros import create_macros
from pipelines.warehouse.ownership import record_names, stored_names

_VIEW = HEADLINE_ESTIMATES.name
_OUTCOME = "The outcome's value; for an employer, the share of its vacancies. NULL if unavailable."
_COVARIATE = "A covariate, a design variable or a further field from the input files."
_WRITING = """
    -- Rows are compressed and written as they come, which takes less memory.
    SET write_buffer_row_group_count = 1;
    -- The commit writes straight to the file. A log would only hold the same rows once more.
    SET checkpoint_threshold = '1KB';
    -- Otherwise DuckDB merges new rows with those of earlier quarters, and writes them all again.
    SET max_vacuum_tasks = 0
"""


def fill_tables(
    connection: sql.Connection,
    releases: list[Release],
    settings: Settings,
    changed: set[Period] | None = None,
) -> list[str]:
    """Make every table. Return a note for each whose name an analyst's own has taken.

    With `changed`, the rows that rest on none of those periods are right, and are left alone.
    """
    names = stored_names(connection, TABLES)
    connection.execute(f"{_WRITING}; BEGIN")
    for name, table in TABLES.items():
        rows = _Rows(connection, table, releases, settings)
        if name != _VIEW and (changed is None or not rows.replace(names[name], changed)):
            rows.create(names[name])
    connection.execute(
        f"CREATE OR REPLACE VIEW {names[_VIEW]} AS SELECT estimates.* FROM estimates "
        "JOIN provenance USING (quarter, release) WHERE estimator = headline"
    )
    _comment(connection, "VIEW", HEADLINE_ESTIMATES, names[_VIEW], {})
    record_names(connection, names)
    rules, confidence = settings.publication, settings.estimation.confidence
    quarters = settings.quarters
    breaks = [each.quarter for each in breaks_between(settings, quarters[0], quarters[-1])]
    notes = create_macros(connection, names[WEIGHTED_OFFERS.name], rules, confidence, breaks)
    connection.execute("COMMIT; CHECKPOINT")
    return notes + [
        f"An analyst's own table is named {name}, so wakat's is {stored_as}."
        for name, stored_as in names.items()
        if name != stored_as
    ]


def rests_on(period: Period) -> set[Period]:
    """Return the periods whose releases a period's rows may rest on, if they span releases."""
    return {period, period - 1, period.year_earlier, Month.of(period.last_day)}


@dataclass(frozen=True)
class _Rows:
    """One table's rows, on their way from the releases into the database."""

    connection: sql.Connection
    table: Table
    releases: list[Release]
    settings: Settings

    def create(self, stored_as: str) -> None:
        source = self._source(self.releases)
        types = {key: column.type for key, column in self.table.columns.items()}
        own = self._own_columns(source)
        columns = ", ".join(f"{sql.name(key)} {kind}" for key, kind in (types | own).items())
        self.connection.execute(f"CREATE OR REPLACE TABLE {stored_as} ({columns})")
        if source:
            self.connection.execute(f"INSERT INTO {stored_as} BY NAME FROM {source}")
        outcomes = {name for release in latest(self.releases) for name in release.manifest.outcomes}
        comments = {key: _OUTCOME if key in outcomes else _COVARIATE for key in own}
        _comment(self.connection, "TABLE", self.table, stored_as, comments)

    def replace(self, stored_as: str, changed: set[Period]) -> bool:
        """Replace the rows that rest on `changed`. Return False if the table must be made anew."""
        if not (kind := self.table.period):
            return False
        stale = read = {period for period in changed if isinstance(period, kind)}
        if self.table.from_releases:
            own = {each.period for each in of_kind(self.releases, kind)}
            stale = stale | {period for period in own if rests_on(period) & changed}
            read = {each for period in stale for each in rests_on(period)}
        if not stale:
            return True
        source = self._source([each for each in self.releases if each.period in read])
        if not self._own_columns(source).items() <= self._own_columns(stored_as).items():
            return False
        is_stale = f"{kind.column} IN ({', '.join(sql.text(each.value) for each in stale)})"
        self.connection.execute(f"DELETE FROM {stored_as} WHERE {is_stale}")
        if source:
            self.connection.execute(
                f"INSERT INTO {stored_as} BY NAME FROM {source} WHERE {is_stale}"
            )
        return True

    def _source(self, releases: list[Release]) -> str | None:
        """Return a table expression. A column that only some releases have is NULL in the rest."""
        name, kind = self.table.name, self.table.period
        if self.table.from_releases:
            if (rows := self.table.from_releases(releases, self.settings)).empty:
                return None
            self.connection.register(f"computed_{name}", rows)
            return f"computed_{name}"
        own = of_kind(latest(releases), kind) if kind else []
        paths = [path for release in own if (path := release.checked_path(name))]
        return sql.parquet(*paths) if paths else None

    def _own_columns(self, source: str | None) -> dict[str, str]:
        """Return the type of each column that comes from the project, and not from `table`."""
        found = self.connection.execute(f"DESCRIBE FROM {source}").fetchall() if source else []
        return {key: kind for key, kind, *_ in found if key not in self.table.columns}


def _comment(
    connection: sql.Connection, kind: str, table: Table, stored_as: str, own: dict[str, str]
) -> None:
    comments = {key: column.description for key, column in table.columns.items()} | own
    statements = [
        f"COMMENT ON COLUMN {stored_as}.{sql.name(key)} IS {sql.text(text)}"
        for key, text in comments.items()
    ]
    about = f"COMMENT ON {kind} {stored_as} IS {sql.text(table.description)}"
    connection.execute("; ".join([about, *statements]))
