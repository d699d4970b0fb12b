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
    content = tomllib.loads((resources.files(__package__) / "schema.toml").read_text("utf-8"))
    groups, tables = content["groups"], {}
    for name, table in content["tables"].items():
        texts = {"quarter": groups["every_table"]["quarter"]}
        for columns in (
            *(groups[group] for group in table.get("like", ())),
            table.get("columns", {}),
            groups["every_table"],
        ):
            texts |= columns
        tables[name] = TableSchema(
            table["about"], {key: Column(*text.split(": ", 1)) for key, text in texts.items()}
        )
    return tables


TABLES = _load()
HEADLINE_VIEW = "headline_estimates"


def data_dictionary() -> str:
    """As Markdown. A column that an earlier table has already described is only named."""
    sections, seen = [], set()
    for name, table in TABLES.items():
        again = [f"`{key}`" for key, column in table.columns.items() if (key, column) in seen]
        rows = [
            f"| `{key}` | {c.type} | {c.description} |"
            for key, c in table.columns.items()
            if (key, c) not in seen
        ]
        seen |= set(table.columns.items())
        sections += [
            f"### {name}",
            table.description + (f" As above: {', '.join(again)}." if again else ""),
        ]
        sections += (
            ["\n".join(["| column | type | meaning |", "|---|---|---|", *rows])] if rows else []
        )
    return "\n\n".join(sections) + "\n"
