"""A release's tables as plain rows."""

import math
from typing import Any

import pandas as pd

from pipelines.reporting.content.figures import Key

Row = dict[str, Any]


def records(table: pd.DataFrame) -> list[Row]:
    """Return the rows as dictionaries, in which anything missing is None."""
    columns = [table[name].to_numpy(dtype=object, na_value=None).tolist() for name in table]
    names = list(table.columns)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def key_of(row: Row) -> Key:
    return Key(*(row.get(part) or "" for part in Key._fields))


def caveats_of(row: Row) -> tuple[str, ...]:
    return tuple(filter(None, (row.get("caveats") or "").split("; ")))


def numbers(row: Row, *columns: str) -> Any:
    """Return the values of some columns, with NaN for any that is missing."""
    return [math.nan if row.get(name) is None else float(row[name]) for name in columns]
