"""Known population totals or means, in place of a survey."""

import math
from collections.abc import Mapping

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

Totals = Mapping[str, float | Mapping[str, float]]


class PopulationTotals:
    """Totals by term: `{"log(x)": 812.5, "size": {"S": 900, "M": 80, "L": 20}}`.

    A column of an interaction goes by its own name, such as `"size[M]:x"`. To the estimators this
    is a census of one row, which holds the means and weighs `size`.
    """

    def __init__(self, totals: Totals, size: float) -> None:
        self.size = _number("size", size)
        if self.size <= 0:
            raise DesignError("The population size must be positive.")
        self._levels: dict[str, dict[str, float]] = {}
        self._totals = {INTERCEPT: self.size}
        for name, total in totals.items():
            if isinstance(total, Mapping):
                counts = {label(level): _number(name, count) for level, count in total.items()}
                self._levels[name] = counts
                self._totals |= {f"{name}[{level}]": count for level, count in counts.items()}
            else:
                self._totals[name] = _number(name, total)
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
        """From means, and from shares for categories."""
        return cls(
            {
                name: {level: _number(name, share) * size for level, share in mean.items()}
                if isinstance(mean, Mapping)
                else _number(name, mean) * size
                for name, mean in means.items()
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
        return Factor(factor.name, factor.donors, factor.donors[:1], factor.levels)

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
    return in_python_syntax(name).replace(" ", "")


def _number(name: str, value: object) -> float:
    if not isinstance(value, int | float | np.number) or not math.isfinite(value):
        raise DesignError(f"The population figure for '{name}' is not a finite number.")
    return float(value)
