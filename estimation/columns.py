"""Tables of any library as data frames, and checked columns from them."""

import re
from collections.abc import Hashable
from datetime import date, time
from decimal import Decimal
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd

from estimation.arrays import Floats, Ints
from estimation.errors import DONORS as DONORS
from estimation.errors import SURVEY as SURVEY
from estimation.errors import DataError, listing, suggest

_FIGURE = r"-?(0|[1-9]\d*)([.,]\d+)?"
# A figure with an official flag or a unit beside it, or an official mark in place of one.
_MARKED = re.compile(rf"{_FIGURE}( [a-z]{{1,3}}| ?[(\[][a-z]+[)\]]| ?[*%]+)|:( ?[a-z]+)?|\.+|[-–x]")


def as_frame(table: Any, source: str) -> pd.DataFrame:
    """Convert a table of pandas, polars, pyarrow or DuckDB to pandas."""
    if isinstance(table, pd.DataFrame):
        return table
    import narwhals  # only other libraries' tables need it

    try:
        frame = narwhals.from_native(table)
    except (TypeError, ValueError) as error:
        reason = f"It is a {type(table).__name__}." if isinstance(error, TypeError) else error
        raise DataError(
            f"{source.capitalize()} must be a table of pandas, polars, pyarrow or DuckDB, with "
            f"distinct column names. {reason}"
        ) from None
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    return cast(pd.DataFrame, frame.to_pandas())


def with_column(
    frame: pd.DataFrame, value: Any, role: str, source: str
) -> tuple[pd.DataFrame, str]:
    """Resolve an argument that is either a column's name or one value for each row.

    Values are added to the table as a column called `<role>`. Returns the table and the name.
    """
    if isinstance(value, str) or (isinstance(value, int) and value in frame.columns):
        return frame, cast(str, value)
    name = f"<{role}>"
    return frame.assign(**{name: by_row(frame, value, role, source)}), name


def by_row(frame: pd.DataFrame, values: Any, role: str, source: str) -> Any:
    """Return one value for each row. A Series is matched to the rows by its index."""
    if isinstance(values, pd.Series) and not values.index.equals(frame.index):
        if not (values.index.is_unique and frame.index.isin(values.index).all()):
            raise DataError(
                f"The index of the Series given as {role} does not match that of {source}. "
                "To match them by position, pass its .to_numpy()."
            )
        values = values.reindex(frame.index)
    if isinstance(values, pd.Series | pd.Index):
        values = values.array
    elif not isinstance(values, pd.api.extensions.ExtensionArray):
        listed = isinstance(values, list | tuple)
        values = pd.Series(values).array if listed else np.asarray(values)
    if values.shape != (len(frame),):
        raise DataError(
            f"{role} must be a column's name, or one value for each of the {len(frame)} rows of "
            f"{source}."
        )
    return values


def complete(frame: pd.DataFrame, name: str, source: str) -> pd.Series:
    """Return the column, which must be there once and have no missing value."""
    if not (isinstance(name, Hashable) and name in frame.columns):
        raise DataError(f"Column '{name}' is not in {source}. {suggest(name, frame.columns)}")
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise DataError(f"Column '{name}' appears more than once in {source}.")
    column = plain(column, source)
    if (missing := column.isna().to_numpy()).any():
        raise DataError(
            f"Column '{name}' of {source} has {missing.sum()} missing value(s), the first in "
            f"row {frame.index[missing][0]}. Fill them in, remove those rows, or choose a rule "
            "with `missing`."
        )
    return column


def plain(column: pd.Series, source: str) -> pd.Series:
    """Return the values as numbers, booleans, times, text or categories, however stored."""
    if isinstance(column.dtype, pd.ArrowDtype):
        values = column.array.__arrow_array__().to_pandas()
        column = values.set_axis(column.index).rename(column.name)
    elif isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if column.dtype == object:
        column = _from_objects(column, source)
    if column.dtype.kind == "c":
        raise DataError(f"Column '{column.name}' of {source} holds complex numbers.")
    return _as_written(column) if column.dtype.kind == "f" else column


def _as_written(column: pd.Series) -> pd.Series:
    """Return single-precision numbers as the decimals that they stand for, in double precision.

    Merely widened, 28.1 is 28.100000381, and above a threshold of 28.1. Doubles that all fit in
    single precision were widened already, unless they are round binary fractions such as 0.125.
    """
    values = column.to_numpy(dtype=float, na_value=np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        single = values.astype(np.float32)
        is_single = np.array_equal(single, values, equal_nan=True)
        if not (is_single and (np.floor(values * 64) < values * 64).any()):
            is_wide = column.dtype in (np.float64, pd.Float64Dtype())
            return column if is_wide else pd.Series(values, column.index, name=column.name)
    distinct, place = np.unique(single, return_inverse=True)
    return pd.Series(distinct.astype(str).astype(float)[place], column.index, name=column.name)


def _from_objects(column: pd.Series, source: str) -> pd.Series:
    """Convert Python objects to the numbers, dates or times that they are. Others stay."""
    column = column.infer_objects()
    kinds = set(map(type, column.dropna())) if column.dtype == object else set()
    if not kinds:
        return column
    if not all(issubclass(kind, Hashable) for kind in kinds):
        raise DataError(
            f"Column '{column.name}' of {source} holds lists or tables, not one value in each row."
        )
    if all(issubclass(kind, Real | Decimal | np.bool_) for kind in kinds):
        return column.map(float, na_action="ignore").astype("Float64")
    if all(issubclass(kind, date) for kind in kinds):
        return pd.to_datetime(column, utc=True).dt.tz_localize(None)
    if kinds == {time}:
        return pd.to_timedelta(column.map("{:%H:%M:%S.%f}".format, na_action="ignore"))
    return column


def is_numeric(column: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(column.dtype))


def is_time(column: object) -> bool:
    """Whether it is a column of dates or of durations."""
    return isinstance(column, pd.Series) and column.dtype.kind in "mM"


def in_days(column: pd.Series) -> Floats:
    """Count durations in days, and dates in days since 1970, as R does."""
    if column.dtype.kind == "M":
        column = column - pd.Timestamp(0, unit="s", tz=column.dt.tz)
    return column.dt.total_seconds().to_numpy() / 86_400


def numbers(frame: pd.DataFrame, name: str, source: str) -> Floats:
    """Return the column as finite floats, with dates and durations in days."""
    column = complete(frame, name, source)
    if is_time(column):
        return in_days(column)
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


def refuse_marked_numbers(column: pd.Series, source: str) -> None:
    """Refuse text such as "40.5 p" or ":" among figures, which would make each a category."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return
    texts = [str(value).strip() for value in column.iloc[:1000].unique()]
    marked = list(filter(_MARKED.fullmatch, texts))
    figures = [text for text in texts if text in marked or re.fullmatch(_FIGURE, text)]
    is_measured = len(figures) > 20 or any(re.search(r"\d[.,]\d", text) for text in figures)
    if marked and is_measured and len(figures) == len(texts):
        raise DataError(
            f"Column '{column.name}' of {source} holds numbers, but also text such as "
            f"{listing(marked, 2)}. Leave only the numbers or, for categories, write "
            f"C({column.name})."
        )


def positive_numbers(frame: pd.DataFrame, name: str, source: str, or_zero: bool = False) -> Floats:
    values = numbers(frame, name, source)
    if (bad := values < 0 if or_zero else values <= 0).any():
        wanted, found = (
            ("positive or zero", "negative") if or_zero else ("positive", "zero or negative")
        )
        raise DataError(
            f"Column '{name}' of {source} must be {wanted}, but has {bad.sum()} {found} "
            f"value(s), the first in row {frame.index[bad][0]}: {values[bad][0]:g}."
        )
    return values


def label(value: Any) -> str:
    """The name under which a value appears in the columns `level` and `category` of a result.

    Args:
        value: A value of a categorical column.

    Returns:
        Its text. 1, 1.0 and "1" are the same category.

    Example:
        >>> label(1.0), label("02")
        ('1', '02')
    """
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def shared_codes(*columns: Any) -> tuple[list[str], list[Ints]]:
    """Return the sorted categories of several columns, and each column as positions in them."""
    factorised = [pd.factorize(column) for column in columns]
    names = [[label(value) for value in values] for _, values in factorised]
    levels = sorted({name for own in names for name in own})
    position = {level: index for index, level in enumerate(levels)}
    return levels, [
        np.array([position[name] for name in own], dtype=np.int64)[codes]
        for own, (codes, _) in zip(names, factorised, strict=True)
    ]
