"""Numbers as people read them."""

from collections.abc import Iterable

import pandas as pd


def percent(value: float, digits: int = 1) -> str:
    return "–" if pd.isna(value) else f"{100 * value:.{digits}f}"


def count(value: float) -> str:
    return "–" if pd.isna(value) else f"{value:,.0f}"


def readable_means(estimates: pd.DataFrame) -> pd.DataFrame:
    """The national means in per cent, for a terminal or the Dagster UI."""
    means = estimates[
        (estimates["statistic"] == "mean")
        & estimates.get("domain", pd.Series(index=estimates.index)).isna()
    ]
    table = pd.DataFrame(
        {
            "outcome": means["outcome"],
            "estimator": means["estimator"],
            "mean %": means["estimate"].map(lambda value: percent(value, 2)),
            "SE": means["se"].map(lambda value: percent(value, 2)),
            "CV %": means["cv"].map(percent),
            "interval": means["ci_low"].map(percent) + " to " + means["ci_high"].map(percent),
        }
    )
    return table.assign(quality=means["quality"]) if "quality" in means else table


def markdown(table: pd.DataFrame) -> str:
    def row(cells: Iterable[object]) -> str:
        escaped = (
            "".join(f"\\{c}" if c in "\\|<>[]*`" else c for c in str(cell)) for cell in cells
        )
        return f"| {' | '.join(escaped)} |"

    return "\n".join(
        [row(table.columns), "|" + "---|" * table.shape[1], *map(row, table.to_numpy())]
    )
