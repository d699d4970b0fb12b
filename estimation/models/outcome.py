"""What every model of the outcome offers."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from estimation.arrays import Floats
from estimation.formula.covariates import Covariates
from estimation.samples import Block, Samples


@dataclass(frozen=True, eq=False)
class Predictions:
    """A model's predictions in each sample (cells by replicates). A failed replicate is NaN."""

    survey: Floats
    donors: Floats


class OutcomeModel(ABC):
    """A regression of one response on the donors, which predicts it for both samples.

    A subclass needs only `_predict`. Without a `derivative`, V2 comes from the mini-bootstrap.
    """

    def __init__(
        self, samples: Samples, outcome: str, covariates: Covariates, options: Any = None
    ) -> None:
        self.samples = samples
        self.outcome = outcome
        self.y = samples.outcomes[outcome]
        self.covariates = covariates
        self.options = options
        self.linearisable = type(self).derivative is not OutcomeModel.derivative

    @property
    def weighing(self) -> Hashable:
        """A key shared by models with one `derivative`, such as linear ones on one formula."""
        return self

    def predict(self, block: Block) -> Predictions:
        return block.shared(self, lambda: self._predict(block))

    @cached_property
    def residuals(self) -> Floats:
        return self.y - self.predict(self.samples.block).donors[self.covariates.donors.of_unit, 0]

    @abstractmethod
    def _predict(self, block: Block) -> Predictions:
        """Fit the model under each column of the block's donor weights, and predict every cell."""

    def derivative(self, on_survey: Floats, on_donors: Floats | None = None) -> Floats:
        """Return the derivative, by each donor's outcome, of weighted sums of predictions.

        The weights are given by unit, with one column for each sum.
        """
        raise TypeError("This model has no linearisation.")

    def coefficient_table(self) -> pd.DataFrame | None:
        return None
