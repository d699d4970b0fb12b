"""The two samples, prepared once, and blocks of weights over them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np

from estimation import columns
from estimation.arrays import Floats
from estimation.design.donors import Donors
from estimation.design.survey import SurveyDesign
from estimation.design.totals import PopulationTotals
from estimation.errors import DataError, EstimationWarning
from estimation.formula.covariates import Covariates, Term, build_covariates
from estimation.formula.expressions import Expression
from estimation.formula.factors import Factor, evaluate_factor
from estimation.formula.parse import parse_terms, split_formula

Value = TypeVar("Value")


class Memo:
    """Work that several estimators or outcomes need, done once."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}

    def __call__(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        if key not in self._values:
            self._values[key] = compute()
        return cast(Value, self._values[key])


@dataclass(frozen=True, eq=False)
class Block:
    """Replicates as columns of weights. The point estimate is the block of original weights."""

    donor_counts: Floats  # how often each donor is drawn
    donor_weights: Floats  # the same, times the pseudo-weights
    survey_weights: Floats
    replicates: range | None = None  # None for the samples themselves
    donors_resampled: bool = False
    shared: Memo = field(default_factory=Memo)
    repaired: dict[Hashable, Any] = field(default_factory=dict)  # model -> replicates it refitted

    @property
    def width(self) -> int:
        return int(self.donor_counts.shape[1])


class Samples:
    def __init__(
        self,
        formula: str,
        donors: Donors,
        design: SurveyDesign | PopulationTotals,
        population_size: float | None,
        seed: int,
    ) -> None:
        outcomes, self.formula = split_formula(formula)
        self.donors = donors
        self.design = design
        self.survey = design.data
        self.totals = design if isinstance(design, PopulationTotals) else None
        self.population_size = population_size
        self.seed = seed
        self.outcomes = {outcome.text: self._outcome(outcome) for outcome in outcomes}
        self.shared = Memo()
        self.warnings: list[EstimationWarning] = list(design.warnings)
        self.block = Block(
            np.ones((len(donors), 1)), donors.weights[:, None], design.weights[:, None]
        )

    def warn(self, warning: EstimationWarning) -> None:
        if all(str(warning) != str(earlier) for earlier in self.warnings):
            self.warnings.append(warning)

    def factor(self, expression: Expression) -> Factor:
        def evaluate() -> Factor:
            if self.totals:
                return self.totals.stand_in(evaluate_factor(expression, self.donors.data, None))
            return evaluate_factor(expression, self.donors.data, self.survey)

        return self.shared(expression, evaluate)

    def covariates(self, formula: str | None) -> Covariates:
        """The matrices of `formula`, or of the main formula, before any check of their rank."""
        parsed = parse_terms(formula or self.formula)
        return self.shared(parsed, lambda: self.build(self.terms(formula), parsed.intercept))

    def terms(self, formula: str | None) -> list[Term]:
        parsed = parse_terms(formula or self.formula)
        return [tuple(map(self.factor, term)) for term in parsed.terms]

    def build(self, terms: list[Term], intercept: bool) -> Covariates:
        sizes = len(self.donors), len(self.survey)
        return build_covariates(terms, intercept, sizes, self.totals.means if self.totals else None)

    def _outcome(self, outcome: Expression) -> Floats:
        if outcome.is_column:
            return columns.numbers(self.donors.data, outcome.text, columns.DONORS)
        values = outcome.evaluate(self.donors.data, columns.DONORS)
        if not columns.is_numeric(values):
            raise DataError(f"The outcome '{outcome.text}' must be numeric.")
        return values.to_numpy()
