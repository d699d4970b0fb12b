"""Rows of one respondent are one unit in every variance."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from estimation import Bootstrap, Donors, SurveyDesign, estimate
from estimation.errors import DataError, DesignWarning
from tests.estimation import plain


@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("b", "binomial")])
def test_a_glm_has_the_clustered_sandwich_of_statsmodels(few_donors, few_units, outcome, family):
    firm, terms = np.arange(90) % 31, ["x", "g"]
    fit = sm.GLM(few_donors[outcome], plain.matrix(few_donors, terms), plain.FAMILIES[family]).fit(
        cov_type="cluster", cov_kwds={"groups": firm, "use_correction": False}, tol=1e-13
    )
    x = plain.matrix(few_units, terms)
    slopes = fit.family.link.inverse_deriv(x @ fit.params.to_numpy())
    gradient = np.average(x * slopes[:, None], axis=0, weights=few_units["weight"])

    donors, design = Donors(few_donors, clusters=firm), SurveyDesign(few_units, "weight")
    result = estimate(f"{outcome} ~ x + g", donors, design, method="glm", family=family)
    figure = result.to_frame().iloc[0]
    assert figure["v2"] == pytest.approx(gradient @ fit.cov_params().to_numpy() @ gradient)
    assert figure["n_nonprob"] == 31
    assert list(result.diagnostics.coefficients["se"]) == pytest.approx(list(fit.bse))


@pytest.mark.parametrize("variance", ["analytic", "bootstrap", "linearised_bootstrap"])
def test_copies_within_a_cluster_add_nothing(few_donors, few_units, variance):
    once = few_donors.assign(firm=np.arange(90))
    results = [
        estimate(
            "y ~ x + g",
            donors,
            SurveyDesign(few_units, "weight"),
            method=["naive", "glm", "ipw_entropy", "dr_entropy"],
            by="g",
            variance=variance,
            replicates=20,
        )
        for donors in (
            Donors(once, key="firm"),
            Donors(pd.concat([once] * 3), clusters="firm"),
            Donors(once.assign(n=3), clusters="firm", case_weights="n"),
        )
    ]
    for result in results[1:]:
        pd.testing.assert_frame_equal(result.to_frame(), results[0].to_frame(), rtol=1e-6)
        slopes = [
            each.diagnostics.coefficients.query("model == 'propensity' and term == 'x'")["se"]
            for each in (result, results[0])
        ]
        np.testing.assert_allclose(*slopes, rtol=1e-6)


def test_errors_of_matching_and_weighting_follow_the_spread_of_estimates():
    rng, found = np.random.default_rng(0), []
    survey = pd.DataFrame({"x": rng.normal(size=600), "weight": 30})
    firm, methods = np.arange(480) // 6, ["nn", "pmm_a", "ipw_mle", "dr"]
    for _ in range(100):
        x = rng.normal(0.2, 1, 480)
        rows = pd.DataFrame({"x": x, "y": x / 5 + rng.normal(size=80)[firm] + rng.normal(size=480)})
        donors = Donors(rows, clusters=firm)
        found.append(estimate("y ~ x", donors, SurveyDesign(survey, "weight"), method=methods))
    figures = pd.concat(each.to_frame() for each in found).groupby("estimator")
    # The SD of 100 runs errs by 7%. Without the clusters the ratios are near 0.55.
    np.testing.assert_allclose(figures["se"].mean() / figures["estimate"].std(), 1, atol=0.21)


def test_the_bootstrap_draws_whole_clusters_whatever_the_row_order(few_donors, few_units):
    rows = few_donors.assign(firm=np.arange(90) // 3)
    first, second = (
        estimate(
            "y ~ x",
            Donors(each, clusters="firm"),
            SurveyDesign(few_units, "weight"),
            method=["pmm_a", "dr"],
            variance=Bootstrap(replicates=20),
        ).deviations()
        for each in (rows, rows[::-1])
    )
    np.testing.assert_allclose(first, second, atol=1e-9)


def test_case_weights_without_clusters_are_warned_of(few_donors, few_units):
    def warned(**options):
        donors = Donors(few_donors, case_weights="v", **options)
        result = estimate("y ~ x", donors, SurveyDesign(few_units, "weight"))
        return any(isinstance(each, DesignWarning) for each in result.warnings)

    assert warned() and not warned(clusters=np.arange(90))


def test_an_employers_vacancies_are_one_cluster_on_real_data(real_data):
    rows = pd.read_csv(real_data / "linked_rows.csv", dtype={"region": str, "occupation": str})
    survey = rows.dropna(subset="weight").eval("vacancy_weight = weight * survey_vacancies")
    result = estimate(
        "single_shift ~ size + private + occupation + region",
        Donors(
            rows.dropna(subset="cbop_vacancies"), case_weights="cbop_vacancies", clusters="employer"
        ),
        SurveyDesign(survey, "vacancy_weight", strata="size", clusters="employer"),
    )
    # Resampling employers gives about 0.009, and independent vacancies 0.003.
    assert result.to_frame()["se_v2"][0] == pytest.approx(0.009, abs=0.001)


def test_clusters_that_cannot_be(few_donors):
    with pytest.raises(DataError, match="all in one cluster"):
        Donors(few_donors.assign(firm=1), clusters="firm")
    with pytest.raises(DataError, match="in more than one cluster"):
        Donors(few_donors, clusters="g", key="z")
