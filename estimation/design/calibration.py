"""Weights that were calibrated or post-stratified, so that they reproduce known totals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from estimation.arrays import Floats, summing_matrix
from estimation.columns import SURVEY
from estimation.design.stages import groups
from estimation.formula.covariates import build_covariates
from estimation.formula.factors import factor_of_one_sample
from estimation.formula.parse import parse_terms

_RIDGE = 1e-13  # lets columns be collinear, as the margins of a table are
_TRACE_WEIGHT = 1e-7


@dataclass(frozen=True, eq=False)
class Calibration:
    """The known totals that the weights reproduce, and what that does to the variance."""

    matrix: sparse.csr_array  # units by the columns whose totals are known
    weights: Floats
    design_weights: Floats  # before calibration, or `weights` again if those are unknown

    def residuals(self, values: Floats) -> Floats:
        """What the known totals leave unexplained of weighted values, which alone can vary."""
        weights = self.weights[:, None]
        sums = self.matrix.T @ (values / weights * self.design_weights[:, None])
        return values - weights * (self.matrix @ self._solve(self.design_weights, sums))

    def leverage(self) -> float:
        """The share of its own value in a unit's fit, averaged as the variance weighs units."""
        shares = self.weights**2 / np.sum(self.weights**2)
        products = self.matrix.T @ (self.matrix * (self.design_weights * shares)[:, None])
        return float(np.trace(self._solve(self.design_weights, products.toarray())))

    def again(self, factors: Floats) -> Floats:
        """Multipliers of the weights (units by replicates), adjusted to give the same totals.

        Every unit keeps a trace of weight, so a category that a replicate lost is filled by its
        own units.
        """
        totals, adjusted = self.matrix.T @ self.weights, factors + _TRACE_WEIGHT
        for factor in adjusted.T:
            weights = factor * self.weights
            factor *= 1 + self.matrix @ self._solve(weights, totals - self.matrix.T @ weights)
        return np.where((factors == 0) & (np.abs(adjusted) < 1e3 * _TRACE_WEIGHT), 0, adjusted)

    def _solve(self, weights: Floats, right: Floats) -> Floats:
        products = self.matrix.T @ (self.matrix * weights[:, None])
        ridge = sparse.diags_array(_RIDGE * np.abs(products.diagonal()))
        return splu((products + ridge).tocsc()).solve(right)


def known_columns(
    data: pd.DataFrame, formula: str | None, poststrata: list[str]
) -> sparse.csr_array:
    """The indicators of the post-strata, beside the model matrix of `formula`."""
    blocks = []
    if poststrata:
        cell = groups(data, poststrata)
        blocks.append(summing_matrix(cell, cell.max() + 1).T)
    if formula:
        parsed = parse_terms(formula)
        terms = [
            tuple(factor_of_one_sample(each, data, SURVEY) for each in term)
            for term in parsed.terms
        ]
        cells = build_covariates(terms, parsed.intercept, (len(data), 0)).donors
        blocks.append(cells.matrix[cells.of_unit])
    matrix = sparse.hstack(blocks, format="csr")
    return matrix[:, np.unique(matrix.indices[matrix.data != 0])]
