"""The two samples, prepared once, and blocks of weights over them."""

import copy
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar, cast

import numpy as np
import pandas as pd

from estimation.arrays import Floats, Ints
from estimation.design.donors import Donors
from estimation.design.missing import usable
from estimation.design.survey import SurveyDesign
from estimation.design.totals import PopulationTotals
from estimation.errors import EstimationWarning, FormulaError, listing
from estimation.formula.covariates import Covariates, Term, build_covariates
from estimation.formula.expressions import Expression
from estimation.formula.factors import Factor, evaluate_factor
from estimation.formula.parse import expand_dot, parse_terms, split_formula
from estimation.outcomes import Outcome, in_parts, read_outcome

Value = TypeVar("Value")


class Memo:
    """Work that several estimators or outcomes need, done once."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}

    def __call__(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        if key not in self._values:
            self._values[key] = compute()
        return cast(Value, self._values[key])

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Memo, ()  # it can all be computed again


@dataclass(frozen=True, eq=False)
class Block:
    """The weights of both samples in some replicates, one column for each.

    Every estimator is written once, over a block. The point estimate is the block with one column,
    which holds the original weights.
    """

    donor_counts: Floats  # how often each donor is drawn
    donor_weights: Floats  # the same, times the pseudo-weights
    survey_weights: Floats
    replicates: range | None = None  # None for the samples themselves
    donors_resampled: bool = False
    shared: Memo = field(default_factory=Memo)
    repaired: dict[Hashable, Any] = field(default_factory=dict)  # model -> replicates it refitted
    parent: "Block | None" = None  # the block of all donors, if this one holds only some

    @property
    def width(self) -> int:
        return int(self.donor_counts.shape[1])


@dataclass(frozen=True, eq=False)
class Response:
    """One number for each donor, which estimators average.

    It is the outcome itself, or the share of the donor that is in one category, or the share that
    is at or below a threshold.
    """

    outcome: Outcome
    kind: Literal["value", "category", "threshold"]
    values: Floats


class Samples:
    """The donors and the survey of one call, with the outcomes read and missing values handled.

    `other_columns` are those that the call uses beside the formula's, for domains and statistics.
    `categories` are those among them that are only ever used as categories. Fitted models are kept
    in `shared`, so that estimators share them.
    """

    def __init__(
        self,
        formula: str,
        donors: Donors,
        design: SurveyDesign | PopulationTotals,
        population_size: float | None,
        seed: int,
        other_columns: Collection[str] = (),
        categories: Collection[str] = (),
    ) -> None:
        survey = None if isinstance(design, PopulationTotals) else design.data
        reserved = design.design_columns | donors.design_columns
        self.whole_formula = expand_dot(formula, donors.data, survey, reserved)
        left, self.formula = split_formula(self.whole_formula)
        self.warnings: list[EstimationWarning] = list(design.warnings)
        self.donors, self.design = donors, design
        self._handle_missing(left, other_columns, categories)
        self.survey = self.design.data
        self.totals = design if isinstance(design, PopulationTotals) else None
        self.population_size = population_size
        self.seed = seed
        self.columns_of: dict[str, list[str]] = {}  # by the name of each factor in use
        self.rows: Ints | None = None  # among all donors, if these are only some
        self.hold(self.donors, [read_outcome(each, self.donors) for each in left])
        if len({each.name for each in self.in_formula}) < len(left):
            raise FormulaError(
                f"The outcomes {listing(each.text for each in left)} use one name twice. "
                "Estimate them in separate calls."
            )

    def hold(self, donors: Donors, in_formula: list[Outcome]) -> None:
        """Take these donors and their outcomes, with nothing fitted yet."""
        self.donors, self.in_formula, self.shared = donors, in_formula, Memo()
        self.block = Block(
            np.ones((len(donors), 1)), donors.weights[:, None], self.design.weights[:, None]
        )
        self.responses: dict[str, Response] = {}
        self.outcomes: dict[str, Floats] = _Values(self)
        for outcome in in_formula:
            for place, name in enumerate(self.names_of(outcome)):
                values = 1.0 * (outcome.values == place) if outcome.levels else outcome.values
                self.responses[name] = Response(
                    outcome, "category" if outcome.levels else "value", outcome.by_donor(values)
                )

    @property
    def present(self) -> "Samples":
        """These samples without any donors of earlier periods, which come last."""
        return self

    def names_of(self, outcome: Outcome) -> list[str]:
        """The name of its response, or of the response of each of its categories."""
        return [f"{outcome.name}[{level}]" for level in outcome.levels or ()] or [outcome.name]

    def at_most(self, outcome: Outcome, threshold: float) -> str:
        """The name of the response that says whether the outcome is at or below `threshold`."""
        if (name := f"{outcome.name} <= {float(threshold)!r}") not in self.responses:
            values = outcome.by_donor((outcome.ranked <= threshold).astype(float))
            self.responses[name] = Response(outcome, "threshold", values)
        return name

    def among(self, rows: Ints, data: pd.DataFrame) -> "Samples":
        """The same survey with only the donors at `rows`, which `data` describes."""
        some = copy.copy(self)
        some.donors, some.rows, some.shared = self.donors.among(rows, data), rows, Memo()
        some.outcomes = _Values(some)
        some.block = some._narrowed(self.block)
        return some

    def own_block(self, block: Block) -> Block:
        """The part of a block of all donors that concerns these."""
        if self.rows is None:
            return block
        if block.replicates is None:
            return self.block
        return block.shared(self, lambda: self._narrowed(block))

    def warn(self, warning: EstimationWarning) -> None:
        if all(str(warning) != str(earlier) for earlier in self.warnings):
            self.warnings.append(warning)

    def factor(self, expression: Expression) -> Factor:
        def evaluate() -> Factor:
            self.columns_of[expression.text] = expression.columns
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

    def _narrowed(self, block: Block) -> Block:
        counts = block.donor_counts[self.rows]
        return Block(
            counts,
            counts * self.donors.weights[:, None],
            block.survey_weights,
            block.replicates,
            block.donors_resampled,
            parent=block,
        )

    def _handle_missing(
        self, outcomes: list[Expression], others: Collection[str], categories: Collection[str]
    ) -> None:
        """Apply each sample's rule for missing values to the columns that the call uses."""
        donors, parsed = self.donors, parse_terms(self.formula)
        nested = [name for each in outcomes if in_parts(each, donors) for name in each.columns]
        if donors.parts and nested and donors.missing == "drop":
            # A donor with no complete part gets missing values of its own, which drop it below.
            parts = copy.copy(donors.parts)
            donors = copy.copy(donors)
            donors.parts, parts.data = parts, parts.data.dropna(subset=nested)
            found = np.bincount(parts.of(donors.data)[0], minlength=len(donors))
            others = [*others, marker := f"parts with {', '.join(nested)}"]
            donors.data = donors.data.assign(**{marker: np.where(found > 0, 1, np.nan)})
        frame, kept, self.design, warnings = usable(
            donors.data,
            self.design,
            [*parsed.columns, *others],
            [name for each in outcomes for name in each.columns],
            donors.missing,
            {
                *categories,
                *parsed.category_columns,
                *(n for e in outcomes if e.is_category for n in e.columns),
            },
        )
        self.donors = donors if frame is donors.data else donors.among(np.flatnonzero(kept), frame)
        self.warnings += warnings


class _Values(dict[str, Floats]):
    """The values of each response, for the donors that a `Samples` holds."""

    def __init__(self, samples: Samples | None = None) -> None:
        self._samples = samples

    def __missing__(self, name: str) -> Floats:
        assert self._samples
        values, rows = self._samples.responses[name].values, self._samples.rows
        self[name] = values if rows is None else values[rows]
        return self[name]
