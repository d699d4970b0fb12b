"""The probability of being a donor (Chen, Li and Wu 2020), for any link and either equations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from estimation.arrays import Floats
from estimation.errors import OverlapWarning
from estimation.formula.covariates import Cells, Covariates
from estimation.models import newton
from estimation.models.algebra import solve_information
from estimation.models.propensity_equations import PropensityEquations
from estimation.models.propensity_failure import explain_failure
from estimation.models.propensity_options import PropensityOptions
from estimation.samples import Block, Samples


@dataclass(frozen=True)
class Influence:
    """Each unit's contribution to the error of some statistics (units by statistics)."""

    survey: Floats
    donors: Floats
    weights: Floats | None = None  # how far each statistic moves with a donor's own outcome


class Propensity:
    """A fitted model of being a donor, whose inverse weighs the donors up to the population."""

    def __init__(
        self, samples: Samples, covariates: Covariates, options: PropensityOptions
    ) -> None:
        self.samples, self.covariates = samples, covariates
        self.equations = PropensityEquations(samples, covariates, options)
        self.link = self.equations.link
        self.coefficients = self.equations.start()
        self.coefficients = self._solve(samples.block)
        if not np.isfinite(self.coefficients).all():
            raise explain_failure(samples, covariates, options)
        inverse = 1 / self.probabilities(covariates.donors)
        trimmed = np.quantile(inverse, options.trim) if options.trim else np.inf
        self._cap = min(float(trimmed), options.max_weight or np.inf)
        self.trims = bool(inverse.max() > self._cap)
        if not samples.totals:
            rare = self.probabilities(covariates.survey) * 10 * inverse.max() < 1
            if (share := np.average(rare, weights=samples.design.weights)) > 0.01:
                samples.warn(
                    OverlapWarning(
                        f"{share:.0%} of the population has a propensity under a tenth of the "
                        "lowest donor's, so weighting cannot represent it."
                    )
                )

    def probabilities(self, cells: Cells) -> Floats:
        return self.link.probability(cells.combine(self.coefficients))[:, 0]

    def weights(self, block: Block) -> Floats:
        """The donors' inverse propensities, times their own weights."""
        return block.shared(self, lambda: self.weights_at(block, self._coefficients(block)))

    def weights_at(self, block: Block, coefficients: Floats) -> Floats:
        cells = self.covariates.donors
        inverse = 1 / np.maximum(self.link.probability(cells.matrix @ coefficients), 1e-300)
        return np.minimum(inverse, self._cap)[cells.of_unit] * block.donor_weights

    def gradient(self, on_weights: Floats) -> Floats:
        """The derivative of weighted sums of the donors' weights by the coefficients."""
        cells = self.covariates.donors
        slope = -self.weights(self.samples.block) * self.link.reverse_hazard(
            cells.combine(self.coefficients)
        )
        untrimmed = 1 / self.probabilities(cells) <= self._cap
        return cells.totals(on_weights * (slope * untrimmed[:, None]))

    def influence(self, on_weights: Floats) -> Influence:
        """What estimating the coefficients adds to weighted sums of the donors' weights."""
        direction = self._inverse_information @ self.gradient(on_weights)
        survey, donors = self._scores
        return Influence(
            self.covariates.survey.combine(direction) * survey,
            self.covariates.donors.combine(direction) * donors,
        )

    def coefficient_table(self) -> pd.DataFrame:
        bread = self.covariates.to_own_units() @ self._inverse_information
        survey, donors = self._scores
        errors = self.samples.donors.by_cluster(self.covariates.donors.combine(bread.T) * donors)
        from_survey = self.samples.design.variance(self.covariates.survey.combine(bread.T) * survey)
        return pd.DataFrame(
            {
                "term": self.covariates.names,
                "coefficient": self.covariates.to_own_units() @ self.coefficients[:, 0],
                "se": np.sqrt(np.sum(errors**2, axis=0) + from_survey),
            }
        )

    def _coefficients(self, block: Block) -> Floats:
        return self.coefficients if block.replicates is None else self._solve(block)

    def _solve(self, block: Block) -> Floats:
        equations = self.equations(block.donor_weights, block.survey_weights)
        return newton.solve(equations, self.coefficients)

    @cached_property
    def _inverse_information(self) -> Floats:
        whole = self.samples.block
        equations = self.equations(whole.donor_weights, whole.survey_weights)
        return solve_information(
            equations.information(self.coefficients), np.eye(len(self.coefficients))
        )

    @cached_property
    def _scores(self) -> tuple[Floats, Floats]:
        """What multiplies x in each survey unit's and each donor's term of the equations."""
        whole, cells, fitted = self.samples.block, self.covariates, self.coefficients
        on_survey, on_donors = self.equations.on_survey, self.equations.on_donors
        with np.errstate(all="ignore"):
            survey = on_survey(cells.survey.combine(fitted))[0] if on_survey else -1
            donors = on_donors(cells.donors.combine(fitted))[0] if on_donors else 1
        return whole.survey_weights * survey, whole.donor_weights * donors
