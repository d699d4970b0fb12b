"""One estimator of one outcome: an imputer, weights on the donors, or both."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.arrays import Floats, column_sums
from estimation.estimators.imputers import Imputer
from estimation.models.overlap import Overlap
from estimation.models.propensity import Influence, Propensity
from estimation.samples import Block, Memo, Samples


@dataclass(frozen=True)
class Fit:
    """What an estimator yields in a block of replicates (units by replicates).

    A total is the survey's weighted sum of `imputed`, plus the sum of `donor_values` times
    `donor_weights`. Mass imputation has only the first, IPW only the second, and for DR the donors'
    values are their residuals.
    """

    imputed: Floats | None = None
    donor_weights: Floats | None = None
    donor_values: Floats | None = None
    scale: Floats | float = 1.0  # the factor that brought the weights to the population size


@dataclass(frozen=True)
class Derivatives:
    """How statistics (columns) respond to each unit's (rows) weight and value."""

    shared: Memo  # work that serves every estimator with the same `weighing`
    survey_weights: Floats
    imputed: Floats | None = None
    donor_weights: Floats | None = None
    donor_values: Floats | None = None


@dataclass(frozen=True, eq=False)
class Estimator:
    """A fitted estimator of one response.

    An imputer alone is mass imputation, a propensity alone is IPW, and both are DR. With neither,
    it is the donors' own mean.
    """

    samples: Samples
    outcome: str
    imputer: Imputer | None = None
    propensity: Propensity | None = None
    overlap: Overlap | None = None  # if it counts on the units that are in both samples

    @property
    def rescales(self) -> bool:
        """Whether the donors' weights are scaled to add up to the population size.

        Trimmed weights always are: what they lost would otherwise count as outcomes of zero.
        """
        unsized = self.samples.population_size is None
        return self.propensity is None or self.propensity.trims or unsized

    @property
    def uses_weights(self) -> bool:
        return self.propensity is not None or self.imputer is None

    @property
    def linearisable(self) -> bool:
        return self.imputer is None or self.imputer.linearisable

    @property
    def weighing(self) -> Hashable:
        """A key that is equal for estimators that weigh the donors alike for every response."""
        return self.propensity, self.imputer and self.imputer.weighing

    @cached_property
    def is_of_share(self) -> bool:
        """Whether the outcome lies between 0 and 1."""
        y = self.samples.outcomes[self.outcome]
        return bool(y.min() >= 0 and y.max() <= 1)

    @cached_property
    def full_fit(self) -> Fit:
        return self.fit(self.samples.block)

    def fit(self, block: Block) -> Fit:
        imputed = self.imputer.impute(block) if self.imputer else None
        if not self.uses_weights:
            return Fit(imputed)
        values = self.samples.outcomes[self.outcome][:, None]
        if self.imputer:
            values = values - self.imputer.impute(block, for_donors=True)
        weights, scale = block.shared(
            ("scaled", self.propensity), lambda: self._scaled_weights(block)
        )
        return Fit(imputed, weights, values, scale)

    def _scaled_weights(self, block: Block) -> tuple[Floats, Floats]:
        weights = self.propensity.weights(block) if self.propensity else block.donor_weights
        scale = np.ones(block.width)
        if self.rescales:
            size = self.samples.population_size or column_sums(block.survey_weights)
            scale = size / column_sums(weights)
        return weights * scale, scale

    def influence(self, derivatives: Derivatives, *, with_imputer: bool = True) -> Influence:
        """Each unit's part of some statistics' error, to first order.

        A unit counts directly, through its weight and value, and also through each model that it
        helped to fit. Without `with_imputer`, the imputed values count as fixed.
        """
        whole, fit = self.samples.block, self.full_fit
        survey = derivatives.survey_weights * whole.survey_weights
        weights = on_residuals = derivatives.donor_values
        errors = []
        if derivatives.donor_weights is not None and fit.donor_weights is not None:
            errors.append(derivatives.donor_weights * (fit.donor_weights / fit.scale))
            if self.propensity:
                through_model = self.propensity.influence(derivatives.donor_weights)
                survey += through_model.survey
                errors.append(through_model.donors)
        if self.imputer and with_imputer and derivatives.imputed is not None:
            on_predictions = None if on_residuals is None else -on_residuals
            reaction = self.imputer.react(derivatives.imputed, on_predictions, derivatives.shared)
            errors.append(reaction.errors)
            weights = reaction.weights if weights is None else weights + reaction.weights
            if on_residuals is not None and fit.donor_values is not None:
                # A donor matched to itself has a shrunken residual; its noise is not.
                errors.append(on_residuals * (self.imputer.noise[:, None] - fit.donor_values))
        donors = errors.pop(0) if errors else np.zeros((len(self.samples.donors), survey.shape[1]))
        for each in errors:
            donors += each
        return Influence(survey, donors, weights)
