"""Families and links beyond the three fast ones. statsmodels is imported only to fit them."""

import re
from typing import Any

import numpy as np

from estimation.arrays import Bools, Floats
from estimation.errors import suggest

# By name: statsmodels' class, the default link, and the parameter in brackets with its default.
FAMILY_NAMES: dict[str, tuple[str, str, tuple[str, float] | None]] = {
    "gaussian": ("Gaussian", "identity", None),
    "binomial": ("Binomial", "logit", None),
    "poisson": ("Poisson", "log", None),
    "gamma": ("Gamma", "log", None),
    "inverse_gaussian": ("InverseGaussian", "log", None),
    "negative_binomial": ("NegativeBinomial", "log", ("alpha", 1.0)),
    "tweedie": ("Tweedie", "log", ("var_power", 1.5)),
}
LINK_NAMES = {
    "identity": "Identity",
    "log": "Log",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "loglog": "LogLog",
    "logc": "LogC",
    "cauchy": "Cauchy",
    "sqrt": "Sqrt",
    "inverse": "InversePower",
    "inverse_squared": "InverseSquared",
}
_SPELLING = re.compile(r"(\w+)(?:\((\d+\.?\d*)\))?(?::(\w+))?")
_LEAST_CURVATURE = 0.01


def checked_family(family: Any) -> Any:
    """A name in its one spelling, or a statsmodels family. A fast family is always its name."""
    if isinstance(family, str):
        name, parameter, link = _read(family)
        brackets = "" if parameter is None else f"({parameter})"
        return name + brackets + ("" if link == FAMILY_NAMES[name][1] else f":{link}")
    from statsmodels.genmod import families

    if isinstance(family, type) and family in families.Family.__subclasses__():
        family = family()
    if not isinstance(family, families.Family):
        raise ValueError("give a name such as 'gamma' or 'gamma:identity', or a statsmodels family")
    for name in ("gaussian", "binomial", "poisson"):
        usual = _from_name(name)
        if (type(family), type(family.link)) == (type(usual), type(usual.link)):
            return name
    return family


def _read(text: str) -> tuple[str, str | None, str]:
    if not (match := _SPELLING.fullmatch(text.lower().replace(" ", ""))):
        raise ValueError("write it like 'gamma', 'gamma:identity' or 'tweedie(1.5):log'")
    name, parameter, link = match.groups()
    if name not in FAMILY_NAMES:
        raise ValueError(f"unknown family '{name}'. {suggest(name, FAMILY_NAMES)}")
    if link and link not in LINK_NAMES:
        raise ValueError(f"unknown link '{link}'. {suggest(link, LINK_NAMES)}")
    if parameter and not FAMILY_NAMES[name][2]:
        raise ValueError(f"the {name} family takes no parameter")
    return name, parameter, link or FAMILY_NAMES[name][1]


def _from_name(text: str) -> Any:
    from statsmodels.genmod import families

    name, given, link = _read(text)
    kind, _, parameter = FAMILY_NAMES[name]
    options = {parameter[0]: float(given or parameter[1])} if parameter else {}
    function = getattr(families.links, LINK_NAMES[link])()
    return getattr(families, kind)(link=function, check_link=False, **options)


class OtherFamily:
    """A statsmodels family, with the methods of `Family`, over blocks of replicates."""

    def __init__(self, family: Any) -> None:
        from statsmodels.genmod import families

        self._family = _from_name(family) if isinstance(family, str) else family
        kinds = type(self._family).__name__, type(self._family.link).__name__
        self.name = family if isinstance(family, str) else ":".join(kinds).lower()
        unbounded = isinstance(self._family, families.Gaussian) or (
            getattr(self._family, "var_power", None) == 0
        )
        self.lowest = -np.inf if unbounded else 0.0
        self.highest = 1.0 if isinstance(self._family, families.Binomial) else np.inf

    def mean(self, predictor: Floats) -> Floats:
        return _elementwise(self._family.link.inverse, predictor)

    def link(self, mean: Floats) -> Floats:
        return _elementwise(self._family.link, mean)

    def slope(self, predictor: Floats) -> Floats:
        return _elementwise(self._family.link.inverse_deriv, predictor)

    def bend(self, predictor: Floats) -> Floats:
        return _elementwise(self._family.link.inverse_deriv2, predictor)

    def variance(self, mean: Floats) -> Floats:
        return _elementwise(self._family.variance, mean)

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
        residuals = self._family.resid_dev(sums[held] / mass[held], self.mean(predictor)[held])
        return float(mass[held] @ residuals**2)


def _elementwise(function: Any, values: Floats) -> Floats:
    """statsmodels is written for vectors."""
    with np.errstate(all="ignore"):
        result = np.asarray(function(values.ravel()), dtype=float)
    return np.broadcast_to(result, values.size).reshape(values.shape)
