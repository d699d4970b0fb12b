"""One estimator that cannot be fitted need not stop the others."""

import numpy as np
import pandas as pd
import pytest

from estimation import SurveyDesign, estimate
from estimation.errors import ConvergenceError, FailureWarning


def test_a_failure_is_recorded_with_its_term_and_changes_no_other_figure(few_donors, few_units):
    survey = few_units.assign(weight=few_units["weight"].where(few_units["g"] != "b", 1))
    call = "y ~ x + g", few_donors, SurveyDesign(survey, "weight")
    options = {"variance": "bootstrap", "replicates": 10}
    result = estimate(*call, method=["glm", "dr", "dr_entropy"], failures="record", **options)
    alone = estimate(*call, method=["glm", "dr_entropy"], **options)
    pd.testing.assert_frame_equal(result.to_frame(), alone.to_frame())
    np.testing.assert_array_equal(result.deviations(), alone.deviations())
    assert result.failures.iloc[:, :5].to_numpy().tolist() == [["y", "dr", "g[b]", 30, 20]]
    assert sum(isinstance(each, FailureWarning) for each in result.warnings) == 1
    assert alone.failures.empty
    for methods, failures in ((["glm", "dr"], "raise"), (["dr", "ipw_mle"], "record")):
        with pytest.raises(ConvergenceError, match="'b' has as many donors"):
            estimate(*call, method=methods, failures=failures)


def test_a_number_that_the_samples_measure_differently_is_named(few_donors, few_units):
    survey = few_units.assign(v=few_units["v"] + 10)
    result = estimate(
        "y ~ x + v + g",
        few_donors,
        SurveyDesign(survey, "weight"),
        method=["glm", "ipw_gee", "ipw_entropy"],
        failures="record",
    )
    means = few_donors["v"].mean(), np.average(survey["v"], weights=survey["weight"])
    assert list(result.failures["term"]) == ["v", "v"]
    np.testing.assert_allclose(result.failures[["in_donors", "in_survey"]], [means] * 2)
