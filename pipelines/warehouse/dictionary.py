"""The data dictionary. Run as a module, it writes the page that it is given."""

import sys
from pathlib import Path

from pipelines.stages.lists import TABLES

_INTRODUCTION = """# Data dictionary

These are the tables of `wakat.duckdb`. The database carries the same texts as comments, and
[For analysts](analysts.md) has worked queries. Rows with `suppressed`, and every table that is not
marked public, must stay in the office."""


def data_dictionary() -> str:
    """Return the page. A column that an earlier table has already described is only named."""
    sections, seen = [_INTRODUCTION], set()
    for name, table in TABLES.items():
        again = [f"`{key}`" for key, column in table.columns.items() if (key, column) in seen]
        rows = [
            f"| `{key}` | {c.type} | {c.description} |"
            for key, c in table.columns.items()
            if (key, c) not in seen
        ]
        key_columns = ", ".join(f"`{key}`" for key in table.key)
        seen |= set(table.columns.items())
        sections += [
            f"## {name}",
            table.description
            + (f" Key: {key_columns}." if key_columns else "")
            + " Public." * (table.audience == "public")
            + (f" As above: {', '.join(again)}." if again else ""),
        ]
        if rows:
            sections.append("\n".join(["| column | type | meaning |", "|---|---|---|", *rows]))
    return "\n\n".join(sections) + "\n"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(data_dictionary(), "utf-8")
