"""The one description of the published tables, for the database, the Dagster UI and the docs."""

import tomllib
from dataclasses import dataclass
from importlib import resources


@dataclass(frozen=True)
class Column:
    type: str
    description: str


@dataclass(frozen=True)
class TableSchema:
    description: str
    columns: dict[str, Column]


def _load() -> dict[str, TableSchema]:
    """In tables/, a column is "TYPE: description", and `like` copies the columns of a group."""
    parts = sorted((resources.files(__package__) / "tables").iterdir(), key=str)
    content = tomllib.loads("\n".join(part.read_text("utf-8") for part in parts))
    groups, tables = content["groups"], {}
    for name, table in content["tables"].items():
        every = {} if table.get("timeless") else groups["every_table"]
        texts = {"quarter": every["quarter"]} if every else {}
        for columns in (
            *(groups[group] for group in table.get("like", ())),
            table.get("columns", {}),
            every,
        ):
            texts |= columns
        tables[name] = TableSchema(
            table["about"], {key: Column(*text.split(": ", 1)) for key, text in texts.items()}
        )
    return tables


TABLES = _load()
HEADLINE_VIEW = "headline_estimates"
