"""The two files of `wakat estimate`, typed alike."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipelines.common.errors import InputError
from pipelines.inputs.formats import header_key, read_raw
from pipelines.inputs.table import Table, categories, inferred


def read_samples(
    paths: Sequence[Path],
    shared: Sequence[str],
    numbers: Sequence[Sequence[str]],
    own: Sequence[Sequence[str]],
    as_categories: Collection[str],
    encoding: str | None,
    decimal: str | None,
    *,
    as_numbers: Collection[str] = (),
    identifiers: Collection[str] = (),
    allow_gaps: bool = False,
    unused_if_zero: Sequence[str] = (),
) -> list[pd.DataFrame]:
    """One data frame for each file, indexed by the file's row numbers.

    The last file must have the `shared` columns, and earlier files may. `numbers` and `own` list
    each file's other columns. A type is inferred unless one of the other arguments gives it.
    Unless `allow_gaps`, a cell may be empty only in a row of the last file where one of the
    columns `unused_if_zero` is 0.
    """
    needed = [[*numeric, *other] for numeric, other in zip(numbers, own, strict=True)]
    needed[-1] = [*shared, *needed[-1]]
    tables = [
        _open(path, names, shared, encoding, decimal)
        for path, names in zip(paths, needed, strict=True)
    ]

    def typed(having: list[Table], name: str) -> Sequence[Any]:
        if name in identifiers:
            for table in having:
                table.refuse_scientific(name)
        if name in as_numbers:
            return [table.numbers(name) for table in having]
        is_category = name in as_categories or name in identifiers
        return categories(having, name) if is_category else inferred(having, name)

    columns = {
        table: {name: typed([table], name)[0] for name in other if name not in shared}
        | {name: table.numbers(name) for name in numeric}
        for table, numeric, other in zip(tables, numbers, own, strict=True)
    }
    for name in shared:
        having = [table for table in tables if name in table]
        for table, column in zip(having, typed(having, name), strict=True):
            columns[table][name] = column
    frames = [pd.DataFrame(columns[table], index=table.row_numbers) for table in tables]
    for table, frame in () if allow_gaps else zip(tables, frames, strict=True):
        flags = list(unused_if_zero) if table is tables[-1] else []
        _refuse_gaps(table, frame.isna().mul((frame[flags] != 0).all(axis=1), axis=0))
    return frames


def _open(
    path: Path,
    needed: list[str],
    optional: Sequence[str],
    encoding: str | None,
    decimal: str | None,
) -> Table:
    """Optional columns are named too, since each name helps to tell the header from other rows."""
    wanted = [*needed, *optional]
    try:
        return Table(path, wanted, encoding=encoding, decimal=decimal)
    except InputError:
        headers = read_headers(path, wanted, encoding)
        present = [name for name in optional if header_key(name) in headers]
        return Table(path, [*needed, *present], encoding=encoding, decimal=decimal)


def _refuse_gaps(table: Table, gaps: pd.DataFrame) -> None:
    for name, missing in gaps.items():
        if missing.any():
            cause = f"the value is missing ({missing.sum()} such row(s))"
            raise table.error(str(name), int(missing.argmax()), cause)


def read_headers(path: Path, expected: Collection[str], encoding: str | None) -> list[str]:
    """A file's column names, in lower case. `expected` ones tell the header from any title."""
    return [key for key in map(header_key, read_raw(path, expected, encoding).headers) if key]


def read_matrix(path: Path, units: int) -> np.ndarray:
    """Joint inclusion probabilities, as numpy saves them."""
    if not path.is_file():
        raise InputError(f"{path} does not exist.")
    try:
        matrix = np.asarray(np.lib.format.open_memmap(path, mode="r"), dtype=float)
    except (ValueError, TypeError, EOFError):
        raise InputError(f"{path} is not a .npy matrix of numbers.") from None
    if matrix.shape != (units, units):
        raise InputError(f"{path} must be {units} by {units}: one row for each of the survey's.")
    return matrix
