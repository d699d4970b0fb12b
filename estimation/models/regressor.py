"""An outcome model from any object with `fit` and `predict`."""

import copy
import inspect

import numpy as np

from estimation.errors import ConvergenceError, OptionError
from estimation.formula.covariates import Covariates
from estimation.models.options import Regressor
from estimation.models.outcome import OutcomeModel, Predictions
from estimation.samples import Block, Samples


class ExternalModel(OutcomeModel):
    """A model of another library, with `fit` and `predict`.

    It sees the model matrix in the columns' own units, without the intercept.
    """

    def __init__(
        self, samples: Samples, outcome: str, covariates: Covariates, options: Regressor
    ) -> None:
        super().__init__(samples, outcome, covariates)
        self._template = copy.deepcopy(options.create())
        if getattr(self._template, "random_state", 0) is None:
            self._template.random_state = samples.seed % 2**32
        self._weighted = bool(np.ptp(samples.donors.weights))
        if (
            self._weighted
            and "sample_weight" not in inspect.signature(self._template.fit).parameters
        ):
            raise OptionError("Pseudo-weights need a regressor whose fit() takes sample_weight.")
        self._survey, self._donors = (
            (cells.matrix.toarray() * covariates.scale + covariates.centre)[
                :, int(covariates.intercept) :
            ]
            for cells in (covariates.survey, covariates.donors)
        )
        fitted = self.predict(samples.block)
        if not (np.isfinite(fitted.survey).all() and np.isfinite(fitted.donors).all()):
            raise ConvergenceError(
                f"The regressor's predictions of '{outcome}' are not all finite."
            )

    def _predict(self, block: Block) -> Predictions:
        cell = self.covariates.donors.of_unit
        order = np.lexsort((self.y, cell))  # many regressors depend on the order of their rows
        survey, donors = [], []
        for counts in block.donor_counts.T:
            drawn = np.repeat(order, counts[order].astype(int))
            weights = (
                {"sample_weight": self.samples.donors.weights[drawn]} if self._weighted else {}
            )
            regressor = copy.deepcopy(self._template)
            try:
                regressor.fit(self._donors[cell[drawn]], self.y[drawn], **weights)
            except ValueError as error:
                raise OptionError(
                    f"The regressor could not fit '{self.outcome}': {error}"
                ) from error
            survey.append(np.ravel(regressor.predict(self._survey)).astype(float))
            donors.append(np.ravel(regressor.predict(self._donors)).astype(float))
        return Predictions(np.column_stack(survey), np.column_stack(donors))
