"""How lopsided an estimate's errors are. Positive values mean a long tail upwards.

A sample that misses the rare large values understates both the figure and its standard error.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from estimation.arrays import Floats, ratio
from estimation.estimators.figures import Figures
from estimation.estimators.imputers import ObservedImputer
from estimation.judging.degrees import domain_layout
from estimation.variance.uncertainty import Uncertainty

_TAIL = 0.9  # the quantile where it starts
_BORROWED = 0.5  # how much all donors' skewness counts for one domain
_LONG_TAILED = 0.5  # an outcome's own skewness


class Skewness(NamedTuple):
    """For each figure."""

    seen: Floats  # from the outcome's shape and the samples' sizes, as Cochran's rule has it
    likely: Floats  # allowing for the weights, and for what the samples miss


def skewness_of(figures: Figures, uncertainty: Uncertainty) -> Skewness:
    """It is 0 for a share, whose interval allows for it."""
    targets, estimator = figures.targets, figures.estimator
    if estimator.is_of_share:
        return Skewness(np.zeros(len(targets)), np.zeros(len(targets)))
    y = targets.samples.outcomes[estimator.outcome]
    y = y - y.mean()
    of_all = float(ratio(np.mean(y**3), np.mean(y**2) ** 1.5))
    if isinstance(estimator.imputer, ObservedImputer):
        seen = uncertainty.skewness  # large values in strata that are taken whole add none
    else:
        units = domain_layout(targets.samples, targets.domains).units[targets.domain]
        of_survey = ratio(uncertainty.v1, uncertainty.v1 + uncertainty.v2)
        left = ratio(of_survey**1.5, np.sqrt(units))
        left += ratio((1 - of_survey) ** 1.5, np.sqrt(uncertainty.effective_donors))
        seen = _by_domain(y, of_all, targets.domains.donors)[targets.domain] * left
    # The errors of a few units are lopsided by chance, even where the outcome is not.
    has_long_tail = abs(of_all) > max(_LONG_TAILED, 3 * np.sqrt(6 / len(y)))
    # Most samples lack the extreme units, so each of the two measures shows about half.
    return Skewness(seen, (seen + uncertainty.skewness) * has_long_tail)


def _by_domain(centred: Floats, of_all: float, members: sparse.csr_array) -> Floats:
    """The skewness of the donors' outcomes.

    A domain whose donors miss its giants looks harmless. So one that reaches into the long tail
    borrows the skewness of all donors, where giants are more likely to show.
    """
    counts = np.diff(members.indptr)
    first, second, third = (ratio(members @ centred**power, counts) for power in (1, 2, 3))
    spread = np.maximum(second - first**2, 0)
    own = ratio(third - 3 * first * spread - first**3, spread**1.5)
    outwards = np.sign(of_all) * centred
    reaches_tail = members @ (1.0 * (outwards > np.quantile(outwards, _TAIL))) > 0
    borrowed = _BORROWED * of_all * reaches_tail
    return np.where(np.abs(own) > np.abs(borrowed), own, borrowed)
