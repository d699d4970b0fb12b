"""Regressions that stay sound on few donors, by being drawn towards a model of all of them."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from estimation.arrays import Floats
from estimation.errors import ConvergenceError
from estimation.formula.covariates import Cells, Covariates
from estimation.models import newton
from estimation.models.algebra import gram, solve_each
from estimation.models.newton import Equations, Side
from estimation.models.options import FamilyName
from estimation.models.other_families import family_for
from estimation.models.outcome import OutcomeModel, Predictions
from estimation.models.propensity_equations import exponential_weight
from estimation.samples import Block, Samples

_HIGHEST_LEVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class Regressors:
    """All that a regression needs but its outcome, so that many outcomes can share it.

    `strengths` has, for each term, the number of imaginary donors in each of its categories that
    agree with `anchor`. With `balance`, donors are weighted to resemble the survey.
    """

    samples: Samples
    covariates: Covariates
    strengths: tuple[float, ...]
    anchor: "Regressors | None" = None
    balance: "Balance | None" = None

    def weights(self, block: Block) -> Floats:
        return self.balance.weights(block) if self.balance else block.donor_weights

    def information(self, block: Block) -> Floats:
        """That of a linear regression, for each replicate."""
        cells = self.covariates.donors
        return block.shared(
            ("information", self),
            lambda: gram(cells.matrix, cells.add_up(self.weights(block))) + self.penalty,
        )

    @cached_property
    def imaginary(self) -> Cells:
        """The covariates of the imaginary donors. With an anchor, one more holds the level."""
        rows = contrasts(self.covariates, self.strengths)
        if self.anchor:
            share = np.full(len(self.samples.donors), 1 / len(self.samples.donors))
            rows = np.vstack([rows, self.covariates.donors.totals(share)])
        return _as_cells(rows)

    @cached_property
    def penalty(self) -> Floats:
        return (self.imaginary.transposed @ self.imaginary.matrix).toarray()

    @property
    def from_anchor(self) -> Floats:
        """The matrix that writes the anchor's coefficients in these columns."""
        return self.samples.shared(("from anchor", self.covariates), self._translate_anchor)

    def _translate_anchor(self) -> Floats:
        assert self.anchor
        own, theirs = self.covariates, self.anchor.covariates
        example = np.unique(own.survey.of_unit, return_index=True)[1]
        assert self.samples.rows is not None
        common = self.samples.rows < len(self.anchor.samples.donors)  # it has no earlier donors
        mine = sparse.vstack([own.donors.matrix[own.donors.of_unit[common]], own.survey.matrix])
        other = sparse.vstack(
            [
                theirs.donors.matrix[theirs.donors.of_unit[self.samples.rows[common]]],
                theirs.survey.matrix[theirs.survey.of_unit[example]],
            ]
        )
        inverse = np.linalg.pinv((mine.T @ mine).toarray(), rcond=1e-12, hermitian=True)
        return inverse @ (mine.T @ other).toarray()


@dataclass(frozen=True, eq=False)
class Balance:
    """Entropy weights that bring the donors' means near the survey's, when `aim` weighs its units.

    `slack` imaginary donors of average weight in each category keep the weights from going to
    extremes, and give them a solution even if a category has no donor.
    """

    covariates: Covariates
    aim: Floats
    slack: float

    def weights(self, block: Block) -> Floats:
        return block.shared(self, lambda: self._solve(block))

    def _solve(self, block: Block) -> Floats:
        cells, size = self.covariates.donors, len(block.donor_weights)
        aimed = block.survey_weights * self.aim[:, None]
        imaginary = contrasts(self.covariates, (self.slack,) * len(self.covariates.terms))
        sides = (
            Side(cells, cells.add_up(block.donor_weights), exponential_weight),
            _spring(_as_cells(imaginary), 1, block.width),
        )
        totals = self.covariates.survey.totals(aimed * size / aimed.sum(axis=0))
        solution = newton.solve(Equations(sides, -totals, size), np.zeros((len(totals), 1)))
        return block.donor_weights * np.exp(-cells.combine(solution))


class ShrunkModel(OutcomeModel):
    """A GLM with a ridge penalty on its departure from `anchor`, or from a constant.

    It makes the weighted sums of x * residual zero, which for a canonical link is the likelihood.
    """

    def __init__(
        self,
        regressors: Regressors,
        outcome: str,
        family: FamilyName,
        anchor: "ShrunkModel | None" = None,
    ) -> None:
        super().__init__(regressors.samples, outcome, regressors.covariates)
        self.regressors, self.anchor = regressors, anchor
        self.family, self.linear = family_for(family, outcome, self.y), family == "gaussian"
        mean = self.samples.responses[outcome].values.mean()
        self._mean = np.clip([mean], self.family.lowest + 1e-3, self.family.highest - 1e-3)
        # An imaginary donor carries as much information as an average real one.
        self._unit = float(self.family.slope(self.family.link(self._mean))[0])
        if not np.isfinite(self.coefficients(self.samples.block)).all():
            raise ConvergenceError(
                f"The {self.family.name} model of '{outcome}' did not converge. "
                "Simplify the formula."
            )

    def coefficients(self, block: Block) -> Floats:
        return block.shared(("coefficients", self), lambda: self._solve(block))

    def direction(self, on_survey: Floats, on_donors: Floats | None = None) -> Floats:
        """How weighted sums of predictions move with the right side of the model's equations."""
        survey, donors = self.covariates.survey, self.covariates.donors
        gradient = survey.transposed @ (survey.add_up(on_survey) * self._slope(survey))
        if on_donors is not None:
            gradient += donors.transposed @ (donors.add_up(on_donors) * self._slope(donors))
        return self._inverse_information @ gradient

    def through_anchor(self, direction: Floats) -> Floats:
        """The anchor's direction for the same sums, which depend on it through the penalty."""
        assert self.anchor
        pull = self.regressors.from_anchor.T @ (self._unit * self.regressors.penalty @ direction)
        return self.anchor._inverse_information @ pull

    def on_donors(self, direction: Floats) -> Floats:
        weights = self.regressors.weights(self.samples.block)
        return self.covariates.donors.combine(direction) * weights

    def derivative(self, on_survey: Floats, on_donors: Floats | None = None) -> Floats:
        return self.on_donors(self.direction(on_survey, on_donors))

    @cached_property
    def noise(self) -> Floats:
        """Residuals, enlarged for what a donor with high leverage takes out of its own (HC2)."""

        def leverage() -> Floats:
            cells, whole = self.covariates.donors, self.samples.block
            reach = cells.matrix.multiply(cells.matrix @ self._inverse_information).sum(axis=1)
            reach *= self._slope(cells)[:, 0]
            return reach[cells.of_unit] * self.regressors.weights(whole)[:, 0]

        own = self.samples.shared(("leverage", self.weighing), leverage)
        return self.residuals / np.sqrt(1 - np.minimum(own, _HIGHEST_LEVERAGE))

    def coefficient_table(self) -> pd.DataFrame:
        values = self.covariates.to_own_units() @ self.coefficients(self.samples.block)[:, 0]
        return pd.DataFrame({"term": self.covariates.names, "coefficient": values, "se": np.nan})

    @property
    def weighing(self) -> Hashable:
        return self.regressors if self.linear else self

    @property
    def _inverse_information(self) -> Floats:
        def invert() -> Floats:
            whole = self.samples.block
            information = self._equations(whole).information(self.coefficients(whole))
            return np.asarray(np.linalg.inv(information), dtype=float)

        return self.samples.shared(("inverse", self.weighing), invert)

    def _slope(self, cells: Cells) -> Floats:
        return self.family.slope(cells.matrix @ self.coefficients(self.samples.block))

    def _predict(self, block: Block) -> Predictions:
        coefficients = self.coefficients(block)
        with np.errstate(over="ignore"):
            return Predictions(
                self.family.mean(self.covariates.survey.matrix @ coefficients),
                self.family.mean(self.covariates.donors.matrix @ coefficients),
            )

    def _prior(self, block: Block) -> Floats:
        if self.anchor:
            assert block.parent
            of_anchor = self.anchor.samples.own_block(block.parent)
            return self.regressors.from_anchor @ self.anchor.coefficients(of_anchor)
        constant = np.zeros((len(self.covariates.names), 1))
        constant[0] = self.family.link(self._mean)
        return constant

    def _right_side(self, block: Block) -> Floats:
        observed = self.covariates.donors.totals(self.regressors.weights(block) * self.y[:, None])
        return observed + self._unit * self.regressors.penalty @ self._prior(block)

    def _equations(self, block: Block) -> Equations:
        cells, regressors = self.covariates.donors, self.regressors
        sides = (
            Side(
                cells,
                cells.add_up(regressors.weights(block)),
                self.family.curve,
                allows=getattr(self.family, "allows", None),
            ),
            _spring(regressors.imaginary, self._unit, block.width),
        )
        size = len(self.y) * max(1, self.y.var() / abs(self._unit))
        return Equations(sides, self._right_side(block), size)

    def _solve(self, block: Block) -> Floats:
        if self.linear:
            return solve_each(self.regressors.information(block), self._right_side(block))
        whole = self.samples.block
        start = self._prior(block) if block.replicates is None else self.coefficients(whole)
        return newton.solve(self._equations(block), start)


def contrasts(covariates: Covariates, strengths: tuple[float, ...]) -> Floats:
    """Return a penalty's rows. They draw categories to their own mean, not to a reference level."""
    blocks = [np.zeros((1, len(covariates.names)))]
    for index, (term, strength) in enumerate(zip(covariates.terms, strengths, strict=True)):
        rows = np.eye(len(covariates.names))[covariates.term_of_column == index]
        if len(rows) and any(factor.levels for factor in term):
            rows = np.vstack([rows, np.zeros(rows.shape[1])])
            rows -= rows.mean(axis=0)
        blocks.append(rows * np.sqrt(strength))
    return np.vstack(blocks)


def _as_cells(rows: Floats) -> Cells:
    return Cells(sparse.csr_array(rows), np.arange(len(rows)))


def _spring(rows: Cells, strength: float, replicates: int) -> Side:
    """A ridge penalty, written as imaginary units of a linear regression."""
    return Side(rows, np.full((rows.matrix.shape[0], replicates), strength), _linear)


def _linear(predictor: Floats) -> tuple[Floats, Floats]:
    return -predictor, np.ones_like(predictor)
