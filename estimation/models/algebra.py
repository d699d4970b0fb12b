"""Linear algebra over a block of replicates."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from estimation.arrays import Bools, Floats, compiled
from estimation.formula.covariates import Cells

_ALIASED = 1e-10
_MOSTLY_FILLED = 0.5


def gram(matrix: sparse.csr_array, weights: Floats) -> Floats:
    """X'WX for each column of `weights` (replicates by columns by columns)."""
    rows, width = matrix.shape
    if width > 16 and matrix.nnz > _MOSTLY_FILLED * rows * width:
        dense = matrix.toarray()
        if (weights >= 0).all():  # BLAS halves the work when it sees a symmetric product
            roots = (dense * root[:, None] for root in np.sqrt(weights).T)
            return np.stack([root.T @ root for root in roots])
        return np.stack([(dense.T * column) @ dense for column in weights.T])
    weights = np.ascontiguousarray(weights)
    return _sparse_gram(matrix.indptr, matrix.indices, matrix.data, weights, width)


def unweighted_gram(cells: Cells) -> Floats:
    """Return X'X of a sample's units."""
    return gram(cells.matrix, cells.add_up(np.ones((len(cells.of_unit), 1))))[0]


@compiled
def _sparse_gram(
    starts: NDArray[np.int32],
    columns: NDArray[np.int32],
    values: Floats,
    weights: Floats,
    width: int,
) -> Floats:
    # Replicates are the innermost axis, so that the processor handles several at a time.
    replicates = weights.shape[1]
    upper = np.zeros((width * width, replicates))
    for row in range(len(starts) - 1):
        for first in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            for second in range(first, np.uint64(starts[row + 1])):
                product = values[first] * values[second]
                entry = np.uint64(columns[first] * width + columns[second])
                if replicates == 1:  # starting a loop would cost more than the sum
                    upper[entry, 0] += product * weights[row, 0]
                    continue
                for replicate in range(replicates):
                    upper[entry, replicate] += product * weights[row, replicate]
    full = np.empty((replicates, width, width))
    for replicate in range(replicates):
        for first in range(width):
            for second in range(width):
                entry = np.uint64(min(first, second) * width + max(first, second))
                full[replicate, first, second] = upper[entry, replicate]
    return full


def solve_each(matrices: Floats, right: Floats) -> Floats:
    """Solve one system for each column of `right`. A singular one gives NaN."""
    try:
        return np.asarray(np.linalg.solve(matrices, right.T[:, :, None])[:, :, 0].T, dtype=float)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(right, np.nan)
        return np.hstack([solve_each(m[None], right[:, [i]]) for i, m in enumerate(matrices)])


def solve_information(information: Floats, right: Floats) -> Floats:
    """Solve one system for many columns, ignoring directions that carry no information."""
    scale = np.sqrt(np.abs(np.diag(information)))
    scale[scale == 0] = 1
    inverse = np.linalg.pinv(information / np.outer(scale, scale), rcond=1e-11)
    return inverse @ (right / scale[:, None]) / scale[:, None]


@compiled
def independent_columns(gram_matrix: Floats) -> Bools:
    """Which columns are not combinations of earlier ones, by elimination in their order."""
    width = len(gram_matrix)
    rest = gram_matrix.copy()
    independent = np.zeros(width, np.bool_)
    for pivot in range(width):
        if rest[pivot, pivot] > _ALIASED * gram_matrix[pivot, pivot]:
            independent[pivot] = True
            for row in range(pivot + 1, width):
                ratio = rest[pivot, row] / rest[pivot, pivot]
                for column in range(row, width):
                    rest[row, column] -= ratio * rest[pivot, column]
    return independent
