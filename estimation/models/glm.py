"""Generalised linear models of the outcome, with or without a penalty."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from estimation.arrays import Bools, Floats
from estimation.errors import ConvergenceError, DataError, OverlapWarning, SeparationWarning
from estimation.formula.covariates import Cells, Covariates
from estimation.models import newton
from estimation.models.algebra import gram, independent_columns, solve_each, solve_information
from estimation.models.newton import Equations, Side
from estimation.models.options import FamilyName, Penalty
from estimation.models.other_families import OtherFamily, family_for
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
        family: FamilyName,
        penalty: Penalty | None = None,
    ) -> None:
        super().__init__(samples, outcome, covariates.with_offsets)
        self.family, self.linear = family_for(family, outcome, self.y), family == "gaussian"
        self._penalised: PenalisedSolver | None = None
        self.coefficients = self._intercept_only()
        self.coefficients = self._select(penalty) if penalty else self._solve(samples.block)
        self._check()

    @property
    def weighing(self) -> Hashable:
        return self.covariates if self.linear and not self._penalised else self

    @property
    def selected(self) -> Bools:
        """The columns that the penalty left in the model."""
        kept = np.ones(len(self.coefficients), dtype=bool)
        if self._penalised:
            kept[1:] = self.coefficients[1:, 0] != 0
        return kept

    @property
    def selected_in_folds(self) -> list[Bools]:
        """The columns that the penalty left in each fit of its cross-validation."""
        return list(self._penalised.in_folds.T != 0) if self._penalised else []

    def equations(self, weights: Floats, *, exact: bool = False) -> Equations:
        """The likelihood equations. Unless `exact`, their curvature is only fit for solving."""
        family, cells = self.family, self.covariates.donors
        if not isinstance(family, OtherFamily):
            return self.moment_equations(weights)
        mass, sums = cells.add_up(weights), cells.add_up(weights * self.y[:, None])
        observed = np.divide(sums, mass, out=np.zeros_like(sums), where=mass != 0)
        side = Side(
            cells, mass, family.score if exact else family.uphill_score, observed, family.allows
        )
        dispersion = (self.y.var() or 1) / family.variance(self._typical_mean)[0]
        # Steps that only approximate Newton's close in more slowly, so they go on for longer.
        size = 1e-4 * len(self.y) * dispersion
        return Equations((side,), np.zeros((cells.matrix.shape[1], weights.shape[1])), size)

    def moment_equations(self, weights: Floats) -> Equations:
        """The weighted sums of x * residual are 0. With a canonical link, these are `equations`."""
        family, cells = self.family, self.covariates.donors
        side = Side(cells, cells.add_up(weights), family.curve)
        size = len(self.y) * (self.y.var() or 1 if self.linear else max(1, self.y.mean()))
        if isinstance(family, OtherFamily):
            side = replace(side, allows=family.allows)
            slope = family.slope(family.link(self._typical_mean))[0]
            size = len(self.y) * (self.y.var() or 1) / abs(slope)
        return Equations((side,), cells.totals(weights * self.y[:, None]), size)

    def means(self, coefficients: Floats) -> Predictions:
        with np.errstate(over="ignore"):
            return Predictions(
                self.family.mean(self.covariates.survey.predictor(coefficients)),
                self.family.mean(self.covariates.donors.predictor(coefficients)),
            )

    def gradient(self, on_survey: Floats, on_donors: Floats | None) -> Floats:
        """The derivative of weighted sums of predictions with respect to the coefficients."""

        def through(cells: Cells, weights: Floats) -> Floats:
            slope = self.family.slope(cells.predictor(self.coefficients))
            return cells.transposed @ (cells.add_up(weights) * slope)

        gradient = through(self.covariates.survey, on_survey)
        if on_donors is not None:
            gradient += through(self.covariates.donors, on_donors)
        return gradient

    def derivative(self, on_survey: Floats, on_donors: Floats | None = None) -> Floats:
        direction = self._inverse_information @ self.gradient(on_survey, on_donors)
        return self.covariates.donors.combine(direction) * self._residual_weights

    def coefficient_table(self) -> pd.DataFrame:
        """With sandwich standard errors, which for a penalised fit ignore the selection."""
        cells = self.covariates.donors
        bread = self.covariates.to_own_units() @ self._inverse_information
        scores = self._residual_weights * self.residuals[:, None]
        errors = self.samples.donors.by_cluster(cells.combine(bread.T) * scores)
        return pd.DataFrame(
            {
                "term": self.covariates.names,
                "coefficient": self.covariates.to_own_units() @ self.coefficients[:, 0],
                "se": np.sqrt(np.sum(errors**2, axis=0)),
            }
        )

    @cached_property
    def _residual_weights(self) -> Floats:
        """What multiplies each donor's x * residual in the equations."""
        cells = self.covariates.donors
        by_cell = self.family.residual_weight(cells.predictor(self.coefficients))
        return by_cell[cells.of_unit] * self.samples.block.donor_weights

    @cached_property
    def _typical_mean(self) -> Floats:
        mean = np.average(self.y, weights=self.samples.donors.weights)
        return np.clip([mean], self.family.lowest + 1e-6, self.family.highest - 1e-6)

    @property
    def _inverse_information(self) -> Floats:
        return self.samples.shared(("inverse", self.weighing), self._invert)

    def _invert(self) -> Floats:
        equations = self.equations(self.samples.block.donor_weights, exact=True)
        information = equations.information(self.coefficients)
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
        residuals = self.y[:, None] - cells.predictor(self.coefficients)[cells.of_unit]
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
        """A start from which every donor is predicted about the mean outcome."""
        cells, start = self.covariates.donors, np.zeros((len(self.covariates.names), 1))
        level = self.family.link(self._typical_mean)
        if not np.allclose(self.family.mean(level), self._typical_mean):
            raise DataError(
                f"The link of the {self.family.name} family cannot give the mean of "
                f"'{self.outcome}', {self._typical_mean[0]:g}."
            )
        target = level - cells.predictor(start)
        if self.covariates.intercept:
            start[0] = target.mean()
        elif isinstance(self.family, OtherFamily) or cells.offset is not None:
            products = gram(cells.matrix, np.ones_like(target))[0]
            start = solve_information(products, cells.transposed @ target)
        return start

    def _select(self, penalty: Penalty) -> Floats:
        weights, cells = self.samples.block.donor_weights, self.covariates.donors
        held_out = fold_masks(np.lexsort((self.y, cells.of_unit)), penalty, self.samples.seed)
        mass = cells.add_up(weights * held_out)
        sums = cells.add_up(weights * held_out * self.y[:, None])

        def deviance(coefficients: Floats) -> float:
            return self.family.loss(cells.predictor(coefficients), mass, sums)

        self._penalised = PenalisedSolver(penalty, self.covariates, weights, self.linear)
        training = np.column_stack([weights, weights * ~held_out])
        return self._penalised.tune(
            self.equations(training), training.sum(axis=0), self.coefficients, deviance
        )

    def _check(self) -> None:
        family, fitted = self.family.name, self.means(self.coefficients)
        if not (np.isfinite(fitted.donors).all() and np.isfinite(fitted.survey).all()):
            cause = "the covariates may separate its values completely"
            if isinstance(self.family, OtherFamily):
                cause = f"its link may give impossible means for some units, or {cause}"
            raise ConvergenceError(
                f"The {family} model of '{self.outcome}' did not converge: {cause}. Simplify the "
                "formula or add a penalty."
            )
        lowest, highest = self.family.lowest, self.family.highest
        if ((fitted.survey < lowest) | (fitted.survey > highest)).any():
            self.samples.warn(
                OverlapWarning(
                    f"The {family} model of '{self.outcome}' predicts impossible values for some "
                    f"survey units ({fitted.survey.min():g} to {fitted.survey.max():g}). Choose a "
                    "link that cannot, such as log or logit."
                )
            )
        at_donors = fitted.donors[self.covariates.donors.of_unit]
        certain = np.minimum(at_donors - lowest, highest - at_donors) < _CERTAIN
        if certain.any():
            self.samples.warn(
                SeparationWarning(
                    f"The {family} model of '{self.outcome}' predicts {certain.sum()} donor(s) "
                    "with certainty (separation). Standard errors miss the uncertainty about "
                    "such units."
                )
            )
