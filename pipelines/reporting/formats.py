"""Tables for the Dagster UI."""

from collections.abc import Iterable

import pandas as pd


def markdown(table: pd.DataFrame) -> str:
    def row(cells: Iterable[object]) -> str:
        escaped = (
            "".join(f"\\{c}" if c in "\\|<>[]*`" else c for c in str(cell)) for cell in cells
        )
        return f"| {' | '.join(escaped)} |"

    return "\n".join(
        [row(table.columns), "|" + "---|" * table.shape[1], *map(row, table.to_numpy())]
    )
