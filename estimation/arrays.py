"""Array types and small helpers used throughout the library."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from estimation.compiling import compiled, vectorised

__all__ = [
    "Bools",
    "Floats",
    "Ints",
    "column_sums",
    "compiled",
    "distinct_rows",
    "ratio",
    "reuse_freed_memory",
    "summing_matrix",
    "vectorised",
]

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def summing_matrix(group_of_row: Ints, groups: int) -> sparse.csr_array:
    """The matrix that adds rows up by group."""
    rows = len(group_of_row)
    # Each column has one entry, so they need no sorting. Narrow indices halve their memory.
    by_row = np.ones(rows), group_of_row.astype(np.int32), np.arange(rows + 1, dtype=np.int32)
    return sparse.csc_array(by_row, shape=(groups, rows)).tocsr()


@cache
def reuse_freed_memory() -> None:
    """Make glibc keep the memory of one block of replicates for the next.

    It hands free memory back to the system beyond twice the largest array that was ever freed, up
    to 64 MB. Fetching it anew for each block would take a seventh of a bootstrap's time.
    """
    np.empty(33_000_000, np.uint8)


def column_sums(values: Floats) -> Floats:
    """`values.sum(axis=0)`, several times faster on a tall and narrow table."""
    return np.ones(len(values)) @ values


def distinct_rows(columns: Sequence[NDArray[Any]], rows: int) -> tuple[Ints, Ints]:
    """One example of each distinct row, in sorted order, and each row's place among them."""
    place, places = np.zeros(rows, dtype=np.int64), 1
    for column in columns:
        codes, count = _ranks(column)
        if places * count >= 2**62:
            place, places = _ranks(place)
        place, places = place * count + codes, places * count
        if count == rows:
            break
    place = _ranks(place)[0]
    example = np.empty(place.max(initial=-1) + 1, dtype=np.int64)
    example[place] = np.arange(rows)
    return example, place


def _ranks(values: NDArray[Any]) -> tuple[Ints, int]:
    """Return each value's place among the distinct ones, in sorted order, and their number."""
    if values.dtype.kind == "i" and 0 <= values.min(initial=0) <= values.max(initial=0) < len(
        values
    ):
        ranks = np.cumsum(np.bincount(values) > 0)
        return ranks[values] - 1, int(ranks[-1])
    sample = values[:1000]
    if len(pd.unique(sample)) > 0.9 * len(sample):  # hashing is slow where few values repeat
        distinct, codes = np.unique(values, return_inverse=True)
    else:
        codes, distinct = pd.factorize(values, sort=True)
    return codes, len(distinct)


def ratio(top: Floats, bottom: Floats, otherwise: float = 0.0) -> Floats:
    """`top / bottom`, and `otherwise` where there is nothing to divide by."""
    top, bottom = np.broadcast_arrays(top, bottom)
    return np.divide(top, bottom, out=np.full(top.shape, otherwise, dtype=float), where=bottom != 0)
