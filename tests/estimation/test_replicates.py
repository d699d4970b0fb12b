"""Resampling: the counts, each replicate against a refit, and what must not change a result."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.tree import DecisionTreeRegressor

from estimation import (
    DR,
    IPW,
    NN,
    PMM,
    Bootstrap,
    Donors,
    Loess,
    MassImputation,
    MultiplyRobust,
    SurveyDesign,
    change,
    estimate,
)
from estimation.design.resampling import (
    DONOR_STREAM,
    SURVEY_STREAM,
    multinomial_counts,
    replicate_seeds,
)
from estimation.errors import OptionError

PAPER = ["naive", "glm", "nn", "pmm_a", "pmm_b", "ipw_mle", "ipw_gee", "dr"]
EVERY = {name: name for name in [*PAPER, "pmm_mixed", "pmm_blend", "dr_gee", "dr_joint"]} | {
    "nn_by_distance": NN(k=9, distance_weights=True),
    "joint": PMM(joint=True),
    "probit": IPW(link="probit"),
    "capped": IPW(max_weight=20),
    "dr_nn": DR(matching=NN()),
    "dr_pmm": DR(matching=PMM(k=1)),
}


def counts(sizes, draws, replicates, keys=None):
    keys = pd.util.hash_array(np.arange(sum(sizes))) if keys is None else keys
    seeds = replicate_seeds(0, DONOR_STREAM, range(replicates))
    return multinomial_counts(keys, np.cumsum([0, *sizes]), np.array(draws), seeds)


@given(st.lists(st.integers(1, 400), min_size=1, max_size=6))
def test_every_stratum_gets_exactly_its_draws(sizes):
    found = counts(sizes, [size - 1 for size in sizes], 5)
    by_stratum = np.add.reduceat(found, np.cumsum([0, *sizes[:-1]]), axis=1)
    assert (by_stratum == np.array(sizes) - 1).all()


def test_counts_of_a_small_stratum_are_multinomial():
    patterns, seen = np.unique(counts([4], [4], 20_000), axis=0, return_counts=True)
    expected = 20_000 * stats.multinomial.pmf(patterns, 4, [0.25] * 4)
    assert stats.chisquare(seen, expected).pvalue > 0.001


def test_counts_of_a_large_stratum_are_binomial_and_even():
    found = counts([500], [500], 2_000)
    seen = np.bincount(np.minimum(found, 6).astype(int).ravel())
    chances = np.diff(stats.binom.cdf([-1, 0, 1, 2, 3, 4, 5, 500], 500, 1 / 500))
    assert stats.chisquare(seen, chances * found.size).pvalue > 0.001
    assert stats.chisquare(found.sum(axis=0)).pvalue > 0.001
    assert abs(np.corrcoef(found[1:].ravel(), found[:-1].ravel())[0, 1]) < 4 / np.sqrt(found.size)


def test_counts_follow_the_key_not_the_row():
    keys, order = pd.util.hash_array(np.arange(300)), np.random.default_rng(0).permutation(300)
    assert (counts([300], [300], 9, keys)[:, order] == counts([300], [300], 9, keys[order])).all()


@pytest.mark.parametrize(
    ("formula", "family", "methods"),
    [
        ("y + c ~ x + g", "gaussian", EVERY),
        ("y + b ~ z + g", "gaussian", EVERY),
        ("b ~ x + z", "binomial", EVERY),
        ("c ~ x + z", "poisson", {name: name for name in ("glm", "pmm_a", "dr", "dr_joint")}),
        (
            "y ~ x",
            "gaussian",
            {
                "loess": PMM(model=Loess(span=0.6, degree=1)),
                "tree": MassImputation(model=DecisionTreeRegressor(max_depth=2)),
                "robust": PMM(model=MultiplyRobust(models=["x + g", "I(x^2) + z"])),
            },
        ),
    ],
)
def test_each_replicate_is_a_refit_on_resampled_rows(
    few_donors, few_units, formula, family, methods
):
    design, replicates = SurveyDesign(few_units, "weight", strata="stratum"), range(4)
    options = {"method": methods, "family": family, "by": "g", "statistic": ["mean", "total:v"]}
    fast = estimate(formula, few_donors, design, variance="bootstrap", replicates=4, **options)

    drawn = Donors(few_donors).resample(replicate_seeds(0, DONOR_STREAM, replicates))
    factors = design.scheme.factors(replicate_seeds(0, SURVEY_STREAM, replicates), design.rows)
    refits = []
    for replicate in replicates:
        donors = few_donors.loc[few_donors.index.repeat(drawn[:, replicate].astype(int))]
        survey = few_units.assign(weight=design.weights * factors[:, replicate]).query("weight > 0")
        refit = estimate(formula, donors, SurveyDesign(survey, "weight"), variance="v1", **options)
        refits.append(refit.to_frame(overall=True)["estimate"])
    refits = np.column_stack(refits)
    expected = (refits - refits.mean(axis=1, keepdims=True)) / np.sqrt(3)
    np.testing.assert_allclose(fast.deviations(), expected, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(
        fast.to_frame(overall=True)["se"], refits.std(axis=1, ddof=1), rtol=1e-6
    )


@pytest.fixture
def table(few_donors, few_units):
    def run(formula="y ~ x + g", donors=few_donors, survey=few_units, key=None, **options):
        design = SurveyDesign(survey, "weight", strata="stratum", key=key)
        return estimate(formula, donors, design, **{"method": PAPER, **options}).to_frame()

    return run


def test_workers_change_no_bit(table):
    methods = [*PAPER, "pmm_mixed", {"method": "pmm_blend", "ties": "random"}]
    one, three = (
        table(method=methods, variance=Bootstrap(replicates=150, workers=workers))
        for workers in (1, 3)
    )
    pd.testing.assert_frame_equal(one, three, check_exact=True)


@pytest.mark.parametrize("variance", ["analytic", "mini_bootstrap", "algorithm3"])
def test_an_outcome_does_not_depend_on_the_others(table, variance):
    options = {"variance": variance, "replicates": 20}
    together = table("b + y + c ~ x + g", **options).query("outcome == 'y'")
    pd.testing.assert_frame_equal(
        together.reset_index(drop=True), table(**options), check_exact=True
    )


def test_variance_methods_share_the_estimate_and_add_up(table):
    analytic, v1, mini, algorithm3, reported = (
        table(variance=variance, replicates=20)
        for variance in (
            "analytic",
            "v1",
            "mini_bootstrap",
            "algorithm3",
            Bootstrap(mini_bootstrap="report"),
        )
    )
    for other in (v1, mini, algorithm3, reported):
        assert other["estimate"].equals(analytic["estimate"])
    np.testing.assert_allclose(analytic["se"] ** 2, analytic["v1"] + analytic["v2"])
    np.testing.assert_allclose(v1["se"], analytic["se_v1"])
    np.testing.assert_allclose(reported["se_analytic"], analytic["se"])
    matches = analytic["estimator"].isin(["nn", "pmm_a", "pmm_b"])
    np.testing.assert_allclose(algorithm3["se"] ** 2, reported["se"] ** 2 + matches * mini["v2"])
    np.testing.assert_allclose(reported["se_with_v2"], algorithm3["se"])


@pytest.mark.parametrize("variance", ["analytic", "bootstrap"])
def test_intervals_honour_the_confidence(table, variance):
    found = table(confidence=0.8, variance=variance, replicates=10)
    margin = stats.t.ppf(0.9, found["df"]) * found["se"]
    np.testing.assert_allclose(found["ci_high"] - found["estimate"], margin)
    np.testing.assert_allclose(found["estimate"] - found["ci_low"], margin)


def test_keys_make_the_bootstrap_independent_of_row_order_and_key_type(
    table, few_donors, few_units
):
    def run(arrange):
        donors, survey = (arrange(frame.reset_index()) for frame in (few_donors, few_units))
        options = {"key": "index", "variance": "bootstrap", "replicates": 20}
        return table(donors=Donors(donors, key="index"), survey=survey, **options)["se"]

    disguised = run(lambda frame: frame.sample(frac=1, random_state=0).astype({"index": float}))
    np.testing.assert_allclose(disguised, run(lambda frame: frame), rtol=1e-8)


def test_case_weights_are_repeated_rows(table, few_donors):
    repeated = few_donors.loc[few_donors.index.repeat(few_donors["v"].astype(int))]
    pd.testing.assert_frame_equal(
        table(donors=Donors(few_donors, case_weights="v")),
        table(donors=repeated.reset_index(drop=True)),
    )


def test_copies_of_a_case_are_resampled_independently(table, few_donors):
    donors = Donors(few_donors, case_weights="v")
    found = table(donors=donors, method="naive", variance="bootstrap", replicates=2_000)
    y = np.repeat(few_donors["y"], few_donors["v"].astype(int))
    assert found["se"][0] == pytest.approx(y.sem(), rel=0.06)


def period(rng, units, in_donors, in_survey, **options):
    units = units.assign(y=units["lasting"] + 0.4 * rng.normal(size=len(units)), weight=100.0)
    return estimate(
        "y ~ x",
        Donors(units.iloc[in_donors], key="id"),
        SurveyDesign(units.iloc[in_survey], "weight", key="id"),
        **{"method": "glm", "variance": Bootstrap(replicates=64, workers=1), **options},
    )


def panel(rng):
    x = rng.normal(size=500)
    return pd.DataFrame({"id": np.arange(500), "x": x, "lasting": x + rng.normal(size=500)})


@pytest.mark.slow
def test_change_accounts_for_recurring_units():
    rng, found = np.random.default_rng(0), []
    for run in range(150):
        units = panel(rng)
        earlier = period(rng, units, slice(0, 200), slice(250, 450), seed=run)
        later = period(rng, units, slice(30, 240), slice(280, 480), seed=run)
        found.append(change(later, earlier))
    found = pd.concat(found)
    # The SD of 150 runs errs by 6%; ignoring the covariance would more than double the ratio.
    assert found["se"].mean() / found["change"].std() == pytest.approx(1, abs=0.18)
    assert found["correlation"].mean() > 0.7


def test_change_needs_replicates_that_are_drawn_alike(few_donors, few_units):
    rng = np.random.default_rng(0)
    samples = panel(rng), slice(0, 200), slice(250, 450)
    earlier = period(rng, *samples)
    assert change(earlier, earlier)["se"][0] == pytest.approx(0, abs=1e-7)
    for later, reason in (
        (period(rng, *samples, seed=1), "same seed"),
        (period(rng, *samples, variance="analytic"), "bootstrap"),
        (estimate("y ~ x", few_donors, SurveyDesign(few_units, "weight")), "key="),
    ):
        with pytest.raises(OptionError, match=reason):
            change(later, earlier)
