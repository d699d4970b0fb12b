"""The non-probability sample."""

import numpy as np
import pandas as pd

from estimation import columns
from estimation.arrays import Floats, Ints
from estimation.columns import DONORS
from estimation.design.resampling import Keys, multinomial_counts
from estimation.design.survey import unit_keys
from estimation.errors import DataError

MAX_CASES = 20_000_000


class Donors:
    """A data frame of donors, with what else is known about them.

    `case_weights` are frequencies: a row of weight 3 is three identical donors, in every estimate
    and standard error. `pseudo_weights` are earlier adjustment weights: they weigh model fits and
    means, but a donor still fills one place in a match. `key` is as in `SurveyDesign`.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        *,
        case_weights: str | None = None,
        pseudo_weights: str | None = None,
        key: str | None = None,
    ) -> None:
        self.index, self.key = data.index, key
        self.row_of_case: Ints = np.arange(len(data))
        self.keys: Keys = unit_keys(data, key, DONORS)
        if case_weights:
            cases = _frequencies(data, case_weights)
            self.row_of_case = np.repeat(self.row_of_case, cases)
            copy_number = np.arange(cases.sum()) - np.repeat(np.cumsum(cases) - cases, cases)
            self.keys = self.keys[self.row_of_case] + copy_number.astype(np.uint64)
            data = data.iloc[self.row_of_case]
        if len(data) < 2:
            raise DataError(f"The non-probability sample has {len(data)} row(s); it needs two.")
        self.data = data
        self.weights: Floats = np.ones(len(data))
        if pseudo_weights:
            # Only their ratios matter: the propensity model sets the level.
            weights = columns.positive_numbers(data, pseudo_weights, DONORS)
            self.weights = weights / weights.mean()

    def __len__(self) -> int:
        return len(self.data)

    def resample(self, seeds: Keys) -> Floats:
        """How often each donor is drawn, with replacement (donors by replicates)."""
        counts = multinomial_counts(
            self.keys, np.array([0, len(self)]), np.array([len(self)]), seeds
        )
        return np.ascontiguousarray(counts.T)


def _frequencies(data: pd.DataFrame, name: str) -> Ints:
    cases = columns.positive_numbers(data, name, DONORS)
    if (cases != np.round(cases)).any():
        raise DataError(
            f"Column '{name}' (the case weights) must hold whole numbers. "
            "Pass other weights as pseudo_weights."
        )
    if cases.sum() > MAX_CASES:
        raise DataError(f"Column '{name}' adds up to more than the limit of {MAX_CASES:,} donors.")
    return cases.astype(np.int64)
