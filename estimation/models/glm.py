"""Generalised linear models of the outcome, with or without a penalty."""

from functools import cached_property

import numpy as np
import pandas as pd

from estimation.arrays import Bools, Floats
from estimation.errors import ConvergenceError, DataError, SeparationWarning
from estimation.formula.covariates import Covariates
from estimation.models import newton
from estimation.models.algebra import gram, independent_columns, solve_each, solve_information
from estimation.models.families import FAMILIES
from estimation.models.newton import Equations, Side
from estimation.models.options import Penalty
from estimation.models.outcome import OutcomeModel, Predictions
from estimation.models.penalised import PenalisedSolver, fold_masks
from estimation.samples import Block, Samples

_TRACE_WEIGHT = 1e-7
_CERTAIN = 1e-8


class GLM(OutcomeModel):
    def __init__(
        self,
        samples: Samples,
        outcome: str,
        covariates: Covariates,
        family: str,
        penalty: Penalty | None = None,
    ) -> None:
        super().__init__(samples, outcome, covariates)
        self.family = FAMILIES[family]
        self.linear = family == "gaussian"
        if self.y.min() < self.family.lowest or self.y.max() > self.family.highest:
            raise DataError(
                f"Column '{outcome}' runs from {self.y.min():g} to {self.y.max():g}, but the "
                f"{family} family needs {self.family.lowest:g} to {self.family.highest:g}."
            )
        self._penalised: PenalisedSolver | None = None
        self.coefficients = self._intercept_only()
        self.coefficients = self._select(penalty) if penalty else self._solve(samples.block)
        self._check(family)

    @property
    def selected(self) -> Bools:
        """The columns that the penalty left in the model."""
        kept = np.ones(len(self.coefficients), dtype=bool)
        if self._penalised:
            kept[1:] = self.coefficients[1:, 0] != 0
        return kept

    def equations(self, weights: Floats) -> Equations:
        cells = self.covariates.donors
        side = Side(cells, cells.add_up(weights), self.family.curve)
        size = len(self.y) * (self.y.var() or 1 if self.linear else max(1, self.y.mean()))
        return Equations((side,), cells.totals(weights * self.y[:, None]), size)

    def means(self, coefficients: Floats) -> Predictions:
        with np.errstate(over="ignore"):
            return Predictions(
                self.family.mean(self.covariates.survey.matrix @ coefficients),
                self.family.mean(self.covariates.donors.matrix @ coefficients),
            )

    def gradient(self, on_survey: Floats, on_donors: Floats | None) -> Floats:
        """The derivative of weighted sums of predictions with respect to the coefficients."""
        fitted, slope = self.predict(self.samples.block), self.family.variance
        survey, donors = self.covariates.survey, self.covariates.donors
        gradient = survey.transposed @ (survey.add_up(on_survey) * slope(fitted.survey))
        if on_donors is not None:
            gradient += donors.transposed @ (donors.add_up(on_donors) * slope(fitted.donors))
        return gradient

    def sensitivity(self, on_survey: Floats, on_donors: Floats | None = None) -> Floats:
        direction = self._inverse_information @ self.gradient(on_survey, on_donors)
        return self.covariates.donors.combine(direction) * self.samples.block.donor_weights

    def coefficient_table(self) -> pd.DataFrame:
        """With sandwich standard errors, which for a penalised fit ignore the selection."""
        cells = self.covariates.donors
        scores = cells.add_up((self.samples.donors.weights * self.residuals)[:, None] ** 2)
        bread = self.covariates.to_own_units() @ self._inverse_information
        return pd.DataFrame(
            {
                "term": self.covariates.names,
                "coefficient": self.covariates.to_own_units() @ self.coefficients[:, 0],
                "se": np.sqrt(np.abs(np.diag(bread @ gram(cells.matrix, scores)[0] @ bread.T))),
            }
        )

    @cached_property
    def _inverse_information(self) -> Floats:
        information = self.equations(self.samples.block.donor_weights).information(
            self.coefficients
        )
        kept = np.ix_(self.selected, self.selected)
        inverse = np.zeros_like(information)
        inverse[kept] = solve_information(information[kept], np.eye(self.selected.sum()))
        return inverse

    def _predict(self, block: Block) -> Predictions:
        return self.means(self.coefficients if block.replicates is None else self._solve(block))

    def _solve(self, block: Block) -> Floats:
        if self._penalised:
            return self._penalised.solve(self.equations(block.donor_weights), self.coefficients)
        weights, information, lost = block.shared(
            ("gram", self.covariates), lambda: self._identifying_weights(block)
        )
        block.repaired[self] = lost
        if not self.linear:
            return newton.solve(self.equations(weights), self.coefficients)
        cells = self.covariates.donors
        residuals = self.y[:, None] - cells.combine(self.coefficients)
        return self.coefficients + solve_each(information, cells.totals(weights * residuals))

    def _identifying_weights(self, block: Block) -> tuple[Floats, Floats, Bools]:
        """Where a replicate lost a category, its absent donors keep a trace of weight.

        That fits the category to its own donors, whichever level is the reference.
        """
        cells, weights = self.covariates.donors, block.donor_weights
        information = gram(cells.matrix, cells.add_up(weights))
        lost = np.array([not independent_columns(matrix).all() for matrix in information])
        if lost.any():
            weights = weights + _TRACE_WEIGHT * lost * self.samples.block.donor_weights
            information[lost] = gram(cells.matrix, cells.add_up(weights[:, lost]))
        return weights, information, lost

    def _intercept_only(self) -> Floats:
        start = np.zeros((len(self.covariates.names), 1))
        if self.covariates.intercept:
            mean = np.average(self.y, weights=self.samples.donors.weights)
            inside = np.clip([mean], self.family.lowest + 1e-6, self.family.highest - 1e-6)
            start[0] = self.family.link(inside)
        return start

    def _select(self, penalty: Penalty) -> Floats:
        weights, cells = self.samples.block.donor_weights, self.covariates.donors
        held_out = fold_masks(np.lexsort((self.y, cells.of_unit)), penalty, self.samples.seed)
        mass = cells.add_up(weights * held_out)
        sums = cells.add_up(weights * held_out * self.y[:, None])

        def deviance(coefficients: Floats) -> float:
            predictor = cells.matrix @ coefficients
            return float(np.sum(mass * self.family.cumulant(predictor) - sums * predictor))

        self._penalised = PenalisedSolver(penalty, self.covariates, weights, self.linear)
        training = np.column_stack([weights, weights * ~held_out])
        return self._penalised.tune(
            self.equations(training), training.sum(axis=0), self.coefficients, deviance
        )

    def _check(self, family: str) -> None:
        fitted = self.means(self.coefficients)
        if not (np.isfinite(fitted.donors).all() and np.isfinite(fitted.survey).all()):
            raise ConvergenceError(
                f"The {family} model of '{self.outcome}' did not converge: the covariates may "
                "separate its values completely. Simplify the formula or add a penalty."
            )
        certain = self.family.variance(fitted.donors[self.covariates.donors.of_unit]) < _CERTAIN
        if certain.any():
            self.samples.warn(
                SeparationWarning(
                    f"The {family} model of '{self.outcome}' predicts {certain.sum()} donor(s) "
                    "with certainty (separation). Standard errors miss the uncertainty about "
                    "such units."
                )
            )
