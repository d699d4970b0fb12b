"""Bad input gives a named error or a warning that the result keeps, never a silent NaN."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation import DR, IPW, NN, PMM, Bootstrap, Donors, PopulationTotals, SurveyDesign, errors
from estimation import estimate as estimate_from
from estimation.estimators.methods import METHODS


@pytest.fixture
def estimate(few_donors, few_units):
    def run(formula="y ~ x + g", donors=few_donors, survey=few_units, **options):
        return estimate_from(formula, donors, SurveyDesign(survey, "weight"), **options)

    return run


def with_first(frame, rows=1, **values):
    return frame.assign(
        **{name: frame[name].where(frame.index >= rows, value) for name, value in values.items()}
    )


def kept(result, kind):
    return " ".join(str(warning) for warning in result.warnings if isinstance(warning, kind))


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("g ~ x", {"statistic": "median"}, errors.OptionError, "'g' is categorical"),
        ("y ~ xx", {}, errors.DataError, "Did you mean 'x'"),
        ("y ~ w", {}, errors.DataError, "'w' is not in the survey"),
        ("y ~ log(z)", {}, errors.DataError, "infinite or undefined"),
        ("y ~ I(g == 1)", {}, errors.DataError, "mixes text and numbers"),
        ("y ~ x", {"family": "binomial"}, errors.DataError, "binomial family needs 0 to 1"),
        ("y ~ x", {"method": "nn", "k": 91}, errors.OptionError, "number of donors, 90"),
        ("y ~ x", {"method": "nn", "k": 0}, errors.OptionError, "^k:"),
        ("y ~ x", {"method": "pmm"}, errors.OptionError, "Did you mean 'pmm_"),
        ("y ~ x", {"method": [NN(), NN(k=1)]}, errors.OptionError, "same name"),
        ("y ~ x", {"variance": "boot"}, errors.OptionError, "bootstrap"),
        ("y ~ x", {"statistic": "mode"}, errors.OptionError, "Unknown statistic"),
        ("y ~ x", {"confidence": 95}, errors.OptionError, "between 0 and 1"),
        ("y ~ x", {"seed": -1}, errors.OptionError, "seed"),
        ("y ~ x", {"population_size": 0}, errors.OptionError, "positive"),
        ("y ~ x", {"by": "stratum"}, errors.DataError, "not in the non-probability"),
    ],
)
def test_named_errors(estimate, formula, options, error, message):
    with pytest.raises(error, match=message):
        estimate(formula, **options)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (NN, {"kk": 1}, "Did you mean 'k'"),
        (PMM, {"mixing": 2}, "mixing belongs"),
        (PMM, {"joint": True, "k": "auto"}, "one k"),
        (PMM, {"model": "loess", "family": "binomial"}, "belong to the GLM"),
        (PMM, {"model": {"kind": "regressor", "name": "os.getcwd"}}, "unknown regressor"),
        (IPW, {"h": "x"}, "the MLE has none"),
        (DR, {"union": True}, "needs penalty"),
        (DR, {"bias_minimising": True, "trim": 0.9}, "trimming"),
        (DR, {"bias_minimising": True, "selection": "x"}, "one formula"),
        (DR, {"matching": NN(k="auto")}, "fixed k"),
        (Bootstrap, {"replicates": 1}, "replicates"),
    ],
)
def test_contradictory_options(kind, options, message):
    with pytest.raises(errors.OptionError, match=message):
        kind(**options)


def test_totals_never_calibrate_under_the_label_of_the_mle(few_donors):
    with pytest.raises(errors.OptionError, match="use ipw_gee"):
        estimate_from("y ~ x", few_donors, PopulationTotals({"x": 0}, 1_000), method=IPW())


@pytest.mark.parametrize("column", ["y", "x", "g"])
def test_missing_values(estimate, few_donors, column):
    with pytest.raises(errors.DataError, match=f"'{column}'.*2 missing"):
        estimate(donors=with_first(few_donors, 2, **{column: np.nan}))


def test_unusable_columns(estimate, few_donors, few_units):
    with pytest.raises(errors.DataError, match="one type in both"):
        estimate(survey=few_units.astype({"x": str}))
    with pytest.raises(errors.DataError, match="whole numbers"):
        Donors(few_donors, case_weights="w")
    with pytest.raises(errors.DataError, match="needs two"):
        estimate(donors=few_donors[:0])


def test_a_category_with_no_donor(estimate, few_units):
    survey = with_first(few_units, g="new")
    for method in ("glm", "pmm_a", "ipw_mle", "ipw_gee", "dr", "dr_joint"):
        with pytest.raises(errors.OverlapError, match=r"'g' has 'new'.*no donor"):
            estimate(survey=survey, method=method)
    assert "'new'" in kept(estimate(survey=survey, method="nn"), errors.OverlapWarning)


def test_collinear_terms_are_left_out(estimate):
    options = {"method": ["glm", "pmm_a", "ipw_gee", "dr"], "variance": Bootstrap(replicates=5)}
    with pytest.warns(errors.CollinearityWarning):
        result = estimate("y ~ x + z + I(x - 2 * z)", **options)
    assert "I(x - 2 * z)" in kept(result, errors.CollinearityWarning)
    pd.testing.assert_frame_equal(result.to_frame(), estimate("y ~ x + z", **options).to_frame())


def test_a_term_that_is_constant_among_donors_alone(estimate, few_donors):
    with pytest.raises(errors.OverlapError, match="'z' is constant"):
        estimate("y ~ x + z", few_donors.assign(z=1.0), method="glm")


def test_separation(estimate, few_donors):
    donors = few_donors.assign(b=few_donors["b"].where(few_donors["g"] != "a", 1))
    result = estimate("b ~ g", donors, method="glm", family="binomial")
    assert "30 donor(s)" in kept(result, errors.SeparationWarning)
    assert result.imputed()["imputed"].max() == pytest.approx(1)


@pytest.mark.parametrize("method", ["ipw_mle", "ipw_gee", "dr_joint"])
def test_more_donors_than_units_cannot_converge(estimate, few_units, method):
    survey = few_units.assign(weight=few_units["weight"].where(few_units["g"] != "b", 1))
    with pytest.raises(errors.ConvergenceError, match="'g', 'b' has as many donors"):
        estimate(survey=survey, method=method)


def test_failed_and_repaired_replicates_are_counted(estimate, few_donors, few_units):
    def run(in_survey, method):
        samples = with_first(few_donors, 2, g="rare"), with_first(few_units, in_survey, g="rare")
        return estimate("y ~ x + g", *samples, method=method, variance="bootstrap", replicates=200)

    failing = run(3, "ipw_mle")
    failed = failing.to_frame()["failed_replicates"][0]
    assert failed == np.isnan(failing.deviations()).sum() > 0
    assert f"{failed} of 200" in kept(failing, errors.ReplicateWarning)
    assert "lost every donor" in kept(run(3, "glm"), errors.ReplicateWarning)
    with pytest.raises(errors.ConvergenceError, match="too many"):
        run(1, "ipw_mle")


def test_other_warnings(estimate):
    assert "classifies" in kept(estimate("b ~ x", method="pmm_b"), errors.ClassificationWarning)
    assert "5,000" in kept(estimate(population_size=5_000), errors.PopulationSizeWarning)
    assert not estimate().warnings


@pytest.mark.parametrize("variance", ["analytic", "bootstrap"])
def test_a_domain_of_one_unit_has_no_standard_error(estimate, few_donors, few_units, variance):
    samples = (with_first(frame, g="lone") for frame in (few_donors, few_units))
    options = {"method": ["glm", "nn", "ipw_mle"], "k": 1, "variance": variance, "replicates": 20}
    result = estimate("y ~ x", *samples, by="g", **options)
    table = result.to_frame()
    assert table["se"].isna().equals(table["level"] == "lone")
    assert "'g lone'" in kept(result, errors.DomainWarning)


def test_intervals_of_shares_stay_within_0_and_1(estimate, few_donors):
    donors = few_donors.assign(b=few_donors.index > 0)
    found = estimate("b ~ x", donors, method="naive", statistic=["mean", "total"]).to_frame()
    assert found["ci_high"][0] < 1 < found["estimate"][0] + 1.96 * found["se"][0]
    assert found["ci_high"][1] > found["estimate"][1] > 1


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    method=st.sampled_from(list(METHODS)),
    family=st.sampled_from(["gaussian", "binomial", "poisson"]),
    covariates=st.sampled_from(["1", "x", "x + g", "x * g"]),
    variance=st.sampled_from(["analytic", "algorithm3"]),
)
def test_tiny_samples_give_numbers_or_say_why_not(seed, method, family, covariates, variance):
    rng = np.random.default_rng(seed)
    donors, survey = (
        pd.DataFrame(
            {
                "x": rng.normal(size=size).round(rng.integers(2)) * 10.0 ** (seed % 7 - 3),
                "g": rng.choice(["a", "b"], size),
                "y": rng.random(size) < rng.choice([0, 0.3, 0.5, 1]),
                "weight": rng.uniform(1, 30, size),
            }
        )
        for size in rng.integers(2, 25, 2)
    )
    with contextlib.suppress(errors.EstimationError):
        result = estimate_from(
            f"y ~ {covariates}",
            donors,
            SurveyDesign(survey, "weight"),
            method=method,
            family=family,
            k=2,
            variance=variance,
            replicates=8,
        )
        assert np.isfinite(result.to_frame()[["estimate", "se", "ci_low"]]).all(axis=None)
        assert method in result.summary()
        assert "variance_components" in result.diagnostics.tables()
