"""Each design against R's survey 4.1.1.

The donors' outcome is exactly x1 + x2^2, so mass imputation is `svymean` or `svytotal` of that.
"""

import numpy as np
import pandas as pd
import pytest

from estimation import NN, Bootstrap, PopulationTotals, ReplicateWeights, SurveyDesign, estimate
from estimation.errors import (
    DataError,
    DesignError,
    OptionError,
    OverlapError,
    SingleUnitStrataWarning,
)

FORMULA = "I(x1 + x2^2) ~ x1 + I(x2^2)"
JACKKNIFE = [f"r{group}" for group in range(20)]
FROM_R = {  # the standard errors of the mean and of the total
    "weights": (0.2079725016, 2205.587956),
    "strata": (0.08768089082, 1753.617822),
    "fpc": (0.08662597768, 1732.519559),
    "fraction": (0.05529699445, 1105.939892),
    "clusters": (0.1780850188, 6418.571145),
    "clusters_fpc": (0.1363509368, 5157.023273),
    "subset": (0.2127930312, 3737.566608),
    "poisson": (0.2052108604, 429.2327088),
    "joint": (0.08662597747, 1732.519549),
    "jackknife": (0.1167800513, 2300.268929),
    # Later versions centre a lone unit on the mean of all units, where 4.1.1 takes 0. So this is
    # svytotal(~I(z - sum(weight * z) / 400 / weight)), which centres the values beforehand.
    "adjust": (0.09584632096, 1772.712237),
    "average": (0.138287804, 2765.756087),
    "remove": (0.08746088662, 1749.217738),
    "certainty": (0.08746088662, 1749.217738),
    "merge": (0.08765181874, 1753.03638),
}


@pytest.fixture
def units(survey):
    row = np.arange(len(survey))
    return survey.assign(
        clusters_in_stratum=40 + 10 * survey["stratum"],
        fraction=survey["stratum"] / 5,
        fine=np.where(row < 6, 100 + row, survey["stratum"]),
        few=1 + row % 4,
        high=survey["x3"] > 2,
        **{name: survey["weight"] * (row % 20 != i) * 20 / 19 for i, name in enumerate(JACKKNIFE)},
    )


def joint_probabilities(units):
    stratum, size = units["stratum"].to_numpy(), units["stratum_size"].to_numpy()
    sampled = np.bincount(stratum)[stratum]
    second = np.where(stratum[:, None] == stratum, (sampled - 1) / (size - 1), sampled / size)
    np.fill_diagonal(second, 1)
    return (sampled / size)[:, None] * second


def make_design(name, units):
    if name == "subset":
        return SurveyDesign(units, "weight", "stratum").subset(units["high"])
    if name == "poisson":
        return SurveyDesign(units, "few", poisson=True)
    options = {
        "weights": {},
        "strata": {"strata": "stratum"},
        "fpc": {"strata": "stratum", "fpc": "stratum_size"},
        "fraction": {"strata": "stratum", "fpc": "fraction"},
        "clusters": {"strata": "stratum", "clusters": "cluster"},
        "clusters_fpc": {"strata": "stratum", "clusters": "cluster", "fpc": "clusters_in_stratum"},
        "joint": {"joint_probabilities": joint_probabilities(units)},
        "jackknife": {"replicate_weights": ReplicateWeights(columns=JACKKNIFE, kind="jackknife")},
    }.get(name, {"strata": "fine", "single_unit_strata": name})
    return SurveyDesign(units, "weight", **options)


@pytest.mark.parametrize("name", FROM_R)
def test_design_variance(name, donors, units):
    options = {"statistic": ["mean", "total"], "variance": "bootstrap", "replicates": 2_000}
    found = estimate(FORMULA, donors[:50], make_design(name, units), method="glm", **options)
    analytic, bootstrap = found.to_frame()["se_analytic"], found.to_frame()["se"]
    if name == "jackknife":  # R refits each replicate; the analytic variance linearises the mean
        np.testing.assert_allclose(bootstrap, FROM_R[name], rtol=1e-7)
        np.testing.assert_allclose(analytic, FROM_R[name], rtol=0.01)
    else:  # the SE of 2,000 replicates errs by 1.6%
        np.testing.assert_allclose(analytic, FROM_R[name], rtol=1e-7)
        np.testing.assert_allclose(bootstrap, FROM_R[name], rtol=0.06)


def test_domains_and_ratios(donors, units):
    design = make_design("strata", units)
    domains = estimate(FORMULA, donors, design, method="glm", by="high").to_frame()
    expected = [[6.908671453, 0.2418891169], [6.923744296, 0.2127930312]]
    np.testing.assert_allclose(domains[["estimate", "se"]], expected, rtol=1e-8)
    ratio = estimate(FORMULA, donors, design, method="glm", statistic="ratio:few").to_frame()
    np.testing.assert_allclose(ratio[["estimate", "se"]], [[6.993592, 0.1296121903]], rtol=1e-7)


def test_random_ties_are_counted_once_with_supplied_replicates(few_donors, few_units):
    # Delete-one replicates of a survey that took four fifths of the population.
    deleted = (1 - np.eye(60)) * few_units[["weight"]].to_numpy() * 60 / 59
    replicates = pd.DataFrame(deleted).add_prefix("r")
    supplied = ReplicateWeights(columns=list(replicates), scale=0.2 * 59 / 60)
    design = SurveyDesign(few_units.join(replicates), "weight", replicate_weights=supplied)
    result = estimate(
        "y ~ g", few_donors, design, method=NN(k=1, ties="random"), variance=Bootstrap()
    )
    from_survey = np.sum(result.deviations()[0, :60] ** 2)
    assert from_survey == pytest.approx(result.to_frame()["v1"][0], rel=0.03)


def test_single_unit_strata_are_reported_or_refused(donors, units):
    result = estimate("y ~ x1", donors, SurveyDesign(units, "weight", "fine"))
    (warning,) = result.warnings
    assert isinstance(warning, SingleUnitStrataWarning)
    assert "6 of 10 strata" in str(warning)
    with pytest.raises(DesignError, match="single unit"):
        make_design("error", units)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"weights": "x1"}, DataError, "'x1'.*must be positive or zero"),
        ({"weights": "wieght"}, DataError, "Did you mean 'weight'"),
        ({"strata": "stratum", "poisson": True}, DesignError, "not both"),
        ({"weights": "fraction", "poisson": True}, DesignError, "below 1"),
        ({"fpc": "stratum_size"}, DesignError, "constant within"),
        ({"strata": "stratum", "fpc": "clusters_in_stratum"}, DesignError, "below the sample"),
        ({"joint_probabilities": np.eye(3)}, DesignError, "400 by 400"),
        ({"joint_probabilities": np.ones((400, 400))}, DesignError, "diagonal"),
        ({"replicate_weights": ["few", "fraction"]}, DesignError, "not multipliers"),
        ({"single_unit_strata": "drop"}, DesignError, "unknown rule"),
        ({"key": "cluster"}, DataError, "repeats"),
    ],
)
def test_inconsistent_designs_are_refused(units, options, error, message):
    with pytest.raises(error, match=message):
        SurveyDesign(units, **{"weights": "weight", **options})


@pytest.fixture
def totals(few_units):
    weights, x = few_units["weight"], few_units["x"]
    known = {
        "x": weights @ x,
        "I((x - 1)^2)": weights @ (x - 1) ** 2,
        "g": weights.groupby(few_units["g"]).sum().to_dict(),
    }
    return PopulationTotals(known, weights.sum())


def test_the_surveys_own_totals_give_its_estimate_and_v2(few_donors, few_units, totals):
    formula = "y ~ x + I((x - 1)^2) + g"
    options = {"method": ["glm", "ipw_gee", "dr_gee", "dr_joint"], "statistic": ["mean", "total"]}
    expected = estimate(formula, few_donors, SurveyDesign(few_units, "weight"), **options)
    found = estimate(formula, few_donors, totals, **options).to_frame()
    np.testing.assert_allclose(found["estimate"], expected.to_frame()["estimate"])
    np.testing.assert_allclose(found["se"], expected.to_frame()["se_v2"])


def test_bootstrap_with_population_means(donors):
    means = PopulationTotals.from_means({"x1": 2, "x2": 2}, 20_000)
    options = {"method": ["glm", "ipw_gee", "dr"], "variance": "bootstrap", "replicates": 600}
    found = estimate("y ~ x1 + x2", donors, means, **options).to_frame()
    np.testing.assert_allclose(found["se"], found["se_analytic"], rtol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "glm", "family": "binomial"}, "non-linear"),
        ({"method": "npar"}, "non-linear"),
        ({"method": "pmm_a"}, "Matching needs survey units"),
        ({"method": "ipw_mle"}, "calibrate"),
        ({"method": [{"method": "dr", "equations": "mle"}]}, "calibrate"),
        ({"method": "ipw_quantile"}, "need survey units"),
        ({"by": "g"}, "need survey units"),
        ({"statistic": "ratio:v"}, "need survey units"),
        ({"population_size": 5}, "contradicts"),
    ],
)
def test_what_totals_cannot_give_is_refused(few_donors, totals, options, message):
    with pytest.raises(OptionError, match=message):
        estimate("b ~ x + g", few_donors, totals, **options)


def test_incomplete_totals_are_refused(few_donors, totals):
    with pytest.raises(DesignError, match="No population total for 'z'"):
        estimate("y ~ x + z", few_donors, totals)
    with pytest.raises(DesignError, match="add up to 900"):
        estimate("y ~ g", few_donors, PopulationTotals({"g": dict.fromkeys("abc", 300)}, 1_000))
    with pytest.raises(OverlapError, match="'d'"):
        estimate("y ~ g", few_donors, PopulationTotals({"g": dict.fromkeys("abcd", 250)}, 1_000))
