"""Known population totals or means, in place of a survey."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from estimation.arrays import Floats, Ints
from estimation.columns import label
from estimation.design.resampling import Keys
from estimation.design.schemes import Census, Layout, Scheme, Supplied
from estimation.errors import DesignError, EstimationWarning, OverlapError, listing, suggest
from estimation.formula.covariates import INTERCEPT
from estimation.formula.expressions import in_python_syntax
from estimation.formula.factors import Factor

Totals: TypeAlias = Mapping[str, float | Mapping[str, float] | pd.Series] | pd.Series


class PopulationTotals:
    """Known totals of the population, in place of a `SurveyDesign`.

    To the estimators this is a census of one row, which holds the means and weighs `size`.

    Args:
        totals: A dict or a Series, by term. A category has a dict or a Series of counts, such as
            its `value_counts()`. A column of an interaction goes by its own name: "size[M]:x".
        size: The number of units in the population.

    Example:
        >>> totals = PopulationTotals({"log(x)": 812.5, "size": {"S": 920, "M": 80}}, 1_000)
        >>> totals.means(["log(x)", "size[M]"])
        array([0.8125, 0.08  ])
    """

    def __init__(self, totals: Totals, size: float) -> None:
        self.size = _number("size", size)
        if self.size <= 0:
            raise DesignError("The population size must be positive.")
        self._levels: dict[str, dict[str, float]] = {}
        self._totals = {INTERCEPT: self.size}
        for name, total in _figures(totals).items():
            if isinstance(total, dict):
                self._levels[name] = total
                self._totals |= {f"{name}[{level}]": count for level, count in total.items()}
            else:
                self._totals[name] = total
        self.data = pd.DataFrame(index=["population"])
        self.weights: Floats = np.array([self.size])
        self.rows: Ints = np.zeros(1, dtype=np.int64)
        self.scheme: Scheme = Census()
        self.layout: Layout = self.scheme.layout()
        self.supplied: Supplied | None = None
        self.key: str | None = None
        self.is_subset = False
        self.design_columns: set[str] = set()
        self.warnings: list[EstimationWarning] = []

    @classmethod
    def from_means(cls, means: Totals, size: float) -> "PopulationTotals":
        """As the constructor, but from means.

        Args:
            means: A dict or a Series, by term. A category has a dict or a Series of shares.
            size: The number of units in the population.

        Returns:
            The `PopulationTotals`.

        Example:
            >>> PopulationTotals.from_means({"g": {"a": 0.2, "b": 0.8}}, 100).means(["g[b]"])
            array([0.8])
        """
        size = _number("size", size)
        return cls(
            {
                name: {level: share * size for level, share in mean.items()}
                if isinstance(mean, dict)
                else mean * size
                for name, mean in _figures(means).items()
            },
            size,
        )

    def whole(self) -> "PopulationTotals":
        return self

    def replicate_weights(self, seeds: Keys) -> Floats:
        return np.full((1, len(seeds)), self.size)

    def variance(self, values: Floats) -> Floats:
        return self.scheme.variance(values)

    def stand_in(self, factor: Factor) -> Factor:
        """The factor with a placeholder for the census row, once its categories are checked."""
        if factor.levels is not None and (counts := self._levels.get(factor.name)) is not None:
            if lacking := [k for k, count in counts.items() if count and k not in factor.levels]:
                raise OverlapError(
                    f"The totals of '{factor.name}' have {listing(lacking)}, which no donor has."
                )
            if not math.isclose(sum(counts.values()), self.size, rel_tol=1e-4):
                raise DesignError(
                    f"The totals of '{factor.name}' add up to {sum(counts.values()):g}, "
                    f"not to the population size of {self.size:g}."
                )
        return replace(factor, survey=factor.donors[:1])

    def known_means(self, names: list[str]) -> Floats:
        """The population mean of each model column, or NaN if it was not given."""
        known = {_spelling(name): total for name, total in self._totals.items()}
        return np.array([known.get(_spelling(name), np.nan) for name in names]) / self.size

    def means(self, names: list[str]) -> Floats:
        means = self.known_means(names)
        for name in np.array(names)[np.isnan(means)]:
            raise DesignError(f"No population total for '{name}'. {suggest(name, self._totals)}")
        return means


def _spelling(name: str) -> str:
    """An offset's total is that of the term inside it."""
    return re.sub(r"^offset\((.*)\)$", r"\1", in_python_syntax(name).replace(" ", ""))


def _figures(given: Totals) -> dict[str, float | dict[str, float]]:
    """The population's figures as plain numbers, by term and then by category."""
    if not isinstance(given, Mapping | pd.Series):
        raise DesignError("The population's figures must be a dict or a Series, by term.")
    figures: dict[str, float | dict[str, float]] = {}
    for name, figure in given.items():
        if not isinstance(figure, Mapping | pd.Series):
            figures[str(name)] = _number(name, figure)
        elif len(figure) == 2 and all(isinstance(k, bool | np.bool_) for k, _ in figure.items()):
            # A model takes a flag as a number, whose total is the count of the true.
            figures[str(name)] = _number(name, figure[True])
        else:
            figures[str(name)] = {label(k): _number(name, count) for k, count in figure.items()}
    return figures


def _number(name: object, value: object) -> float:
    if not isinstance(value, Real | Decimal) or not math.isfinite(value):
        raise DesignError(f"The population figure for '{name}' is not a finite number.")
    return float(value)
