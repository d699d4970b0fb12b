"""wakat's own tables in the database, made from the releases."""

from dataclasses import dataclass

from pipelines.common import sql
from pipelines.common.periods import Period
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


def fill_tables(
    connection: sql.Connection,
    releases: list[Release],
    settings: Settings,
    since: Period | None = None,
) -> list[str]:
    """Make every table. Return a note for each whose name an analyst's own has taken.

    With `since`, the rows of earlier periods are known to be right, and are left as they are.
    """
    names = stored_names(connection, TABLES)
    connection.execute("BEGIN")
    for name, table in TABLES.items():
        rows = _Rows(connection, table, releases, settings)
        if name != _VIEW and not (since and rows.replace_since(names[name], since)):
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

    def replace_since(self, stored_as: str, since: Period) -> bool:
        """Replace the rows from `since` on. Return False if the whole table must be made again."""
        if not (kind := self.table.period):
            return False
        # A table that spans releases looks back a year at most.
        first = since.year_earlier if self.table.from_releases else since
        source = self._source([each for each in self.releases if each.period >= first])
        if not self._own_columns(source).items() <= self._own_columns(stored_as).items():
            return False
        is_recent = f"{kind.column} >= {sql.text(kind.of(since.last_day).value)}"
        self.connection.execute(f"DELETE FROM {stored_as} WHERE {is_recent}")
        if source:
            self.connection.execute(
                f"INSERT INTO {stored_as} BY NAME FROM {source} WHERE {is_recent}"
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
        paths = [path for release in own if (path := release.path(name)).exists()]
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
