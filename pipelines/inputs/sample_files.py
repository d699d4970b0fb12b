"""Reads the files of `wakat estimate`, so that a column means the same in each."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimation.errors import listing
from pipelines.common.errors import InputError
from pipelines.inputs import meanings
from pipelines.inputs.formats import read_raw
from pipelines.inputs.input_file import InputFile
from pipelines.inputs.raw import header_key


class Sample(NamedTuple):
    file: InputFile
    frame: pd.DataFrame  # indexed by the file's row numbers


def read_samples(
    paths: Sequence[Path],
    shared: Sequence[str],
    numbers: Sequence[Sequence[str]],
    own: Sequence[Sequence[str]],
    *,
    as_categories: Collection[str] = (),
    as_numbers: Collection[str] = (),
    identifiers: Collection[str] = (),
    allow_gaps: bool = False,
    unused_if_zero: Sequence[str] = (),
    **how: Any,
) -> list[Sample]:
    """Read the named columns of each file. `how` holds further arguments of `InputFile`.

    The last file must have the `shared` columns, and earlier files may. `numbers` and `own` list
    each file's other columns. A type is inferred unless one of the other arguments gives it.
    Unless `allow_gaps`, a cell may be empty only in a row of the last file where one of the
    columns `unused_if_zero` is 0.
    """
    needed = [[*numeric, *other] for numeric, other in zip(numbers, own, strict=True)]
    needed[-1] = [*shared, *needed[-1]]
    files = [_open(path, names, shared, how) for path, names in zip(paths, needed, strict=True)]

    def typed(having: list[InputFile], name: str) -> Sequence[Any]:
        if name in as_numbers:
            return meanings.numbers(having, name)
        if name in identifiers:
            return meanings.identifiers(having, name)
        return meanings.inferred(having, name, name in as_categories)

    columns = {
        file: {name: typed([file], name)[0] for name in other if name not in shared}
        | {name: file.numbers(name) for name in numeric}
        for file, numeric, other in zip(files, numbers, own, strict=True)
    }
    for name in shared:
        having = [file for file in files if name in file]
        for file, column in zip(having, typed(having, name), strict=True):
            columns[file][name] = column
    samples = [Sample(file, pd.DataFrame(columns[file], index=file.row_numbers)) for file in files]
    if not allow_gaps:
        for file, frame in samples:
            _refuse_gaps(file, frame, list(unused_if_zero) if file is files[-1] else [])
    return samples


def how_read(samples: Sequence[Sample]) -> pd.DataFrame:
    """Return a row for each column that was read, which says what it was taken for and why."""
    return pd.DataFrame(
        {
            "file": str(file.path),
            "column": name,
            "read_as": reading.kind,
            "values": _summary(frame[name].dropna()),
            "missing": reading.missing,
            "missing_marks": listing(reading.missing_marks),
            "rule": reading.rule,
        }
        for file, frame in samples
        for name, reading in file.readings.items()
    )


def _summary(column: pd.Series) -> str:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return listing(column.cat.remove_unused_categories().cat.categories, 3)
    form = ".10g" if column.dtype.kind == "f" else "%Y-%m-%d"
    return f"{column.min():{form}} to {column.max():{form}}" if len(column) else ""


def _open(path: Path, needed: list[str], optional: Sequence[str], how: dict[str, Any]) -> InputFile:
    """Open a file. Optional columns are named too, since each helps to find the header."""
    wanted = [*needed, *optional]
    try:
        return InputFile(path, wanted, **how)
    except InputError:
        headers = read_headers(path, wanted, how.get("encoding"))
        present = [name for name in optional if header_key(name) in headers]
        return InputFile(path, [*needed, *present], **how)


def _refuse_gaps(file: InputFile, frame: pd.DataFrame, unused_if_zero: list[str]) -> None:
    is_used = (frame[unused_if_zero] != 0).all(axis=1)
    for name in frame:
        if (missing := frame[name].isna() & is_used).any():
            cause = f"the value is missing ({missing.sum()} such row(s))"
            if marks := file.readings[name].missing_marks:
                cause += f", which is how {listing(marks)} is read"
            raise file.error(name, int(missing.argmax()), cause)


def read_headers(path: Path, expected: Collection[str], encoding: str | None) -> list[str]:
    """Return a file's column names in lower case. `expected` ones tell its header from a title."""
    return [key for key in map(header_key, read_raw(path, expected, encoding).headers) if key]


def read_matrix(path: Path, units: int) -> np.ndarray:
    """Read joint inclusion probabilities, as numpy saves them."""
    if not path.is_file():
        raise InputError(f"{path} does not exist.")
    try:
        matrix = np.asarray(np.lib.format.open_memmap(path, mode="r"), dtype=float)
    except (ValueError, TypeError, EOFError):
        raise InputError(f"{path} is not a .npy matrix of numbers.") from None
    if matrix.shape != (units, units):
        raise InputError(f"{path} must be {units} by {units}: one row for each of the survey's.")
    return matrix
