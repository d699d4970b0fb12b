"""Reading a checked column from a data frame."""

from typing import Any

import numpy as np
import pandas as pd

from estimation.arrays import Floats, Ints
from estimation.errors import DataError, listing, suggest

DONORS = "the non-probability sample"
SURVEY = "the survey"


def complete(frame: pd.DataFrame, name: str, source: str) -> pd.Series:
    """The column, which must be there once and have no missing value."""
    if name not in frame.columns:
        raise DataError(f"Column '{name}' is not in {source}. {suggest(name, frame.columns)}")
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise DataError(f"Column '{name}' appears more than once in {source}.")
    if (missing := column.isna().to_numpy()).any():
        raise DataError(
            f"Column '{name}' of {source} has {missing.sum()} missing value(s), the first in "
            f"row {frame.index[missing][0]}. Fill them in or remove those rows."
        )
    return column.infer_objects() if column.dtype == object else column


def is_numeric(column: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(column.dtype))


def numbers(frame: pd.DataFrame, name: str, source: str) -> Floats:
    column = complete(frame, name, source)
    if not is_numeric(column):
        text = column[pd.to_numeric(column.astype(str), errors="coerce").isna()]
        raise DataError(
            f"Column '{name}' of {source} must be numeric, but holds text such as "
            f"{listing((text if len(text) else column).unique()[:2])}."
        )
    values = column.to_numpy(dtype=float)
    if not np.isfinite(values).all():
        raise DataError(f"Column '{name}' of {source} has infinite values.")
    return values


def positive_numbers(frame: pd.DataFrame, name: str, source: str) -> Floats:
    values = numbers(frame, name, source)
    if (bad := values <= 0).any():
        raise DataError(
            f"Column '{name}' of {source} must be positive, but has {bad.sum()} zero or negative "
            f"value(s), the first in row {frame.index[bad][0]}: {values[bad][0]:g}."
        )
    return values


def label(value: Any) -> str:
    """A category's name. 1, 1.0 and "1" are the same category."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def shared_codes(*columns: Any) -> tuple[list[str], list[Ints]]:
    """The sorted categories of several columns, and each column as positions among them."""
    factorised = [pd.factorize(column) for column in columns]
    names = [[label(value) for value in values] for _, values in factorised]
    levels = sorted({name for own in names for name in own})
    position = {level: index for index, level in enumerate(levels)}
    return levels, [
        np.array([position[name] for name in own], dtype=np.int64)[codes]
        for own, (codes, _) in zip(names, factorised, strict=True)
    ]
