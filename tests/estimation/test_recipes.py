"""The recipe for a new outcome model in docs/architecture.md, followed step by step."""

import numpy as np
import pytest

from estimation import DR, PMM, Analytic, MassImputation, SurveyDesign, estimate
from estimation.models import fitting, options
from estimation.models.outcome import OutcomeModel, Predictions
from estimation.options import Options


class Ridge(Options):
    strength: float = 1.0


class RidgeModel(OutcomeModel):
    def _predict(self, block):
        survey, donors = self.covariates.survey, self.covariates.donors
        x = donors.matrix.toarray()[donors.of_unit]
        penalty = self.options.strength * np.eye(x.shape[1])
        fits = [
            np.linalg.solve((x.T * weights) @ x + penalty, x.T @ (weights * self.y))
            for weights in block.donor_weights.T
        ]
        return Predictions(survey.matrix @ np.transpose(fits), donors.matrix @ np.transpose(fits))


@pytest.mark.parametrize("method", [MassImputation, PMM, DR])
def test_a_new_outcome_model_serves_each_method(monkeypatch, draw, method):
    monkeypatch.setitem(options.MODEL_KINDS, "ridge", Ridge)
    monkeypatch.setitem(fitting.MODELS, Ridge, RidgeModel)
    donors, survey = draw(0)
    call = "y ~ x + g", donors, SurveyDesign(survey, "weight")
    # With no penalty it is the linear model. wakat.toml gives its options as a table.
    linear = estimate(*call, method=method(), variance=Analytic(v2="mini_bootstrap")).to_frame()
    for model in (Ridge(strength=0), {"kind": "ridge", "strength": 0}):
        new = estimate(*call, method=method(model=model)).to_frame()
        np.testing.assert_allclose(new[["estimate", "se"]], linear[["estimate", "se"]], rtol=1e-6)
    assert MassImputation(model="ridge").name == "ridge"
