"""Entropy weights, against a direct solution of their equations."""

import numpy as np
import pytest

from estimation import SurveyDesign, estimate
from tests.estimation import plain

METHODS, TERMS = ["ipw_entropy", "dr_entropy"], ["x", "g"]


def literal(donors, survey, w, d):
    """The weights, and the two estimates. DR's model is smaller, so that its correction counts."""
    x, means = plain.matrix(donors, TERMS), d @ plain.matrix(survey, TERMS) / d.sum()
    tilt = plain.root(lambda tilt: (w * np.exp(x @ tilt)) @ x / w.sum() - means, np.zeros(4))
    weights, y = w * np.exp(x @ tilt) * d.sum() / w.sum(), donors["y"].to_numpy()
    line = np.polyfit(donors["z"], y, 1, w=np.sqrt(w))
    corrected = d @ np.polyval(line, survey["z"]) + weights @ (y - np.polyval(line, donors["z"]))
    return weights, np.array([weights @ y, corrected]) / d.sum()


def fitted(donors, survey, **options):
    design = SurveyDesign(survey, "weight")
    return estimate("y ~ z", donors, design, method=METHODS, selection="x + g", **options)


def test_weights_estimates_and_variances(few_donors, few_units):
    w, d = np.ones(90), few_units["weight"].to_numpy()
    weights, estimates = literal(few_donors, few_units, w, d)

    def moved(w, d):
        return (literal(few_donors, few_units, w, d)[1] - estimates) / 1e-6

    of_donors = np.array([moved(w * (1 + step), d) for step in 1e-6 * np.eye(90)])
    of_survey = np.array([moved(w, d * (1 + step)) for step in 1e-6 * np.eye(60)])
    result = fitted(few_donors, few_units)
    table = result.to_frame()
    np.testing.assert_allclose(result.donor_weights()["weight"], np.tile(weights, 2), rtol=1e-6)
    np.testing.assert_allclose(table["estimate"], estimates, rtol=1e-7)
    np.testing.assert_allclose(table["v1"], 60 * of_survey.var(axis=0, ddof=1), rtol=1e-3)
    np.testing.assert_allclose(table["v2"], np.sum(of_donors**2, axis=0), rtol=1e-3)


@pytest.mark.parametrize("variance", ["analytic", "bootstrap"])
def test_they_need_no_population_larger_than_the_donors(few_donors, few_units, variance):
    scaled = few_units.assign(weight=few_units["weight"] / few_units["weight"].mean())
    expected, found = (
        fitted(few_donors, survey, variance=variance, replicates=20).to_frame()
        for survey in (few_units, scaled)
    )
    np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-6)
    assert not found["caveats"].str.contains("scaled_weights").any()
