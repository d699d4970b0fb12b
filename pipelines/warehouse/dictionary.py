"""The data dictionary. Run as a module, it rewrites the end of the page that it is given."""

import sys
from pathlib import Path

from pipelines.warehouse.schema import TABLES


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


if __name__ == "__main__":
    page = Path(sys.argv[1])
    introduction = page.read_text("utf-8").partition("\n### ")[0].rstrip()
    page.write_text(f"{introduction}\n\n{data_dictionary()}", "utf-8")
