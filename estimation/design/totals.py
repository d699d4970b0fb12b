"""Known population totals or means, in place of a survey."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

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

Totals: TypeAlias = Mapping[Any, Any] | pd.Series
Cells: TypeAlias = dict[tuple[Any, ...], float]  # figures, by the levels of one or more columns
_PART = re.compile(r"(?:`[^`]*`|\([^)]*\)|\[[^]]*\]|[^:])+")  # of a name such as "a:C(b)"


class PopulationTotals:
    """Known totals of the population, in place of a `SurveyDesign`.

    To the estimators this is a census of one row, which holds the means and weighs `size`.

    Args:
        totals: A dict or a Series, by term. A category has a dict or a Series of counts, such as
            its `value_counts()`. A crossing, "size:region", has a two-way table, nested dicts or
            the Series of a `groupby`, which give its margins too. "size:x" has x's total by size.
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
        for name, cells in _figures(totals).items():
            self._add(name, cells)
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
        """Make the totals from means.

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
        totals = {
            name: {levels: mean * size for levels, mean in cells.items()}
            for name, cells in _figures(means).items()
        }
        return cls(totals, size)

    def _add(self, term: str, cells: Cells) -> None:
        """Record a term's figures and all their margins, in every order that a formula may use."""
        parts, depth = _parts(term), len(next(iter(cells)))
        categories, amounts = parts[:depth], parts[depth:]
        levels = [list(dict.fromkeys(each)) for each in zip(*cells, strict=True)]
        for size in range(not amounts, depth + 1):
            for kept in itertools.combinations(range(depth), size):
                # A cell that a groupby leaves out has no unit.
                margin = dict.fromkeys(itertools.product(*(levels[at] for at in kept)), 0.0)
                for cell, figure in cells.items():
                    margin[tuple(cell[at] for at in kept)] += figure
                for cell, figure in margin.items():
                    named = dict(zip((categories[at] for at in kept), cell, strict=True))
                    self._record(term, named, amounts, figure)

    def _record(self, term: str, cell: dict[str, Any], amounts: list[str], figure: float) -> None:
        names = [f"{name}[{label(level)}]" for name, level in cell.items()]
        if len(cell) == 1 and not amounts:
            ((name, level),) = cell.items()
            self._levels.setdefault(_spelling(name), {})[label(level)] = figure
        # A model takes a flag as a number, whose total is that of the cells where it is true.
        as_numbers = [
            name if isinstance(level, bool | np.bool_) and level else own
            for (name, level), own in zip(cell.items(), names, strict=True)
        ]
        for spelt in (names, as_numbers):
            for name in map(":".join, itertools.permutations([*spelt, *amounts])):
                known = self._totals.setdefault(name, figure)
                if not math.isclose(known, figure, rel_tol=1e-3, abs_tol=1e-4 * self.size):
                    raise DesignError(
                        f"The totals of '{term}' give {figure:g} for '{name}', but others give "
                        f"{known:g}."
                    )

    def whole(self) -> "PopulationTotals":
        return self

    def replicate_weights(self, seeds: Keys) -> Floats:
        """Return the population's size for each seed, since known totals do not vary."""
        return np.full((1, len(seeds)), self.size)

    def variance(self, values: Floats) -> Floats:
        return self.scheme.variance(values)

    def stand_in(self, factor: Factor) -> Factor:
        """Check the factor's categories, and give it a placeholder for the census row."""
        if factor.levels is not None and (counts := self._levels.get(_spelling(factor.name))):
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
        """Return the population mean of each model column, or NaN if it was not given."""
        known = {_spelling(name): total for name, total in self._totals.items()}
        return np.array([known.get(_spelling(name), np.nan) for name in names]) / self.size

    def means(self, names: list[str]) -> Floats:
        means = self.known_means(names)
        for name in np.array(names)[np.isnan(means)]:
            term = re.sub(r"\[[^]]*\]", "", name)
            hint = f"Give a table of '{term}'." if ":" in term else suggest(name, self._totals)
            raise DesignError(f"No population total for '{name}'. {hint}")
        return means


def _spelling(name: str) -> str:
    """Spell a model column one way. The total of `offset(x)` or `C(x)` is that of x."""
    name = re.sub(r"^offset\((.*)\)$", r"\1", in_python_syntax(name).replace(" ", ""))
    return re.sub(r"\b(?:C|factor)\(([^()]*)\)", r"\1", name).replace("`", "")


def _parts(term: str) -> list[str]:
    return [part.strip() for part in _PART.findall(term)]


def _figures(given: Totals) -> dict[str, Cells]:
    """Return the figures of each term, whose categories come first in its name."""
    if not isinstance(given, Mapping | pd.Series):
        raise DesignError("The population's figures must be a dict or a Series, by term.")
    figures = {}
    for name, figure in given.items():
        parts = list(map(str, name)) if isinstance(name, tuple) else _parts(str(name))
        # The names of a table's axes say which is which, in whatever order the term has them.
        axes = figure.axes if isinstance(figure, pd.Series | pd.DataFrame) else []
        place = {_spelling(str(n)): at for at, n in enumerate(n for a in axes for n in a.names)}
        term = ":".join(sorted(parts, key=lambda part: place.get(_spelling(part), len(place))))
        figures[term] = _cells(term, figure)
        depths = set(map(len, figures[term]))
        if len(depths) != 1 or max(depths) > len(parts):
            raise DesignError(
                f"The population figures for '{term}' must be one number, or a table with a "
                "dimension for each category in that name, such as 'size:region'."
            )
    return figures


def _cells(term: str, figure: Any) -> Cells:
    """Flatten a number, nested dicts, a Series or a two-way table, whose gaps are empty cells."""
    if isinstance(figure, pd.DataFrame):
        figure = figure.fillna(0).to_dict("index")
    if not isinstance(figure, Mapping | pd.Series):
        return {(): _number(term, figure)}
    return {
        (*(level if isinstance(level, tuple) else (level,)), *rest): number
        for level, inner in figure.items()
        for rest, number in _cells(term, inner).items()
    }


def _number(name: object, value: object) -> float:
    if not isinstance(value, Real | Decimal) or not math.isfinite(value):
        raise DesignError(f"The population figure for '{name}' is not a finite number.")
    return float(value)
