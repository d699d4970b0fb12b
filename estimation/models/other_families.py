"""Families and links beyond the three fast ones, given by name or as statsmodels' objects."""

import re
import sys
from typing import Any

import numpy as np

from estimation.arrays import Bools, Floats
from estimation.errors import DataError, suggest
from estimation.models.families import FAMILIES, Family
from estimation.models.named_families import (
    FAMILY_NAMES,
    LINK_NAMES,
    Distribution,
    MeanLink,
    tweedie,
)

_SPELLING = re.compile(r"(\w+)(?:\((\d+\.?\d*)\))?(?::(\w+))?")
_LEAST_CURVATURE = 0.01


def checked_family(family: Any) -> Any:
    """Return a name in its one spelling, or a statsmodels family. A fast family is always named."""
    if isinstance(family, str):
        name, parameter, link = _read(family)
        brackets = "" if parameter is None else f"({parameter})"
        return name + brackets + ("" if link == FAMILY_NAMES[name].default_link else f":{link}")
    theirs = _statsmodels_families()
    if theirs and isinstance(family, type) and family in theirs.Family.__subclasses__():
        family = family()
    if not (theirs and isinstance(family, theirs.Family)):
        raise ValueError("give a name such as 'gamma' or 'gamma:identity', or a statsmodels family")
    fast = {
        (theirs.Gaussian, theirs.links.Identity): "gaussian",
        (theirs.Binomial, theirs.links.Logit): "binomial",
        (theirs.Poisson, theirs.links.Log): "poisson",
    }
    return fast.get((type(family), type(family.link)), family)


def _statsmodels_families() -> Any:
    """Return that module if it is loaded, as it is for any caller who holds one of its objects."""
    return sys.modules.get("statsmodels.genmod.families")


def _read(text: str) -> tuple[str, str | None, str]:
    if not (match := _SPELLING.fullmatch(text.lower().replace(" ", ""))):
        raise ValueError("write it like 'gamma', 'gamma:identity' or 'tweedie(1.5):log'")
    name, parameter, link = match.groups()
    if name not in FAMILY_NAMES:
        raise ValueError(f"unknown family '{name}'. {suggest(name, FAMILY_NAMES)}")
    if link and link not in LINK_NAMES:
        raise ValueError(f"unknown link '{link}'. {suggest(link, LINK_NAMES)}")
    if parameter and not FAMILY_NAMES[name].has_parameter:
        raise ValueError(f"the {name} family takes no parameter")
    return name, parameter, link or FAMILY_NAMES[name].default_link


def _from_name(text: str) -> tuple[Distribution, MeanLink]:
    name, parameter, link = _read(text)
    make = FAMILY_NAMES[name].distribution
    return make(float(parameter)) if parameter else make(), LINK_NAMES[link]


def _from_statsmodels(family: Any) -> tuple[Distribution, MeanLink]:
    theirs, link = _statsmodels_families(), family.link
    power = 3 if isinstance(family, theirs.InverseGaussian) else getattr(family, "var_power", 1)
    distribution = Distribution(
        family.variance,
        tweedie(power).deviance if power > 2 else lambda y, mean: family.resid_dev(y, mean) ** 2,
        lowest=-np.inf if isinstance(family, theirs.Gaussian) or power == 0 else 0.0,
        highest=1.0 if isinstance(family, theirs.Binomial) else np.inf,
    )
    return distribution, MeanLink(link, link.inverse, link.inverse_deriv, link.inverse_deriv2)


class OtherFamily:
    """Any distribution with any link. It has the methods of `Family`, over blocks of replicates."""

    def __init__(self, family: Any) -> None:
        self._given = family
        if isinstance(family, str):
            self.name = family
            self._distribution, self._link = _from_name(family)
        else:
            self.name = f"{type(family).__name__}:{type(family.link).__name__}".lower()
            self._distribution, self._link = _from_statsmodels(family)
        self.lowest, self.highest = self._distribution.lowest, self._distribution.highest

    def __reduce__(self) -> tuple[Any, ...]:
        """Its functions cannot be pickled, so a worker process makes them anew."""
        return OtherFamily, (self._given,)

    def mean(self, predictor: Floats) -> Floats:
        return _elementwise(self._link.mean, predictor)

    def link(self, mean: Floats) -> Floats:
        return _elementwise(self._link.link, mean)

    def slope(self, predictor: Floats) -> Floats:
        return _elementwise(self._link.slope, predictor)

    def bend(self, predictor: Floats) -> Floats:
        return _elementwise(self._link.bend, predictor)

    def variance(self, mean: Floats) -> Floats:
        return _elementwise(self._distribution.variance, mean)

    def variance_slope(self, mean: Floats) -> Floats:
        step = 1e-6 * np.minimum(np.abs(mean), self.highest - mean) + 1e-300
        return (self.variance(mean + step) - self.variance(mean - step)) / (2 * step)

    def residual_weight(self, predictor: Floats) -> Floats:
        return self.slope(predictor) / self.variance(self.mean(predictor))

    def curve(self, predictor: Floats) -> tuple[Floats, Floats]:
        return -self.mean(predictor), self.slope(predictor)

    def score(self, predictor: Floats, observed: Floats) -> tuple[Floats, Floats]:
        """The quasi-likelihood's slope at cells with these mean outcomes, and its curvature."""
        mean, slope = self.mean(predictor), self.slope(predictor)
        variance = self.variance(mean)
        weight = slope / variance
        change = (self.bend(predictor) - weight * slope * self.variance_slope(mean)) / variance
        return (observed - mean) * weight, slope * weight - (observed - mean) * change

    def uphill_score(self, predictor: Floats, observed: Floats) -> tuple[Floats, Floats]:
        """As `score`, with a curvature that stays positive, so that Newton's steps never turn."""
        value, curvature = self.score(predictor, observed)
        expected = self.slope(predictor) * self.residual_weight(predictor)
        return value, np.maximum(curvature, _LEAST_CURVATURE * expected)

    def allows(self, predictor: Floats) -> Bools:
        mean = self.mean(predictor)
        # A link made for probabilities reaches 0 and 1 only by rounding.
        return (mean >= self.lowest) & (mean <= self.highest)

    def loss(self, predictor: Floats, mass: Floats, sums: Floats) -> float:
        held = mass > 0
        deviances = self._distribution.deviance(sums[held] / mass[held], self.mean(predictor)[held])
        return float(mass[held] @ deviances)


def family_for(family: Any, outcome: str, values: Floats) -> Family | OtherFamily:
    """Return the family's functions, or refuse an outcome that lies outside its range."""
    found = FAMILIES.get(family) or OtherFamily(family)
    if values.min() < found.lowest or values.max() > found.highest:
        raise DataError(
            f"Column '{outcome}' runs from {values.min():g} to {values.max():g}, but the "
            f"{found.name} family needs {found.lowest:g} to {found.highest:g}."
        )
    return found


def _elementwise(function: Any, values: Floats) -> Floats:
    """Apply a function that is written for vectors, as those of statsmodels are, to a block."""
    with np.errstate(all="ignore"):
        result = np.asarray(function(values.ravel()), dtype=float)
    return np.broadcast_to(result, values.size).reshape(values.shape)
