"""What a survey's column of weights may hold by mistake: probabilities, or a row of totals."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from estimation import columns
from estimation.arrays import Floats, ratio
from estimation.columns import SURVEY
from estimation.errors import DesignError

_FEWEST_ROWS = 10  # among fewer, one weight can be the sum of the rest by chance


def from_probabilities(data: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """Return the table with these columns inverted. A probability of 0 stays a weight of 0."""
    data = data.copy(deep=False)
    for name in names:
        chances = columns.positive_numbers(data, name, SURVEY, or_zero=True)
        if chances.max(initial=0) > 1:
            raise DesignError(
                f"Column '{name}' of {SURVEY} reaches {chances.max():g}, so it does not hold "
                "probabilities."
            )
        data[name] = ratio(np.ones(len(chances)), chances)
    return data


def doubts_about(weights: Floats, name: str) -> list[str]:
    """Return the reasons, if any, to think that these are not the weights of sampled units."""
    total, start = weights.sum(), f"Column '{name}' of {SURVEY} has"
    # Weights that were scaled to add up to 1 or 100 are ordinary.
    if weights.max() <= 1 and weights.min() < 0.99 and not np.isclose(total, (1, 100), 1e-3).any():
        return [
            f"{start} no weight above 1, so it may hold inclusion probabilities. If so, set "
            "`probabilities`: as weights, they count most the units that should count least."
        ]
    if len(weights) >= _FEWEST_ROWS and np.isclose(2 * weights.max(), total, rtol=1e-4):
        return [
            f"{start} one weight, {weights.max():g}, that is the sum of all the others. If that "
            "row holds the table's totals, remove it."
        ]
    return []
