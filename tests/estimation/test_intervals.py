"""Degrees of freedom and confidence limits, against textbook formulas and simulation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from estimation import SurveyDesign, estimate, survey_estimate
from estimation.judging.intervals import for_amount

LIMITS = ["ci_low", "ci_high"]


def exact_model(rng):
    """Donors whose y is x, so that all the variance is the survey's."""
    return pd.DataFrame({"x": (x := rng.normal(size=200)), "y": x})


def test_a_simple_sample_has_students_interval():
    y = np.random.default_rng(0).normal(size=8)
    design = SurveyDesign(pd.DataFrame({"y": y, "w": 10}), "w")
    table = survey_estimate("y", design, confidence=0.9).to_frame()
    assert table["df"][0] == pytest.approx(7)
    np.testing.assert_allclose(
        table[LIMITS].iloc[0], stats.ttest_1samp(y, 0).confidence_interval(0.9)
    )


@pytest.mark.parametrize("units", [20, 50, 90])
def test_the_far_limit_of_an_exponential_mean_is_the_exact_one(units):
    se = np.array([units**-0.5])
    _, high = for_amount(np.ones(1), se, np.array([np.inf]), 2 * se, 0.95)
    exact = 2 * units / stats.chi2.ppf(0.025, 2 * units)
    assert high[0] - 1 == pytest.approx(exact - 1, rel=0.02)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.floats(1, 1e6), st.floats(0, 100), st.floats(0.01, 0.9999))
def test_skewness_only_moves_one_limit_outwards_and_not_without_bound(degrees, skewness, level):
    margin = stats.t.ppf(0.5 + level / 2, degrees)
    low, high = for_amount(0, 1, np.array(degrees), np.array([skewness, -skewness]), level)
    np.testing.assert_allclose([low[0], low[1]], [-margin, -high[0]])
    assert high[1] == pytest.approx(margin)
    assert margin * (1 - 1e-9) <= high[0] <= 2.5 * margin + 1


def test_the_mean_of_a_long_tailed_amount_is_covered():
    """1,000 domains of 40 log-normal values each, which are too skewed for Student's interval."""
    rng, domain, tables = np.random.default_rng(0), np.repeat(np.arange(50), 40).astype(str), []
    for _ in range(20):
        sample = pd.DataFrame({"domain": domain, "y": rng.lognormal(0, 1.2, len(domain))})
        design, methods = SurveyDesign(sample.assign(w=1000), "w"), ["glm", "nn", "pmm_a", "dr"]
        tables.append(survey_estimate("y", design, by="domain").to_frame())
        tables.append(
            estimate("y ~ domain", sample, design, method=methods, by="domain").to_frame()
        )
    table, truth = pd.concat(tables, ignore_index=True), np.exp(1.2**2 / 2)
    by_student = (table["estimate"] - truth).abs() <= stats.t.ppf(0.975, table["df"]) * table["se"]
    reported = (table["ci_low"] <= truth) & (truth <= table["ci_high"])
    assert (by_student.groupby(table["estimator"]).mean() < 0.9).all()
    assert reported.groupby(table["estimator"]).mean().between(0.925, 0.975).all()


def test_a_domain_of_four_clusters_has_three_degrees_of_freedom():
    rng, cluster = np.random.default_rng(0), np.arange(20_000) // 5
    x = rng.normal(0, 0.5, 4_000)[cluster] + rng.normal(size=20_000)
    survey = pd.DataFrame({"x": x, "cluster": cluster, "area": cluster // 4, "w": 100})
    design = SurveyDesign(survey, "w", strata="area", clusters="cluster")
    table = estimate("y ~ x", exact_model(rng), design, method="glm", by="area").to_frame()
    np.testing.assert_allclose(table["df"], 3)
    np.testing.assert_allclose(
        table["ci_high"] - table["estimate"], stats.t.ppf(0.975, 3) * table["se"]
    )
    # The 1,000 areas are independent, so this errs by 0.7 points. Normal limits cover 86%.
    assert ((table["ci_low"] < 0) & (table["ci_high"] > 0)).mean() == pytest.approx(0.95, abs=0.02)


def test_few_donors_limit_the_degrees_of_freedom():
    donors = pd.DataFrame({"y": [-3.0, 1, 2, 5, -4, 0]})
    design = SurveyDesign(pd.DataFrame({"w": [10] * 500}), "w")
    assert estimate("y ~ 1", donors, design, method="naive").to_frame()["df"][0] == pytest.approx(5)


def test_a_share_has_korn_and_graubards_interval():
    rng, cluster = np.random.default_rng(0), np.arange(600) // 20
    b = rng.random(600) < rng.beta(2, 12, 30)[cluster]
    design = SurveyDesign(
        pd.DataFrame({"b": b, "cluster": cluster, "w": 9}), "w", clusters="cluster"
    )
    share, variance = b.mean(), b.reshape(30, 20).mean(axis=1).var(ddof=1) / 30
    size = share * (1 - share) / variance * (stats.t.ppf(0.975, 599) / stats.t.ppf(0.975, 29)) ** 2
    events = share * size
    expected = stats.beta.ppf(
        [0.025, 0.975], [events, events + 1], [size - events + 1, size - events]
    )
    np.testing.assert_allclose(survey_estimate("b", design).to_frame()[LIMITS].iloc[0], expected)


@pytest.mark.parametrize("method", ["glm", "nn", "pmm_a", "ipw_mle", "dr"])
def test_rare_shares_cover_and_none_of_100_gets_the_exact_limit(method):
    """Area i has i donors of 100 with the outcome, so coverage can be summed exactly."""
    counts = np.arange(13)
    area = np.repeat(counts, 100)
    donors = pd.DataFrame({"area": area, "b": np.arange(1_300) % 100 < area})
    design = SurveyDesign(pd.DataFrame({"area": area, "w": 100}), "w", strata="area")
    result = estimate("b + I(1 - b) ~ C(area)", donors, design, method=method, by="area")
    table = result.to_frame().astype({"level": int}).sort_values("level")
    rare, common = (table[(table["outcome"] == "b") == own] for own in (True, False))
    assert rare[LIMITS].iloc[0].tolist() == pytest.approx([0, 1 - 0.025**0.01], abs=1e-4)
    np.testing.assert_allclose(common[LIMITS], 1 - rare[LIMITS[::-1]], atol=1e-6)
    for share in (0.01, 0.02, 0.03):
        covers = (rare["ci_low"] <= share) & (share <= rare["ci_high"])
        assert stats.binom.pmf(counts, 100, share) @ covers > 0.925


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(["glm", "pmm_a", "ipw_entropy", "dr_entropy"]))
def test_limits_keep_to_what_the_outcome_can_be(seed, method):
    rng = np.random.default_rng(seed)
    donors, survey = (
        pd.DataFrame({"x": rng.normal(size=size), "g": np.arange(size) % 3, "w": 20})
        for size in (45, 30)
    )
    donors = donors.assign(pay=rng.lognormal(0, 2.5, 45), b=rng.random(45) < 0.05)
    table = estimate(
        "pay + b ~ x",
        donors,
        SurveyDesign(survey, "w"),
        method=method,
        by="g",
        statistic=["mean", "total"],
    ).to_frame(overall=True)
    shares = table.query("outcome == 'b' and statistic == 'mean'")
    assert (table["ci_low"] >= 0).all() and (shares["ci_high"] <= 1).all()
    assert (table["ci_high"] > table["ci_low"])[table["estimate"] >= 0].all()


def test_declared_calibration_earns_its_smaller_error(population, draw):
    found, totals = [], [len(population), population["x"].sum()]
    for seed in range(80):
        donors, survey = draw(seed)
        x = np.column_stack([np.ones(500), survey["x"]])
        weights = 40 + x @ np.linalg.solve(x.T @ x, totals - 40 * x.sum(axis=0))
        design = SurveyDesign(survey, weights, calibrated_on="x")
        found.append(estimate("y ~ x", donors, design, method="glm").to_frame())
    table = pd.concat(found)
    # The SD of 80 runs errs by 8%. Undeclared, the ratio is 1.6.
    assert table["se"].mean() / table["estimate"].std() == pytest.approx(1, abs=0.24)
