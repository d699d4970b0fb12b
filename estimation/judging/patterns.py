"""Patterns in the donors' residuals that a right model would not leave."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from estimation.arrays import Floats, Ints, ratio
from estimation.estimators.figures import Figures
from estimation.formula.covariates import Covariates
from estimation.models.algebra import gram, solve_information
from estimation.models.outcome import Predictions
from estimation.samples import Samples

SIGNIFICANT = 0.005  # low, because each figure is put to several tests
_KNOTS = (0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97)
_MOST_BENT, _MOST_PAIRED = 20, 6  # numeric terms; more would cost time and blunt the test
_CELLS_AT_ONCE = 8_192
_DONORS, _SURVEY = 0, 1


class _Axis(NamedTuple):
    """A number along which the outcome may bend."""

    values: tuple[Floats, Floats]  # by cell of the donors, and of the survey
    mean: float
    spread: float
    knots: Floats  # standardised


class ByUnit(NamedTuple):
    survey: Floats
    donors: Floats


def missed_pattern(
    samples: Samples, covariates: Covariates, fitted: Predictions, residuals: Floats
) -> ByUnit:
    """Return what a more flexible model adds for each unit, or 0 if it fits no better.

    That model lets the outcome bend along the prediction and along each numeric term, and lets
    the slope of one numeric term depend on another.
    """
    donors, survey, weights = covariates.donors, covariates.survey, samples.block.donor_weights
    shapes = samples.shared((covariates, fitted), lambda: _Shapes(samples, covariates, fitted))
    of_donor, sums = donors.of_unit, donors.add_up(weights * residuals[:, None])
    of_shapes = sum(values @ sums[cells] for cells, values in shapes.of_cells(_DONORS))
    totals = np.vstack([donors.transposed @ sums, of_shapes])
    coefficients = solve_information(shapes.information, totals)
    added = shapes.count
    if samples.rows is not None or not _is_least_squares(covariates, totals):
        added = len(totals)
    explained, total = float(np.sum(totals * coefficients)), float(weights[:, 0] @ residuals**2)
    left = samples.donors.cluster_count - len(totals)
    is_testable = added > 0 and left >= 10 and total > 1e-16 * np.sum(fitted.donors[of_donor] ** 2)
    unexplained = max(total - explained, 1e-300)
    is_better = is_testable and (
        special.fdtrc(added, left, explained * left / (added * unexplained)) < SIGNIFICANT
    )
    if not is_better:
        return ByUnit(np.zeros(len(survey.of_unit)), np.zeros(len(of_donor)))
    linear, bent = np.split(coefficients[:, 0], [len(covariates.names)])
    return ByUnit(
        *(
            (cells.matrix @ linear + shapes.combine(side, bent))[cells.of_unit]
            for cells, side in ((survey, _SURVEY), (donors, _DONORS))
        )
    )


class _Shapes:
    """The flexible model's further columns: bends at a few quantiles, and products of two terms.

    They are made for some cells at a time, since all of them would outweigh the samples.
    """

    def __init__(self, samples: Samples, covariates: Covariates, fitted: Predictions) -> None:
        terms = [(f.donors, f.survey) for f in covariates.factors if f.levels is None][:_MOST_BENT]
        of_donor = covariates.donors.of_unit
        self._axes = [
            _axis((fitted.donors[:, 0], fitted.survey[:, 0]), of_donor),
            *samples.shared(("axes", covariates), lambda: [_axis(x, of_donor) for x in terms]),
        ]
        self._pairs = list(combinations(range(1, len(terms[:_MOST_PAIRED]) + 1), 2))
        self.count = sum(len(axis.knots) for axis in self._axes) + len(self._pairs)

        donors = covariates.donors
        mass = donors.add_up(samples.block.donor_weights[:, 0])
        crossed, squares = (np.zeros((n, self.count)) for n in (len(covariates.names), self.count))
        for cells, values in self.of_cells(_DONORS):
            weighted = np.multiply(values.T, mass[cells, None], order="C")
            crossed += donors.matrix[cells].T @ weighted
            squares += values @ weighted
        own = information_of(samples, covariates)
        self.information = np.block([[own, crossed], [crossed.T, squares]])

    def of_cells(self, side: int) -> Iterator[tuple[slice, Floats]]:
        """Yield runs of one sample's cells, and their values (shapes by cells)."""
        for start in range(0, len(self._axes[0].values[side]), _CELLS_AT_ONCE):
            cells = slice(start, start + _CELLS_AT_ONCE)
            standard = [(each.values[side][cells] - each.mean) / each.spread for each in self._axes]
            bends = [
                np.maximum(x - each.knots[:, None], 0)
                for x, each in zip(standard, self._axes, strict=True)
            ]
            yield cells, np.vstack([*bends, *(standard[i] * standard[j] for i, j in self._pairs)])

    def combine(self, side: int, coefficients: Floats) -> Floats:
        return np.concatenate([coefficients @ values for _, values in self.of_cells(side)])


def _axis(values: tuple[Floats, Floats], of_donor: Ints) -> _Axis:
    donors = values[_DONORS]
    knots = np.unique(np.quantile(np.sort(donors[of_donor]), _KNOTS))  # sorting first is quicker
    knots = knots[(knots > donors.min()) & (knots < donors.max())]
    mean, spread = donors.mean(), donors.std() or 1
    return _Axis(values, mean, spread, (knots - mean) / spread)


def _is_least_squares(covariates: Covariates, totals: Floats) -> bool:
    """Whether the residuals are already orthogonal to the model's own columns."""
    own = np.abs(totals[: len(covariates.names)]).max()
    return bool(own <= 1e-6 * np.abs(totals).max())


def information_of(samples: Samples, covariates: Covariates) -> Floats:
    """Return the information matrix, X'WX, of a linear regression on the donors."""
    cells, weights = covariates.donors, samples.block.donor_weights
    return samples.shared(("gram", cells), lambda: gram(cells.matrix, cells.add_up(weights))[0])


def rarity_score(samples: Samples, covariates: Covariates) -> ByUnit:
    """The linear score along which the survey differs most from the donors."""

    def compute() -> ByUnit:
        donors, whole = covariates.donors, samples.block
        information = information_of(samples, covariates)
        direction = solve_information(information, covariates.survey.totals(whole.survey_weights))
        return ByUnit(*(cells.combine(direction)[:, 0] for cells in (covariates.survey, donors)))

    return samples.shared(("rarity", covariates), compute)


def domain_means(figures: Figures, of_donors: Floats) -> Floats:
    members, weights = figures.targets.domains.donors, figures.targets.samples.donors.weights
    return ratio(members @ (weights * of_donors), members @ weights)


def trend_in_domain(
    figures: Figures, residuals: Floats, along: Floats | None, significance: float = SIGNIFICANT
) -> Floats:
    """For each figure, the slope of its donors' residuals `along` a score, or else their mean.

    It is 0 unless it is clearly not chance.
    """
    domains, donors = figures.targets.domains, figures.targets.samples.donors
    axis = domains.donors.copy()
    if along is not None:
        axis.data = along[axis.indices] - np.repeat(
            domain_means(figures, along), np.diff(axis.indptr)
        )
        axis.data[np.abs(axis.data) < 1e-9 * np.abs(along).max()] = 0
    scores = donors.by_cluster(axis.multiply(donors.weights * residuals).T.tocsr())
    total = scores.sum(axis=0)
    z = ratio(total, np.sqrt(scores.power(2).sum(axis=0)))
    is_clear = (special.ndtr(-np.abs(z)) < significance) & domains.known_of_donors
    return (ratio(total, axis.power(2) @ donors.weights) * is_clear)[figures.targets.domain]
