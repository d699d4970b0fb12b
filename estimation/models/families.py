"""Outcome families with their canonical links, and links for the propensity."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimation.arrays import Floats

Map = Callable[[Floats], Floats]


def logistic(predictor: Floats) -> Floats:
    # Several times faster than scipy's, since numpy's exp is vectorised.
    with np.errstate(over="ignore"):
        value = np.exp(-predictor)
    value += 1
    return np.reciprocal(value, out=value)


@dataclass(frozen=True)
class Family:
    mean: Map
    link: Map
    variance: Map  # of the mean; with a canonical link, also the mean's derivative
    variance_slope: Map
    cumulant: Map
    lowest: float = -np.inf
    highest: float = np.inf

    def curve(self, predictor: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(predictor)
        return -mean, self.variance(mean)


FAMILIES = {
    "gaussian": Family(np.asarray, np.asarray, np.ones_like, np.zeros_like, lambda p: p**2 / 2),
    "binomial": Family(
        logistic,
        special.logit,
        lambda mean: mean * (1 - mean),
        lambda mean: 1 - 2 * mean,
        lambda predictor: np.logaddexp(0, predictor),
        lowest=0,
        highest=1,
    ),
    "poisson": Family(np.exp, np.log, np.asarray, np.ones_like, np.exp, lowest=0),
}


@dataclass(frozen=True)
class Link:
    """A propensity p as a function of the linear predictor. Ratios stay accurate in the tails."""

    probability: Map
    inverse: Map
    hazard: Map  # p' / (1 - p)
    reverse_hazard: Map  # p' / p
    curvature: Map  # p'' / p'


def _normal_reverse_hazard(predictor: Floats) -> Floats:
    return np.sqrt(2 / np.pi) / special.erfcx(-predictor / np.sqrt(2))


LINKS = {
    "logit": Link(
        logistic, special.logit, logistic, lambda p: logistic(-p), lambda p: 1 - 2 * logistic(p)
    ),
    "probit": Link(
        special.ndtr,
        special.ndtri,
        lambda predictor: _normal_reverse_hazard(-predictor),
        _normal_reverse_hazard,
        np.negative,
    ),
    "cloglog": Link(
        lambda predictor: -np.expm1(-np.exp(predictor)),
        lambda probability: np.log(-np.log1p(-probability)),
        np.exp,
        lambda predictor: 1 / special.exprel(np.exp(predictor)),
        lambda predictor: -np.expm1(predictor),
    ),
}
