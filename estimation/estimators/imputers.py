"""What every imputer offers, and the two that need no matching."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from estimation.arrays import Floats
from estimation.models.outcome import OutcomeModel
from estimation.samples import Block, Memo, Samples


class Reaction(NamedTuple):
    """How weighted sums of imputed values depend on each donor (donors by sums)."""

    weights: Floats  # the derivative by its outcome
    errors: Floats  # its part of their error, to first order


class Imputer(ABC):
    """Gives each survey unit a value. Weights on those values have one column for each sum."""

    model: OutcomeModel | None = None
    linearisable = True
    # Whether it averages the donors' outcomes with weights that would serve any outcome.
    carries_values = False
    reuses_donors = False  # whether it matches, so that single donors show in its values
    rivals: Sequence["Imputer"] = ()  # the same with the terms that other donors would have chosen

    @property
    def weighing(self) -> Hashable:
        """A key that is equal for imputers that weigh the donors alike for every response."""
        return self

    @property
    @abstractmethod
    def noise(self) -> Floats:
        """Each donor's departure from its expected outcome."""

    @abstractmethod
    def impute(self, block: Block, *, for_donors: bool = False) -> Floats: ...

    @abstractmethod
    def react(self, on_survey: Floats, on_donors: Floats | None, shared: Memo) -> Reaction:
        """Return how weighted sums of the imputed values depend on each donor.

        `shared` holds the weights that another imputer with this `weighing` has found.
        """

    def counted_by_survey(self, squared_weights: Floats) -> Floats | float:
        """The part of the donors' variance that V1 already holds."""
        return 0.0

    def noise_variance(self, on_survey: Floats) -> Floats:
        """The weighted sum, over the survey, of the outcome's variance around its expectation."""
        return self.noise**2 @ self.react(on_survey, None, Memo()).weights


class ModelImputer(Imputer):
    model: OutcomeModel

    def __init__(self, model: OutcomeModel) -> None:
        self.model = model
        self.linearisable = model.linearisable

    @property
    def weighing(self) -> Hashable:
        return self.model.weighing

    @property
    def noise(self) -> Floats:
        return self.model.residuals

    def impute(self, block: Block, *, for_donors: bool = False) -> Floats:
        predictions, covariates = self.model.predict(block), self.model.covariates
        if for_donors:
            return predictions.donors[covariates.donors.of_unit]
        return predictions.survey[covariates.survey.of_unit]

    def react(self, on_survey: Floats, on_donors: Floats | None, shared: Memo) -> Reaction:
        weights = shared("weights", lambda: self.model.derivative(on_survey, on_donors))
        return Reaction(weights, weights * self.noise[:, None])


class ObservedImputer(Imputer):
    """The survey is its own donor, so its values add no error to that of its design."""

    carries_values = True

    def __init__(self, samples: Samples, outcome: str) -> None:
        self.y = samples.outcomes[outcome]

    @property
    def noise(self) -> Floats:
        return np.zeros_like(self.y)

    def impute(self, block: Block, *, for_donors: bool = False) -> Floats:
        return self.y[:, None]

    def react(self, on_survey: Floats, on_donors: Floats | None, shared: Memo) -> Reaction:
        return Reaction(on_survey, np.zeros_like(on_survey))
