"""Several working models combined by regressing the outcome on their predictions."""

import numpy as np

from estimation.arrays import Floats
from estimation.models.algebra import solve_information
from estimation.models.outcome import OutcomeModel, Predictions
from estimation.samples import Block, Samples


class CombinedModel(OutcomeModel):
    """A regression of the outcome on the predictions of several working models.

    It has no intercept, and is consistent if any one of them is right.
    """

    def __init__(
        self, samples: Samples, outcome: str, models: list[OutcomeModel], formula: str
    ) -> None:
        super().__init__(samples, outcome, samples.covariates(formula))
        self._models = models
        self.linearisable = all(model.linearisable for model in models)

    def _predict(self, block: Block) -> Predictions:
        at_survey, at_donors = self._working_predictions(block)
        survey = np.full((self.covariates.survey.matrix.shape[0], block.width), np.nan)
        donors = np.full((self.covariates.donors.matrix.shape[0], block.width), np.nan)
        for column, weights in enumerate(block.donor_weights.T):
            if np.isfinite(at_donors[:, column]).all():
                mix = self._mix(at_donors[:, column], weights)
                survey[self.covariates.survey.of_unit, column] = at_survey[:, column] @ mix
                donors[self.covariates.donors.of_unit, column] = at_donors[:, column] @ mix
        return Predictions(survey, donors)

    def derivative(self, on_survey: Floats, on_donors: Floats | None = None) -> Floats:
        at_survey, at_donors = (
            each[:, 0] for each in self._working_predictions(self.samples.block)
        )
        weights = self.samples.donors.weights
        if on_donors is None:
            on_donors = np.zeros((len(weights), on_survey.shape[1]))
        weighted = at_donors * weights[:, None]
        gradient = at_survey.T @ on_survey + at_donors.T @ on_donors
        through_mix = weighted @ solve_information(weighted.T @ at_donors, gradient)
        total = through_mix.copy()
        for share, model in zip(self._mix(at_donors, weights), self._models, strict=True):
            total += share * model.derivative(on_survey, on_donors - through_mix)
        return total

    def _mix(self, at_donors: Floats, weights: Floats) -> Floats:
        root = np.sqrt(weights)
        mix = np.linalg.lstsq(at_donors * root[:, None], self.y * root, rcond=1e-9)[0]
        return mix.astype(float)

    def _working_predictions(self, block: Block) -> tuple[Floats, Floats]:
        """Units by replicates by models."""
        survey = [m.predict(block).survey[m.covariates.survey.of_unit] for m in self._models]
        donors = [m.predict(block).donors[m.covariates.donors.of_unit] for m in self._models]
        return np.stack(survey, axis=2), np.stack(donors, axis=2)
