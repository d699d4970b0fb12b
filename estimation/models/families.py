"""Outcome families with their canonical links, and links for the propensity.

They are made of named functions, so that fitted models can be pickled.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimation.arrays import Floats

Map = Callable[[Floats], Floats]


def logistic(predictor: Floats) -> Floats:
    # Several times faster than scipy's, since numpy's exp is vectorised.
    with np.errstate(over="ignore"):
        value = np.negative(predictor, dtype=float)
        np.exp(value, out=value)
    value += 1
    return np.reciprocal(value, out=value)


@dataclass(frozen=True)
class Family:
    """A GLM family with its canonical link, as the functions that fitting needs."""

    name: str
    mean: Map
    link: Map
    variance: Map  # of the mean; with a canonical link, also the mean's derivative
    variance_slope: Map
    cumulant: Map
    lowest: float = -np.inf
    highest: float = np.inf

    def slope(self, predictor: Floats) -> Floats:
        """The mean's derivative."""
        return self.variance(self.mean(predictor))

    def bend(self, predictor: Floats) -> Floats:
        """The mean's second derivative."""
        mean = self.mean(predictor)
        return self.variance(mean) * self.variance_slope(mean)

    def residual_weight(self, predictor: Floats) -> Floats:
        """What multiplies a residual in the likelihood equations."""
        return np.ones_like(predictor)

    def curve(self, predictor: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(predictor)
        return -mean, self.variance(mean)

    def loss(self, predictor: Floats, mass: Floats, sums: Floats) -> float:
        """Minus the log-likelihood of cells with this mass and these sums of the outcome."""
        return float(np.sum(mass * self.cumulant(predictor) - sums * predictor))


def _half_square(predictor: Floats) -> Floats:
    return predictor**2 / 2


def _binomial_variance(mean: Floats) -> Floats:
    return mean * (1 - mean)


def _binomial_variance_slope(mean: Floats) -> Floats:
    return 1 - 2 * mean


def _softplus(predictor: Floats) -> Floats:
    return np.logaddexp(0, predictor)


FAMILIES = {
    family.name: family
    for family in (
        Family("gaussian", np.asarray, np.asarray, np.ones_like, np.zeros_like, _half_square),
        Family(
            "binomial",
            logistic,
            special.logit,
            _binomial_variance,
            _binomial_variance_slope,
            _softplus,
            lowest=0,
            highest=1,
        ),
        Family("poisson", np.exp, np.log, np.asarray, np.ones_like, np.exp, lowest=0),
    )
}


@dataclass(frozen=True)
class Link:
    """A propensity p as a function of the linear predictor. Ratios stay accurate in the tails."""

    probability: Map
    inverse: Map
    hazard: Map  # p' / (1 - p)
    reverse_hazard: Map  # p' / p
    curvature: Map  # p'' / p'


def _logit_reverse_hazard(predictor: Floats) -> Floats:
    return logistic(-predictor)


def _logit_curvature(predictor: Floats) -> Floats:
    return 1 - 2 * logistic(predictor)


def _probit_hazard(predictor: Floats) -> Floats:
    return _probit_reverse_hazard(-predictor)


def _probit_reverse_hazard(predictor: Floats) -> Floats:
    return np.sqrt(2 / np.pi) / special.erfcx(-predictor / np.sqrt(2))


def _cloglog_probability(predictor: Floats) -> Floats:
    return -np.expm1(-np.exp(predictor))


def _cloglog(probability: Floats) -> Floats:
    return np.log(-np.log1p(-probability))


def _cloglog_reverse_hazard(predictor: Floats) -> Floats:
    return 1 / special.exprel(np.exp(predictor))


def _cloglog_curvature(predictor: Floats) -> Floats:
    return -np.expm1(predictor)


LINKS = {
    "logit": Link(logistic, special.logit, logistic, _logit_reverse_hazard, _logit_curvature),
    "probit": Link(
        special.ndtr, special.ndtri, _probit_hazard, _probit_reverse_hazard, np.negative
    ),
    "cloglog": Link(
        _cloglog_probability, _cloglog, np.exp, _cloglog_reverse_hazard, _cloglog_curvature
    ),
}
