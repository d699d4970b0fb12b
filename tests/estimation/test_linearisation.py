"""Estimates and analytic variances against literal estimators and their numerical derivatives."""

import numpy as np
import pytest

from estimation import DR, IPW, Donors, MassImputation, SurveyDesign, estimate
from tests.estimation import plain

STATISTICS = ["mean", "total", "ratio:v"]
MEANS = {  # the mean and its derivative
    "gaussian": lambda t: (t, np.ones_like(t)),
    "binomial": plain.LINKS["logit"],
    "poisson": lambda t: (np.exp(t), np.exp(t)),
}
OUTCOMES = {"gaussian": "y", "binomial": "b", "poisson": "c"}


def literal(method, donors, survey, size):
    """A function from both samples' weights to every statistic, overall and by `g`."""
    family = getattr(method, "family", "gaussian")
    x, x_survey = (plain.matrix(frame, ["x", "z"]) for frame in (donors, survey))
    y, mean = donors[OUTCOMES[family]].to_numpy(), MEANS[family]
    v, v_survey = donors["v"].to_numpy(), survey["v"].to_numpy()
    member, survey_member = (
        np.array([np.ones(len(frame)), *(frame["g"] == level for level in "abc")])
        for frame in (donors, survey)
    )

    def jointly(w, d, beta):
        def equations(both):
            (p, slope), (m, m_slope) = plain.LINKS[method.link](x @ both[:3]), mean(x @ both[3:])
            balance = (w * m_slope / p) @ x - (d * mean(x_survey @ both[3:])[1]) @ x_survey
            return np.concatenate([balance, (w * slope / p**2 * (y - m)) @ x])

        both = plain.root(equations, [-1.5 if method.link == "probit" else -2.7, 0, 0, *beta])
        return w / plain.LINKS[method.link](x @ both[:3])[0], both[3:]

    def figures(w, d):
        beta = plain.root(lambda beta: (w * (y - mean(x @ beta)[0])) @ x, np.zeros(3))
        if isinstance(method, MassImputation):
            weights = np.zeros_like(w)
        elif getattr(method, "bias_minimising", False):
            weights, beta = jointly(w, d, beta)
        else:
            options = method.equations, method.link, method.h
            inverse = plain.inverse_propensities(x, x_survey, w, d, *options)
            weights = w * np.minimum(inverse, method.max_weight or np.inf)
        if weights.any() and (size is None or method.max_weight):
            weights = weights * (size or d.sum()) / weights.sum()

        def total(at_donors, at_survey):
            if isinstance(method, IPW):
                return member @ (weights * at_donors * y)
            imputed, residuals = mean(x_survey @ beta)[0], y - mean(x @ beta)[0]
            correction = member @ (weights * at_donors * residuals)
            return survey_member @ (d * at_survey * imputed) + correction

        if isinstance(method, IPW):
            units, vacancies = member @ weights, member @ (weights * v)
        else:
            units, vacancies = survey_member @ d, survey_member @ (d * v_survey)
        units[0] = size or units[0]
        return np.concatenate([total(1, 1) / units, total(1, 1), total(v, v_survey) / vacancies])

    return figures


def influence(function, weights):
    steps = 1e-4 * np.diag(weights)
    return np.array([function(weights + step) - function(weights - step) for step in steps]) / 2e-4


@pytest.mark.parametrize(
    ("method", "size"),
    [
        (MassImputation(), None),
        (MassImputation(family="poisson"), 1_400),
        (IPW(), None),
        (IPW(link="probit"), 1_400),
        (IPW(link="cloglog"), None),
        (IPW(equations="gee"), None),
        (IPW(equations="gee", link="cloglog"), None),
        (IPW(equations="gee", link="probit", h="x"), None),
        (IPW(max_weight=20), None),
        (IPW(max_weight=20), 1_400),
        (DR(family="binomial"), None),
        (DR(equations="gee"), 1_400),
        (DR(bias_minimising=True), None),
        (DR(bias_minimising=True, family="binomial", link="probit"), None),
        (DR(bias_minimising=True, family="poisson"), 1_400),
    ],
    ids=lambda value: f"{value.name}{value.given()}" if hasattr(value, "name") else str(value),
)
def test_against_numerical_derivatives(few_donors, few_units, method, size):
    figures = literal(method, few_donors, few_units, size)
    w, d = few_donors["w"].to_numpy() / few_donors["w"].mean(), few_units["weight"].to_numpy()
    found = estimate(
        f"{OUTCOMES[getattr(method, 'family', 'gaussian')]} ~ x + z",
        Donors(few_donors, pseudo_weights="w"),
        SurveyDesign(few_units, "weight"),
        method=method,
        by="g",
        statistic=STATISTICS,
        population_size=size,
    ).to_frame(overall=True)
    np.testing.assert_allclose(found["estimate"], figures(w, d), rtol=1e-7)
    v1 = len(d) * influence(lambda d: figures(w, d), d).var(axis=0, ddof=1)
    v2 = np.sum(influence(lambda w: figures(w, d), w) ** 2, axis=0)
    np.testing.assert_allclose(found["v1"], v1, rtol=1e-5)
    np.testing.assert_allclose(found["v2"], v2, rtol=1e-5)


@pytest.mark.parametrize("size", [None, 1_400])
def test_domains_and_crossings_add_up_to_the_whole(few_donors, few_units, size):
    table = estimate(
        "y ~ x + g",
        few_donors,
        SurveyDesign(few_units, "weight"),
        method=["naive", "glm", "nn", "pmm_a", "pmm_b", "ipw_mle", "ipw_gee", "dr", "dr_joint"],
        by=["g", "g:z"],
        statistic=["total", "total:v"],
        population_size=size,
    ).to_frame(overall=True)
    sums = table.fillna({"domain": "all"}).pivot_table(
        "estimate", ["estimator", "statistic"], "domain", "sum"
    )
    np.testing.assert_allclose(sums["g"], sums["all"])
    np.testing.assert_allclose(sums["g:z"], sums["all"])


def test_naive_is_the_donors_mean_with_its_usual_error(few_donors, few_units):
    design = SurveyDesign(few_units, "weight")
    found = estimate("y ~ x", few_donors, design, method="naive").to_frame().iloc[0]
    assert found["estimate"] == pytest.approx(few_donors["y"].mean())
    assert found["se"] == pytest.approx(few_donors["y"].sem())


def test_finite_population_correction_of_the_donors(few_donors, few_units):
    design = SurveyDesign(few_units.assign(weight=3.0), "weight")
    options = {"method": ["naive", "glm", "ipw_gee", "dr"], "replicates": 20}
    infinite, finite = (
        estimate(
            "y ~ 1", few_donors, design, variance={"variance": "bootstrap", **fpc}, **options
        ).to_frame()
        for fpc in ({}, {"donor_fpc": True})
    )
    for column in ("se", "se_analytic"):  # the donors are half of the population
        np.testing.assert_allclose(finite[column], infinite[column] * np.sqrt(0.5))
