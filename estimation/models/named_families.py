"""The links and the distributions that a family's name can combine.

They are defined as statsmodels defines them, so that a name and its object give the same figures.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from estimation.arrays import Floats
from estimation.models.families import LINKS, Link, Map

_TINY = float(np.finfo(float).eps)


class MeanLink(NamedTuple):
    """How the mean follows from the linear predictor."""

    link: Map
    mean: Map
    slope: Map  # the mean's derivative
    bend: Map  # its second derivative


class Distribution(NamedTuple):
    """How an outcome varies about its mean."""

    variance: Map
    deviance: Callable[[Floats, Floats], Floats]  # of an outcome from a mean
    lowest: float = 0.0
    highest: float = np.inf


def _positive(values: Floats) -> Floats:
    return np.maximum(values, _TINY)


def _share(values: Floats) -> Floats:
    return np.clip(values, _TINY, 1 - _TINY)


def _power_link(power: float) -> MeanLink:
    root = 1 / power
    return MeanLink(
        link=lambda mean: mean**power,
        mean=lambda z: z**root,
        slope=lambda z: root * z ** (root - 1),
        bend=lambda z: root * (root - 1) * z ** (root - 2),
    )


def _propensity_link(link: Link) -> MeanLink:
    def slope(z: Floats) -> Floats:
        return link.probability(z) * link.reverse_hazard(z)

    return MeanLink(
        link=lambda mean: link.inverse(_share(mean)),
        mean=link.probability,
        slope=slope,
        bend=lambda z: slope(z) * link.curvature(z),
    )


LINK_NAMES = {
    "identity": MeanLink(np.asarray, np.asarray, np.ones_like, np.zeros_like),
    "log": MeanLink(lambda mean: np.log(_positive(mean)), np.exp, np.exp, np.exp),
    **{name: _propensity_link(link) for name, link in LINKS.items()},
    "loglog": MeanLink(
        link=lambda mean: -np.log(-np.log(_share(mean))),
        mean=lambda z: np.exp(-np.exp(-z)),
        slope=lambda z: np.exp(-np.exp(-z) - z),
        bend=lambda z: np.exp(-np.exp(-z) - z) * np.expm1(-z),
    ),
    "logc": MeanLink(
        link=lambda mean: np.log1p(-_share(mean)),
        mean=lambda z: -np.expm1(z),
        slope=lambda z: -np.exp(z),
        bend=lambda z: -np.exp(z),
    ),
    "cauchy": MeanLink(
        link=lambda mean: np.tan(np.pi * (_share(mean) - 0.5)),
        mean=lambda z: np.arctan2(1, -z) / np.pi,
        slope=lambda z: 1 / (np.pi * (1 + z**2)),
        bend=lambda z: -2 * z / (np.pi * (1 + z**2) ** 2),
    ),
    "sqrt": _power_link(0.5),
    "inverse": _power_link(-1.0),
    "inverse_squared": _power_link(-2.0),
}


def _gaussian() -> Distribution:
    return Distribution(np.ones_like, lambda y, mean: (y - mean) ** 2, lowest=-np.inf)


def _binomial() -> Distribution:
    def part(y: Floats, mean: Floats) -> Floats:
        return y * np.log(_positive(y / (mean + 1e-20)))

    return Distribution(
        lambda mean: _share(mean) * (1 - _share(mean)),
        lambda y, mean: 2 * (part(y, mean) + part(1 - y, 1 - mean)),
        highest=1.0,
    )


def _poisson() -> Distribution:
    return Distribution(np.abs, lambda y, mean: 2 * (y * np.log(_positive(y / mean)) - y + mean))


def _gamma() -> Distribution:
    return Distribution(np.square, lambda y, mean: 2 * (y / mean - 1 - np.log(_positive(y / mean))))


def _negative_binomial(alpha: float = 1.0) -> Distribution:
    def deviance(y: Floats, mean: Floats) -> Floats:
        size = 1 / alpha
        excess = (y + size) * np.log((y + size) / (mean + size))
        return 2 * (y * np.log(_positive(y / mean)) - excess)

    return Distribution(lambda mean: _positive(mean) + alpha * _positive(mean) ** 2, deviance)


def tweedie(power: float = 1.5) -> Distribution:
    def deviance(y: Floats, mean: Floats) -> Floats:
        if power == 1:
            return 2 * (special.xlogy(y, y / mean) - y + mean)
        if power == 2:
            return 2 * (y / mean - 1 - np.log(_positive(y) / mean))
        one, two = 1 - power, 2 - power
        # Above a power of 2 this term is infinite at zero, which would make every fit as bad as
        # any other. It does not depend on the mean, so there it is left out.
        own = np.power(y, two, out=np.zeros_like(y), where=y != 0) / (one * two)
        return 2 * (own - y * mean**one / one + mean**two / two)

    return Distribution(lambda mean: np.abs(mean) ** power, deviance, 0.0 if power else -np.inf)


class NamedFamily(NamedTuple):
    distribution: Callable[..., Distribution]
    default_link: str
    has_parameter: bool = False  # which is written in brackets after the name


FAMILY_NAMES = {
    "gaussian": NamedFamily(_gaussian, "identity"),
    "binomial": NamedFamily(_binomial, "logit"),
    "poisson": NamedFamily(_poisson, "log"),
    "gamma": NamedFamily(_gamma, "log"),
    "inverse_gaussian": NamedFamily(partial(tweedie, 3), "log"),
    "negative_binomial": NamedFamily(_negative_binomial, "log", has_parameter=True),
    "tweedie": NamedFamily(tweedie, "log", has_parameter=True),
}
