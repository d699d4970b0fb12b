"""The scales on which the area-level model is linear: one for amounts, counts and shares each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimation.arrays import Floats


@dataclass(frozen=True)
class Scale:
    """A link between a figure and the linear model, and the distribution of its intervals.

    The link applies to the model's mean and never to a direct figure, so zeros need no correction.
    """

    lowest: float
    highest: float
    link: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]  # the inverse of the link
    # The mean's derivative, as a function of the mean. A sampling variance is proportional to it.
    slope: Callable[[Floats], Floats]
    quantile: Callable[[Floats, Floats, float], Floats]  # from a mean, a variance and a level


def _normal_quantile(mean: Floats, variance: Floats, level: float) -> Floats:
    return mean + special.ndtri(level) * np.sqrt(variance)


def _gamma_quantile(mean: Floats, variance: Floats, level: float) -> Floats:
    return special.gammaincinv(mean**2 / variance, level) * variance / mean


def _beta_quantile(mean: Floats, variance: Floats, level: float) -> Floats:
    # No distribution between 0 and 1 has a variance above mean * (1 - mean).
    size = np.maximum(mean * (1 - mean) / variance - 1, 1e-3)
    return special.betaincinv(mean * size, (1 - mean) * size, level)


SCALES = {
    "linear": Scale(-np.inf, np.inf, np.positive, np.positive, np.ones_like, _normal_quantile),
    "log": Scale(0, np.inf, np.log, np.exp, np.positive, _gamma_quantile),
    "logit": Scale(0, 1, special.logit, special.expit, lambda p: p * (1 - p), _beta_quantile),
}
