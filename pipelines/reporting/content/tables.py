"""A release's tables as plain rows, with the suppressed ones emptied."""

import math
from typing import Any

import pandas as pd

from pipelines.reporting.content.figures import Key

Row = dict[str, Any]

# What a suppressed row keeps. Its counts and flags would tell on it too.
_NAMING = {"quarter", "synthetic", "suppressed", *Key._fields, "measure", "variable", "failed"}


def withheld(table: pd.DataFrame) -> pd.DataFrame:
    """The table with nothing but its names left in each suppressed row."""
    if "suppressed" not in table or not table["suppressed"].any():
        return table
    values = table[[column for column in table if column not in _NAMING]]
    counts = dict.fromkeys(values.select_dtypes("integer"), "Int64")  # masking would make floats
    return table.assign(**values.astype(counts).mask(table["suppressed"], axis=0))


def records(table: pd.DataFrame) -> list[Row]:
    """Rows in which anything missing is None."""
    columns = [table[name].to_numpy(dtype=object, na_value=None).tolist() for name in table]
    names = list(table.columns)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def key_of(row: Row) -> Key:
    return Key(*(row.get(part) or "" for part in Key._fields))


def numbers(row: Row, *columns: str) -> Any:
    """NaN for any that is missing."""
    return [math.nan if row.get(name) is None else float(row[name]) for name in columns]
