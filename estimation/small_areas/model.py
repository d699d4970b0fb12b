"""Fay and Herriot's model, fitted by REML on prepared arrays.

Off the linear scale, the model is linearised at its own mean and fitted again until it settles.
Each step is then the textbook model, for a working response and its working variances.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # which imports its slow `optimize` only when that is used

from estimation.arrays import Bools, Floats
from estimation.errors import ConvergenceError
from estimation.small_areas.scales import SCALES, Scale

_MOST_STEPS = 200
_SETTLED = 1e-9


@dataclass(frozen=True)
class Predictors:
    """A model matrix and the sum of its offsets, with a row for each area."""

    matrix: Floats
    offset: Floats

    def among(self, rows: Bools) -> "Predictors":
        return Predictors(self.matrix[rows], self.offset[rows])

    def combine(self, coefficients: Floats) -> Floats:
        return self.matrix @ coefficients + self.offset


@dataclass(frozen=True)
class Areas:
    """The model's data. An area with no sample has a direct figure of NaN."""

    direct: Floats
    variances: Floats
    predictors: Predictors
    scale: Scale
    smoothing: Predictors | None

    @property
    def sampled(self) -> Bools:
        return ~np.isnan(self.direct)


@dataclass(frozen=True)
class Fit:
    """The fitted model, and what it gives for each area."""

    variance: float
    coefficients: Floats
    covariance: Floats
    prediction: Floats
    sampling_variances: Floats
    model_weight: Floats
    estimate: Floats
    mse: Floats


def fit_model(areas: Areas, adjusted: bool) -> Fit:
    """Fit the model. With `adjusted`, the likelihood is multiplied by the model's variance."""
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            return _iterate(areas, adjusted)
    except (np.linalg.LinAlgError, ArithmeticError):
        raise ConvergenceError(
            "The model of the areas did not converge. This happens when the direct figures of a "
            "whole category are 0, or 1 for a share. Merge that category, or simplify the formula."
        ) from None


def _iterate(areas: Areas, adjusted: bool) -> Fit:
    scale, sampled = areas.scale, areas.sampled
    direct, predictors = areas.direct[sampled], areas.predictors.among(sampled)
    position = scale.link((direct + direct.mean()) / 2)
    for _ in range(_MOST_STEPS):
        mean = scale.mean(position)
        slope = scale.slope(mean)
        variances = _sampling_variances(areas, slope)
        response = position - predictors.offset + (direct - mean) / slope
        noise = variances / slope**2
        variance = _reml(response, predictors.matrix, noise, adjusted)
        coefficients, covariance = _weighted_fit(response, predictors.matrix, variance + noise)
        step = predictors.combine(coefficients) - position
        if scale is SCALES["linear"] or np.abs(step).max() < _SETTLED:
            return _predict(areas, variance, coefficients, covariance, variances)
        position = position + step.clip(-1, 1)
    raise ArithmeticError("The steps did not settle.")


def _sampling_variances(areas: Areas, slope: Floats) -> Floats:
    """Return the sampled areas' variances as given, or as a log-linear function fits them.

    The function is a gamma regression, in which a variance of 0 counts like any other.
    """
    given = areas.variances[areas.sampled]
    if areas.smoothing is None:
        return given
    terms, known = areas.smoothing.among(areas.sampled), ~np.isnan(given)
    base = slope * np.exp(terms.offset)
    matrix, relative = terms.matrix[known], (given / base)[known]
    solver = np.linalg.pinv(matrix)
    coefficients = solver @ np.full(len(relative), np.log(relative.mean()))
    for _ in range(_MOST_STEPS):
        step = solver @ (relative * np.exp(-matrix @ coefficients) - 1)
        largest = np.abs(matrix @ step).max()
        coefficients += step / max(1, largest)
        if largest < _SETTLED:
            return base * np.exp(terms.matrix @ coefficients)
    raise ConvergenceError(
        "The sampling variances could not be smoothed. This happens when those of a whole "
        "category are 0. Simplify the formula in `smoothing`."
    )


def _weighted_fit(response: Floats, matrix: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients of weighted least squares, and their covariance."""
    weighted = matrix.T / variances
    covariance = np.linalg.inv(weighted @ matrix).astype(float)
    return covariance @ (weighted @ response), covariance


def _leverage(matrix: Floats, covariance: Floats) -> Floats:
    return ((matrix @ covariance) * matrix).sum(axis=1)


def _reml(response: Floats, matrix: Floats, noise: Floats, adjusted: bool) -> float:
    """Return the variance between areas at which the restricted likelihood is highest."""

    def score(variance: float) -> float:
        total = variance + noise
        coefficients, covariance = _weighted_fit(response, matrix, total)
        squares = (response - matrix @ coefficients) ** 2 + _leverage(matrix, covariance)
        return float(np.sum((squares - total) / total**2) / 2 + adjusted / variance)

    high = float(np.median(noise))
    if score(low := 1e-10 * high) <= 0:
        return 0.0
    while score(high) > 0:
        low, high = high, 4 * high
    return scipy.optimize.brentq(score, low, high, xtol=1e-13 * high)


def _predict(
    areas: Areas, variance: float, coefficients: Floats, covariance: Floats, of_sampled: Floats
) -> Fit:
    """Return each area's best prediction, with Prasad and Rao's mean squared error."""
    scale, sampled = areas.scale, areas.sampled
    prediction = scale.mean(areas.predictors.combine(coefficients))
    slope = scale.slope(prediction)
    variances = np.full(len(prediction), np.nan)
    variances[sampled] = of_sampled
    precision = np.zeros(len(prediction))
    precision[sampled] = 1 / (variance + of_sampled / slope[sampled] ** 2)
    model_weight = 1 - variance * precision
    estimate = prediction + (1 - model_weight) * np.nan_to_num(areas.direct - prediction)
    # A count is less certain where it is high, as in the Poisson-gamma and beta-binomial models.
    of_effect = variance * model_weight * scale.slope(estimate) / slope
    of_coefficients = model_weight**2 * _leverage(areas.predictors.matrix, covariance)
    of_variance = model_weight**2 * precision * 2 / np.sum(precision**2)
    mse = slope**2 * (of_effect + of_coefficients + 2 * of_variance)
    return Fit(
        variance, coefficients, covariance, prediction, variances, model_weight, estimate, mse
    )
