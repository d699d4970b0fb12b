"""Patterns in the donors' residuals that a right model would not leave."""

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

Axis = tuple[Floats, Floats]  # by cell of the donors, and of the survey


class ByUnit(NamedTuple):
    survey: Floats
    donors: Floats


def missed_pattern(
    samples: Samples, covariates: Covariates, fitted: Predictions, residuals: Floats
) -> ByUnit:
    """What a more flexible model adds for each unit; nothing if it fits no better.

    That model lets the outcome bend along the prediction and along each numeric term, and lets
    the slope of one numeric term depend on another.
    """
    whole, of_donor = samples.block, covariates.donors.of_unit
    terms = [(f.donors, f.survey) for f in covariates.factors if f.levels is None]
    axes = [(fitted.donors[:, 0], fitted.survey[:, 0]), *terms[:_MOST_BENT]]
    shapes = [_bends(*axis, of_donor) for axis in axes]
    shapes += [_product(*pair) for pair in combinations(terms[:_MOST_PAIRED], 2)]
    at_donors, at_survey = map(np.hstack, zip(*shapes, strict=True))
    donors, survey, weights = covariates.donors, covariates.survey, whole.donor_weights
    mass, sums = donors.add_up(weights), donors.add_up(weights * residuals[:, None])
    weighted = at_donors * mass
    crossed = donors.transposed @ weighted
    information = np.block(
        [[gram(donors.matrix, mass)[0], crossed], [crossed.T, at_donors.T @ weighted]]
    )
    totals = np.vstack([donors.transposed @ sums, at_donors.T @ sums])
    coefficients = solve_information(information, totals)
    added = at_donors.shape[1]
    if samples.rows is not None or not _is_least_squares(covariates, totals):
        added = len(totals)
    explained, total = float(np.sum(totals * coefficients)), float(weights[:, 0] @ residuals**2)
    left = samples.donors.cluster_count - len(totals)
    is_testable = added > 0 and left >= 10 and total > 1e-16 * np.sum(fitted.donors[of_donor] ** 2)
    unexplained = max(total - explained, 1e-300)
    is_better = is_testable and (
        special.fdtrc(added, left, explained * left / (added * unexplained)) < SIGNIFICANT
    )
    of_columns, of_shapes = np.split(coefficients[:, 0] * is_better, [len(covariates.names)])
    return ByUnit(
        (survey.matrix @ of_columns + at_survey @ of_shapes)[survey.of_unit],
        (donors.matrix @ of_columns + at_donors @ of_shapes)[of_donor],
    )


def _bends(donors: Floats, survey: Floats, of_donor: Ints) -> Axis:
    """For each cell, how far it lies beyond each of a few quantiles of the donors."""
    knots = np.unique(np.quantile(donors[of_donor], _KNOTS))
    knots, spread = knots[(knots > donors.min()) & (knots < donors.max())], donors.std() or 1
    # By knot first: numpy is slow along a short last axis.
    of_donors, of_survey = (np.maximum(x - knots[:, None], 0).T / spread for x in (donors, survey))
    return of_donors, of_survey


def _product(first: Axis, second: Axis) -> Axis:
    """For each cell, the product of two terms, both standardised on the donors."""
    one, other = (
        [(x[:, None] - term[0].mean()) / (term[0].std() or 1) for x in term]
        for term in (first, second)
    )
    return one[0] * other[0], one[1] * other[1]


def _is_least_squares(covariates: Covariates, totals: Floats) -> bool:
    """Whether the residuals are already orthogonal to the model's own columns."""
    own = np.abs(totals[: len(covariates.names)]).max()
    return bool(own <= 1e-6 * np.abs(totals).max())


def rarity_score(samples: Samples, covariates: Covariates) -> ByUnit:
    """The linear score along which the survey differs most from the donors."""

    def compute() -> ByUnit:
        donors, whole = covariates.donors, samples.block
        information = gram(donors.matrix, donors.add_up(whole.donor_weights))[0]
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
