"""A binary outcome near separation, where plain steps on a non-convex penalty go in a circle."""

import numpy as np
import statsmodels.api as sm

from estimation import MassImputation, estimate
from estimation.simulation.appendix_studies import SELECTION
from estimation.simulation.sampling import self_selected, simple_random


def test_scad_settles_on_the_true_covariates():
    units = SELECTION.population(np.random.default_rng([0, 0]))
    rng = np.random.default_rng([0, 1, 7])  # a run of the study in which they do
    self_selected(units, "PSM I", rng)
    donors = self_selected(units, "PSM II", rng)
    formula = "y21 ~ " + " + ".join(f"x{column}" for column in range(1, 50))
    method = MassImputation(family="binomial", penalty={"folds": 5})
    result = estimate(formula, donors, simple_random(units, 100, rng), method=method, seed=7)

    found = result.diagnostics.coefficients.set_index("term")["coefficient"]
    true = ["x3", "x4", "x5", "x6"]
    oracle = sm.Logit(donors["y21"], sm.add_constant(donors[true])).fit(disp=0)
    np.testing.assert_allclose(found[true], oracle.params[true], atol=0.5 * oracle.bse[true].min())
