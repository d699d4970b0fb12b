"""Calibrated weights meet their targets in every replicate, and carry the estimator's variance."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from estimation import (
    Bootstrap,
    Bridged,
    Donors,
    Parts,
    PopulationTotals,
    ReplicateWeights,
    SurveyDesign,
    calibrated_weights,
    estimate,
    example_samples,
    survey_estimate,
)
from estimation.errors import CalibrationWarning, OptionError
from estimation.weighting.raking import FIRM, Raking, Target

DONORS, SURVEY, _ = example_samples()
DESIGN = SurveyDesign(SURVEY, "weight", strata="size", key="id").subset(SURVEY["vacancies"] > 0)
BRIDGED = Bridged(survey_columns=("vacancies",))
BOOTSTRAP = Bootstrap(replicates=60, linearise="all", workers=1)
FORMULA = "single_shift + pay ~ size + sector + log(vacancies)"


def mean_and_se(values, weights):
    means = np.asarray(values, float) @ weights.to_numpy() / weights.sum().to_numpy()
    return means[0], np.sqrt(weights.attrs["scale"] * np.sum((means[1:] - means[0]) ** 2))


@pytest.fixture(scope="module")
def result():
    options = {"statistic": ["ratio:vacancies", "mean"], "variance": BOOTSTRAP}
    return estimate(FORMULA, Donors(DONORS, key="id"), DESIGN, method=BRIDGED, **options)


@pytest.mark.parametrize("statistic", ["ratio:vacancies", "mean"])
def test_weights_give_the_estimates_and_their_standard_errors(result, statistic):
    weights = result.replicate_weights(statistic=statistic)
    assert weights.shape == (len(DONORS), 61) and (weights > 0).all(axis=None)
    assert weights.attrs["relaxed"] == []
    for row in result.to_frame().query("statistic == @statistic").itertuples():
        mean, se = mean_and_se(DONORS[row.outcome], weights)
        assert mean == pytest.approx(row.estimate, rel=1e-7)
        assert se == pytest.approx(row.se, rel=0.02)


def test_every_replicate_meets_the_surveys_own_replicate(result):
    weights = result.replicate_weights()
    survey = survey_estimate(
        "C(sector)", DESIGN, statistic="total:vacancies", variance=Bootstrap(replicates=60)
    )
    halves = 0.5 * np.sqrt(59) * survey.deviations()
    wanted = survey.to_frame()[["estimate"]].to_numpy() + np.c_[np.zeros(3), halves]
    assert weights.groupby(DONORS["sector"]).sum().to_numpy() == pytest.approx(wanted, rel=1e-6)


def test_a_donor_keeps_its_replicates_whatever_the_order_of_the_rows(result):
    shuffled = Donors(DONORS.sample(frac=1, random_state=0), key="id")
    options = {"method": BRIDGED, "statistic": "ratio:vacancies", "variance": BOOTSTRAP}
    again = estimate(FORMULA, shuffled, DESIGN, **options).replicate_weights()
    pd.testing.assert_frame_equal(again.sort_index(), result.replicate_weights(), rtol=1e-5)


def test_parts_get_the_weights_and_categories_are_met():
    rng = np.random.default_rng(0)
    parts = DONORS[["id", "job"]].sample(2 * len(DONORS), replace=True, random_state=0)
    parts = pd.concat([DONORS[["id", "job"]], parts], ignore_index=True)
    parts = parts.assign(
        kind=rng.choice(list("abc"), len(parts)), n=rng.integers(1, 4, len(parts))
    ).set_axis(parts.index + 100)
    donors = Donors(DONORS, parts=Parts(parts, "id", "n"))
    result = estimate("kind + single_shift ~ size", donors, DESIGN, method="glm")
    weights, figures = result.replicate_weights(), result.to_frame()
    assert weights.index.equals(parts.index) and weights.shape[1] == 201
    shifts = parts["id"].map(DONORS.set_index("id")["single_shift"])
    found = [mean_and_se(x, weights) for x in (*(parts["kind"] == k for k in "abc"), shifts)]
    assert [mean for mean, _ in found] == pytest.approx(list(figures["estimate"]), rel=1e-6)
    assert [se for _, se in found] == pytest.approx(list(figures["se"]), rel=0.15)


def test_a_broad_domain_and_a_median_are_followed_too():
    options = {"by": "size", "statistic": ["mean", "median"], "variance": BOOTSTRAP}
    result = estimate("pay ~ size + job", DONORS, DESIGN, method="glm", **options)
    weights, figures = result.replicate_weights(), result.to_frame(overall=True)
    for row in figures.query("statistic == 'mean' and domain == 'size'").itertuples():
        inside = DONORS["size"] == row.level
        mean, se = mean_and_se(DONORS["pay"][inside], weights[inside])
        assert abs(mean - row.estimate) < 0.1 * row.se and se == pytest.approx(row.se, rel=0.05)
    [median] = figures.query("statistic == 'median' and domain.isna()")["estimate"]
    assert mean_and_se(DONORS["pay"] <= median, weights)[0] == pytest.approx(0.5, abs=0.005)


def test_a_survey_unit_with_a_missing_value_is_left_out_of_that_margin():
    survey = SURVEY.assign(job=SURVEY["job"].mask(SURVEY["id"] % 4 == 0))
    found = calibrated_weights(
        "job", Donors(DONORS), SurveyDesign(survey, "weight"), stored(pay=5e3)
    )
    shares = survey.groupby("job")["weight"].sum().pipe(lambda sums: sums / sums.sum())
    by_job = pd.Series(found.weights).groupby(DONORS["job"]).sum()
    assert list(by_job) == pytest.approx(list(shares * survey["weight"].sum()))


def test_population_totals_and_case_weights():
    totals = PopulationTotals({"size": {"large": 3000, "medium": 9000, "small": 18000}}, 30_000)
    cases = 1 + DONORS["id"] % 2
    donors = Donors(DONORS, case_weights=cases, clusters="id")
    result = estimate("pay ~ size", donors, totals, method="ipw_gee", variance=BOOTSTRAP)
    weights = result.replicate_weights()
    sums = weights.groupby(DONORS["size"]).sum().to_numpy()
    assert sums == pytest.approx(np.tile([[3000], [9000], [18000]], 61), rel=1e-6)
    [row] = result.to_frame().itertuples()
    assert mean_and_se(DONORS["pay"], weights) == pytest.approx((row.estimate, row.se), rel=0.01)


def test_a_surveys_own_replicates_keep_their_variance():
    group = np.random.default_rng(0).integers(30, size=len(SURVEY))
    own = {f"w{each}": SURVEY["weight"] * (group != each) * 30 / 29 for each in range(30)}
    supplied = ReplicateWeights(columns=list(own), kind="jackknife")
    design = SurveyDesign(SURVEY.assign(**own), "weight", replicate_weights=supplied, key="id")
    design = design.subset(SURVEY["vacancies"] > 0)
    result = estimate(FORMULA, Donors(DONORS, key="id"), design, method=BRIDGED)
    weights = result.replicate_weights()
    shares = survey_estimate("I(sector == 'trade')", design).to_frame()
    assert (weights > 0).all(axis=None)
    for values, se in (
        (DONORS["sector"] == "trade", shares["se"][0]),
        (
            DONORS["single_shift"],
            result.to_frame()["se"][0],
        ),
    ):
        assert mean_and_se(values, weights)[1] == pytest.approx(se, rel=0.15)


def stored(**means):
    """Figures with no variance. A dict gives the shares of an outcome's categories."""
    rows = [
        (name, *pair)
        for name, mean in means.items()
        for pair in (mean.items() if isinstance(mean, dict) else [(None, mean)])
    ]
    return pd.DataFrame(rows, columns=["outcome", "category", "estimate"]), np.zeros((len(rows), 9))


def test_a_missing_value_is_left_out_of_that_mean_alone():
    rows = DONORS.assign(pay=DONORS["pay"].mask(DONORS["id"] % 3 == 0))
    rows["job"] = rows["job"].mask(rows["id"] % 10 == 0)
    found = calibrated_weights("job", Donors(rows), DESIGN, stored(pay=5300.0, single_shift=0.7))
    known = rows["pay"].notna().to_numpy()
    for weights in (found.weights, *found.replicates.T.astype(float)):
        assert np.average(rows["pay"][known], weights=weights[known]) == pytest.approx(5300)
        assert np.average(rows["single_shift"], weights=weights) == pytest.approx(0.7)
    assert not found.targets["relaxed"].any()


@pytest.mark.parametrize(
    ("impossible", "name"),
    [
        ({"job": {"manual": 1.05, "office": -0.05}}, "job"),
        ({"job": {"manual": 0.5, "office": 0.4, "absent": 0.1}}, "job"),
        ({"sector": {"industry": 0.2, "trade": 0.4, "services": 0.4}}, "sector"),
        ({"pay": 1e6}, "pay"),
    ],
)
def test_an_impossible_target_is_relaxed_and_named_and_the_others_are_met(impossible, name):
    with pytest.warns(CalibrationWarning, match=name):
        figures = stored(single_shift=0.7, **impossible)
        found = calibrated_weights("size + sector", Donors(DONORS), DESIGN, figures)
    assert found.weights.min() > 0 and found.replicates.min() > 0
    relaxed = found.targets[found.targets["relaxed"]]
    assert name in set(relaxed["variable"])
    if name != "pay":  # a mean that is beyond reach drags others along
        assert set(relaxed["variable"]) == {name}
        assert np.average(DONORS["single_shift"], weights=found.weights) == pytest.approx(0.7)
    assert found.weights.sum() == pytest.approx(DESIGN.weights.sum())


def test_a_category_of_the_survey_with_no_donor_is_spread_over_the_others():
    rows = DONORS[DONORS["sector"] != "trade"]
    with pytest.warns(CalibrationWarning, match=r"sector\[trade\]"):
        found = calibrated_weights("size + sector", Donors(rows), DESIGN, stored(single_shift=0.7))
    assert set(found.targets.query("relaxed")["variable"]) == {"sector"}


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_raking_finds_the_weights_of_least_entropy(seed):
    rng = np.random.default_rng(seed)
    level, number, start = np.arange(40) % 3, rng.normal(50, 9, 40), rng.lognormal(size=40)
    matrix = np.c_[np.eye(3)[level], (number - 50) / 9]
    feasible = start * rng.lognormal(0, 0.7, 40)
    totals = feasible @ matrix
    targets = [
        Target("g", list("abc"), level, np.ones(40), totals[:3, None] / feasible.sum(), FIRM),
        Target(
            "x", [None], 0 * level, number, np.array([[feasible @ number]]) / sum(feasible), FIRM
        ),
    ]
    found = Raking(targets, 40).rake(start[:, None], feasible.sum(), range(1))[:, 0]
    best = optimize.root(lambda x: start * np.exp(matrix @ x) @ matrix - totals, np.zeros(4))
    assert found == pytest.approx(start * np.exp(matrix @ best.x), rel=1e-5)


def test_what_the_weights_cannot_follow_is_refused():
    both = estimate("pay ~ size", DONORS, DESIGN, method=["glm", "naive"], statistic="total")
    with pytest.raises(OptionError, match="Name the estimator"):
        both.replicate_weights()
    with pytest.raises(OptionError, match="ask estimate"):
        both.replicate_weights("glm")
    with pytest.raises(OptionError, match="no donors"):
        survey_estimate("vacancies", DESIGN).replicate_weights()
