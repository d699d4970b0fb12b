"""The rules that make a cell sensitive, applied to what each legal unit contributes to it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from pipelines.settings.publication import Publication

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Concentration:
    """How each of several cells is divided among legal units."""

    units: Ints
    total: Floats
    anonymous: Floats  # the part of the total that no known legal unit has
    largest: Floats
    second: Floats
    leader: Ints  # the legal unit that has the largest part, or -1

    @classmethod
    def of(cls, amounts: sparse.csr_array, anonymous: Floats) -> "Concentration":
        """`amounts` has a row for each cell, a column for each legal unit, and no stored zeros."""
        units, starts = np.diff(amounts.indptr), amounts.indptr[:-1]
        order = np.lexsort((-amounts.data, np.repeat(np.arange(len(units)), units)))
        # The padding lets a cell with fewer than two parts be looked up like any other.
        ranked = np.append(amounts.data[order], [0, 0])
        owners = np.append(amounts.indices[order], 0)
        return cls(
            units,
            amounts.sum(axis=1) + anonymous,
            anonymous,
            np.where(units > 0, ranked[starts], 0),
            np.where(units > 1, ranked[starts + 1], 0),
            np.where(units > 0, owners[starts], -1),
        )

    def shortfall(self, share: float) -> Floats:
        """Return how far all but the two largest parts are from `share` of the largest."""
        missing = share * self.largest - (self.total - self.largest - self.second)
        return np.where(missing > 1e-9 * self.total, missing, 0)

    def breaks(self, rules: Publication) -> Flags:
        """Tell which cells have too few legal units, a dominant one, or fail the p% rule."""
        too_few = (self.units > 0) & (self.units < rules.min_employers) & (self.anonymous == 0)
        dominated = self.largest > rules.max_dominance * self.total
        return too_few | dominated | (self.shortfall(rules.p_percent / 100) > 0)


def is_sensitive(amounts: pd.Series, legal_units: pd.Series, rules: Publication) -> bool:
    """Tell whether one cell, which is the sum of `amounts`, breaks a rule."""
    parts = sparse.csr_array(amounts.groupby(legal_units).sum().to_numpy(float)[None, :])
    anonymous = np.array([amounts[legal_units.isna()].sum()], float)
    return bool(Concentration.of(parts, anonymous).breaks(rules)[0])
