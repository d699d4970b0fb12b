"""The two files of `wakat estimate`, typed alike."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pipelines.common.errors import InputError
from pipelines.inputs.table import Table, categories, inferred


def read_samples(
    paths: Sequence[Path],
    shared: Sequence[str],
    numbers: Sequence[Sequence[str]],
    own: Sequence[Sequence[str]],
    as_categories: Sequence[str],
    encoding: str | None,
    decimal: str | None,
) -> list[pd.DataFrame]:
    """`shared` columns are in every file; `numbers` and `own` list each file's other columns."""
    tables = [
        Table(path, [*shared, *numeric, *other], encoding=encoding, decimal=decimal)
        for path, numeric, other in zip(paths, numbers, own, strict=True)
    ]
    both = {name: inferred(tables, name, name in as_categories) for name in shared}
    frames = []
    for place, table in enumerate(tables):
        columns = {
            name: categories([table], name)[0]
            if name in as_categories
            else inferred([table], name)[0]
            for name in own[place]
        }
        columns |= {name: table.numbers(name) for name in numbers[place]}
        columns |= {name: each[place] for name, each in both.items()}
        for name, column in columns.items():
            if (missing := np.asarray(pd.isna(column))).any():
                raise table.error(
                    name,
                    int(missing.argmax()),
                    f"the value is missing ({missing.sum()} such row(s))",
                )
        frames.append(pd.DataFrame(columns, index=table.row_numbers))
    return frames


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
