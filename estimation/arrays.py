"""Array types and small helpers used throughout the library."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a tight loop. It releases the GIL, so threads run it in parallel."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def vectorised(function: Function) -> Function:
    """Compile a sum over values that are never NaN, in whatever order is fastest."""
    return cast(Function, numba.njit(cache=True, fastmath={"reassoc", "nnan", "nsz"})(function))


def summing_matrix(group_of_row: Ints, groups: int) -> sparse.csr_array:
    """The matrix that adds rows up by group."""
    rows = len(group_of_row)
    return sparse.csr_array((np.ones(rows), (group_of_row, np.arange(rows))), shape=(groups, rows))


def distinct_rows(columns: Sequence[NDArray[Any]], rows: int) -> tuple[Ints, Ints]:
    """One example of each distinct row, in sorted order, and each row's place among them."""
    place = np.zeros(rows, dtype=np.int64)
    for column in columns:
        codes, values = pd.factorize(column, sort=True)  # sorts the distinct values alone
        place, places = (
            pd.factorize(place * len(values) + codes, sort=True) if place.any() else (codes, values)
        )
        if len(places) == rows:
            break
    example = np.empty(place.max(initial=-1) + 1, dtype=np.int64)
    example[place] = np.arange(rows)
    return example, place
